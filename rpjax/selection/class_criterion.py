"""The description length of a fit to three or more classes."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.description import Prior, model_cost, naming_cost
from rpjax.model.groups import once, sizes, sums
from rpjax.model.multinomial import Labels
from rpjax.model.penalties import is_ridge
from rpjax.model.results import Fit
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.selection.criteria import model_size
from rpjax.solver.problem import Problem

# Moved labels flatten the likelihood's fit, so each share of them is tried with each stretch.
_MOVED, _STRETCHES, _PRICE = (0.02, 0.05, 0.1, 0.2), (1.0, 1.4, 2.0, 2.8), 4.0


@program(effort="some")
def description_length(problem: Problem, prior: Prior, labels: Labels, fit: Fit) -> Array:
    """A column is priced as a group, with a member for each class but one."""
    eta = fit.intercept[:, None] + problem.rescaled(fit.coef) @ problem.columns
    n, n_contrasts = total(prior.counts), total(labels.shares > 0) - 1
    misfit = _label_cost(labels, eta, n * problem.shares)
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
    members = jnp.broadcast_to(n_contrasts * sizes(problem.groups, coef), coef.shape).ravel()
    size = total(once(problem.groups, is_in)).astype(n.dtype)
    return misfit + model_cost(
        prior, size, scale, naming_cost(prior, size), n_contrasts, (members, variances)
    )


def _label_cost(labels: Labels, eta: Array, counts: Array) -> Array:
    """The nats of the labels: as the fit has them, or if some were moved to another class."""
    plain, n_others = labels._replace(smoothing=0 * labels.smoothing), total(labels.shares > 0) - 1
    losses = jax.vmap(lambda stretch: plain.losses(stretch * eta, 0))(jnp.array(_STRETCHES))
    own, moved = jnp.exp(-losses), jnp.array(_MOVED)[:, None, None]
    mixed = -jnp.log((1 - moved) * own + moved * (1 - own) / n_others) @ counts
    return jnp.minimum(losses[0] @ counts, mixed.min() + _PRICE)
