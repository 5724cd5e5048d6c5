"""The paper's figures, and those of the study at growing n."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from rpjax import plots

_MARKERS = "osD^v<>"
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def _panels(count, **options):
    figure = Figure(figsize=(min(4.6 * count, 11), 3.6), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, **options)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _style(position):
    return {"marker": _MARKERS[position % 7], "color": _COLOURS[position % 7], "markersize": 4}


def _rmse_panels(panels, x, x_label):
    """One panel for each title and its records, with a line for each α and one for the default."""
    figure, axes = _panels(len(panels), sharey=True)
    for ax, (title, records) in zip(axes, panels.items(), strict=True):
        for position, (alpha, rows) in enumerate(records.groupby("alpha")):
            ax.plot(rows.groupby(x).RMSE.mean(), label=f"MNPRPE, α = {alpha:g}", **_style(position))
        default = records[records.method == "rpjax"].groupby(x).RMSE.mean()
        ax.plot(default, label="rpjax's default", color="black", linestyle="--")
        ax.set(title=title, xlabel=x_label, xticks=default.index)
    axes[0].set_ylabel("RMSE of prediction")
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def influence():
    figure, axes = _panels(2)
    for ax, parameter in zip(axes, ("coef", "scale"), strict=True):
        plots.influence_curves(parameter=parameter, ax=ax)
    return figure


def rmse_by_p(records):
    panels = {f"{share:.0%} Y-outliers": records[records.share == share] for share in (0.0, 0.1)}
    return _rmse_panels(panels, "p", "Number of columns p")


def rmse_by_contamination(records):
    shares = records.groupby("p").share.nunique()
    panels = {f"p = {p}": records[records.p == p] for p in shares.index[shares == shares.max()]}
    return _rmse_panels(panels, "share", "Share of Y-outliers")


def asymptotics(records):
    figure, (left, right) = _panels(2)
    left.plot(records.groupby("n").exact.mean(), **_style(0))
    left.set(xlabel="Number of rows n", ylabel="Share with the exact support", ylim=(0, 1.03))
    right.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    for position, (n, rows) in enumerate(records.groupby("n")):
        normal = stats.norm.ppf((np.arange(len(rows)) + 0.5) / len(rows))
        right.plot(
            normal,
            np.sort(rows.z),
            linestyle="",
            label=f"n = {n}",
            **_style(position) | {"markersize": 2.5},
        )
    right.set(xlabel="Normal quantile", ylabel="Error of β₁, in asymptotic s.d.", ylim=(-5, 5))
    right.legend(frameon=False, fontsize=8)
    return figure
