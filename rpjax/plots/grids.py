"""Figures of a grid over α and λ."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from rpjax.model.results import Fit, Status
from rpjax.plots.parameters import plot
from rpjax.plots.style import (
    GREY,
    VERMILION,
    axes,
    column_names,
    column_spreads,
    label_points,
    legend_above,
    line_style,
    literal,
)

_NAMED_PATHS = 10
_LETTER = 0.0115  # of a label, as a share of the width
_LAM_LABEL = "Penalty λ (fewer variables to the right)"


def _grid(source: Any) -> Fit:
    """NumPy arrays with axes (α, λ), λ rising."""
    grid = getattr(source, "path_", source)
    if not isinstance(grid, Fit) or grid.coef.ndim < 2:
        raise ValueError("Pass a fitted estimator, or the result of sweep.")
    grid = jax.tree.map(np.asarray, grid if grid.lam.ndim == 2 else grid[None])
    if grid.coef.ndim > 3:
        # The root mean square of the contrasts along the further axis.
        grid = dataclasses.replace(grid, coef=np.sqrt(2) * grid.coef.std(axis=2, ddof=1))
    return grid[:, np.argsort(grid.lam[0])]


def _lam_axis(ax: Axes, lams: np.ndarray) -> None:
    ax.set(xscale="log" if lams.min() > 0 else "linear", xlabel=_LAM_LABEL)


@plot
def coefficient_paths(
    source: Any,
    X: Any = None,
    *,
    alpha: float | None = None,
    names: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each coefficient against λ. An estimator's own coefficients are the dots on the left.

    With three or more classes, it is the root mean square of a column's contrasts between them.

    Parameters
    ----------
    X : array or data frame, optional
        If given, each coefficient is shown for one standard deviation of its column.
    alpha : float, optional
        The path shown is that of the nearest α.
    """
    grid, ax = _grid(source), axes(ax)
    wanted = getattr(source, "alpha_", 0.3) if alpha is None else alpha
    path = grid[int(np.abs(grid.alpha[:, 0] - wanted).argmin())]
    labels = column_names(names, source, path.coef.shape[1])
    lams, coefs = np.asarray(path.lam), np.where(path.ok[:, None], path.coef, np.nan)
    units = 1 if X is None else column_spreads(X, source)
    coefs = coefs * units
    is_in = np.nan_to_num(coefs) != 0
    # The columns that stay in longest get names.
    ranked = [j for j in np.argsort(-is_in.sum(axis=0), kind="stable") if is_in[:, j].any()]
    result = getattr(source, "result_", None)
    chosen = result.sizes if result else np.zeros(len(labels))
    selected = np.argsort(-np.abs(chosen * units))[: np.count_nonzero(chosen)]
    ranked = list(dict.fromkeys([*selected, *ranked]))
    n_named = min(len(selected) or _NAMED_PATHS, _NAMED_PATHS)
    named = ranked[:n_named]

    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(lams, coefs[:, ranked[n_named:]], color=GREY, linewidth=0.6)
    for position, column in enumerate(named):
        ax.plot(
            lams, coefs[:, column], marker="." if lams.size < 5 else None, **line_style(position)
        )
    # The selected model is often a refit, and the search may have found it off the path.
    is_chosen = path.ok & (lams == getattr(source, "lam_", None))
    if (is_in[is_chosen] == (chosen != 0)).all(axis=1).any():
        ax.axvline(source.lam_, color="black", linestyle=":", linewidth=1, label="chosen λ")
    _lam_axis(ax, lams)
    what = "Coefficient" if X is None else "Effect of one standard deviation"
    meaning = result and result.response.size_meaning
    ax.set(ylabel=f"{what},\n{meaning}" if meaning else what, title=f"α = {path.alpha[0]:g}")
    if named:
        first = int(np.argmax(path.ok))
        place, heights = lams[first], coefs[first, named]
        colours = [line_style(position)["color"] for position in range(len(named))]
        reach = lams[first] / lams[-1] if 0 < lams[first] < lams[-1] else 1
        if chosen.any():
            place, heights = place * reach**0.05, (chosen * units)[named]
            ax.scatter([place] * len(named), heights, 22, colours, label="selected model", zorder=3)
        if reach < 1:
            share = 0.05 + _LETTER * max(len(literal(labels[column])) for column in named)
            ax.set_xlim(left=place * reach ** (1.1 * share / (1 - share)))
        points = np.column_stack([[place] * len(named), heights])
        label_points(ax, points, [labels[column] for column in named], colours, side=-1)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="best", fontsize=9)
    return ax


@plot
def criterion_map(source: Any, scores: Any = None, *, ax: Axes | None = None) -> Axes:
    """The criterion over α and λ.

    Parameters
    ----------
    scores : array, optional
        With a `sweep`, the scores of `select`.
    """
    grid, ax = _grid(source), axes(ax)
    values = (
        getattr(source, "scores_", None) if scores is None else getattr(scores, "scores", scores)
    )
    if values is None or np.size(values) != grid.lam.size:
        raise ValueError("scores must have one value for each grid point, as select gives.")
    unsorted = np.asarray(getattr(source, "path_", source).lam).reshape(grid.lam.shape)
    values = np.ma.masked_invalid(np.reshape(values, grid.lam.shape)[:, np.argsort(unsorted[0])])
    lams, rows = np.asarray(grid.lam), np.arange(len(values))[:, None] + np.zeros(values.shape)

    lowest, highest = np.quantile(values.compressed(), [0, 0.95]) if values.count() else (0, 1)
    for row, line in enumerate(values):
        colours: dict[str, Any] = {"cmap": "viridis", "vmin": lowest, "vmax": highest}
        mesh = ax.pcolormesh(_edges(lams[row]), [row - 0.5, row + 0.5], line[None], **colours)
    ax.figure.colorbar(mesh, ax=ax, label="Criterion (lower is better)")
    collapsed = np.asarray(grid.status) == Status.COLLAPSED
    for chosen, marker, label in (
        (collapsed, "x", "collapsed"),
        (np.ma.getmaskarray(values) & ~collapsed, ".", "not eligible"),
    ):
        if chosen.any():
            ax.plot(lams[chosen], rows[chosen], marker, color="black", markersize=5, label=label)
    if values.count():
        best = np.unravel_index(values.argmin(), values.shape)
        star = {"markersize": 15, "color": "white", "markeredgecolor": VERMILION}
        ax.plot(lams[best], best[0], "*", label="best", **star)  # type: ignore[arg-type]
    _lam_axis(ax, lams)
    ax.set_yticks(rows[:, 0], [f"{alpha:g}" for alpha in grid.alpha[:, 0]])
    ax.set_ylabel("Robustness α")
    legend_above(ax, 3)
    return ax


def _edges(lams: np.ndarray) -> np.ndarray:
    middles = np.sqrt(lams[1:] * lams[:-1]) if lams.min() > 0 else (lams[1:] + lams[:-1]) / 2
    return np.r_[0.95 * lams[0], middles, 1.05 * lams[-1]]
