"""The likelihood ratio of labels or counts, with a continuity correction, on the host.

Under separation a Wald test says nothing, and the plain ratio is far too sure in a small table. So
y is first moved half a count toward the null fit. For two groups that is Yates's correction, which
follows the exact test closely. No prior enters: a fit runs off until its likelihood stops rising.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from rpjax.model.count_law import neg_log_mass

_MOST_STEPS, _MOST_HALVINGS, _MOST_ROUNDS = 100, 40, 20
_TOL, _DISPERSION_TOL = 1e-6, 1e-3  # nats
_HIGHEST = 100.0  # of a count's η

Predictors = Float[np.ndarray, "m n"]


class Outcomes(NamedTuple):
    """A row has m predictors: one for a count, or one for each class but the first."""

    y: Predictors  # counts, or each of those classes' indicator
    counts: Float[np.ndarray, " n"]  # all positive
    offset: Float[np.ndarray, " n"]
    blocks: np.ndarray | None = None  # whose rows may depend on each other
    #: For counts: the likeliest dispersion at y, η and counts, which every fit finds anew.
    fit_dispersion: Callable[..., tuple[float, float]] | None = None

    def mean(self, eta: Predictors) -> Predictors:
        return np.exp(eta.clip(max=_HIGHEST) if self.fit_dispersion else eta - _log_total(eta))

    def cost(self, eta: Predictors, dispersion: float) -> float:
        if self.fit_dispersion:
            return float(self.counts @ neg_log_mass(self.y[0], eta[0], dispersion))
        return float(self.counts @ (_log_total(eta) - (self.y * eta).sum(axis=0)))


class Best(NamedTuple):
    eta: Predictors
    cost: float  # nats
    dispersion: float


def best_fit(rows: Outcomes, design: Float[np.ndarray, "k n"], shift: np.ndarray) -> Best:
    """Where each predictor is `shift` plus a combination of the design's rows."""
    y, shift = rows.y, shift + rows.offset
    guess = np.log(y + 0.5) if rows.fit_dispersion else 2 * y - 1
    eta = shift + linalg.lstsq(design.T, (guess - shift).T)[0].T @ design
    return _improved(rows, design, Best(eta, np.inf, 0.0))


def corrected_ratio(
    rows: Outcomes, design: np.ndarray, full: Best, rest: np.ndarray, shift: np.ndarray, df: int
) -> float:
    """About χ². `full` is the best fit on `design`. The hypothesis leaves `rest` and `shift`."""
    null = best_fit(rows, rest, shift)
    expected = rows.mean(null.eta)
    gaps = rows.mean(full.eta) - expected
    # Only a zero is at the edge of a count's range.
    gaps = gaps * (rows.y == 0) if rows.fit_dispersion else np.r_[gaps, -gaps.sum(axis=0)[None]]
    sizes = np.abs(gaps).sum(axis=0)
    inflation = _design_effect(rows, sizes)
    moved = (np.r_[gaps, -gaps].clip(0) @ rows.counts).max() / inflation
    # With several equations the statistic takes more values, and its steps are finer.
    if moved <= (half := 0.5 / np.sqrt(df)):
        return 0.0
    nearer = rows._replace(y=rows.y + half / moved * (expected - rows.y))
    # The move leaves the null fit's equations solved, but for the dispersion's.
    moved_null = _improved(nearer, design[:0], null)
    ratio = max(2 * (moved_null.cost - _improved(nearer, design, moved_null).cost), 0)
    return ratio * _free_share(rows, rest, null, sizes) / inflation


def _free_share(rows: Outcomes, rest: np.ndarray, null: Best, sizes: np.ndarray) -> float:
    """(1 − h)², for the leverage h of the rows that move, beyond what an intercept gives them.

    Where many columns all but separate the rows, an idle one finishes the job far too easily. The
    square is what holds such a test to its level in simulations.
    """
    mean = rows.mean(null.eta)
    variances = mean / (1 + null.dispersion * mean) if rows.fit_dispersion else mean * (1 - mean)
    weights = rows.counts * variances.sum(axis=0)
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
    for _ in range(_MOST_ROUNDS if rows.fit_dispersion else 0):
        dispersion, _ = rows.fit_dispersion(rows.y[0], best.eta[0], rows.counts)  # type: ignore[misc]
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
    mean, m = rows.mean(eta), len(eta)
    excess = 1 + dispersion * mean
    gradient = (((rows.y - mean) / excess * rows.counts) @ design.T).ravel()
    curvatures = rows.counts * mean * (1 + dispersion * rows.y) / excess**2
    if m == 1:
        curvatures = curvatures if rows.fit_dispersion else curvatures * (1 - mean)
        hessian = (design * curvatures) @ design.T
    else:
        loads = (mean[:, None] * design).reshape(-1, design.shape[1])
        hessian = linalg.block_diag(*((design * each) @ design.T for each in curvatures))
        hessian -= (loads * rows.counts) @ loads.T
    hessian += np.diag(1e-10 * hessian.diagonal() + 1e-13 * rows.counts.sum())
    move = np.linalg.solve(hessian, gradient)
    return move.reshape(m, -1) @ design, float(move @ gradient)


def _log_total(eta: Predictors) -> np.ndarray:
    """Of exp(η), with the first class's 0."""
    return np.logaddexp(0, np.logaddexp.reduce(eta, axis=0))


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
