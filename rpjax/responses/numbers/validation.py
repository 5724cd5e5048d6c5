"""Cross-validation of a numeric response.

At fixed weights a path is weighted least squares. That cannot collapse, and on a tall table it
needs only a Gram matrix.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rpjax.model.description import least_scale
from rpjax.model.penalties import ElasticNet, Lasso, Penalty, Ridge, is_ridge
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Fit, Start
from rpjax.model.robust import quantile
from rpjax.model.scale import ALPHA, mad
from rpjax.responses.numbers.uneven_spread import settled_scale
from rpjax.runtime import linalg
from rpjax.runtime.arrays import diagonal, tiny
from rpjax.runtime.programs import program
from rpjax.selection.fixed_weights import Verdict, WeightedSample
from rpjax.selection.held_out import Judge
from rpjax.selection.validation import Validation, trusted_shares
from rpjax.solver.problem import Limits, Problem
from rpjax.solver.ridge import least_squares_ridge
from rpjax.starts.standard_table import StandardTable

# The start chose its columns to make σ small. New rows' errors are larger, by up to about this.
OPTIMISM = 2.0
_LONGEST_TAIL = 6.0  # robust standard deviations of y
_MOST_GRAM_COLUMNS = 1024
# Each segment of a ridge's path costs one factorisation, whatever its length.
_RIDGE_SEGMENT = 50
_FARTHEST = 1e77  # scales, so that a square stays finite


class SquaresJudge(Judge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """2s²(√(1 + r²/s²) − 1): the squared error, growing only linearly past s."""
        squares = np.minimum(np.abs(y - fitted) / self.scale, _FARTHEST) ** 2
        return 2 * (self.scale * self.units.y_spread) ** 2 * squares / (np.sqrt(1 + squares) + 1)


@dataclass(frozen=True)
class SquaresValidation(Validation):
    penalties = (Lasso(), ElasticNet(0.5), Ridge())
    ridge_height = 10.0

    def verdict(
        self, table: StandardTable, start: Start, alpha: Array, is_lenient: Array
    ) -> Verdict:
        scales = table.problem.row_scales
        assert scales is not None
        scale = jnp.where(
            scales.min() == scales.max(), settled_scale(table.sample(0), start), start.scale
        )
        judging = jnp.clip(OPTIMISM * scale, least_scale(table.prior), jnp.maximum(scale, 1))
        # Beside a point mass, y's main cluster is narrow, and would bound the scale too tightly.
        judging = jnp.maximum(judging, 1.5 * table.prior.floor)
        residuals = table.problem.residuals(start)
        is_in_tail = _is_in_tail(table, residuals * scales)
        beyond = (is_in_tail & (jnp.abs(residuals) > judging * jnp.array([[1.5], [2.5]]))).astype(
            scale.dtype
        )
        lowered, rejected = beyond @ table.problem.shares
        # A tail is joined to the other rows. A cluster of outliers is not.
        tail_share = jnp.where(4 * (lowered - rejected) >= rejected, rejected, 0)
        residuals = jnp.where(
            is_lenient & is_in_tail, jnp.clip(residuals, -judging, judging), residuals
        )
        weights, trust = (
            row_weights(residuals, judging, each) * ~(table.is_error & (each > 0))
            for each in (alpha, ALPHA)
        )
        return Verdict(weights, trust, judging, tail_share, 0 * alpha)

    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> Judge:
        columns, y, units = jax.device_get((table.problem.columns, table.problem.y, table.units))
        scale = samples[0].verdict.scale / units.y_spread
        return SquaresJudge(columns, y, units, trusted_shares(held_out, trust), scale)

    def reduced(self, problem: Problem) -> tuple[Problem, Array]:
        p, n = problem.columns.shape
        is_tall = n > 2 * p and p <= _MOST_GRAM_COLUMNS
        return _gram_root(problem) if is_tall else super().reduced(problem)

    def segment(self, penalty: Penalty, sample: WeightedSample) -> int:
        return _RIDGE_SEGMENT if is_ridge(penalty) else super().segment(penalty, sample)

    def path(
        self, penalty: Penalty, sample: WeightedSample, start: Start, lams: Any, limits: Limits
    ) -> Fit:
        if is_ridge(penalty):
            return _ridge_path(penalty, sample.problem, lams)
        return super().path(penalty, sample, start, lams, limits)


def _is_in_tail(table: StandardTable, residuals: Array) -> Array:
    """Rows in a long tail of y, which a sparse start may miss only for lack of columns."""
    sample = table.sample(0)
    middle = quantile(sample.problem.y, sample.winsorised, 0.5)
    is_near = jnp.abs(residuals) < _LONGEST_TAIL * mad(sample.problem.y - middle, sample.winsorised)
    return is_near & ((table.problem.y - middle) / residuals > 0.5)


def _gram_root(problem: Problem) -> tuple[Problem, Array]:
    """p + 1 rows with the Gram matrix of the centred columns and y, and their means."""
    p, shares = len(problem.factor), problem.shares
    data = jnp.concatenate([problem.take(jnp.arange(p)), problem.y[None]])
    means = problem.has_intercept * (data @ shares)
    data = (data - means[:, None]) * jnp.sqrt(shares)
    gram = data @ data.T
    sd = jnp.sqrt(diagonal(gram))
    sd = jnp.where(sd > 1e-12 * jnp.abs(means) + tiny(sd), sd, 0)
    unit = jnp.where(sd > 0, 1 / sd, 0)
    values, vectors = linalg.eigh(gram * unit * unit[:, None])
    root = sd[:, None] * vectors * jnp.sqrt((p + 1) * jnp.maximum(values, 0))
    even = jnp.full(p + 1, 1 / (p + 1), sd.dtype)
    zero = jnp.zeros_like(problem.has_intercept)
    rows = {"columns": root[:p], "y": root[p], "shares": even}
    return problem._replace(**rows, has_intercept=zero, unit=None), means  # type: ignore[arg-type]


@program(1)
def _ridge_path(penalty: Penalty, problem: Problem, lams: Array) -> Fit:
    points, zeros = least_squares_ridge(problem, lams), jnp.zeros_like(lams)
    counts = zeros.astype(jnp.int32)
    return Fit(*points, counts, zeros, lams, counts, zeros, penalty=penalty)
