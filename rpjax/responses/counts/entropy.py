"""Rényi's entropy of a count, H = −log(Σ f(y)^(1+α))/α, which makes its RP loss consistent.

The sum has no closed form. So the ratio of H to a normal law's is summed once on a grid, and then
interpolated: by Chebyshev's polynomials in α and φ, and by a cubic spline in η.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev, legendre

from rpjax.responses.counts.law import DISPERSIONS, log1p_ratio, neg_log_mass

#: Beyond these, H is that at the nearest edge.
MOST_ALPHA, _LOWEST, _HIGHEST = 4.0, -14.0, 28.0
_STEP, _N_ALPHAS, _N_DISPERSIONS = 0.25, 8, 20
_PLACES = np.arange(_LOWEST - 2 * _STEP, _HIGHEST + 3.5 * _STEP, _STEP)
# H levels off over the last stretch, since a kink would trap a fit that runs up to it.
_EASING = 6.0
_ETAS = _PLACES - np.maximum(_PLACES - _HIGHEST + _EASING, 0) ** 2 / (2 * _EASING)
_KNEE = 0.3  # the axis of φ is logarithmic above this
_SPAN = math.log1p(DISPERSIONS[1] / _KNEE)
_INSIDE = 0.99  # arccos has no derivative at ±1
_EXACT_TERMS, _NODES = 32, 48
# From six values to the powers' coefficients between the middle two: a B-spline, whose smoothing
# the filter (−1, 8, −1)/6 undoes.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_CUBIC = np.array([np.convolve(row, [-1, 8, -1]) for row in _B_SPLINE]) / 6


@jax.jit
def _pieces(dispersion: Array, alpha: Array) -> Float[Array, "4 pieces"]:
    dtype, alpha = dispersion.dtype, jnp.minimum(alpha, MOST_ALPHA)

    def basis(place: Array, size: int) -> Array:
        # The arccosine, whose own derivative changes its form between releases of JAX.
        x = _INSIDE * (2 * place - 1)
        return jnp.cos(np.arange(size, dtype=dtype) * 2 * jnp.arctan(jnp.sqrt((1 - x) / (1 + x))))

    by_alpha = basis(alpha / (1 + alpha) * (1 + 1 / MOST_ALPHA), _N_ALPHAS)
    by_dispersion = basis(jnp.log1p(dispersion / _KNEE) / _SPAN, _N_DISPERSIONS)
    log_ratios = by_dispersion @ jnp.tensordot(by_alpha, _log_ratios().astype(dtype), 1)
    values = jnp.exp(log_ratios) * _as_if_normal(jnp, _ETAS.astype(dtype), dispersion, alpha)
    values = jax.lax.optimization_barrier(values)
    return _CUBIC.astype(dtype) @ jnp.stack([values[k : len(values) - 5 + k] for k in range(6)])


def entropy(eta: Float[Array, " n"], dispersion: Any, alpha: ArrayLike) -> tuple[Array, ...]:
    """H, and its first two derivatives in η."""
    dispersion = 0 if dispersion is None else dispersion
    pieces = _pieces(*(jnp.asarray(each, eta.dtype) for each in (dispersion, alpha)))
    is_inside = (eta > _LOWEST) & (eta < _HIGHEST)
    place = (jnp.clip(eta, _LOWEST, _HIGHEST) - _LOWEST) / _STEP
    piece = jax.lax.stop_gradient(jnp.floor(place))
    # Fused with a gather, XLA would not vectorise the arithmetic around it.
    a, b, c, d = jax.lax.optimization_barrier(
        pieces.at[:, piece.astype(jnp.uint32)].get(mode="clip")
    )
    t = place - piece
    slope, bend = (b + t * (2 * c + 3 * t * d)) / _STEP, (2 * c + 6 * t * d) / _STEP**2
    return a + t * (b + t * (c + t * d)), is_inside * slope, is_inside * bend


def _as_if_normal(xp: Any, eta: Any, dispersion: Any, alpha: Any) -> Any:
    mean = xp.exp(eta)
    variance = mean * (1 + dispersion * mean)
    return 0.5 * xp.log1p(2 * math.pi * xp.exp(log1p_ratio(alpha)) * variance)


@functools.cache
def _log_ratios() -> Float[np.ndarray, "alphas dispersions etas"]:
    """Chebyshev's coefficients along the first two axes."""
    by_alpha, by_dispersion = (chebyshev.chebpts1(size) for size in (_N_ALPHAS, _N_DISPERSIONS))
    shares = (by_alpha + 1) / 2 / (1 + 1 / MOST_ALPHA)
    alphas = shares / (1 - shares)
    dispersions = _KNEE * np.expm1((by_dispersion[:, None] + 1) / 2 * _SPAN)
    y, weights = _summation_rule(np.exp(_ETAS)[:, None], dispersions[..., None])
    costs = neg_log_mass(y, _ETAS[:, None], dispersions[..., None])
    masses = weights * np.exp(-costs)
    masses /= masses.sum(axis=-1, keepdims=True)
    exact = np.array([-np.log(np.vecdot(masses, np.exp(-a * costs))) / a for a in alphas])
    ratios = exact / _as_if_normal(np, _ETAS, dispersions, alphas[:, None, None])
    first, second = (
        np.linalg.inv(chebyshev.chebvander(_INSIDE * nodes, len(nodes) - 1))
        for nodes in (by_alpha, by_dispersion)
    )
    return np.tensordot(first, second @ np.log(ratios), 1)


def _summation_rule(mean: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first counts one by one, then Gauss's rule in log y, joined by Euler and Maclaurin's."""
    spread = 1 + dispersion * mean
    shape = mean / spread
    low = np.maximum(np.log(mean) - np.sqrt(60 / shape) - 30 / shape, math.log(_EXACT_TERMS - 0.5))
    high = np.maximum(np.log(mean + spread * (8 * np.sqrt(shape) + 30)), low)
    nodes, weights = legendre.leggauss(_NODES)
    far = np.exp(low + (high - low) * (nodes + 1) / 2)
    near = np.arange(_EXACT_TERMS + 1.0), np.r_[np.ones(_EXACT_TERMS - 1), 23 / 24, 1 / 24]
    y, first_weights = (np.broadcast_to(each, (*far.shape[:-1], len(each))) for each in near)
    far_weights = far * weights * (high - low) / 2
    return np.concatenate([y, far], -1), np.concatenate([first_weights, far_weights], -1)
