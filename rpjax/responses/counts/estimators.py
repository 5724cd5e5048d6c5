"""`RPCountRegressor`, which finds the columns that matter, and its twin, which predicts."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags

from rpjax.estimators.base import Estimator, Learnt, parameters, result_of
from rpjax.estimators.inputs import Given, rows_to_test, shifted_rows
from rpjax.estimators.parameters import estimator, on_fitted_rows, on_new_rows
from rpjax.estimators.tuned import SparseEstimator, ValidatedEstimator
from rpjax.model.by_name import check_aligned
from rpjax.responses.counts.response import Counts, check_counts
from rpjax.responses.counts.result import CountResult
from rpjax.runtime.checks import check_choice
from rpjax.runtime.docstrings import Glossary
from rpjax.tables.absorbed import Shift
from rpjax.tables.exposure import exposure_of, log_exposure
from rpjax.tables.foreign import as_numbers

if TYPE_CHECKING:
    import pandas as pd

_count_regressor = Glossary(
    """
    family : {"negative_binomial", "poisson"}
        The law of a count. Real counts usually vary more than Poisson's law allows, so the negative
        binomial judges the rows in either case.
    start : "search", fitted model or tuple
        The search, a fit, or (coef, intercept, dispersion).
    """,
    """
    coef_ : array
        The effects on the logarithm of the rate, which are 0 where not selected.
    intercept_ : float
        The intercept, or 0. Unless `lam` is one number, it makes the good rows' predictions add up
        to their counts.
    dispersion_ : float
        The φ with which a count of mean m has the variance m + φm², or 0 for "poisson". After
        cross-validation it is that of the held-out rows.
    variance_terms_ : pair of float
        The c and φ of the variance cm + φm² that the prediction intervals use. They are 1 and
        `dispersion_`, unless counts come in bursts or y has a unit.
    outliers_ : array of shape (n,)
        Whether a training row's count is too surprising for chance.
    tail_chances_ : array of shape (n,)
        The chance of a count at least as far out as its own, on that side.
    weights_ : array of shape (n,)
        0 for a count that is left out of the fit, and otherwise 1.
    """,
    estimator,
)


def new_rows(
    model: Any, X: Any, exposure: Any, has_counts: bool = False, absorb: Any = None
) -> tuple[np.ndarray, Shift]:
    """Their features, and what their exposure and levels add to the log rate."""
    table, shift = shifted_rows(model, X, absorb)
    exposure = exposure_of(X, exposure, model.result_.response.exposure, has_counts=has_counts)
    return table, shift._replace(offset=shift.offset + log_exposure(X, exposure, len(table)))


@parameters
class CountEstimator(RegressorMixin, Estimator):
    family: str = dataclasses.field(default="negative_binomial", kw_only=False)
    alpha: Any = 0.5

    coef_ = Learnt("coef")
    intercept_ = Learnt("intercept")
    dispersion_ = Learnt("dispersion")
    tail_chances_ = Learnt("rows.tail_chances")

    def _response(self, given: Given) -> Counts:
        return self._counts(isinstance(given.exposure, str) and given.exposure)

    def _counts(self, exposure: str | bool = False) -> Counts:
        check_choice("family", self.family, ("negative_binomial", "poisson"))
        return Counts(is_poisson=self.family == "poisson", exposure=exposure)

    def _restored(self, document: dict[str, Any], **fields: Any) -> CountResult:
        return CountResult.from_json(document, self._counts(), **fields)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @property
    def variance_terms_(self) -> tuple[float, float]:
        """The c and φ with which y of mean m has the variance cm + φm² in a prediction interval."""
        result = result_of(self)
        return result.response.unit * (
            1 + result.new_variance.excess
        ), result.new_variance.dispersion

    @on_new_rows
    def predict(self, X: Any, exposure: Any = None, *, absorb: Any = None) -> np.ndarray:
        """The expected counts.

        A rate further above the fitted ones than the counts bear out is held at a ceiling, with a
        warning.

        Returns
        -------
        array of shape (m,)
            They need not be whole.
        """
        return result_of(self).predict(*new_rows(self, X, exposure, absorb=absorb))

    @on_new_rows
    def predict_interval(
        self, X: Any, level: float = 0.95, exposure: Any = None, *, absorb: Any = None
    ) -> np.ndarray:
        """An interval for the count of each new row that follows the model.

        With small counts it often covers more than `level`.

        Returns
        -------
        array of shape (m, 2)
            The lowest and highest count within it, held as floats. They are whole if y was.
        """
        table, shift = new_rows(self, X, exposure, absorb=absorb)
        return result_of(self).interval(table, level, shift)

    @on_new_rows
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None, *, absorb: Any = None
    ) -> float:
        """The share of Poisson's deviance that `predict` explains, as in `PoissonRegressor`.

        Parameters
        ----------
        exposure : float, array of shape (m,) or str
            Their exposure, or its column. It is needed if the fit had one and named no column.

        Returns
        -------
        float
            Outliers count in it in full.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        means = result_of(self).predict(*new_rows(self, X, exposure, True, absorb))
        return d2_tweedie_score(as_numbers(y), means, sample_weight=sample_weight, power=1)

    @on_fitted_rows
    def q_values(
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None, *, absorb: Any = None
    ) -> "pd.Series":
        """For each of the table's columns, the least false discovery rate at which it is found.

        Pass the rows that were fitted, and their exposure if the fit had one and named no column.
        Every column or group is tested, selected or not. The fit's clusters or times apply.

        Returns
        -------
        pandas.Series
            By the name of the column.
        """
        exposure = exposure_of(X, exposure, result_of(self).response.exposure, has_counts=True)
        check_counts(data := rows_to_test(self, X, y, sample_weight, exposure), y)
        return self._q_values(X, data, absorb)


