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
from rpjax.estimators import json_values as values
from rpjax.estimators.class_uncertainty import ClassUncertainty
from rpjax.estimators.count_ceiling import Ceiling
from rpjax.estimators.count_tails import Variance
from rpjax.estimators.error_law import ErrorLaw
from rpjax.estimators.open_effects import OpenEffects
from rpjax.estimators.saved_rows import restore_rows
from rpjax.estimators.saving import ESTIMATORS, FORMAT, VERSION
from rpjax.estimators.uncertainty import Uncertainty, no_matrix
from rpjax.estimators.upgrading import upgraded
from rpjax.inference import tails
from rpjax.inference.cluster_sandwich import Freedom
from rpjax.inference.sandwich import Covariance
from rpjax.model.dependence import DEPENDENCES, Dependence
from rpjax.model.family import family_names
from rpjax.model.results import Status, used_columns
from rpjax.runtime.checks import check_choice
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
    parameters = {
        name: values.to_parameter(value) for name, value in document["parameters"].items()
    }
    model = getattr(rpjax, document["estimator"])(**parameters)
    p, names = document["n_features"], document["feature_names"]
    n_classes = len(document.get("classes", ()))
    axis = (n_classes,) * (n_classes > 2)
    n_fits = np.size(document["path"]["lam"]) * max(n_classes, 1)
    if type(p) is not int or not 0 < p * n_fits < _MOST_PATH_CELLS:
        raise ValueError("n_features is not valid")
    columns = model._columns = document["columns"]
    model.n_features_in_ = p if columns is None else len(columns)
    if names is not None:
        if (
            not isinstance(names, list)
            or len(names) != model.n_features_in_
            or not all(isinstance(name, str) for name in names)
        ):
            raise ValueError("feature_names does not name every feature")
        model.feature_names_in_ = np.array(names, dtype=object)
    if document["encoding"] is not None:
        model.encoding_ = _encoding(document["encoding"], p)

    model.status_ = Status[document["status"]]
    coef = values.to_sparse(document["coef"], (*axis, p), finite=True)
    model._set_coefficients(
        coef, values.to_numbers(document["intercept"], axis, finite=True).tolist()
    )
    model.alpha_, model.lam_ = _sizes(document, "alpha", "lam")
    model._uncertainty = _uncertainty(document["uncertainty"], used_columns(coef), axis)
    _OWN_PARTS[model._sparse_kind](model, document)
    if document["dependence"] is not None:
        _restore_dependence(model, document["dependence"])
    restore_rows(model, document["rows"])
    if (effects := document.get("open_effects")) is not None:
        model._open_effects = OpenEffects.from_json(
            effects, len(used_columns(coef)) + 1, bool(axis)
        )
    if (order := document.get("class_order")) is not None:
        model._order = values.to_indices(order, (n_classes + 1,), n_classes).tolist()
        if len(set(model._order[1:])) < n_classes:
            raise ValueError("its order of classes is not valid")
    model._notes = document["notes"]
    if not all(isinstance(note, str) for note in model._notes.values()):
        raise ValueError("its notes are not text")
    model._factor, model._importances = 1 + values.to_sparse(document["penalty_factor"], (p,)), None
    if document["importances"] is not None:
        shape = (len(model._spans()),)
        model._importances = values.to_sparse(document["importances"], shape, finite=True)
    if document["filler"] is not None:
        model._filler = _filler(document["filler"], used_columns(coef), p)
    path = values.to_path(document["path"], p, bool(model.fit_intercept), axis)
    family = document.get("path_family", model._family.name)
    check_choice("its family", family, (*family_names(), model._family.name))
    model.path_ = dataclasses.replace(path, family=family)
    model.scores_ = values.to_numbers(document["scores"], model.path_.lam.shape)
    return model


def _sizes(document: dict[str, Any], *names: str) -> list[float]:
    sizes = [float(values.to_numbers(document[name], (), finite=True)) for name in names]
    if min(sizes) < 0:
        raise ValueError(f"{' or '.join(names)} is negative")
    return sizes


def _restore_dependence(model: Any, stored: dict[str, Any]) -> None:
    check_choice("its kind of dependence", stored["kind"], DEPENDENCES)
    no_rows = np.zeros(0, np.intp)
    (n_rows,) = _sizes(stored, "n_rows")
    model._dependence = Dependence(stored["kind"], no_rows, no_rows, n_rows)
    if (freedom := stored["freedom"]) is not None:
        shape = (int(np.count_nonzero(model._coef)) + 1,)
        by_term = values.to_numbers(freedom["by_term"], shape, finite=True)
        freedom = Freedom(by_term, *_sizes(freedom, "noise_dof", "hidden"))
        model._uncertainty = model._uncertainty._replace(freedom=freedom)


def _restore_labels(model: Any, document: dict[str, Any]) -> None:
    classes = document["classes"]
    if not isinstance(classes, list) or not 2 <= len(set(classes)) == len(classes):
        raise ValueError("it does not have two classes or more")
    model.classes_ = np.array(classes, object if isinstance(classes[0], str) else None)
    model._floors = values.to_numbers(document["floors"], (len(classes),), finite=True)
    if not ((model._floors >= 0) & (model._floors < 1 / len(classes))).all():
        raise ValueError("its floors are not between 0 and an even share")
    _restore_unbounded(model, document)


