"""Matplotlib figures. Each takes an Axes, or makes one, and returns it."""

from rpjax.plots.counts import count_influence, quantile_residuals, rootogram
from rpjax.plots.fitted import coefficients, selection_frequencies
from rpjax.plots.grids import coefficient_paths, criterion_map
from rpjax.plots.influence import influence_curves, influence_surface
from rpjax.plots.labels import label_influence, log_odds
from rpjax.plots.rows import outlier_map, residuals

__all__ = [
    "coefficient_paths",
    "coefficients",
    "count_influence",
    "criterion_map",
    "influence_curves",
    "influence_surface",
    "label_influence",
    "log_odds",
    "outlier_map",
    "quantile_residuals",
    "residuals",
    "rootogram",
    "selection_frequencies",
]
