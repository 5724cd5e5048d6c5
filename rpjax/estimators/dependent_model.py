"""What a fitted model says of dependent rows: what it allowed for, or what it should have."""

import warnings
from typing import Any, Self

import numpy as np

from rpjax.estimators import independence
from rpjax.estimators.dependent_rows import note_on
from rpjax.estimators.fitted_model import FittedModel
from rpjax.model.data import Data
from rpjax.pipeline.settings import Tuned
from rpjax.tables.clusters import LabelColumn, Structure, label_columns


class DependentModel(FittedModel):
    """A kind of response supplies `_residuals`."""

    #: The command has taken its columns of labels out of X, and hands them to the next fit.
    _labels: dict[str, LabelColumn] | None = None

    def _note_dependence(
        self, X: Any, data: Data, tuned: Tuned, structure: Structure, at_first: Any = ()
    ) -> Self:
        """`at_first` are the features that independent rows would have selected."""
        labels, self._labels = self._labels, None
        with np.errstate(all="ignore"):
            residuals = np.nan_to_num(self._residuals(data))
        # A copy of a row says nothing of their errors, nor does an equal row next to it.
        first = tuned.rows.first[: len(data.y)]
        is_new = np.diff(first, prepend=-1) != 0
        if not tuned.rows.reading:
            is_new &= first == np.arange(len(first))
        rows, doubt = np.flatnonzero((data.weights > 0) & ~self.outliers_ & is_new), None
        if self._dependence is None:
            doubt = independence.on_repeats(
                residuals, self._unfitted(labels or label_columns(X)), rows
            )
            doubt = doubt or independence.on_runs(residuals, data, rows)
        else:
            self._notes["dependence"] = self._allowance(data, at_first)
            if self._dependence.kind == "clusters" and structure.times is not None:
                self._notes["dependence"] += " Each cluster may follow any pattern over time."
                doubt = independence.on_common_shocks(
                    residuals, self._dependence, structure.times, rows
                )
            if hasattr(self, "classes_"):
                doubt = (
                    independence.on_confined(self.classes_.tolist(), data, self._dependence)
                    or doubt
                )
        if doubt:
            self._notes["independence"] = doubt
            warnings.warn(doubt, stacklevel=4)
        return self

    def _unfitted(self, labels: dict[str, LabelColumn]) -> dict[str, np.ndarray]:
        """Those whose levels the model does not fit. The command's are named column=level."""
        selected = (
            {n for each in self.selected_ for n in (each, each.split("=")[0])} if labels else ()
        )
        return {
            name: each.codes
            for name, each in labels.items()
            if each.is_number or name not in selected
        }

    def _allowance(self, data: Data, at_first: Any) -> str:
        dependence: Any = self._dependence
        was_in = np.isin(np.arange(len(self._coef)), at_first) | (self._coef != 0)
        is_lone = np.zeros(len(was_in), bool)
        is_lone[was_in] = dependence.is_lone(np.nan_to_num(data.X.T[was_in]), data.weights)
        spans = [(name, span) for name, span in self._spans() if was_in[span].any()]
        lost = [name for name, span in spans if not self._coef[span].any()]
        lone = [name for name, span in spans if is_lone[span].all() and data.factor[span].all()]
        return note_on(dependence, data.weights, lost, lone)
