"""The effects of some columns, each given all the others: their estimates, variances and tests."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from rpjax.inference.working_model import for_each_predictor, inverse

#: What an effect is given: all columns; the model's and its own controls; or the model's alone.
SCOPES = ("all", "controls", "selected")
_TIED = 1e-3  # of an equation's part along a direction that the data do not determine


class Search(NamedTuple):
    """How nearly each term was not selected. The search saw its `pull` over its standard error."""

    pull: Float[np.ndarray, "m k"]
    correlation: Float[np.ndarray, " k"]  # between that and its estimate
    surplus: Float[np.ndarray, " k"]  # of its χ² over the price; infinite if it had none to pay
    n_candidates: float

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Search":
        return cls(np.zeros(shape), np.ones(shape[1]), np.full(shape[1], np.inf), 1.0)


class Test(NamedTuple):
    statistic: float  # about χ²
    df: int
    dof: float
    p_value: float


NO_TEST = Test(0.0, 0, 0.0, 1.0)


class Effects(NamedTuple):
    """The terms are the intercept, and then the `columns`. Matrices are by predictor, then term.

    A test takes the larger of two variances. The sandwich holds under any law of the errors, but
    is often too small by chance. The model's own is steady, but holds only with the model.
    """

    columns: np.ndarray
    scope: str
    estimate: Float[np.ndarray, "m k"]
    sandwich: Any  # None if there is no covariance
    model: Any
    pieces: Float[np.ndarray, " k"]  # the sandwich's degrees of freedom; 0 if one block holds all
    residual_dof: float  # the model's; infinite if its variance is known, 0 if the pieces decide
    null: Float[np.ndarray, "z k"]  # moves of the terms that the rows do not determine
    inflation: Float[np.ndarray, " k"]  # of each variance, by the other columns
    search: Search
    plain: Any = None  # the estimate at α = 0 from every row, if that is another
    far_rows: int = 0  # left out for a far cell that the fit could not judge
    far_columns: tuple[int, ...] = ()

    @classmethod
    def given_the_model(
        cls, columns: np.ndarray, estimate: np.ndarray, matrix: Any = None, dof: Any = 0.0
    ) -> "Effects":
        ones = np.ones(size := estimate.shape[1])
        known = (matrix, matrix, dof * ones, 0.0, np.zeros((0, size)), ones)
        return cls(columns, "selected", estimate, *known, Search.none(estimate.shape))

    @property
    def is_undetermined(self) -> Any:
        return self.null.any(axis=0)

    def variances(self, signs: Float[np.ndarray, " m"]) -> tuple[np.ndarray, np.ndarray]:
        """Of one contrast between the predictors, for each term: the sandwich's and the model's."""
        m, k = self.estimate.shape
        if self.sandwich is None:
            return np.full(k, np.nan), np.full(k, np.nan)
        sandwich, model = (
            np.einsum("akbk,a,b->k", each.reshape(m, k, m, k), signs, signs)
            for each in (self.sandwich, self.model)
        )
        return sandwich, model

    def dof(self, ratio: Any, pieces: Any, df: int = 1) -> Any:
        """Satterthwaite's, for the model's variance plus the sandwich's excess over it."""
        if not self.residual_dof:
            return pieces
        if self.residual_dof == np.inf:
            return np.full(np.shape(pieces), np.inf)
        excess = 1 - 1 / np.fmax(ratio, 1)
        blend = 1 / (excess**2 / (df * pieces) + (1 - excess) ** 2 / self.residual_dof)
        return np.minimum(blend, self.residual_dof)

    def determined(self, equations: Float[np.ndarray, "q k"]) -> Float[np.ndarray, "r q"]:
        """The combinations of the equations that the rows can test."""
        null = np.r_[self.null, indicators(np.flatnonzero(self.pieces == 0), len(self.pieces))]
        if not (sizes := np.abs(equations) @ np.abs(null).T).any():
            return np.eye(len(equations))
        sizes = sizes / (columns := sizes.max(axis=0) + 1e-300)
        rows = np.where(sizes.any(axis=1), sizes.max(axis=1), 1)
        turn, values, _ = linalg.svd(equations @ null.T / columns / rows[:, None])
        return turn[:, np.count_nonzero(values > _TIED) :].T / rows

    def test(self, equations: Float[np.ndarray, "q k"], sides: Any = 0.0) -> Test:
        """In every predictor. The model's F is over the mean design effect (Rao and Scott)."""
        m, mix = len(self.estimate), self.determined(equations)
        if not len(mix):
            return NO_TEST
        terms = np.flatnonzero(equations.any(axis=0) & (self.pieces > 0))
        places = (len(self.pieces) * np.arange(m)[:, None] + terms).ravel()
        rows = for_each_predictor(m, mix @ equations[:, terms])
        gap = rows @ self.estimate.ravel()[places] - np.tile(mix @ (sides + 0 * mix[0]), m)
        sandwich, model = (
            rows @ each[np.ix_(places, places)] @ rows.T for each in (self.sandwich, self.model)
        )
        precision = inverse(model)
        if not (df := round(np.vdot(precision, model))):
            return NO_TEST
        ratio = max(np.vdot(precision, sandwich) / df, 1)
        dof = float(self.dof(ratio, 1 / np.mean(1 / self.pieces[terms]), df))
        statistic = float(gap @ precision @ gap / ratio)
        # With a sandwich alone, Hotelling's allowance for its noise.
        share = dof / (dof + 3 * (df - 1)) if self.scope == "selected" else 1
        tail = special.fdtrc(df, dof, share * statistic / df)
        return Test(
            statistic, df, dof, float(special.chdtrc(df, statistic) if dof == np.inf else tail)
        )

    def joint_test(self, terms: Any) -> Test:
        """That these are all zero."""
        return self.test(indicators(terms, len(self.pieces)))


def indicators(terms: Any, size: int) -> Float[np.ndarray, "q size"]:
    return 1.0 * (np.reshape(terms, (-1, 1)) == np.arange(size))
