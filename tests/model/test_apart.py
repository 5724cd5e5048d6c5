import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from rpjax.model.apart import gap_fences, is_beyond

CHANCES = (np.arange(90) + 0.5) / 90


def apart(values, counts=None, most=0.25):
    values = jnp.atleast_2d(jnp.asarray(values))
    counts = jnp.ones(values.shape[1]) if counts is None else jnp.asarray(counts, float)
    return np.asarray(is_beyond(gap_fences(values, counts, [0.6], jnp.full((2, 1), most)), values))[
        0
    ]


def test_a_clump_is_apart_in_any_units_and_order():
    values = np.r_[stats.norm.ppf(CHANCES), np.linspace(5, 6, 10)]
    order = np.random.default_rng(0).permutation(100)
    for unit, origin in [(1, 0), (-1e-6, 3), (1e9, -1e10)]:
        assert_array_equal(apart((origin + unit * values)[order]), order >= 90)


def test_a_long_tail_and_a_grid_have_no_gap():
    assert not apart(stats.lognorm.ppf(CHANCES, 1)).any()
    assert not apart(stats.poisson.ppf(CHANCES, 2)).any()


def test_a_large_share_is_a_second_kind_of_row():
    assert not apart(np.r_[stats.norm.ppf(CHANCES), np.linspace(9, 10, 60)]).any()


def test_rows_without_weight_bridge_no_gap():
    values = np.r_[stats.norm.ppf(CHANCES), np.linspace(5, 6, 10), np.linspace(2.6, 5, 20)]
    assert apart(values, np.arange(120) < 100.0)[90:100].all()
