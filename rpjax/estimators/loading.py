"""Opening a saved model, with every part of it checked."""

import dataclasses
import json
import math
import operator
import os
from pathlib import Path
from typing import Any

import numpy as np

import rpjax
from rpjax.estimators.base import adopt
from rpjax.estimators.options import options_of
from rpjax.estimators.saving import FORMAT, VERSION
from rpjax.estimators.tuned import ValidatedEstimator
from rpjax.estimators.upgrading import upgraded
from rpjax.findings import SEVERITIES, Finding
from rpjax.inference.cluster_sandwich import Freedom
from rpjax.model.dependence import DEPENDENCES, Dependence
from rpjax.model.results import Status, used_columns
from rpjax.registry import ESTIMATORS, FAMILIES
from rpjax.results import json_values as values
from rpjax.results.open_effects import OpenEffects
from rpjax.results.overview import Overview
from rpjax.results.result import FitResult, number_or_array
from rpjax.results.stored_effects import effects_from_json
from rpjax.results.table_effects import Inference
from rpjax.results.uncertainty import Deferred
from rpjax.runtime.checks import check_choice
from rpjax.tables.absorbed import LevelEffects
from rpjax.tables.design import Terms
from rpjax.tables.encoding import KINDS, Encoding, Source
from rpjax.tables.filling import Filler
from rpjax.tables.options import CENSORED_RULES, DATE_ORDERS
from rpjax.tables.transforms import TRANSFORMS

