"""Figures of a fit to classes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rpjax.estimators.inputs import new_features
from rpjax.inference.influence import influence
from rpjax.model.by_name import check_aligned
from rpjax.model.results import Fit
from rpjax.plots.parameters import plot
from rpjax.plots.style import (
    BLUE,
    GREY,
    axes,
    curves_by_alpha,
    evenly,
    label_points,
    legend_above,
    literal,
    result_for,
    row_names,
    scatter_rows,
)
from rpjax.responses.classes.binary_result import BinaryResult
from rpjax.responses.classes.log_odds import is_rare

_SLOPE, _NODES = 2.0, 48
_MOST_LABELS, _EDGE = 12, 12.0


@plot
def label_influence(
    alphas: Sequence[float] = (0.0, 0.3, 1.0, 2.0), *, ax: Axes | None = None
) -> Axes:
    """How hard a row labelled 1 pulls on the slope of a logistic model of one normal predictor."""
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
    curves_by_alpha(ax, odds, curves, values)
    ax.set(
        xlabel="True log odds of a row labelled 1 (surely mislabelled to the left)",
        ylabel="Influence on the slope",
        xlim=(-8, 8),
    )
    legend_above(ax, 4)
    return ax


@plot
def log_odds(
    model: Any, X: Any, y: Any, *, labels: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Each training row's log odds, by its label. The likeliest wrong labels are named.

    With three or more classes, they are the odds of its own label against all the others.
    """
    result = result_for(model, BinaryResult, "classifier")
    check_aligned(X=X, y=y)
    odds, places, classes = model.decision_function(X), result.response.read(y), model.classes_
    names = row_names(X, labels, len(odds))
    if not len(names) == len(odds) == len(places) == len(getattr(model, "outliers_", odds)):
        raise ValueError("X, y and labels must have the rows that the model was fitted on.")
    is_out, doubts = _doubted(model, X, places)
    if odds.ndim > 1:
        is_own = places[:, None] == np.arange(len(classes))
        odds = odds[is_own] - special.logsumexp(np.where(is_own, -np.inf, odds), axis=1)
    odds = np.clip(odds, -_EDGE, _EDGE)
    ax, heights = axes(ax), places + 0.6 * (evenly(len(odds)) - 0.5)
    ax.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
    scatter_rows(ax, odds, heights, is_out, ("label believed", "label to check"))
    ax.set_yticks(range(len(classes)), map(literal, classes), fontsize=min(10, 220 / len(classes)))
    which = literal(classes[1]) if len(classes) == 2 else "the row's own label"
    capped = f" (drawn no further than ±{_EDGE:g})" * bool((np.abs(odds) == _EDGE).any())
    ax.set(xlabel=f"Log odds of {which}{capped}", ylabel="Label", ylim=(-0.5, len(classes) - 0.5))
    worst = [row for row in np.argsort(-doubts)[:_MOST_LABELS] if is_out[row]]
    label_points(ax, np.column_stack([odds, heights])[worst], [names[row] for row in worst])
    return ax


def _doubted(model: Any, X: Any, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A model that was saved without its rows judges each by the chance of its label alone."""
    if hasattr(model, "outliers_"):
        return model.outliers_, model.mislabel_probability_
    eta = model.result_.linear(new_features(model, X)).fitted
    logs = special.log_softmax(np.c_[np.zeros(len(eta)), eta] if eta.ndim == 1 else eta, axis=1)
    own = logs[np.arange(len(logs)), places.astype(int)]
    return is_rare(own, len(own)), -own


def roc_curve(false_rates: np.ndarray, true_rates: np.ndarray, classes: Any, *, ax: Axes) -> Axes:
    """For the report."""
    ax, (first, second) = axes(ax), map(literal, classes)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(false_rates, true_rates, color=BLUE)
    ax.set(xlabel=f"Share of {first} taken for {second}", ylabel=f"Share of {second} found")
    return ax
