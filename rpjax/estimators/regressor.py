"""`RPRegressor`: the estimator that finds which columns matter."""

import warnings
from typing import Any, Self

import jax
import numpy as np

from rpjax.batch.padding import pad_data
from rpjax.estimators.base import RobustLinearModel
from rpjax.estimators.options import check_identifiable, check_shared, numbers
from rpjax.model.inputs import check_choice
from rpjax.model.penalties import PenaltyLike, as_penalty
from rpjax.model.results import Status
from rpjax.selection.criteria import CRITERIA
from rpjax.selection.tuned import Recipe, Tuned, tuned_fit
from rpjax.solver.problem import MAX_STEPS
from rpjax.starts.find import find, prepare


class RPRegressor(RobustLinearModel):
    def __init__(
        self,
        alpha: Any = 0.3,
        *,
        penalty: PenaltyLike = "scad",
        lam: Any = None,
        criterion: str = "mdl",
        objective: str = "scaled",
        start: Any = "search",
        relax: bool | str = "auto",
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.criterion = criterion
        self.objective = objective
        self.start = start
        self.relax = relax
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.tol = tol
        self.max_steps = max_steps
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        limits = check_shared(self)
        training = self._training(X, y, sample_weight)
        with jax.enable_x64(True):
            table = prepare(pad_data(*training), float(self.fit_intercept))
            found = find(table)
            tuned = tuned_fit(
                Recipe(as_penalty(self.penalty)),
                found.width,
                table,
                found.start,
                self.alpha,
                None,
                self.standardize,
                limits,
            )
            self._n_rows = float(np.sum(np.asarray(table.code.counts)))
        return self._adopt(training, tuned.fit, tuned.path)