def _restore_counts(model: Any, document: dict[str, Any]) -> None:
    model._judging_dispersion, model._gross_share = _sizes(document, "dispersion", "gross_share")
    model.dispersion_ = 0.0 if model._is_poisson else model._judging_dispersion
    model._variance = Variance(*_sizes(document["variance"], *Variance._fields))
    (model._unit,) = _sizes(document, "unit")
    if not model._unit:
        raise ValueError("its unit is zero")
    model._ceiling = _ceiling(document["ceiling"], len(used_columns(model.coef_)))
    model._is_held_out = bool(document["held_out"])
    model._exposure = document["exposure"]
    if not isinstance(model._exposure, bool | str):
        raise ValueError("its exposure is not valid")
    _restore_unbounded(model, document)


def _ceiling(stored: dict[str, Any], size: int) -> Ceiling:
    top, least, most, reach = (
        float(values.to_numbers(stored[key], ())) for key in Ceiling._fields[:4]
    )
    if not (least <= most and math.isfinite(least + reach) and top > -math.inf):
        raise ValueError("its ceiling is not valid")
    return Ceiling(
        top, least, most, reach, values.to_numbers(stored["levels"], (2, size), finite=True)
    )


def _restore_unbounded(model: Any, document: dict[str, Any]) -> None:
    if document["unbounded"] is not None:
        size, axis = int(np.count_nonzero(model._coef)) + 1, model._slopes.shape[:-1]
        shape = (*axis, *axis, size) if axis else (size, 2)
        model._unbounded = values.to_mask(document["unbounded"], math.prod(shape)).reshape(shape)


def _restore_numbers(model: Any, document: dict[str, Any]) -> None:
    model.scale_, model.cutoff_ = _sizes(document, "scale", "cutoff")
    _restore_errors(model, document["errors"])
    model.spread_ = "varying" if len(model._law.knots) > 1 else "constant"


_OWN_PARTS = {
    "RPRegressor": _restore_numbers,
    "RPClassifier": _restore_labels,
    "RPCountRegressor": _restore_counts,
}


def _filler(stored: dict[str, Any], support: np.ndarray, p: int) -> Filler:
    k, slots = len(support), len(stored["columns"][0]) if len(support) else 1
    columns = values.to_indices(stored["columns"], (k, slots), p)
    if columns[:, 0].tolist() != support.tolist():
        raise ValueError("its filler is not that of the selected columns")
    shapes = zip(Filler._fields[1:], ((k, slots), (k, slots), (k, slots - 1), (k,)), strict=True)
    return Filler(
        columns, *(values.to_numbers(stored[name], shape, finite=True) for name, shape in shapes)
    )


def _restore_errors(model: Any, stored: dict[str, Any]) -> None:
    size, width = (len(stored["knots"]),), (len(stored["columns"]),)
    shapes = zip(
        ErrorLaw._fields, (size, size, tails.SCORES.shape, (5,), width, width), strict=True
    )
    law = ErrorLaw(*(values.to_numbers(stored[name], shape, finite=True) for name, shape in shapes))
    law = law._replace(columns=values.to_indices(stored["columns"], width, len(model.coef_)))
    is_positive = law.scales.min() > 0 or law.scales.tolist() == [0]
    if not is_positive or (np.diff(law.knots) < 0).any() or type(stored["candidates"]) is not int:
        raise ValueError("its law of errors is not valid")
    model._law, model._n_candidates = law, stored["candidates"]
    model._is_held_out = bool(stored["held_out"])


def _uncertainty(stored: dict[str, Any], columns: np.ndarray, axis: tuple[int, ...]) -> Any:
    size, ok = len(columns), bool(stored["ok"])
    shape = (axis[0] - 1, size + 1) if axis else (size + 2,)
    estimate, dof, centre = (
        values.to_numbers(stored[name], each, finite=ok)
        for name, each in (("estimate", shape), ("dof", ()), ("centre", (size,)))
    )
    matrix = no_matrix(estimate.size)
    if ok:
        matrix = values.to_numbers(stored["covariance"], matrix.shape, finite=True)
    if axis:
        return ClassUncertainty(columns, estimate, matrix, dof[()], ok, centre)
    return Uncertainty(Covariance._make([columns, estimate, matrix, dof, np.bool_(ok)]), centre)


def _encoding(stored: dict[str, Any], p: int) -> Encoding:
    sources = []
    for source in stored["sources"]:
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
        sources.append(Source(name, kind, tuple(levels), fill, *reading))
    if sum(len(source.features) for source in sources) != p:
        raise ValueError("its encoding does not match its features")
    if stored["transform"] not in (None, *TRANSFORMS):
        raise ValueError("its transform is unknown")
    return Encoding(
        tuple(sources),
        str(stored["target"]),
        tuple(map(str, stored["labels"])),
        stored["transform"],
        operator.index(stored["rules"]),
        None if stored.get("exposure") is None else str(stored["exposure"]),
    )
