"""`rpjax predict`."""

import argparse
import json
from pathlib import Path

from rpjax.cli.console import UserError, tell
from rpjax.cli.file_fit import analysis_for, as_the_users
from rpjax.cli.outputs import check_folder, csv_bytes, csv_text, json_record, write_folder
from rpjax.estimators.loading import load
from rpjax.tables.absorbed import Shift
from rpjax.tables.encoding import Encoding, Source
from rpjax.tables.new_rows import read_new_rows
from rpjax.tables.options import TableOptions


def run(options: argparse.Namespace) -> None:
    if options.out:
        check_folder(
            Path(options.out).parent, [Path(options.out).name], [options.file, options.model]
        )
    with as_the_users():
        model = load(options.model)
    result, kind = model.result_, analysis_for(model.result_.response.name)
    if options.exposure and "exposure" not in kind.flags:
        raise UserError("--exposure is for a model of counts. Leave it out.")
    options.exposure = options.exposure or result.response.exposure_column
    options.handle_unknown = options.handle_unknown or model.handle_unknown
    encoding = result.terms.encoding or Encoding(tuple(map(Source, result.terms.features)))
    X, is_known, labels, lines, unit, notes, shift = read_new_rows(
        TableOptions.among(options),
        encoding,
        result.is_selected,
        result.filling_features,
        result.spread_features,
        result.absorbed,
    )
    with as_the_users() as found:
        header, known, about = kind.predictions(
            result, X[is_known], Shift(*(each[is_known] for each in shift)), options.level
        )
    results = iter(known)
    cells = [next(results) if each else [None] * len(header) for each in is_known]
    for message in (*notes, *(f"Warning: {each.message}" for each in found)):
        tell(message)

    header = ["label", unit, *header]
    rows = [[*names, *numbers] for *names, numbers in zip(labels, lines, cells, strict=True)]
    if options.out:
        write_folder(Path(options.out).parent, {Path(options.out).name: csv_bytes(header, rows)})
    if options.json:
        records = [json_record(dict(zip(header, row, strict=True))) for row in rows]
        print(json.dumps({"level": options.level, **about, "predictions": records}, indent=2))
    elif not options.out:
        print(csv_text(header, rows), end="")
