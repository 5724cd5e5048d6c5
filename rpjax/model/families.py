"""The kinds of response. Each says what one row adds to the loss; the rest of the solver is shared.

With a row's loss ρ, its weight is w = exp(−αρ), and the whole loss is −log(mean w)/α. Residuals
are always y − η, for the linear predictor η.
"""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.pseudodistance import soft_mean, squared_ratio, tilted_shares
from rpjax.runtime.checks import check_choice
from rpjax.runtime.tracing import concrete


class Slopes(NamedTuple):
    """Of each row's loss in η, times σ²."""

    pulls: Float[Array, " n"]  # −ρ′
    curvatures: Any  # ρ″
    bounds: Any  # the curvature of a parabola that touches ρ and lies above it


class Family(abc.ABC):
    name: ClassVar[str]
    default_alpha: ClassVar[float]
    #: If not, σ is held at 1, and the fit can run off to infinity instead of collapsing.
    has_scale: ClassVar[bool]

    @abc.abstractmethod
    def deviances(self, y: Array, residuals: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        """2ρ."""

    @abc.abstractmethod
    def slopes(self, y: Array, residuals: Array, alpha: ArrayLike) -> Slopes: ...

    def weights(self, y: Array, residuals: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        return jnp.exp(-0.5 * alpha * self.deviances(y, residuals, scale, alpha))

    def mm_weights(
        self, y: Array, residuals: Array, scale: ArrayLike, alpha: ArrayLike, shares: Array
    ) -> tuple[Array, Array]:
        """μ = w/Σw, and mean w."""
        return tilted_shares(self.deviances(y, residuals, scale, alpha), alpha, shares)

    def log_loss(
        self, y: Array, residuals: Array, scale: Array, alpha: Array, shares: Array
    ) -> Array:
        halves = 0.5 * self.deviances(y, residuals, scale, alpha)
        return jnp.log(scale) / (1 + alpha) + soft_mean(halves, alpha, shares)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gaussian(Family):
    """ρ = r²/2σ²."""

    name: ClassVar[str] = "gaussian"
    default_alpha: ClassVar[float] = 0.3
    has_scale: ClassVar[bool] = True

    def deviances(self, y: Array, residuals: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        return squared_ratio(residuals, scale)

    def slopes(self, y: Array, residuals: Array, alpha: ArrayLike) -> Slopes:
        return Slopes(residuals, 1.0, 1.0)


# The prior's pull is greatest at these log odds, and fades beyond them.
_KNEE = 8.0
#: A tuned fit's prior weighs as much as this many rows.
PRIOR_ROWS = 6.0
#: Among n rows, a label is too surprising for chance if its own is below this over n.
SURPRISE = 0.1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Binomial(Family):
    """ρ = −log S((1+α)sη)/(1+α), for s = ±1 and the logistic S (Hung, Jou and Huang, 2018).

    A prior adds `shrinkage`·log(1 + (η − `centre`)²/64)/2 to each row. Like Firth's, it keeps
    separated classes finite and no recoding of X changes it. Unlike a ridge's, a far row's pull on
    it is bounded.
    """

    shrinkage: ArrayLike = 0.0
    centre: ArrayLike = 0.0
    name: ClassVar[str] = "binomial"
    default_alpha: ClassVar[float] = 1.0
    has_scale: ClassVar[bool] = False

    def deviances(self, y: Array, residuals: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        eta = log_odds(y, residuals)
        misfit = -jax.nn.log_sigmoid((1 + alpha) * signs(y) * eta) / (1 + alpha)
        return 2 * (misfit + self.shrinkage * prior_cost(eta - self.centre))

    def slopes(self, y: Array, residuals: Array, alpha: ArrayLike) -> Slopes:
        eta, sign = log_odds(y, residuals), signs(y)
        margin = (1 + alpha) * sign * eta
        wrong, right = jax.nn.sigmoid(-margin), jax.nn.sigmoid(margin)
        # Jaakkola and Jordan's bound, which is far below ¼ where a row is sure.
        bound = jnp.where(jnp.abs(margin) > 1e-2, (right - wrong) / (2 * margin), 0.25)
        eta -= self.centre
        prior = self.shrinkage / (_KNEE**2 + eta**2)
        return Slopes(
            sign * wrong - prior * eta,
            (1 + alpha) * right * wrong + prior * (2 * _KNEE**2 / (_KNEE**2 + eta**2) - 1),
            (1 + alpha) * bound + prior,
        )


def signs(y: Array) -> Array:
    return 2 * jax.lax.stop_gradient(y) - 1


def log_odds(y: Array, residuals: Array) -> Array:
    """Held where its square is finite."""
    bound = float(jnp.finfo(residuals.dtype).max) ** 0.25
    return jnp.clip(y - residuals, -bound, bound)


def is_surprising(y: Any, eta: Any, n: Any) -> Any:
    xp = np if isinstance(eta, np.ndarray) else jnp
    return (2 * y - 1) * eta < -xp.log(xp.maximum(n / SURPRISE - 1, 1))


def prior_cost(eta: Array) -> Array:
    return 0.5 * jnp.log1p((eta / _KNEE) ** 2)


FAMILIES: dict[str, type[Family]] = {"gaussian": Gaussian, "binomial": Binomial}


def as_family(name: str) -> Family:
    check_choice("family", name, tuple(FAMILIES))
    return FAMILIES[name]()


def check_labels(family: Family, y: Any, weights: Any) -> None:
    labels, counts = concrete(y), concrete(weights)
    if family.has_scale or labels is None or counts is None:
        return
    if (is_bad := np.isfinite(labels) & (labels != 0) & (labels != 1) & (counts > 0)).any():
        raise ValueError(
            f'With family="binomial" y must be 0 or 1, not '
            f"{np.broadcast_to(labels, is_bad.shape)[is_bad][0]:g}. Pass y == positive_class, or "
            "use RPClassifier."
        )


class _Usual(float):
    """The default α. It reads as the Gaussian family's, and stands for each family's own."""


USUAL_ALPHA = _Usual(Gaussian.default_alpha)
USUAL_ALPHAS = (USUAL_ALPHA,)


def resolve_alpha(alpha: Any, family: Family) -> Any:
    return family.default_alpha if alpha is USUAL_ALPHA or alpha is USUAL_ALPHAS else alpha
