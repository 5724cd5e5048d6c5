"""A saved model of an earlier format version, as a current one that gives the same answers."""

import math
from typing import Any

import numpy as np

from rpjax.inference.effects import Effects
from rpjax.results import json_values as values
from rpjax.results.stored_effects import effects_to_json

# Before version 5 a note had a kind, and no severity. These kinds were always warnings.
_WARNINGS = ("independence", "outliers", "overdispersion", "separation", "zeros")
_CODES = {"errors": "outliers", "small classes": "small-classes", "gaps": "telling-gaps"}


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    steps = (_from_version_1, _from_version_2, _from_version_3, _from_version_4, _from_version_5)
    for step in steps[document["version"] - 1 :]:
        document = step(document)
    return document


def _from_version_5(document: dict[str, Any]) -> dict[str, Any]:
    """Its effects were the model's own coefficients, given the selected columns."""
    stored, freedom = document["uncertainty"], (document["dependence"] or {}).get("freedom")
    is_ok, centre = stored["ok"], values.to_numbers(stored["centre"])
    columns = np.unique(
        np.array(document["coef"]["positions"], int) % max(document["n_features"], 1)
    )
    move: Any = np.eye(len(columns) + 1)
    estimate = values.to_numbers(stored["estimate"])
    move[0, 1:] = -centre
    estimate, matrix = np.atleast_2d(estimate)[:, : len(move)] @ move.T, None
    if is_ok:
        move, matrix = np.kron(np.eye(len(estimate)), move), values.to_numbers(stored["covariance"])
        matrix = move @ np.atleast_2d(matrix)[: len(move), : len(move)] @ move.T
    dof = values.to_numbers(freedom["by_term"] if freedom else stored["dof"])
    effects = effects_to_json(Effects.given_the_model(columns, estimate, matrix, dof), rows=False)
    return document | {"effects": effects, "overview": None, "absorbed": []}


def _from_version_4(document: dict[str, Any]) -> dict[str, Any]:
    """It held the text of its notes, and named the family of its path only for counts."""
    findings = [
        {
            "code": _CODES.get(kind, kind),
            "severity": "warning" if kind in _WARNINGS else "note",
            "message": message,
            "values": {},
        }
        for kind, message in document["notes"].items()
    ]
    n_classes = len(document.get("classes", ()))
    family = "multinomial" if n_classes > 2 else "binomial" if n_classes else "gaussian"
    path = document["path"] | {"family": document.get("path_family", family)}
    absent = dict.fromkeys(("unbounded", "open_effects", "class_order"))
    return absent | document | {"findings": findings, "path": path}


def _from_version_3(document: dict[str, Any]) -> dict[str, Any]:
    """It always held its rows, in three places. Only the command's models told of an exposure."""
    dependence, own = document.get("dependence"), {}
    rows = document["rows"] | {"bad_cells": document.get("bad_cells"), "dependence": dependence}
    if "dispersion" in document:
        weights, highest = values.to_numbers(rows["weights"]), document["highest"]
        bounds = {"top": "inf", "least": highest, "most": highest, "reach": 0}
        own = {
            "variance": {"dispersion": document["dispersion"], "excess": 0},
            "unit": 1,
            "ceiling": bounds | {"levels": [[0] * len(document["coef"]["values"])] * 2},
            "gross_share": float(np.mean(weights == 0)),
            "exposure": bool((document["encoding"] or {}).get("exposure")),
        }
    return document | own | {"rows": rows, "dependence": dependence}


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """Its classifiers undid flips, and its errors' spread followed the fitted value alone."""
    document = document | {
        "notes": {},
        "importances": None,
        "penalty_factor": values.from_sparse(_factor_by_feature(document) - 1),
    }
    if "classes" not in document:
        return document | {"errors": document["errors"] | {"columns": [], "slopes": []}}
    is_wrong = values.to_numbers(document["rows"]["mislabel_probability"]) > 0.5
    return document | {
        "parameters": document["parameters"] | {"undo_flips": True},
        "floors": [0, 0],
        "unbounded": None,
        "rows": document["rows"] | {"outliers": is_wrong.nonzero()[0].tolist()},
    }


def _factor_by_feature(document: dict[str, Any]) -> np.ndarray:
    """The parameter had a value for each of a frame's columns, or for each feature."""
    given = document["parameters"].get("penalty_factor")
    if not isinstance(given, list | int | float):
        return np.ones(0)
    factor = values.to_numbers(given).ravel()
    sources = (document["encoding"] or {}).get("sources", ())
    if len(factor) == len(sources):
        return np.repeat(factor, [len(s["levels"][1:]) or s["kind"] != "category" for s in sources])
    return np.resize(factor, min(document["n_features"], 2**24))


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had normal errors of one scale, one cutoff for every row, and no groups."""
    stored, rows, encoding = document["uncertainty"], document["rows"], document["encoding"]
    is_ok, held_out_scale = stored["ok"], stored["held_out_scale"]
    scale = document["scale"] if held_out_scale is None else held_out_scale
    if is_ok and held_out_scale is None:
        *parameters, scale = values.to_numbers(stored["estimate"], finite=True).tolist()
        scale *= math.sqrt(1 + len(parameters) / max(stored["dof"], 1))
    n, cutoff = len(rows["residuals"]), float(values.to_numbers(document["cutoff"], ()))
    fences = [0, 0, 0, cutoff, cutoff]
    law = {"knots": [0], "scales": [scale], "departures": [0] * 29, "fence_terms": fences}
    return document | {
        "parameters": document["parameters"] | {"spread": "constant", "feature_groups": "separate"},
        "encoding": encoding and encoding | {"transform": None},
        "columns": None,
        "filler": None,
        "bad_cells": dict.fromkeys(("rows", "columns", "values", "expected"), ()),
        "errors": law | {"candidates": 0},
        "rows": rows | {"scales": [document["scale"]] * n, "bounds": [[-cutoff, cutoff]] * n},
    }
