"""Small dense solves that are safe under vmap on a CPU.

jaxlib's batched LAPACK calls hand their work to XLA's thread pool, and wait for it on a thread
of that same pool. As many of them at once as there are cores deadlock. So on a CPU a batch is
solved one matrix at a time, which at these sizes is also faster.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# OpenBLAS wakes its own threads for a right-hand side this large, and they then spin beside ours.
_THREADED_FROM = 1024


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, is_batched: list[bool], *args: Array) -> tuple[Any, Any]:
        def in_turn(*args: Array) -> Array:
            return jax.lax.map(lambda each: wrapped(*each), args)

        pairs = zip(args, is_batched, strict=True)
        full: list[Any] = [
            x if batched else jnp.broadcast_to(x, (size, *x.shape)) for x, batched in pairs
        ]
        results = jax.lax.platform_dependent(*full, cpu=in_turn, default=jax.vmap(function))
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def _cholesky(matrix: Array) -> Array:
    # The matrix is symmetric, and its transpose is already in LAPACK's order.
    return jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)


@_one_at_a_time
def solve_positive(matrix: Float[Array, "k k"], rows: Float[Array, "m k"]) -> Float[Array, "m k"]:
    """Solve for each row of right-hand sides. NaN unless the matrix is positive definite."""
    return jax.scipy.linalg.cho_solve((_cholesky(matrix), True), rows.T).T


@_one_at_a_time
def invert_positive(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    eye = jnp.eye(matrix.shape[0], dtype=matrix.dtype)
    factor, step = _cholesky(matrix), max((_THREADED_FROM - 1) // len(eye), len(eye) // 4)
    parts = [eye[:, first : first + step] for first in range(0, len(eye), step)]
    half = jnp.hstack([jax.scipy.linalg.solve_triangular(factor, x, lower=True) for x in parts])
    return half.T @ half


def solve(matrix: Float[Array, "k k"], rhs: Float[Array, "k *m"]) -> Float[Array, "k *m"]:
    """`jnp.linalg.solve`, differentiable as it is."""
    fixed = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, rhs, lambda _, b: _solve(fixed, b), lambda _, b: _solve(fixed.T, b)
    )


@_one_at_a_time
def _solve_alone(matrix: Array, rhs: Array) -> Array:
    return jnp.linalg.solve(matrix, rhs.reshape(len(rhs), -1)).reshape(rhs.shape)


_solve = jax.custom_batching.custom_vmap(lambda matrix, rhs: _solve_alone(matrix, rhs))


@_solve.def_vmap
def _solve_many(size: int, is_batched: list[bool], matrix: Array, rhs: Array) -> tuple[Array, bool]:
    if is_batched[0]:
        return jax.vmap(_solve_alone, (0, 0 if is_batched[1] else None))(matrix, rhs), True
    # One matrix is factorised once, whatever the number of right-hand sides.
    return jnp.moveaxis(_solve(matrix, jnp.moveaxis(rhs, 0, -1)), -1, 0), True


# Neither has a derivative.
qr = _one_at_a_time(lambda matrix: tuple(jnp.linalg.qr(matrix)))
eigh = _one_at_a_time(lambda symmetric: tuple(jnp.linalg.eigh(symmetric)))


def least_eigenvalue(symmetric: Float[Array, "k k"]) -> Float[Array, ""]:
    """As a Rayleigh quotient, which has the eigenvalue's derivative."""
    vector = eigh(jax.lax.stop_gradient(symmetric))[1][:, 0]
    return vector @ symmetric @ vector


def singular_values(matrix: Float[Array, "k k"]) -> Float[Array, " k"]:
    """For checks only: they have no derivative."""
    return _one_at_a_time(lambda m: jnp.linalg.svdvals(m))(jax.lax.stop_gradient(matrix))
