"""What a fit says of dependent rows: what it allowed for, or what it should have."""

import numpy as np

from rpjax import findings
from rpjax.model.dependence import Dependence
from rpjax.results import independence
from rpjax.results.raw_fit import RawFit
from rpjax.results.result import FitResult
from rpjax.runtime.wording import count, listing


def report_dependence(result: FitResult, raw: RawFit) -> None:
    """Of the signs that rows depend on each other more than is allowed for, it reports one."""
    design, data, first = raw.design, raw.data, raw.first
    with np.errstate(all="ignore"):
        residuals = np.nan_to_num(result.standard_residuals(data))
    # A copy of a row says nothing of their errors, nor does an equal row next to it.
    is_new = np.diff(first, prepend=-1) != 0
    if not raw.tuned.rows.reading:
        is_new &= first == np.arange(len(first))
    rows = np.flatnonzero((data.weights > 0) & ~result.rows.outliers & is_new)
    if (dependence := result.dependence) is None:
        labels = design.label_columns()
        # The model fits the levels of a selected factor.
        fitted = set(result.selected) if labels else ()
        codes = {n: each.codes for n, each in labels.items() if each.is_number or n not in fitted}
        if not independence.on_repeats(residuals, codes, rows):
            independence.on_runs(residuals, data, rows)
        return
    times = design.times if dependence.kind == "clusters" else None
    _report_allowance(result, raw, dependence, times is not None)
    if not result.response.on_blocks(data, dependence) and times is not None:
        independence.on_common_shocks(residuals, dependence, times, rows)


def _report_allowance(
    result: FitResult, raw: RawFit, dependence: Dependence, is_panel: bool
) -> None:
    data, is_in = raw.data, result.is_selected
    was_in = np.isin(np.arange(len(is_in)), raw.at_first) | is_in
    is_lone = np.zeros(len(was_in), bool)
    is_lone[was_in] = dependence.is_lone(np.nan_to_num(data.X.T[was_in]), data.weights)
    spans = [(name, span) for name, span in result.terms.spans if was_in[span].any()]
    lost = [name for name, span in spans if not is_in[span].any()]
    lone = [name for name, span in spans if is_lone[span].all() and data.factor[span].all()]

    n_blocks, noun = int(np.count_nonzero(dependence.by_block(data.weights))), dependence.noun
    text = "The rows are not taken as independent: intervals and tests rest on " + count(
        n_blocks, noun
    )
    text += " of time." if dependence.kind == "time" else "."
    if weak := [name for name in lost if name not in lone]:
        text += f" If they were, {listing(map(repr, weak))} would have been selected too."
    if lone:
        text += (
            f" There is no evidence on {listing(map(repr, lone))}: such an effect only fits one "
            f"{noun} at a time."
        )
    if set(lone) & set(lost):
        text += (
            " To adjust for it anyway, give it a penalty_factor of 0 "
            "(--unpenalised in the command)."
        )
    text += " Each cluster may follow any pattern over time." * is_panel
    findings.note("dependence", text, blocks=n_blocks, lost=weak, without_evidence=lone)
