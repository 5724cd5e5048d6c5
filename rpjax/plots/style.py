"""What the figures share. Colour is never the only cue."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rpjax.tables.foreign import as_frame, as_numbers
from rpjax.tables.frames import encode_frame

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8C8C8C"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_LONGEST_LABEL = 32
_GOLDEN = (5**0.5 - 1) / 2


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def result_for(model: Any, kind: type, noun: str) -> Any:
    """For a plot that suits one kind of response."""
    if not isinstance(result := getattr(model, "result_", None), kind):
        advice = f" For this one, use {result.response.row_plot}." if result else ""
        raise ValueError(f"This plot is for a fitted {noun}.{advice}")
    return result


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def legend_above(ax: Axes, columns: int) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9)


def curves_by_alpha(
    ax: Axes, x: np.ndarray, curves: np.ndarray, alphas: np.ndarray, at_zero: str = "likelihood"
) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6)
    for position, (alpha, curve) in enumerate(zip(alphas, curves, strict=True)):
        label = f"α = {alpha:g}" + (f" ({at_zero})" if alpha == 0 else "")
        ax.plot(x, curve, label=label, **line_style(position))


def scatter_rows(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    is_out: np.ndarray,
    names: tuple[str, str] = ("follows the model", "outlier"),
) -> None:
    dense: dict[str, Any] = {"rasterized": len(x) > 5000, "alpha": 1 if len(x) < 300 else 0.5}
    ax.scatter(x[~is_out], y[~is_out], 14, BLUE, linewidths=0, label=names[0], **dense)
    ax.scatter(x[is_out], y[is_out], 34, VERMILION, marker="^", label=names[1])
    ax.margins(0.1)
    legend_above(ax, 3)


def evenly(n: int) -> np.ndarray:
    """Places from 0 to 1 that look random, and need no seed."""
    return (np.arange(n) + 0.5) * _GOLDEN % 1


def literal(name: Any) -> str:
    """A user's name as one short line, which Matplotlib will not read as mathematics."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def column_names(names: Sequence[Any] | None, source: Any, p: int) -> list[str]:
    given = getattr(source, "coef_names_", None) if names is None else names
    if given is not None and len(given) != p:
        raise ValueError(f"names must have one entry for each of the {p} columns.")
    return [f"x{column}" for column in range(p)] if given is None else list(map(str, given))


def row_names(X: Any, labels: Sequence[Any] | None, n: int) -> list[Any]:
    """By default X's index."""
    index = getattr(X, "index", None)
    if labels is not None:
        return list(labels)
    return list(range(n) if callable(index) or index is None else index)


def label_points(
    ax: Axes, points: np.ndarray, labels: Sequence[Any], colours: Sequence[str] = (), side: int = 0
) -> None:
    """Write each label beside its point, in the first nearby place that is free, if any is."""
    figure: Any = ax.figure
    figure.draw_without_rendering()
    frame, taken = ax.get_window_extent(), []
    if (legend := ax.get_legend()) is not None:
        taken.append(legend.get_window_extent())
    markers = [
        ax.transData.transform(np.asarray(dots.get_offsets())[:2000]) for dots in ax.collections
    ]
    dots = np.vstack([np.empty((0, 2)), *markers])
    places = [
        (dx, dy) for dy in (0, 9, -9, 18, -18, 27, -27, 36, -36) for dx in (7, -7) if dx * side >= 0
    ]
    for position, (point, label) in enumerate(zip(points, labels, strict=True)):
        for dx, dy in places:
            text = ax.annotate(
                literal(label),
                tuple(point),
                xytext=(dx, dy),
                textcoords="offset points",
                ha="left" if dx > 0 else "right",
                va="center",
                fontsize=8,
                color=colours[position] if colours else "black",
                in_layout=False,
            )
            box = text.get_window_extent()
            covers_dot = ((dots + 2 > box.min) & (dots - 2 < box.max)).all(axis=1).any()
            if (
                frame.contains(*box.min)
                and frame.contains(*box.max)
                and not box.count_overlaps(taken)
                and not covers_dot
            ):
                taken.append(box)
                if abs(dy) > 9:
                    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0}
                    ax.annotate(
                        "",
                        tuple(point),
                        xytext=(dx, dy),
                        textcoords="offset points",
                        arrowprops=leader,
                    )
                break
            text.remove()


def column_spreads(X: Any, source: Any) -> np.ndarray:
    """Standard deviations, without the outliers if X holds an estimator's training rows."""
    if hasattr(source, "encoding_") and not source.encoding_.is_from_file:
        every = np.ones(source.result_.terms.size, bool)
        X = encode_frame(as_frame(X), source.encoding_, ~every, every)
    elif (frame := as_frame(X)) is not None and getattr(source, "absorbed_", None):
        X = frame.drop(
            columns=list(set(source.absorbed_) - set(source.coef_names_)), errors="ignore"
        )
    table = np.asarray(X.toarray() if hasattr(X, "toarray") else as_numbers(X), np.float64)
    outliers = getattr(source, "outliers_", ())
    kept = table[~np.asarray(outliers)] if len(outliers) == len(table) else table
    return np.ma.masked_invalid(kept).std(axis=0).filled(0)
