"""What changes for a classifier with three or more classes."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy import special

from rpjax.estimators import label_notes
from rpjax.estimators.calibration import Line
from rpjax.estimators.class_tests import class_tests
from rpjax.estimators.class_uncertainty import ClassEvidence
from rpjax.estimators.logistic_model import LogisticModel, error_rates, log_odds
from rpjax.estimators.options import check_shared
from rpjax.estimators.uncertainty import summary_table, with_ratios
from rpjax.families._multinomial import Multinomial
from rpjax.inference.discovery import Tests
from rpjax.inference.sandwich import Covariance
from rpjax.inference.separation import separated_classes
from rpjax.model.data import Data
from rpjax.model.log_odds import is_rare
from rpjax.model.results import Start, Status, used_columns, with_point
from rpjax.pipeline.by_class_criterion import ByClassCriterion
from rpjax.pipeline.settings import HeldOut, Tuned, make_settings
from rpjax.pipeline.stages import Tuner
from rpjax.selection.class_likelihood import ClassValidation
from rpjax.selection.scored_path import Recipe
from rpjax.selection.validation import Validation
from rpjax.tables.classes import check_class_count, declared_order

if TYPE_CHECKING:
    import pandas as pd

_TELLING_COLUMNS = 32


class MultinomialModel(LogisticModel):
    """The pipeline numbers the classes by `_ranks`, so that their names cannot sway a fit."""

    _ranks: np.ndarray
    _order: list[int] | None = None  # of the summary: the reference, and then every class

    @property
    def _has_several(self) -> bool:
        return len(getattr(self, "classes_", ())) > 2

    @property
    def _family(self) -> Any:  # type: ignore[override]
        return Multinomial(n_classes=len(self.classes_)) if self._has_several else super()._family

    @property
    def _validation(self) -> Validation:
        return ClassValidation() if self._has_several else super()._validation

    def _tuner(self, recipe: Recipe, mends: tuple[Status, ...]) -> Tuner:
        return ByClassCriterion(recipe) if self._has_several else super()._tuner(recipe, mends)

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._training(X, y, sample_weight)
        self._order = None
        if not self._has_several:
            return data
        if self.undo_flips:
            raise ValueError(
                f"undo_flips is for two classes, but y has {len(self.classes_)}. Leave it out, or "
                "set one class against the rest (--positive in the command)."
            )
        check_class_count(self.classes_, max(len(data.y), data.weights.sum()))
        self._declared = declared_order(y, self.classes_)
        labels, k = data.y.astype(int), len(self.classes_)
        cells = np.arctan(np.nan_to_num(data.X[:, :_TELLING_COLUMNS])).sum(axis=1)
        keys = [np.bincount(labels, data.weights * each, k) for each in (cells, -1)]
        self._ranks = np.argsort(np.lexsort(keys))
        return data._replace(y=self._ranks[labels].astype(float))

    def _start(self, data: Data) -> Any:
        start = super()._start(data)
        if not self._has_several or isinstance(start, str):
            return start
        return tuple(part[np.argsort(self._ranks)] for part in start[:2])

    def _adopt(self, data: Data, filled: np.ndarray, tuned: Tuned) -> Data:
        if self._has_several:
            data = data._replace(y=np.argsort(self._ranks)[data.y.astype(int)].astype(float))
            tuned = _renumbered(tuned, self._ranks)
        return super()._adopt(data, filled, tuned)

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        if not self._has_several:
            return super()._judge_rows(data, tuned)
        n, rows, labels = len(data.y), tuned.rows, data.y.astype(int)
        prediction, counts = self._prediction(data.X), rows.counts[:n]
        eta, is_own = (
            np.nan_to_num(log_odds(prediction)),
            labels[:, None] == np.arange(len(self._ranks)),
        )
        is_gross, power = rows.is_gross[rows.first[:n]], 1 + self.alpha_
        self.weights_ = special.softmax(power * eta, axis=1)[is_own] ** (self.alpha_ / power)
        self.looks_like_ = self.classes_[eta.argmax(axis=1)]
        self.outliers_ = is_gross | is_rare(special.log_softmax(eta, axis=1)[is_own], counts.sum())
        self._floors = error_rates(is_own.T, counts, is_gross, rows.remote[:n])
        self.mislabel_probability_ = label_notes.chances_of_a_move(
            special.softmax(_unseen(eta, tuned.held_out), axis=1), is_own, counts
        )
        names, is_believed = self.classes_.tolist(), ~is_gross & (counts > 0)
        sizes = ((data.weights > 0) @ (1 * is_own), counts @ is_own)
        self._notes = label_notes.small_classes(names, *sizes)
        self._notes |= label_notes.many_errors(is_gross, counts)
        self._notes |= label_notes.telling_gaps([self.coef_names_[j] for j in tuned.telling_gaps])
        if tuned.mended or tuned.fit.relaxed:
            cells, has_intercept = prediction.cells[is_believed], bool(self.fit_intercept)
            seen, places = np.unique(labels[is_believed], return_inverse=True)
            found = separated_classes(cells, places, len(seen), has_intercept)
            if found.is_apart.any() or len(seen) < len(names):
                # Nothing bounds the odds of a class that has no weight.
                self._unbounded = np.ones((len(names), len(names), cells.shape[1] + 1), bool)
                self._unbounded[np.ix_(seen, seen)] = found.is_open
            if found.is_apart.any():
                apart = [] if found.is_apart.all() else self.classes_[seen[found.is_apart]].tolist()
                self.status_ = Status.SEPARATED
                self._notes |= label_notes.separation(apart)
                warnings.warn(self._notes["separation"], stacklevel=6)
        # Against a small class every interval would be wide.
        smallness = np.where(label_notes.is_small(*sizes), 1 / (1 + np.maximum(*sizes)), 0)
        keys = np.array([self._open_ends(), smallness.round(6)])[:, self._declared]
        self._order = [self._declared[np.lexsort(keys)[0]], *self._declared]
        return Line()

    def _open_ends(self) -> np.ndarray:
        """How many there would be in a summary against each class."""
        if self._unbounded is None:
            return np.zeros(len(self.classes_))
        return self._unbounded.sum(axis=(1, 2)) + self._unbounded.sum(axis=(0, 2))

    def _chances_before_floors(self, X: np.ndarray) -> np.ndarray:
        return special.softmax(np.nan_to_num(log_odds(self._prediction(X))), axis=1)

    def _evidence(self, data: Data, filled: np.ndarray, tuned: Tuned, line: Line) -> Any:
        if not self._has_several:
            return super()._evidence(data, filled, tuned, line)
        n, rows, support = len(data.y), tuned.rows, used_columns(self.coef_)
        believed = rows.fixed_weights[rows.first[:n]]
        self.weights_ = self.weights_ * believed
        sample = Data(filled[:, support], data.y, rows.counts[:n] * believed, tuned.factor[support])
        precisions, is_separated = (
            np.broadcast_to(rows.precisions, n),
            self.status_ == Status.SEPARATED,
        )
        return ClassEvidence(sample, precisions, tuned.x_spread[support], tuned.fit, is_separated)

    def _odds_table(self, level: float, positive: Any, reference: Any) -> "pd.DataFrame":
        if not self._has_several:
            return super()._odds_table(level, positive, reference)
        import pandas as pd

        if positive is not None:
            raise ValueError(
                "positive is for two classes. Name the class to compare with as reference."
            )
        from rpjax.estimators.noted_table import with_notes

        names, known = self.classes_.tolist(), self._covariance()
        # An older file has no order.
        base, *order = self._order or [int(self._open_ends().argmin()), *range(len(names))]
        base = base if reference is None else self._place_of("reference", reference)
        terms, tables = self.coef_names_, {}
        for own in (own for own in order if own != base):
            table = summary_table(known.contrast(own, base), terms, level)
            if self._unbounded is not None:
                is_open = np.c_[self._unbounded[base, own], self._unbounded[own, base]]
                bounds = ["ci_low", "ci_high"]
                table[bounds] = np.where(is_open, [-np.inf, np.inf], table[bounds])
            if self._open_effects:
                table = self._open_effects.applied(table, level, known.freedom, own, base)
            tables[names[own]] = table[0 if self.fit_intercept else 1 :]
        notes = [f"The odds are those of each class, against {names[base]!r}.", *self.notes_]
        table = with_notes(
            with_ratios(pd.concat(tables, names=["class", "variable"]), "odds"), notes
        )
        table.attrs["reference"] = names[base]
        return table

    def _hypothesis(self, rows: np.ndarray, values: Any, intercept: Any) -> tuple[Covariance, ...]:
        if not self._has_several:
            return super()._hypothesis(rows, values, intercept)
        if np.any(values):
            raise ValueError(
                "With three or more classes, an equation is tested between all of them, so values "
                "must be 0. summary() has an interval for each contrast."
            )
        if np.shape(intercept) not in ((), (len(rows),)):
            raise ValueError(f"intercept must be a number, or have {len(rows)} entries.")
        each = np.c_[np.broadcast_to(intercept, len(rows)), rows]
        covariance = self._covariance(warn=False).joined(rows.shape[1])
        return covariance, np.kron(np.eye(len(self.classes_) - 1), each), 0.0, 0.0  # type: ignore[return-value]

    def _column_tests(self, data: Data) -> Tests:
        if not self._has_several:
            return super()._column_tests(data)
        options = (self.fit_intercept, self.standardize, self.weight_kind, check_shared(self))
        settings = make_settings(np.float64, [self.alpha_], None, *options, self._family)
        point = Start._make([self.coef_, self.intercept_, 1.0])
        fit = with_point(self._as_fit(1.0), point)
        is_rare_label = is_rare(np.log(1 - self._residuals(data).max(axis=0) + 1e-300), len(data.y))
        believed = data._replace(weights=data.weights * ~(is_rare_label & (self.alpha_ > 0)))
        return self._discounted(class_tests(data, point, settings), believed, fit)

    def _residuals(self, data: Data) -> np.ndarray:
        if not self._has_several:
            return super()._residuals(data)
        is_own = data.y == np.arange(len(self.classes_))[:, None]
        return is_own - self._chances_before_floors(data.X).T


def _renumbered(tuned: Tuned, ranks: np.ndarray) -> Tuned:
    fit, path = (
        dataclasses.replace(
            each, coef=each.coef[..., ranks, :], intercept=each.intercept[..., ranks]
        )
        for each in jax.tree.map(np.asarray, tuned[:2])
    )
    held_out = tuned.held_out and tuned.held_out._replace(fitted=tuned.held_out.fitted[:, ranks])
    return tuned._replace(fit=fit, path=path, held_out=held_out)


def _unseen(eta: np.ndarray, held_out: HeldOut | None) -> np.ndarray:
    """A large model has learnt its own wrong labels, so a fold that lacked a row judges it."""
    unseen = eta.copy()
    if held_out is not None:
        unseen[held_out.rows] = np.nan_to_num(held_out.fitted)
    return unseen
