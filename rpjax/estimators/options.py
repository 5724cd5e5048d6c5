"""Checking the estimators' parameters."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from rpjax.results.options import Options
from rpjax.results.tuners import Criterion, Tuner
from rpjax.runtime.checks import check_choice, check_count, check_range
from rpjax.selection.scored_path import make_recipe
from rpjax.tables.options import UNKNOWN_RULES


def options_of(model: Any) -> Options:
    check_choice("fit_intercept", model.fit_intercept, (True, False))
    check_choice("standardize", model.standardize, (True, False))
    check_choice("missing", model.missing, ("error", "impute"))
    check_choice("handle_unknown", model.handle_unknown, UNKNOWN_RULES)
    check_range("tol", np.asarray(model.tol), positive=True)
    check_count("max_steps", model.max_steps)
    return Options(
        bool(model.fit_intercept),
        bool(model.standardize),
        model.weight_kind,
        model.missing,
        float(model.tol),
        int(model.max_steps),
        model.progress,
    )


def tuner_fields(model: Any) -> dict[str, Any]:
    """Those that every `Tuner` has."""
    return {
        "options": options_of(model),
        "alphas": _numbers("alpha", model.alpha),
        "lams": None if model.lam is None else _numbers("lam", model.lam),
        "start": model.start,
        "seed": _seed(getattr(model, "random_state", 0)),
    }


def unselected_tuner(model: Any) -> Tuner:
    """For select=False, where nothing is left to tune."""
    fields = tuner_fields(model)
    if model.lam is not None or len(fields["alphas"]) > 1:
        raise ValueError(
            "select=False (--no-selection in the command) fits every column with no penalty, and "
            "tunes nothing. Leave lam out, and give one alpha."
        )
    recipe = make_recipe("scad", "scaled", "mdl", relax=False)
    fields["lams"] = np.zeros(1)
    return Criterion(recipe=recipe, selects=False, **fields)


def _numbers(name: str, value: Any) -> np.ndarray:
    """A number or a sequence of numbers, none negative, as a vector."""
    try:
        values = np.atleast_1d(np.asarray(value))
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError(f"{name} must be a number at least 0, or a list of such, not {value!r}.")
    check_range(name, values)
    return values.astype(np.float64)


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer) and 0 <= random_state < 2**31:
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))
