"""The Rényi-pseudodistance loss, its row weights and its majorizer."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.parameters import on_data
from rpjax.runtime.arrays import epsilon, total
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.runtime.tracing import concrete

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_SERIES_TERMS = 8
# exp(−x) is nothing beside 1 from here on. Capping x keeps second derivatives from underflowing.
_NIL_EXPONENT = 80


def squared_ratio(residuals: Array, scale: ArrayLike) -> Array:
    """(r/σ)², held finite so that a zero weight can cancel it."""
    bound = float(jnp.finfo(residuals.dtype).max) ** 0.25
    # Clipping r rather than r/σ keeps the derivative in σ finite too.
    limit = jax.lax.stop_gradient(bound * jnp.asarray(scale, residuals.dtype))
    return (jnp.clip(residuals, -limit, limit) / scale) ** 2


def row_weights(residuals: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
    """w = exp(−αu²/2), in [0, 1]."""
    return jnp.exp(-0.5 * alpha * squared_ratio(residuals, scale))


def mm_weights(
    residuals: Float[Array, " n"], scale: ArrayLike, alpha: ArrayLike, shares: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Array]:
    """μ = w/Σw and mean(w), for observation weights `shares` that sum to 1."""
    return tilted_shares(squared_ratio(residuals, scale), alpha, shares)


def tilted_shares(squares: Array, alpha: ArrayLike, shares: Array) -> tuple[Array, Array]:
    """The same for w = exp(−α·`squares`/2)."""
    weights, nearest = tilted(squares, alpha, shares)
    mean = total(weights)
    return weights / mean, mean * jnp.exp(-0.5 * alpha * nearest)


def tilted(squares: Array, alpha: ArrayLike, shares: Array) -> tuple[Array, Array]:
    """`shares`·w over the nearest row's w, so that not all can underflow; and that row's square.

    These are the weights of a `Majorizer`, and of every step of the solver.
    """
    nearest = jax.lax.stop_gradient(jnp.min(jnp.where(shares > 0, squares, jnp.inf)))
    return shares * jnp.exp(-0.5 * alpha * jnp.where(shares > 0, squares - nearest, 0)), nearest


class Majorizer(NamedTuple):
    """log σ/`inflation` + Σμr²/2σ², which bounds ℓ up to a constant.

    `majorizer` evaluates it. An MM step minimises it: in β by weighted least squares, then in σ.
    """

    mu: Float[Array, " n"]  # at the point where it touches ℓ
    inflation: Array  # 1 + α

    def mean_squares(self, *residuals: Array) -> tuple[Array, ...]:
        """Σμr² of each. A row that has no weight may hold anything."""
        return sums_and_maxima(
            tuple(self.mu * jnp.where(self.mu > 0, r, 0) ** 2 for r in residuals)
        )

    def value(self, residuals: Array, scale: ArrayLike) -> Array:
        return jnp.log(scale) / self.inflation + 0.5 * self.mu @ squared_ratio(residuals, scale)

    def best_scale(self, mean_square: Array) -> Array:
        return jnp.sqrt(self.inflation * mean_square)


def log_loss(deviances: Array, scale: ArrayLike, alpha: Array, shares: Array) -> Array:
    """ℓ = log σ/(1+α) − log(mean w)/α, for w = exp(−α·deviance/2). `rp_loss` is the normal case."""
    return jnp.log(scale) / (1 + alpha) + soft_mean(0.5 * deviances, alpha, shares)


@jax.custom_jvp
def soft_mean(halves: Array, alpha: Array, shares: Array) -> Array:
    """−log(mean exp(−α·halves))/α, accurate at α = 0, near it, and when every term underflows."""
    return _soft_mean(halves, alpha, shares)


@functools.partial(soft_mean.defjvp, symbolic_zeros=True)
def _soft_mean_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """The derivative in `halves` is μ. Through the series it would compile to far more code."""
    (halves, alpha, shares), value = primals, soft_mean(*primals)
    is_moving = [not isinstance(each, jax.custom_derivatives.SymbolicZero) for each in tangents]
    change = jnp.zeros_like(value)
    if is_moving[0]:
        change += soft_shares(halves, alpha, shares)[0] @ tangents[0]
    if is_moving[1]:
        change += jax.jvp(lambda a: _soft_mean(halves, a, shares), (alpha,), tangents[1:2])[1]
    if is_moving[2]:
        change += jax.jvp(lambda s: _soft_mean(halves, alpha, s), (shares,), tangents[2:])[1]
    return value, change


def soft_shares(halves: Array, alpha: Array, shares: Array) -> tuple[Array, Array]:
    """μ, which is the gradient of `soft_mean`, and mean w. They have derivatives in every share."""
    nearest, excess = _excess(halves, alpha, shares)
    weights = shares * jnp.exp(-alpha * excess)
    return weights / total(weights), total(weights) * jnp.exp(-alpha * nearest)


def _excess(halves: Array, alpha: Array, shares: Array) -> tuple[Array, Array]:
    """The least of `halves`, and each one's excess over it."""
    nearest = jax.lax.stop_gradient(jnp.min(jnp.where(shares > 0, halves, jnp.inf)))
    # A row with no weight may lie nearer still. Its derivative in the weight needs it unclipped,
    # short of overflow.
    excess = halves - nearest
    return nearest, jnp.where(alpha * excess < -30, 0, excess)


