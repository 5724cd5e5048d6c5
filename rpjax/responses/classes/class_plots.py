"""Figures of a fit to three or more classes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rpjax.plots.style import axes, column_spreads, literal

_MOST_ROWS, _MOST_WRITTEN = 25, 12


def coefficients_by_class(model: Any, X: Any, ax: Axes | None) -> Axes:
    """Each class's coefficients less the mean of all classes, so that none is the reference."""
    effects = model.result_.response.effects(model.coef_).T
    effects = effects if X is None else effects * column_spreads(X, model)[:, None]
    selected = np.flatnonzero(model.result_.is_selected)
    shown = selected[np.argsort(-np.ptp(effects[selected], axis=1), kind="stable")[:_MOST_ROWS]]
    ax = axes(ax, 1.8 + 0.28 * len(shown))
    if not len(shown):
        ax.text(0.5, 0.5, "No variable was selected", ha="center", transform=ax.transAxes)
        return ax
    effects, reach = effects[shown], np.abs(effects[shown]).max()
    cells = ax.imshow(effects, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    names = list(map(literal, model.classes_))
    is_crowded = len(names) * max(map(len, names)) > 45
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(names)), names, fontsize=min(10, 280 / len(names)), **slant)
    ax.set_yticks(range(len(shown)), [literal(model.coef_names_[column]) for column in shown])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    for (row, column), value in np.ndenumerate(effects) if len(names) <= _MOST_WRITTEN else ():
        colour = "white" if abs(value) > 0.6 * reach else "black"
        text = f"{value:.2f}" if 0.1 < reach < 100 else f"{value:.2g}"
        ax.text(column, row, text, ha="center", va="center", size=8, color=colour)
    what = "Coefficient" if X is None else "Effect of one\nstandard deviation"
    ax.figure.colorbar(cells, ax=ax, label=what)
    ax.set_xlabel("Class, against the average one")
    if len(shown) < len(selected):
        ax.set_title(f"The largest {len(shown)} of {len(selected)}")
    return ax
