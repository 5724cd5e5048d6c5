"""The tests that a result answers: of equations in its coefficients, and of every column."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rpjax.inference import sandwich
from rpjax.model.data import Data
from rpjax.model.dependence import order_key
from rpjax.model.groups import as_groups
from rpjax.results.fit_model import fit_model
from rpjax.results.options import TOL
from rpjax.results.result import NO_ROWS, FitResult
from rpjax.results.tuners import Criterion
from rpjax.results.uncertainty import restriction_matrix
from rpjax.selection.scored_path import make_recipe
from rpjax.tables.design import Design, Terms
from rpjax.tables.filling import without_gaps

if TYPE_CHECKING:
    import pandas as pd

_MOST_TESTED = 300


def wald_test(
    result: FitResult, restrictions: Any, sides: Any, intercept: Any
) -> sandwich.WaldTest:
    """Or the likelihood ratio, where separation leaves the tested coefficients open."""
    rows = restriction_matrix(restrictions, result.terms.features)
    selected, freedom = rows[:, result.is_selected], result.covariance.value.freedom
    covariance, equations, right, constant = result.hypothesis(rows, sides, intercept)
    if freedom is not None:
        dof = freedom.by_term[np.r_[np.any(intercept), selected.any(axis=0)]].min(
            initial=covariance.dof
        )
        covariance = covariance._replace(dof=np.float64(max(dof, 1e-9)))
    with jax.enable_x64(True):
        test = sandwich.wald_test(
            covariance, equations, np.asarray(right), intercept=np.asarray(constant)
        )
    if result.open_effects is not None:
        terms = np.c_[np.broadcast_to(intercept, len(rows)), selected]
        if ratio := result.open_effects.test(terms, sides, result.joint_terms, freedom):
            return ratio
    return sandwich.WaldTest(float(test.statistic), test.df, float(test.p_value))  # type: ignore[arg-type]


def tested_rows(result: FitResult, data: Data) -> Data:
    """The fitted rows, without gaps. A factor is tested whole, however it was selected."""
    widths = result.terms.widths
    labels = result.path.feature_groups or np.repeat(np.arange(len(widths)), widths)
    data = data._replace(
        X=without_gaps(data.X, data.weights > 0),
        factor=result.penalty_factor,
        groups=as_groups(labels, len(labels)),
    )
    return result.response.for_family(data)


def column_table(result: FitResult, tested: Data) -> "pd.DataFrame":
    """The test of each of the table's columns, on the `tested_rows`."""
    import pandas as pd

    if (own := result.dependence) and not own.steps.size:
        raise ValueError(f"q_values needs each row's {own.noun}, but {NO_ROWS}")
    if own and (len(own.steps), own.order_key) != (len(tested.y), order_key(tested.y)):
        raise ValueError(
            f"The fit knows each row's {own.noun} by its place. Pass the rows that were "
            "fitted, in the same order."
        )
    tests, spans = np.array(_sparse(result, tested).column_tests(tested)).T, result.terms.spans
    untested = (0, 0, 1, 1)
    rows = [tests[span.start] if span.stop > span.start else untested for _, span in spans]
    columns = ["statistic", "df", "p_value", "q_value"]
    return pd.DataFrame(rows, [name for name, _ in spans], columns, dtype=float)


def _sparse(result: FitResult, data: Data) -> FitResult:
    """A large model, or one tuned to predict, has fitted noise, so a sparse one is found."""
    most = min(np.count_nonzero(data.weights) / 2, _MOST_TESTED)
    if not result.is_validated and result.is_selected.sum() <= most:
        return result
    tuner = Criterion(
        options=dataclasses.replace(result.options, standardize=True, missing="error", tol=TOL),
        alphas=np.array([result.alpha]),
        recipe=make_recipe("scad", "scaled", "mdl", "auto"),
    )
    design = Design(data, Terms(result.terms.size), dependence=result.dependence)
    return fit_model(design, result.response.for_tests(), tuner)
