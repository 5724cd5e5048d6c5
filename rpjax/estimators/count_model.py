"""What the estimators of counts share: exposure, rate ratios, tails and whole-number intervals."""

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import count_notes, count_tails, uncertainty
from rpjax.estimators.calibration import Line
from rpjax.estimators.count_ceiling import Ceiling, Rows, fit_ceiling, levelled
from rpjax.estimators.count_tails import Variance
from rpjax.estimators.count_unit import as_counts, count_unit
from rpjax.estimators.folds import Folds, make_folds
from rpjax.estimators.tuned_model import TunedModel
from rpjax.families.negative_binomial import NegativeBinomial
from rpjax.families.poisson import Poisson
from rpjax.inference.separation import count_labels, unbounded
from rpjax.model import count_law
from rpjax.model.by_name import check_aligned
from rpjax.model.data import Data
from rpjax.model.log_odds import SURPRISE
from rpjax.model.results import Fit, Status
from rpjax.pipeline.settings import HeldOut, Tuned
from rpjax.runtime.checks import check_choice
from rpjax.runtime.wording import count
from rpjax.selection.count_likelihood import CountLikelihood, CountValidation
from rpjax.tables.arrays import check_counts
from rpjax.tables.exposure import exposure_of, log_exposure
from rpjax.tables.foreign import as_numbers

if TYPE_CHECKING:
    import pandas as pd

_MOST_LOSS, _PROOF = 0.03, 2.5  # see `CountLikelihood`
_UNDERDISPERSED = 1.5  # the law's variance counts until it is this many times that seen
_ROUNDS = 4  # of taking rows back, and fitting the variance again
_LOWEST = -700.0  # an η whose mean is still above 0


