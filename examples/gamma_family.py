"""A family written outside the package: positive amounts, such as costs, with a log link."""

import dataclasses

import jax.numpy as jnp
import numpy as np

import rpjax


@dataclasses.dataclass(frozen=True)
class Gamma(rpjax.Family):
    """y has the mean e^η, and the variance e^2η / `shape`."""

    shape: float = 1.0

    requirement = "above 0, not {:g}. Drop such rows."

    def deviances(self, y, eta, scale, alpha):
        # η only shifts log y, so the likelihood's own deviance serves at every α.
        excess = jnp.minimum(jnp.log(y) - eta, 50)
        return 2 * self.shape * (jnp.expm1(excess) - excess)

    def is_valid(self, y):
        return y > 0


def main():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 20))
    costs = rng.gamma(4, np.exp(5 + 0.6 * X[:, 0] - 0.4 * X[:, 3]) / 4)
    costs[:20] *= 100  # recorded in cents

    grid = rpjax.sweep(X, costs, family=Gamma(shape=4.0), n_lams=20)
    fit = rpjax.select(X, costs, grid).fit
    known = rpjax.covariance(X, costs, fit)
    for column, std_err in zip(known.columns, known.std_err[1:], strict=False):
        print(f"x{column}: {fit.coef[column]:+.2f} ± {std_err:.2f}")
    return fit


if __name__ == "__main__":
    main()
