"""The tests and intervals of the coefficients that separation leaves without a bound."""

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from rpjax.inference.cluster_sandwich import Freedom
from rpjax.inference.likelihood_ratio import best_fit, joint_ratio, tail
from rpjax.inference.profile import UNKNOWN, Profile, profile
from rpjax.inference.sandwich import WaldTest
from rpjax.results import json_values as values
from rpjax.results.separable_rows import SeparableRows
from rpjax.runtime.threads import single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd

#: A shrunken fit with more columns, or with one for every two rows, rests on its penalty alone.
MOST_SHRUNKEN = 50


@dataclasses.dataclass
class OpenEffects:
    """Each is computed on first use. Terms are the intercept, and then the selected features."""

    rows: SeparableRows | None  # None once all are known
    has_several: bool  # classes, so that each equation is several
    is_shrunken: bool = False
    #: By a class and an earlier one, or (1, 0) for a single predictor; and then by term.
    profiles: dict[tuple[int, int], dict[int, Profile]] = dataclasses.field(default_factory=dict)
    #: χ² and its degrees of freedom, by the terms that are all zero.
    joint: dict[tuple[int, ...], tuple[float, int]] = dataclasses.field(default_factory=dict)

    def applied(
        self, table: "pd.DataFrame", level: float, freedom: Freedom | None, own: int, base: int
    ) -> "pd.DataFrame":
        """`table` is the summary of `own` against `base`, with a row for every term."""
        columns = table.columns.get_indexer(["z", "p_value", "ci_low", "ci_high"])
        for term, each in self._contrast(own, base).items():
            each = UNKNOWN if _is_lone(freedom, [term]) else each
            z = each.z(0)
            ends = each.interval(special.ndtri(0.5 + level / 2), table.coef.iloc[term])
            table.iloc[term, columns] = z, tail(z**2, 1), *ends
        return table

    def test(
        self, equations: np.ndarray, sides: Any, variables: list[Any], freedom: Freedom | None
    ) -> WaldTest | None:
        """If the equations in the terms fix one open coefficient, or drop an open variable."""
        terms = tuple(np.flatnonzero(equations.any(axis=0)).tolist())
        is_whole = len(equations) == len(terms) == np.linalg.matrix_rank(equations)
        if not is_whole or _is_lone(freedom, list(terms)):
            return None
        if terms in variables:
            found = None if np.any(sides) else self._joint(terms)
        elif (
            len(terms) == 1 and not self.has_several and (each := self._contrast(1, 0).get(*terms))
        ):
            found = each.z(np.ravel(sides)[0] / equations[0, terms[0]]) ** 2, 1
        else:
            found = None
        return found and WaldTest(*found, tail(*found))  # type: ignore[arg-type]

    def to_json(self, variables: list[tuple[int, ...]]) -> dict[str, Any] | None:
        if self.rows is not None:
            for base, own in itertools.combinations(range(len(self._is_open)), 2):
                self._contrast(own, base)
            for terms in variables:
                self._joint(terms)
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
        return _open_alone(self.rows, is_open) if self.is_shrunken else is_open

    def _contrast(self, own: int, base: int) -> dict[int, Profile]:
        if own < base:
            return {term: each.mirrored() for term, each in self._contrast(base, own).items()}
        if self.rows is not None and (own, base) not in self.profiles:
            sides = self._is_open[[base, own], [own, base]]
            with single_threaded_blas():
                self.profiles[own, base] = _profiles(self.rows, own, base, sides)
        return self.profiles.get((own, base), {})

    def _joint(self, terms: tuple[int, ...]) -> tuple[float, int] | None:
        if self.rows is not None and terms not in self.joint and self._is_open[..., terms].any():
            design, _ = self.rows.design()
            with single_threaded_blas():
                is_tested = np.isin(np.arange(len(design)), terms)
                self.joint[terms] = joint_ratio(self.rows.outcomes(), design, is_tested)
        return self.joint.get(terms)


def _open_alone(rows: SeparableRows, is_open: np.ndarray) -> np.ndarray:
    """Many columns separate by chance, and a penalty is there to hold them. Not so one variable."""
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


def _is_lone(freedom: Freedom | None, terms: list[int]) -> bool:
    """One cluster alone is no evidence, however it differs."""
    return freedom is not None and not freedom.by_term[terms].all()
