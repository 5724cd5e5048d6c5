"""Figures of a fit to counts."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from scipy import special

from rpjax.inference.influence import influence
from rpjax.model.by_name import check_aligned
from rpjax.model.results import Fit
from rpjax.model.surprise import SURPRISE
from rpjax.plots.parameters import plot
from rpjax.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    axes,
    curves_by_alpha,
    evenly,
    label_points,
    legend_above,
    result_for,
    row_names,
    scatter_rows,
)
from rpjax.responses.counts.estimators import new_rows
from rpjax.responses.counts.law import held, neg_log_mass
from rpjax.responses.counts.result import CountResult
from rpjax.tables.foreign import as_numbers

_MEAN, _DISPERSION, _SUPPORT, _SHOWN = 5.0, 0.2, 150, 50
_MOST_LABELS, _EDGE = 12, 7.0
_MOST_BARS, _MOST_TICKS, _MOST_ROWS = 30, 10, 20_000


@plot
def count_influence(
    alphas: Sequence[float] = (0.0, 0.1, 0.3, 0.5, 1.0), *, ax: Axes | None = None
) -> Axes:
    """How hard one count pulls on the log mean of a negative binomial of mean 5 and size 5."""
    ax, values, y = axes(ax), np.atleast_1d(alphas).astype(float), np.arange(float(_SUPPORT))
    masses = np.exp(-neg_log_mass(y, np.log(_MEAN), np.float64(_DISPERSION)))
    zeros, whole = np.zeros_like(values), np.zeros(len(values), np.int32)
    point = (zeros[:, None], zeros + np.log(_MEAN), zeros + _DISPERSION)
    fields: Any = (*point, whole, values, zeros, whole, zeros)
    truth = dataclasses.replace(Fit(*fields), family="negative_binomial", relaxed=True)
    with jax.enable_x64(True):
        curves = np.asarray(influence(0 * y[:, None], y, truth, weights=masses).intercept)
    curves = curves[:, : _SHOWN + 1]
    curves_by_alpha(ax, y[: _SHOWN + 1], curves, values)
    ax.set(
        xlabel=f"The added count, where {_MEAN:g} is expected",
        ylabel="Influence on the log mean",
        xlim=(0, _SHOWN),
    )
    # The likelihood's is unbounded, so the robust curves set the height.
    ax.set_ylim(top=1.5 * (curves[values > 0] if values.any() else curves).max())
    legend_above(ax, 3)
    return ax


class _Rows(NamedTuple):
    counts: np.ndarray
    means: np.ndarray
    tails: np.ndarray
    is_out: np.ndarray
    is_fitted: np.ndarray


def _judged(model: Any, X: Any, y: Any, exposure: Any, absorb: Any) -> _Rows:
    """A model that was saved without its rows judges them by their tails alone."""
    result = result_for(model, CountResult, "model of counts")
    check_aligned(X=X, y=y)
    table, shift = new_rows(model, X, exposure, has_counts=True, absorb=absorb)
    counts, unit = np.ravel(as_numbers(y)).astype(float), result.response.unit
    if not len(table) == len(counts) == len(getattr(model, "outliers_", counts)):
        raise ValueError("X and y must have the rows that the model was fitted on.")
    means = np.exp(held(result.log_rates(table) + shift.offset))
    if hasattr(model, "outliers_"):
        return _Rows(counts, means, model.tail_chances_, model.outliers_, model.weights_ > 0)
    tails = np.minimum(*result.variance.tail_chances(counts / unit, means / unit))
    is_out = tails < SURPRISE / len(counts)
    return _Rows(counts, means, tails, is_out, ~is_out)


@plot
def quantile_residuals(
    model: Any,
    X: Any,
    y: Any,
    *,
    exposure: Any = None,
    absorb: Any = None,
    labels: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each training row's quantile residual (Dunn and Smyth, 1996) against its expected count.

    Where the model holds they are standard normal. The worst outliers are named.
    """
    counts, means, tails, is_out, _ = _judged(model, X, y, exposure, absorb)
    if len(names := row_names(X, labels, len(counts))) != len(counts):
        raise ValueError("labels must have one entry for each row.")
    law, unit = model.result_.new_variance, model.result_.response.unit
    at_most, at_least = law.tail_chances(counts / unit, means / unit)
    # Each row takes its own place within the chance of its count.
    places, mass = evenly(len(counts)), at_most + at_least - 1
    chances = np.clip(at_most - places * mass, 0, 1)
    heights, kept = np.clip(special.ndtri(chances), -_EDGE, _EDGE), means[~is_out]
    means = np.clip(means, kept.min(initial=1) / 100, kept.max(initial=1) * 100)

    ax = axes(ax)
    for height, style in ((0, "-"), (-1.96, "--"), (1.96, "--")):
        ax.axhline(height, color=GREY, linestyle=style, linewidth=0.8)
    scatter_rows(ax, means, heights, is_out)
    capped = f" (drawn no further than ±{_EDGE:g})" * bool((np.abs(heights) == _EDGE).any())
    ax.set(xscale="log", xlabel="Expected count", ylabel=f"Quantile residual{capped}")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    if means.max() < 100 * means.min():
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    worst = [row for row in np.argsort(tails)[:_MOST_LABELS] if is_out[row]]
    label_points(ax, np.column_stack([means, heights])[worst], [names[row] for row in worst])
    return ax


@plot
def rootogram(
    model: Any, X: Any, y: Any, *, exposure: Any = None, absorb: Any = None, ax: Axes | None = None
) -> Axes:
    """How often each count occurs, hung from how often the model expects it (Tukey, 1977).

    The rows that the fit left out are not shown. Large counts share a bar.
    """
    rows = _judged(model, X, y, exposure, absorb)
    law, unit = model.result_.new_variance, model.result_.response.unit
    counts, means = rows.counts[rows.is_fitted] / unit, rows.means[rows.is_fitted] / unit
    counts, sample = np.rint(counts), means[:: -(-len(means) // _MOST_ROWS)]
    small = np.quantile(sample, [0.01])
    typical = law.quantile(0.01, small)[0]
    low, high = min(np.quantile(counts, 0.005), typical), np.ceil(np.quantile(counts, 0.99)) + 1
    width = np.ceil((high - low + 1) / _MOST_BARS)
    firsts = np.arange(np.floor(low), high + width, width)
    firsts[0] = 0
    at_least = np.array([law.tail_chances(y, sample)[1].mean() for y in firsts])
    expected = np.sqrt(len(counts) * np.maximum(-np.diff(at_least, append=0), 0))
    seen = np.sqrt(np.histogram(counts, np.r_[firsts, np.inf])[0])

    ax, places = axes(ax), np.arange(len(firsts))
    ax.bar(places, seen, bottom=expected - seen, color=BLUE, alpha=0.5, label="seen")
    ax.plot(places, expected, "o-", color=VERMILION, markersize=4, label="expected")
    ax.axhline(0, color="black", linewidth=0.8)
    stride = -(-len(firsts) // (_MOST_TICKS if high < 1e4 else _MOST_TICKS // 2))
    style = ",.3g" if unit % 1 else ",.0f"
    ax.set_xticks(places[::stride], [f"{first * unit:{style}}" for first in firsts[::stride]])
    what = "Least count of each bar" if width > 1 else "Count"
    ax.set(xlabel=f"{what} (the last holds all larger ones)", ylabel="Square root of the rows")
    ax.use_sticky_edges = False
    legend_above(ax, 2)
    return ax
