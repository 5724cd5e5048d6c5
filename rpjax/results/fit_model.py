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
from rpjax.results.absorbing import tuned_within
from rpjax.results.dependence_findings import report_dependence
from rpjax.results.dependent_rows import DependentEvidence, FittedRows
from rpjax.results.importances import importances
from rpjax.results.options import Options, checked_start
from rpjax.results.overview import Overview
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.result import FitResult, number_or_array
from rpjax.results.table_effects import TableEvidence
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
        tuner = dataclasses.replace(tuner, start=start)
        raw = (tuned_within if design.absorbed else type(response).tuned)(response, tuner, design)
        with np.errstate(over="ignore", invalid="ignore"):
            result = response.judged(raw, **_common_fields(raw, tuner.options))
            believed = design.data.weights * ~result.rows.outliers
            effects = response.effects(result.coef)
            shares = importances(raw.filled, effects, design.terms.widths, believed)
            overview = Overview.of(result, design.data, raw.data)
        result = _allowing_for_dependence(result, raw, design.data.y)
        report_dependence(result, raw)
    return dataclasses.replace(
        result,
        importances=shares,
        overview=overview,
        inference=Deferred(TableEvidence.of(result, raw).computed),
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
        "absorbed": raw.within.levels if raw.within else (),
    }


def _selected_rows(raw: RawFit) -> FittedRows:
    data, tuned = raw.data._replace(X=raw.filled), raw.tuned
    return FittedRows.of(data, tuned.fit, tuned.rows).narrowed()


def _allowing_for_dependence(result: FitResult, raw: RawFit, y: np.ndarray) -> FitResult:
    if (dependence := raw.design.dependence) is None:
        return result
    dependence = dependence._replace(
        n_rows=float(raw.tuned.rows.counts.sum()), order_key=order_key(y)
    )
    loss = functools.partial(result.response.held_loss, *_selected_rows(raw))
    evidence = DependentEvidence(result.covariance, loss, dependence)
    return dataclasses.replace(
        result, dependence=dependence, covariance=Deferred(evidence.computed)
    )
