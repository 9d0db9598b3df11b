"""The steps of fitting a model: windows, labels, folds, fusion, thresholds and figures."""
