import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rpjax
from rpjax import plots
from tests.support import P, small, true_start

DATA = small()
NAMES = ["$a_b$", r"$\frac{$", "_hidden", "<script>", *(f"c{j}" for j in range(4, P))]
FRAME = pd.DataFrame(DATA.X, columns=NAMES, index=[f"row {i}" for i in range(100)])


@pytest.fixture(scope="module")
def model():
    return rpjax.RPRegressor().fit(FRAME, DATA.y)


def drawn(plot, *args, **options):
    ax = Figure(layout="constrained").add_subplot()
    assert plot(*args, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel()
    return ax


def test_influence_curves_are_the_closed_form():
    u, curve = drawn(plots.influence_curves, [0.0, 0.5]).lines[-1].get_data()
    assert_allclose(curve, 1.5**1.5 * u * np.exp(-(u**2) / 4), atol=1e-9)
    assert drawn(plots.influence_surface).collections


def test_coefficients_show_the_summary_with_names_as_plain_text(model):
    ax = drawn(plots.coefficients, model)
    assert_allclose(ax.lines[-1].get_xdata(), np.sort(model.summary().estimate[1:]))
    assert {r"\$a_b\$", r"\$\frac{\$"} < {label.get_text() for label in ax.get_yticklabels()}


def test_paths_name_the_selected_columns(model):
    names = {text.get_text() for text in drawn(plots.coefficient_paths, model).texts}
    assert {"<script>", "c6", "c10"} < names


def test_paths_leave_room_for_long_names(model):
    names = [f"length_of_the_wing_{j}_in_mm" for j in range(P)]
    labelled = {
        text.get_text() for text in drawn(plots.coefficient_paths, model, names=names).texts
    }
    assert {names[j] for j in np.flatnonzero(model.coef_)} <= labelled


@pytest.mark.parametrize("size", [30, 3e3, 1e11])
def test_a_compressed_axis_has_a_few_ticks_that_do_not_overprint(model, size):
    ax = drawn(plots.residuals, model, FRAME, DATA.y + size * (np.eye(100)[0] - np.eye(100)[1]))
    low, high = ax.get_ylim()
    labels = [label for label in ax.get_yticklabels() if low <= label.get_position()[1] <= high]
    boxes = [label.get_window_extent() for label in labels]
    assert ax.get_yscale() == "symlog" and 5 <= len(boxes) <= 11
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_outlier_map_labels_outliers_by_the_frames_index(model):
    ax = drawn(plots.outlier_map, model, FRAME, DATA.y)
    labelled = {text.get_text() for text in ax.texts}
    assert len(ax.collections[1].get_offsets()) == model.outliers_.sum()
    assert len(labelled & set(FRAME.index[DATA.outliers])) >= 8


def test_the_criterion_map_marks_collapsed_points():
    grid = rpjax.sweep(DATA.X, DATA.y, [0.3, 3.0], [0.1, 0.3, 0.001, 0.2], start=true_start(DATA))
    ax = drawn(plots.criterion_map, grid, rpjax.select(DATA.X, DATA.y, grid))
    marks = next(line for line in ax.lines if line.get_label() == "collapsed")
    assert len(marks.get_xdata()) == (grid.status == rpjax.Status.COLLAPSED).sum() > 0


def test_selection_frequencies_show_those_above_zero():
    ax = drawn(plots.selection_frequencies, np.array([0.2, 0, 0.9]), names=["a", "b", "c"])
    assert [bar.get_width() for bar in ax.patches] == [0.2, 0.9]


def test_the_residual_plot_marks_the_models_own_outliers():
    data = small()
    model = rpjax.RPRegressor().fit(data.X, data.y)
    marked = plots.residuals(model, data.X, data.y, ax=Figure().add_subplot()).collections[-1]
    expected = np.c_[model.predict(data.X), model.residuals_][model.outliers_]
    assert np.allclose(marked.get_offsets(), expected)


def test_the_path_plot_shows_the_selected_model_even_off_the_path():
    data = small()
    model = rpjax.RPRegressor().fit(data.X, data.y)

    def drawn():
        ax = plots.coefficient_paths(model, ax=Figure().add_subplot())
        return sorted(ax.collections[0].get_offsets()[:, 1]), ax.get_legend_handles_labels()[1]

    assert drawn() == (sorted(model.coef_[model.coef_ != 0]), ["chosen λ", "selected model"])
    model.coef_[20] = 0.3
    assert drawn() == (sorted(model.coef_[model.coef_ != 0]), ["selected model"])
