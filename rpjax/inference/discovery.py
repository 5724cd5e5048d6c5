"""A robust score test of every column or group, selected or not, and its false discovery rate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.inference.linearise import check_fit, data_of, warn_unless
from rpjax.inference.sandwich import f_tail
from rpjax.model.basis import find_basis, orthonormalise
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.groups import Groups, once, sizes, sums, whole
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS, count_rows
from rpjax.runtime.arrays import epsilon, largest, tiny, total
from rpjax.runtime.checks import check_choice
from rpjax.runtime.compiling import program
from rpjax.solver.implicit import find_support, support_size

_RIVALS = 256
_CORRELATED = 3.0  # standard errors
_SLACK = 1.0  # standard errors by which the sandwich must pass the model's variance to count
# The model was selected on the same rows, which takes the plain rule a little past its level.
_MARGIN = 1.2


class Tests(NamedTuple):
    """The columns of a group share its entries."""

    statistics: Float[Array, " p"]  # about χ²
    dfs: Float[Array, " p"]  # 0 where there is nothing to test
    p_values: Float[Array, " p"]
    q_values: Float[Array, " p"]


def q_values(
    X: ArrayLike,
    y: ArrayLike,
    fit: Fit,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    weight_kind: str = "auto",
) -> Float[Array, " p"]:
    """For each column, the least false discovery rate at which it is a discovery.

    Each column or group is tested given the rest of `fit`, which should be a sparse one such as
    `robust_start`'s or `select`'s, and Benjamini and Hochberg's rule is applied. A column that is
    constant, or has an infinite penalty factor, is not tested and gets 1.

    >>> import rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> q = q_values(data.X, data.y, rpjax.robust_start(data.X, data.y))
    >>> (q < 0.01).nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    data = data_of(fit, X, y, weights, penalty_factor, row_scales, feature_groups)
    check_fit(fit, data.X.shape[1], single=True)
    check_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    warn_unless(fit.ok, fit.status, "The q-values")
    size = support_size(fit, data.y.shape[0], None)
    return score_tests(size, data, fit, WEIGHT_KINDS.index(weight_kind)).q_values


class _Rows(NamedTuple):
    """The weighted least-squares problem that the fit solves, for every kind of response."""

    counts: Float[Array, " n"]
    weights: Float[Array, " n"]
    variances: Float[Array, " n"]  # of the residuals, up to a common factor
    fitted: Float[Array, " n"]
    residuals: Float[Array, " n"]
    #: The weights follow the fit, which so moves farther than least squares: by 1 over this.
    stiffness: Array


@program(1)
def score_tests(size: int, data: Data, fit: Fit, weight_kind: Array) -> Tests:
    data = blank_absent_rows(data)
    counts = count_rows(data.X.T, data.y, data.weights, weight_kind).counts
    support = find_support(data, fit, size)
    cells = jnp.where(support.used, data.X[:, support.columns] - support.centre, 0)
    residuals = support.residuals(
        jnp.zeros(size + 2, cells.dtype), data.X[:, support.columns], data.y
    )
    rows = _rows(data, fit, counts, cells @ support.coef, residuals)
    weights = counts * rows.weights

    columns = jnp.where(jnp.isfinite(data.factor)[:, None] & (weights > 0), data.X.T, 0)
    columns -= fit.fit_intercept * columns[:, jnp.argmax(weights), None]
    design = jnp.where(
        weights > 0, jnp.pad(cells.T, ((1, 0), (0, 0))).at[0].set(fit.fit_intercept), 0
    )
    rotation = orthonormalise((design * weights) @ design.T)
    basis = rotation @ design
    # What is left of a selected column, given the others, is its row of the dual basis.
    places = jnp.where(support.used, support.columns, len(columns))
    remainders = (
        _beyond(basis, weights, columns).at[places].set((rotation.T @ basis)[1:], mode="drop")
    )
    rows = rows._replace(residuals=_beyond(basis, weights, rows.residuals[None])[0])

    statistics, dfs, dof, groups = _statistics(data.groups, remainders, rows, basis, fit.coef != 0)
    p_values = jnp.where(dfs > 0, f_tail(statistics, jnp.maximum(dfs, 1), dof), 1)
    p_values = jnp.where(
        fit.status == Status.EXACT_FIT.value, ~whole(groups, fit.coef != 0), p_values
    )
    q = jnp.minimum(_MARGIN * benjamini_hochberg(p_values, once(groups, dfs > 0)), 1)
    is_known = fit.ok & (jnp.count_nonzero(fit.coef) <= size)
    return Tests(*(jnp.where(is_known, x, jnp.nan) for x in (statistics, dfs, p_values, q)))


