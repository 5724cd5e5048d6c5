"""What a fit to numbers says of them: ties, outliers, a second pattern, a bend, a transform."""

import numpy as np

from rpjax import findings
from rpjax.model.data import Data
from rpjax.responses.numbers.bends import bent_columns
from rpjax.responses.numbers.better_transform import better_transform
from rpjax.responses.numbers.result import NumberResult
from rpjax.results.raw_fit import RawFit
from rpjax.results.shared_traits import MANY, outlier_share, traits_of
from rpjax.runtime.sorting import weighted_median
from rpjax.runtime.threads import single_threaded_blas
from rpjax.runtime.wording import listing
from rpjax.tables.transforms import TRANSFORMS

_MOST_ROWS, _MOST_COLUMNS = 2048, 200


def report_ties(data: Data) -> None:
    y, weights = data.y, data.weights
    value = weighted_median(y, weights)
    share = weights[y == value].sum() / weights.sum()
    if share > 0.5 and weights[y != value].any():
        findings.warn(
            "ties",
            f"{share:.0%} of the values of y are tied at {value:g}. A "
            "line describes such a response poorly, and may call the other rows outliers. If they "
            f"are real, classify y != {value:g} with RPClassifier (in the command, --family "
            f"binomial --positive {value:g}), and fit a regression to the other rows alone.",
            share=share,
        )


def report_rows(
    result: NumberResult, raw: RawFit, cells: np.ndarray, suggests_transform: bool
) -> None:
    """It warns where many rows are at stake. A better transform is then part of the remedy."""
    design, data, is_out = raw.design, raw.data, result.rows.outliers
    with single_threaded_blas():
        transform, bends = _shape(result, raw, cells)
    hint, hinted = "", {}
    if transform and suggests_transform:
        hint, hinted = (
            f" {TRANSFORMS[transform].label.format(design.target)} describes these data clearly "
            f"better than {design.target} does. Try fitting it (--transform {transform} in the "
            "command).",
            {"transform": transform},
        )
    readmitted = raw.tuned.readmitted[raw.first]
    disputed, flagged = np.average(readmitted, weights=data.weights), outlier_share(is_out, data)
    if disputed:
        shared, remedy = traits_of(design, readmitted)
        text = (
            f"A closer fit to part of the table would reject {_percent(disputed)} of the rows, "
            f"which look more like a second pattern than like errors. {shared}This model keeps "
            f"them. To do better, {remedy}. If you know that they "
            'are errors, use spread="constant" (--spread constant in the command).'
        )
        if disputed > MANY:
            findings.warn("pattern", text + hint, share=disputed, **hinted)
        else:
            findings.note("pattern", text, share=disputed)
    if flagged > MANY:
        shared, remedy = traits_of(design, is_out)
        findings.warn(
            "outliers",
            f"{_percent(flagged)} of the rows are outliers, and the model and its intervals "
            f"describe only the others. {shared or 'Neither a column nor y sets them apart. '}If "
            f"they are real and not errors, {remedy}; or keep every row, with alpha=0.{hint}",
            share=flagged,
            **hinted,
        )
    elif flagged and not result.scale:
        findings.note(
            "exact",
            f"The fit is exact but for {_percent(flagged)} of the rows. Its prediction intervals "
            "allow only for rounding, so they miss any new row that is like those.",
            share=flagged,
        )
    if hint and max(disputed, flagged) <= MANY:
        findings.note("transform", hint.lstrip(), **hinted)
    if bends:
        names = [design.terms.features[np.flatnonzero(result.coef)[place]] for place, _ in bends]
        findings.note(
            "bend",
            f"The response bends along {listing(names)}, where the model has a straight line. A "
            f"curve in {names[0]} would remove {bends[0][1]:.0%} of the squared error. Add columns "
            'for one, such as a logarithm, a square or splines: see "Curves" in the manual.',
            columns=names,
            share=bends[0][1],
        )


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _shape(
    result: NumberResult, raw: RawFit, cells: np.ndarray
) -> tuple[str | None, list[tuple[int, float]]]:
    """A transform of y that fits clearly better, if any does, and the `bent_columns`."""
    data, support = raw.data, np.flatnonzero(result.coef)
    # Copies of a row add no evidence of a shape, unless they are read as rows of their own.
    evidence = data.weights if raw.tuned.rows.reading else raw.counts
    # A long tail is what a transform mends, so only gross outliers are left out.
    rows = np.flatnonzero((result.rows.scores < 1.5) & (evidence > 0))
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    if not result.scale or not len(rows) or len(support) > _MOST_COLUMNS:
        return None, []
    cells, y, weights = cells[rows], data.y[rows], evidence[rows]
    # The columns of a group may be a curve already.
    is_alone = support >= 0 if data.groups is None else data.groups.slot[support] < 0
    with np.errstate(all="ignore"):
        if not np.isfinite(np.square(cells).sum() + y @ y):
            return None, []
        transform = better_transform(cells, y, weights)
        return transform, bent_columns(cells, result.coef[support], y, weights, is_alone)
