import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rpjax.inference.winners_curse import Gap

PRICE = 3.0


def gap_of(t, n_candidates=1e6):
    return Gap.of(t, t**2 - PRICE**2, 1.0, n_candidates)


def test_the_p_value_is_that_of_a_law_without_the_unselected_part():
    t, dof = np.array([3.2, 4, -5]), np.full(3, 40.0)
    assert_allclose(gap_of(t).p_values(t, dof), stats.t.sf(abs(t), 40) / stats.t.sf(PRICE, 40))


@pytest.mark.parametrize("truth", [0.0, 1.0, 3.0, 6.0])
def test_the_intervals_of_selected_estimates_cover(truth):
    t = truth + np.random.default_rng(0).normal(size=10**6)
    t = t[np.abs(t) > PRICE][:1500]
    below, above = gap_of(t).reaches(0.95, np.full(len(t), 1e9))
    assert 0.93 < np.mean((t - below < truth) & (truth < t + above)) < 0.99


def test_a_clear_effect_gets_the_usual_interval():
    t = np.array([12.0, -30.0])
    assert_allclose(gap_of(t).reaches(0.9, np.full(2, 50.0)), stats.t.ppf(0.95, 50), rtol=1e-5)


@given(st.floats(3.01, 8), st.sampled_from([-1, 1]), st.integers(1, 1000), st.floats(0.5, 0.99))
def test_an_interval_holds_zero_just_when_the_test_does(size, sign, n_candidates, level):
    t, dof = np.array([sign * size]), np.array([200.0])
    gap = gap_of(t, n_candidates)
    reach, (p_value,) = gap.reaches(level, dof)[int(sign < 0), 0], gap.p_values(t, dof)
    assert (reach > size) == (p_value > 1 - level) or reach == pytest.approx(size, rel=1e-3)
