"""The influence function at the normal model, with σ = 1 and one standard normal predictor."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes

from rpjax.inference.influence import Influence
from rpjax.inference.normal import influence_at_normal
from rpjax.plots.parameters import plot
from rpjax.plots.style import axes, curves_by_alpha, legend_above
from rpjax.runtime.checks import check_choice

_RESIDUAL_LABEL = "Residual of the added row, in units of σ"


def _influence(x: np.ndarray, residuals: np.ndarray, alphas: Sequence[float]) -> Influence:
    with jax.enable_x64(True):
        result = influence_at_normal(
            (x[:, None], residuals), np.zeros(1), 1.0, np.array(alphas, float)
        )
        return jax.device_get(result)


@plot
def influence_curves(
    alphas: Sequence[float] = (0.0, 0.1, 0.3, 0.5, 1.0),
    *,
    parameter: str = "coef",
    ax: Axes | None = None,
) -> Axes:
    """How hard one row pulls on a parameter: the paper's Figure 1.

    Parameters
    ----------
    parameter : {"coef", "scale"}, default "coef"
        A coefficient, or σ.
    """
    check_choice("parameter", parameter, ("coef", "scale"))
    ax, residuals, values = axes(ax), np.linspace(-10, 10, 401), np.atleast_1d(alphas)
    result = _influence(np.ones_like(residuals), residuals, list(values))
    curves = np.asarray(result.coef[..., 0] if parameter == "coef" else result.scale)
    curves_by_alpha(ax, residuals, curves, values, "least squares")
    # Least squares is unbounded, so the robust curves set the height.
    height = 1.3 * np.abs(curves[values > 0] if values.any() else curves).max()
    name = "a coefficient" if parameter == "coef" else "the scale σ"
    ax.set(
        xlabel=_RESIDUAL_LABEL,
        ylabel=f"Influence on {name}",
        xlim=(-10, 10),
        xticks=range(-10, 11, 5),
    )
    ax.set_ylim(-height if parameter == "coef" else -0.25 * height, height)
    legend_above(ax, 3)
    return ax


@plot
def influence_surface(alpha: float = 0.3, *, ax: Axes | None = None) -> Axes:
    """Influence on a coefficient over residual and leverage: bounded in the first alone.

    Parameters
    ----------
    alpha : float, default 0.3
        Robustness.
    """
    ax = axes(ax)
    residuals, x = np.meshgrid(np.linspace(-8, 8, 81), np.linspace(-5, 5, 51))
    values = np.asarray(_influence(x.ravel(), residuals.ravel(), [alpha]).coef).reshape(x.shape)
    levels = np.linspace(-1, 1, 16) * np.abs(values).max()
    filled = ax.contourf(residuals, x, values, levels, cmap="PuOr_r")
    ax.contour(residuals, x, values, levels, colors="black", linewidths=0.3)
    ax.figure.colorbar(filled, ax=ax, label="Influence on the coefficient", format="%.1f")
    ax.set(
        xlabel=_RESIDUAL_LABEL,
        ylabel="Its predictor, in standard deviations",
        title=f"α = {alpha:g}",
    )
    return ax
