"""The findings of `rpjax fit` as text."""

import textwrap
from typing import Any

from rpjax.cli.analysis import Analysis
from rpjax.cli.console import listed, number, odds_ratio, p_value, printable, text_table
from rpjax.cli.screen import Screen
from rpjax.results.uncertainty import CONDITIONAL_NOTE
from rpjax.runtime.wording import count

_MOST_VARIABLES = 25


def as_text(analysis: Analysis, is_screened: bool) -> str:
    design, model, screen = analysis.design, analysis.model, analysis.screen
    tuning = f"alpha: {model.alpha_:g}    lam: {number(model.lam_, 3)}"
    parts = [
        f"{printable(analysis.subject)}: {len(model.selected_)} of "
        f"{count(len(design.encoding.sources), 'variable')} "
        f"selected, from {count(len(design.data.y), 'row')} "
        f"({model.status_.name.lower().replace('_', ' ')})",
        _coefficients(analysis),
        textwrap.fill(CONDITIONAL_NOTE, 100),
        f"{analysis.on_scale}    {tuning}".lstrip(),
        _factors(screen),
        *((_near_misses(screen), _stand_ins(screen)) if is_screened else ()),
        *(textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in analysis.remarks),
        *analysis.tables(),
        _notes(design.notes),
    ]
    return "\n\n".join(filter(None, parts))


def _coefficients(analysis: Analysis) -> str:
    columns, interval = analysis.shown, analysis.interval
    keys = analysis.terms.columns[: analysis.summary.index.nlevels]

    def shown(row: Any, key: str) -> str:
        is_ratio = interval != "ci" and key.startswith(interval)
        return odds_ratio(row[key]) if is_ratio else number(row[key], 3 if key == "std_err" else 4)

    long = analysis.long_factors
    is_listed = ~analysis.terms.variable.isin([name for each in long for name in each.features])
    rows = [
        [
            ": ".join(str(row[key]) for key in keys),
            *(shown(row, key) for key in columns.values()),
            f"{shown(row, f'{interval}_low')} to {shown(row, f'{interval}_high')}",
            p_value(row.p_value),
        ]
        for _, row in analysis.terms[is_listed].astype(object).iterrows()
    ]
    header = [": ".join(keys), *columns, f"{100 * analysis.level:g}% interval", "p-value"]
    more = [
        f"  The model also has an effect for each of the {len(each.levels):,} levels of "
        f"{printable(each.name)}; --out and --json list them."
        for each in long
    ]
    return "\n".join([text_table(header, rows), *more])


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
    return listed(title, ["factor", "levels", "selected", "p-value"], rows, _MOST_VARIABLES)


def _near_misses(screen: Screen) -> str:
    rows = [
        [row["variable"], p_value(row["p_value"]), p_value(row["q_value"])]
        for row in screen.near_misses
    ]
    rate = f"at a false discovery rate of {screen.rate:g}"
    noun = "more variable" if screen.result.selected else "variable"
    title = f"{count(len(rows), noun)} found {rate}"
    table = listed(title, ["variable", "p-value", "q-value"], rows, _MOST_VARIABLES)
    return table or screen.verdict


def _stand_ins(screen: Screen) -> str:
    rows = [
        [row["variable"], row["stand_in"], f"{row['correlation']:.2f}"] for row in screen.stand_ins
    ]
    title = "Close stand-ins, which the data may not tell from a selected variable"
    table = listed(title, ["selected", "stand-in", "correlation"], rows, _MOST_VARIABLES)
    return table or "No selected variable has a close stand-in." * bool(screen.result.selected)


def _notes(notes: list[str]) -> str:
    style: dict[str, Any] = {
        "initial_indent": "  - ",
        "subsequent_indent": "    ",
        "break_on_hyphens": False,
    }
    lines = [textwrap.fill(printable(note), 100, **style) for note in notes]
    return "\n".join(["What was done to the data:", *lines]) if notes else ""
