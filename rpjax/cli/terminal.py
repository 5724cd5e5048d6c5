"""The findings of `rpjax fit` as text."""

import textwrap
from typing import Any

import numpy as np

from rpjax.cli.analysis import Analysis
from rpjax.cli.console import freedom, listed, odds_ratio, printable, text_table
from rpjax.cli.screen import Screen
from rpjax.runtime.wording import count, number, p_value

_MOST_VARIABLES = 25


def as_text(analysis: Analysis, is_screened: bool) -> str:
    design, model, screen = analysis.design, analysis.model, analysis.screen
    tuning = f"alpha: {model.alpha_:g}    lam: {number(model.lam_, 3)}"
    variables, attrs = count(len(design.encoding.sources), "variable"), analysis.summary.attrs
    chosen = (
        f"{len(model.selected_)} of {variables} selected" if model.select else f"{variables} fitted"
    )
    parts = [
        f"{printable(analysis.subject)}: {chosen}, from {count(len(design.data.y), 'row')} "
        f"({model.status_.name.lower().replace('_', ' ')})",
        _filled(" ".join(attrs["heading"])),
        _coefficients(analysis),
        *map(_filled, [analysis.legend, *analysis.cautions]),
        f"{analysis.on_scale}    {tuning}".lstrip(),
        _factors(screen),
        *((_near_misses(screen), _stand_ins(screen)) if is_screened else ()),
        *map(_filled, analysis.remarks),
        *analysis.tables(),
        _notes(design.notes),
    ]
    return "\n\n".join(filter(None, parts))


def _filled(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_on_hyphens=False)


def _coefficients(analysis: Analysis) -> str:
    interval, terms, long = analysis.interval, analysis.terms, analysis.long_factors
    keys = terms.columns[: analysis.summary.index.nlevels]
    terms = terms.assign(role=analysis.slopes.role).fillna({"role": ""})
    terms = terms[~terms.variable.isin([name for each in long for name in each.features])]

    def shown(key: str) -> list[str]:
        if interval != "ci" and key.startswith(interval):
            return list(map(odds_ratio, terms[key]))
        return [number(value, 3 if key == "std_err" else 4) for value in terms[key]]

    ends = zip(shown(f"{interval}_low"), shown(f"{interval}_high"), strict=True)
    columns = {
        ": ".join(keys): [": ".join(map(str, row)) for row in terms[keys].to_numpy(object)],
        **{title: shown(key) for title, key in analysis.shown.items()},
        f"{100 * analysis.level:g}% interval": [f"{low} to {high}" for low, high in ends],
        "p-value": list(map(p_value, terms.p_value)),
    }
    if np.isfinite(terms.dof).any():
        columns["dof"] = list(map(freedom, terms.dof))
    if terms.plain.notna().any():
        columns["plain"] = [each.strip("–") for each in shown("plain")]
    if analysis.model.select:
        pairs = zip(shown("coef"), terms.coef != 0, strict=True)
        columns |= {"model's coef": [coef * is_in for coef, is_in in pairs], "": list(terms.role)}
    more = [
        f"  There is also an effect for each of the {len(each.levels):,} levels of "
        f"{printable(each.name)}; --out and --json list them."
        for each in long
    ]
    lines = text_table(list(columns), list(zip(*columns.values(), strict=True))).splitlines()
    return "\n".join([*map(str.rstrip, lines), *more])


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
    title = "A joint test of each factor's levels, given the other variables"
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
