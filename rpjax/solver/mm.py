"""The MM step in β: a sweep that finds the support, then a joint move on it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rpjax.model.groups import Groups, directions, means, norms, sums, together, whole
from rpjax.model.penalties import Penalty
from rpjax.runtime.arrays import diagonal, epsilon, total, weighted_gram
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.quadratic import Quadratic, best_move, coordinate_sweep, solve_free
from rpjax.solver.state import Setting, State
from rpjax.solver.stationarity import Moments


class Swept(NamedTuple):
    """A point after coordinate descent, and the penalty there over the loss's curvature."""

    coef: Float[Array, " k"]
    score: Float[Array, " k"]
    free: Bool[Array, " k"]  # the coefficients that the joint move may change
    slope: Float[Array, " k"]
    hessian: Float[Array, "*k k"]


def quadratic_model(
    setting: Setting, state: State, moments: Moments, is_newton: Array
) -> Quadratic:
    """The majorizer in β, or for Newton's method the loss's own second-order model."""
    rows, score = moments.rows, moments.score / moments.unit
    # The Hessian is Σμ(ρ″ − αu²)xxᵀ + α·ssᵀ, for the score s. The majorizer has Σμ·bound·xxᵀ.
    extra = jnp.where(is_newton, setting.alpha, 0)
    by_row = jnp.where(is_newton, rows.derivatives.hessian, rows.derivatives.bound)
    gram = weighted_gram(setting.design, rows.mu * (by_row - extra * rows.u**2))
    gram += extra * score[:, None] * score
    curvatures = jnp.maximum(_largest_eigenvalues(setting.groups, gram), 0.2 * moments.variance)
    curvatures = jnp.where(moments.can_move, curvatures, 0)
    return Quadratic(gram, curvatures, setting.lams, moments.c, setting.groups)


def _largest_eigenvalues(groups: Groups | None, gram: Array) -> Array:
    """A bound for each group's block, which is close, since the block is nearly orthonormal."""
    if groups is None:
        return diagonal(gram)
    mean = means(groups, diagonal(gram))
    departures = jnp.where(together(groups), gram - jnp.diag(mean), 0)
    return mean + jnp.sqrt(sums(groups, total(departures**2)))


def settle_support(
    penalty: Penalty | None, model: Quadratic, state: State, moments: Moments, is_violated: Array
) -> Swept:
    """Coordinate descent, unless the support holds: then the joint move alone is faster."""
    if penalty is None:
        zeros = jnp.zeros_like(state.coef)
        return Swept(state.coef, moments.score, moments.can_move, zeros, zeros)
    is_in = whole(model.groups, state.coef != 0)
    is_changing = jnp.where(is_in, ~moments.can_move, is_violated)
    # A working set lists its likeliest columns first, so the idle slots at its end are left out.
    places = jnp.where(is_in | is_violated, jnp.arange(len(is_in), dtype=jnp.float32), 0)
    n_changing, last = sums_and_maxima((is_changing.astype(places.dtype),), (places,))
    support_changes = n_changing > 0
    length = jnp.where(support_changes | ~state.is_settled, last + 1, 0).astype(jnp.int32)
    coef, score = coordinate_sweep(penalty, model, state.coef, moments.score, length)
    free = moments.can_move & (whole(model.groups, coef != 0) | (model.lam == 0))
    slope = _slope(penalty, model, coef, support_changes)
    return Swept(coef, score, free, slope, _hessian(penalty, model, coef, state.is_settled))


def _hessian(penalty: Penalty, model: Quadratic, coef: Array, is_settled: Array | bool) -> Array:
    """The penalty's Hessian. A group's norm also curves across its own direction."""
    size = norms(model.groups, coef)
    along = penalty._second_derivative(size, model.lam) / model.c
    # Leaving out the concavity always gives a way down.
    along = jnp.where(is_settled | (along > 0), along, 0)
    if model.groups is None:
        return along
    unit = directions(model.groups, coef)
    across = jnp.where(size > 0, penalty.derivative(size, model.lam) / (model.c * size), 0)
    return jnp.diag(across) + together(model.groups) * jnp.outer((along - across) * unit, unit)


def _slope(penalty: Penalty, model: Quadratic, coef: Array, breaks_ties: Array | bool) -> Array:
    size = norms(model.groups, coef)
    slope = directions(model.groups, coef) * penalty.derivative(size, model.lam) / model.c
    if penalty.concave:
        return slope
    # A lasso is indifferent between duplicate columns, and would fill its working set with them.
    # While the support changes, a slightly lower price for each earlier slot settles the tie.
    discounts = epsilon(coef) ** 0.6 * jnp.linspace(1, 0, len(coef), dtype=coef.dtype)
    return slope * (1 - breaks_ties * discounts)


def move(
    penalty: Penalty | None, model: Quadratic, swept: Swept, direction: Array, rounding: Array
) -> tuple[Array, Array]:
    """Go along `direction` as far as descends. Also says whether that was all the way."""
    if penalty is None:
        return swept.coef + direction, jnp.isfinite(direction[0])
    coef = best_move(penalty, model, swept.coef, swept.score, direction)
    has_arrived = jnp.abs(coef - swept.coef - direction) <= 1e-3 * jnp.abs(direction) + rounding
    is_whole = total(has_arrived) == len(coef)
    # A concave penalty has many minima, and the one that MM's small steps lead to is wanted.
    return (coef if penalty.concave else shed_columns(penalty, model, swept, coef)), is_whole


def shed_columns(penalty: Penalty, model: Quadratic, swept: Swept, coef: Array) -> Array:
    """While a move ends on a zero, drop that column and solve on the rest (Lawson and Hanson).

    Among nearly collinear columns, a sweep would bring the dropped one straight back.
    """

    def free_in(coef: Array) -> Array:
        return swept.free & (whole(model.groups, coef != 0) | (model.lam == 0))

    def solve_again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        coef, free = state[0], free_in(state[0])
        score = swept.score - (coef - swept.coef) @ model.gram
        slope, hessian = _slope(penalty, model, coef, True), _hessian(penalty, model, coef, True)
        (direction,) = solve_free(model, free, hessian, (score - slope)[None])
        return best_move(penalty, model, coef, score, direction), total(free)

    def has_dropped(state: tuple[Array, Array]) -> Array:
        return total(free_in(state[0])) < state[1]

    return jax.lax.while_loop(has_dropped, solve_again, (coef, total(swept.free)))[0]


def stretch(
    before: Array, after: Array, factor: Array, lams: Array, groups: Groups | None = None
) -> Array:
    """The step made `factor` times as long. A penalised coefficient stops at zero."""
    farther = after + (factor - 1) * (after - before)
    return jnp.where((lams > 0) & (sums(groups, farther * after) <= 0), 0, farther)
