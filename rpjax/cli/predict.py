"""`rpjax predict`."""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import special

from rpjax.cli.analysis import collected_warnings
from rpjax.cli.console import UserError, tell
from rpjax.cli.outputs import check_folder, csv_bytes, csv_text, json_number, write_folder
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
    options.handle_unknown = model.handle_unknown = options.handle_unknown or model.handle_unknown
    encoding = getattr(model, "encoding_", None) or Encoding(tuple(map(Source, model.coef_names_)))
    X, is_known, labels, lines, unit, notes, offset = read_new_rows(
        TableOptions.among(options),
        encoding,
        model._coef,
        model._helpful_features(),
        model._spread_features(),
    )

    results = np.full((len(X), 3), np.nan)
    with collected_warnings() as messages:
        own = {"offset": offset[is_known]} if is_count else {}
        results[is_known, 0] = model._predict(X[is_known], **own)
        results[is_known, 1:] = model._interval(X[is_known], options.level, **own)
    header, cells = ["prediction", "low", "high"], encoding.in_target_units(results).tolist()
    if hasattr(model, "classes_"):
        header, classes = ["prediction", "probability", "low", "high"], model.classes_.tolist()
        cells = [
            [classes[chances[0] > 0.5] if known else None, *chances]
            for chances, known in zip(special.expit(results).tolist(), is_known, strict=True)
        ]
    if is_count:
        cells = [[mean, *(int(x) if x < 2**53 else x for x in ends)] for mean, *ends in cells]
    for message in (*notes, *(f"Warning: {message}" for message in messages)):
        tell(message)

    header = ["label", unit, *header]
    rows = [[*names, *numbers] for *names, numbers in zip(labels, lines, cells, strict=True)]
    if options.out:
        write_folder(Path(options.out).parent, {Path(options.out).name: csv_bytes(header, rows)})
    if options.json:
        records = [
            {
                key: json_number(x) if isinstance(x, float) else x
                for key, x in zip(header, row, strict=True)
            }
            for row in rows
        ]
        about = {"classes": classes} if hasattr(model, "classes_") else {}
        print(json.dumps({"level": options.level, **about, "predictions": records}, indent=2))
    elif not options.out:
        print(csv_text(header, rows), end="")
