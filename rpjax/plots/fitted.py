"""Figures of a fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rpjax.estimators.base import result_of
from rpjax.plots.parameters import plot
from rpjax.plots.style import (
    BLUE,
    GREY,
    axes,
    column_names,
    column_spreads,
    literal,
)
from rpjax.results.summary import shown_terms

_MOST_BARS = 25


@plot
def coefficients(
    model: Any,
    X: Any = None,
    *,
    level: float = 0.95,
    which: str = "selected",
    ax: Axes | None = None,
) -> Axes:
    """The estimates of `summary` with their intervals; of three or more classes, `coef_` by class.

    Parameters
    ----------
    X : array or data frame, optional
        If given, each effect is shown for one standard deviation of its column.
    level : float, default 0.95
        The intervals' coverage.
    which : {"selected", "all"}, default "selected"
        As in `summary`. The columns that were not selected get hollow points.
    """
    if draw := (result := result_of(model)).response.coefficient_plot:
        return draw(model, X, ax)
    table, units = model.summary(level, which=which).iloc[int(result.shows_intercept) :], 1.0
    if X is not None:
        terms = shown_terms(result, which)
        units = column_spreads(X, model)[result.effects.columns[terms[terms > 0] - 1]]
    table = table[["coef", "estimate", "ci_low", "ci_high"]].mul(units, axis=0)
    shown = table.iloc[np.argsort(np.abs(table["estimate"].fillna(0).to_numpy()))[-_MOST_BARS:]]
    ax, rows = axes(ax, 1.6 + 0.28 * len(shown)), np.arange(len(shown))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ends = shown[["ci_low", "ci_high"]].to_numpy()
    edge = 1.3 * np.abs(np.nan_to_num(shown, posinf=0, neginf=0)).max(initial=0)
    ax.hlines(rows, *np.clip(ends, -edge, edge).T, color=BLUE, linewidth=2)
    for side, (end, arrow) in enumerate(((-edge, "<"), (edge, ">"))):
        if (is_open := np.isinf(ends[:, side])).any():
            ax.plot(np.full(is_open.sum(), end), rows[is_open], arrow, color=BLUE)
    is_in = (shown["coef"] != 0).to_numpy()
    ax.plot(shown["estimate"][is_in], rows[is_in], "o", color=BLUE, label="selected")
    if not is_in.all():
        style: dict[str, Any] = {"color": BLUE, "markerfacecolor": "white", "label": "not selected"}
        ax.plot(shown["estimate"][~is_in], rows[~is_in], "o", **style)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9)
    ax.set_yticks(rows, [literal(name) for name in shown.index])
    what = "Effect of one unit" if X is None else "Effect of one standard deviation"
    what += result.response.effect_scale and f" on {result.response.effect_scale}"
    ax.set(xlabel=f"{what}, with {level:.0%} interval", ylim=(-0.7, max(len(shown), 1) - 0.3))
    if len(shown) < len(table):
        ax.set_title(f"The largest {len(shown)} of {len(table)}", loc="left")
    if table.empty:
        ax.text(
            0.5,
            0.5,
            "No variable was selected",
            ha="center",
            transform=ax.transAxes,
            backgroundcolor="white",
        )
    return ax


@plot
def selection_frequencies(
    frequencies: Any,
    *,
    names: Sequence[Any] | None = None,
    threshold: float = 0.6,
    ax: Axes | None = None,
) -> Axes:
    """The columns that `stability_selection` chose most often.

    Parameters
    ----------
    frequencies : Stability or array
        Its result, or the frequencies alone.
    threshold : float, default 0.6
        The frequency that is marked.
    """
    values = np.asarray(getattr(frequencies, "frequencies", frequencies))
    labels = column_names(names, None, values.size)
    shown = [j for j in np.argsort(-values, kind="stable")[:_MOST_BARS] if values[j] > 0][::-1]
    ax, rows = axes(ax, 1.6 + 0.25 * len(shown)), np.arange(len(shown))
    ax.barh(rows, values[shown], color=[BLUE if values[j] >= threshold else GREY for j in shown])
    ax.axvline(threshold, color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(rows, [literal(labels[column]) for column in shown])
    ax.set(xlim=(0, 1), xlabel="Share of subsamples that select the variable")
    return ax
