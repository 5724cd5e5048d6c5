"""Penalties on one coefficient. Each acts elementwise, and is hashable for jit."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


class Penalty(abc.ABC):
    """A penalty on the size of a coefficient, with its derivative and its proximal map."""

    #: Whether the slope falls as a coefficient grows, so that a large one is left unshrunk.
    concave: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """The penalty of each coefficient.

        Parameters
        ----------
        coef : array
            The coefficients.
        lam : float
            The penalty's strength.

        Returns
        -------
        jax.Array
            Of the shape of `coef`.
        """

    @abc.abstractmethod
    def derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """The penalty's slope in the size of each coefficient, taken from the right at 0.

        Parameters
        ----------
        coef : array
            The coefficients.
        lam : float
            The penalty's strength.

        Returns
        -------
        jax.Array
            Of the shape of `coef`.
        """

    @abc.abstractmethod
    def prox(self, target: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        """The global minimiser over b of curvature/2 · (b − target)² + the penalty of b.

        Parameters
        ----------
        target : array
            The minimiser without the penalty.
        lam : float
            The penalty's strength.
        curvature : float, default 1.0
            That of the quadratic.

        Returns
        -------
        jax.Array
            Of the shape of `target`.
        """

    def _descend(self, target: Array, lam: Array, curvature: Array, current: Array) -> Array:
        """A point at least as good as `current` for the problem of `prox`."""
        return self.prox(target, lam, curvature)

    def _second_derivative(self, coef: Array, lam: Array) -> Array:
        """The second derivative p″_λ(|coef|)."""
        size = jnp.abs(coef)
        return jax.jvp(lambda t: self.derivative(t, lam), (size,), (jnp.ones_like(size),))[1]

    def _best_of(
        self, sizes: list[Array], target: ArrayLike, lam: ArrayLike, curvature: ArrayLike
    ) -> Array:
        """The best of the minimisers of a penalty's convex pieces, with the sign of `target`."""

        def cost(size: Array) -> Array:
            return (size - jnp.abs(target)) ** 2 * curvature / 2 + self.value(size, lam)

        best = functools.reduce(lambda a, b: jnp.where(cost(b) < cost(a), b, a), sizes)
        return jnp.sign(target) * best


