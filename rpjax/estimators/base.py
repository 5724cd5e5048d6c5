"""What the estimators share. Each holds its parameters and a `result_`, and little else."""

import abc
import dataclasses
import operator
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators.inputs import Given, read_design, rows_to_test
from rpjax.estimators.options import unselected_tuner
from rpjax.estimators.parameters import on_fitted_rows, on_new_rows
from rpjax.estimators.saving import to_json
from rpjax.findings import Finding, RPWarning, report
from rpjax.inference.sandwich import WaldTest
from rpjax.model.data import Data
from rpjax.model.penalties import Penalty
from rpjax.results import hypotheses
from rpjax.results.column_tests import TestedRows, column_table
from rpjax.results.fit_model import fit_model
from rpjax.results.options import TOL
from rpjax.results.response import Response
from rpjax.results.result import NO_ROWS, FitResult
from rpjax.results.tuners import Tuner
from rpjax.runtime.checks import check_choice
from rpjax.runtime.files import write_together
from rpjax.solver.problem import MAX_STEPS
from rpjax.tables.absorbed import new_codes
from rpjax.tables.design import Design

if TYPE_CHECKING:
    import pandas as pd

#: The decorator of an estimator's class, whose fields are its parameters.
parameters = dataclasses.dataclass(eq=False, repr=False, kw_only=True)


class RPConvergenceWarning(RPWarning, ConvergenceWarning):
    """scikit-learn's filters apply to it too."""


class Learnt:
    """A fitted attribute, which is read from the estimator's `result_`."""

    def __init__(self, field: str, shaped: Callable[[Any], Any] | None = None) -> None:
        self._field, self._read, self._shaped = field, operator.attrgetter(field), shaped

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        result = result_of(model)
        if self._field.startswith("rows.") and result.rows is None:
            raise AttributeError(f"There is no {self._name}: {NO_ROWS}")
        if (value := self._read(result)) is None:
            raise AttributeError(f"This model has no {self._name}.")
        return value if self._shaped is None else self._shaped(value)

    def __set__(self, model: Any, value: Any) -> None:
        raise AttributeError(f"{self._name} comes from the fit, and cannot be set.")


def result_of(model: Any) -> Any:
    if "result_" not in vars(model):
        check_is_fitted(model)
    return model.result_


def fit_design(model: Any, design: Design, response: Response, tuner: Tuner | None = None) -> None:
    """Fit an estimator to a table that has been read already."""
    if not model.select:
        design = design.with_data(factor=np.where(np.isinf(design.data.factor), np.inf, 0))
    adopt(model, result := fit_model(design, response, tuner or model._tuner()))
    for finding in result.findings:
        report(finding, RPConvergenceWarning if finding.code == "convergence" else RPWarning)


def adopt(model: Any, result: FitResult) -> None:
    """With the two attributes that scikit-learn's own checks of X read."""
    model.result_, terms = result, result.terms
    model.n_features_in_ = terms.size if terms.columns is None else len(terms.columns)
    if terms.names is not None:
        model.feature_names_in_ = np.array(terms.names, object)


