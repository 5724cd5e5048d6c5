"""Families written outside the package."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import rpjax
from examples.gamma_family import Gamma

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 6))
Y = 2 * X[:, 1] + RNG.logistic(size=200)


@dataclasses.dataclass(frozen=True)
class LogisticErrors(rpjax.Family):
    def deviances(self, y, eta, scale, alpha):
        return 2 * (jax.nn.softplus(y - eta) + jax.nn.softplus(eta - y) - np.log(4))


@pytest.mark.parametrize("shift", [0.0, -37.5, 1e6])
def test_the_null_intercept_is_the_root_of_the_score(shift):
    root = optimize.brentq(lambda b: np.tanh((Y - b) / 2).sum(), -9, 9, xtol=1e-12)
    ours = LogisticErrors().null_intercept(Y + shift, 0 * Y, np.full(200, 1 / 200))
    assert_allclose(ours - shift, root, atol=1e-8)


def test_a_shift_of_y_moves_only_the_intercept():
    near, far = (rpjax.fit(X, Y + shift, family=LogisticErrors(), lam=0.2) for shift in (0, 1000))
    assert near.coef.nonzero()[0].tolist() == [1] and near.family == LogisticErrors()
    assert_allclose([*far.coef, far.intercept - 1000], [*near.coef, near.intercept], atol=1e-6)


@dataclasses.dataclass(frozen=True)
class Signs(LogisticErrors):
    requirement = "in {-1, 1}, not {:.1f}."

    def is_valid(self, y):
        return abs(y) == 1


class Mutable(rpjax.Family):
    deviances = LogisticErrors.deviances


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Mutable(), "frozen=True"),
        (Gamma(np.ones(2)), "constants"),
        (Gamma, r"Pass Gamma\(\)"),
        ("gamma", "rpjax.Family"),
        (Gamma(), r"family=Gamma\(\) y must be above 0"),
        (Signs(), rf"in {{-1, 1}}, not {Y[0]:.1f}"),
    ],
    ids=["mutable", "an array", "a class", "a name", "a bad y", "braces"],
)
def test_mistakes_name_their_remedy(family, message):
    with pytest.raises(ValueError, match=message):
        rpjax.fit(X, Y, family=family, lam=0.2)
