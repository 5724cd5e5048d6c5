"""`rpjax fit`."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

from rpjax.cli.analysis import Analysis
from rpjax.cli.console import tell
from rpjax.cli.file_fit import analyse, progress
from rpjax.cli.outputs import check_folder, csv_bytes, json_record, write_folder
from rpjax.cli.terminal import as_text
from rpjax.estimators.saving import to_json
from rpjax.runtime.memory import collector_paused

_FILES = ("model.json", "coefficients.csv", "rows.csv", "report.html")
_Q_VALUES = "q-values.csv"


def run(options: argparse.Namespace) -> None:
    is_screened = bool(options.fdr)
    # An earlier run's q-values must not stay beside this one's model.
    has_q_values = is_screened or (Path(options.out or "") / _Q_VALUES).is_file()
    files = _FILES + (_Q_VALUES,) * has_q_values
    if options.out:
        check_folder(Path(options.out), files, [options.file, options.response])
    analysis = analyse(options)
    if options.out:
        with collector_paused():
            from rpjax.cli.report import render

        progress(options, f"Writing {', '.join(files)} to {options.out}")
        contents = (
            to_json(analysis.model),
            _coefficients(analysis),
            _rows(analysis),
            render(analysis),
            *([_q_values(analysis)] if has_q_values else []),
        )
        write_folder(Path(options.out), dict(zip(files, contents, strict=True)))
    for message in analysis.warnings:
        tell(f"Warning: {message}")
    print(
        json.dumps(_as_json(analysis, is_screened), indent=2, allow_nan=False)
        if options.json
        else as_text(analysis, is_screened)
    )


def _coefficients(analysis: Analysis) -> bytes:
    return csv_bytes(list(analysis.terms), analysis.terms.itertuples(index=False, name=None))


def _q_values(analysis: Analysis) -> bytes:
    tests = analysis.screen.tests
    return csv_bytes(list(tests), tests.itertuples(index=False, name=None))


def _rows(analysis: Analysis) -> bytes:
    rows = analysis.rows.drop(columns="row").rename(columns={"line": analysis.design.unit})
    rows.insert(5, "weight", analysis.model.weights_)
    rows.insert(6, "outlier", analysis.model.outliers_)
    return csv_bytes(list(rows), rows.itertuples(index=False, name=None))


def _as_json(analysis: Analysis, is_screened: bool) -> dict[str, Any]:
    design, model = analysis.design, analysis.model
    screen, screened = analysis.screen, {}
    selected = analysis.slopes.query("coef != 0")
    if is_screened:
        screened = {
            "fdr": screen.rate,
            "q_values": json_record(screen.tests.set_index("variable").q_value.to_dict()),
            "near_misses": list(map(json_record, screen.near_misses)),
            "stand_ins": screen.stand_ins,
        }
    return {
        "family": model.result_.response.family.name,
        "target": design.encoding.target,
        "coefficients": selected.set_index("variable").coef.to_dict(),
        "selected": model.selected_,
        "factor_tests": list(map(json_record, screen.factors)),
        **screened,
        "intercept": model.result_.intercept,
        "outliers": list(map(json_record, analysis.outliers)),
        **analysis.facts(),
        "summary": list(map(json_record, analysis.terms.to_dict("records"))),
        "level": analysis.level,
        "alpha": model.alpha_,
        "lam": model.lam_,
        "penalty": repr(model.penalty_),
        "status": model.status_.name.lower(),
        "n_rows": len(design.data.y),
        "explained": model.result_.overview.explained,
        "absorbed": {name: each.to_dict() for name, each in model.absorbed_.items()},
        "cautions": analysis.cautions,
        "n_features": len(design.features),
        "notes": design.notes,
        "findings": list(map(dataclasses.asdict, analysis.findings)),
        "remarks": analysis.remarks,
        "warnings": analysis.warnings,
    }
