"""The table of effects, for one contrast between the linear predictors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rpjax.inference.adjustment import MOST_WHOLE
from rpjax.inference.effects import Effects
from rpjax.inference.winners_curse import Gap
from rpjax.results.table_effects import own_estimate
from rpjax.results.uncertainty import check_level
from rpjax.runtime.checks import check_choice

if TYPE_CHECKING:
    import pandas as pd

    from rpjax.results.result import FitResult

WHICH = ("selected", "all")


def shown_terms(result: "FitResult", which: str) -> np.ndarray:
    """Places among the effects' terms."""
    check_choice("which", which, WHICH)
    effects = result.effects
    if which == "all" and effects.scope != "all":
        raise ValueError(why_not_all(effects))
    is_shown = result.is_selected | (result.penalty_factor == 0) | (which == "all")
    return np.flatnonzero(np.r_[result.shows_intercept, is_shown[effects.columns]])


def why_not_all(effects: Effects) -> str:
    if effects.scope == "selected":
        return (
            "This model has effects for its selected columns alone: it has no covariance, or an "
            "earlier release saved it. If so, fit it again."
        )
    return (
        "The table is too wide for every effect to be estimated at once: that takes at most "
        f"{MOST_WHOLE} coefficients, and two or more rows for each. q_values (--fdr in the "
        "command) tests every column, and a penalty_factor of 0 (--unpenalised) gives "
        "any one its interval."
    )


def term_tests(
    result: "FitResult", level: float, is_searched: bool, own: int = 1, base: int = 0
) -> dict[str, np.ndarray]:
    """For every term. `is_searched` allows for a term's being shown only since it was selected."""
    check_level(level)
    effects, open_effects = result.inference.value
    signs = contrast_signs(len(effects.estimate), own, base)
    estimate, (sandwich, model) = signs @ effects.estimate, effects.variances(signs)
    is_unknown = effects.is_undetermined | (effects.pieces == 0)
    profiles = open_effects.contrast(own, base) if open_effects else {}
    with np.errstate(all="ignore"):
        std_err = np.sqrt(np.maximum(sandwich, model))
        z, dof = estimate / std_err, effects.dof(sandwich / model, effects.pieces)
        dof = np.where(is_unknown, 0, dof)
        wald, law = z.copy(), np.where(is_unknown, 1, dof)
        for term, profile in profiles.items():
            z[term], law[term] = profile.z(0) * ~is_unknown[term], np.inf
        search = effects.search if is_searched else effects.search.none(effects.estimate.shape)
        seen = signs @ search.pull / np.sqrt(model) / search.correlation
        stretch = np.sqrt(model) / std_err / search.correlation
        # Wald's statistic understates a separated term, and so its variable's margin.
        lead, sources = np.fmax(z**2 - wald**2, 0), result.term_sources
        seen = np.copysign(np.sqrt(np.nan_to_num(seen) ** 2 + lead), seen)
        surplus = search.surplus + np.bincount(sources, lead)[sources]
        gap = Gap.of(seen, surplus, stretch, search.n_candidates)
        p_values, reaches = gap.p_values(z, law), gap.reaches(level, law)
    ends = estimate + [[-1], [1]] * reaches * std_err
    if (is_open := result.open_sides(own, base)) is not None:
        terms = np.flatnonzero(np.r_[True, result.is_selected[effects.columns]])
        ends[:, terms] = np.where(is_open.T, [[-np.inf], [np.inf]], ends[:, terms])
    for term, profile in profiles.items():
        ends[:, term] = profile.interval(reaches[int(profile.side < 0), term], estimate[term])
    blank = np.where(effects.is_undetermined, np.nan, 1)
    return {
        "coef": signs @ own_estimate(result, effects.columns),
        "estimate": estimate * blank,
        "std_err": std_err * blank,
        "z": z * blank,
        "p_value": np.where(is_unknown, 1, p_values),
        "ci_low": np.where(is_unknown, -np.inf, ends[0]),
        "ci_high": np.where(is_unknown, np.inf, ends[1]),
        "dof": dof,
    }


def contrast_signs(m: int, own: int, base: int) -> np.ndarray:
    """The first class has no predictor of its own."""
    return (np.eye(m + 1)[own] - np.eye(m + 1)[base])[1:]


def effects_table(
    result: "FitResult", level: float, which: str, own: int = 1, base: int = 0
) -> "pd.DataFrame":
    import pandas as pd

    terms, columns = shown_terms(result, which), result.effects.columns
    table: dict[str, Any] = term_tests(result, level, which == "selected", own, base)
    if name := result.response.ratio:
        sources = {"ratio": "estimate", "low": "ci_low", "high": "ci_high"}
        with np.errstate(over="ignore"):
            table |= {f"{name}_{key}": np.exp(table[each]) for key, each in sources.items()}
    if which == "all":
        table["selected"] = np.r_[True, result.is_selected[columns]]
        table["forced"] = np.r_[False, result.penalty_factor[columns] == 0]
    names = term_names(result)
    return pd.DataFrame(
        {key: each[terms] for key, each in table.items()}, [names[t] for t in terms]
    )


def term_names(result: "FitResult") -> list[str]:
    return ["intercept", *(result.terms.features[column] for column in result.effects.columns)]
