"""The classifiers, each with its fit and its live stages in one file. A fit loads its library itself."""

from dataclasses import replace
from pkgutil import resolve_name

from rtbci.common.errors import UserError
from rtbci.features.installed import fit_installed, installed
from rtbci.features.reduction import fit_standardise
from rtbci.features.stage import Stage
from rtbci.features.training_set import TrainingSet

CLASSIFIERS = {
    "logistic": "rtbci.classifiers.linear:fit_logistic",
    "lda": "rtbci.classifiers.linear:fit_lda",
    "svm": "rtbci.classifiers.svm:fit_svm",
    "linear-svm": "rtbci.classifiers.svm:fit_linear_svm",
    "knn": "rtbci.classifiers.distance:fit_knn",
    "elm": "rtbci.classifiers.networks:fit_elm",
    "mlp": "rtbci.classifiers.networks:fit_mlp",
    "bayes": "rtbci.classifiers.distance:fit_bayes",
    "fuzzy": "rtbci.classifiers.distance:fit_fuzzy",
    "vote": "rtbci.classifiers.committees:fit_vote",
    "stack": "rtbci.classifiers.committees:fit_stack",
    "boosting": "rtbci.classifiers.boosting:fit_boosting",
}
"""Where each one's fit is. It takes a standardised `TrainingSet`, and returns stages."""


def classifier_names() -> list[str]:
    return list(dict.fromkeys([*CLASSIFIERS, *installed("classifier")]))


def fit_classifier(name: str, examples: TrainingSet) -> tuple[Stage, ...]:
    """Stages from features (n, n_features) to probabilities. Classes count alike, whatever their sizes."""
    if name not in CLASSIFIERS and name not in (known := classifier_names()):
        raise UserError(f"There is no classifier called {name!r}. Choose from: {', '.join(known)}.")
    standardise = fit_standardise(examples.x)
    examples = replace(examples, x=standardise(examples.x))
    if name in CLASSIFIERS:
        return standardise, *resolve_name(CLASSIFIERS[name])(examples)
    return standardise, fit_installed("classifier", name, examples)
