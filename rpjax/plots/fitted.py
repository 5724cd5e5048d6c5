"""Figures of a fitted model."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats
from sklearn.covariance import MinCovDet

from rpjax.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    axes,
    column_names,
    column_spreads,
    label_points,
    literal,
)
from rpjax.tables.arrays import check_table

_MOST_BARS = 25
_MOST_LABELS = 15
_MCD_ROWS = 1000


def coefficients(model: Any, X: Any = None, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The selected coefficients with their intervals. Given X, each is per standard deviation."""
    table, units = model.summary(level).iloc[int(model.fit_intercept) :], 1.0
    if X is not None:
        units = column_spreads(X, model)[model.coef_ != 0]
    table = table[["coef", "ci_low", "ci_high"]].mul(units, axis=0)
    shown = table.iloc[np.argsort(np.abs(table["coef"].to_numpy()))[-_MOST_BARS:]]
    ax, rows = axes(ax, 1.6 + 0.28 * len(shown)), np.arange(len(shown))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, shown["ci_low"], shown["ci_high"], color=BLUE, linewidth=2)
    ax.plot(shown["coef"], rows, "o", color=BLUE)
    ax.set_yticks(rows, [literal(name) for name in shown.index])
    what = "Coefficient" if X is None else "Effect of one standard deviation"
    ax.set(xlabel=f"{what}, with {level:.0%} interval", ylim=(-0.7, max(len(shown), 1) - 0.3))
    if len(shown) < len(table):
        ax.set_title(f"The largest {len(shown)} of {len(table)}")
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


def outlier_map(
    model: Any, X: Any, y: Any, *, labels: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Each row's residual against its robust distance in the selected columns.

    The most extreme rows are named by `labels`, or else by X's index. With no column selected,
    the distance is taken in the first few.
    """
    ax, table = axes(ax), check_table(model, X, reset=False)
    index = getattr(X, "index", None)
    names = list(
        labels
        if labels is not None
        else range(len(table))
        if callable(index) or index is None
        else index
    )
    if not len(names) == len(table) == np.size(y):
        raise ValueError("X, y and labels must have the same number of rows.")
    unit = model.scale_ or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = np.clip(np.nan_to_num((np.ravel(y) - model.predict(X)) / unit), -1e12, 1e12)
        distances, far = robust_distances(
            table[:, model.coef_ != 0] if model.coef_.any() else table[:, :5]
        )
    cutoff = model.cutoff_ / unit
    is_out = np.abs(residuals) > cutoff

    ax.axhspan(-cutoff, cutoff, color=GREY, alpha=0.12, linewidth=0)
    ax.axvline(far, color=GREY, linestyle="--", linewidth=0.8)
    dense = {"rasterized": len(table) > 5000}
    ax.scatter(distances[~is_out], residuals[~is_out], 14, BLUE, label="follows the model", **dense)  # type: ignore[arg-type]
    ax.scatter(distances[is_out], residuals[is_out], 34, VERMILION, marker="^", label="outlier")
    if model.scale_ and np.abs(residuals).max() > 8 * cutoff:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(cutoff)), linscale=1.5)
        ax.yaxis.set_major_formatter("{x:g}")
    if distances.max() > 20 * far:
        ax.set_xscale("symlog", linthresh=10)
    ax.margins(0.1)
    ax.set_xlim(left=0)
    ax.set(
        xlabel="How unusual the row's predictors are (robust distance)",
        ylabel="Residual, in units of σ" if model.scale_ else "Residual",
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    extreme = [row for row in np.argsort(-np.abs(residuals)) if is_out[row]][:_MOST_LABELS]
    extreme += [
        row
        for row in np.argsort(-distances)[:4]
        if distances[row] > 1.5 * far and row not in extreme
    ]
    label_points(
        ax, np.column_stack([distances, residuals])[extreme], [names[row] for row in extreme]
    )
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


def selection_frequencies(
    frequencies: Any,
    *,
    names: Sequence[Any] | None = None,
    threshold: float = 0.6,
    ax: Axes | None = None,
) -> Axes:
    """The columns that `stability_selection` chose most often."""
    values = np.asarray(getattr(frequencies, "frequencies", frequencies))
    labels = column_names(names, None, values.size)
    shown = [j for j in np.argsort(-values, kind="stable")[:_MOST_BARS] if values[j] > 0][::-1]
    ax, rows = axes(ax, 1.6 + 0.25 * len(shown)), np.arange(len(shown))
    ax.barh(rows, values[shown], color=[BLUE if values[j] >= threshold else GREY for j in shown])
    ax.axvline(threshold, color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(rows, [literal(labels[column]) for column in shown])
    ax.set(xlim=(0, 1), xlabel="Share of subsamples that select the variable")
    return ax
