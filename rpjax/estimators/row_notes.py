"""What a regressor says of its rows: many outliers, a second pattern, a bend, a better scale."""

import warnings
from typing import Any

import numpy as np

from rpjax.estimators.bends import bent_columns
from rpjax.estimators.shared_traits import shared_traits
from rpjax.model.data import Data
from rpjax.model.groups import Groups
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.threads import single_threaded_blas
from rpjax.runtime.wording import listing
from rpjax.tables.transforms import TRANSFORMS, better_transform

MANY = 0.15  # of the rows
_MOST_ROWS, _MOST_COLUMNS = 2048, 200
_REMEDIES = {
    "level": "fit those rows apart, or add products of {} with the other columns",
    "range": "give {} a curve, or fit those rows apart",
    "mode": "fit log({}), or classify which mode a row is in and fit each mode apart",
}


def notes_on_rows(model: Any, data: Data, cells: np.ndarray, tuned: Tuned) -> None:
    """Set the model's notes and `_better_transform`. Warn where many rows are at stake."""
    n = len(data.y)
    readmitted = tuned.readmitted[tuned.rows.first[:n]]
    # Copies of a row add no evidence of a shape, unless they are read as rows of their own.
    evidence = data.weights if tuned.rows.reading else tuned.rows.counts[:n]
    with single_threaded_blas():
        shape = _on_shape(model, data._replace(weights=evidence), cells)
    hint = f" {shape['transform']}" if "transform" in shape else ""
    notes, flagged, disputed = (
        {},
        *(float(np.average(rows, weights=data.weights)) for rows in (model.outliers_, readmitted)),
    )
    if disputed:
        shared, remedy = traits_of(model, data, readmitted)
        notes["pattern"] = (
            f"A closer fit to part of the table would reject {_percent(disputed)} of the rows, "
            f"which look more like a second pattern than like errors. {shared}This model keeps "
            f"them. To do better, {remedy or 'look for a missing column'}. If you know that they "
            'are errors, use spread="constant" (--spread constant in the command).'
        )
    # By count too, since that is how `outliers_` is read.
    if (most := max(flagged, model.outliers_[data.weights > 0].mean())) > MANY:
        shared, remedy = traits_of(model, data, model.outliers_)
        notes["outliers"] = (
            f"{_percent(most)} of the rows are outliers, and the model and its intervals describe "
            f"only the others. {shared or 'Neither a column nor y sets them apart. '}If they are "
            f"real and not errors, {remedy or 'look for a missing column'}; or keep every row, "
            "with alpha=0."
        )
    elif flagged and not model.scale_:
        notes["exact"] = (
            f"The fit is exact but for {_percent(flagged)} of the rows. Its prediction intervals "
            "allow only for rounding, so they miss any new row that is like those."
        )
    for kind, share in (("pattern", disputed), ("outliers", most)):
        if share > MANY:
            warnings.warn(notes[kind] + hint, stacklevel=6)
    model._notes = notes | shape


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def traits_of(model: Any, data: Data, rows: np.ndarray) -> tuple[str, str]:
    """What the rows share, and what to try."""
    traits = shared_traits(data, rows, model.coef_names_, model._target)
    facts = (
        f"Of them, {trait.among_them:.0%} have {trait.condition}, against "
        f"{trait.among_others:.0%} of the others. "
        for trait in traits
    )
    remedies = (_REMEDIES[trait.kind].format(trait.name) for trait in traits[:1])
    return "".join(facts), "".join(remedies)


def _on_shape(model: Any, data: Data, cells: np.ndarray) -> dict[str, str]:
    notes: dict[str, str] = {}
    model._better_transform = None
    # A long tail is what a transform mends, so only gross outliers are left out.
    rows = np.flatnonzero((model.outlier_scores_ < 1.5) & (data.weights > 0))
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    support = np.flatnonzero(model.coef_)
    if not model.scale_ or not len(rows) or len(support) > _MOST_COLUMNS:
        return notes
    cells, y, weights = cells[rows], data.y[rows], data.weights[rows]
    with np.errstate(all="ignore"):
        if not np.isfinite(np.square(cells).sum() + y @ y):
            return notes
        model._better_transform = name = better_transform(cells, y, weights)
        bends = bent_columns(
            cells, model.coef_[support], y, weights, _is_alone(data.groups, support)
        )
    if name:
        notes["transform"] = (
            f"{TRANSFORMS[name].label.format(model._target)} describes these data clearly better "
            f"than {model._target} does. Try fitting it (--transform {name} in the command)."
        )
    if bends:
        names = [model.coef_names_[support[place]] for place, _ in bends]
        notes["bend"] = (
            f"The response bends along {listing(names)}, where the model has a straight line. A "
            f"curve in {names[0]} would remove {bends[0][1]:.0%} of the squared error. Add columns "
            'for one, such as a logarithm, a square or splines: see "Curves" in the manual.'
        )
    return notes


def _is_alone(groups: Groups | None, support: np.ndarray) -> np.ndarray:
    """The columns of a group may be a curve already."""
    return support >= 0 if groups is None else groups.slot[support] < 0
