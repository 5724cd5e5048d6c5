"""The likelihood of labels, as the estimates of effects take it."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from rpjax.inference.row_loss import Metric, RowLoss, RowTerms, by_row, slopes_of
from rpjax.responses.classes.class_model import class_model
from rpjax.runtime.programs import program

_ROWS_PER_COEFFICIENT = 1.5  # outside the largest class
_EM_STEPS, _FIRST_RATE = 50, 0.05


@dataclasses.dataclass(frozen=True)
class LabelLoss(RowLoss):
    """A row has a predictor for each class but the first. α is above 0 only to allow for flips."""

    longest_step, naming_price, has_units, shows_misses = 1.0, 1.5, False, False

    flips: tuple[float, float] = (0.0, 0.0)  # the chance that a true 0 is recorded wrongly, and a 1

    def with_flips(self, eta: np.ndarray) -> Self:
        """The likeliest, at these log odds of the true class. By EM."""
        rates, is_other = np.full((2, 1), _FIRST_RATE), self.y != np.array([[0], [1]])
        chances = special.expit(np.outer([-1, 1], np.nan_to_num(eta)))
        for _ in range(_EM_STEPS):
            joint = chances * np.where(is_other, rates, 1 - rates) + 1e-300
            shares = self.counts * joint / joint.sum(axis=0)
            rates = np.average(is_other, 1, shares + 1e-300, keepdims=True).clip(1e-9, 0.45)
        return dataclasses.replace(self, flips=tuple(rates.ravel()))

    @property
    def most_coefficients(self) -> float:
        sizes = np.bincount(self.y.astype(int), self.counts)
        return (sizes.sum() - sizes.max()) / _ROWS_PER_COEFFICIENT

    @property
    def bears_idle_columns(self) -> bool:
        """They would let a curve that allows for flips grow ever steeper."""
        return not self.alpha

    def nuisances(self, eta: np.ndarray) -> np.ndarray:
        """Those of the two rates of flips."""
        return 1 + np.exp(np.r_[-eta, eta].clip(max=30)) if self.alpha else eta[:0]

    def terms(self, eta: np.ndarray) -> RowTerms:
        if len(eta) > 1:
            model = class_model(eta[:0], self.y, 1 + 0 * self.y, np.r_[0 * eta[:1], eta])
            return RowTerms(model.scores, model.hessians)
        rates = np.array(self.flips) * (self.alpha > 0)
        scores, information = by_row(_scores, (rates,), (self.y, eta[0] + self.offset))
        return RowTerms(scores[None], information[None, None])

    def prior_scores(self, eta: np.ndarray, metric: Metric) -> Any:
        """Firth's, without which many columns would stretch every effect."""
        chances = special.softmax(np.r_[0 * eta[:1], eta], axis=0)
        if len(eta) == 1:
            return metric.leverages * (0.5 - chances[1:])
        pulls = np.einsum("abn,bn->an", metric.reach, chances[1:])
        # How far each label would move the row's own η, less a part that all labels share.
        moves = np.r_[0 * eta[:1], np.einsum("aan->an", metric.reach) - 2 * pulls]
        return 0.5 * (chances * (moves - (chances * moves).sum(axis=0)))[1:]

    def believed_factor(self, seen: float) -> float:
        """A label's law fixes its variance."""
        return 1.0


@program(effort="least")
def _scores(rates: Array, y: Array, eta: Array) -> tuple[Array, Array]:
    """And their variance, which is the expected Hessian."""

    def log_chances(eta: Array) -> Array:
        true = jax.nn.log_sigmoid(jnp.stack([-eta, eta]))
        return jnp.logaddexp(jnp.log1p(-rates.sum()) + true, jnp.log(rates[::-1, None] + 1e-300))

    logs, slopes, _ = slopes_of(log_chances, eta.clip(-300, 300))
    return jnp.where(y == 1, slopes[1], slopes[0]), (jnp.exp(logs) * slopes**2).sum(axis=0)
