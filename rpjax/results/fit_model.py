"""One fit, from a design to its result. The estimators and the command all come through here."""

import dataclasses
import functools
from typing import Any

import numpy as np

from rpjax import findings
from rpjax.model.dependence import order_key
from rpjax.model.groups import labels_of
from rpjax.model.penalties import in_units_of_y
from rpjax.model.results import Status, used_columns
from rpjax.results.dependence_findings import report_dependence
from rpjax.results.dependent_rows import DependentEvidence, FittedRows
from rpjax.results.importances import importances
from rpjax.results.open_effects import MOST_SHRUNKEN, OpenEffects
from rpjax.results.options import Options, checked_start
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.result import FitResult, number_or_array
from rpjax.results.tuners import Tuner
from rpjax.results.uncertainty import Deferred
from rpjax.tables.design import Design
from rpjax.tables.filling import learn_filler


def fit_model(design: Design, response: Response, tuner: Tuner) -> FitResult:
    """It gives no warning: whatever it finds is among the result's `findings`."""
    with findings.collected() as found:
        found += design.findings
        response = response.learnt(design)
        design = dataclasses.replace(design, data=response.for_family(design.data))
        start = checked_start(tuner.start, response, design.data)
        raw = response.tuned(dataclasses.replace(tuner, start=start), design)
        with np.errstate(over="ignore", invalid="ignore"):
            result = response.judged(raw, **_common_fields(raw, tuner.options))
            believed = design.data.weights * ~result.rows.outliers
            effects = response.effects(result.coef)
            shares = importances(raw.filled, effects, design.terms.widths, believed)
        result = _allowing_for_dependence(result, raw)
        report_dependence(result, raw)
    return dataclasses.replace(
        result,
        importances=shares,
        open_effects=_open_effects(result, raw),
        findings=tuple(found),
    )


def _common_fields(raw: RawFit, options: Options) -> dict[str, Any]:
    data, tuned, fit, filler = raw.data, raw.tuned, raw.tuned.fit, None
    penalty, lam_unit = in_units_of_y(fit.penalty, tuned.y_unit)
    in_units: dict[str, Any] = {"penalty": penalty, "lam": tuned.path.lam * lam_unit}
    if options.missing == "impute":
        filler = learn_filler(data.X[data.weights > 0], used_columns(fit.coef))
    return {
        "terms": raw.design.terms,
        "options": options,
        "coef": np.array(fit.coef),
        "intercept": number_or_array(fit.intercept),
        "alpha": float(fit.alpha),
        "lam": float(fit.lam * lam_unit),
        "status": Status(int(fit.status)),
        "path": dataclasses.replace(tuned.path, **in_units, feature_groups=labels_of(data.groups)),
        "scores": np.array(tuned.scores),
        "is_validated": tuned.held_out is not None,
        "penalty_factor": data.factor,
        "filler": filler,
    }


def _selected_rows(raw: RawFit) -> FittedRows:
    data, tuned = raw.data._replace(X=raw.filled), raw.tuned
    return FittedRows.of(data, tuned.fit, tuned.rows).narrowed()


def _allowing_for_dependence(result: FitResult, raw: RawFit) -> FitResult:
    if (dependence := raw.design.dependence) is None:
        return result
    dependence = dependence._replace(
        n_rows=float(raw.tuned.rows.counts.sum()), order_key=order_key(raw.data.y)
    )
    loss = functools.partial(result.response.held_loss, *_selected_rows(raw))
    evidence = DependentEvidence(result.covariance, loss, dependence)
    return dataclasses.replace(
        result, dependence=dependence, covariance=Deferred(evidence.computed)
    )


def _open_effects(result: FitResult, raw: RawFit) -> OpenEffects | None:
    """A shrunken fit is finite anyway, so only its summary asks whether it is separated."""
    is_shrunken = result.may_separate and not raw.may_be_separated
    most = min(MOST_SHRUNKEN, raw.tuned.rows.counts.sum() / 2)
    if result.unbounded is None and not (is_shrunken and result.is_selected.sum() <= most):
        return None
    data = _selected_rows(raw).data
    is_out = result.rows.outliers if raw.is_gross is None else raw.is_gross
    believed = result.separable(data._replace(weights=data.weights * ~is_out))
    return OpenEffects(believed, result.response.n_contrasts > 1, is_shrunken)
