"""The tests that a result's effects answer: of equations, of a factor, and of a set of columns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rpjax.inference.effects import Effects, Test
from rpjax.inference.likelihood_ratio import tail
from rpjax.inference.sandwich import WaldTest
from rpjax.results.open_effects import OpenEffects
from rpjax.results.summary import term_tests

if TYPE_CHECKING:
    from rpjax.results.result import FitResult


def wald_test(result: "FitResult", restrictions: Any, sides: Any, intercept: Any) -> WaldTest:
    """Or the likelihood ratio, where separation leaves the tested coefficients open."""
    effects, names = result.effects, result.terms.features
    rows = restriction_matrix(restrictions, names)
    if np.shape(sides) not in ((), (len(rows),)) or np.shape(intercept) not in ((), (len(rows),)):
        raise ValueError(f"values and intercept must be numbers, or have {len(rows)} entries.")
    if np.any(sides) and len(effects.estimate) > 1:
        raise ValueError(
            "With three or more classes, an equation is tested between all of them, so values "
            "must be 0. summary() has an interval for each contrast."
        )
    if effects.sandwich is None:
        raise ValueError("There is no covariance to test with: the fit is exact, or too large.")
    if np.any(intercept) and not result.shows_intercept:
        raise ValueError("The model has no intercept to test. Leave intercept out.")
    if (absent := np.setdiff1d(np.flatnonzero(rows.any(axis=0)), effects.columns)).size:
        raise ValueError(
            f"The model holds no estimate for {names[absent[0]]!r}, which was not selected. To "
            "test it, keep it in the model with a penalty_factor of 0."
        )
    equations = np.c_[np.broadcast_to(intercept, len(rows)), rows[:, effects.columns]]
    scaled = equations / (np.abs(equations).max(axis=0) + 1e-300)
    if np.linalg.matrix_rank(scaled) < len(rows):
        raise ValueError("The hypothesis has no variance: its equations repeat each other.")
    test = _test_of(result, equations, np.asarray(sides, float))
    return WaldTest(test.statistic, test.df, test.p_value)  # type: ignore[arg-type]


def _test_of(result: "FitResult", equations: np.ndarray, sides: np.ndarray) -> Test:
    (effects, open_effects), terms = result.inference.value, np.flatnonzero(equations.any(axis=0))
    is_single = len(terms) == 1 == len(effects.estimate)
    if len(terms) == len(equations) and not sides.any():
        test = unit_test(result, terms)
        p_value = term_tests(result, 0.95, True)["p_value"][terms[0]] if is_single else test.p_value
        return test._replace(p_value=float(p_value))
    if is_single and open_effects and (profile := open_effects.contrast(1, 0).get(terms[0])):
        statistic = profile.z(sides.item() / equations[0, terms[0]]) ** 2
        return Test(statistic, 1, np.inf, tail(statistic, 1))
    return effects.test(equations, sides)


def unit_test(result: "FitResult", terms: Any) -> Test:
    """That these terms are all zero, with no allowance for the search."""
    effects, open_effects = result.inference.value
    return joint_test(effects, open_effects, terms, result.joint_terms)


def joint_test(
    effects: Effects, open_effects: OpenEffects | None, terms: Any, variables: Any = None
) -> Test:
    """The likelihood ratio serves for one open term, and for all the terms of the `variables`."""
    terms = tuple(np.asarray(terms).tolist())
    found = None
    if open_effects and effects.pieces[list(terms)].all():
        if len(terms) == 1 == len(effects.estimate):
            profile = open_effects.contrast(1, 0).get(*terms)
            found = profile and (profile.z(0) ** 2, 1)
        elif variables is None or terms in variables:
            found = open_effects.joint_ratio(terms)
    return Test(*found, np.inf, tail(*found)) if found else effects.joint_test(terms)


def factor_tests(result: "FitResult", shown: np.ndarray) -> list[dict[str, Any]]:
    """Of each factor of three or more levels that has a term among those `shown`."""
    effects, encoding, found = result.effects, result.terms.encoding, []
    if effects.sandwich is None or encoding is None:
        return []
    for source, span in encoding.spans():
        terms = 1 + np.flatnonzero((span.start <= effects.columns) & (effects.columns < span.stop))
        if len(source.levels) > 2 and np.isin(terms, shown).any():
            found.append({"variable": source.name, **unit_test(result, terms)._asdict()})
    return found


def restriction_matrix(restrictions: Any, names: list[str]) -> np.ndarray:
    rows = [restrictions] if isinstance(restrictions, dict) else restrictions
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        if unknown := [name for row in rows for name in row if name not in names]:
            levels = [name for name in names if name.startswith(f"{unknown[0]}=")]
            advice = f"Name its levels, such as {levels[0]!r}." if levels else "See coef_names_."
            raise ValueError(f"The model has no column named {unknown[0]!r}. {advice}")
        rows = [[row.get(name, 0) for name in names] for row in rows]
    matrix = np.atleast_2d(np.asarray(rows, np.float64))
    if matrix.shape[1:] != (len(names),):
        raise ValueError(
            f"restrictions must have {len(names)} columns, one for each column of X, "
            f"not the shape {matrix.shape}."
        )
    return matrix
