"""Figures of a table's rows, as a fitted model judges them."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from scipy import stats
from sklearn.covariance import MinCovDet

from rpjax.estimators.inputs import shifted_rows
from rpjax.model.by_name import check_aligned
from rpjax.plots.parameters import plot
from rpjax.plots.style import GREY, axes, label_points, literal, result_for, row_names, scatter_rows
from rpjax.responses.numbers.result import NumberResult
from rpjax.tables.foreign import as_numbers

_MOST_LABELS, _MOST_TICKS = 15, 4
_MCD_ROWS = _MOST_BARS = 1000
_HUGE = 1e12  # fences


class _Rows(NamedTuple):
    X: np.ndarray  # the selected columns
    names: list[Any]
    fitted: np.ndarray
    residuals: np.ndarray
    scores: np.ndarray  # the residual over its fence, with its sign
    fences: np.ndarray

    @property
    def worst(self) -> list[int]:
        order = np.argsort(-np.abs(self.scores))[:_MOST_LABELS]
        return [row for row in order if abs(self.scores[row]) > 1]


def _judged(model: Any, X: Any, y: Any, labels: Sequence[Any] | None, absorb: Any) -> _Rows:
    result = result_for(model, NumberResult, "regressor of numbers")
    check_aligned(X=X, y=y)
    table, shift = shifted_rows(model, X, absorb)
    labels = row_names(X, labels, len(table))
    if not len(labels) == len(table) == np.size(y):
        raise ValueError("X, y and labels must have the same number of rows.")
    response = result.response.read(np.ravel(as_numbers(y)).astype(float))
    with np.errstate(all="ignore"):
        prediction = result.linear(table)
        fitted = np.clip(np.nan_to_num(prediction.fitted + shift.offset), -1e150, 1e150)
        low, high = (fences := result.fences(table, prediction)[0]).T
        fence = np.where(response < fitted, -low, high)
        scores = np.clip(np.nan_to_num((response - fitted) / fence), -_HUGE, _HUGE)
    shown = prediction.cells if model.coef_.any() else np.nan_to_num(table[:, :5])
    return _Rows(shown, list(labels), fitted, scores * fence, scores, fences)


def _compress(ax: Axes, axis: str, values: np.ndarray, ordinary: float) -> None:
    """A logarithmic axis past the ordinary values, if a few wild ones would squeeze them."""
    if ordinary > 0 and np.abs(values).max() > 8 * ordinary:
        round_sizes = 10 ** np.floor(np.log10(ordinary)) * np.array([1, 2, 5, 10])
        linear = round_sizes[np.searchsorted(round_sizes[:-1], ordinary)]
        decades = int(np.ceil(np.log10(np.abs(values).max()) - np.log10(linear)))
        stride = -(-decades // _MOST_TICKS)
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=linear, linscale=1.5 * stride)
        sizes = linear * 10.0 ** np.arange(0, decades + 1, stride)
        line = getattr(ax, f"{axis}axis")
        line.set_major_locator(FixedLocator([*-sizes[::-1], 0, *sizes]))
        line.set_major_formatter("{x:g}")
        line.set_minor_locator(FixedLocator([]))


@plot
def residuals(
    model: Any,
    X: Any,
    y: Any,
    *,
    labels: Sequence[Any] | None = None,
    absorb: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Each row's residual against its fitted value, between the fences. The worst are named.

    Parameters
    ----------
    X : array or data frame
        The rows to show, usually those that were fitted.
    """
    ax, rows = axes(ax), _judged(model, X, y, labels, absorb)
    fences = _draw_fences(ax, model, rows)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _compress(ax, "x", rows.fitted, np.quantile(np.abs(rows.fitted), 0.75) * 4)
    _compress(ax, "y", rows.residuals, np.abs(fences).max() * bool(model.scale_))
    scatter_rows(ax, rows.fitted, rows.residuals, np.abs(rows.scores) > 1)
    response = f" of {literal(model.encoding_.response)}" if hasattr(model, "encoding_") else ""
    ax.set(xlabel=f"Fitted value{response}", ylabel="Residual")
    points = np.column_stack([rows.fitted, rows.residuals])
    label_points(ax, points[rows.worst], [rows.names[row] for row in rows.worst])
    return ax


