"""The likelihood ratio of labels or counts, with a continuity correction, on the host.

Under separation a Wald test says nothing, and the plain ratio is far too sure in a small table. So
y is first moved half a count toward the null fit. For two groups that is Yates's correction, which
follows the exact test closely. No prior enters: a fit runs off until its likelihood stops rising.
"""

import abc
import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

_MOST_STEPS, _MOST_HALVINGS, _MOST_ROUNDS = 100, 40, 20
_TOL, _DISPERSION_TOL = 1e-6, 1e-3  # nats

Predictors = Float[np.ndarray, "m n"]


@dataclasses.dataclass(frozen=True)
class Outcomes(abc.ABC):
    """y and its law. A row has m predictors: one, or one for each class but the first."""

    y: Predictors
    counts: Float[np.ndarray, " n"]  # all positive
    offset: Float[np.ndarray, " n"]
    blocks: np.ndarray | None = None  # whose rows may depend on each other

    @abc.abstractmethod
    def first_eta(self) -> Predictors: ...

    @abc.abstractmethod
    def mean(self, eta: Predictors) -> Predictors: ...

    @abc.abstractmethod
    def cost(self, eta: Predictors, dispersion: float) -> float: ...

    @abc.abstractmethod
    def information(self, mean: Predictors, dispersion: float) -> Predictors:
        """Each row's on its η."""

    @abc.abstractmethod
    def newton_terms(
        self, design: np.ndarray, eta: Predictors, dispersion: float
    ) -> tuple[Predictors, np.ndarray]:
        """Each row's score in η, and the Hessian of the cost in the coefficients."""

    @abc.abstractmethod
    def at_the_edge(self, gaps: Predictors) -> np.ndarray:
        """From the gaps between two fits' means, those of outcomes at an end of y's range."""

    def dispersion(self, eta: Predictors) -> float | None:
        """The likeliest, if the law has one."""
        return None


class Best(NamedTuple):
    eta: Predictors
    cost: float  # nats
    dispersion: float


def best_fit(rows: Outcomes, design: Float[np.ndarray, "k n"], shift: np.ndarray) -> Best:
    """Where each predictor is `shift` plus a combination of the design's rows."""
    shift = shift + rows.offset
    eta = shift + linalg.lstsq(design.T, (rows.first_eta() - shift).T)[0].T @ design
    return _improved(rows, design, Best(eta, np.inf, 0.0))


def corrected_ratio(
    rows: Outcomes, design: np.ndarray, full: Best, rest: np.ndarray, shift: np.ndarray, df: int
) -> float:
    """About χ². `full` is the best fit on `design`. The hypothesis leaves `rest` and `shift`."""
    null = best_fit(rows, rest, shift)
    expected = rows.mean(null.eta)
    gaps = rows.at_the_edge(rows.mean(full.eta) - expected)
    sizes = np.abs(gaps).sum(axis=0)
    inflation = _design_effect(rows, sizes)
    moved = (np.r_[gaps, -gaps].clip(0) @ rows.counts).max() / inflation
    # With several equations the statistic takes more values, and its steps are finer.
    if moved <= (half := 0.5 / np.sqrt(df)):
        return 0.0
    nearer = dataclasses.replace(rows, y=rows.y + half / moved * (expected - rows.y))
    # The move leaves the null fit's equations solved, but for the dispersion's.
    moved_null = _improved(nearer, design[:0], null)
    ratio = max(2 * (moved_null.cost - _improved(nearer, design, moved_null).cost), 0)
    return ratio * _free_share(rows, rest, null, sizes) / inflation


def _free_share(rows: Outcomes, rest: np.ndarray, null: Best, sizes: np.ndarray) -> float:
    """(1 − h)², for the leverage h of the rows that move, beyond what an intercept gives them.

    Where many columns all but separate the rows, an idle one finishes the job far too easily. The
    square is what holds such a test to its level in simulations.
    """
    weights = rows.counts * rows.information(rows.mean(null.eta), null.dispersion).sum(axis=0)
    basis = linalg.orth((rest * np.sqrt(weights)).T)
    beyond = (basis**2).sum(axis=1) - weights / (weights.sum() + 1e-300)
    return float(1 - np.clip(sizes @ beyond / (sizes @ rows.counts), 0, 1)) ** 2


def _design_effect(rows: Outcomes, sizes: np.ndarray) -> float:
    """Separated rows have no residuals to show how alike they are, so a block counts as one."""
    if rows.blocks is None:
        return 1.0
    sums = np.bincount(rows.blocks, rows.counts * sizes)
    return max(sums @ sums / (rows.counts @ sizes**2 + 1e-300), 1)


def _improved(rows: Outcomes, design: np.ndarray, start: Best) -> Best:
    best = _descended(rows, design, start.eta, start.dispersion)
    for _ in range(_MOST_ROUNDS):
        if (dispersion := rows.dispersion(best.eta)) is None:
            break
        last, best = best, _descended(rows, design, best.eta, dispersion)
        if last.cost - best.cost < _DISPERSION_TOL:
            return min(last, best, key=lambda each: each.cost)
    return best


def _descended(rows: Outcomes, design: np.ndarray, eta: Predictors, dispersion: float) -> Best:
    """By Newton's method."""
    cost = rows.cost(eta, dispersion)
    for _ in range(_MOST_STEPS if design.size else 0):
        step, slope = _newton_step(rows, design, eta, dispersion)
        if not slope > _TOL:
            break
        # Far from the fit the curvature vanishes, and the step is far too long.
        step *= min(1, max(np.abs(eta).max(), 10) / np.abs(step).max())
        for _ in range(_MOST_HALVINGS):
            if (trial := rows.cost(eta + step, dispersion)) < cost:
                break
            step /= 2
        else:
            break
        eta, cost = eta + step, trial
    return Best(eta, cost, dispersion)


def _newton_step(
    rows: Outcomes, design: np.ndarray, eta: Predictors, dispersion: float
) -> tuple[Predictors, float]:
    """In η, and twice the nats that it should gain."""
    scores, hessian = rows.newton_terms(design, eta, dispersion)
    gradient = ((scores * rows.counts) @ design.T).ravel()
    hessian += np.diag(1e-10 * hessian.diagonal() + 1e-13 * rows.counts.sum())
    move = np.linalg.solve(hessian, gradient)
    return move.reshape(len(eta), -1) @ design, float(move @ gradient)


def joint_ratio(
    rows: Outcomes, design: np.ndarray, is_tested: np.ndarray, full: Best | None = None
) -> tuple[float, int]:
    """That some rows of the design have no effect on any predictor: χ², and its freedom."""
    rest, zero = design[~is_tested], np.zeros(design.shape[1])
    ranks = [np.linalg.matrix_rank(each) for each in (design, rest)]
    if not (df := len(rows.y) * int(ranks[0] - ranks[1])):
        return 0.0, 0
    full = full or best_fit(rows, design, zero)
    return corrected_ratio(rows, design, full, rest, zero, df), df


def tail(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else 1.0
