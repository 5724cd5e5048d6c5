"""What a set of rows has in common: a level, a range of a column, or a mode of y."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpjax.model.data import Data
from rpjax.tables.design import Design

#: So large a share of the rows gets a warning, if it is rejected or disputed.
MANY = 0.15
_MOST_CELLS, _LEAST_ROWS = 2**21, 200
_LEAST_EVIDENCE = 4.0  # nats, beyond those that the best of so many cuts gains by chance
_REMEDIES = {
    "level": "fit those rows apart, or add products of {} with the other columns",
    "range": "give {} a curve, or fit those rows apart",
    "mode": "fit log({}), or classify which mode a row is in and fit each mode apart",
}


class Trait(NamedTuple):
    kind: str  # "level", "range" or "mode"
    name: str
    condition: str  # completes "they have …"
    among_them: float
    among_others: float


def outlier_share(is_out: np.ndarray, data: Data) -> float:
    """By weight, or by count if that is more, since that is how `outliers_` is read."""
    return float(max(np.average(is_out, weights=data.weights), is_out[data.weights > 0].mean()))


def traits_of(design: Design, rows: np.ndarray) -> tuple[str, str]:
    """In words: what the rows share, and what to try."""
    traits = _shared_traits(design.data, rows, design.terms.features, design.target)
    facts = (
        f"Of them, {trait.among_them:.0%} have {trait.condition}, against "
        f"{trait.among_others:.0%} of the others. "
        for trait in traits
    )
    remedy = (
        _REMEDIES[traits[0].kind].format(traits[0].name) if traits else "look for a missing column"
    )
    return "".join(facts), remedy


def _shared_traits(data: Data, is_in: np.ndarray, names: list[str], target: str) -> list[Trait]:
    """The cut of X, and that of y, that best sets the rows apart, if more than chance would.

    Rows far off a fit have an odd y anyway, so that comes first only if X tells little.
    """
    rows = np.flatnonzero(data.weights > 0)
    rows = rows[:: -(-len(rows) // max(_MOST_CELLS // data.X.shape[1], _LEAST_ROWS))]
    is_in = is_in[rows]
    if is_in.all() or not is_in.any():
        return []
    by_x, by_y = (
        _best_cut(data.X[rows], is_in, names),
        _best_cut(data.y[rows, None], is_in, [target]),
    )
    traits = [*filter(None, [by_x, by_y and by_y._replace(kind="mode")])]
    return traits if by_x and by_x.among_them - by_x.among_others >= 0.5 else traits[::-1]


def _best_cut(table: np.ndarray, is_in: np.ndarray, names: list[str]) -> Trait | None:
    n, order = len(is_in), np.argsort(table, axis=0, kind="stable")
    rising, hits = np.take_along_axis(table, order, 0), np.cumsum(is_in[order], axis=0)[:-1]
    sizes, overall = np.arange(1, n)[:, None], is_in.sum()
    is_cut = rising[1:] > rising[:-1]
    gains = _log_likelihood(hits, sizes) + _log_likelihood(overall - hits, n - sizes)
    gains = np.where(is_cut, gains - _log_likelihood(overall, n), 0)
    gains -= np.log(table.shape[1] * np.maximum(is_cut.sum(axis=0), 1))
    place, column = np.unravel_index(np.argmax(gains), gains.shape)
    if gains[place, column] < _LEAST_EVIDENCE:
        return None
    is_low = hits[place, column] * n > overall * (place + 1)
    cells, name = table[:, column], names[column]
    value = rising[place if is_low else place + 1, column]
    has_it = cells <= value if is_low else cells >= value
    cut = _round_cut(value, rising[place + 1 if is_low else place, column])
    kind, condition = "range", f"{name} at {'most' if is_low else 'least'} {cut:.10g}"
    if (cells[has_it] == value).all():
        kind, condition = "level", f"{name} = {value:.4g}"
        if "=" in name and np.isin(cells[~np.isnan(cells)], (0, 1)).all():
            condition = name if value else "{} other than {}".format(*name.split("=", 1))
    shares = (has_it[is_in].mean(), has_it[~is_in].mean())
    return Trait(kind, name, condition, *shares)


def _round_cut(inside: float, outside: float) -> float:
    """The roundest number that parts them. Notes are saved, so they must quote no row's cell."""
    middle = inside / 2 + outside / 2
    cuts = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    cut = next((cut for cut in cuts if min(inside, outside) < cut < max(inside, outside)), middle)
    # No whole number lies between two that are neighbours.
    return inside if abs(inside - outside) == 1 and inside % 1 == 0 else cut


def _log_likelihood(hits: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
    return special.xlogy(hits, hits / rows) + special.xlogy(rows - hits, 1 - hits / rows)
