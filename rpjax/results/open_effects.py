"""The tests and intervals of the coefficients that separation leaves without a bound."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from rpjax.inference.likelihood_ratio import best_fit, joint_ratio
from rpjax.inference.profile import UNKNOWN, Profile, profile
from rpjax.results import json_values as values
from rpjax.results.separable_rows import SeparableRows
from rpjax.runtime.threads import single_threaded_blas

#: With more columns, or with one for every two rows, separation is looked for only in the model's.
MOST_TESTED = 50


@dataclasses.dataclass
class OpenEffects:
    """Each is computed on first use. Terms are numbered as the `Effects` number them."""

    rows: SeparableRows | None  # None once all are known
    has_several: bool  # classes, so that each equation is several
    terms: Any = None  # those of the rows' intercept and columns
    is_own: Any = None  # whether each of those columns is in a model that they separate together
    #: By a class and an earlier one, or (1, 0) for a single predictor; and then by term.
    profiles: dict[tuple[int, int], dict[int, Profile]] = dataclasses.field(default_factory=dict)
    #: χ² and its degrees of freedom, by the terms that are all zero.
    joint: dict[tuple[int, ...], tuple[float, int]] = dataclasses.field(default_factory=dict)

    def to_json(self, variables: list[tuple[int, ...]]) -> dict[str, Any] | None:
        if self.rows is not None:
            for base, own in itertools.combinations(range(len(self._is_open)), 2):
                self.contrast(own, base)
            for terms in variables:
                self.joint_ratio(terms)
            self.rows = None
        profiles = [
            [*pair, term, each.side, *map(values.from_numbers, each[1:])]
            for pair, by_term in sorted(self.profiles.items())
            for term, each in by_term.items()
        ]
        joint = [[list(terms), *found] for terms, found in sorted(self.joint.items())]
        return {"profiles": profiles, "joint": joint} if profiles else None

    @classmethod
    def from_json(cls, stored: dict[str, Any], n_terms: int, has_several: bool) -> "OpenEffects":
        effects = cls(None, has_several)
        for own, base, term, side, points, roots in stored["profiles"]:
            shape = (len(points),)
            points, roots = (values.to_numbers(x, shape, finite=True) for x in (points, roots))
            is_curve = len(points) > 1 and min(*np.diff(points), *-np.diff(roots)) > 0
            if side not in (-1, 0, 1) or (side and not is_curve):
                raise ValueError("the profile of an open effect is not valid")
            place = int(values.to_indices(term, (), n_terms))
            effects.profiles.setdefault((own, base), {})[place] = Profile(side, points, roots)
        for terms, *found in stored["joint"]:
            statistic, df = values.to_numbers(found, (2,), finite=True).tolist()
            effects.joint[tuple(values.to_positions(terms, n_terms).tolist())] = statistic, int(df)
        return effects

    @functools.cached_property
    def _is_open(self) -> np.ndarray:
        assert self.rows is not None
        is_open = self.rows.open_sides()
        if self.is_own.all() or not is_open.any():
            return is_open
        is_open = _open_alone(self.rows, is_open)
        if self.is_own.any():
            is_open[..., np.r_[True, self.is_own]] |= self.rows.on_columns(self.is_own).open_sides()
        return is_open

    def contrast(self, own: int, base: int) -> dict[int, Profile]:
        if own < base:
            return {term: each.mirrored() for term, each in self.contrast(base, own).items()}
        if self.rows is not None and (own, base) not in self.profiles:
            sides = self._is_open[[base, own], [own, base]]
            with single_threaded_blas():
                found = _profiles(self.rows, own, base, sides)
            self.profiles[own, base] = {int(self.terms[j]): each for j, each in found.items()}
        return self.profiles.get((own, base), {})

    def joint_ratio(self, terms: tuple[int, ...]) -> tuple[float, int] | None:
        """If one of these terms is open."""
        if self.rows is not None and terms not in self.joint:
            is_tested = np.isin(self.terms, terms)
            if self._is_open[..., is_tested].any():
                with single_threaded_blas():
                    design, _ = self.rows.design()
                    self.joint[terms] = joint_ratio(self.rows.outcomes(), design, is_tested)
        return self.joint.get(terms)


def _open_alone(rows: SeparableRows, is_open: np.ndarray) -> np.ndarray:
    """Many columns separate by chance, and a prior or a penalty holds them. Not so one variable."""
    is_open = is_open & ~is_open.transpose(1, 0, 2)
    is_set = rows.data.X != 0
    for column in np.flatnonzero(is_open.any(axis=(0, 1))[1:]):
        # A factor's other levels share no row with it.
        others = np.flatnonzero(~is_set[is_set[:, column]].any(axis=0))
        is_open[..., column + 1] &= rows.on_columns(np.r_[column, others]).open_sides()[..., 1]
    is_open[..., 0] &= (is_open | is_open.transpose(1, 0, 2))[..., 1:].any(axis=2)
    return is_open


def _profiles(rows: SeparableRows, own: int, base: int, sides: np.ndarray) -> dict[int, Profile]:
    """`sides` say which terms are open below, and which above."""
    found = dict.fromkeys(np.flatnonzero(sides.any(axis=0)).tolist(), UNKNOWN)
    if rows.n_contrasts > 1 and (sides[0] != sides[1]).any():
        rows = rows.between(own, base)
        sides = sides | rows.open_sides()[[0, 1], [1, 0]]
    if terms := [term for term in found if not sides[:, term].all()]:
        outcomes, (design, targets) = rows.outcomes(), rows.design()
        full = best_fit(outcomes, design, 0 * design[0])
        for term in terms:
            found[term] = profile(
                outcomes, design, full, targets[term], 1 if sides[1, term] else -1
            )
    return found