@_count_regressor
@parameters
class RPCountRegressor(CountEstimator, SparseEstimator):
    """Robust sparse regression of counts that finds the columns that matter, and the bad rows.

    A robust fit chooses the columns. The likelihood then fits them, without gross errors. y holds
    counts, or amounts of at least 0 in any unit.

    Parameters
    ----------
    alpha : float
        The robustness of the choice of columns and rows. At 0, no row is left out.
    lam : float or sequence
        The penalty's strength. By default it is chosen, and a weak prior keeps a level with only
        zeros finite. A single value gives that penalised fit, with no prior.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(300, 20)), rng.uniform(1, 3, 300)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 0] - 0.5 * X[:, 1]))
    >>> claims[7] = 999
    >>> model = RPCountRegressor().fit(X, claims, exposure=years)
    >>> model.selected_, model.outliers_.nonzero()[0].tolist()
    (['x0', 'x1'], [7])
    """

    @on_fitted_rows
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
        absorb: Any = None,
    ) -> Self:
        """Fit the model.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(Given(X, y, sample_weight, clusters, time, absorb, exposure))


@_count_regressor
@parameters
class RPCountRegressorCV(CountEstimator, ValidatedEstimator):
    """Robust regression of counts tuned for prediction, by cross-validation.

    The mean is fitted and judged by Poisson's likelihood, which is sound under any law of the
    counts. `family` sets the law of the prediction intervals.

    Parameters
    ----------
    alpha : float or sequence
        At 0, no row is left out. Cross-validation chooses among a sequence.
    penalty : str, penalty object or function
        Any of those of `RPCountRegressor`, or "auto": the elastic net at ``l1_ratio=0.15``, unless
        the lasso does clearly better.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices
        The folds. A number gives shuffled ones.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(300, 20)), rng.uniform(1, 3, 300)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 0] - 0.5 * X[:, 1]))
    >>> claims[7] = 999
    >>> model = RPCountRegressorCV().fit(X[:200], claims[:200], exposure=years[:200])
    >>> model.score(X[200:], claims[200:], exposure=years[200:]) > 0.4
    True
    """

    @on_fitted_rows
    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        groups: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
        absorb: Any = None,
    ) -> Self:
        """Fit the model.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(Given(X, y, sample_weight, clusters, time, absorb, exposure, groups))
