"""Figures of a fit to two classes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rpjax.inference.influence import influence
from rpjax.model.results import Fit
from rpjax.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    axes,
    label_points,
    line_style,
    literal,
    row_names,
)

_SLOPE, _NODES = 2.0, 48
_MOST_LABELS, _EDGE = 12, 12.0
_GOLDEN = (5**0.5 - 1) / 2


def label_influence(
    alphas: Sequence[float] = (0.0, 0.3, 1.0, 2.0), *, ax: Axes | None = None
) -> Axes:
    """How hard a row labelled 1 pulls on the slope of a logistic model of one normal predictor.

    Parameters
    ----------
    alphas : sequence of float, default (0.0, 0.3, 1.0, 2.0)
        The values of robustness, each of which gets a curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one that was drawn on.
    """
    ax, values = axes(ax), np.atleast_1d(alphas).astype(float)
    nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
    x, y = np.tile(nodes, 2), np.repeat([0.0, 1.0], _NODES)
    weights = np.tile(masses, 2) * special.expit((2 * y - 1) * _SLOPE * x)
    zeros, odds = np.zeros_like(values), np.linspace(-8, 8, 321)
    counts = zeros.astype(np.int32)
    fields: Any = (zeros[:, None] + _SLOPE, zeros, zeros + 1, counts, values, zeros, counts, zeros)
    truth = dataclasses.replace(Fit(*fields), family="binomial", relaxed=True)
    with jax.enable_x64(True):
        points = (odds[:, None] / _SLOPE, np.ones_like(odds))
        curves = np.asarray(influence(x[:, None], y, truth, points, weights=weights).coef[..., 0])
    ax.axhline(0, color=GREY, linewidth=0.6)
    for position, (alpha, curve) in enumerate(zip(values, curves, strict=True)):
        label = f"α = {alpha:g}" + (" (likelihood)" if alpha == 0 else "")
        ax.plot(odds, curve, label=label, **line_style(position))
    ax.set(
        xlabel="True log odds of a row labelled 1 (surely mislabelled to the left)",
        ylabel="Influence on the slope",
        xlim=(-8, 8),
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
    return ax


def log_odds(
    model: Any, X: Any, y: Any, *, labels: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Each training row's log odds, by its label. The likeliest wrong labels are named.

    Parameters
    ----------
    model : classifier
        A fitted one.
    X : array or data frame
        The rows that were fitted.
    y : array
        Their labels.
    labels : sequence, optional
        A name for each row. By default X's index.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one that was drawn on.
    """
    if not hasattr(model, "mislabel_probability_"):
        raise ValueError("This plot is for a fitted classifier. For a regressor, use residuals.")
    odds, is_second = np.clip(model.decision_function(X), -_EDGE, _EDGE), model._response(y)
    names, is_out = row_names(X, labels, len(odds)), model.outliers_
    if not len(names) == len(odds) == len(is_second) == len(is_out):
        raise ValueError("X, y and labels must have the rows that the model was fitted on.")
    ax, heights = axes(ax), is_second + 0.6 * (np.arange(len(odds)) * _GOLDEN % 1 - 0.5)
    ax.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
    dense: dict[str, Any] = {"rasterized": len(odds) > 5000, "alpha": 1 if len(odds) < 300 else 0.5}
    ax.scatter(
        odds[~is_out], heights[~is_out], 14, BLUE, linewidths=0, label="label believed", **dense
    )
    ax.scatter(odds[is_out], heights[is_out], 34, VERMILION, marker="^", label="label to check")
    first, second = map(literal, model.classes_)
    ax.set_yticks([0, 1], [first, second])
    capped = f" (drawn no further than ±{_EDGE:g})" * bool((np.abs(odds) == _EDGE).any())
    ax.set(xlabel=f"Log odds of {second}{capped}", ylabel="Label", ylim=(-0.5, 1.5))
    ax.margins(x=0.1)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    worst = [row for row in np.argsort(-model.mislabel_probability_)[:_MOST_LABELS] if is_out[row]]
    label_points(ax, np.column_stack([odds, heights])[worst], [names[row] for row in worst])
    return ax


def roc_curve(false_rates: np.ndarray, true_rates: np.ndarray, classes: Any, *, ax: Axes) -> Axes:
    """For the report."""
    ax, (first, second) = axes(ax), map(literal, classes)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(false_rates, true_rates, color=BLUE)
    ax.set(xlabel=f"Share of {first} taken for {second}", ylabel=f"Share of {second} found")
    return ax
