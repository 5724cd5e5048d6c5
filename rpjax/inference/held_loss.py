"""A fit's loss with each row's robustness weight held, so that the host can refit and test."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from rpjax.inference.dependent_tests import standardised
from rpjax.inference.working_model import WorkingModel, inverse
from rpjax.model.data import Data
from rpjax.model.results import Fit, family_of, used_columns
from rpjax.runtime.padding import pad_to, padded_rows
from rpjax.runtime.programs import program

_NEGLIGIBLE = 1e-9  # a weight
_MOST_STEPS, _MOST_HALVINGS, _TOL = 12, 20, 1e-3


class HeldLoss(NamedTuple):
    data: Data  # its weights are the rows' counts
    weights: np.ndarray
    fit: Fit
    eta: np.ndarray  # the fit's, without the offset, as (predictors, n)
    #: The share of the curvature that is left when the weights follow the fit.
    stiffness: float

    @property
    def is_in(self) -> np.ndarray:
        return np.isin(np.arange(self.data.X.shape[1]), used_columns(self.fit.coef))

    def cells(self, is_in: np.ndarray) -> np.ndarray:
        """Some of the columns, as `model` takes them."""
        return standardised(self.data.X.T[is_in], self.data.weights, self.fit.fit_intercept)

    def model(self, columns: np.ndarray, eta: np.ndarray) -> WorkingModel:
        """With the intercept and these `columns`, at `eta`."""
        counts = self.data.weights
        design = np.r_[np.full((1, len(counts)), float(self.fit.fit_intercept)), columns]
        model = self.unweighted(design, eta)
        scores, hessians = (np.where(counts > 0, each, 0) * self.weights for each in model[2:])
        return WorkingModel(np.where(counts > 0, design, 0), counts, scores, hessians)

    def unweighted(self, design: np.ndarray, eta: np.ndarray) -> WorkingModel:
        _, scores, hessians, _ = _terms(self.data, self.fit, eta[0])
        return WorkingModel(design, self.data.weights, scores[None], hessians[None, None].clip(0))

    def refit(self, columns: np.ndarray, eta: np.ndarray) -> tuple[WorkingModel, np.ndarray]:
        """By Newton's method, from a part of `eta`, which other columns may have made steep."""
        model = self.model(columns, 0.3 * eta)
        directions = model.directions(model.design)

        def solved(model: WorkingModel, loads: np.ndarray) -> np.ndarray:
            coef = inverse(model.information()) @ (directions * loads).sum(axis=(1, 2))
            return np.tensordot(coef, directions, 1)

        eta = solved(model, model.weighed(0.3 * eta))
        model = self.model(columns, eta)
        for _ in range(_MOST_STEPS):
            step = solved(model, model.scores * model.counts)
            slope = np.vdot(step, model.scores * model.counts)
            if not slope > _TOL * np.mean(model.scores**2) / np.mean(np.abs(model.hessians)):
                break
            for _ in range(_MOST_HALVINGS):
                model = self.model(columns, eta + step)
                if np.vdot(step, model.scores * model.counts) > -0.5 * slope:
                    break
                step, slope = step / 2, slope / 2
            eta = eta + step
        return model, eta


def linear_predictors(data: Data, fit: Fit) -> np.ndarray:
    """Without the offset, as (predictors, n), and finite."""
    used = used_columns(fit.coef)
    with np.errstate(over="ignore", invalid="ignore"):
        eta = np.atleast_2d((data.X[:, used] @ fit.coef.T[used] + fit.intercept).T)
    return np.nan_to_num(eta).clip(-1e150, 1e150)


def held_loss(data: Data, fit: Fit, precisions: Any = 1.0) -> HeldLoss:
    """X has the columns of `fit.coef`, and `precisions` multiplied the counts in the fit."""
    eta = linear_predictors(data, fit)
    robustness, _, hessians, losses = _terms(data, fit, eta[0])
    weights = np.where(robustness > _NEGLIGIBLE, precisions * robustness, 0)
    kept = np.flatnonzero(shares := data.weights * weights)
    stiffness = max(1 - shares[kept] @ losses[kept] / (shares[kept] @ hessians[kept] + 1e-300), 0.1)
    counts = data.weights * (weights > 0)
    return HeldLoss(data._replace(weights=counts), weights, fit, eta * (counts > 0), stiffness)


def _terms(data: Data, fit: Fit, linear: np.ndarray) -> list[np.ndarray]:
    n = len(linear)
    shape, zero = (padded_rows(n),), np.float64(0)
    scales = np.ones(n) if data.row_scales is None else data.row_scales
    rows = (pad_to(data.y, shape), pad_to(data.eta(linear), shape), pad_to(scales, shape, 1))
    own: dict[str, Any] = dict.fromkeys(("coef", "intercept", "status", "lam", "steps"), zero)
    bare = Fit(**own, scale=zero + fit.scale, alpha=zero + fit.alpha, optimality=zero)  # type: ignore[arg-type]
    with jax.enable_x64(True):
        terms = jax.device_get(_row_terms(dataclasses.replace(bare, family=fit.family), *rows))
    return [each[:n] for each in terms]


@program(effort="least")
def _row_terms(fit: Fit, y: Array, eta: Array, scales: Array) -> tuple[Array, ...]:
    """Each row's weight, score and Hessian, and what a moving weight takes from that Hessian."""
    family = family_of(fit)
    score, hessian, _ = family.derivatives(y, eta, fit.scale, fit.alpha)
    weights = family.weights(y / scales, eta / scales, fit.scale, fit.alpha)
    loss = fit.alpha * (score / scales / family.unit(fit.scale)) ** 2
    return weights, score, hessian + 0 * score, loss