def _draw_fences(ax: Axes, model: Any, rows: _Rows) -> np.ndarray:
    """A band, or a bar for each row where the spread follows a column."""
    style: dict[str, Any] = {"color": GREY, "alpha": 0.18, "label": "within the fences"}
    if model.result_.spread_features is not None:
        shown = slice(None, None, -(-len(rows.fitted) // _MOST_BARS))
        ax.vlines(rows.fitted[shown], *rows.fences[shown].T, zorder=0, **style)
        return rows.fences
    low, high = rows.fitted.min(), rows.fitted.max()
    margin = 0.01 * (high - low) or 0.5
    span = np.union1d(
        np.quantile(rows.fitted, np.linspace(0, 1, 201)), [low - margin, high + margin]
    )
    span = np.union1d(span, np.linspace(low, high, 200))
    fences = model.result_.law.fences(span)
    ax.fill_between(span, *fences.T, linewidth=0, **style)
    return fences


@plot
def outlier_map(
    model: Any,
    X: Any,
    y: Any,
    *,
    labels: Sequence[Any] | None = None,
    absorb: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Each row's residual, over its fence, against its robust distance in the selected columns.

    The most extreme rows are named. With no column selected, the distance is taken in the first
    few.

    Parameters
    ----------
    X : array or data frame
        The rows to show, usually those that were fitted.
    """
    ax, rows = axes(ax), _judged(model, X, y, labels, absorb)
    with np.errstate(over="ignore", invalid="ignore"):
        distances, far = robust_distances(rows.X)
    heights, fence = (rows.scores, 1) if model.scale_ else (rows.residuals, model.cutoff_)

    ax.axhspan(-fence, fence, color=GREY, alpha=0.12, linewidth=0)
    ax.axvline(far, color=GREY, linestyle="--", linewidth=0.8)
    _compress(ax, "x", distances, min(2.5 * far, 10))
    _compress(ax, "y", heights, bool(model.scale_))
    scatter_rows(ax, distances, heights, np.abs(rows.scores) > 1)
    ax.set_xlim(left=0)
    ax.set(
        xlabel="How unusual the row's predictors are (robust distance)",
        ylabel="Residual over its fence" if model.scale_ else "Residual",
    )
    remote = (row for row in np.argsort(-distances)[:4] if distances[row] > 1.5 * far)
    named = list(dict.fromkeys([*rows.worst, *remote]))
    points = np.column_stack([distances, heights])
    label_points(ax, points[named], [rows.names[row] for row in named])
    return ax


def robust_distances(X: np.ndarray) -> tuple[np.ndarray, float]:
    """Distances by the minimum covariance determinant, and their 97.5% point for normal data.

    Columns in which one value prevails are left out if others remain: a rare level is not far.
    """
    spread = stats.median_abs_deviation(X, axis=0, scale="normal")
    is_measured = (spread > 0) & np.array([np.unique(column).size > 2 for column in X.T])
    if is_measured.any():
        X, spread = X[:, is_measured], spread[is_measured]
    else:
        spread = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    z = np.clip((X - np.median(X, axis=0)) / spread, -1e6, 1e6)
    squares = (z**2).sum(axis=1)
    if is_measured.any() and len(z) >= 5 * z.shape[1]:
        sample = z[:: -(-len(z) // _MCD_ROWS)]
        # Where ties make that covariance singular, the columns are taken one by one.
        with warnings.catch_warnings(action="error"), contextlib.suppress(Warning, ValueError):
            squares = MinCovDet(support_fraction=0.75, random_state=0).fit(sample).mahalanobis(z)
    return np.sqrt(squares), float(np.sqrt(stats.chi2.ppf(0.975, z.shape[1])))
