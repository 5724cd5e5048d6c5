"""The findings of `rpjax fit` as text."""

import textwrap
from typing import Any

from rpjax.cli.analysis import Analysis
from rpjax.cli.console import number, p_value, printable, text_table
from rpjax.cli.screen import Screen
from rpjax.estimators.uncertainty import CONDITIONAL_NOTE
from rpjax.tables.messages import count

_MOST_ROWS, _MOST_VARIABLES = 10, 25


def as_text(analysis: Analysis, is_screened: bool) -> str:
    parts = [
        *_model(analysis),
        _factors(analysis.screen),
        *((_near_misses(analysis.screen), _stand_ins(analysis.screen)) if is_screened else ()),
        *(textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in analysis.remarks),
        _outliers(analysis),
        _bad_cells(analysis),
        _notes(analysis.design.notes),
    ]
    return "\n\n".join(filter(None, parts))


def _model(analysis: Analysis) -> list[str]:
    design, model = analysis.design, analysis.model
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
    return [
        f"{printable(design.encoding.response)}: {len(model.selected_)} of "
        f"{count(len(design.encoding.sources), 'variable')} "
        f"selected, from {count(len(design.data.y), 'row')} "
        f"({model.status_.name.lower().replace('_', ' ')})",
        text_table(
            ["variable", "coef", "std err", f"{100 * analysis.level:g}% interval", "p-value"],
            coefficients,
        ),
        textwrap.fill(CONDITIONAL_NOTE, 100),
        f"Scale (σ): {number(model.scale_)}    alpha: {model.alpha_:g}    lam: "
        f"{number(model.lam_, 3)}",
    ]


def _listed(title: str, header: list[str], rows: list[list[Any]], most: int) -> str:
    """Nothing, if there are no rows."""
    first = f", of which the first {most}" * (most < len(rows))
    return f"{title}{first}:\n{text_table(header, rows[:most])}" if rows else ""


def _factors(screen: Screen) -> str:
    rows = [
        [
            row["variable"],
            row["levels"],
            "yes" if row["selected"] else "no",
            p_value(row["p_value"]),
        ]
        for row in screen.factors
    ]
    title = "A joint test of each factor's levels, given the other selected variables"
    return _listed(title, ["factor", "levels", "selected", "p-value"], rows, _MOST_VARIABLES)


def _near_misses(screen: Screen) -> str:
    rows = [
        [row["variable"], p_value(row["p_value"]), p_value(row["q_value"])]
        for row in screen.near_misses
    ]
    rate = f"at a false discovery rate of {screen.rate:g}"
    title = f"{count(len(rows), 'more variable')} found {rate}"
    table = _listed(title, ["variable", "p-value", "q-value"], rows, _MOST_VARIABLES)
    return table or f"No variable beyond the selected ones is found {rate}."


def _stand_ins(screen: Screen) -> str:
    rows = [
        [row["variable"], row["stand_in"], f"{row['correlation']:.2f}"] for row in screen.stand_ins
    ]
    title = "Close stand-ins, which the data may not tell from a selected variable"
    table = _listed(title, ["selected", "stand-in", "correlation"], rows, _MOST_VARIABLES)
    return table or "No selected variable has a close stand-in."


def _outliers(analysis: Analysis) -> str:
    outliers = analysis.worst_outliers
    title = count(len(outliers), "outlying row") + ", the worst first" * (len(outliers) > 1)
    if not outliers:
        return title
    rows = [
        [
            row["label"],
            row["line"],
            *(number(row[k]) for k in ("observed", "fitted", "residual")),
            number(row["score"], 3),
        ]
        for row in outliers[:_MOST_ROWS]
    ]
    header = ["row", analysis.design.unit, "observed", "fitted", "residual", "score"]
    more = f" These are the {len(rows)} worst; --out and --json list all." * (
        len(rows) < len(outliers)
    )
    legend = f"  A score of 1 is on the fence; above 3 is gross.{more}"
    return f"{title}:\n{text_table(header, rows)}\n{legend}"


def _bad_cells(analysis: Analysis) -> str:
    rows = [
        [
            cell["label"],
            cell["line"],
            cell["column"],
            number(cell["value"]),
            number(cell["expected"], 3),
        ]
        for cell in analysis.bad_cells
    ]
    header = ["row", analysis.design.unit, "column", "value", "expected"]
    return _listed(f"{count(len(rows), 'cell')} to check", header, rows, _MOST_ROWS)


def _notes(notes: list[str]) -> str:
    style: dict[str, Any] = {
        "initial_indent": "  - ",
        "subsequent_indent": "    ",
        "break_on_hyphens": False,
    }
    lines = [textwrap.fill(printable(note), 100, **style) for note in notes]
    return "\n".join(["What was done to the data:", *lines]) if notes else ""
