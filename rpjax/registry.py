"""Where each kind of response lives. Its code is loaded only when it is named."""

import pkgutil
from typing import Any

#: The folder of each estimator. Each name also has a cross-validated twin, which ends in CV.
ESTIMATORS = {
    name + twin: folder
    for name, folder in (
        ("RPRegressor", "numbers"),
        ("RPClassifier", "classes"),
        ("RPCountRegressor", "counts"),
    )
    for twin in ("", "CV")
}
#: The module of each kind's functions in `rpjax.plots`.
PLOTS = {
    "numbers.row_plots": ("outlier_map", "residuals"),
    "numbers.influence_plots": ("influence_curves", "influence_surface"),
    "classes.plots": ("label_influence", "log_odds"),
    "counts.plots": ("count_influence", "quantile_residuals", "rootogram"),
}
#: The `Family` for each value of `family=`.
FAMILIES = {
    "binomial": "classes.binomial:Binomial",
    "gaussian": "numbers.family:Gaussian",
    "negative_binomial": "counts.family:NegativeBinomial",
    "poisson": "counts.family:Poisson",
}
#: The command's `Analysis` for each value of --family, which is also a `Response`'s name.
ANALYSES = {
    "gaussian": "numbers.command:NumberAnalysis",
    "binomial": "classes.binary_command:BinaryAnalysis",
    "multinomial": "classes.multiclass_command:MulticlassAnalysis",
    "count": "counts.command:CountAnalysis",
}


def resolve(place: str) -> Any:
    return pkgutil.resolve_name(f"rpjax.responses.{place}")
