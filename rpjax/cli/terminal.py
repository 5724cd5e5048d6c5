"""The findings of `rpjax fit` as text."""

import textwrap
from typing import Any

from rpjax.cli.console import number, odds_ratio, p_value, printable, text_table
from rpjax.cli.count_findings import CountAnalysis
from rpjax.cli.findings import Analysis, LabelAnalysis, NumericAnalysis
from rpjax.cli.screen import Screen
from rpjax.estimators.uncertainty import CONDITIONAL_NOTE
from rpjax.runtime.wording import count

_MOST_ROWS, _MOST_VARIABLES = 10, 25


def as_text(analysis: Analysis, is_screened: bool) -> str:
    design, model, screen = analysis.design, analysis.model, analysis.screen
    tuning = f"alpha: {model.alpha_:g}    lam: {number(model.lam_, 3)}"
    if isinstance(analysis, NumericAnalysis):
        response, tuning = (
            design.encoding.response,
            f"Scale (σ): {number(model.scale_)}    {tuning}",
        )
        table = _coefficients(analysis, {"coef": "coef", "std err": "std_err"}, "ci")
        rows = [_outliers(analysis), _bad_cells(analysis)]
    elif isinstance(analysis, CountAnalysis):
        response, rows = analysis.rate, [_wrong_counts(analysis)]
        tuning = f"Dispersion (φ): {number(model.dispersion_, 3)}    {tuning}"
        table = _coefficients(
            analysis, {"log rate": "coef", "std err": "std_err", "rate ratio": "rate_ratio"}, "rate"
        )
    else:
        assert isinstance(analysis, LabelAnalysis)
        response, rows = (
            f"{design.encoding.target} = {design.classes[1]}",
            [_wrong_labels(analysis)],
        )
        table = _coefficients(
            analysis, {"log odds": "coef", "std err": "std_err", "odds ratio": "odds_ratio"}, "odds"
        )
    parts = [
        f"{printable(response)}: {len(model.selected_)} of "
        f"{count(len(design.encoding.sources), 'variable')} "
        f"selected, from {count(len(design.data.y), 'row')} "
        f"({model.status_.name.lower().replace('_', ' ')})",
        table,
        textwrap.fill(CONDITIONAL_NOTE, 100),
        tuning,
        _factors(screen),
        *((_near_misses(screen), _stand_ins(screen)) if is_screened else ()),
        *(textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in analysis.remarks),
        *rows,
        _notes(design.notes),
    ]
    return "\n\n".join(filter(None, parts))


def _coefficients(analysis: Analysis, columns: dict[str, str], interval: str) -> str:
    def shown(row: Any, key: str) -> str:
        is_ratio = key.startswith(("odds", "rate"))
        return odds_ratio(row[key]) if is_ratio else number(row[key], 3 if key == "std_err" else 4)

    rows = [
        [
            name,
            *(shown(row, key) for key in columns.values()),
            f"{shown(row, f'{interval}_low')} to {shown(row, f'{interval}_high')}",
            p_value(row.p_value),
        ]
        for name, row in analysis.summary.iterrows()
    ]
    return text_table(
        ["variable", *columns, f"{100 * analysis.level:g}% interval", "p-value"], rows
    )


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
    noun = "more variable" if screen.model.selected_ else "variable"
    title = f"{count(len(rows), noun)} found {rate}"
    table = _listed(title, ["variable", "p-value", "q-value"], rows, _MOST_VARIABLES)
    return table or screen.verdict


def _stand_ins(screen: Screen) -> str:
    rows = [
        [row["variable"], row["stand_in"], f"{row['correlation']:.2f}"] for row in screen.stand_ins
    ]
    title = "Close stand-ins, which the data may not tell from a selected variable"
    table = _listed(title, ["selected", "stand-in", "correlation"], rows, _MOST_VARIABLES)
    return table or "No selected variable has a close stand-in." * bool(screen.model.selected_)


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


def _wrong_labels(analysis: LabelAnalysis) -> str:
    rows = [
        [row["label"], row["line"], row["observed"], row["doubt"]]
        for row in analysis.labels_to_check
    ]
    header = ["row", analysis.design.unit, "labelled", analysis.doubt_title]
    table = _listed(f"{count(len(rows), 'label')} to check", header, rows, _MOST_ROWS)
    return table or f"No label is {analysis.verdict}."


def _wrong_counts(analysis: CountAnalysis) -> str:
    rows = [
        [row["label"], row["line"], row["observed"], number(row["fitted"], 3), row["doubt"]]
        for row in analysis.counts_to_check
    ]
    header = ["row", analysis.design.unit, "counted", "expected", "chance of such a count"]
    table = _listed(f"{count(len(rows), 'count')} to check", header, rows, _MOST_ROWS)
    return table or "No count is too surprising for chance."


def _bad_cells(analysis: NumericAnalysis) -> str:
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
