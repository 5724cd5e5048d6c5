"""The description length of a fit to three or more classes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array

from rpjax.model.description import Prior, model_cost, naming_cost
from rpjax.model.groups import once, sizes, sums
from rpjax.model.penalties import is_ridge
from rpjax.model.results import Fit
from rpjax.responses.classes.class_loss import Labels
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.selection.criteria import model_size
from rpjax.solver.problem import Problem

# Moved labels flatten the likelihood's fit, so each share of them is tried with each stretch.
_MOVED, _STRETCHES, _PRICE = (0.02, 0.05, 0.1, 0.2), (1.0, 1.4, 2.0, 2.8), 4.0
_LEVEL = 0.05  # of the test that a lone candidate must pass; among several it is shared


@program(effort="some")
def description_length(problem: Problem, prior: Prior, labels: Labels, fit: Fit) -> Array:
    """A column is priced as a group, with a member for each class but one."""
    eta = fit.intercept[:, None] + problem.rescaled(fit.coef) @ problem.columns
    n, n_contrasts = total(prior.counts), total(labels.shares > 0) - 1
    # The labels that the fit left out count too, or noise could pay its way by losing a few.
    misfit = _label_cost(labels, eta, prior.counts)
    # The working scale of two even classes.
    scale = jnp.full_like(n, 2)
    if is_ridge(fit.penalty):
        size = model_size(problem, dataclasses.replace(fit, coef=jnp.abs(fit.coef).max(axis=0)))
        return misfit + model_cost(prior, n_contrasts * size, scale, 0.0, n_contrasts)

    chances = jax.nn.softmax(labels.masked(eta), axis=0)
    information = jnp.diag(chances @ problem.shares) - (chances * problem.shares) @ chances.T
    coef = fit.coef * problem.moments(problem.shares)[1]
    variances = scale**2 * sums(problem.groups, (coef * (information @ coef)).sum(axis=0))
    is_in = (sums(problem.groups, jnp.abs(fit.coef).sum(axis=0)) > 0) & (problem.factor > 0)
    is_member = jnp.arange(len(coef))[:, None] < n_contrasts
    variances = jnp.where(is_in & is_member, jnp.maximum(variances, 1e-12), 0).ravel()
    members = jnp.broadcast_to(n_contrasts * sizes(problem.groups, coef), coef.shape)
    is_first = once(problem.groups, is_in)
    size = total(is_first).astype(n.dtype)
    naming = naming_cost(prior, size)
    cost = model_cost(prior, size, scale, naming, n_contrasts, (members.ravel(), variances))
    # That price rests on the information, which vanishes as small classes come apart.
    level = _LEVEL * jnp.exp(-naming / prior.naming_price / jnp.maximum(size, 1))
    critical = total(is_first * _chi_square_above(level, members[0]))
    return misfit + jnp.maximum(cost, 0.5 * critical * ratio_inflation(n_contrasts + 1, n))


def ratio_inflation(n_classes: Any, n: Any) -> Any:
    """By about this factor, an idle column's likelihood ratio passes χ² in small classes."""
    return 1 + n_classes / n


def _chi_square_above(level: Array, df: Array) -> Array:
    """By Wilson and Hilferty's cube."""
    variance = 2 / (9 * df)
    return df * (1 - variance - ndtri(level) * jnp.sqrt(variance)) ** 3


def _label_cost(labels: Labels, eta: Array, counts: Array) -> Array:
    """The nats of the labels: as the fit has them, or if some were moved to another class."""
    plain, n_others = labels._replace(smoothing=0 * labels.smoothing), total(labels.shares > 0) - 1
    losses = jax.vmap(lambda stretch: plain.losses(stretch * eta, 0))(jnp.array(_STRETCHES))
    own, moved = jnp.exp(-losses), jnp.array(_MOVED)[:, None, None]
    mixed = -jnp.log((1 - moved) * own + moved * (1 - own) / n_others) @ counts
    # The prior flattens a fit too, above all in small classes, and a stretch must pay to undo that.
    prior_cost = jnp.maximum((labels.losses(eta, 0) - losses[0]) @ counts, 0)
    mixed += (jnp.array(_STRETCHES) - 1) * prior_cost
    return jnp.minimum(losses[0] @ counts, mixed.min() + _PRICE)
