"""How counts are fitted, and how their rows are then judged."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from rpjax.inference.separation import unbounded
from rpjax.model.data import Data
from rpjax.model.family import as_family
from rpjax.model.results import Status
from rpjax.model.surprise import SURPRISE
from rpjax.pipeline.settings import Tuned
from rpjax.responses.counts import findings
from rpjax.responses.counts.ceiling import Rows, fit_ceiling, levelled
from rpjax.responses.counts.family import NegativeBinomial, Poisson
from rpjax.responses.counts.law import held
from rpjax.responses.counts.level_rules import CountLevels
from rpjax.responses.counts.likelihood import CountLikelihood, CountValidation
from rpjax.responses.counts.result import LOWEST, CountResult, CountRows
from rpjax.responses.counts.row_loss import UNDERDISPERSED, CountLoss
from rpjax.responses.counts.separation import count_labels
from rpjax.responses.counts.unit import as_counts, count_unit
from rpjax.responses.counts.variance import fit_dispersion, fit_variance
from rpjax.results.folds import Folds, make_folds
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.uncertainty import Deferred, Line
from rpjax.tables.arrays import describe_row
from rpjax.tables.design import Design

_MOST_LOSS, _PROOF = 0.03, 2.5  # see `CountLikelihood`
_ROUNDS = 4  # of taking rows back, and fitting the variance again


@dataclasses.dataclass(frozen=True, kw_only=True)
class Counts(Response):
    name, effect_scale, row_plot = "count", "the log rate", "quantile_residuals"
    family = NegativeBinomial()  # which judges the rows, even if the user asks for Poisson's law
    ratio, absorbs, levels = "rate", True, CountLevels()

    is_poisson: bool = False
    exposure: str | bool = False  # the column that the fit read it from, or whether it had one
    unit: float = 1.0  # the amount of y that is one count

    @property
    def exposure_column(self) -> str | None:
        return self.exposure if isinstance(self.exposure, str) else None

    def learnt(self, design: Design) -> Self:
        check_counts(data := design.data, design)
        exposure = self.exposure or bool(np.any(data.offset))
        return dataclasses.replace(self, exposure=exposure, unit=count_unit(data.y, data.weights))

    def for_family(self, data: Data) -> Data:
        offset = data.eta(np.zeros(len(data.y))) - np.log(self.unit)
        return data._replace(y=as_counts(data.y, self.unit), offset=offset)

    def start_from(self, model: Any) -> tuple[Any, Any, Any]:
        return model.coef_, model.intercept_, model.dispersion_

    def likelihood(self, has_given_lam: bool) -> CountLikelihood:
        most_loss = math.inf if has_given_lam else _MOST_LOSS
        return CountLikelihood(Poisson(), 0.0 if self.is_poisson else most_loss, _PROOF)

    @property
    def validation(self) -> CountValidation:
        return CountValidation(CountLikelihood(Poisson(), 0.0, _PROOF, needs_point=False))

    def folds(self, cv: Any, design: Design, groups: Any) -> Folds:
        return make_folds(
            cv, design.data, groups, design.dependence, stratifies=False, shuffles=True
        )

    def loss_of(self, data: Data, tuned: Tuned, precisions: Any) -> CountLoss:
        return CountLoss.of(data, precisions, as_family(tuned.fit.family), tuned.fit.scale, 0)

    def noise_variances(self, tuned: Tuned, data: Data) -> Any:
        """That of a typical count's logarithm."""
        return tuned.fit.scale + 1 / np.average(data.y, weights=data.weights)

    def judged(self, raw: RawFit, **fields: Any) -> CountResult:
        data, counts = raw.data, raw.counts
        is_gross = counts < 0 if raw.is_gross is None else raw.is_gross
        believed = counts * ~is_gross
        result = CountResult(response=self, gross_share=float(is_gross.mean()), **fields)
        result = result.moved(line := _onto_total(result, raw, believed))
        cells, rates = result.linear(data.X).cells, result.log_rates(data.X)
        ceiling = fit_ceiling(cells, result.coef[result.is_selected], rates, believed)
        mean, is_error = result.means(data), is_gross
        for _ in range(_ROUNDS):
            judges, is_held_out = _judges(raw, rates, is_error, ceiling.least)
            law = (judges.y, judges.eta, judges.shares)
            dispersion, gain = fit_dispersion(*law)
            variance = fit_variance(*law, dispersion)
            tails = np.minimum(*variance.tail_chances(data.y, mean))
            # The fit knows no excess, and so takes the tails of small counts for errors.
            is_likely = tails > SURPRISE * max(counts @ is_error, 1) / counts.sum()
            if not (variance.excess and (is_error & is_likely).any()):
                break
            is_error = is_error & ~is_likely
        is_out = is_error | (tails < SURPRISE / counts.sum())
        left_out = Rows(data.y, rates, np.log(mean), counts * is_error)
        result = dataclasses.replace(
            result,
            judging_dispersion=dispersion,
            variance=variance,
            ceiling=levelled(ceiling, judges, left_out, dispersion),
            is_held_out=is_held_out,
            rows=CountRows(is_out, raw.row_weights(1.0 - is_gross), tails),
        )

        findings.report_outliers(raw.design, is_out)
        # A zero that the fit left out counts too, unless its row is far out.
        ordinary = counts * (~is_error | ((data.y == 0) & (rates < ceiling.least)))
        findings.report_zeros(data.y, ordinary, mean, variance)
        if result.new_variance != variance:
            findings.report_overdispersion(mean, believed, variance, gain)
        if raw.may_be_separated:
            result = _with_separation(result, cells[believed > 0], data.y[believed > 0])
        return _with_covariance(result, raw, line)


