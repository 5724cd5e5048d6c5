"""Score tests of every column beside a fit. Each family names the kind that suits it.

Both give, for each column's group: χ², its degrees of freedom, and those of the error.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.inference.scores import ScoreModel, chi_squares, score_model
from rpjax.model.data import Data
from rpjax.model.groups import sums
from rpjax.model.results import Fit, Start, family_of, with_family, with_point
from rpjax.runtime.arrays import total
from rpjax.solver.block import Block, refit
from rpjax.solver.implicit import Support
from rpjax.solver.problem import Limits, make_problem


def f_tests(data: Data, fit: Fit, support: Support) -> tuple[Array, Array, Array]:
    """For additive errors. At α = 0 they are least squares' t and F."""
    return _beside(data, fit, support, score_model)


def likelihood_tests(data: Data, fit: Fit, support: Support) -> tuple[Array, Array, Array]:
    """A strong column looks weak at the fit, so each is also tested at the fit without it.

    Near separation the variance at the fit collapses, so the likelihood ratio bounds that test.
    """
    statistics, dfs, dof = _beside(data, fit, support, _half_sandwich)
    n_in, places = sums(data.groups, 1.0 * (fit.coef != 0)), _places(data, support)
    without, own_dfs, ratios = (
        sums(data.groups, jnp.zeros_like(statistics).at[places].set(by_slot, mode="drop"))
        / jnp.maximum(n_in, 1)
        for by_slot in _without_each(data, fit, support)
    )
    statistics = jnp.where(n_in > 0, jnp.fmin(statistics, ratios), statistics)
    # A fit that leaves no residuals shows no degrees of freedom either.
    return jnp.fmax(statistics, without), jnp.maximum(dfs, jnp.round(own_dfs)), dof


def _half_sandwich(data: Data, fit: Fit, cells: Array, eta: Array) -> ScoreModel:
    """One unlikely y can outweigh its model variance many times over."""
    model, counts = score_model(data, fit, cells, eta), data.weights
    metric = (model.metric + counts * model.psi**2) / 2
    return model._replace(metric=metric, misfit=jnp.inf, dof=jnp.maximum(total(counts), 1))  # type: ignore[arg-type]


def _beside(
    data: Data, fit: Fit, support: Support, model_of: Callable[..., ScoreModel]
) -> tuple[Array, Array, Array]:
    eta = data.eta(support.linear(data.X[:, support.columns]))
    model = model_of(data, dataclasses.replace(fit, coef=support.coef), _cells(data, support), eta)
    columns = jnp.where(jnp.isfinite(data.factor)[:, None], data.X.T, 0)
    columns -= fit.fit_intercept * columns[:, jnp.argmax(model.metric), None]
    columns = model.beyond(columns).at[_places(data, support)].set(model.duals, mode="drop")
    return chi_squares(data.groups, columns, model, fit.coef != 0)


def _without_each(data: Data, fit: Fit, support: Support) -> tuple[Array, Array, Array]:
    """For each slot's group: χ² and its freedom at the fit without it, and its likelihood ratio."""
    cells, family = _cells(data, support), family_of(fit).regularised(total(data.weights))
    slots = jnp.arange(len(cells))
    leaders = slots if support.groups is None else support.groups.leader
    problem = make_problem(
        family, cells, data.y, data.weights, 0 * support.coef, fit.fit_intercept, data.offset
    )
    eta = data.eta(support.linear(data.X[:, support.columns]))
    level = problem.null_intercept(
        family.mm_weights(data.y, eta, fit.scale, fit.alpha, problem.shares)[0]
    )

    believed = data.weights * family.weights(data.y, eta, fit.scale, fit.alpha).clip(max=1)

    def deviance(eta: Array, scale: Array) -> Array:
        each = family_of(fit).deviances(data.y, eta, scale, 0 * fit.alpha)
        return believed @ jnp.where(believed > 0, each, 0)

    def without(slot: Array) -> tuple[Array, Array, Array]:
        used = support.used & (leaders != leaders[slot])
        block = Block(slots, used, 0.3 * support.coef, level, fit.scale)
        outcome = refit(problem, block, fit.alpha, Limits(1e-4, 30 * support.used[slot]))
        smaller = with_point(with_family(fit, family), Start(*outcome.block[2:]))
        model = _half_sandwich(data, smaller, jnp.where(used[:, None], cells, 0), outcome.eta)
        scores, dfs, _ = chi_squares(support.groups, model.beyond(cells), model, used & False)
        ratio = deviance(outcome.eta, outcome.block.scale) - deviance(eta, fit.scale)
        return scores[slot], dfs[slot], ratio

    return jax.lax.map(without, slots)


def _cells(data: Data, support: Support) -> Array:
    return jnp.where(support.used, data.X[:, support.columns] - support.centre, 0).T


def _places(data: Data, support: Support) -> Array:
    """Each slot's column; past the last if it is idle."""
    return jnp.where(support.used, support.columns, len(data.factor))
