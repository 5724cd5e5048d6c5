"""The folds of a cross-validation, which must hold out evidence and not merely rows."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils.metadata_routing import get_routing_for_object

from rpjax import findings
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.rows import WEIGHT_KINDS, Copies

_MOST_UNITS = 10**8


@dataclass(frozen=True)
class Folds:
    """By fold and row: the share of the row's weight that trains, and that is held out."""

    train: np.ndarray
    test: np.ndarray
    strata: np.ndarray
    weights: np.ndarray
    splitter: Any  # None if the user chose which rows go together

    def given(self, copies: Copies) -> "Folds":
        """Once it is known which rows are equal, and what their weights mean."""
        n, is_present = len(self.weights), self.weights > 0
        first, reading = np.asarray(copies.first)[:n], WEIGHT_KINDS[copies.reading]
        if reading == "tally":
            if self.splitter is None or (self.weights <= 1).all():
                return self
            test = _split_tallies(self.weights, self.strata, self.splitter.n_splits)
            return Folds(1 - test, test, self.strata, self.weights, None)
        first = np.where(is_present, first, np.arange(n))
        if (first == np.arange(n)).all():
            return self
        # A copy in another fold would let a model be tested on a row that it had learnt.
        train, test = self.train[:, first], self.test[:, first]
        distinct, place = np.unique(first, return_inverse=True)
        strata = self.strata[distinct]
        if self.splitter is not None and np.bincount(strata).min() >= len(test):
            train, test = (
                each[:, place] for each in _shares(self.splitter.split(strata, strata), len(strata))
            )
        trains_all = [(train * is_present)[:, self.strata == s].any(axis=1) for s in set(strata)]
        if (
            np.sum(trains_all, axis=0).min() < len(trains_all[:2])
            or not (test @ self.weights).any()
        ):
            return self
        return Folds(train, test, self.strata, self.weights, None)


def make_folds(
    cv: Any,
    data: Data,
    groups: Any,
    dependence: Dependence | None,
    stratifies: bool,
    shuffles: bool,
) -> Folds:
    """`shuffles` applies where `cv` is only a number."""
    X, y, weights = data[:3]
    n, strata = len(y), (stratifies * y).astype(int)
    if isinstance(cv, int) and cv > 2:
        # Two classes must be in every fold. A third, with fewer rows, need not.
        cv = max(min(cv, int(np.sort(np.bincount(strata))[-2:][0])), 2)
    splitter = check_cv(cv, y, classifier=stratifies)
    is_number = cv is None or isinstance(cv, numbers.Integral)
    if is_number and dependence:
        kind, groups = StratifiedGroupKFold if stratifies else GroupKFold, dependence.blocks
        splitter = kind(min(splitter.n_splits, int(groups.max()) + 1))
    elif is_number and shuffles:
        splitter = type(splitter)(splitter.n_splits, shuffle=True, random_state=0)
    elif dependence and groups is None and takes_groups(splitter):
        groups = dependence.blocks
    with warnings.catch_warnings():
        if strata.max() > 1:
            warnings.filterwarnings("ignore", "The least populated class")
        splits = list(splitter.split(X, y, groups))
    if not splits:
        raise ValueError("cv gave no splits. If it is a generator, pass it as a list.")
    train, test = _shares(splits, n)
    if np.count_nonzero(train * weights, axis=1).min() < 2:
        raise ValueError("A fold has fewer than 2 training rows with a positive weight. Change cv.")
    if not (test @ weights).any():
        raise ValueError("No fold holds out a row with a positive weight. Change cv.")
    if dependence:
        _warn_unless_whole(train * weights, test * weights, dependence)
    is_plain = type(splitter) in (KFold, StratifiedKFold) and not dependence
    return Folds(train, test, strata, weights, splitter if is_plain else None)


def takes_groups(cv: Any) -> bool:
    splitter = cv if hasattr(cv, "split") else None
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))


def _warn_unless_whole(train: np.ndarray, test: np.ndarray, dependence: Dependence) -> None:
    held_out = dependence.by_block(test)
    if held_out[dependence.by_block(train) > 0].sum() > held_out.sum() / 2:
        findings.warn(
            "split-blocks",
            f"cv splits most {dependence.noun}s between training and testing, which favours too "
            "large a model. Pass a number as cv, and they are kept whole.",
        )


def _shares(splits: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.arange(n)
    counts = np.array([[np.bincount(rows[side], minlength=n) for side in each] for each in splits])
    return counts[:, 0].astype(float), counts[:, 1].astype(float)


def _split_tallies(weights: np.ndarray, strata: np.ndarray, n_folds: int) -> np.ndarray:
    """Deal out the rows that the tallies stand for, at random, and evenly within each class."""
    units = np.ceil(weights * min(1, _MOST_UNITS / weights.sum())).astype(np.int64)
    rng, dealt = np.random.default_rng(0), np.zeros((n_folds, len(units)), np.int64)
    for stratum in np.unique(strata):
        left = units * (strata == stratum)
        for fold in range(n_folds):
            drawn = rng.multivariate_hypergeometric(left, left.sum() // (n_folds - fold))
            dealt[fold] += drawn
            left -= drawn
    return dealt / np.maximum(units, 1)
