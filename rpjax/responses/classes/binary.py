"""How two classes are fitted, and which of their labels are then doubted."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from rpjax.inference.separation import unbounded
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned
from rpjax.responses.classes import findings
from rpjax.responses.classes.binary_result import BinaryResult, LabelRows, expected_log_odds
from rpjax.responses.classes.binary_validation import BinaryValidation, FlipValidation
from rpjax.responses.classes.binomial import Binomial
from rpjax.responses.classes.calibration import calibrate, flip_chances, line_of
from rpjax.responses.classes.flips import Flips
from rpjax.responses.classes.labels import class_factors, class_places
from rpjax.responses.classes.log_odds import is_surprising
from rpjax.responses.classes.row_loss import LabelLoss
from rpjax.responses.classes.telling_gaps import without_telling_gaps
from rpjax.results.folds import Folds, make_folds
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.uncertainty import Deferred, Line
from rpjax.runtime.checks import check_choice
from rpjax.selection.recorded import Likelihood
from rpjax.selection.validation import Validation
from rpjax.tables.design import Design


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class TwoClasses(Response):
    name, effect_scale, row_plot = "binomial", "the log odds", "log_odds"
    ratio = "odds"
    result_type: ClassVar[type[BinaryResult]] = BinaryResult

    classes: np.ndarray  # y is a place among these
    undo_flips: bool = False
    class_weight: Any = None
    is_from_file: bool = False  # so that the classes are a file's text for the labels

    def read(self, y: Any) -> np.ndarray:
        return class_places(y, self.classes, from_file=self.is_from_file)

    def learnt(self, design: Design) -> Self:
        check_choice("undo_flips", self.undo_flips, (True, False))
        data = self.for_family(design.data)
        if np.ptp(data.y[data.weights > 0]) == 0:
            raise ValueError(
                "Only one class has a positive sample_weight and class_weight. Two are needed."
            )
        return self

    def for_family(self, data: Data) -> Data:
        if self.class_weight is None:
            return data
        factors = class_factors(self.class_weight, self.classes, data.y, data.weights)
        return data._replace(weights=data.weights * factors[data.y.astype(int)])

    @property
    def family(self) -> Binomial:
        return Binomial()

    def start_from(self, model: Any) -> tuple[Any, Any, Any]:
        return np.reshape(model.coef_, (*self.intercept_shape, -1)), model.intercept_, 1.0

    def likelihood(self, has_given_lam: bool) -> Likelihood | None:
        return None if self.undo_flips else Likelihood()

    @property
    def validation(self) -> Validation:
        return FlipValidation() if self.undo_flips else BinaryValidation()

    def folds(self, cv: Any, design: Design, groups: Any) -> Folds:
        # In a table that is sorted by a column, each fold would lack a part of its range.
        own = {"stratifies": True, "shuffles": not self.undo_flips}
        folds = make_folds(cv, design.data, groups, design.dependence, **own)
        if self.undo_flips and not design.dependence:
            findings.report_uneven_folds(folds)
        return folds

    def loss_of(self, data: Data, tuned: Tuned, precisions: Any) -> LabelLoss:
        return LabelLoss.of(data, precisions, self.family, 1, 0)

    def telling_gaps(self, data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
        return without_telling_gaps(data, filled, fit)

    def noise_variances(self, tuned: Tuned, data: Data) -> float:
        """That of the logistic law."""
        return np.pi**2 / 3

    def judged(self, raw: RawFit, **fields: Any) -> BinaryResult:
        result = BinaryResult(response=self, **fields)
        data, tuned, counts = raw.data, raw.tuned, raw.counts
        robust = prediction = result.linear(data.X)
        eta = expected_log_odds(prediction)
        if tuned.robust is not None:
            # Flips show best against the fit that they did not bend.
            coef = tuned.robust.coef[np.flatnonzero(result.coef)]
            robust = prediction._replace(fitted=prediction.cells @ coef + tuned.robust.intercept)
        flips, is_bent, doubts = _flips(result, raw, expected_log_odds(robust))
        is_out = is_gross = doubts > 0.5
        floors = np.zeros(2)
        if raw.is_gross is not None:
            is_gross = raw.is_gross
            is_out = is_gross | is_surprising(data.y, eta, counts.sum())
            floors = error_rates(np.stack([1 - data.y, data.y]), raw, is_gross)
        power = 1 + result.alpha
        margins = power * (2 * data.y - 1) * np.nan_to_num(prediction.fitted)
        weights = raw.row_weights(special.expit(margins) ** (result.alpha / power))
        result = dataclasses.replace(result, floors=floors, rows=LabelRows(is_out, weights, doubts))

        if raw.may_be_separated:
            is_in = ~is_gross & (counts > 0)
            is_open = unbounded(prediction.cells[is_in], data.y[is_in], tuned.fit.fit_intercept)
            if is_open.any() or tuned.mended:
                result = dataclasses.replace(result, status=Status.SEPARATED, unbounded=is_open)
                findings.report_separation()
        findings.report_levelling(flips, raw, floors, self.undo_flips)
        findings.report_telling_gaps(raw)
        is_guess = result.options.weight_kind == "auto"
        if is_guess and WEIGHT_KINDS[tuned.rows.reading] == "tally":
            findings.check_for_copies(data, raw.first, eta)
        result = dataclasses.replace(result, has_hidden_flips=bool(self.undo_flips and is_bent))
        is_moved = result.has_hidden_flips and not raw.has_given_lam
        return _with_covariance(result, raw, line_of(flips) if is_moved else Line())

    def on_blocks(self, data: Data, dependence: Dependence) -> bool:
        return findings.report_confined(self.classes.tolist(), data, dependence)


def _flips(result: BinaryResult, raw: RawFit, eta: np.ndarray) -> tuple[Flips, bool, np.ndarray]:
    """The flips, whether they have bent the fit, and each label's chance of being wrong."""
    y, flips, held_out = raw.data.y, raw.tuned.calibration, raw.tuned.held_out
    n = len(y)
    # A large model has learnt its own flips, so its rows are judged by folds that lacked them.
    if flips is None:
        if held_out is not None:
            sizes = np.bincount(held_out.rows, held_out.weights, n)
            sums = np.bincount(held_out.rows, held_out.weights * held_out.fitted, n)
            eta = np.where(sizes > 0, sums / np.where(sizes > 0, sizes, 1), eta)[raw.first]
        own = (raw.counts, raw.remote, result.options.fit_intercept)
        flips, has_flips = calibrate(y, eta, *own)
        return flips, has_flips and result.alpha > 0, np.array(flips.is_flipped[:n])
    unseen = flip_chances(flips, y, eta, raw.remote)
    was_held_out = np.isin(np.arange(n), held_out.rows if held_out else ())
    return flips, True, np.where(was_held_out, flips.is_flipped[raw.first], unseen)


def _with_covariance(result: BinaryResult, raw: RawFit, line: Line) -> BinaryResult:
    result, evidence = result.moved(line), raw.evidence(result.rows.weights, line)
    if result.unbounded is not None:
        eta = result.intercept + evidence.data.X @ result.coef[result.is_selected]
        information = special.expit(eta) * special.expit(-eta)
        evidence = evidence._replace(information=information, is_separated=True)
    return dataclasses.replace(result, covariance=Deferred(evidence.computed))


def error_rates(is_own: np.ndarray, raw: RawFit, is_gross: np.ndarray) -> np.ndarray:
    """How often each label was given in gross error, among the rows of the other classes.

    Rows that are far out in X say little of ordinary ones, so together they count as one.
    """
    counts, remote = raw.counts, raw.remote
    labels = is_own * counts
    errors = labels @ (is_gross & ~remote) + np.minimum(labels @ (is_gross & remote), 1)
    others = (counts - labels) @ ~is_gross
    return np.minimum(errors / (errors + others + 1), 0.98 / len(labels))
