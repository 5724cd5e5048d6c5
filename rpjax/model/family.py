"""What the solver asks of the law of y. `rpjax.Family` fills in the usual parts.

With a row's loss ρ(y, η), its weight is w = exp(−αρ), and the whole loss is −log(mean w)/α.
"""

import abc
import dataclasses
import re
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rpjax import registry
from rpjax.model.pseudodistance import log_loss, tilted_shares
from rpjax.runtime.arrays import total
from rpjax.runtime.checks import check_choice
from rpjax.runtime.tracing import concrete

Kind = TypeVar("Kind", bound=type[Any])


class Derivatives(NamedTuple):
    """Of each row's loss in η, times the square of its `unit`."""

    score: Float[Array, " n"]  # −ρ′
    hessian: Any  # ρ″
    bound: Any  # the curvature that an MM step takes in place of ρ″


class StandardResponse(NamedTuple):
    """y in standard units, (y − `centre`)/`spread`. The last two fields are in those too."""

    y: Float[Array, " n"]
    offset: Float[Array, " n"] | None
    centre: Array
    spread: Array
    middle: Array  # not zero if there is no intercept
    floor: Array  # under σ


class AbstractFamily(abc.ABC):
    """A frozen dataclass and a pytree. Of its fields, those that `Fit` has too go with a fit."""

    #: As `family=` has it, for the library's own.
    name: ClassVar[str | None] = None
    default_alpha: ClassVar[float]
    #: What y must be, with a place for a value that is not, and the remedy.
    requirement: ClassVar[str]
    #: The parts of the higher layers that suit it: a `Descent`, a `Search`, and a `ColumnTests`.
    descent: ClassVar[Any]
    search: ClassVar[Any]
    column_tests: ClassVar[Any]
    #: Its one other parameter, such as σ or a dispersion, is called the scale, and clipped to this.
    scale_range: ClassVar[tuple[float, float]] = (1.0, 1.0)
    #: The largest share of errors beyond a gap in y, and in the residuals: below, and above.
    most_apart: ClassVar[Any] = ((0.0, 0.45), (0.0, 0.45))
    #: The largest share of gross errors among all rows, of those that join the others.
    most_joined: ClassVar[float] = 0.03

    @abc.abstractmethod
    def is_valid(self, y: Any) -> Any:
        """For NumPy's arrays and JAX's."""

    @abc.abstractmethod
    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        """2ρ."""

    @abc.abstractmethod
    def null_intercept(self, y: Array, offset: Array, shares: Array) -> Array:
        """That of the model with no column, or one near it, held finite."""

    @abc.abstractmethod
    def prior(
        self,
        response: StandardResponse,
        counts: Array,
        remote: Array,
        n_candidates: Array,
        intercept: Any,
    ) -> Any:
        """Its description length: see `description.Prior`."""

    @abc.abstractmethod
    def standardise(
        self, y: Array, offset: Array | None, is_present: Array, counts: Array, intercept: Any
    ) -> StandardResponse: ...

    @property
    def label(self) -> "str | AbstractFamily":
        """What a `Fit` holds, and `as_family` takes."""
        is_own = type(self).__module__.startswith("rpjax.")
        return self.name if is_own and self.name else self

    def derivatives(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Derivatives:
        """By autodiff. With no bound on ρ″, one is taken that moves no row's η by more than 1."""
        gradient = jax.grad(lambda eta: 0.5 * total(self.deviances(y, eta, scale, alpha)))
        slope, hessian = jax.jvp(gradient, (eta,), (jnp.ones_like(eta),))
        return Derivatives(-slope, hessian, jnp.maximum(hessian, jnp.abs(slope)))

    def unit(self, scale: Any) -> Any:
        """That of η and of a row's score."""
        return 1.0

    def scale_spread(self, eta: Array, scale: Array, mu: Array) -> ArrayLike:
        """The standard error of the scale's logarithm for one row, roughly."""
        return 1.0

    def misses(self, y: Array, eta: Array) -> Array:
        """How far each y lies from η, on a scale where a gap sets errors apart. Else NaN."""
        return jnp.full_like(eta, jnp.nan)

    def first_eta(self, y: Array, null: Array) -> Array:
        """From which a step of least squares sees every row, however far it is from `null`."""
        return null

    def gross_errors(
        self, y: Array, eta: Array, scale: Array, counts: Array, proof: Array
    ) -> Array:
        """The rows that a fit of y as recorded must leave out.

        Each row's `proof` multiplies the nats that are asked of it: less beyond a gap.
        """
        return jnp.zeros(y.shape, bool)

    def for_judging_rows(self) -> "AbstractFamily":
        """A wider law, where this one would reject good rows until every column was found."""
        return self

    @property
    def may_diverge(self) -> ArrayLike:
        """Whether the loss can go on falling as a coefficient runs to infinity."""
        return True

    def regularised(self, n_rows: Array, level: ArrayLike = 0.0) -> "AbstractFamily":
        """As a tuned fit takes it, with whatever keeps that finite. `level` is a typical η."""
        return self

    def check_scale_options(self, **is_given: bool) -> None:
        """For the options that concern σ."""
        if given := [name for name, value in is_given.items() if value]:
            raise ValueError(f"{self} has no scale. Leave out {' and '.join(given)}.")

    def __str__(self) -> str:
        return f'family="{self.name}"' if self.name else f"family={type(self).__name__}()"

    def weights(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        """w, times whatever brings it near 1 in a row that fits."""
        return jnp.exp(-0.5 * alpha * self.deviances(y, eta, scale, alpha))

    def mm_weights(
        self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike, shares: Array
    ) -> tuple[Array, Array]:
        """μ = w/Σw, and mean w."""
        return tilted_shares(self.deviances(y, eta, scale, alpha), alpha, shares)

    def log_loss(self, y: Array, eta: Array, scale: Array, alpha: Array, shares: Array) -> Array:
        return log_loss(self.deviances(y, eta, scale, alpha), self.unit(scale), alpha, shares)


def with_traced_fields(kind: Kind) -> Kind:
    """Make a family's dataclass a pytree, whose structure holds its name.

    `register_dataclass` would not do. JAX takes two such classes for equal if they have as many
    fields, and would now and then give one the other's compiled code.
    """
    names = [field.name for field in dataclasses.fields(kind)]
    jax.tree_util.register_pytree_node(
        kind,
        lambda family: ([getattr(family, name) for name in names], kind.name),
        lambda _, leaves: kind(*leaves),
    )
    return kind


def as_family(family: Any, fit: Any = None) -> AbstractFamily:
    """One of the library's takes its fields from the fit. A user's is a constant."""
    if isinstance(family, AbstractFamily):
        return _as_constant(family)
    if isinstance(family, type) and issubclass(family, AbstractFamily):
        raise ValueError(f"family must be an instance, not a class. Pass {family.__name__}().")
    check_choice("family, unless it is an rpjax.Family,", family, tuple(registry.FAMILIES))
    kind = registry.resolve(registry.FAMILIES[family])
    known = {field.name: getattr(fit, field.name, None) for field in dataclasses.fields(kind)}
    return kind(**{name: value for name, value in known.items() if value is not None})


def _as_constant(family: AbstractFamily) -> AbstractFamily:
    """Compiled code is looked up by the family, so it must never change."""
    kind: Any = type(family)
    is_frozen = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen  # type: ignore[union-attr]
    if is_frozen and not jax.tree_util.is_tree_node(kind):
        jax.tree_util.register_static(kind)
    has_arrays = any(
        hasattr(each, "__array__")
        for each in getattr(family, "__dict__", {}).values()
        if not np.isscalar(each)
    )
    if not is_frozen or has_arrays or jax.tree.leaves(family):
        raise ValueError(
            f"{kind.__name__} must be a dataclass with frozen=True, whose fields are constants "
            "such as numbers or tuples. Do not register it with JAX."
        )
    return family


def check_response(family: AbstractFamily, y: Any, weights: Any) -> None:
    values, counts = concrete(y), concrete(weights)
    if values is None or counts is None:
        return
    is_bad = np.isfinite(values) & np.logical_not(family.is_valid(values)) & (counts > 0)
    if is_bad.any():
        value = np.broadcast_to(values, is_bad.shape)[is_bad][0]
        # Other braces, as of a set of values, are text.
        requirement = re.sub(
            r"\{(:.*?)?\}", lambda place: place[0].format(value), family.requirement
        )
        raise ValueError(f"With {family} y must be {requirement}")


class _Usual(float):
    """The default α. It reads as the Gaussian family's, and stands for each family's own."""


USUAL_ALPHA = _Usual(0.3)
USUAL_ALPHAS = (USUAL_ALPHA,)


def resolve_alpha(alpha: Any, family: AbstractFamily) -> Any:
    return family.default_alpha if alpha is USUAL_ALPHA or alpha is USUAL_ALPHAS else alpha
