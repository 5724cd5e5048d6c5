"""`rpjax fit`."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

from rpjax.cli.analysis import Analysis, analyse, progress
from rpjax.cli.console import number, p_value, printable, tell, text_table
from rpjax.cli.outputs import check_folder, csv_bytes, json_number, write_folder
from rpjax.estimators.saving import to_json
from rpjax.estimators.uncertainty import CONDITIONAL_NOTE
from rpjax.tables.messages import count

_FILES = ("model.json", "coefficients.csv", "rows.csv", "report.html")
_MOST_OUTLIERS = 10


def run(options: argparse.Namespace) -> None:
    if options.out:
        check_folder(Path(options.out), _FILES, [options.file, options.response])
    analysis = analyse(options)
    if options.out:
        from rpjax.cli.report import render

        progress(options, f"Writing {', '.join(_FILES)} to {options.out}")
        contents = (
            to_json(analysis.model),
            _coefficients(analysis),
            _rows(analysis),
            render(analysis),
        )
        write_folder(Path(options.out), dict(zip(_FILES, contents, strict=True)))
    for message in analysis.warnings:
        tell(f"Warning: {message}")
    print(
        json.dumps(_as_json(analysis), indent=2, allow_nan=False)
        if options.json
        else _as_text(analysis)
    )


def _coefficients(analysis: Analysis) -> bytes:
    return csv_bytes(["variable", *analysis.summary], analysis.summary.itertuples(name=None))


def _rows(analysis: Analysis) -> bytes:
    rows = analysis.rows.drop(columns="row").rename(columns={"line": analysis.design.unit})
    rows.insert(5, "weight", analysis.model.weights_)
    rows.insert(6, "outlier", analysis.model.outliers_)
    return csv_bytes(list(rows), rows.itertuples(index=False, name=None))


def _as_json(analysis: Analysis) -> dict[str, Any]:
    design, model, table = analysis.design, analysis.model, analysis.summary

    def plain(record: dict[str, Any]) -> dict[str, Any]:
        return {k: json_number(v) if isinstance(v, float) else v for k, v in record.items()}

    return {
        "target": design.encoding.target,
        "coefficients": table["coef"].iloc[1:].to_dict(),
        "intercept": model.intercept_,
        "scale": model.scale_,
        "spread": model.spread_,
        "transform": design.encoding.transform,
        "better_transform": analysis.better_transform,
        "outliers": list(map(plain, analysis.outliers)),
        "bad_cells": list(map(plain, analysis.bad_cells)),
        "summary": list(map(plain, table.reset_index(names="variable").to_dict("records"))),
        "level": analysis.level,
        "alpha": model.alpha_,
        "lam": model.lam_,
        "penalty": repr(model.penalty_),
        "status": model.status_.name.lower(),
        "n_rows": len(design.data.y),
        "n_features": len(design.features),
        "notes": design.notes,
        "warnings": analysis.warnings,
    }


def _as_text(analysis: Analysis) -> str:
    design, model, outliers = analysis.design, analysis.model, analysis.worst_outliers
    coefficients = [
        [
            name,
            number(row.coef),
            number(row.std_err, 3),
            f"{number(row.ci_low)} to {number(row.ci_high)}",
            p_value(row.p_value),
        ]
        for name, row in analysis.summary.iterrows()
    ]
    parts = [
        f"{printable(design.encoding.response)}: {len(coefficients) - 1} of "
        f"{count(len(design.features), 'variable')} "
        f"selected, from {count(len(design.data.y), 'row')} "
        f"({model.status_.name.lower().replace('_', ' ')})",
        text_table(
            ["variable", "coef", "std err", f"{100 * analysis.level:g}% interval", "p-value"],
            coefficients,
        ),
        textwrap.fill(CONDITIONAL_NOTE, 100),
        f"Scale (σ): {number(model.scale_)}    alpha: {model.alpha_:g}    lam: "
        f"{number(model.lam_, 3)}",
        *(textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in analysis.remarks),
        count(len(outliers), "outlying row")
        + ", the worst first" * (len(outliers) > 1)
        + ":" * bool(outliers),
    ]
    if outliers:
        shown = outliers[:_MOST_OUTLIERS]
        rows = [
            [
                row["label"],
                row["line"],
                *(number(row[k]) for k in ("observed", "fitted", "residual")),
                number(row["score"], 3),
            ]
            for row in shown
        ]
        parts[-1] += "\n" + text_table(
            ["row", design.unit, "observed", "fitted", "residual", "score"], rows
        )
        parts[-1] += "\n  A score of 1 is on the fence; above 3 is gross."
        if len(shown) < len(outliers):
            parts[-1] += f" These are the {len(shown)} worst; --out and --json list all."
    if cells := analysis.bad_cells:
        rows = [
            [
                cell["label"],
                cell["line"],
                cell["column"],
                number(cell["value"]),
                number(cell["expected"], 3),
            ]
            for cell in cells[:_MOST_OUTLIERS]
        ]
        first = f", of which the first {len(rows)}" * (len(rows) < len(cells))
        parts.append(
            f"{count(len(cells), 'cell')} to check{first}:\n"
            + text_table(["row", design.unit, "column", "value", "expected"], rows)
        )
    if design.notes:
        indents: dict[str, Any] = {
            "initial_indent": "  - ",
            "subsequent_indent": "    ",
            "break_on_hyphens": False,
        }
        notes = (textwrap.fill(printable(note), 100, **indents) for note in design.notes)
        parts.append("What was done to the data:\n" + "\n".join(notes))
    return "\n\n".join(parts)
