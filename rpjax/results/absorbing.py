"""A tuned fit with an intercept for each level: the pipeline, on what varies within the levels.

Each level's centre must ignore its bad rows, which only a fit can find. So the first pass centres
by medians, and each later one by the weights of the last.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from rpjax import findings
from rpjax.inference.absorption import Absorption, Projection
from rpjax.inference.refit import Linearised, refit
from rpjax.model.data import Data
from rpjax.model.results import Status, used_columns
from rpjax.results.raw_fit import RawFit, Within
from rpjax.results.response import Response
from rpjax.results.row_counts import row_counts
from rpjax.results.tuners import Tuner
from rpjax.runtime.executable import one_fit
from rpjax.runtime.threads import single_threaded_blas
from rpjax.runtime.wording import listing
from rpjax.tables.absorbed import LevelEffects
from rpjax.tables.design import Design

_MOST_PASSES = 5
_SETTLED = 0.1  # the change in the scale's logarithm between two passes
_FAINT = 1e-9  # the weight of a row whose level tells nothing of the columns


class Centring(NamedTuple):
    cells: np.ndarray  # X less its levels' parts, plus its mean
    known: np.ndarray  # the levels' part of η, less its mean
    centre: np.ndarray  # those means
    kept: np.ndarray  # each row's robustness weight
    projection: Projection | None = None


@one_fit()
def tuned_within(response: Response, tuner: Tuner, design: Design) -> RawFit:
    """Its design has the levels' effects taken out of y, or put into the offset."""
    absorption, options = _absorption(design), tuner.options
    data = design.data._replace(X=_filled(design.data, absorption))
    coded = data._replace(X=np.c_[data.X, absorption.codes.T])
    data = data._replace(weights=row_counts(coded, options.weight_kind))
    y, is_telling = response.levels.telling(data, absorption)
    data = data._replace(factor=_within_factor(design, data, absorption, is_telling))
    options = dataclasses.replace(options, weight_kind="tally", missing="error")
    tuner = dataclasses.replace(tuner, options=options)
    # The fitted values within a level say nothing of its spread.
    even = dataclasses.replace(response, spread=response.spread.replace("auto", "even"))

    def run(centring: Centring) -> tuple[RawFit, np.ndarray, list[findings.Finding]]:
        left = _left(absorption, data.weights * is_telling, centring.kept)
        within = response.levels.within(data, centring.cells, centring.known, left, centring.centre)
        own = dataclasses.replace(design, data=within, may_hold_tallies=False)
        with findings.collected() as found:
            return even.tuned(tuner, own), left, found

    centring = _by_medians(response, data, absorption, options.fit_intercept)
    raw, left, found = run(centring)
    faint = data._replace(y=y, weights=data.weights * np.where(is_telling, 1, _FAINT))
    for _ in range(_MOST_PASSES - 1):
        with single_threaded_blas(), np.errstate(all="ignore"):
            at = _refitted(response, faint, absorption, centring, raw)
            last, centring = raw.tuned.fit, _by_means(data, at, options.fit_intercept)
        raw, left, found = run(centring)
        if _are_alike(last, raw.tuned.fit):
            break
    for finding in found:
        findings.report(finding)
    return _on_own_columns(response, design, data, raw, centring, left, at.noise())


def _absorption(design: Design) -> Absorption:
    codes = np.array([each.codes for each in design.absorbed])
    return Absorption(codes, tuple(len(each.source.levels) for each in design.absorbed))


def _filled(data: Data, absorption: Absorption) -> np.ndarray:
    """A gap gets its level's typical cell, and so says nothing of any slope."""
    X = np.array(data.X)
    for column in np.flatnonzero((is_gap := ~np.isfinite(X)).any(axis=0)):
        X[is_gap[:, column], column] = 0
        if (seen := np.flatnonzero(~is_gap[:, column] & (data.weights > 0))).size:
            cells, own = X[seen, column], absorption.on(seen)
            effects = Projection(own, data.weights[seen]).effects(cells - cells.mean())
            typical = cells.mean() + sum(map(np.take, effects, absorption.codes))
            X[:, column] += is_gap[:, column] * typical
    return X


def _within_factor(
    design: Design, data: Data, absorption: Absorption, is_telling: np.ndarray
) -> np.ndarray:
    """A column that the levels determine is barred."""
    rows = np.flatnonzero(data.weights * is_telling)
    names = listing(repr(each.source.name) for each in design.absorbed)
    varies = np.zeros(len(data.factor), bool)
    if rows.size:
        cells = (data.X[rows] - data.X[rows[0]]).T
        varies = Projection(absorption.on(rows), data.weights[rows]).centred(cells).any(axis=1)
    if not (varies & np.isfinite(data.factor)).any():
        raise ValueError(
            f"No column varies within the levels of {names}, so none can have "
            "an effect beside them. Absorb a factor whose levels hold several rows."
        )
    is_lost = ~varies & np.isfinite(data.factor)
    if lost := [
        name for name, span in design.terms.spans if is_lost[span].all() and is_lost[span].any()
    ]:
        findings.note(
            "absorbed-columns",
            f"The levels of {names} determine {listing(map(repr, lost))}. "
            "Such a column has no effect beside them. To estimate it, absorb nothing, and name "
            "the factor as clusters (--cluster in the command).",
            columns=lost,
        )
    return np.where(varies, data.factor, np.inf)


