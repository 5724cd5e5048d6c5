"""`RPRegressor`: the estimator that finds which columns matter."""

import warnings
from typing import Any, Self

import jax
import numpy as np

from rpjax.batch.padding import padded_shape
from rpjax.batch.single import compile_ahead, make_settings, padded_table, tuned_from
from rpjax.estimators.base import RobustLinearModel, failure
from rpjax.estimators.options import (
    check_identifiable,
    check_shared,
    numbers,
    padded_start,
    seed_of,
)
from rpjax.inference.alpha_choice import estimated_errors
from rpjax.model.results import Status
from rpjax.selection.tuned import Tuned, make_recipe
from rpjax.solver.problem import MAX_STEPS
from rpjax.starts.find import find

# Where every fit collapses, α is tried again at these shares of its value.
_FALLBACKS = (1.0, 0.5, 0.2, 0.0)


class RPRegressor(RobustLinearModel):
    """Robust sparse linear regression that finds the columns that matter, and the bad rows.

    Parameters
    ----------
    alpha : float or sequence, default 0.3
        Robustness; 0 is least squares. Of a sequence, the value with the least estimated error.
    penalty : str, penalty object or function, default "scad"
        "scad", "mcp", "lasso", "adaptive_lasso", "elastic_net" or "ridge"; an object such as
        `SCAD(a=3)`; or a concave function of (size, lam) written with `jax.numpy`.
    lam : float, sequence or None
        The penalty's strength, in the units of y. Of a sequence, or of an automatic grid if
        None, `criterion` chooses one.
    criterion : "mdl" or "hbic"
    objective : "scaled", "log" or "power"
    start : "search", "rlars", "lts", "ransac", a fit, or (coef, intercept, scale)
    relax : "auto" or bool
        Refit the chosen support without the penalty. "auto" does so when λ is chosen and the
        penalty is concave.
    penalty_factor : array of shape (n_features,), optional
        Multiplies λ for each column: 0 keeps it in the model, and infinity keeps it out.
    fit_intercept, standardize : bool
        `standardize` applies the penalty to columns of unit standard deviation. Coefficients
        are always reported in the user's units.
    tol, max_steps
        The solver's bound on the optimality residual, and on its steps at each grid point.
    random_state : int
        Used by the "lts" and "ransac" starts alone.

    Attributes
    ----------
    coef_, intercept_, scale_, alpha_, lam_, status_
    residuals_, weights_, outliers_ : arrays with a value for each training row
    cutoff_ : float
        The size of residual beyond which a row is an outlier.
    path_ : Fit
        The penalised fits and their statuses, with leading axes (α, λ).
    scores_ : array of shape (α, λ)
        The criterion, infinite where a point could not be chosen.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> RPRegressor().fit(data.X, data.y).coef_.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """

    def __init__(
        self,
        alpha: Any = 0.3,
        *,
        penalty: Any = "scad",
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
        """Fit the model. An integer `sample_weight` is the same as repeating the row."""
        limits, alphas = check_shared(self), numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        is_chosen = lams is None or lams.size > 1
        recipe = make_recipe(self.penalty, self.objective, self.criterion, self.relax, is_chosen)
        training = self._training(X, y, sample_weight)
        check_identifiable(training, lams, self.fit_intercept)
        start = padded_start(self.start, training)
        is_search = isinstance(start, str) and start == "search"
        settings = make_settings(np.float64, 0, self.fit_intercept, self.standardize, *limits[:2])

        with jax.enable_x64(True):
            if is_search:
                compile_ahead(recipe, padded_shape(*training.X.shape), settings, lams)
            table = padded_table(training, settings.has_intercept)
            found = find(table, start, seed_of(self.random_state))
            errors = np.zeros(1)
            if alphas.size > 1:
                errors = np.asarray(estimated_errors(table, found.start, found.width, alphas))

            def fit_at(alpha: float) -> Tuned:
                return tuned_from(
                    recipe, table, found, settings._replace(alpha=alpha), lams, is_search
                )

            for share in _FALLBACKS:
                fits = [fit_at(share * alpha) for alpha in alphas]
                best = min(range(alphas.size), key=lambda i: (not fits[i].fit.ok, errors[i]))
                chosen = fits[best]
                if chosen.fit.status != Status.COLLAPSED or lams is not None:
                    break

        # An unfinished fit is kept, with a warning. A collapsed one would only mislead.
        if not chosen.fit.ok and chosen.fit.status != Status.OUT_OF_STEPS:
            raise failure(Status(int(chosen.fit.status)))
        if share < 1:
            warnings.warn(
                f"At alpha={alphas[best]:g} every fit collapsed onto a few rows, as happens with "
                f"very few rows or many ties. This fit uses alpha={share * alphas[best]:g}, which "
                "resists outliers less.",
                stacklevel=2,
            )
        self.scores_ = np.stack([each.scores for each in fits])
        path = jax.tree.map(lambda *rows: np.stack(rows), *(each.path for each in fits))
        counts = np.asarray(table.code.counts)
        return self._adopt(training, counts, chosen.fit, path, chosen.x_spread, chosen.factor)
