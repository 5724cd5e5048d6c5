"""How three or more classes are fitted, and which of their labels are then doubted."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import special

from rpjax.model.data import Data
from rpjax.model.results import Status, used_columns
from rpjax.pipeline.settings import HeldOut, Tuned
from rpjax.pipeline.stages import Walker
from rpjax.responses.classes import findings
from rpjax.responses.classes.binary import TwoClasses, error_rates
from rpjax.responses.classes.binary_result import LabelRows, expected_log_odds
from rpjax.responses.classes.by_class_criterion import ByClassCriterion
from rpjax.responses.classes.class_likelihood import ClassValidation
from rpjax.responses.classes.class_model import held_class_loss
from rpjax.responses.classes.class_uncertainty import ClassEvidence
from rpjax.responses.classes.labels import check_class_count
from rpjax.responses.classes.log_odds import is_rare
from rpjax.responses.classes.multiclass_result import MulticlassResult
from rpjax.responses.classes.multinomial import Multinomial
from rpjax.responses.classes.separation import separated_classes
from rpjax.results.raw_fit import RawFit
from rpjax.results.tuners import Tuner
from rpjax.results.uncertainty import Deferred
from rpjax.selection.scored_path import Recipe
from rpjax.selection.validation import Validation
from rpjax.tables.design import Design

_TELLING_COLUMNS, _EM_STEPS = 32, 30


def of_classes(classes: np.ndarray, order: list[int] | None = None, **options: Any) -> TwoClasses:
    """The response for so many classes. `order` is the one that y declares, if it does."""
    if len(classes) == 2:
        return TwoClasses(classes=classes, **options)
    return SeveralClasses(classes=classes, order=order or list(range(len(classes))), **options)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class SeveralClasses(TwoClasses):
    name, result_type = "multinomial", MulticlassResult
    size_meaning = "between two typical classes"
    held_loss = staticmethod(held_class_loss)

    order: list[int]  # in which a summary lists the classes

    def learnt(self, design: Design) -> Self:
        super().learnt(design)
        if self.undo_flips:
            raise ValueError(
                f"undo_flips is for two classes, but y has {len(self.classes)}. Leave it out, or "
                "set one class against the rest (--positive in the command)."
            )
        weights = self.for_family(design.data).weights
        check_class_count(self.classes, max(len(weights), weights.sum()))
        return self

    def tuned(self, tuner: Tuner, design: Design) -> RawFit:
        """The pipeline numbers the classes by their rows, so that their names cannot sway it."""
        data, labels = design.data, design.data.y.astype(int)
        cells = np.arctan(np.nan_to_num(data.X[:, :_TELLING_COLUMNS])).sum(axis=1)
        keys = [np.bincount(labels, data.weights * each, len(self.classes)) for each in (cells, -1)]
        ranks = np.argsort(by_rank := np.lexsort(keys))
        if not isinstance(tuner.start, str):
            tuner = dataclasses.replace(tuner, start=[part[by_rank] for part in tuner.start[:2]])
        raw = tuner.run(design.with_data(y=ranks[labels].astype(float)), self)
        return raw._replace(design=design, tuned=_renumbered(raw.tuned, ranks))

    @property
    def family(self) -> Multinomial:
        return Multinomial(n_classes=len(self.classes))

    @property
    def intercept_shape(self) -> tuple[int, ...]:
        return self.classes.shape

    @property
    def n_contrasts(self) -> int:
        return len(self.classes) - 1

    def effects(self, coef: np.ndarray) -> np.ndarray:
        return coef - coef.mean(axis=0)

    def contrasts(self, coef: np.ndarray) -> np.ndarray:
        return coef[1:] - coef[0]

    def sizes(self, coef: Any) -> np.ndarray:
        """The root mean square of each column's contrasts."""
        gaps = self.effects(coef)
        sizes = np.hypot.reduce(gaps, axis=0) * np.sqrt(2 / self.n_contrasts)
        return np.where(coef.any(axis=0), np.maximum(sizes, 1e-300), 0)

    @property
    def coefficient_plot(self) -> Callable[..., Any]:
        from rpjax.responses.classes.class_plots import coefficients_by_class

        return coefficients_by_class

    def walker(self, recipe: Recipe, mends: tuple[Status, ...], has_given_lam: bool) -> Walker:
        return ByClassCriterion(recipe)

    @property
    def validation(self) -> Validation:
        return ClassValidation()

    def judged(self, raw: RawFit, **fields: Any) -> MulticlassResult:
        result = MulticlassResult(response=self, **fields)
        data, counts, is_gross = raw.data, raw.counts, raw.is_gross
        assert is_gross is not None
        prediction, power = result.linear(data.X), 1 + result.alpha
        eta = np.nan_to_num(expected_log_odds(prediction))
        is_own = data.y[:, None] == np.arange(len(self.classes))
        unseen = special.softmax(_unseen(eta, raw.tuned.held_out), axis=1)
        believed = raw.tuned.rows.fixed_weights[raw.first]
        rows = LabelRows(
            is_gross | is_rare(special.log_softmax(eta, axis=1)[is_own], counts.sum()),
            special.softmax(power * eta, axis=1)[is_own] ** (result.alpha / power) * believed,
            _chances_of_a_move(unseen, is_own, counts),
            eta.argmax(axis=1),
        )
        result = dataclasses.replace(result, rows=rows, floors=error_rates(is_own.T, raw, is_gross))

        sizes = np.maximum((data.weights > 0) @ (1 * is_own), counts @ is_own)
        findings.report_small_classes(self.classes[sizes < findings.FEW_ROWS].tolist())
        findings.report_many_errors(is_gross, counts)
        findings.report_telling_gaps(raw)
        if raw.may_be_separated:
            is_in = ~is_gross & (counts > 0)
            result = _with_separation(result, prediction.cells[is_in], data.y[is_in].astype(int))
        # Against a small class every interval would be wide.
        smallness = np.where(sizes < findings.FEW_ROWS, 1 / (1 + sizes), 0)
        keys = np.array([result.open_ends, smallness.round(6)])[:, self.order]
        return dataclasses.replace(
            result,
            order=[self.order[np.lexsort(keys)[0]], *self.order],
            covariance=Deferred(_evidence(result, raw, counts * believed).computed),
        )


