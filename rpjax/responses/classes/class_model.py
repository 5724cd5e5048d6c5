"""The quadratic model of a fit to three or more classes, in each one's score less the first's."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from rpjax.inference.held_loss import HeldLoss, linear_predictors
from rpjax.inference.working_model import WorkingModel
from rpjax.model.data import Data
from rpjax.model.results import Fit
from rpjax.responses.classes.class_loss import Labels, padded_classes
from rpjax.runtime.padding import pad_to, padded_rows
from rpjax.runtime.programs import program


def class_model(
    design: np.ndarray, y: np.ndarray, counts: np.ndarray, eta: np.ndarray
) -> WorkingModel:
    """The likelihood's, for η of shape (classes, n)."""
    (k, n), present = eta.shape, np.ones(len(eta))
    shape = (padded_classes(k), padded_rows(n))
    is_own = pad_to(y == np.arange(k)[:, None], shape)
    labels = Labels._make([is_own, pad_to(present / k, shape[:1]), np.zeros(shape[1])])
    padded = pad_to(np.where(counts > 0, eta, 0), shape)
    with jax.enable_x64(True):
        slopes = [jax.device_get(_slopes(labels, padded, each)) for each in np.eye(shape[0])[1:k]]
    hessians = np.array([row[1:k, :n] for _, row in slopes])
    return WorkingModel(np.where(counts > 0, design, 0), counts, -slopes[0][0][1:k, :n], hessians)


@program(effort="least")
def _slopes(labels: Labels, eta: Array, along: Array) -> Any:
    """Each row's gradient in its η, and how that changes `along` some classes."""
    gradient = jax.grad(lambda eta: labels.losses(eta, 0).sum())
    return jax.jvp(gradient, (eta,), (along[:, None] + 0 * eta,))


class _ClassLoss(HeldLoss):
    def unweighted(self, design: np.ndarray, eta: np.ndarray) -> WorkingModel:
        return class_model(design, self.data.y, self.data.weights, np.r_[0 * eta[:1], eta])


def held_class_loss(data: Data, fit: Fit, precisions: Any = 1.0) -> HeldLoss:
    """The fit is the likelihood's, so it has no robustness weights."""
    eta, weights = linear_predictors(data, fit), precisions + 0 * data.weights
    counts = data.weights * (weights > 0)
    contrasts = (eta[1:] - eta[0]) * (counts > 0)
    return _ClassLoss(data._replace(weights=counts), weights, fit, contrasts, 1.0)
