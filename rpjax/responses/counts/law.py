"""The negative binomial law of a count y, with mean m = e^η and variance m + φm².

The mass is in Loader's saddle-point form, which keeps its digits for huge counts and a tiny φ,
where differences of log gammas lose them all. NumPy's arrays will do for JAX's. Poisson's law
has φ = 0, or None, which is quicker.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

DISPERSIONS = (1e-12, 1e3)
_STIRLING, _SHIFT = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188), 6
_NIL = 1e-6  # a count below this is zero


def _namespace(*values: Any) -> Any:
    return jnp if any(isinstance(each, jax.Array) for each in values) else np


def held(eta: Any) -> Any:
    """Where products of two means are finite."""
    bound = math.log(float(jnp.finfo(eta.dtype).max)) / 3
    return eta.clip(-bound, bound)


def log1p_ratio(x: Any) -> Any:
    """log(1 + x)/x for x ≥ 0, with accurate derivatives at 0."""
    xp = _namespace(x)
    is_small = x < float(jnp.finfo(x.dtype).eps) ** 0.25
    small, safe = xp.where(is_small, x, 0), xp.where(is_small, 1, x)
    series = 1 + small * (small * (1 / 3 - small / 4) - 0.5)
    return xp.where(is_small, series, xp.log1p(safe) / safe)


def _stirling_error(inverse: Any) -> tuple[Any, Any]:
    """log Γ(x) less Stirling's formula, from 1/x, as a term less the logarithm of a factor.

    A small x is first raised by Γ(x + 1) = xΓ(x).
    """
    xp, is_small = _namespace(inverse), inverse * _SHIFT > 1
    own = xp.where(is_small, inverse, 1)
    raised = xp.where(is_small, own / (1 + _SHIFT * own), inverse)
    square, series = raised * raised, _STIRLING[-1]
    for coefficient in _STIRLING[-2::-1]:
        series = series * square + coefficient
    steps = (1 / own + (_SHIFT - 0.5)) * xp.log(1 + _SHIFT * own) - _SHIFT
    factor = math.prod(1 + k * own for k in range(1, _SHIFT))
    return raised * series + xp.where(is_small, steps, 0), xp.where(is_small, factor, 1)


def neg_log_mass(y: Any, eta: Any, dispersion: Any) -> Any:
    """−log f(y): half the deviance, and then its value where the mean is y itself."""
    xp = _namespace(y, eta, dispersion)
    mean, is_positive = xp.exp(inside := held(eta)), y > _NIL
    safe, gap, is_above = xp.where(is_positive, y, 1), mean - y, mean > y
    # Each logarithm of a ratio is that of the larger over the smaller.
    sign = xp.where(is_above, 1, -1).astype(gap.dtype)
    term, factor = _stirling_error(1 / safe)
    first, at_mean, at_y = gap, 1, 1
    if dispersion is not None:
        at_mean, at_y = 1 + dispersion * mean, 1 + dispersion * safe
        first = gap / (1 + dispersion * xp.where(is_above, y, mean))
        first = first * log1p_ratio(dispersion * sign * first)
        (of_size, own), (of_sum, other) = map(_stirling_error, (dispersion, dispersion / at_y))
        term, factor = term + (of_size - xp.log(own)) - of_sum, factor / other
    second = sign * y * xp.log1p(sign * gap / xp.where(is_above, safe * at_mean, mean * at_y))
    saturated = term + xp.log(xp.sqrt(2 * math.pi * safe * at_y) / factor)
    return first + xp.where(is_positive, saturated - second, 0) + gap / at_mean * (eta - inside)


def score_and_hessian(y: Any, eta: Any, dispersion: Any) -> tuple[Any, Any]:
    """Of `neg_log_mass` in η."""
    mean = _namespace(eta).exp(held(eta))
    if dispersion is None:
        return y - mean, mean
    share = 1 / (1 + dispersion * mean)
    return (y - mean) * share, mean * share * (1 + dispersion * y) * share


def tail_surprise(y: Any, eta: Any, dispersion: Any) -> Any:
    """About −log of the chance of y or a count further out: f(y), summed as a geometric series."""
    xp = _namespace(y, eta)
    score, hessian = score_and_hessian(y, eta, dispersion)
    length = xp.maximum(y, hessian * (1 + dispersion * xp.exp(held(eta))))
    return neg_log_mass(y, eta, dispersion) + xp.log(abs(score) / length)