def _renumbered(tuned: Tuned, ranks: np.ndarray) -> Tuned:
    fit, path = (
        dataclasses.replace(
            each, coef=each.coef[..., ranks, :], intercept=each.intercept[..., ranks]
        )
        for each in tuned[:2]
    )
    held_out = tuned.held_out and tuned.held_out._replace(fitted=tuned.held_out.fitted[:, ranks])
    return tuned._replace(fit=fit, path=path, held_out=held_out)


def _unseen(eta: np.ndarray, held_out: HeldOut | None) -> np.ndarray:
    """A large model has learnt its own wrong labels, so a fold that lacked a row judges it."""
    unseen = eta.copy()
    if held_out is not None:
        unseen[held_out.rows] = np.nan_to_num(held_out.fitted)
    return unseen


def _chances_of_a_move(chances: np.ndarray, is_own: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """That each label is wrong, if some share were moved to another class at random. By EM."""
    own, share = chances[is_own], 0.1
    moved = (1 - own) / (is_own.shape[1] - 1)
    for _ in range(_EM_STEPS):
        is_moved = share * moved / (share * moved + (1 - share) * own)
        share = (counts @ is_moved + 1) / (counts.sum() + 2)
    return is_moved


def _with_separation(
    result: MulticlassResult, cells: np.ndarray, labels: np.ndarray
) -> MulticlassResult:
    """From the believed rows."""
    k, (seen, places) = len(result.classes), np.unique(labels, return_inverse=True)
    found = separated_classes(cells, places, len(seen), result.options.fit_intercept)
    if not found.is_apart.any() and len(seen) == k:
        return result
    # Nothing bounds the odds of a class that has no weight.
    is_open = np.ones((k, k, cells.shape[1] + 1), bool)
    is_open[np.ix_(seen, seen)] = found.is_open
    if not found.is_apart.any():
        return dataclasses.replace(result, unbounded=is_open)
    apart = [] if found.is_apart.all() else result.classes[seen[found.is_apart]].tolist()
    findings.report_separated_classes(apart)
    return dataclasses.replace(result, unbounded=is_open, status=Status.SEPARATED)


def _evidence(result: MulticlassResult, raw: RawFit, believed: np.ndarray) -> ClassEvidence:
    tuned, support = raw.tuned, used_columns(result.coef)
    sample = Data(raw.filled[:, support], raw.data.y, believed, tuned.factor[support])
    precisions = np.broadcast_to(tuned.rows.precisions, len(believed))
    is_separated = result.status == Status.SEPARATED
    return ClassEvidence(sample, precisions, tuned.x_spread[support], tuned.fit, is_separated)
