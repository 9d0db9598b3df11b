"""From a labelled recording to a model and its verdict. `training.py` has the path through the folders."""