def _rows(data: Data, fit: Fit, counts: Array, fitted: Array, residuals: Array) -> _Rows:
    u = data.relative(residuals) / fit.scale
    weights = row_weights(u, 1.0, fit.alpha)
    weights = jnp.where(weights > epsilon(u), weights, 0)
    u = jnp.where(weights > 0, u, 0)
    stiffness = 1 - fit.alpha * (counts * weights) @ u**2 / (counts @ weights)
    variances = jnp.ones_like(u) if data.row_scales is None else data.row_scales**2
    fitted, residuals = (jnp.where(weights > 0, x / fit.scale, 0) for x in (fitted, residuals))
    return _Rows(counts, weights, variances, fitted, residuals, jnp.maximum(stiffness, 0.1))


def _beyond(basis: Array, weights: Array, columns: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """Less their projection on the basis, and zero where only rounding is left."""
    left = columns - (columns @ (basis * weights).T) @ basis
    is_left = left**2 @ weights > epsilon(left) ** 0.9 * (columns**2 @ weights)
    return jnp.where(is_left[:, None], left, 0)


def _statistics(
    groups: Groups | None, columns: Array, rows: _Rows, basis: Array, is_in: Bool[Array, " p"]
) -> tuple[Array, Array, Array, Groups | None]:
    """χ² for each column's group, its degrees of freedom, and those of the error."""
    counts, w, variances, fitted, residuals, stiffness = rows
    leverages = w * total(basis.T**2)
    metric, psi = counts * w * variances, w * residuals
    # The variance of Σψx, for a column of which Σ metric·x² is 1.
    unit = counts @ (psi**2 / variances) / (counts @ (w * (1 - leverages)))
    if groups is None:
        lengths = jnp.sqrt(columns**2 @ metric)
        columns = columns * jnp.where(lengths > 0, 1 / lengths, 0)[:, None]
    else:
        found = find_basis(groups, columns, metric, 0.0, rescales_singles=True)
        columns = found.columns(columns)
    is_in, squares = whole(groups, is_in), columns**2
    dfs = sums(groups, jnp.round(squares @ metric))

    # A selected column's part of the fit is what the others would leave unexplained.
    scores = columns @ (counts * psi)
    scores = jnp.where(is_in, stiffness * (scores + columns @ (counts * w * fitted)), scores)
    is_free = ~is_in & (sizes(groups, scores) == 1) & (dfs > 0)
    chi_squares = sums(groups, scores**2) / unit
    explained = jnp.where(
        is_in, 0, sums(groups, scores**2) / (counts @ (psi * residuals / variances))
    )
    chi_squares *= _share_beyond_rivals(columns, scores, metric, counts, is_free)

    # Where the errors spread with the column itself, the sandwich shows a larger variance.
    terms = counts * psi**2 / unit
    ratios = sums(groups, squares @ terms) / jnp.maximum(dfs, 1)
    doubts = jnp.sqrt(
        sums(groups, squares**2 @ (terms**2 / jnp.maximum(counts, tiny(w))))
    ) / jnp.maximum(dfs, 1)
    chi_squares /= jnp.maximum(ratios - _SLACK * doubts, 1)

    rank = counts @ leverages
    n_rows = (total(metric) ** 2) / (counts @ (w * variances) ** 2)
    dof = jnp.maximum(n_rows * (1 - rank / ((counts @ w) ** 2 / (counts @ w**2))), 1)
    left = jnp.maximum(dof - jnp.where(is_in, 0, dfs), 1)
    chi_squares *= left / dof / jnp.maximum(1 - explained, 0.01)
    return chi_squares, dfs, left, groups


def _share_beyond_rivals(
    columns: Array, scores: Array, metric: Array, counts: Array, is_free: Array
) -> Array:
    """What is left of each column's χ², given a correlated column that has a larger one.

    Without this, the neighbours of an effect that was too weak to select are discovered with it.
    """
    ranks, top = largest(jnp.where(is_free, jnp.abs(scores), 0), min(_RIVALS, len(scores)))
    correlations, z = (columns[top] * metric) @ columns[top].T, scores[top]
    given = (z - correlations * z[:, None]) ** 2 / jnp.maximum(1 - correlations**2, 1e-6)
    is_rival = jnp.triu(correlations**2 > _CORRELATED**2 / total(counts), 1) & (ranks > 0)
    shares = jnp.where(is_rival, given / z**2, 1).min(axis=0)
    return jnp.ones_like(scores).at[top].set(jnp.minimum(shares, 1))


def benjamini_hochberg(p_values: Float[Array, " p"], is_test: Bool[Array, " p"]) -> Array:
    """An entry that is not a test of its own gets the q-value of a test with its p-value."""
    rising = jnp.sort(jnp.where(is_test, p_values, jnp.inf))
    rates = rising * total(is_test) / jnp.arange(1, len(rising) + 1, dtype=rising.dtype)
    rates = jax.lax.cummin(jnp.where(jnp.isfinite(rising), rates, 1), reverse=True)
    return jnp.where(p_values < 1, rates[jnp.searchsorted(rising, p_values)], 1)
