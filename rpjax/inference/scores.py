"""Robust score statistics: whether columns explain what a fit leaves of y."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rpjax.model.basis import find_basis, orthonormalise
from rpjax.model.data import Data
from rpjax.model.groups import Groups, sizes, sums, whole
from rpjax.model.results import Fit, family_of
from rpjax.runtime.arrays import epsilon, largest, tiny, total

_RIVALS = 256
_CORRELATED = 3.0  # standard errors
_SLACK = 1.0  # standard errors by which the sandwich must pass the model's variance to count


class ScoreModel(NamedTuple):
    """The weighted least-squares problem that a fit solves, in units of σ. ψ is w × score."""

    counts: Float[Array, " n"]
    weights: Float[Array, " n"]
    psi: Float[Array, " n"]  # orthogonal to `basis`
    basis: Float[Array, "k n"]  # of the model's columns, orthonormal under counts × weights
    duals: Float[Array, "k-1 n"]  # what is left of each of those columns, given the others
    metric: Float[Array, " n"]  # counts × the variance of ψ
    fitted_scores: Float[Array, " n"]  # whose product with a dual gives that column's score
    misfit: Array  # the χ² of a column that would explain every residual
    dof: Array

    def beyond(self, columns: Float[Array, "m n"]) -> Float[Array, "m n"]:
        """Less their projection on the model, and zero where only rounding is left."""
        weights = self.counts * self.weights
        columns = jnp.where(self.metric > 0, columns, 0)
        left = columns - (columns @ (self.basis * weights).T) @ self.basis
        is_left = left**2 @ weights > epsilon(left) ** 0.9 * (columns**2 @ weights)
        return jnp.where(is_left[:, None], left, 0)


def score_model(data: Data, fit: Fit, cells: Float[Array, "k n"], eta: Array) -> ScoreModel:
    """`cells` are the model's centred columns, `fit.coef` theirs, and `data.weights` counts."""
    family, counts = family_of(fit), data.weights
    kept = family.weights(data.relative(data.y), data.relative(eta), fit.scale, fit.alpha)
    kept = jnp.where((kept > epsilon(kept)) & (counts > 0), kept, 0)
    derivatives = family.derivatives(data.y, eta, fit.scale, fit.alpha)
    scores, hessian, _ = (jnp.where(kept > 0, each, 0) for each in derivatives)
    scores, weights = scores / family.unit(fit.scale), kept * jnp.maximum(hessian, 0)

    design = jnp.pad(cells, ((1, 0), (0, 0))).at[0].set(fit.fit_intercept)
    design = jnp.where(kept > 0, design, 0)
    rotation = orthonormalise((design * counts * weights) @ design.T)
    basis = rotation @ design
    leverages = weights * total(basis.T**2)
    psi = kept * scores - weights * (basis @ (counts * kept * scores) @ basis)

    variances = jnp.ones_like(psi) if data.row_scales is None else data.row_scales**2
    unit = counts @ (psi**2 / variances) / (counts @ (weights * (1 - leverages)))
    metric = counts * weights * variances * unit
    # The weights follow the fit, which therefore moves farther than least squares would.
    # E ψ′ over E w is 1 − α·E wu²/E w.
    hessian_share = 1 - fit.alpha * counts @ (kept * scores**2 / variances) / (counts @ weights)
    fitted_scores = weights * (fit.coef @ design[1:]) / family.unit(fit.scale)
    misfit = counts @ (psi**2 / variances / jnp.maximum(kept, tiny(kept)))
    dof = total(metric) ** 2 / (metric @ (weights * variances * unit) + tiny(kept))
    dof *= 1 - (counts @ leverages) * (counts @ weights**2) / (counts @ weights) ** 2
    return ScoreModel(
        counts,
        weights,
        psi,
        basis,
        (rotation.T @ basis)[1:],
        metric,
        jnp.maximum(hessian_share, 0.1) * (psi + fitted_scores),
        misfit / unit,
        jnp.maximum(dof, 1),
    )


def chi_squares(
    groups: Groups | None, columns: Float[Array, "p n"], model: ScoreModel, is_in: Bool[Array, " p"]
) -> tuple[Array, Array, Array]:
    """For each column's group: χ², its degrees of freedom, and those of the error.

    `columns` are what is left of each, given the model's other columns.
    """
    counts, metric = model.counts, model.metric
    columns, is_in = _orthonormal(groups, columns, metric), whole(groups, is_in)
    dfs = sums(groups, jnp.round(columns**2 @ metric))
    scores = jnp.where(
        is_in, columns @ (counts * model.fitted_scores), columns @ (counts * model.psi)
    )
    statistics = sums(groups, scores**2)

    # As in an F test, the error is what would be left with the group in.
    dof = jnp.maximum(model.dof - jnp.where(is_in, 0, dfs), 1)
    unexplained = jnp.where(is_in, 1, jnp.maximum(1 - statistics / model.misfit, 0.01))
    statistics *= dof / model.dof / unexplained
    is_free = ~is_in & (sizes(groups, scores) == 1) & (dfs > 0)
    statistics *= _share_beyond_rivals(columns, scores, model, is_free)
    return statistics / _excess_variance(groups, columns, model, dfs), dfs, dof


def _orthonormal(groups: Groups | None, columns: Array, metric: Array) -> Array:
    if groups is None:
        lengths = jnp.sqrt(columns**2 @ metric)
        return columns * jnp.where(lengths > 0, 1 / lengths, 0)[:, None]
    if groups.slot is None:
        return orthonormalise((columns * metric) @ columns.T, groups=groups) @ columns
    return find_basis(groups, columns, metric, 0.0, rescales_singles=True).columns(columns)


def _excess_variance(groups: Groups | None, columns: Array, model: ScoreModel, dfs: Array) -> Array:
    """Where the errors spread with the column itself, the sandwich shows a larger variance."""
    squares, size = model.psi**2, jnp.maximum(dfs, 1)
    ratios = sums(groups, columns**2 @ (model.counts * squares)) / size
    std_errs = jnp.sqrt(sums(groups, columns**4 @ (model.counts * squares**2))) / size
    return jnp.maximum(ratios - _SLACK * std_errs, 1)


def _share_beyond_rivals(columns: Array, scores: Array, model: ScoreModel, is_free: Array) -> Array:
    """What is left of each column's χ², given a correlated column that has a larger one.

    Without this, the neighbours of an effect that was too weak to select are discovered with it.
    """
    ranks, top = largest(jnp.where(is_free, jnp.abs(scores), 0), min(_RIVALS, len(scores)))
    correlations, z = (columns[top] * model.metric) @ columns[top].T, scores[top]
    given = (z - correlations * z[:, None]) ** 2 / jnp.maximum(1 - correlations**2, 1e-6)
    is_rival = jnp.triu(correlations**2 > _CORRELATED**2 / total(model.counts), 1) & (ranks > 0)
    shares = jnp.where(is_rival, given / z**2, 1).min(axis=0)
    return jnp.ones_like(scores).at[top].set(jnp.minimum(shares, 1))
