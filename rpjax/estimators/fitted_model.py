"""What a fitted model offers, whether it was just fitted or loaded: names and inference."""

import dataclasses
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

import rpjax
from rpjax.estimators import uncertainty
from rpjax.estimators.dependent_rows import discounted
from rpjax.estimators.importances import importances
from rpjax.estimators.open_effects import OpenEffects
from rpjax.estimators.open_tests import with_open_tests
from rpjax.estimators.saving import NO_ROWS, to_json
from rpjax.estimators.screening import column_tests
from rpjax.estimators.separable_rows import SeparableRows
from rpjax.inference.discovery import Tests
from rpjax.inference.held_loss import held_loss
from rpjax.inference.linearise import warn_unless
from rpjax.inference.sandwich import WaldTest, wald_test
from rpjax.model.by_name import check_aligned
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence, order_key
from rpjax.model.groups import as_groups, labels_of
from rpjax.model.multinomial import effect_sizes
from rpjax.model.penalties import SCAD, Penalty
from rpjax.model.results import Fit, Status
from rpjax.runtime.checks import check_choice
from rpjax.runtime.files import write_together
from rpjax.tables.arrays import check_no_gaps, check_response, new_features
from rpjax.tables.filling import Filler, without_gaps
from rpjax.tables.options import UNKNOWN_RULES

if TYPE_CHECKING:
    import pandas as pd

_MOST_TESTED = 300
_SHARED = ("fit_intercept", "spread", "undo_flips", "weight_kind", "max_steps", "progress")


class Prediction(NamedTuple):
    cells: np.ndarray  # the selected columns, without gaps
    fitted: np.ndarray
    gap_variance: Any  # what the gaps add to each row's variance
    driver: Any = None  # what a regressor's spread follows


