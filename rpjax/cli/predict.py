"""`rpjax predict`."""

import argparse
import json
from pathlib import Path

import numpy as np

from rpjax.cli.analysis import collected_warnings
from rpjax.cli.console import tell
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
    encoding = getattr(model, "encoding_", None) or Encoding(tuple(map(Source, model.coef_names_)))
    X, is_known, labels, lines, unit, notes = read_new_rows(
        TableOptions.among(options), encoding, model.coef_, model._helpful_features()
    )

    results = np.full((len(X), 3), np.nan)
    with collected_warnings() as messages:
        results[is_known, 0] = model._predict(X[is_known])
        results[is_known, 1:] = model._interval(X[is_known], options.level)
    results = encoding.in_target_units(results)
    for message in (*notes, *(f"Warning: {message}" for message in messages)):
        tell(message)

    header = ["label", unit, "prediction", "low", "high"]
    rows = [
        [*names, *numbers] for *names, numbers in zip(labels, lines, results.tolist(), strict=True)
    ]
    if options.out:
        write_folder(Path(options.out).parent, {Path(options.out).name: csv_bytes(header, rows)})
    if options.json:
        records = [
            dict(zip(header, [*row[:2], *map(json_number, row[2:])], strict=True)) for row in rows
        ]
        print(json.dumps({"level": options.level, "predictions": records}, indent=2))
    elif not options.out:
        print(csv_text(header, rows), end="")