_MOST_PATH_CELLS = 2**31


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model written by `save` or by ``rpjax fit --out``. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file, from this release or any earlier one.

    Returns
    -------
    estimator
        Fitted, and of the class that was saved.

    Examples
    --------
    >>> import pathlib, tempfile, rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     rpjax.RPRegressor().fit(data.X, data.y).save(path)
    ...     load(path).selected_
    ['x0', 'x1', 'x3', 'x6', 'x10']
    """
    file = Path(path) / "model.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(
            f"{file} is damaged, or is not an rpjax model: it is not valid JSON. "
            "Restore it from a copy, or fit and save the model again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            f"{file} is not an rpjax model. Use a file that `save` or `rpjax fit --out` wrote."
        )
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{file} has format version {version}, which is newer than version {VERSION} that "
            "this rpjax reads. Upgrade rpjax."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError("its version is not valid")
        return _from_document(upgraded(document))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{file} is damaged: {cause}. Restore it from a copy, or fit and save the model again."
        ) from None


def _from_document(document: dict[str, Any]) -> Any:
    if document["estimator"] not in ESTIMATORS:
        raise ValueError("its estimator is unknown")
    given = {name: values.to_parameter(value) for name, value in document["parameters"].items()}
    model = getattr(rpjax, document["estimator"])(**given)
    result = model._restored(document, **_common_fields(model, document))
    if np.shape(result.intercept) != result.response.intercept_shape:
        raise ValueError("its coefficients do not match its response")
    if result.path.family not in (*FAMILIES, result.response.family.name):
        raise ValueError("its family is unknown")
    adopt(model, _with_uncertainty(result, document))
    return model


def _common_fields(model: Any, document: dict[str, Any]) -> dict[str, Any]:
    p, intercept = document["n_features"], values.to_numbers(document["intercept"], finite=True)
    axis, n_fits = intercept.shape, np.size(document["path"]["lam"]) * intercept.size
    if type(p) is not int or not 0 < p * n_fits < _MOST_PATH_CELLS or intercept.ndim > 1:
        raise ValueError("n_features or the intercept is not valid")
    terms, coef = _terms(document, p), values.to_sparse(document["coef"], (*axis, p), finite=True)
    support, (alpha, lam) = used_columns(coef), values.to_sizes(document, "alpha", "lam")
    path = values.to_path(document["path"], p, bool(model.fit_intercept), axis)
    fields = {
        "terms": terms,
        "options": options_of(model),
        "coef": coef,
        "intercept": number_or_array(intercept),
        "alpha": alpha,
        "lam": lam,
        "status": Status[document["status"]],
        "path": path,
        "scores": values.to_numbers(document["scores"], path.lam.shape),
        "is_validated": isinstance(model, ValidatedEstimator) and bool(model.select),
        "absorbed": tuple(map(_level_effects, document["absorbed"])),
        "penalty_factor": 1 + values.to_sparse(document["penalty_factor"], (p,)),
        "findings": tuple(map(_finding, document["findings"])),
    }
    if (stored := document["importances"]) is not None:
        fields["importances"] = values.to_sparse(stored, terms.widths.shape, finite=True)
    if (stored := document["overview"]) is not None:
        n_rows, n_flagged, explained = values.to_sizes(stored, *Overview._fields[:3])
        checksum = float(values.to_numbers(stored["checksum"], (), finite=True))
        fields["overview"] = Overview(int(n_rows), int(n_flagged), explained, checksum)
    if (stored := document["filler"]) is not None:
        fields["filler"] = _filler(stored, support, p)
    return fields


def _with_uncertainty(result: FitResult, document: dict[str, Any]) -> FitResult:
    known, size = result.restored_uncertainty(document["uncertainty"]), result.is_selected.sum() + 1
    fields: dict[str, Any] = {}
    if (stored := document["dependence"]) is not None:
        fields["dependence"] = _dependence(stored, document["rows"])
        if (freedom := stored["freedom"]) is not None:
            by_term = values.to_numbers(freedom["by_term"], (size,), finite=True)
            known = known._replace(
                freedom=Freedom(by_term, *values.to_sizes(freedom, "noise_dof", "hidden"))
            )
    if (stored := document["unbounded"]) is not None:
        shape = result.unbounded_shape
        fields["unbounded"] = values.to_mask(stored, math.prod(shape)).reshape(shape)
    m, opened = result.response.n_contrasts, document["open_effects"]
    effects = effects_from_json(document["effects"], m, result.terms.size)
    opened = opened and OpenEffects.from_json(opened, len(effects.pieces), m > 1)
    fields["inference"] = Deferred(None, Inference(effects, opened))
    return dataclasses.replace(result, covariance=Deferred(None, known), **fields)


def _terms(document: dict[str, Any], p: int) -> Terms:
    names, columns, encoding = (document[key] for key in ("feature_names", "columns", "encoding"))
    if names is not None and (
        not isinstance(names, list)
        or len(names) != (p if columns is None else len(columns))
        or not all(isinstance(name, str) for name in names)
    ):
        raise ValueError("feature_names does not name every feature")
    if encoding is None and columns is not None and len(columns) != p:
        raise ValueError("columns does not name every feature")
    return Terms(p, names, columns, None if encoding is None else _encoding(encoding, p))


def _finding(stored: dict[str, Any]) -> Finding:
    finding = Finding(**stored)
    check_choice("the severity of a finding", finding.severity, SEVERITIES)
    if tuple(map(type, (finding.code, finding.message, finding.values))) != (str, str, dict):
        raise ValueError("a finding is not valid")
    return finding


def _dependence(stored: dict[str, Any], rows: dict[str, Any] | None) -> Dependence:
    check_choice("its kind of dependence", stored["kind"], DEPENDENCES)
    (n_rows,) = values.to_sizes(stored, "n_rows")
    if rows is None:
        return Dependence(stored["kind"], np.zeros(0, np.intp), np.zeros(0, np.intp), n_rows)
    n, own = len(rows["weights"]), rows["dependence"]
    steps, blocks = (values.to_indices(own[name], (n,), n) for name in ("steps", "blocks"))
    return Dependence(stored["kind"], steps, blocks, n_rows, operator.index(own["order_key"]))


def _filler(stored: dict[str, Any], support: np.ndarray, p: int) -> Filler:
    k, slots = len(support), len(stored["columns"][0]) if len(support) else 1
    columns = values.to_indices(stored["columns"], (k, slots), p)
    if columns[:, 0].tolist() != support.tolist():
        raise ValueError("its filler is not that of the selected columns")
    shapes = zip(Filler._fields[1:], ((k, slots), (k, slots), (k, slots - 1), (k,)), strict=True)
    return Filler(
        columns, *(values.to_numbers(stored[name], shape, finite=True) for name, shape in shapes)
    )


def _level_effects(stored: dict[str, Any]) -> LevelEffects:
    shape = (len((source := _source(stored["source"])).levels),)
    effects, variances, average = (
        values.to_numbers(stored[name], each, finite=True)
        for name, each in (("effects", shape), ("variances", shape), ("average", ()))
    )
    return LevelEffects(source, effects, np.abs(variances), float(average))


def _source(source: dict[str, Any]) -> Source:
    name, kind, levels, fill = (source[key] for key in ("name", "kind", "levels", "fill"))
    if kind not in KINDS or not all(isinstance(text, str) for text in (name, *levels)):
        raise ValueError("a column of its encoding is not valid")
    if fill is not None and kind != "category":
        fill = float(values.to_numbers(fill, (), finite=True))
    order, start, rule = map(source.get, ("date_order", "century_start", "censored"))
    is_year = start is None or (type(start) is int and start > 0)
    if not is_year or order not in (None, *DATE_ORDERS) or rule not in (None, *CENSORED_RULES):
        raise ValueError("how a column of its encoding is read is not valid")
    unit, case_matters = source.get("unit"), bool(source.get("case_matters"))
    shares = values.to_numbers(source.get("shares", []), finite=True)
    if shares.shape not in ((0,), (len(levels),)) or not isinstance(unit, str | None):
        raise ValueError("a unit or the shares of its levels are not valid")
    reading = (order, start, rule, unit, case_matters, tuple(shares.tolist()))
    return Source(name, kind, tuple(levels), fill, *reading)


def _encoding(stored: dict[str, Any], p: int) -> Encoding:
    sources = list(map(_source, stored["sources"]))
    if sum(len(source.features) for source in sources) != p:
        raise ValueError("its encoding does not match its features")
    if stored["transform"] not in (None, *TRANSFORMS):
        raise ValueError("its transform is unknown")
    return Encoding(
        tuple(sources),
        str(stored["target"]),
        tuple(map(str, stored["labels"])),
        stored["transform"],
        None if stored.get("exposure") is None else str(stored["exposure"]),
    )
