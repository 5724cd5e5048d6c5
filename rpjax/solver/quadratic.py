"""Descent on a quadratic model in β: c·(½ΔᵀGΔ − scoreᵀΔ) + Σp(|β + Δ|), on a working set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.groups import Groups, directions, norms, once, sums
from rpjax.model.penalties import Penalty
from rpjax.runtime.arrays import epsilon
from rpjax.runtime.kernels import stored, stored_in_loop
from rpjax.runtime.linalg import solve_positive
from rpjax.runtime.reductions import sums_and_maxima


class Quadratic(NamedTuple):
    gram: Float[Array, "k k"]
    diagonal: Float[Array, " k"]  # 0 for a slot that cannot move
    lam: Float[Array, " k"]
    c: Float[Array, ""]
    groups: Groups | None = None  # `diagonal` then bounds each group's largest eigenvalue


def coordinate_sweep(
    penalty: Penalty, model: Quadratic, coef: Array, score: Array, length: Array
) -> tuple[Array, Array]:
    """Minimise over each of the first `length` coordinates in turn, or over each group."""
    slots = jnp.arange(coef.shape[0])

    def update(j: Array, state: Array) -> Array:
        def at(x: Array) -> Array:
            return jax.lax.dynamic_index_in_dim(x, j, keepdims=False, allow_negative_indices=False)

        current, v = at(state[0]), at(model.diagonal)
        new = penalty._descend(current + at(state[1]) / v, at(model.lam), model.c * v, current)
        pair = jnp.stack([jnp.where(v > 0, new, 0), current])
        new, current = stored_in_loop(pair, 2 * state.nbytes)
        # Elementwise in the whole state, so that it is updated in place.
        is_coef = jnp.arange(2)[:, None] == 0
        score = state - (new - current) * at(model.gram)
        return jnp.where(is_coef, jnp.where(slots == j, new, state), score)

    def update_group(j: Array, state: Array) -> Array:
        assert model.groups is not None
        is_in, v = model.groups.leader == j, model.diagonal[j]
        current, target = jnp.where(is_in, jnp.stack([state[0], state[0] + state[1] / v]), 0)
        size, reach = jnp.linalg.norm(current), jnp.linalg.norm(target)
        new = target / reach * penalty._descend(reach, model.lam[j], model.c * v, size)
        new = jnp.where((v > 0) & (reach > 0), new, 0)
        return jnp.stack([jnp.where(is_in, new, state[0]), state[1] - (new - current) @ model.gram])

    def update_if_leader(j: Array, state: Array) -> Array:
        assert model.groups is not None
        return jax.lax.cond(model.groups.leader[j] == j, update_group, lambda _, x: x, j, state)

    visit = update if model.groups is None else update_if_leader
    state = jax.lax.fori_loop(jnp.zeros_like(length), length, visit, jnp.stack([coef, score]))
    return state[0], state[1]


def solve_free(model: Quadratic, free: Array, hessian: Array, rhs: Array) -> Array:
    """Solve (G + hessian) d = each row of rhs, on the free slots. NaN unless positive definite.

    `hessian` is the penalty's: a matrix, or its diagonal.
    """
    gram, extra_diagonal = (model.gram + hessian, 0) if hessian.ndim == 2 else (model.gram, hessian)
    # Damping keeps the step finite for duplicate columns, and leaves fixed points unchanged.
    damping = epsilon(rhs) ** 0.8 * model.diagonal
    free, added = stored((free, jnp.where(free, extra_diagonal + damping, 1)))
    matrix = jnp.where(free[:, None] & free, gram, 0) + jnp.eye(len(free), dtype=rhs.dtype) * added
    return solve_positive(*stored((matrix, jnp.where(free, rhs, 0))))


def best_move(
    penalty: Penalty, model: Quadratic, coef: Array, score: Array, direction: Array
) -> Array:
    """The best of a few steps along `direction`, or none. A coefficient stops at zero."""
    groups = model.groups
    size, growth = norms(groups, coef), sums(groups, directions(groups, coef) * direction)
    to_zero = jnp.where((model.lam > 0) & (growth < 0), -size / growth, jnp.inf)
    first_zero = jnp.minimum(jnp.min(to_zero), 2)
    lengths = jnp.where(
        np.c_[[True, False, False]], 1, first_zero / np.c_[[1, 1, 2]].astype(coef.dtype)
    )
    moves = stored(jnp.where(lengths >= to_zero, -coef, lengths * direction))
    trials, before = coef + moves, penalty.value(size, model.lam)
    (change,) = sums_and_maxima(
        (
            model.c * moves * (0.5 * (moves @ model.gram) - score)
            + once(groups, penalty.value(norms(groups, trials), model.lam) - before)
            - 4 * epsilon(coef) * before,
        )
    )
    new = jnp.where(change[2] <= 0, trials[2], coef)
    new = jnp.where(change[1] <= 0, trials[1], new)
    return stored(jnp.where(change[0] <= 0, trials[0], new))
