"""The losses that the solver can descend. Each is one small class, and is hashable for jit."""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

OBJECTIVES = ("scaled", "log", "power")


class Loss(abc.ABC):
    """A loss whose MM step is weighted least squares, with row weights μ ∝ exp(−αu²/2)."""

    name: ClassVar[str]
    objectives: ClassVar[tuple[str, ...]] = OBJECTIVES
    #: Whether the equations in β and σ are together the gradient of the log pseudodistance.
    is_gradient: ClassVar[bool] = False

    @abc.abstractmethod
    def inflation(self, alpha: Array, mean_weight: Array) -> Array:
        """σ² is this times Σμr²."""

    @abc.abstractmethod
    def inflation_elasticity(self, alpha: Array, mean_weight: Array) -> Array | float:
        """−d log(inflation) / d log(mean weight), for Newton's method."""

    @abc.abstractmethod
    def power_curvature(self, scale: Array, alpha: Array, mean_weight: Array) -> Array:
        """`curvature` for the objective "power"."""

    def curvature(self, objective: str, scale: Array, alpha: Array, mean_weight: Array) -> Array:
        """The factor c of the weighted least-squares term, which alone separates the objectives."""
        if objective == "power":
            return self.power_curvature(scale, alpha, mean_weight)
        return jnp.ones_like(scale) if objective == "scaled" else scale**-2


@dataclass(frozen=True)
class RenyiPseudodistance(Loss):
    name = "rp"
    is_gradient = True

    def inflation(self, alpha: Array, mean_weight: Array) -> Array:
        return 1 + alpha

    def inflation_elasticity(self, alpha: Array, mean_weight: Array) -> float:
        return 0.0

    def power_curvature(self, scale: Array, alpha: Array, mean_weight: Array) -> Array:
        slope = alpha * scale ** (-alpha / (1 + alpha)) * mean_weight
        return jnp.where(alpha > 0, slope, 1) / scale**2


@dataclass(frozen=True)
class DensityPowerDivergence(Loss):
    """Its inflation is 1 + α only on clean data."""

    name = "dpd"
    objectives = ("scaled", "power")

    def inflation(self, alpha: Array, mean_weight: Array) -> Array:
        return 1 / jnp.maximum(1 - alpha * (1 + alpha) ** -1.5 / mean_weight, 0.05)

    def inflation_elasticity(self, alpha: Array, mean_weight: Array) -> Array:
        return self.inflation(alpha, mean_weight) - 1

    def power_curvature(self, scale: Array, alpha: Array, mean_weight: Array) -> Array:
        return (1 + alpha) * (2 * math.pi * scale**2) ** (-alpha / 2) * mean_weight / scale**2


LOSSES: dict[str, Loss] = {
    loss.name: loss for loss in (RenyiPseudodistance(), DensityPowerDivergence())
}
