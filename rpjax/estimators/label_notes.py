"""What a classifier says of its labels: a curve that levels off, telling gaps, and copied rows."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from rpjax.model.data import Data
from rpjax.model.flips import Flips
from rpjax.runtime.wording import listing

_NOTABLE, _MANY, _GRAVE = 0.01, 0.03, 0.15  # shares of the rows
_FEW_ROWS, _EM_STEPS = 5, 30
# A class looks copied if it has under this share of the distinct rows that the model expects.
_FEW_DISTINCT, _CLEARLY = 0.7, 5.0  # the second in standard errors


def levelling(
    flips: Flips, counts: np.ndarray, remote: np.ndarray, floors: np.ndarray, is_undone: bool
) -> dict[str, str]:
    """The note, by its kind, if the chance of a label levels off short of 0 or 1."""
    ordinary = counts * ~remote
    low, high = np.maximum(np.asarray(flips.chances)[0], floors[::-1])
    share = ordinary @ np.asarray(flips.is_flipped)[: len(counts)] / max(ordinary.sum(), 1)
    if share < _NOTABLE or max(low, high) < _NOTABLE:
        return {}
    taken = (
        "This model takes them as wrong, and describes the true class. If they are real, its odds "
        "ratios are far too large: leave out undo_flips (--undo-flips in the command)."
        if is_undone
        else "This model describes the labels as recorded. If you know that some are wrong, "
        "undo_flips=True (--undo-flips in the command) describes the true class."
    )
    return {
        "levelling": f"The curve levels off: the chance of the positive label seems to stay "
        f"between about {low:.0%} and {1 - high:.0%}, even where the columns point furthest. "
        "Either some labels are wrong, or they are real and the model lacks something, such as an "
        f"interaction or plain luck. The data cannot tell which. {taken}"
    }


def separation(names: list[Any]) -> dict[str, str]:
    which = listing(map(repr, names)) if names else "each class"
    return {
        "separation": f"The selected columns separate {which} from other "
        "classes, in all rows or some, so the data set no bound on some odds ratios. Where an "
        "interval is open, the coefficient's size is arbitrary: read the closed end and the "
        "p-value, which come from the likelihood ratio."
    }


def is_small(n_rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.maximum(n_rows, counts) < _FEW_ROWS


def small_classes(names: list[Any], n_rows: np.ndarray, counts: np.ndarray) -> dict[str, str]:
    small = [repr(names[place]) for place in np.flatnonzero(is_small(n_rows, counts))]
    text = (
        f"Fewer than {_FEW_ROWS} rows have the class {listing(small)}, so the model has learnt "
        "little of it. Merge such a class with another, or add rows."
    )
    return {"small classes": text} if small else {}


def many_errors(is_gross: np.ndarray, counts: np.ndarray) -> dict[str, str]:
    share = counts @ is_gross / counts.sum()
    text = (
        f"{share:.0%} of the labels are outliers, and were left out of the fit. "
        "So many may be no errors, but a pattern that the model lacks: see what those rows share, "
        "and compare with alpha=0, which keeps every row."
    )
    if share <= _MANY or is_gross.sum() < _FEW_ROWS:
        return {}
    if share > _GRAVE:
        warnings.warn(text, stacklevel=7)
    return {"errors": text}


def chances_of_a_move(chances: np.ndarray, is_own: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """That each label is wrong, if some share were moved to another class at random. By EM."""
    own, share = chances[is_own], 0.1
    moved = (1 - own) / (is_own.shape[1] - 1)
    for _ in range(_EM_STEPS):
        is_moved = share * moved / (share * moved + (1 - share) * own)
        share = (counts @ is_moved + 1) / (counts.sum() + 2)
    return is_moved


def telling_gaps(names: list[str]) -> dict[str, str]:
    text = (
        f"Gaps in {listing(names)} are far commoner in one class, so filling them would distort "
        "the effects. Those rows were left out, and the others weighted to stand for their class. "
        "If new rows will have such gaps too, add a column that marks them."
    )
    return {"gaps": text} if names else {}


def check_for_copies(data: Data, first: np.ndarray, eta: np.ndarray) -> None:
    """Equal rows were taken as chance ties. Oversampling leaves one class too few distinct ones."""
    rows = np.unique(first[data.weights > 0])
    if len(rows) == np.count_nonzero(data.weights):
        return
    cells = np.nan_to_num(data.X[rows], nan=np.inf)
    distinct, places, points = np.unique(cells, return_index=True, return_inverse=True, axis=0)
    sizes = np.bincount(points.ravel(), np.bincount(first, data.weights > 0, len(first))[rows])
    chances = special.expit(np.outer([-1, 1], np.nan_to_num(eta[rows[places]])))
    # Beyond a class's own range, a threshold that the model lacks explains its absence.
    is_within = [_is_within(distinct, cells[data.y[rows] == label]) for label in (0, 1)]
    shown = (1 - (1 - chances) ** sizes) * is_within
    expected, variance = shown.sum(axis=1), (shown * (1 - shown)).sum(axis=1)
    seen = np.bincount(data.y[rows].astype(int), minlength=2)
    is_short = (seen < _FEW_DISTINCT * expected) & (
        expected - seen > _CLEARLY * np.sqrt(variance + 1)
    )
    # Where both classes fall short, the model merely lacks a pattern.
    if is_short.any() and seen[~is_short].sum() >= 0.95 * expected[~is_short].sum() > 0:
        raise ValueError(
            f"One class has only {seen[is_short][0]} distinct rows, where about "
            f"{expected[is_short][0]:.0f} would be expected, and its copies would select noise. If "
            "it was oversampled, fit the original rows, with class_weight if you like. If equal "
            'rows are independent, set weight_kind="tally" (--weight-kind in the command).'
        )


def _is_within(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    low, high = rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)
    return ((low <= points) & (points <= high)).all(axis=1)
