import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rpjax.model.data import Data
from rpjax.model.robust import cluster_summary, quantile
from rpjax.model.rows import count_rows
from rpjax.responses.numbers.resolution import scale_floor

NORMAL = np.random.default_rng(0).normal(size=2000)


def summary(values):
    return [part[0] for part in cluster_summary(jnp.asarray(values)[None], jnp.ones(len(values)))]


@given(st.lists(st.integers(0, 3), min_size=12, max_size=12).filter(any))
def test_weighted_median_is_the_median_of_repeats(counts):
    median = quantile(jnp.asarray(NORMAL[:12]), jnp.asarray(counts, float), 0.5)
    assert_allclose(median, np.median(np.repeat(NORMAL[:12], counts)))


@pytest.mark.parametrize(("share", "shift"), [(0, 0), (0.001, 1e300), (0.25, 20), (0.4, 20)])
def test_cluster_summary_ignores_a_far_minority(share, shift):
    centre, spread, tied = summary(NORMAL + shift * (np.arange(2000) < 2000 * share))
    assert abs(centre) < 0.1 and abs(spread - 1) < 0.1 and not tied


def test_dummies_are_tied_and_constants_have_no_spread():
    assert summary(1.0 * (NORMAL > 2)) == [0, 0.5, True]
    assert summary(np.full(2000, 0.1))[:2] == [0.1, 0]


def test_copies_add_weight_but_no_evidence():
    X, y = NORMAL[:30].reshape(10, 3), NORMAL[30:40]
    counts = count_rows(Data(jnp.tile(X, (3, 1)), jnp.tile(y, 3), jnp.ones(30), None)).counts
    assert_allclose(counts.reshape(3, 10).sum(axis=0), 1)


def test_rows_that_coincide_by_chance_all_count():
    X, y = np.sign(NORMAL[:600].reshape(300, 2)), np.round(NORMAL[600:900])
    assert_allclose(
        count_rows(Data(jnp.asarray(X), jnp.asarray(y), jnp.ones(300), None)).counts.sum(), 300
    )


@pytest.mark.parametrize(
    ("y", "floor"),
    [
        (NORMAL[:200], 0),
        (np.round(NORMAL[:200] / 0.25) * 0.25, 0.125),
        (np.r_[np.round(40 * NORMAL[:199]), 1e9], 0.5),
        (np.r_[[-9999] * 40, NORMAL[:160]], 0),
        (np.r_[[0] * 190, [999] * 10], 0),
        (1.0 * (NORMAL[:200] > 0), 0.5),
    ],
    ids=["continuous", "rounded", "sparse grid", "a code", "constant with outliers", "0/1"],
)
def test_the_floor_under_the_scale_is_half_a_step_of_the_grid(y, floor):
    assert_allclose(scale_floor(jnp.asarray(y, float), jnp.ones(200)), floor)


def test_rows_that_differ_only_in_their_offset_are_no_copies():
    X, y = jnp.tile(jnp.arange(10.0)[:, None], (3, 1)), jnp.tile(jnp.arange(10.0) ** 1.5, 3)
    data = Data(X, y, jnp.ones(30), None, offset=jnp.arange(30.0))
    assert_allclose(count_rows(data).counts, 1)
