"""The covariance of a model's own coefficients, which its prediction intervals allow for."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax import findings
from rpjax.inference.cluster_sandwich import Freedom
from rpjax.inference.linearise import warn_unless
from rpjax.inference.sandwich import Covariance, sandwich, with_terms
from rpjax.model.data import Data
from rpjax.model.groups import Groups
from rpjax.model.results import Fit
from rpjax.results import json_values as values
from rpjax.runtime.forking import claim_process
from rpjax.runtime.padding import bucket, pad_to, padded_rows

MOST_COLUMNS = 1000
_LUCK_FADES = 2.0  # from this many standard errors past the best of the rivals, over as many


class Line(NamedTuple):
    """From the solver's η to the model's own: slope·η + offset."""

    slope: float = 1.0
    offset: float = 0.0
    covariance: Any = np.zeros((2, 2))  # of log slope and offset


class Deferred:
    """A value that is computed on first use. The rows that it needs are then let go."""

    def __init__(self, compute: Callable[[], Any] | None, value: Any = None) -> None:
        self._compute, self._value = compute, value

    @property
    def value(self) -> Any:
        if (compute := self._compute) is not None:
            self._value, self._compute = compute(), None
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a pickle does not carry the table."""
        return Deferred, (None, self.value)


class Evidence(NamedTuple):
    """What the covariance is computed from, on first use. X holds the selected columns alone."""

    data: Data  # its weights are the rows' counts
    precisions: np.ndarray  # that the fit multiplied those by
    x_spread: np.ndarray
    y_unit: float  # the fit's λ and penalty apply to y over this
    fit: Fit
    line: Line
    information: np.ndarray | None = None  # each row's on its η, if the model's variance counts
    is_separated: bool = False

    def computed(self) -> "Uncertainty":
        return _computed(self)


class Uncertainty(NamedTuple):
    """The covariance with the intercept taken at `centre`.

    At the origin, a column of timestamps would leave no digits for the variance of a prediction.
    """

    covariance: Covariance
    centre: np.ndarray
    freedom: Freedom | None = None  # where rows are dependent

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def ok(self) -> Any:
        return self.covariance.ok

    @property
    def of_terms(self) -> np.ndarray:
        """The matrix, without the scale."""
        return np.asarray(self.covariance.matrix)[:-1, :-1]

    def replaced(self, of_terms: np.ndarray, freedom: Freedom) -> "Uncertainty":
        return Uncertainty(with_terms(self.covariance, of_terms, freedom), self.centre, freedom)

    def to_json(self) -> dict[str, Any]:
        return uncertainty_to_json(self.covariance, self.centre)

    def variance_of_fit(self, X: np.ndarray) -> np.ndarray:
        """X holds the selected columns alone."""
        covariance = self.covariance
        if not covariance.ok:
            return np.full(len(X), np.nan)
        design = np.column_stack([np.ones(len(X)), X - self.centre])
        with np.errstate(over="ignore", invalid="ignore"):
            return np.maximum(((design @ covariance.matrix[:-1, :-1]) * design).sum(axis=1), 0)

    def optimism(self, n_candidates: int, labels: tuple[int, ...] | None) -> float:
        """What selection adds to the variance of new errors, as a factor.

        A column that only just beat many rivals owes part of its t statistic to luck. That luck
        counts twice: it narrowed the residuals, and it misleads the predictions.
        """
        covariance, size = self.covariance, len(self.centre)
        if not covariance.ok or not size:
            return 1.0
        t = np.abs(covariance.estimate / np.maximum(covariance.std_err, 1e-300))[1:-1]
        if labels is not None:
            own = np.array(labels)[covariance.columns]
            t = np.array([self._as_one_column(np.flatnonzero(own == g)) for g in np.unique(own)])
        if len(t) >= n_candidates:
            return 1.0
        best_by_chance = np.sqrt(2 * np.log(n_candidates / len(t)))
        luck = best_by_chance**2 * np.exp(
            -0.5 * (np.maximum(t - best_by_chance - _LUCK_FADES, 0) / _LUCK_FADES) ** 2
        )
        return float(1 + 2 * luck.sum() / (covariance.dof + size))

    def _as_one_column(self, places: np.ndarray) -> float:
        """The |t| of a single column that is as surprising as these coefficients together."""
        coef = np.asarray(self.covariance.estimate)[places + 1]
        matrix = np.asarray(self.covariance.matrix)[np.ix_(places + 1, places + 1)]
        chi_square = abs(coef @ np.linalg.lstsq(matrix, coef)[0])
        return float(np.sqrt(chi_square) - np.sqrt(len(places)) + 1)


def centre_of(X: np.ndarray) -> np.ndarray:
    """The mean within the quartiles. It is saved, and a median would be one row's cell."""
    low, high = np.quantile(X, [0.25, 0.75], axis=0)
    return low + (np.clip(X, low, high) - low).mean(axis=0)


def no_matrix(size: int) -> np.ndarray:
    """All NaN, in no memory."""
    return np.broadcast_to(np.nan, (size, size))


