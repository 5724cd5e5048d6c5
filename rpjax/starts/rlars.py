"""Robust least angle regression (Khan, Van Aelst and Zamar, 2007).

LARS needs only correlations, so it orders the columns from winsorised ones. Robust fits along
that order are the candidates.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from rpjax.model.results import Start, is_usable
from rpjax.model.robust import quantile
from rpjax.model.scale import mad
from rpjax.runtime import linalg
from rpjax.runtime.arrays import epsilon, tiny, total
from rpjax.solver.block import Block, as_point, refit
from rpjax.solver.problem import Limits
from rpjax.starts.classic import Candidates, bic
from rpjax.starts.standard_table import StandardTable

_CLIP = 2.0
_ELLIPSE = 5.99  # the 95% point of χ² with 2 degrees of freedom
# As in an MM-estimator, a very robust fit is followed by one that is 95% efficient.
_ALPHAS = (1.0, 0.22)


def winsorised_correlations(
    columns: Float[Array, "p n"], target: Float[Array, " n"], shares: Float[Array, " n"]
) -> Float[Array, " p"]:
    """Pearson's correlation after each pair is pulled onto a tolerance ellipse."""

    def pearson(a: Array, b: Array) -> Array:
        mean_a, mean_b = a @ shares, b @ shares
        variances = (a**2 @ shares - mean_a**2) * (b**2 @ shares - mean_b**2)
        value = ((a * b) @ shares - mean_a * mean_b) * jax.lax.rsqrt(variances)
        return jnp.where(variances > epsilon(a), value, 0)

    # A first guess, with the two quadrants that hold fewer points clipped harder.
    agrees = columns * target >= 0
    share = (agrees @ shares)[:, None]
    ratio = jnp.minimum(share, 1 - share) / jnp.maximum(share, 1 - share)
    limit = _CLIP * jnp.where(agrees == (share >= 0.5), 1, jnp.sqrt(jnp.abs(ratio)))
    guess = pearson(jnp.clip(columns, -limit, limit), jnp.clip(target, -limit, limit))
    guess = jnp.clip(guess, -0.999, 0.999)[:, None]
    distance = (columns**2 - 2 * guess * columns * target + target**2) / (1 - guess**2)
    shrink = jnp.sqrt(_ELLIPSE / jnp.maximum(distance, _ELLIPSE))
    return pearson(shrink * columns, shrink * target)


def lars_order(
    with_y: Float[Array, " p"], with_column: jax.tree_util.Partial, is_open: Array, length: int
) -> tuple[Int[Array, " k"], Float[Array, "k p"]]:
    """The order in which LARS takes columns, and the correlations of each with all the others."""
    slots, dtype = jnp.arange(length), with_y.dtype

    def advance(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        current, order, signs, rows, is_open, entering = state
        order, is_open = order.at[k].set(entering), is_open.at[entering].set(False)
        signs = signs.at[k].set(jnp.where(current[entering] < 0, -1, 1))
        rows = rows.at[k].set(with_column(entering))
        toward = signs * linalg.solve(_leading(rows[:, order], slots <= k), signs)
        # Pairwise correlations need not be positive definite.
        rate = jax.lax.rsqrt(jnp.maximum(jnp.abs(toward.sum()), tiny(toward)))
        along = rate * (toward * signs) @ rows
        level = jnp.abs(current[entering])
        steps = jnp.stack([(level - current) / (rate - along), (level + current) / (rate + along)])
        steps = jnp.where(steps > 0, steps, jnp.finfo(dtype).max).min(axis=0)
        entering = jnp.argmin(jnp.where(is_open, steps, jnp.inf))
        length = jnp.minimum(steps[entering], level / rate)
        return current - length * along, order, signs, rows, is_open, entering

    rows = jnp.zeros((length, with_y.shape[0]), dtype)
    first = jnp.argmax(jnp.where(is_open, jnp.abs(with_y), -1))
    state = (with_y, jnp.zeros(length, first.dtype), jnp.zeros(length, dtype), rows, is_open, first)
    _, order, _, rows, *_ = jax.lax.fori_loop(0, length, advance, state)
    return order, rows


def _leading(matrix: Array, is_in: Array) -> Array:
    symmetric = jnp.where(is_in[:, None] & is_in, (matrix + matrix.T) / 2, 0)
    return symmetric + jnp.diag(jnp.where(is_in, 1e-6, 1).astype(matrix.dtype))


def rlars(table: StandardTable, capacity: int) -> Candidates:
    problem, counts = table.problem, table.prior.counts
    p, slots = problem.columns.shape[0], jnp.arange(capacity)
    with_column = jax.tree_util.Partial(
        lambda j: winsorised_correlations(problem.columns, problem.columns[j], problem.shares)
    )
    with_y = winsorised_correlations(problem.columns, problem.y, problem.shares)
    is_open = table.units.is_open
    order, rows = lars_order(with_y, with_column, is_open, capacity)
    X = problem.columns[order]

    def fit_first(last: Array, size: Array) -> tuple[Array, tuple[Start, Array]]:
        used = slots < jnp.minimum(size, total(is_open))
        # Begin from the correlations' own regression, or from the last fit if that is closer.
        plug_in = linalg.solve(_leading(rows[:, order], used), jnp.where(used, with_y[order], 0))
        guesses = jnp.stack([plug_in, last])
        residuals = problem.y - guesses @ X
        centres = problem.has_intercept * jax.vmap(quantile, (0, None, None))(
            residuals, counts, 0.5
        )
        scales = jax.vmap(mad, (0, None))(residuals - centres[:, None], counts)
        best = jnp.argmin(jnp.nan_to_num(scales, nan=jnp.inf))

        def stage(block: Block, alpha: Array) -> tuple[Block, Array]:
            outcome = refit(problem, block, alpha, Limits(1e-3, 15))
            has_held = is_usable(outcome.status) | (outcome.block.scale > 0.3 * block.scale)
            kept = jax.tree.map(lambda a, b: jnp.where(has_held, a, b), outcome.block, block)
            return kept, has_held

        block = Block(order, used, guesses[best], centres[best], scales[best])
        block, held = jax.lax.scan(stage, block, jnp.array(_ALPHAS, X.dtype))
        fit = as_point(block, p)
        return block.coef, (fit, jnp.where(held[-1] | (size == 0), bic(table, fit), jnp.inf))

    fits, scores = jax.lax.scan(fit_first, jnp.zeros(capacity, X.dtype), jnp.arange(capacity + 1))[
        1
    ]
    return Candidates(fits, scores)
