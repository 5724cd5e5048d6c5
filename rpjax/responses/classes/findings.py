"""What a fit to classes says of its labels, and of the columns that separate them."""

from typing import Any

import numpy as np
from scipy import special

from rpjax import findings
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.responses.classes.flips import Flips
from rpjax.results.folds import Folds
from rpjax.results.raw_fit import RawFit
from rpjax.results.shared_traits import MANY
from rpjax.runtime.wording import listing

FEW_ROWS = 5
_NOTABLE, _SOME = 0.01, 0.03  # shares of the rows
# A class looks copied if it has under this share of the distinct rows that the model expects.
_FEW_DISTINCT, _CLEARLY = 0.7, 5.0  # the second in standard errors
_OPEN_INTERVALS = (
    "Where an interval is open, the coefficient's size is arbitrary: read the closed end and the "
    "p-value, which come from the likelihood ratio."
)


def report_levelling(flips: Flips, raw: RawFit, floors: np.ndarray, is_undone: bool) -> None:
    """If the chance of a label levels off short of 0 or 1."""
    ordinary = raw.counts * ~raw.remote
    low, high = np.maximum(np.asarray(flips.chances)[0], floors[::-1])
    share = ordinary @ np.asarray(flips.is_flipped)[: len(ordinary)] / max(ordinary.sum(), 1)
    if share < _NOTABLE or max(low, high) < _NOTABLE:
        return
    taken = (
        "This model takes them as wrong, and describes the true class. If they are real, its odds "
        "ratios are far too large: leave out undo_flips (--undo-flips in the command)."
        if is_undone
        else "This model describes the labels as recorded. If you know that some are wrong, "
        "undo_flips=True (--undo-flips in the command) describes the true class."
    )
    findings.note(
        "levelling",
        f"The curve levels off: the chance of the positive label seems to stay "
        f"between about {low:.0%} and {1 - high:.0%}, even where the columns point furthest. "
        "Either some labels are wrong, or they are real and the model lacks something, such as an "
        f"interaction or plain luck. The data cannot tell which. {taken}",
        lowest=low,
        highest=1 - high,
    )


def report_separation() -> None:
    findings.warn(
        "separation",
        "The selected columns separate the classes, in all rows or some, so the data set no "
        f"upper bound on an effect. {_OPEN_INTERVALS}",
    )


def report_separated_classes(names: list[Any]) -> None:
    """No names stand for all."""
    findings.warn(
        "separation",
        f"The selected columns separate {listing(map(repr, names)) if names else 'each class'} "
        "from other classes, in all rows or some, so the data set no bound on some odds ratios. "
        + _OPEN_INTERVALS,
        classes=list(map(str, names)),
    )


def report_small_classes(names: list[Any]) -> None:
    if names:
        findings.note(
            "small-classes",
            f"Fewer than {FEW_ROWS} rows have the class {listing(map(repr, names))}, so the model "
            "has learnt little of it. Merge such a class with another, or add rows.",
            classes=list(map(str, names)),
        )


def report_many_errors(is_gross: np.ndarray, counts: np.ndarray) -> None:
    share = counts @ is_gross / counts.sum()
    if share > _SOME and is_gross.sum() >= FEW_ROWS:
        (findings.warn if share > MANY else findings.note)(
            "outliers",
            f"{share:.0%} of the labels are outliers, and were left out of the fit. "
            "So many may be no errors, but a pattern that the model lacks: see what those rows "
            "share, and compare with alpha=0, which keeps every row.",
            share=share,
        )


def report_telling_gaps(raw: RawFit) -> None:
    if names := [raw.design.terms.features[j] for j in raw.tuned.telling_gaps]:
        findings.note(
            "telling-gaps",
            f"Gaps in {listing(names)} are far commoner in one class, so filling them would "
            "distort the effects. Those rows were left out, and the others weighted to stand for "
            "their class. If new rows will have such gaps too, add a column that marks them.",
            columns=names,
        )


def report_uneven_folds(folds: Folds) -> None:
    """A line through the held-out log odds would learn each fold's share of the classes."""
    sizes, share = folds.test.sum(axis=1), folds.strata.mean()
    excess = folds.test @ folds.strata - sizes * share
    if len(sizes) > 1 and (excess**2 > _CLEARLY**2 * sizes * share * (1 - share)).any():
        findings.warn(
            "uneven-folds",
            "The folds hold very different shares of the classes, which misleads undo_flips about "
            "the sizes of the effects. Stratify them: pass a number or a StratifiedKFold as cv.",
        )


def report_confined(classes: list[Any], data: Data, dependence: Dependence) -> bool:
    is_own = data.y == np.arange(len(classes))[:, None]
    spans = np.count_nonzero(dependence.by_block(is_own * data.weights), axis=1)
    if names := [name for name, span in zip(classes, spans, strict=True) if span == 1]:
        findings.warn(
            "independence",
            f"The class {listing(map(repr, names))} occurs in only one {dependence.noun}, so "
            f"whatever marks that {dependence.noun} seems to explain it. Do not trust its effects.",
            classes=list(map(str, names)),
        )
    return bool(names)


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
