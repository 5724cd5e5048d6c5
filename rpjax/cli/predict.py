"""`rpjax predict`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from rpjax.cli.analysis import collected_warnings
from rpjax.cli.console import UserError, tell
from rpjax.cli.outputs import check_folder, csv_bytes, csv_text, json_record, write_folder
from rpjax.estimators.loading import load
from rpjax.tables.encoding import Encoding, Source
from rpjax.tables.new_rows import read_new_rows
from rpjax.tables.options import TableOptions


def run(options: argparse.Namespace) -> None:
    if options.out:
        check_folder(
            Path(options.out).parent, [Path(options.out).name], [options.file, options.model]
        )
    with collected_warnings():
        model = load(options.model)
    is_count = hasattr(model, "dispersion_")
    if options.exposure and not is_count:
        raise UserError("--exposure is for a model of counts. Leave it out.")
    if is_count and isinstance(model._exposure, str):
        options.exposure = options.exposure or model._exposure
    options.handle_unknown = model.handle_unknown = options.handle_unknown or model.handle_unknown
    encoding = getattr(model, "encoding_", None) or Encoding(tuple(map(Source, model.coef_names_)))
    X, is_known, labels, lines, unit, notes, offset = read_new_rows(
        TableOptions.among(options),
        encoding,
        model._coef,
        model._helpful_features(),
        model._spread_features(),
    )

    own = {"offset": offset[is_known]} if is_count else {}
    classes = getattr(model, "classes_", np.zeros(0)).tolist()
    with collected_warnings() as messages:
        header, known = _predictions(model, encoding, classes, X[is_known], options.level, own)
    results = iter(known)
    cells = [next(results) if each else [None] * len(header) for each in is_known]
    for message in (*notes, *(f"Warning: {message}" for message in messages)):
        tell(message)

    header = ["label", unit, *header]
    rows = [[*names, *numbers] for *names, numbers in zip(labels, lines, cells, strict=True)]
    if options.out:
        write_folder(Path(options.out).parent, {Path(options.out).name: csv_bytes(header, rows)})
    if options.json:
        records = [json_record(dict(zip(header, row, strict=True))) for row in rows]
        about = {"classes": classes} if classes else {}
        print(json.dumps({"level": options.level, **about, "predictions": records}, indent=2))
    elif not options.out:
        print(csv_text(header, rows), end="")


def _predictions(
    model: Any,
    encoding: Encoding,
    classes: list[Any],
    X: np.ndarray,
    level: float,
    own: dict[str, Any],
) -> tuple[list[str], list[list[Any]]]:
    """A header, and its cells for each row."""
    fitted = model._predict(X, **own)
    if len(classes) > 2:
        chances = special.softmax(fitted, axis=1)
        header = ["prediction", *(f"probability_{label}" for label in classes)]
        return header, [[classes[each.argmax()], *each.tolist()] for each in chances]
    results = np.c_[fitted, model._interval(X, level, **own)]
    if classes:
        cells = [[classes[each[0] > 0.5], *each] for each in special.expit(results).tolist()]
        return ["prediction", "probability", "low", "high"], cells
    cells = encoding.in_target_units(results).tolist()
    if own:
        cells = [[mean, *(int(x) if x < 2**53 else x for x in ends)] for mean, *ends in cells]
    return ["prediction", "low", "high"], cells
