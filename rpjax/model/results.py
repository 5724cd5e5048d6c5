"""What the functions return: a fit, or an array of fits, each with a status."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.family import AbstractFamily, as_family
from rpjax.model.penalties import SCAD, Penalty


class Status(enum.IntEnum):
    """Why the solver stopped. Only the first two mark a usable fit.

    Attributes
    ----------
    CONVERGED : Status
        The optimality residual, over all columns, is within `tol`.
    EXACT_FIT : Status
        Most rows lie on the fit to rounding error.
    COLLAPSED : Status
        The scale shrank onto a minority of the rows. Small λ ends this way.
    OUT_OF_STEPS : Status
        The solver reached `max_steps`.
    TOO_MANY_FEATURES : Status
        The model passed `max_features` before it converged.
    NOT_FINITE : Status
        NaN or infinity was met.
    SEPARATED : Status
        A fit to two classes, or to counts, is running off to infinity.
    """

    CONVERGED = 0
    EXACT_FIT = 1
    COLLAPSED = 2
    OUT_OF_STEPS = 3
    TOO_MANY_FEATURES = 4
    NOT_FINITE = 5
    SEPARATED = 6

    @property
    def message(self) -> str:
        """The cause, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The fit converged.",
    Status.EXACT_FIT: "Most rows lie exactly on the fit, so the scale is zero.",
    Status.COLLAPSED: ("The fit collapsed onto a minority of the rows. Raise lam, or lower alpha."),
    Status.OUT_OF_STEPS: "The solver ran out of steps. Raise max_steps, tol or lam.",
    Status.TOO_MANY_FEATURES: (
        "The model outgrew the number of columns allowed. Raise lam, or max_features."
    ),
    Status.NOT_FINITE: (
        "The fit met NaN or infinity. Check the data and the weights, and rescale extreme columns."
    ),
    Status.SEPARATED: (
        "The columns separate the classes, or one class from some rows, so a coefficient grows "
        'without bound. Raise lam, use penalty="lasso" or "ridge", or let RPClassifier choose lam. '
        "With counts, a level has only zeros, or the zeros are too many for this alpha: lower it, "
        "or use RPCountRegressor."
    ),
}


def is_usable(status: Array) -> Array:
    return status <= int(Status.EXACT_FIT)


class Start(NamedTuple):
    """A point for the solver to start from. A `Fit` serves as one too."""

    coef: Float[Array, " p"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fit:
    """One fit, or many along leading axes. Index it like an array: ``grid[0, 3].coef``.

    Parameters
    ----------
    coef : array of shape (..., p)
        The coefficients, which are 0 where not selected.
    intercept : array
        The intercept, or 0.
    scale : array
        The errors' standard deviation σ. A binomial fit's is 1. For counts it is the dispersion
        φ, and Poisson's is 1e-12, which stands for 0.
    status : array of int
        The value of a `Status`.
    alpha : array
        The robustness.
    lam : array
        The penalty's strength.
    steps : array of int
        The solver's steps.
    optimality : array
        The largest violation of the stationarity conditions, in units of the scale.
    penalty : penalty object
        The penalty that `lam` belongs to.
    objective : str
        As given to `fit`.
    loss : str
        As given to `fit`.
    fit_intercept : bool
        Whether the intercept was fitted.
    relaxed : bool
        Whether it is the unpenalised refit on the support that `lam` selected.
    row_scales : array of shape (..., n) or None
        A tuned fit judged row i against `scale` times entry i. Functions that take the fit read
        this, and the fields below.
    is_floored : array of bool or None
        Whether that scale was held at a floor.
    feature_groups : tuple of int or None
        Each column's group.
    family : str or Family
        The law of y.
    shrinkage : array or None
        The strength of the prior in a tuned fit to classes or counts.
    """

    coef: Float[Array, "*batch p"]
    intercept: Float[Array, " *batch"]
    scale: Float[Array, " *batch"]
    status: Int[Array, " *batch"]
    alpha: Float[Array, " *batch"]
    lam: Float[Array, " *batch"]
    steps: Int[Array, " *batch"]
    optimality: Float[Array, " *batch"]
    penalty: Penalty = field(default=SCAD(), metadata={"static": True})
    objective: str = field(default="scaled", metadata={"static": True})
    loss: str = field(default="rp", metadata={"static": True})
    fit_intercept: bool = field(default=True, metadata={"static": True})
    relaxed: bool = field(default=False, metadata={"static": True})
    row_scales: Float[Array, "*batch n"] | None = None
    is_floored: Bool[Array, " *batch"] | None = None
    feature_groups: tuple[int, ...] | None = field(default=None, metadata={"static": True})
    family: Any = field(default="gaussian", metadata={"static": True})
    shrinkage: Float[Array, " *batch"] | None = None

    @property
    def ok(self) -> Array:
        """True where the fit converged or is exact."""
        return is_usable(self.status)

    def __iter__(self) -> Iterator["Fit"]:
        return (self[position] for position in range(len(self.status)))

    def __getitem__(self, index: Any) -> "Fit":
        # JAX would clamp an index that is out of range.
        positions = index if isinstance(index, tuple) else (index,)
        if all(isinstance(position, int) for position in positions):
            np.broadcast_to(0, self.status.shape)[index]
        return jax.tree.map(lambda leaf: leaf[index], self)


def family_of(fit: Fit) -> AbstractFamily:
    return as_family(fit.family, fit)


def with_family(fit: Fit, family: AbstractFamily) -> Fit:
    return replace(
        fit,
        family=family.label,
        shrinkage=getattr(family, "shrinkage", None) if family.name else None,
    )


def used_columns(coef: Any) -> np.ndarray:
    """Those that some point, or some class, has a coefficient for."""
    return np.flatnonzero(np.any(coef, axis=tuple(range(np.ndim(coef) - 1))))


def point_of(fit: Fit) -> Start:
    return Start(fit.coef, fit.intercept, fit.scale)


def with_point(fit: Fit, point: Start) -> Fit:
    return replace(fit, **point._asdict())
