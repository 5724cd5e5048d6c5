"""A fit taken on to more columns, with no penalty, by Newton's method on the host."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from rpjax.inference.absorption import Absorption, Projection
from rpjax.inference.row_loss import RowLoss
from rpjax.inference.working_model import WorkingModel, inverse

_MOST_STEPS = 80
_TOL = 1e-7  # a χ²
_STILL = 1e-5  # χ² a row: after a smaller step, the information is as it was
_LENGTHS = (0.2, 1.8)  # below 2, a step of reweighted least squares lowers the loss


@dataclasses.dataclass(frozen=True)
class Linearised:
    """A loss at η, on the terms of a design, which is centred within any absorbed levels."""

    loss: RowLoss
    eta: Float[np.ndarray, "m n"]
    model: WorkingModel
    bends: Float[np.ndarray, " n"]
    projection: Projection | None

    @classmethod
    def at(
        cls, loss: RowLoss, design: np.ndarray, absorption: Absorption | None, eta: np.ndarray
    ) -> "Linearised":
        scores, hessians, bends = _weighted_terms(loss, absorption, eta)
        projection = absorption and Projection(absorption, loss.counts * hessians[0, 0])
        design = projection.centred(design) if projection else design
        return cls(
            loss, eta, WorkingModel(design, loss.counts, scores, hessians), bends, projection
        )

    @functools.cached_property
    def information(self) -> Float[np.ndarray, "mk mk"]:
        return self.model.information()

    @functools.cached_property
    def inverse(self) -> Float[np.ndarray, "mk mk"]:
        return inverse(self.information)

    @functools.cached_property
    def duals(self) -> Float[np.ndarray, "mk m n"]:
        """A change in the rows' scores moves each coefficient by its product with these."""
        (k, n), m = self.model.design.shape, len(self.eta)
        return (self.inverse.reshape(m * k * m, k) @ self.model.design).reshape(m * k, m, n)

    @functools.cached_property
    def reach(self) -> Float[np.ndarray, "m m n"]:
        """How far a unit of each row's scores moves its own η."""
        design, m = self.model.design, len(self.eta)
        duals = self.duals.reshape(m, len(design), m, design.shape[1])
        reach = np.einsum("akbn,kn->abn", duals, design)
        return reach + self.projection.reach if self.projection else reach

    @functools.cached_property
    def leverages(self) -> Float[np.ndarray, " n"]:
        """Of one copy of each row, summed over its predictors."""
        return (self.reach * self.model.hessians).sum(axis=(0, 1))

    @functools.cached_property
    def left(self) -> Float[np.ndarray, " n"]:
        """The share of each row's variance that its residual shows."""
        return np.clip(1 - self.leverages / len(self.eta), 0, 1)

    @property
    def sizes(self) -> Float[np.ndarray, " n"]:
        return np.einsum("aan->n", self.model.hessians)

    @functools.cached_property
    def stiffness(self) -> float:
        """The share of the information that is left, since the weights follow the fit."""
        counts = self.model.counts
        return max(1 - counts @ self.bends / (counts @ self.sizes), 0.1)

    def noise(self, variances: Any = 1.0) -> float:
        """The scores' variance over their information, in units of each row's `variances`."""
        counts, squares = self.model.counts, (self.model.scores**2).sum(axis=0)
        return counts @ (squares / variances) / (counts @ (self.sizes * self.left) + 1e-300)

    def centred(self, columns: Float[np.ndarray, "w n"]) -> Float[np.ndarray, "w n"]:
        return self.projection.centred(columns) if self.projection else columns

    def solved(self, loads: Float[np.ndarray, "m n"]) -> Float[np.ndarray, "m n"]:
        """The move of η whose products with the information are those of the `loads`."""
        design = self.model.design
        coef = (self.inverse @ (loads @ design.T).ravel()).reshape(len(loads), len(design))
        return coef @ design + (self.projection.solved(loads) if self.projection else 0)


def _weighted_terms(loss: RowLoss, absorption: Absorption | None, eta: np.ndarray) -> Any:
    scores, hessians, weights, bends = loss.terms(eta)
    if absorption and loss.alpha:
        weights = absorption.evened(weights, loss.counts)
    weights = weights * loss.precisions
    return weights * scores, weights * hessians, np.where(weights > 0, weights * bends, 0)


def refit(
    loss: RowLoss,
    design: np.ndarray,
    absorption: Absorption | None,
    eta: np.ndarray,
    has_prior: bool = True,
) -> Linearised:
    """From the nearest point to `eta` that the design can reach."""
    metric = Linearised.at(loss, design, absorption, eta)
    eta, length, last = metric.solved(metric.model.weighed(eta)), 1.0, None
    for _ in range(_MOST_STEPS):
        scores, hessians, _ = _weighted_terms(loss, absorption, eta)
        noise = np.vdot(scores * loss.counts, scores) / (np.einsum("aan", hessians) @ loss.counts)
        noise = loss.believed_factor(noise)
        if last and last[1] > _STILL * noise * loss.counts.sum():
            metric = Linearised.at(loss, design, absorption, eta)
        prior = loss.prior_scores(eta, metric) if has_prior else 0
        loads = loss.counts * (scores + prior)
        gain = np.vdot(step := metric.solved(loads), loads)
        if not gain > _TOL * noise:
            break
        if last:
            # The last step's secant shows how much stiffer or softer the loss is than its metric.
            fall = max(1 - np.vdot(last[0], loads) / last[1], 1e-9)
            length = float(np.clip(length / fall, *_LENGTHS))
        length = min(length, loss.longest_step / np.abs(step / (2 + np.abs(eta))).max())
        eta, last = eta + length * step, (step, gain)
    return Linearised.at(loss, design, absorption, eta)