def uncertainty_to_json(covariance: Any, centre: np.ndarray) -> dict[str, Any]:
    return {
        "centre": values.from_numbers(centre),
        "estimate": values.from_numbers(covariance.estimate),
        "covariance": values.from_numbers(covariance.matrix) if covariance.ok else None,
        "dof": values.from_numbers(covariance.dof),
        "ok": bool(covariance.ok),
    }


def uncertainty_from_json(stored: dict[str, Any], shape: tuple[int, ...], size: int) -> list[Any]:
    """An estimate of this `shape`, its matrix, dof and `ok`, and the centres of `size` columns."""
    ok = bool(stored["ok"])
    estimate, dof, centre = (
        values.to_numbers(stored[name], each, finite=ok)
        for name, each in (("estimate", shape), ("dof", ()), ("centre", (size,)))
    )
    matrix = no_matrix(estimate.size)
    if ok:
        matrix = values.to_numbers(stored["covariance"], matrix.shape, finite=True)
    return [estimate, matrix, dof[()], np.bool_(ok), centre]


def selected_groups(
    groups: Groups | None,
    support: np.ndarray,
    cells: np.ndarray,
    shares: np.ndarray,
    has_intercept: bool,
) -> Groups | None:
    """With the norms that the penalty had: those of the standardised `cells` among the inliers."""
    if groups is None or len(support) > MOST_COLUMNS:
        return None
    _, first, place = np.unique(groups.leader[support], return_index=True, return_inverse=True)
    cells, shares = cells[shares > 1e-12], shares[shares > 1e-12] / shares.sum()
    cells = cells - has_intercept * (shares @ cells)
    is_single = groups.slot[support] < 0
    gram = np.where(np.diag(is_single), 1, (cells.T * shares) @ cells)
    return Groups(first[place].astype(np.int32), gram=gram)


def _computed(evidence: Evidence) -> Uncertainty:
    data, precisions, x_spread, y_unit, fit, line, by_row, _ = evidence
    X, y, counts, factor, row_scales, groups, offset = data
    columns = np.flatnonzero(fit.coef)
    coef, centre = fit.coef[columns], fit.fit_intercept * centre_of(X[counts > 0])
    if len(columns) > MOST_COLUMNS:
        known = np.r_[line.slope * np.r_[fit.intercept + centre @ coef, coef], fit.scale]
        known[0] += line.offset
        absent = Covariance._make([columns, known, no_matrix(len(known)), counts.sum(), np.False_])
        return Uncertainty(absent, centre)
    n, size = padded_rows(len(y)), bucket(len(columns), 16)
    with np.errstate(over="ignore"):
        standard = np.clip((X - centre) / x_spread, -1e150, 1e150)
    data = Data(standard, y / y_unit, counts * precisions, factor, row_scales, groups, offset)
    data = data.padded((n, size), np.float64)
    narrow = dataclasses.replace(
        fit,
        coef=pad_to(np.asarray(coef) * x_spread / y_unit, (size,)),
        intercept=(fit.intercept + centre @ coef) / y_unit,
        scale=fit.scale / y_unit,
        row_scales=None,
        feature_groups=None,
    )
    claim_process()
    with jax.enable_x64(True):
        result = sandwich(size, data, narrow, True, pad_to(precisions, (n,)))
        _, estimate, matrix, dof, ok = jax.device_get(result)
    slots, units = [*range(len(columns) + 1), size + 1], y_unit * np.r_[1, 1 / x_spread, 1]
    units[:-1] *= line.slope
    estimate, matrix = (
        estimate[slots] * units,
        matrix[np.ix_(slots, slots)] * np.outer(units, units),
    )
    # To the last digit, which a change of units and back may lose.
    estimate[1:-1] = line.slope * coef
    moves = np.array([np.r_[estimate[:-1], 0], np.eye(len(slots))[0]])
    estimate, matrix = estimate + line.offset * moves[1], matrix + moves.T @ line.covariance @ moves
    if by_row is not None and ok:
        design = np.c_[np.full(len(y), float(fit.fit_intercept)), standard]
        units = np.r_[1, 1 / x_spread]
        information = (design.T * (data.weights[: len(y)] * by_row)) @ design
        information += 1e-12 * np.eye(len(units))
        units[0] *= fit.fit_intercept
        own = np.linalg.inv(information) * np.outer(units, units)
        if evidence.is_separated:
            # Separated rows have no scores, so the sandwich would call their effects precise.
            matrix[:-1, :-1] = own
        else:
            # A sandwich that rests on a few large counts is often too small by chance.
            matrix[:-1, :-1] += np.diag(np.maximum(np.diag(own - matrix[:-1, :-1]), 0))
    return Uncertainty(Covariance._make([columns, estimate, matrix, dof, ok]), centre)


def warn_if_missing(is_known: Any, size: int, status: int) -> None:
    if size > MOST_COLUMNS:
        findings.warn(
            "not-computed",
            f"Standard errors will be NaN: the model has {size:,} coefficients, and they are "
            f"computed for up to {MOST_COLUMNS:,}. Use a sparse penalty, or fewer "
            "columns or classes.",
            coefficients=size,
        )
    else:
        warn_unless(is_known, status, "Standard errors")


def check_level(level: float) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
