"""A robust score test of every column or group, selected or not, and its false discovery rate."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.inference.linearise import check_fit, data_of, warn_unless
from rpjax.inference.sandwich import f_tail
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.groups import once, whole
from rpjax.model.parameters import on_a_fit
from rpjax.model.results import Fit, Status, family_of
from rpjax.model.rows import WEIGHT_KINDS, count_rows
from rpjax.runtime.arrays import count_below, total
from rpjax.runtime.checks import check_choice
from rpjax.runtime.programs import program
from rpjax.solver.implicit import find_support, support_size

# The model was selected on the same rows, which takes the plain rule a little past its level.
_MARGIN = 1.2


class Tests(NamedTuple):
    """The columns of a group share its entries."""

    statistics: Float[Array, " p"]  # about χ²
    dfs: Float[Array, " p"]  # 0 where there is nothing to test
    p_values: Float[Array, " p"]
    q_values: Float[Array, " p"]


@on_a_fit
def q_values(
    X: ArrayLike,
    y: ArrayLike,
    fit: Fit,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    weight_kind: str = "auto",
) -> Float[Array, " p"]:
    """For each column, the least false discovery rate at which it is a discovery.

    Each column or group is tested given the rest of the fit, and Benjamini and Hochberg's rule is
    applied.

    Parameters
    ----------
    fit : Fit
        A sparse one, such as that of `robust_start` or `select`.

    Returns
    -------
    jax.Array of shape (p,)
        A column that is constant, or has an infinite penalty factor, is not tested and gets 1.

    Examples
    --------
    >>> import rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> q = q_values(data.X, data.y, rpjax.robust_start(data.X, data.y))
    >>> (q < 0.01).nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    data = data_of(fit, X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    check_fit(fit, data.X.shape[1], single=True)
    check_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    warn_unless(fit.ok, fit.status, "The q-values")
    size = support_size(fit, data.y.shape[0], None)
    return score_tests(size, data, fit, WEIGHT_KINDS.index(weight_kind)).q_values


@program(1)
def score_tests(size: int, data: Data, fit: Fit, weight_kind: Array) -> Tests:
    data = blank_absent_rows(data)
    data = data._replace(weights=count_rows(data, weight_kind).counts)
    # A prior's slope is no evidence for a column.
    fit, is_in = dataclasses.replace(fit, shrinkage=None), fit.coef != 0
    statistics, dfs, dof = family_of(fit).column_tests(data, fit, find_support(data, fit, size))

    p_values = jnp.where(dfs > 0, f_tail(statistics, jnp.maximum(dfs, 1), dof), 1)
    p_values = jnp.where(fit.status == Status.EXACT_FIT.value, ~whole(data.groups, is_in), p_values)
    q = jnp.minimum(_MARGIN * benjamini_hochberg(p_values, once(data.groups, dfs > 0)), 1)
    p_values, q = (jnp.where(jnp.isfinite(data.factor), x, 1) for x in (p_values, q))
    is_known = fit.ok & (jnp.count_nonzero(fit.coef) <= size)
    return Tests(*(jnp.where(is_known, x, jnp.nan) for x in (statistics, dfs, p_values, q)))


def benjamini_hochberg(p_values: Float[Array, " p"], is_test: Bool[Array, " p"]) -> Array:
    """An entry that is not a test of its own gets the q-value of a test with its p-value."""
    rising = jnp.sort(jnp.where(is_test, p_values, jnp.inf))
    rates = rising * total(is_test) / jnp.arange(1, len(rising) + 1, dtype=rising.dtype)
    rates = jax.lax.cummin(jnp.where(jnp.isfinite(rising), rates, 1), reverse=True)
    return jnp.where(p_values < 1, rates[count_below(rising, p_values)], 1)
