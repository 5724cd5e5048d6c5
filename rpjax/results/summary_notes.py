"""What a summary says around its table: of the rows, of its numbers, and of those that it lacks."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpjax.results.hypotheses import factor_tests, unit_test
from rpjax.results.summary import contrast_signs, shown_terms, term_names, term_tests
from rpjax.runtime.wording import count, listing, number, p_clause

if TYPE_CHECKING:
    from rpjax.results.result import FitResult

# Near copies multiply a variance by this much, and their estimates correlate by that much.
_INFLATED, _ENTANGLED = 5.0, 0.45
_CLEAR = 0.05
_MOST_LISTED, _MOST_PARTNERS = 5, 4
_LEGENDS = {
    "all": "An estimate is the column's effect given all the others",
    "controls": "An estimate is the column's effect given the selected ones and its own predictors",
}
_GIVEN_THE_MODEL = (
    "These intervals and p-values take the selected columns as given. Fit the model again for "
    "ones that allow for the search."
)


class Remarks(NamedTuple):
    heading: list[str]
    legend: str
    factors: list[dict[str, Any]]  # the joint test of each
    cautions: list[str]
    plain: list[dict[str, Any]]  # where the robust estimate is another

    @classmethod
    def on(
        cls, result: "FitResult", which: str, contrasts: dict[Any, tuple[int, int]]
    ) -> "Remarks":
        """`contrasts` are by the name of a class, or by None if there is one."""
        terms = shown_terms(result, which)
        plain = [
            {"class": label, **row} if label is not None else row
            for label, contrast in contrasts.items()
            for row in _plain(result, terms, contrast)
        ]
        cautions = [*_undetermined(result, terms), *_near_copies(result, terms), *_far_rows(result)]
        legend = _legend(result, which)
        return cls(_heading(result, terms), legend, factor_tests(result, terms), cautions, plain)

    def on_plain(self, method: str) -> list[str]:
        pairs = [
            f"{': '.join(str(row[key]) for key in ('class', 'variable') if key in row)} "
            f"{number(row['plain'])}, against {number(row['estimate'])}"
            for row in self.plain[:_MOST_LISTED]
        ]
        more = f"; and {len(self.plain) - len(pairs):,} more" * (len(pairs) < len(self.plain))
        return [f"{method} gives {'; '.join(pairs)}{more}. {DIFFERENT_QUESTIONS}"] * bool(pairs)

    def on_factors(self) -> list[str]:
        tests = (f"{row['variable']}, {p_clause(row['p_value'])}" for row in self.factors)
        return [f"Joint tests of each factor's levels: {'; '.join(tests)}."] * bool(self.factors)


DIFFERENT_QUESTIONS = (
    "The two answer different questions: the plain estimate is the effect on the mean of all rows, "
    "outliers included, and the robust one is the effect on a typical row."
)


def _heading(result: "FitResult", terms: np.ndarray) -> list[str]:
    effects, lines = result.effects, []
    if (own := result.overview) is not None:
        lines.append(
            f"{count(own.n_rows, 'row')}, {own.n_flagged:,} flagged. "
            f"{'Among the others, the' if own.n_flagged else 'The'} model explains "
            f"{own.explained:.0%} of the {result.response.spread_noun}."
        )
    if effects.residual_dof == np.inf:
        lines.append(
            "The tests have infinite degrees of freedom, since a label's variance is known."
        )
    elif effects.residual_dof:
        lines.append(f"Residual degrees of freedom: {effects.residual_dof:,.0f}.")
    shown = effects.columns[terms[terms > 0] - 1]
    spans = result.terms.encoding.spans() if result.terms.encoding else ()
    factors = [
        s for s, span in spans if s.levels and ((span.start <= shown) & (shown < span.stop)).any()
    ]
    if factors:
        lines.append(f"Baselines: {listing((f'{s.name}={s.levels[0]}' for s in factors), 30)}.")
    if result.absorbed:
        sizes = (f"{s.name} ({count(len(s.levels), 'level')})" for s, *_ in result.absorbed)
        lines.append(f"Absorbed: {listing(sizes)}.")
    return lines


def _legend(result: "FitResult", which: str) -> str:
    effects = result.effects
    if effects.sandwich is None or effects.scope == "selected":
        return _GIVEN_THE_MODEL * (effects.sandwich is not None)
    is_own = np.array_equal(effects.columns, np.flatnonzero(result.is_selected))
    text = _LEGENDS[effects.scope] + (
        "." if is_own and not result.is_validated else "; coef is the model's own."
    )
    if np.isinf(effects.search.surplus).all():
        return text
    if which == "all":
        return f"{text} Every column is listed, so the search flatters none."
    return f"{text} Intervals and p-values allow for the search."


def _plain(
    result: "FitResult", terms: np.ndarray, contrast: tuple[int, int]
) -> list[dict[str, Any]]:
    """Where it is over a standard error from the robust estimate."""
    if (effects := result.effects).plain is None:
        return []
    signs, names = contrast_signs(len(effects.estimate), *contrast), term_names(result)
    plain, estimate = signs @ effects.plain, signs @ effects.estimate
    differs = np.abs(plain - estimate) > np.sqrt(np.maximum(*effects.variances(signs)))
    return [
        {"variable": names[term], "plain": float(plain[term]), "estimate": float(estimate[term])}
        for term in terms[(differs & ~effects.is_undetermined)[terms] & (terms > 0)]
    ]


def _undetermined(result: "FitResult", terms: np.ndarray) -> list[str]:
    effects, names, sets = result.effects, term_names(result), list[set[int]]()
    # Beyond those shown, a wide table has only the terms that are much like them.
    is_shown = effects.null[:, terms[terms > 0]].any(axis=1) | (effects.scope != "all")
    for move in effects.null[is_shown]:
        tied = set((np.flatnonzero(move[1:]) + 1).tolist())
        tied = tied.union(*(each for each in sets if each & tied))
        sets = [*(each for each in sets if not each & tied), tied]
    notes = [
        f"{listing(names[term] for term in sorted(each))} determine each other, so none has an "
        f"effect of its own. Together, {p_clause(unit_test(result, sorted(each)).p_value)}. Drop "
        "one of them to estimate the others."
        for each in sets
        if len(each) > 1
    ][:_MOST_LISTED]
    if alone := sorted(min(each) for each in sets if len(each) == 1):
        notes.append(
            f"There is no estimate for {listing(names[term] for term in alone)}: such a column "
            "varies in one of the kept rows at most, or others determine it."
        )
    return notes


def _near_copies(result: "FitResult", terms: np.ndarray) -> list[str]:
    effects, notes, named = result.effects, [], set[int]()
    is_known = ~effects.is_undetermined & (effects.pieces > 0)
    suspects = terms[((effects.inflation > _INFLATED) & is_known)[terms]]
    if not suspects.size:
        return []
    k, names = len(is_known), term_names(result)
    is_in = np.r_[False, result.is_selected[effects.columns]]
    is_vague = is_known & (term_tests(result, 0.95, False)["p_value"] > _CLEAR)
    errors = np.sqrt(np.diag(effects.model)[:k]) + 1e-300
    sources = result.term_sources
    for term in suspects[(is_vague & is_in)[suspects]].tolist():
        links = np.abs(effects.model[term, :k]) / errors / errors[term]
        links *= is_vague & (sources != sources[term]) & (sources > 0)
        partners = [
            j for j in np.argsort(-links)[:_MOST_PARTNERS].tolist() if links[j] > _ENTANGLED
        ]
        if partners and term not in named:
            named |= (tied := {term, *partners})
            notes.append(
                f"{listing(names[each] for each in sorted(tied))} are nearly copies, "
                "given the other columns, so none has a clear effect of its own. Together, "
                f"{p_clause(unit_test(result, sorted(tied)).p_value)}."
            )
    return notes[:_MOST_LISTED]


def _far_rows(result: "FitResult") -> list[str]:
    effects = result.effects
    names = listing(result.terms.features[column] for column in effects.far_columns)
    text = (
        f"The estimates leave out {count(effects.far_rows, 'row')} with a cell far beyond the "
        f"others in {names}, since the fit cannot vouch for such rows."
    )
    return [text] * bool(effects.far_rows)