def _shrink(size: ArrayLike, amount: ArrayLike) -> Array:
    return jnp.maximum(jnp.abs(size) - amount, 0)


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """The penalty λ·(ρt + (1 − ρ)t²/2) of a coefficient of size t (Zou and Hastie, 2005).

    Parameters
    ----------
    l1_ratio : float, default 0.5
        The lasso's share ρ, as in scikit-learn.

    Examples
    --------
    >>> float(ElasticNet(0.5).prox(3.0, 2.0))
    1.0
    """

    l1_ratio: float = 0.5

    def __post_init__(self) -> None:
        if not 0 <= self.l1_ratio <= 1:
            raise ValueError(f"l1_ratio must lie between 0 and 1, not {self.l1_ratio}.")

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        size = jnp.abs(coef)
        return size * lam * (self.l1_ratio + 0.5 * (1 - self.l1_ratio) * size)

    def derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        return (jnp.abs(coef) * (1 - self.l1_ratio) + self.l1_ratio) * lam

    def prox(self, target: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        size = _shrink(curvature * target, lam * self.l1_ratio)
        return jnp.sign(target) * size / (curvature + lam * (1 - self.l1_ratio))


class TracedNet(ElasticNet):
    """With a traced `l1_ratio` above 0, so that one program serves them all."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        """Its ratio was checked already."""


class Lasso(ElasticNet):
    """The penalty λt of a coefficient of size t.

    Examples
    --------
    >>> float(Lasso().prox(3.0, 1.0))
    2.0
    """

    def __init__(self) -> None:
        super().__init__(1.0)

    def __repr__(self) -> str:
        return "Lasso()"


class Ridge(ElasticNet):
    """The penalty λt²/2 of a coefficient of size t.

    Examples
    --------
    >>> float(Ridge().prox(3.0, 1.0))
    1.5
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return "Ridge()"


@dataclass(frozen=True)
class SCAD(Penalty):
    """Slope λ up to the size λ, falling linearly to 0 at aλ (Fan and Li, 2001).

    Parameters
    ----------
    a : float, default 3.7
        Above 2. A coefficient larger than aλ is not shrunk.

    Examples
    --------
    >>> float(SCAD().prox(5.0, 1.0))
    5.0
    """

    a: float = 3.7
    concave: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 2 < self.a < float("inf"):
            raise ValueError(f"SCAD's a must be a finite number above 2, not {self.a}.")

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        size = jnp.minimum(jnp.abs(coef), self.a * lam)
        return size * lam - _shrink(size, lam) ** 2 / (2 * (self.a - 1))

    def derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        size = jnp.abs(coef)
        falling = jnp.where(size < self.a * lam, (self.a * lam - size) / (self.a - 1), 0)
        return jnp.where(size < lam, lam, falling)

    def prox(self, target: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        size, knee = jnp.abs(target), self.a * lam
        net = jnp.asarray(curvature * (self.a - 1) - 1)
        linear = _shrink(size, lam / curvature)
        middle = (curvature * (self.a - 1) * size - knee) / jnp.where(net > 0, net, 1)
        convex = jnp.where(linear <= lam, linear, jnp.where(size < knee, middle, size))
        # Where the middle piece is concave its minimum lies at an end, which the others cover.
        ends = [jnp.minimum(linear, lam), jnp.maximum(size, knee)]
        return jnp.where(
            net > 0, jnp.sign(target) * convex, self._best_of(ends, target, lam, curvature)
        )


@dataclass(frozen=True)
class MCP(Penalty):
    """Slope λ at 0, falling linearly to 0 at aλ (Zhang, 2010).

    Parameters
    ----------
    a : float, default 3
        Above 1. A coefficient larger than aλ is not shrunk.

    Examples
    --------
    >>> round(float(MCP().prox(2.0, 1.0)), 6)
    1.5
    """

    a: float = 3.0
    concave: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 1 < self.a < float("inf"):
            raise ValueError(f"MCP's a must be a finite number above 1, not {self.a}.")

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        size = jnp.minimum(jnp.abs(coef), self.a * lam)
        return size * lam - size**2 / (2 * self.a)

    def derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        size = jnp.abs(coef)
        return jnp.where(size < self.a * lam, lam - size / self.a, 0)

    def prox(self, target: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        size, knee = jnp.abs(target), self.a * lam
        net = jnp.asarray(curvature - 1 / self.a)
        firm = _shrink(curvature * size, lam) / jnp.where(net > 0, net, 1)
        convex = jnp.sign(target) * jnp.where(size < knee, firm, size)
        ends = [jnp.zeros_like(firm), jnp.maximum(size, knee)]
        return jnp.where(net > 0, convex, self._best_of(ends, target, lam, curvature))


@dataclass(frozen=True)
class CustomPenalty(Penalty):
    """A penalty given by `function(size, lam)`, concave and rising in the scalar size ≥ 0.

    The concave-convex procedure replaces it by its tangent at each step, so no prox is needed.
    """

    function: Callable[[Array, Array], Array]
    concave: ClassVar[bool] = True

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        return _elementwise(self.function, coef, lam)

    def derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        return _elementwise(jax.grad(self.function), coef, lam)

    def prox(self, target: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        raise TypeError("A penalty given by its value alone has no exact prox.")

    def _descend(self, target: Array, lam: Array, curvature: Array, current: Array) -> Array:
        return jnp.sign(target) * _shrink(target, self.derivative(current, lam) / curvature)


def _elementwise(function: Callable[..., Array], coef: ArrayLike, lam: ArrayLike) -> Array:
    size = 1.0 * jnp.abs(coef)
    is_penalised = jnp.asarray(lam) > 0
    # Users' formulas often divide by λ, and `maximum(size, 0)` has slope ½ at exactly 0.
    size = size + jnp.finfo(size.dtype).tiny ** 0.5
    return jnp.where(
        is_penalised, jnp.vectorize(function)(size, jnp.where(is_penalised, lam, 1.0)), 0
    )


_NAMED = {"scad": SCAD, "mcp": MCP, "lasso": Lasso, "elastic_net": ElasticNet, "ridge": Ridge}
PenaltyLike = str | Penalty | Callable[[Array, Array], Array]


def as_penalty(penalty: PenaltyLike, other_names: tuple[str, ...] = ()) -> Penalty:
    if isinstance(penalty, Penalty):
        return penalty
    if isinstance(penalty, str) and penalty in _NAMED:
        return _NAMED[penalty]()  # type: ignore[abstract]
    if callable(penalty) and not isinstance(penalty, type):
        return CustomPenalty(penalty)
    names = ", ".join(repr(name) for name in (*_NAMED, *other_names))
    raise ValueError(
        f"penalty must be one of {names}, an instance such as SCAD(a=3.7), "
        f"or a function of (size, lam), not {penalty!r}."
    )


def is_ridge(penalty: Penalty) -> bool:
    is_known = isinstance(penalty, ElasticNet) and not isinstance(penalty, TracedNet)
    return is_known and penalty.l1_ratio == 0  # type: ignore[attr-defined]


def in_units_of_y(penalty: Penalty, y_unit: float) -> tuple[Penalty, float]:
    """For a fit to y over `y_unit`: the penalty that gives it from y, and what multiplies λ."""
    if not isinstance(penalty, ElasticNet) or penalty.l1_ratio == 1 or y_unit == 1:
        return penalty, y_unit
    l1, l2 = penalty.l1_ratio * y_unit, 1 - penalty.l1_ratio
    return (ElasticNet(l1 / (l1 + l2)) if l1 else penalty), l1 + l2


def with_traced_ratio(penalty: Penalty) -> tuple[Penalty, Any]:
    """What a program is compiled for, and the ratio of its `TracedNet`, if it has one."""
    if type(penalty) in (Lasso, ElasticNet) and not is_ridge(penalty):
        return Lasso(), np.float64(vars(penalty)["l1_ratio"])
    return penalty, None
