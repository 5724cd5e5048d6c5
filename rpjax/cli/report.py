"""The report: one page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import rpjax
from rpjax import plots
from rpjax.cli.analysis import Analysis
from rpjax.cli.console import freedom, odds_ratio, percent
from rpjax.cli.outputs import png
from rpjax.runtime.wording import count, listing, number, p_value

_MOST_ROWS = 50


def render(analysis: Analysis) -> bytes:
    design, model = analysis.design, analysis.model
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rpjax", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "number": number,
        "p_value": p_value,
        "counted": count,
        "freedom": freedom,
        "listing": listing,
        "odds_ratio": odds_ratio,
        "percent": percent,
    }
    effects, long = _effects(analysis), {source.name for source in analysis.long_factors}
    pictures = {"rows": analysis.row_picture(), **analysis.pictures(), **analysis.order_pictures()}
    selected = sorted(
        (row for row in effects if row["role"]), key=lambda row: row["role"] == "forced"
    )
    which = (
        "all" if analysis.lists_all and analysis.result.response.n_contrasts == 1 else "selected"
    )
    if drawn := {row["name"] for row in (effects if which == "all" else selected)}:
        own: dict[str, Any] = {
            "level": analysis.level,
            "which": which,
            "height": 1.6 + 0.28 * min(len(drawn), 25),
        }
        pictures["effects"] = png(plots.coefficients, model, analysis.frame, **own)
    if model.path_.lam.shape[1] > 1:
        pictures["paths"] = png(plots.coefficient_paths, model, analysis.frame)
    page = environment.get_template(analysis.template).render(
        file=Path(design.file).name,
        design=design,
        model=model,
        target=design.encoding.target,
        leader=selected[0]["source"] if selected else None,
        clear=[row["variable"] for row in analysis.screen.near_misses],
        heading=analysis.summary.attrs["heading"],
        legend=analysis.legend,
        cautions=analysis.cautions,
        has_plain=any(row["plain"] == row["plain"] for row in effects),
        explained=analysis.result.overview.explained,
        effects=sorted(effects, key=lambda row: row["source"] in long),
        **analysis.context(),
        outliers=analysis.worst_outliers,
        response=analysis.linear,
        screen=analysis.screen,
        most_rows=_MOST_ROWS,
        level=f"{100 * analysis.level:g}%",
        remarks=analysis.remarks,
        warnings=analysis.warnings,
        is_cv=analysis.result.is_validated,
        is_as_recorded=analysis.result.response.likelihood(has_given_lam=False) is not None,
        pictures={name: base64.b64encode(image).decode() for name, image in pictures.items()},
        version=rpjax.__version__,
    )
    return page.encode()


def _effects(analysis: Analysis) -> list[dict[str, Any]]:
    """The listed variables: those that were forced, and then by how far they move the response."""
    steps: dict[str, str] = {}
    for source in analysis.design.encoding.sources:
        each = {
            "category": f"compared with {''.join(source.levels[:1])}",
            "date": "for each day later",
            "duration": "for each day longer",
        }
        steps |= dict.fromkeys(source.features, each.get(source.kind, "for each unit more"))
    table = analysis.slopes
    spread = analysis.frame.loc[~analysis.model.outliers_, table.variable.unique()].std()
    effects = (
        table.estimate.fillna(table.coef).abs().groupby(table.variable, sort=False).max() * spread
    )
    effects[table.variable[table.role == "forced"]] = np.inf
    order = effects.sort_values(ascending=False, kind="stable").index
    # A factor's levels stay together, at the place of the strongest.
    sources = {f: s.name for s in analysis.design.encoding.sources for f in s.features}
    places = {source: place for place, source in enumerate(dict.fromkeys(map(sources.get, order)))}
    order = sorted(order, key=lambda name: places[sources[name]])
    effects = [
        {"name": name, "source": sources[name], "step": steps[name], **row}
        for name in order
        for row in table[table.variable == name].to_dict("records")
    ]
    if analysis.interval != "ci":
        with np.errstate(over="ignore"):
            effects = [row | {"plain_ratio": np.exp(row["plain"])} for row in effects]
        effects = [_per_round_step(row, spread[row["name"]], analysis.interval) for row in effects]
    return effects


def _per_round_step(row: dict[str, Any], spread: float, ratio: str) -> dict[str, Any]:
    """A ratio for one unit is unreadable where the column varies by far more, or far less."""
    size = 10.0 ** np.floor(np.log10(3 * spread)) if spread > 0 else 1
    if size == 1 or not row["step"].startswith("for each"):
        return row
    step = row["step"].replace("unit", f"{size:g}").replace("day", f"{size:g} days")
    with np.errstate(over="ignore"):
        ratios = np.exp(
            size * np.array([row[key] for key in ("estimate", "ci_low", "ci_high", "plain")])
        )
    names = [f"{ratio}_{part}" for part in ("ratio", "low", "high")] + ["plain_ratio"]
    return row | {"step": step} | dict(zip(names, ratios, strict=True))