def check_counts(data: Data, labelled: Any) -> None:
    """`labelled` has the `index` of the rows, if they have one."""
    if (is_negative := (data.y < 0) & (data.weights > 0)).any():
        row = int(np.argmax(is_negative))
        raise ValueError(
            f"A count cannot be negative, but y is {data.y[row]:g} in "
            f"{describe_row(labelled, row)}. If that marks a missing count, drop such rows. For "
            "other numbers, use RPRegressor."
        )
    if not data.y[data.weights > 0].any():
        raise ValueError(
            "Every count is zero, so there is no rate to explain. Check the column, or use rows "
            "in which something was counted."
        )


def _onto_total(result: CountResult, raw: RawFit, believed: np.ndarray) -> Line:
    """The shift that makes the good rows' predictions add up. Its variance is its square."""
    data = raw.data
    if raw.has_given_lam or not result.options.fit_intercept or not believed @ data.y:
        return Line()
    shift = float(np.log(believed @ data.y / (believed @ result.means(data))))
    return Line(1.0, shift, np.diag([0, shift**2]))


def _judges(
    raw: RawFit, rates: np.ndarray, is_error: np.ndarray, highest: float
) -> tuple[Rows, bool]:
    """The counts that show the variance, and whether they were held out.

    A large model has learnt its own noise, so folds judge it if there are any.
    """
    data, held_out = raw.data, raw.tuned.held_out
    rows, shares, is_held_out = np.arange(len(rates)), raw.counts * ~is_error, False
    if held_out is not None and (own := held_out.weights * ~is_error[held_out.rows]).any():
        rates = np.fmax(np.fmin(held_out.fitted, highest), LOWEST)
        rows, shares, is_held_out = held_out.rows, own * shares.sum() / own.sum(), True
    eta = held(rates + data.offset[rows])
    return Rows(*(each[shares > 0] for each in (data.y[rows], rates, eta, shares))), is_held_out


def _with_separation(result: CountResult, cells: np.ndarray, y: np.ndarray) -> CountResult:
    """From the believed rows."""
    is_open = unbounded(*count_labels(cells, y), result.options.fit_intercept)
    if not is_open.any():
        return result
    names = np.array(result.terms.features, object)[result.is_selected][is_open[1:].any(axis=1)]
    findings.report_empty_levels(names.tolist())
    return dataclasses.replace(result, status=Status.SEPARATED, unbounded=is_open)


def _with_covariance(result: CountResult, raw: RawFit, line: Line) -> CountResult:
    """The model's own information is a floor under the sandwich."""
    weights, is_separated = result.rows.weights, result.unbounded is not None
    evidence = raw.evidence(weights, line)
    if raw.tuned.fit.relaxed or is_separated:
        rows = evidence.data
        mean = np.exp(held(rows.eta(result.intercept + rows.X @ result.coef[result.is_selected])))
        excess, shares = 1 + result.variance.at(mean) * mean, rows.weights * weights
        information, squares = weights * mean / excess, ((rows.y - mean) * weights / excess) ** 2
        # Counts that vary less than the law allows hold more.
        information /= np.clip(
            UNDERDISPERSED * (shares @ squares / (shares @ information)), 1e-12, 1
        )
        evidence = evidence._replace(information=information, is_separated=is_separated)
    return dataclasses.replace(result, covariance=Deferred(evidence.computed))