class FittedModel(BaseEstimator):
    _uncertainty: Any  # its `Evidence` until first use
    _filler: Filler | None = None
    _columns: list[str] | None = None  # of the frame that was fitted, whatever their type
    _notes: dict[str, str]  # by kind
    _factor: np.ndarray  # the penalty's, for each feature
    _importances: np.ndarray | None
    _dependence: Dependence | None = None
    _unbounded: np.ndarray | None = None  # for each row of the summary: below, and above
    _may_separate = False
    _open_effects: OpenEffects | None = None
    _unsaved: tuple[str, ...] = ()  # the attributes by row that its file lacked
    _is_auxiliary = False  # whether another model fits it, on input that has been accepted

    if not TYPE_CHECKING:  # or mypy would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in self._unsaved:
                raise AttributeError(f"There is no {name}: {NO_ROWS}")
            return object.__getattribute__(self, name)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @property
    def penalty_(self) -> Penalty:
        """The penalty that `lam_` belongs to."""
        return self.path_.penalty

    @property
    def coef_names_(self) -> list[str]:
        """The name of each entry of `coef_`."""
        if hasattr(self, "encoding_"):
            return self.encoding_.features
        return list(getattr(self, "feature_names_in_", (f"x{j}" for j in range(len(self._coef)))))

    @property
    def selected_(self) -> list[str]:
        """The names of the selected columns, as the table has them: a factor is named once."""
        return [name for name, span in self._spans() if self._coef[span].any()]

    @property
    def feature_importances_(self) -> np.ndarray:
        """For each of the table's own columns, its share in the spread of the fitted values.

        They are free of units, sum to 1 unless nothing is selected, and are 0 where not selected.
        """
        check_is_fitted(self)
        if self._importances is None:
            raise AttributeError(
                "This model was saved without feature_importances_, which need its rows. Fit it "
                "again."
            )
        return self._importances

    @property
    def notes_(self) -> list[str]:
        """What the model does not capture, and what to try. `summary()` prints them too."""
        return list(self._notes.values())

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """The intercept and each selected column, with standard errors, p-values and intervals.

        These are conditional on the selected model: they do not allow for the search that chose it.
        `rpjax.split_p_values` gives p-values that do.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        pandas.DataFrame
            With the columns coef, std_err, z, p_value, ci_low and ci_high. It prints `notes_` too.
        """
        from rpjax.estimators.noted_table import with_notes

        return with_notes(self._summary_table(level), self.notes_)

    def _summary_table(self, level: float) -> "pd.DataFrame":
        check_is_fitted(self)
        table = uncertainty.summary_table(self._covariance(), self.coef_names_, level)
        if self._unbounded is not None:
            bounds = ["ci_low", "ci_high"]
            table[bounds] = np.where(self._unbounded, [-np.inf, np.inf], table[bounds])
        if self._open_effects:
            table = self._open_effects.applied(table, level, self._uncertainty.freedom, 1, 0)
        return table[0 if self.fit_intercept else 1 :]

    def wald_test(self, restrictions: Any, values: Any = 0.0, *, intercept: Any = 0.0) -> WaldTest:
        """Test linear equations in the intercept and the coefficients, given the selected model.

        With three or more classes, each equation must hold in every contrast between them. Under
        separation, the likelihood ratio tests one open coefficient, or all levels of a factor.

        Parameters
        ----------
        restrictions : array of shape (equations, p), dict or list of dicts
            The multipliers of `coef_`. A dict is one equation, by name, such as ``{"a": 1, "b":
            -1}``.
        values : float or array of shape (equations,), default 0.0
            The right side of each equation.
        intercept : float or array of shape (equations,), default 0.0
            The multiplier of the intercept in each.

        Returns
        -------
        WaldTest
            The statistic, its degrees of freedom and its p-value.
        """
        check_is_fitted(self)
        rows = uncertainty.restriction_matrix(restrictions, self.coef_names_)
        is_tested = np.r_[np.any(intercept), rows[:, self._coef != 0].any(axis=0)]
        given = (rows, values, intercept)
        covariance, rows, values, intercept = self._hypothesis(*given)
        if (freedom := self._uncertainty.freedom) is not None:
            dof = freedom.by_term[is_tested].min(initial=covariance.dof)
            covariance = covariance._replace(dof=np.float64(max(dof, 1e-9)))
        with jax.enable_x64(True):
            result = wald_test(
                covariance, rows, np.asarray(values), intercept=np.asarray(intercept)
            )
        plain = WaldTest(float(result.statistic), result.df, float(result.p_value))  # type: ignore[arg-type]
        return self._open_test(*given) or plain

    def q_values(self, X: Any, y: Any, sample_weight: Any = None) -> "pd.Series":
        """For each of the table's columns, the least false discovery rate at which it is found.

        Every column or group is tested, selected or not. The fit's clusters or times apply.

        Parameters
        ----------
        X : array or data frame
            The rows that were fitted.
        y : array of shape (n,)
            Their response.
        sample_weight : array of shape (n,), optional
            Their weights.

        Returns
        -------
        pandas.Series
            By the name of the column.
        """
        check_is_fitted(self)
        return self._tests(self._tested_rows(X, y, sample_weight))["q_value"]

    def save(self, path: str | os.PathLike[str], rows: bool = False) -> None:
        """Write the fitted model as JSON, for `rpjax.load` and ``rpjax predict``.

        Parameters
        ----------
        path : str or path
            The file, which is replaced whole or not at all.
        rows : bool, default False
            Whether to add what is known of each training row, such as `outliers_`. The rows' own
            values can be rebuilt from that, so share such a file only as you would the table.
        """
        check_is_fitted(self)
        check_choice("rows", rows, (True, False))
        write_together({Path(path): to_json(self, rows)})

    @property
    def _coef(self) -> np.ndarray:
        """One number for each feature. With three or more classes, it is only a size."""
        return effect_sizes(self._slopes)

    @property
    def _slopes(self) -> np.ndarray:
        """`coef_`, with an axis of classes only if there are three or more."""
        return self.coef_[0] if self.coef_.shape[:-1] == (1,) else self.coef_

    @property
    def _intercept(self) -> Any:
        return self.intercept_ if self._slopes.ndim > 1 else float(np.ravel(self.intercept_)[0])

    def _set_coefficients(self, coef: np.ndarray, intercept: Any) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def _spans(self) -> list[tuple[str, slice]]:
        """Each of the table's columns, and where its entries of `coef_` lie."""
        if hasattr(self, "encoding_"):
            return [(source.name, span) for source, span in self.encoding_.spans()]
        names = self._columns or self.coef_names_
        return [(name, slice(place, place + 1)) for place, name in enumerate(names)]

    def _widths(self) -> np.ndarray:
        """The lengths of `_spans`."""
        if hasattr(self, "encoding_"):
            return np.array([len(source.features) for source in self.encoding_.sources])
        return np.ones(len(self._coef), int)

    def _tested_rows(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """Without gaps. A factor is tested whole, however it was selected."""
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        table = new_features(self, X, None, every=True)
        response, weights = check_response(len(table), self._response(y), sample_weight)
        widths = self._widths()
        labels = self.path_.feature_groups or np.repeat(np.arange(len(widths)), widths)
        table, groups = without_gaps(table, weights > 0), as_groups(labels, len(labels))
        return self._weighted(Data(table, response, weights, self._factor, groups=groups))

    def _weighted(self, data: Data) -> Data:
        """With whatever weights the estimator's own parameters add."""
        return data

    def _rank_columns(self, X: np.ndarray, weights: Any) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._importances = importances(
                X, self._slopes, self._widths(), weights * ~self.outliers_
            )

    def _tests(self, data: Data) -> "pd.DataFrame":
        """A row for each of the table's columns."""
        import pandas as pd

        if (own := self._dependence) and not own.steps.size:
            raise ValueError(f"q_values needs each row's {own.noun}, but {NO_ROWS}")
        if own and (len(own.steps), own.order_key) != (len(data.y), order_key(data.y)):
            raise ValueError(
                f"The fit knows each row's {own.noun} by its place. Pass the rows that were "
                "fitted, in the same order."
            )
        tests, spans = np.array(self._sparse_model(data)._column_tests(data)).T, self._spans()
        untested = (0, 0, 1, 1)
        rows = [tests[span.start] if span.stop > span.start else untested for _, span in spans]
        columns = ["statistic", "df", "p_value", "q_value"]
        return pd.DataFrame(rows, [name for name, _ in spans], columns, dtype=float)

    def _column_tests(self, data: Data) -> Tests:
        data, fit = self._tested_fit(data)
        warn_unless(fit.ok, fit.status, "The q-values")
        tests = self._discounted(column_tests(data, fit, self.weight_kind), data, fit)
        return with_open_tests(tests, data, self) if self._may_separate else tests

    def _separable(self, data: Data) -> SeparableRows:
        n_classes = len(getattr(self, "classes_", ()))
        return SeparableRows.of(data, self._dependence, n_classes, bool(self.fit_intercept))

    def _open_test(self, rows: np.ndarray, values: Any, intercept: Any) -> WaldTest | None:
        if self._open_effects is None:
            return None
        equations = np.c_[np.broadcast_to(intercept, len(rows)), rows[:, self._coef != 0]]
        own = (self._joint_terms(), self._uncertainty.freedom)
        return self._open_effects.test(equations, values, *own)

    def _joint_terms(self) -> list[tuple[int, ...]]:
        """The rows of the summary that belong to each variable with several coefficients."""
        places, least = np.cumsum(self._coef != 0) * (self._coef != 0), 3 - self._slopes.ndim
        terms = (np.setdiff1d(places[span], 0) for _, span in self._spans() if places[span].any())
        return [tuple(each.tolist()) for each in terms if len(each) >= least]

    def _discounted(self, tests: Tests, data: Data, fit: Fit) -> Tests:
        if self._dependence is None or self.status_ == Status.EXACT_FIT:
            return tests
        counts = data.weights * self._dependence.n_rows / data.weights.sum()
        return discounted(tests, held_loss(data._replace(weights=counts), fit), self._dependence)

    def _hypothesis(self, rows: np.ndarray, values: Any, intercept: Any) -> tuple[Any, ...]:
        """The arguments of `wald_test`."""
        return self._covariance(warn=False).at_origin(), rows, values, intercept

    def _sparse_model(self, data: Data) -> Any:
        """A large model, or one tuned to predict, has fitted noise, so a sparse one is found."""
        size = np.count_nonzero(self._coef)
        if not hasattr(self, "cv") and size <= min(
            np.count_nonzero(data.weights) / 2, _MOST_TESTED
        ):
            return self
        kind = getattr(rpjax, self._sparse_kind)
        shared = set(_SHARED) & set(kind().get_params())
        sparse = kind(alpha=self.alpha_, **{name: getattr(self, name) for name in shared})
        sparse._is_auxiliary = True
        sparse.set_params(penalty_factor=data.factor, feature_groups=labels_of(data.groups))
        with warnings.catch_warnings(action="ignore"):
            own = {self._dependence.kind: self._dependence.steps} if self._dependence else {}
            return sparse.fit(*self._as_given(data), **own)

    def _as_given(self, data: Data) -> tuple[Any, ...]:
        """The arguments of `fit`."""
        return data.X, data.y, data.weights

    def _as_fit(self, scale: float) -> Fit:
        """For the tests of every column. It has no static field that would compile them again."""
        status = Status.CONVERGED if self.status_ == Status.SEPARATED else self.status_
        point: dict[str, Any] = {
            "coef": self._coef,
            "intercept": np.float64(self._intercept),
            "scale": np.float64(scale),
            "status": np.int32(status),
            "alpha": np.float64(self.alpha_),
        }
        return dataclasses.replace(self.path_[0, 0], **point, penalty=SCAD(), feature_groups=None)

    def _new_table(self, X: Any) -> np.ndarray:
        check_choice("handle_unknown", self.handle_unknown, UNKNOWN_RULES)
        table = new_features(self, X, self._helpful_features(), optional=self._spread_features())
        if self.missing == "impute" and self._filler is None:
            check_no_gaps(table, self._coef != 0, self.coef_names_)
        return table

    def _spread_features(self) -> np.ndarray | None:
        """Those that the errors' spread follows, if any do."""
        return None

    def _helpful_features(self) -> np.ndarray | None:
        """Those from which the selected ones are filled, if they are."""
        if self._filler is None:
            return None
        return np.isin(np.arange(len(self._coef)), self._filler.columns)

    def _prediction(self, X: np.ndarray) -> Prediction:
        is_in = (sizes := self._coef) != 0
        if self._filler is None:
            cells, gap_variance = X[:, is_in], 0.0
        else:
            cells, variances = self._filler.filled(X)
            gap_variance = variances @ sizes[is_in] ** 2
        fitted = cells @ self._slopes.T[is_in] + self._intercept
        return Prediction(cells, fitted, gap_variance + self._level_variance(X))

    def _level_variance(self, X: np.ndarray) -> Any:
        """A new level's dummies are shares. It may differ from the average as the old ones do."""
        gap_variance: Any = 0.0
        is_open = self.handle_unknown == "average" and hasattr(self, "encoding_")
        for source, span in self.encoding_.spans() if is_open else ():
            if source.kind == "category" and self._coef[span].any():
                effects = np.pad(self._slopes[..., span].T, [(1, 0), (0, 0)][: self._slopes.ndim])
                centred, is_new = effects - effects.mean(axis=0), (X[:, span] % 1 > 0).any(axis=1)
                gaps = effect_sizes((X[:, span] @ effects[1:] - effects.mean(axis=0)).T)
                variance = (effect_sizes(centred.T) ** 2).sum() / (len(effects) - 1)
                variance *= 1 + 1 / len(effects)
                gap_variance = gap_variance + np.where(is_new, variance + gaps**2, 0)
        return gap_variance

    def _covariance(self, *, warn: bool = True) -> Any:
        if hasattr(self._uncertainty, "computed"):
            self._uncertainty = self._uncertainty.computed()
        if warn:
            uncertainty.warn_if_missing(self._uncertainty, self.status_)
        return self._uncertainty