@parameters
class Estimator(BaseEstimator, metaclass=abc.ABCMeta):
    lam: Any = None
    select: bool = True
    start: Any = "search"
    penalty_factor: Any = None
    feature_groups: Any = None
    fit_intercept: bool = True
    standardize: bool = True
    weight_kind: str = "auto"
    missing: str = "error"
    tol: float = TOL
    max_steps: int = MAX_STEPS
    progress: bool | None = None
    handle_unknown: str = "error"

    alpha_ = Learnt("alpha")
    lam_ = Learnt("lam")
    status_ = Learnt("status")
    path_ = Learnt("path")
    scores_ = Learnt("scores")
    outliers_ = Learnt("rows.outliers")
    weights_ = Learnt("rows.weights")
    encoding_ = Learnt("terms.encoding")

    @abc.abstractmethod
    def _response(self, given: Given) -> Response: ...

    @abc.abstractmethod
    def _selector(self, groups: Any = None) -> Tuner: ...

    def _tuner(self, groups: Any = None) -> Tuner:
        check_choice("select", self.select, (True, False))
        return self._selector(groups) if self.select else unselected_tuner(self)

    @abc.abstractmethod
    def _restored(self, document: dict[str, Any], **fields: Any) -> FitResult:
        """From a saved model, and the `fields` that every result has."""

    def __sklearn_is_fitted__(self) -> bool:
        return "result_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing == "impute"
        return tags

    def __sklearn_clone__(self) -> Self:
        """A fitted model given as `start` stays fitted."""
        copy = super().__sklearn_clone__()
        copy.start = self.start if hasattr(self.start, "coef_") else copy.start
        return copy

    @on_fitted_rows
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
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
        return self._fit(Given(X, y, sample_weight, clusters, time, absorb))

    def _fit(self, given: Given) -> Self:
        tuner = self._tuner(given.groups)
        # A fit that fails must not leave the last one's coefficients under the new names.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        if given.y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        response = self._response(given)
        fit_design(self, read_design(self, given, response), response, tuner)
        return self

    @property
    def penalty_(self) -> Penalty:
        """The penalty that `lam_` belongs to."""
        return self.path_.penalty

    @property
    def coef_names_(self) -> list[str]:
        """The name of each entry of `coef_`."""
        return list(result_of(self).terms.features)

    @property
    def selected_(self) -> list[str]:
        """The names of the selected columns, as the table has them: a factor is named once."""
        return result_of(self).selected

    @property
    def feature_importances_(self) -> np.ndarray:
        """For each of the table's own columns, its share in the spread of the fitted values."""
        if (importances := result_of(self).importances) is None:
            raise AttributeError(
                "This model was saved without feature_importances_, which need its rows. Fit it "
                "again."
            )
        return importances

    @property
    def findings_(self) -> list[Finding]:
        """What the fit found of the data and of itself, the warnings included."""
        return list(result_of(self).findings)

    @property
    def notes_(self) -> list[str]:
        """The messages of `findings_`. `summary()` prints them too."""
        return [finding.message for finding in self.findings_]

    @property
    def absorbed_(self) -> "dict[str, pd.Series]":
        """For each absorbed factor, what each of its levels adds to `intercept_`."""
        import pandas as pd

        known = result_of(self).absorbed
        return {s.name: pd.Series(effects, list(s.levels), name=s.name) for s, effects, *_ in known}

    @on_new_rows
    def summary(self, level: float = 0.95, *, which: str = "selected") -> "pd.DataFrame":
        """Each column's effect given all the others, with an interval that allows for the search.

        Returns
        -------
        pandas.DataFrame
            With the model's own coef; the estimate, on which std_err, z, p_value, ci_low, ci_high
            and dof rest; and for counts, rate_ratio, rate_low and rate_high. With "all", also
            selected and forced. It prints what was fitted, and `notes_`.
        """
        return result_of(self).summary(level, which)

    def wald_test(self, restrictions: Any, values: Any = 0.0, *, intercept: Any = 0.0) -> WaldTest:
        """Test linear equations in the intercept and the effects, as `summary` estimates them.

        That one effect is zero gets its p-value there. Any other hypothesis is taken as chosen
        beforehand. With three or more classes, each equation must hold in every contrast between
        them. Under separation, the likelihood ratio tests one open effect, or a whole factor.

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
        return hypotheses.wald_test(result_of(self), restrictions, values, intercept)

    @on_fitted_rows
    def q_values(
        self, X: Any, y: Any, sample_weight: Any = None, *, absorb: Any = None
    ) -> "pd.Series":
        """For each of the table's columns, the least false discovery rate at which it is found.

        Pass the rows that were fitted. Every column or group is tested, selected or not, as
        ``summary(which="all")`` tests it.

        Returns
        -------
        pandas.Series
            By the name of the column.
        """
        return self._q_values(X, rows_to_test(self, X, y, sample_weight), absorb)

    def _q_values(self, X: Any, data: Data, absorb: Any) -> "pd.Series":
        result = result_of(self)
        codes = new_codes(result.absorbed, X, absorb, len(data.y), averages=False)
        return column_table(result, TestedRows.of(result, data, codes))["q_value"]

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