class CountModel(RegressorMixin, TunedModel):
    """A log-linear model of a count's mean."""

    _family = NegativeBinomial()
    _spread = "constant"
    _sparse_kind = "RPCountRegressor"
    _may_separate = True
    _ceiling: Ceiling
    _judging_dispersion: float  # `dispersion_`, but for family="poisson"
    _variance: Variance  # that judges the rows, in counts
    _unit: float  # the amount of y that is one count
    _is_held_out: bool  # whether the dispersion includes the fit's own error
    _gross_share: float  # of the rows, which the fit left out
    _exposure: str | bool = False  # the column that the fit read it from, or whether it had one

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @property
    def variance_terms_(self) -> tuple[float, float]:
        """The c and φ with which y of mean m has the variance cm + φm² in a prediction interval."""
        check_is_fitted(self)
        return self._unit * (1 + self._new_variance.excess), self._new_variance.dispersion

    def predict(self, X: Any, exposure: Any = None) -> np.ndarray:
        """The expected counts.

        A rate further above the fitted ones than the counts bear out is held at a ceiling, with a
        warning.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.
        exposure : float, array of shape (m,) or str, optional
            Their exposure, or its column. By default the column that the fit named, or else 1,
            which gives rates.

        Returns
        -------
        array of shape (m,)
            They need not be whole.
        """
        return self._predict(*self._new_rows(X, exposure))

    def predict_interval(self, X: Any, level: float = 0.95, exposure: Any = None) -> np.ndarray:
        """An interval for the count of each new row that follows the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.
        level : float, default 0.95
            The least coverage that is wanted. With small counts it is often passed.
        exposure : float, array of shape (m,) or str, optional
            Their exposure, as for `predict`.

        Returns
        -------
        array of shape (m, 2)
            The lowest and highest count within it, held as floats. They are whole if y was.
        """
        table, offset = self._new_rows(X, exposure)
        return self._interval(table, level, offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """The share of Poisson's deviance that `predict` explains, as in `PoissonRegressor`.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.
        y : array of shape (m,)
            Their counts.
        sample_weight : array of shape (m,), optional
            Their weights in the score.
        exposure : float, array of shape (m,) or str, optional
            Their exposure, or its column. It is needed if the fit had one and named no column.

        Returns
        -------
        float
            Outliers count in it in full.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        exposure = exposure_of(X, exposure, self._exposure, has_counts=True)
        means = self.predict(X, exposure)
        return d2_tweedie_score(as_numbers(y), means, sample_weight=sample_weight, power=1)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """The intercept and each selected column, on the log scale and then as rate ratios.

        Intervals and p-values are conditional on the selected model.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            With the columns coef, std_err, z, p_value, ci_low, ci_high, rate_ratio, rate_low and
            rate_high. The intercept's ratio is the rate where every column is 0.
        """
        from rpjax.estimators.noted_table import with_notes

        return with_notes(uncertainty.with_ratios(self._summary_table(level), "rate"), self.notes_)

    def q_values(
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None
    ) -> "pd.Series":
        """For each of the table's columns, the least false discovery rate at which it is found.

        Every column or group is tested, selected or not. The fit's clusters or times apply.

        Parameters
        ----------
        X : array or data frame
            The rows that were fitted.
        y : array of shape (n,)
            Their counts.
        sample_weight : array of shape (n,), optional
            Their weights.
        exposure : array of shape (n,) or str, optional
            Their exposure, as for `score`.

        Returns
        -------
        pandas.Series
            By the name of the column.
        """
        check_is_fitted(self)
        return self._tests(self._tested_rows(X, y, sample_weight, exposure))["q_value"]

    @property
    def _is_poisson(self) -> bool:
        check_choice("family", self.family, (NegativeBinomial.name, Poisson.name))
        return self.family == Poisson.name

    @property
    def _new_variance(self) -> Variance:
        """That of a new count. Poisson's law says nothing of amounts."""
        return Variance() if self._is_poisson and self._unit == 1 else self._variance

    @property
    def _likelihood(self) -> CountLikelihood:  # type: ignore[override]
        most_loss = math.inf if self._has_given_lam else _MOST_LOSS
        return CountLikelihood(Poisson(), 0.0 if self._is_poisson else most_loss, _PROOF)

    @property
    def _validation(self) -> CountValidation:
        own = {"most_loss": 0.0, "needs_point": False}
        return CountValidation(dataclasses.replace(self._likelihood, **own))  # type: ignore[arg-type]

    def _folds(self, data: Data, groups: Any) -> Folds:
        return make_folds(self.cv, data, groups, self._dependence, are_labels=False, shuffles=True)

    def _training(self, X: Any, y: Any, sample_weight: Any, exposure: Any = None) -> Data:
        named = [exposure] if isinstance(exposure, str) else []
        self._set_aside = [*self._set_aside, *named]
        data = _with_exposure(super()._training(X, y, sample_weight), X, y, exposure)
        self._exposure = exposure if named else bool(data.offset.any())
        self._unit = count_unit(data.y, data.weights)
        return self._counted(data)

    def _tested_rows(self, X: Any, y: Any, sample_weight: Any, exposure: Any = None) -> Data:
        exposure = exposure_of(X, exposure, self._exposure, has_counts=True)
        data = super()._tested_rows(X, y, sample_weight)
        return self._counted(_with_exposure(data, X, y, exposure))

    def _counted(self, data: Data) -> Data:
        return data._replace(
            y=as_counts(data.y, self._unit), offset=data.offset - np.log(self._unit)
        )

    def _as_given(self, data: Data) -> tuple[Any, ...]:
        return data.X, data.y, data.weights, np.exp(data.offset)

    def _residuals(self, data: Data) -> np.ndarray:
        """Pearson's."""
        mean = np.exp(count_law.held(data.eta(self._log_rates(data.X))))
        return ((data.y - mean) / np.sqrt(mean * (1 + self._variance.at(mean) * mean)))[None]

    def _noise_variances(self, tuned: Tuned, data: Data) -> Any:
        """That of a typical count's logarithm."""
        return tuned.fit.scale + 1 / np.average(data.y, weights=data.weights)

    def _information(self, selected: Data, fit: Fit) -> np.ndarray | None:
        """Counts that vary less than the law allows hold more."""
        if not fit.relaxed and self._unbounded is None:
            return None
        eta = selected.eta(self._intercept + selected.X @ self._coef[self._coef != 0])
        mean, weights = np.exp(count_law.held(eta)), selected.weights * self.weights_
        excess, information = 1 + self._variance.at(mean) * mean, self.weights_ * mean
        squares = ((selected.y - mean) * self.weights_ / excess) ** 2
        ratio = weights @ squares / (weights @ (information / excess))
        return information / excess / np.clip(_UNDERDISPERSED * ratio, 1e-12, 1)

    def _new_rows(self, X: Any, exposure: Any) -> tuple[np.ndarray, np.ndarray]:
        check_is_fitted(self)
        table = self._new_table(X)
        exposure = exposure_of(X, exposure, self._exposure, has_counts=False)
        return table, log_exposure(X, exposure, len(table))

    def _log_rates(self, X: np.ndarray) -> np.ndarray:
        """The variance of a filled cell raises the mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            prediction = self._prediction(X)
            rates = prediction.fitted + 0.5 * prediction.gap_variance
        return np.clip(np.nan_to_num(rates, nan=np.inf), _LOWEST, -_LOWEST)

    def _predict(self, X: np.ndarray, offset: Any = 0.0) -> np.ndarray:
        return np.exp(self._held_rates(X)[0] + offset)

    def _held_rates(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log rates under the ceiling, and the model's own."""
        with np.errstate(over="ignore", invalid="ignore"):
            cells = self._prediction(X).cells
        rates, highest = self._log_rates(X), self._ceiling.at(cells, self._coef[self._coef != 0])
        if (rows := np.flatnonzero(rates > highest)).size:
            warnings.warn(
                f"The model's rate in {count(rows.size, 'row')}, first row {rows[0]} (counting "
                "from 0), lies further out than the fitted counts bear out, and was held at "
                f"{np.exp(highest[rows[0]]):.4g}. Check such rows for a wrong cell. If a column "
                "is skewed, fit its logarithm.",
                stacklevel=4,
            )
        return np.fmin(rates, highest), rates

    def _interval(self, X: np.ndarray, level: float, offset: Any = 0.0) -> np.ndarray:
        """The error of the fit, and of filled cells, adds to the dispersion."""
        uncertainty.check_level(level)
        with np.errstate(over="ignore", invalid="ignore"):
            cells, _, variance, _ = self._prediction(X)
        held, rates = self._held_rates(X)
        # Held-out rows show the fit's error only among the fitted rates.
        if (is_new := (rates > self._ceiling.top) | (not self._is_held_out)).any():
            known = self._covariance(warn=not self._is_held_out)
            variance = variance + np.where(is_new, known.variance_of_fit(cells), 0)
        # Past a variance of 1 in η, more dispersion would only pile the law up at zero.
        law, variance = self._new_variance, np.minimum(np.nan_to_num(variance), 1)
        law = law._replace(dispersion=(1 + law.dispersion) * (1 + variance) - 1)
        # A held rate may lie anywhere from the top of the fitted ones to the model's own.
        lowest = np.where(held < rates, np.minimum(held, self._ceiling.top), rates)
        means = np.exp(count_law.held(np.array([lowest, rates]) + offset - np.log(self._unit)))
        chances = (0.5 - level / 2, 0.5 + level / 2)
        ends = [count_tails.quantiles(q, m, law.at(m)) for q, m in zip(chances, means, strict=True)]
        return np.column_stack(ends) * self._unit

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        n, rows = len(data.y), tuned.rows
        is_gross = np.zeros(n, bool) if rows.is_gross is None else rows.is_gross[rows.first[:n]]
        self.weights_, counts = 1.0 - is_gross, rows.counts[:n]
        believed, self._gross_share = counts * self.weights_, float(is_gross.mean())
        line = self._moved_onto(self._onto_total(data, believed))
        cells, rates = self._prediction(data.X).cells, self._log_rates(data.X)
        self._ceiling = fit_ceiling(cells, self._coef[self._coef != 0], rates, believed)
        mean, is_error = np.exp(count_law.held(data.eta(rates))), is_gross
        for _ in range(_ROUNDS):
            judged = self._judged(data, rates, counts, is_error, tuned.held_out)
            law = (judged.y, judged.eta, judged.shares)
            self._judging_dispersion, gain = count_tails.fit_dispersion(*law)
            self._variance = count_tails.fit_variance(*law, self._judging_dispersion)
            self.tail_chances_ = np.minimum(*self._variance.tail_chances(data.y, mean))
            # The fit knows no excess, and so takes the tails of small counts for errors.
            is_likely = self.tail_chances_ > SURPRISE * max(counts @ is_error, 1) / counts.sum()
            if not (self._variance.excess and (is_error & is_likely).any()):
                break
            is_error = is_error & ~is_likely
        self._ceiling = levelled(self._ceiling, judged, self._judging_dispersion)
        self.dispersion_ = 0.0 if self._is_poisson else self._judging_dispersion
        self.outliers_ = is_error | (self.tail_chances_ < SURPRISE / counts.sum())

        self._notes = count_notes.on_outliers(self, data)
        # A zero that the fit left out counts too, unless its row is far out.
        ordinary = counts * (~is_error | ((data.y == 0) & (rates < self._ceiling.least)))
        self._notes |= count_notes.on_zeros(data, ordinary, mean, self._variance)
        if self._new_variance != self._variance:
            self._notes |= count_notes.on_variance(mean, believed, self._variance, gain)
        if tuned.mended or tuned.fit.relaxed:
            self._check_separation(cells, data.y, believed > 0)
        for note in self._notes.values():
            warnings.warn(note, stacklevel=5)
        return line

    def _judged(
        self,
        data: Data,
        rates: np.ndarray,
        counts: np.ndarray,
        is_error: np.ndarray,
        held_out: HeldOut | None,
    ) -> Rows:
        """A large model has learnt its own noise, so folds judge it if there are any."""
        rows, shares, self._is_held_out = np.arange(len(rates)), counts * ~is_error, False
        if held_out is not None and (own := held_out.weights * ~is_error[held_out.rows]).any():
            rates = np.fmax(np.fmin(held_out.fitted, self._ceiling.least), _LOWEST)
            rows, shares, self._is_held_out = held_out.rows, own * shares.sum() / own.sum(), True
        eta = count_law.held(rates + data.offset[rows])
        return Rows(*(each[shares > 0] for each in (data.y[rows], rates, eta, shares)))

    def _onto_total(self, data: Data, believed: np.ndarray) -> Line:
        """The shift that makes the good rows' predictions add up. Its variance is its square."""
        if self._has_given_lam or not self.fit_intercept or not believed @ data.y:
            return Line()
        mean = np.exp(count_law.held(data.eta(self._log_rates(data.X))))
        shift = float(np.log(believed @ data.y / (believed @ mean)))
        return Line(1.0, shift, np.diag([0, shift**2]))

    def _check_separation(self, cells: np.ndarray, y: np.ndarray, is_believed: np.ndarray) -> None:
        labelled = count_labels(cells[is_believed], y[is_believed])
        is_open = unbounded(*labelled, bool(self.fit_intercept))
        if is_open.any():
            self.status_, self._unbounded = Status.SEPARATED, is_open
            names = np.array(self.coef_names_, object)[self._coef != 0][is_open[1:].any(axis=1)]
            self._notes |= count_notes.on_empty_levels(names.tolist())

    def _tested_fit(self, data: Data) -> tuple[Data, Fit]:
        dispersion = max(self._judging_dispersion, count_law.DISPERSIONS[0])
        mean = np.exp(count_law.held(data.eta(self._log_rates(data.X))))
        tails = np.minimum(*self._variance.tail_chances(data.y, mean))
        is_gross = tails < SURPRISE * max(self._gross_share, 1 / len(data.y))
        believed = data._replace(weights=data.weights * ~(is_gross & (self.alpha_ > 0)))
        fit = dataclasses.replace(self._as_fit(dispersion), family=NegativeBinomial.name)
        return believed, dataclasses.replace(fit, alpha=0 * fit.alpha)


def _with_exposure(data: Data, X: Any, y: Any, exposure: Any) -> Data:
    check_counts(y, data)
    return data._replace(offset=log_exposure(X, exposure, len(data.y)))
