"""How much of the rows' noise is shared: a working covariance of their scores, by moments.

With each row's information H, the scores have the covariance `own`·H + `shared`·HKH. K is 1 within
a cluster, or `decay` to the power of the steps between two times.
"""

from typing import NamedTuple

import numpy as np

from rpjax.inference.working_model import WorkingModel
from rpjax.model.dependence import Dependence, smoothed


class Noise(NamedTuple):
    dependence: Dependence
    own: float
    shared: float
    decay: float
    pooled: float  # what `own` would be if the rows were independent
    between: float  # the variance along a typical direction that K favours, over its weight in K
    between_dof: float
    within_dof: float

    def covariance(self, loads: np.ndarray) -> np.ndarray:
        """Of the scores along orthonormal directions, given those times H, as (..., q, m, n)."""
        return self.own * np.eye(loads.shape[-3]) + self.shared * self.kernel(loads)

    def dof(self, loads: np.ndarray) -> np.ndarray:
        """Satterthwaite's, for that covariance."""
        size = np.maximum(loads.any(axis=(-2, -1)).sum(axis=-1), 1)
        kernel = np.einsum("...ii", self.kernel(loads)) / size
        share = np.minimum(kernel * self.between / (self.own + self.shared * kernel + 1e-300), 1)
        return 1 / (share**2 / self.between_dof + (1 - share) ** 2 / self.within_dof)

    def kernel(self, loads: np.ndarray) -> np.ndarray:
        """The part of that covariance which `shared` multiplies."""
        sums = _for_every_class(self.dependence.by_step(loads), -2)
        spread, shape = smoothed(sums, self.decay), (*sums.shape[:-2], -1)
        return sums.reshape(shape) @ spread.reshape(shape).swapaxes(-1, -2)


def fit_noise(model: WorkingModel, dependence: Dependence) -> Noise:
    """The scores' squares, and their products under K, are set to what the fit leaves of them."""
    basis, counts = model.basis()[0], model.counts
    scores = _for_every_class(model.scores, 0)
    hessians = _for_every_class(_for_every_class(model.hessians, 0), 1)
    loads = _for_every_class(dependence.by_step(model.weighed(basis)), 1)
    sums, information = (dependence.by_step(each * counts) for each in (scores, hessians))
    size = len(model.scores) * counts.sum()
    within_dof, whole = max(size - len(basis), 1), np.einsum("aat->", information) + 1e-300
    squares, left = (scores**2).sum(axis=0) @ counts, whole * within_dof / size
    pooled = squares / left + 1e-300

    best, most = Noise(dependence, pooled, 0.0, 0.0, pooled, 0.0, 1.0, within_dof), -np.inf
    for decay in dependence.decays:
        spread = smoothed(loads, decay)
        fitted = np.tensordot(loads, spread, ((1, 2), (1, 2)))
        # The traces of K and K², once the model's directions are projected out.
        first = whole - np.trace(fitted)
        second = np.vdot(information, smoothed(information, decay**2)) + np.vdot(fitted, fitted)
        second -= 2 * np.einsum("rat,abt,rbt->", spread, information, spread, optimize=True)
        diagonal = (hessians**2).sum(axis=(0, 1)) @ counts * first / whole
        leverage = second - diagonal * first / left
        if first < 1e-6 * whole or leverage < 1e-6 * second:
            continue
        excess = max(np.vdot(sums, smoothed(sums, decay)) - pooled * first, 0)
        if (gain := excess**2 / leverage) > most:
            shared = min(excess / leverage, squares / diagonal)
            own = max(squares - shared * diagonal, 1e-9 * squares) / left
            # A decay that is itself estimated takes about half of the degrees of freedom.
            dof = max(first**2 / second / (2 if decay else 1), 1)
            between = own * first / second + shared
            best = Noise(dependence, own, shared, decay, pooled, between, dof, within_dof)
            most = gain
    return best


def _for_every_class(values: np.ndarray, axis: int) -> np.ndarray:
    """The first class has no predictor of its own, and must count as the others do."""
    if values.shape[axis] == 1:
        return values
    return np.concatenate([-values.sum(axis=axis, keepdims=True), values], axis=axis)