def _left(absorption: Absorption, counts: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The share of each row's variance that its levels leave. It is even within the finer's."""
    finer, is_present = int(np.argmax(absorption.sizes)), counts > 0
    # A survey's light rows are rows all the same.
    sizes = absorption.totals(np.where(is_present, np.maximum(counts, 1), 0))
    believed = absorption.totals(np.maximum(counts, 1) * is_present * np.minimum(kept, 1))[finer]
    coarser = sum(absorption.sizes) - absorption.sizes[finer] - (len(sizes) - 1)
    left = (1 - 1 / np.maximum(believed, 2)) * max(1 - coarser / is_present.sum(), 0.1)
    return left * is_present * (sizes > 1).all(axis=0)


def _by_medians(response: Response, data: Data, absorption: Absorption, centres: bool) -> Centring:
    rows, cells = np.flatnonzero(data.weights), np.c_[data.X, response.levels.rough_eta(data)]
    own, centred = absorption.on(rows), np.zeros_like(cells)
    centred[rows] = np.array([own.less_medians(each) for each in cells[rows].T]).T
    centred += (centre := centres * np.median(cells[rows], axis=0))
    return Centring(centred[:, :-1], (cells - centred)[:, -1], centre, np.ones(len(cells)))


def _refitted(
    response: Response, data: Data, absorption: Absorption, centring: Centring, raw: RawFit
) -> Linearised:
    """The levels' effects at the last pass's fit, and with them its columns' unless it shrank."""
    fit, used = raw.tuned.fit, used_columns(raw.tuned.fit.coef)
    is_gross = np.zeros(len(data.y), bool) if raw.is_gross is None else raw.is_gross
    # A gross row only keeps its level from being empty, so it stands in as an ordinary one.
    X, centred = (
        np.where(is_gross[:, None], np.median(each[:, used], axis=0), each[:, used])
        for each in (data.X, centring.cells)
    )
    linear = X @ fit.coef[used]
    y = np.where(is_gross, np.average(data.y, weights=data.weights * ~is_gross), data.y)
    rows = data._replace(y=y, offset=data.eta(linear))
    loss = response.loss_of(rows, raw.tuned, np.where(is_gross, _FAINT, 1))
    first = centred @ fit.coef[used] + fit.intercept + centring.known - linear
    if loss.alpha:
        # Medians of y less the fit are safer than the fit of the medians.
        first = data.y - linear - absorption.less_medians(data.y - linear)
    cells = X[:, : 0 if raw.is_shrunken else None]
    cells = (cells - np.median(cells, axis=0)).T
    cells /= np.abs(cells).max(axis=1, keepdims=True) + 1e-300
    at = refit(loss, cells, absorption, first[None], has_prior=False)
    return dataclasses.replace(at, eta=at.eta + linear)


def _by_means(data: Data, at: Linearised, centres: bool) -> Centring:
    assert at.projection is not None
    weights, model = at.model.counts * at.sizes, at.model
    # No wild cell of a gross row may reach its level's centre.
    X = np.where(at.loss.precisions[:, None] > _FAINT, data.X, np.median(data.X, axis=0))
    means = weights @ X / weights.sum()
    cells = at.projection.centred((X - means).T).T + centres * means + (data.X - X)
    known = at.projection.solved(model.weighed(at.eta) + model.scores * model.counts)[0]
    kept = at.sizes if at.loss.alpha else 1.0 * (at.loss.precisions > _FAINT)
    centre = centres * np.r_[means, weights @ known / weights.sum()]
    return Centring(cells, known - centre[-1], centre, kept, at.projection)


def _are_alike(last: Any, fit: Any) -> bool:
    is_steady = abs(np.log(fit.scale / last.scale)) < _SETTLED or max(fit.scale, last.scale) < 1e-9
    is_steady |= fit.status == Status.EXACT_FIT
    return is_steady and np.array_equal(used_columns(fit.coef), used_columns(last.coef))


def _on_own_columns(
    response: Response,
    design: Design,
    data: Data,
    raw: RawFit,
    centring: Centring,
    left: np.ndarray,
    noise: float,
) -> RawFit:
    assert centring.projection is not None
    tuned, coef = raw.tuned, raw.tuned.fit.coef
    effects = centring.projection.effects(centring.known + (centring.cells - data.X) @ coef)
    levels = []
    for factor, own, weights in zip(
        design.absorbed, effects, centring.projection.weights, strict=True
    ):
        average = response.levels.average(own[factor.codes], data.weights)
        # A level that had no weight is as a new one.
        own, variances = np.where(weights > 0, own, average), noise / np.maximum(weights, 1e-300)
        levels.append(
            LevelEffects(factor.source, own, np.minimum(variances, own.var() + noise), average)
        )
    known = sum(
        each.effects[factor.codes] for each, factor in zip(levels, design.absorbed, strict=True)
    )
    if (held_out := tuned.held_out) is not None:
        moves = (data.X - raw.data.X) @ coef
        tuned = tuned._replace(
            held_out=held_out._replace(fitted=held_out.fitted + moves[held_out.rows])
        )
    own_data = response.levels.less(design.data._replace(X=data.X), known)
    within = Within(tuple(levels), _absorption(design), data.weights * (left > 0), left)
    design = dataclasses.replace(design, data=own_data, target=f"{design.target}, less its levels,")
    return raw._replace(design=design, filled=data.X, tuned=tuned, within=within)
