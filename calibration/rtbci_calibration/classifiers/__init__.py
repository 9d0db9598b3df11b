"""Fitting the classifiers, by name. scikit-learn is loaded only when one is fitted."""

from dataclasses import replace
from importlib import import_module

from rtbci.common.errors import UserError
from rtbci.features.stage import Stage
from rtbci_calibration.recipes.recipe import Examples
from rtbci_calibration.selection import fit_standardise

_MODULES = {
    "logistic": "linear",
    "lda": "linear",
    "svm": "svm",
    "linear-svm": "svm",
    "knn": "distance",
    "elm": "networks",
    "mlp": "networks",
    "bayes": "distance",
    "fuzzy": "distance",
    "vote": "committees",
    "stack": "committees",
    "boosting": "trees",
}
CLASSIFIERS = tuple(_MODULES)


def fit_classifier(name: str, examples: Examples) -> tuple[Stage, ...]:
    """Stages from features (n, n_features) to probabilities. Classes count alike, whatever their sizes."""
    if name not in _MODULES:
        raise UserError(f"There is no classifier called {name!r}. Choose from: {', '.join(CLASSIFIERS)}.")
    fit = getattr(import_module(f"{__name__}.{_MODULES[name]}"), f"fit_{name.replace('-', '_')}")
    standardise = fit_standardise(examples.x)
    return (standardise, *fit(replace(examples, x=standardise(examples.x))))
