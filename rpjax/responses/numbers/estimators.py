"""`RPRegressor`, which finds the columns that matter, and `RPRegressorCV`, which predicts."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from rpjax.estimators.base import Estimator, Learnt, parameters, result_of
from rpjax.estimators.inputs import Given, shifted_rows
from rpjax.estimators.parameters import estimator, on_new_rows
from rpjax.estimators.tuned import SparseEstimator, ValidatedEstimator
from rpjax.model.by_name import check_aligned
from rpjax.responses.numbers.response import Numbers
from rpjax.responses.numbers.result import NumberResult
from rpjax.results.result import NO_ROWS
from rpjax.results.tuners import Tuner
from rpjax.runtime.docstrings import Glossary
from rpjax.tables.foreign import as_numbers

if TYPE_CHECKING:
    import pandas as pd

_regressor = Glossary(
    """
    start : str, fitted model or tuple
        "search"; the paper's "rlars", "lts" or "ransac"; a fit; or (coef, intercept, scale).
    random_state : int
        The seed with which "lts" and "ransac" draw rows.
    """,
    """
    coef_ : array
        The coefficients, which are 0 where not selected.
    intercept_ : float
        The intercept, or 0.
    scale_ : float
        The root mean square of the good rows' scales, allowing for the fitted coefficients. After
        cross-validation it is that of the held-out residuals.
    spread_ : {"constant", "varying"}
        Whether each row has a scale of its own.
    row_scales_ : array of shape (n,)
        Each training row's scale.
    residuals_ : array of shape (n,)
        Its response less the fit.
    weights_ : array of shape (n,)
        Its robustness weight, from 0 to 1.
    residual_bounds_ : array of shape (n, 2)
        Its lower and upper fence.
    outliers_ : array of shape (n,)
        Whether its residual lies outside the fences.
    outlier_scores_ : array of shape (n,)
        Its residual over the fence on that side: above 1 is an outlier, above 3 a gross one.
    cutoff_ : float
        Half the distance between a typical row's fences.
    bad_cells_ : pandas.DataFrame
        The cells that explain an outlying row: its position, the column, the value, the expected.
    """,
    estimator,
)


@parameters
class NumberEstimator(RegressorMixin, Estimator):
    alpha: Any = dataclasses.field(default=0.3, kw_only=False)
    spread: str = "auto"
    random_state: Any = 0

    coef_ = Learnt("coef")
    intercept_ = Learnt("intercept")
    scale_ = Learnt("scale")
    spread_ = Learnt("spread")
    cutoff_ = Learnt("cutoff")
    row_scales_ = Learnt("rows.scales")
    residuals_ = Learnt("rows.residuals")
    residual_bounds_ = Learnt("rows.bounds")
    outlier_scores_ = Learnt("rows.scores")

    def _response(self, given: Given) -> Numbers:
        return Numbers(spread=self.spread)

    def _restored(self, document: dict[str, Any], **fields: Any) -> NumberResult:
        encoding = fields["terms"].encoding
        response = Numbers(spread=self.spread, transform=encoding and encoding.transform)
        return NumberResult.from_json(document, response=response, **fields)

    @property
    def bad_cells_(self) -> "pd.DataFrame":
        """The cells of selected columns that explain an outlying row, and what was expected."""
        import pandas as pd

        if (judged := result_of(self).rows) is None:
            raise AttributeError(f"There is no bad_cells_: {NO_ROWS}")
        rows, columns, values, expected = judged.bad_cells
        names = np.array(self.coef_names_, object)[columns]
        return pd.DataFrame({"row": rows, "column": names, "value": values, "expected": expected})

    @on_new_rows
    def predict(self, X: Any, *, absorb: Any = None) -> np.ndarray:
        """The fitted values.

        Returns
        -------
        array of shape (m,)
            In the units of y.
        """
        return result_of(self).predict(*shifted_rows(self, X, absorb))

    @on_new_rows
    def predict_interval(self, X: Any, level: float = 0.95, *, absorb: Any = None) -> np.ndarray:
        """An interval for the response of each new row that follows the model.

        Returns
        -------
        array of shape (m, 2)
            The lower and upper bounds.
        """
        table, shift = shifted_rows(self, X, absorb)
        return result_of(self).interval(table, level, shift)

    @on_new_rows
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, absorb: Any = None) -> float:
        """The R² of `predict`.

        Returns
        -------
        float
            Outliers count in it in full.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        predictions = self.predict(X, absorb=absorb)
        return r2_score(as_numbers(y), predictions, sample_weight=sample_weight)


@_regressor
@parameters
class RPRegressor(NumberEstimator, SparseEstimator):
    """Robust sparse linear regression that finds the columns that matter, and the bad rows.

    Parameters
    ----------
    alpha : float or sequence
        Robustness; 0 is least squares. Of a sequence, the value with the least estimated error.
    lam : float or sequence
        The penalty's strength, in the units of y. Of a sequence, or by default of an automatic
        grid, `criterion` chooses one.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> RPRegressor().fit(data.X, data.y).coef_.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """

    criterion: str = "mdl"
    objective: str = "scaled"

    def _selector(self, groups: Any = None) -> Tuner:
        return self._criterion(self.objective, self.criterion)


@_regressor
@parameters
class RPRegressorCV(NumberEstimator, ValidatedEstimator):
    """Robust linear regression tuned for prediction, by a robust cross-validation error.

    It keeps more columns than `RPRegressor`, and shrinks them. Each fold finds its own start from
    its training rows alone, unless `start` is a fit. The start's RP weights are then held fixed
    along the path.

    Parameters
    ----------
    alpha : float or sequence
        Robustness. Cross-validation chooses among a sequence.
    penalty : str, penalty object or function
        Any of those of `RPRegressor`, or "auto": the best of the lasso, the elastic net and ridge.
        Use that for spectra.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices
        The folds.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> train, test = simulate(contamination="y"), simulate(seed=1)
    >>> RPRegressorCV().fit(train.X, train.y).score(test.X, test.y) > 0.9
    True
    """

    penalty: Any = "lasso"
