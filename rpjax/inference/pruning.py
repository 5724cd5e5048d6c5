"""The columns that still pay for themselves where rows are dependent."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpjax.inference.dependent_tests import DependentTests, dependent_tests
from rpjax.inference.held_loss import HeldLoss
from rpjax.inference.working_model import WorkingModel
from rpjax.model.dependence import Dependence
from rpjax.model.groups import listed

# The criterion's verdict stands on a column that keeps this share of its evidence.
_UNTOUCHED = 0.8
_MANY = 8  # while more than this many fail, the worst quarter go at once
_FEW_CLUSTERS = 25


def supported(loss: HeldLoss, dependence: Dependence) -> np.ndarray | None:
    """Whether each column may be selected. None if the fit's own all stand.

    The weakest is dropped until all pass. Others may then pass, which a dropped one had hidden.
    """
    factor, is_in = loss.data.factor, loss.is_in
    candidates = [e for e in listed(loss.data.groups, len(factor)) if 0 < factor[e[0]] < np.inf]
    chosen, confirmed = [each for each in candidates if is_in[each].any()], set[int]()
    others = [each for each in candidates if not is_in[each].any()]
    trial = _Trial(loss, dependence, is_in, loss.model(loss.cells(is_in), loss.eta), loss.eta)

    def margins(tests: DependentTests, stiffness: float = loss.stiffness) -> np.ndarray:
        """Over a column's price in the description length."""
        naming = np.log(max((len(candidates) - len(chosen) + 1) / max(len(chosen), 1), 1))
        return _nats(tests, stiffness) - naming - 0.5 * np.log1p(loss.data.weights.sum())

    while chosen:
        tests = trial.tests(chosen)
        alone = tests._replace(statistics=tests.independent, dof=loss.data.weights.sum())
        margin, is_touched = margins(tests), _nats(tests) <= _UNTOUCHED * _nats(alone)
        weakest = [
            chosen[each]
            for each in np.argsort(margin, kind="stable")
            if margin[each] < 0 and is_touched[each] and chosen[each][0] not in confirmed
        ]
        if not weakest:
            break
        dropped = weakest[: len(weakest) // 4 if len(weakest) > _MANY else 1]
        smaller = trial.without(dropped)
        # A strong column looks weak at a likelihood's fit, so it is also tested without it.
        is_strong = margins(smaller.tests(dropped)) > 0
        if dependence.kind == "clusters" and dependence.blocks.max() < _FEW_CLUSTERS:
            # So few can show little between them, but a real effect shows within them too.
            is_strong |= margins(trial.within_clusters().tests(dropped)) > 0
        if is_strong.any():
            confirmed |= {dropped[each][0] for each in np.flatnonzero(is_strong)}
        else:
            trial, chosen = smaller, [each for each in chosen if smaller.is_in[each].any()]
    if (trial.is_in == is_in).all():
        return None

    passed = [others[each] for each in np.flatnonzero(margins(trial.tests(others), 1.0) > 0)]
    return np.isin(np.arange(len(factor)), np.hstack([-1, *chosen, *passed])) | (factor == 0)


class _Trial(NamedTuple):
    """A model of the columns that are `is_in`."""

    loss: HeldLoss
    dependence: Dependence
    is_in: np.ndarray
    model: WorkingModel
    eta: np.ndarray

    def tests(self, groups: list[np.ndarray]) -> DependentTests:
        columns = self.loss.data.X.T
        return dependent_tests(self.model, self.eta, self.dependence, columns, self.is_in, groups)

    def without(self, groups: list[np.ndarray]) -> "_Trial":
        is_in = self.is_in & ~np.isin(np.arange(len(self.is_in)), np.concatenate(groups))
        model, eta = self.loss.refit(self.loss.cells(is_in), self.eta)
        return self._replace(is_in=is_in, model=model, eta=eta)

    def within_clusters(self) -> "_Trial":
        blocks = self.dependence.blocks
        dummies = blocks == np.arange(int(self.loss.fit.fit_intercept), blocks.max() + 1)[:, None]
        model, eta = self.loss.refit(np.r_[self.model.design[1:], dummies], self.eta)
        return self._replace(model=model, eta=eta)


def _nats(tests: DependentTests, stiffness: float = 1.0) -> np.ndarray:
    """Half the χ² of one column with the same p-value."""
    p_values = tests._replace(statistics=stiffness**2 * tests.statistics).p_values
    return 0.5 * special.chdtri(1, np.maximum(p_values, 1e-300))
