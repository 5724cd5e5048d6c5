"""The report's figures of residuals by cluster and over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from rpjax.plots.style import GREY, axes, evenly, label_points, legend_above, literal, scatter_rows

_MOST_TICKS, _MOST_NAMED = 30, 4
_LINEAR = 4.0  # beyond this, the axis of residuals is logarithmic


def by_cluster(
    residuals: np.ndarray,
    is_out: np.ndarray,
    clusters: np.ndarray,
    names: Sequence[str],
    titles: tuple[str, str],
    *,
    ax: Axes | None = None,
) -> Axes:
    """`clusters` are places in `names`. They are drawn in the order of their middle residuals."""
    present, places = np.unique(clusters, return_inverse=True)
    middles = _middles(residuals, places)
    order = np.argsort(middles, kind="stable")
    ax, ranks = axes(ax), np.argsort(order)
    _draw(ax, ranks[places] + 0.5 * (evenly(len(places)) - 0.5), residuals, is_out, titles[1])
    ax.hlines(middles, ranks - 0.45, ranks + 0.45, "black", linewidth=2, label="cluster's median")
    ax.set(xlabel=f"{literal(titles[0])}, from the lowest residuals to the highest", xticks=[])
    ax.set_xlim(-0.6 - 0.01 * len(order), 1.01 * len(order) - 0.4)
    legend_above(ax, 3)
    if len(order) <= _MOST_TICKS:
        shown = [literal(names[each]) for each in present[order]]
        ax.set_xticks(
            range(len(order)), shown, rotation=60, ha="right", rotation_mode="anchor", fontsize=8
        )
    else:
        far = np.argsort(-np.abs(middles))[:_MOST_NAMED]
        label_points(ax, np.c_[ranks, middles][far], [names[each] for each in present[far]])
    return ax


def over_time(
    residuals: np.ndarray,
    is_out: np.ndarray,
    times: np.ndarray,
    blocks: np.ndarray,
    is_date: bool,
    titles: tuple[str, str],
    *,
    ax: Axes | None = None,
) -> Axes:
    """Dates are in days since 1970."""
    ax = axes(ax)
    _draw(ax, times, residuals, is_out, titles[1])
    starts, ends = np.array(
        [np.quantile(times[blocks == b], [0, 1]) for b in range(blocks.max() + 1)]
    ).T
    edges = np.r_[starts[0], (starts[1:] + ends[:-1]) / 2, ends[-1]]
    ax.stairs(
        _middles(residuals, blocks),
        edges,
        baseline=None,
        color="black",
        linewidth=2,
        label="period's median",
    )
    if is_date:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    ax.set_xlabel(literal(titles[0]))
    ax.margins(x=0.02)
    legend_above(ax, 3)
    return ax


def _draw(ax: Axes, x: np.ndarray, residuals: np.ndarray, is_out: np.ndarray, title: str) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    if np.abs(residuals).max() > 2 * _LINEAR:
        ax.set_yscale("symlog", linthresh=_LINEAR, linscale=2)
        ticks = np.r_[2, 4, 10.0 ** np.arange(1, 7)]
        ax.yaxis.set_major_locator(ticker.FixedLocator([*-ticks, 0, *ticks]))
        ax.yaxis.set_major_formatter("{x:,.0f}")
    scatter_rows(ax, x, residuals.clip(-1e6, 1e6), is_out)
    ax.set_ylabel(title)


def _middles(residuals: np.ndarray, places: np.ndarray) -> np.ndarray:
    ends = np.cumsum(np.bincount(places))[:-1]
    parts = np.split(residuals.clip(-1e6, 1e6)[np.argsort(places, kind="stable")], ends)
    return np.array([np.median(each) for each in parts])