def _soft_mean(halves: Array, alpha: Array, shares: Array) -> Array:
    nearest, excess = _excess(halves, alpha, shares)
    # 1 − mean(w) = α·deficit, with α divided out before it can cancel.
    is_nil = alpha * excess > _NIL_EXPONENT
    capped = jnp.where(is_nil, _NIL_EXPONENT / jnp.where(is_nil, alpha, 1), excess)
    deficit = shares @ (capped * _expm1_ratio(alpha * capped))
    is_mild = alpha * deficit < 0.5
    mild = deficit * _log1p_ratio(jnp.where(is_mild, alpha * deficit, 0))
    harsh = -jnp.log(shares @ jnp.exp(-alpha * excess)) / jnp.where(is_mild, 1, alpha)
    return nearest + jnp.where(is_mild, mild, harsh)


def _near_zero(x: Array, coefficients: list[float]) -> tuple[Array, Array, Array]:
    """Where a Taylor series in x is exact to rounding, its value, and a safe x for elsewhere."""
    is_small = jnp.abs(x) < epsilon(x) ** (1 / _SERIES_TERMS)
    small, series = jnp.where(is_small, x, 0), jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        series = series * small + coefficient
    return is_small, series, jnp.where(is_small, 0.5, x)


def _expm1_ratio(x: Array) -> Array:
    """(1 − e⁻ˣ)/x."""
    terms = [(-1) ** k / math.factorial(k + 1) for k in range(_SERIES_TERMS)]
    is_small, series, safe = _near_zero(x, terms)
    return jnp.where(is_small, series, -jnp.expm1(-safe) / safe)


def _log1p_ratio(x: Array) -> Array:
    """−log(1 − x)/x."""
    is_small, series, safe = _near_zero(x, [1 / (k + 1) for k in range(_SERIES_TERMS)])
    return jnp.where(is_small, series, -jnp.log1p(-safe) / safe)


@on_data
def rp_loss(
    residuals: Float[ArrayLike, " n"],
    scale: ArrayLike,
    alpha: ArrayLike = 0.3,
    *,
    weights: Float[ArrayLike, " n"] | None = None,
    form: str = "log",
) -> Float[Array, ""]:
    """The Rényi-pseudodistance loss of normal errors (Castilla et al., section 2.1).

    With u = r/σ and w = exp(−αu²/2), its two forms are:

    - log: log σ/(1+α) − log(mean w)/α, which is log σ + mean(u²)/2 at α = 0;
    - power: −σ^(−α/(1+α))·mean w, and the normal negative log-likelihood at α = 0.

    Parameters
    ----------
    alpha : float, default 0.3
        Robustness.

    Returns
    -------
    jax.Array
        The loss, a scalar.

    Examples
    --------
    >>> float(rp_loss(jnp.array([1.0, -1.0]), 1.0, alpha=0.0))
    0.5
    """
    r, a, shares = _checked(residuals, scale, alpha, weights, form)
    value = log_loss(squared_ratio(r, scale), scale, a, shares)
    if form == "log":
        return value
    return jnp.where(a > 0, -jnp.exp(-a * value), value + _LOG_SQRT_2PI)


@on_data
def majorizer(
    residuals: Float[ArrayLike, " n"],
    scale: ArrayLike,
    alpha: ArrayLike = 0.3,
    *,
    anchor: tuple[Float[ArrayLike, " n"], ArrayLike],
    weights: Float[ArrayLike, " n"] | None = None,
    form: str = "log",
) -> Float[Array, ""]:
    """An upper bound on `rp_loss` that touches it at `anchor`.

    By Jensen's inequality the log form lies under log σ/(1+α) + Σμr²/(2σ²) + constant, with μ =
    w/Σw taken at the anchor. The power form is concave in the log form, so its tangent carries the
    bound over.

    Parameters
    ----------
    alpha : float, default 0.3
        Robustness.
    anchor : tuple
        The (residuals, scale) at which the bound touches the loss.

    Returns
    -------
    jax.Array
        The bound, a scalar.

    Examples
    --------
    >>> r = jnp.array([0.5, -1.0, 9.0])
    >>> bool(majorizer(r + 1, 2.0, anchor=(r, 1.0)) >= rp_loss(r + 1, 2.0))
    True
    """
    r, a, shares = _checked(residuals, scale, alpha, weights, form)
    anchor_r, anchor_scale = jnp.asarray(anchor[0], r.dtype), anchor[1]
    import chex

    chex.assert_equal_shape([r, anchor_r])
    bound = Majorizer(mm_weights(anchor_r, anchor_scale, a, shares)[0], 1 + a)
    rise = bound.value(r, scale) - bound.value(anchor_r, anchor_scale)
    value = rp_loss(anchor_r, anchor_scale, a, weights=weights, form=form)
    return value + rise * (1 if form == "log" else jnp.where(a > 0, -a * value, 1))


def _checked(
    residuals: ArrayLike, scale: ArrayLike, alpha: ArrayLike, weights: ArrayLike | None, form: str
) -> tuple[Array, Array, Array]:
    if form not in ("log", "power"):
        raise ValueError(f"form must be 'log' or 'power', not {form!r}.")
    r = jnp.asarray(residuals)
    r = r.astype(jnp.result_type(r, 1.0))
    counts = jnp.ones_like(r) if weights is None else jnp.asarray(weights, r.dtype)
    if r.ndim != 1 or counts.shape != r.shape:
        raise ValueError(
            "residuals and weights must be vectors of one length, "
            f"not of shapes {r.shape} and {counts.shape}."
        )
    known_alpha, known_scale = concrete(alpha), concrete(scale)
    if known_alpha is not None and not (known_alpha >= 0).all():
        raise ValueError(f"alpha must be at least 0, not {alpha}.")
    if known_scale is not None and not (known_scale > 0).all():
        raise ValueError(f"scale must be positive, not {scale}.")
    return r, jnp.asarray(alpha, r.dtype), counts / counts.sum()
