"""From what a user passes to an estimator, to a `Design` or to the features of new rows."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, validate_data

from rpjax.findings import collected
from rpjax.model.by_name import check_aligned, column_names, per_column
from rpjax.model.data import Data
from rpjax.results.response import Response
from rpjax.runtime.checks import check_choice
from rpjax.tables.absorbed import (
    MOST_FACTORS,
    NO_SHIFT,
    Factor,
    Shift,
    new_codes,
    note_absorbed_clusters,
    read_factors,
    twin_column,
)
from rpjax.tables.arrays import (
    COPIES_IN_A_FIT,
    REMEDY,
    check_memory,
    check_response,
    describe_row,
    describe_value,
    non_negative,
)
from rpjax.tables.clusters import Structure, label_columns, read_structure
from rpjax.tables.design import Design, Terms, make_design
from rpjax.tables.exposure import log_exposure
from rpjax.tables.foreign import as_frame, as_numbers
from rpjax.tables.frame_design import learn_encoding
from rpjax.tables.frames import encode_frame
from rpjax.tables.options import UNKNOWN_RULES


class Given(NamedTuple):
    """The arguments of `fit`."""

    X: Any
    y: Any
    sample_weight: Any = None
    clusters: Any = None
    time: Any = None
    absorb: Any = None
    exposure: Any = None
    groups: Any = None


def read_design(model: Any, given: Given, response: Response) -> Design:
    X, y = given.X, given.y
    with collected() as found:
        structure = read_structure(X, given.clusters, given.time)
        check_aligned(X=X, y=y, sample_weight=given.sample_weight)
        check_aligned(X=X, groups=given.groups)
        set_aside = structure.columns + [given.exposure] * isinstance(given.exposure, str)
        absorbed, named = _absorbed(model, given, structure, response, set_aside)
        terms, table, factor = _learn_features(model, X, set_aside, named)
        labels = per_column(
            "feature_groups", model.feature_groups, terms.columns, len(factor), None
        )
        name = getattr(y, "name", None)
        design = make_design(
            terms,
            table,
            response.read(y),
            given.sample_weight,
            factor,
            labels,
            structure,
            target=name if name and isinstance(name, str) else "y",
            absorbed=tuple(absorbed),
            index=getattr(y, "index", None),
            label_columns=functools.partial(label_columns, X),
        )
        if given.exposure is not None:
            design = design.with_data(offset=log_exposure(X, given.exposure, len(table)))
    return dataclasses.replace(design, findings=tuple(found))


def _absorbed(
    model: Any, given: Given, structure: Structure, response: Response, set_aside: list[str]
) -> tuple[list[Factor], list[str]]:
    """The factors, and the columns of X that they stand for.

    A factor of X whose levels are the clusters is one too: no cluster shows the error of its dummy.
    """
    (factors, named), frame = read_factors(given.X, given.absorb), as_frame(given.X)
    named += filter(None, (twin_column(frame, each.codes) for each in factors))
    own = structure.dependence
    if own and own.kind == "clusters" and response.absorbs and len(factors) < MOST_FACTORS:
        name = twin_column(frame, own.steps)
        if name is not None and name not in named and _is_offered(model, frame, name, set_aside):
            factors, named = factors + read_factors(frame, name)[0], [*named, name]
            note_absorbed_clusters(name)
    return factors, named


def _is_offered(model: Any, frame: Any, name: str, set_aside: list[str]) -> bool:
    given, names = model.penalty_factor, column_names(frame) or []
    is_named = isinstance(given, Mapping) and name in map(str, given)
    is_barred = np.isinf(_penalty_factor(given, names, len(names))[names.index(name)])
    return not is_barred and (is_named or name not in set_aside)


def _penalty_factor(given: Any, names: list[str] | None, p: int) -> np.ndarray:
    factor = per_column("penalty_factor", given, names, p, 1)
    return non_negative("penalty_factor", factor, p, "column")


def _learn_features(
    model: Any, X: Any, set_aside: list[str], absorbed: list[str]
) -> tuple[Terms, np.ndarray, np.ndarray]:
    """Also gives each column's penalty factor, which is infinite if it is left out."""
    frame, given, encoding = as_frame(X), model.penalty_factor, None
    if (names := column_names(frame)) is None:
        table = check_table(model, X, reset=True)
    p = table.shape[1] if names is None else len(names)
    factor = _penalty_factor(given, names, p)
    if frame is not None:
        is_named = np.isin(names or (), [*map(str, given)] if isinstance(given, Mapping) else [])
        is_kept = is_named & (factor < np.inf)
        set_aside = [name for name in set_aside if name not in np.array(names, object)[is_kept]]
        set_aside += absorbed
        is_insisted = (factor == 0) | is_kept
        encoding, is_left_out = learn_encoding(frame, is_insisted, factor == np.inf, set_aside)
        factor[is_left_out] = np.inf
        if encoding is None:
            table = check_table(model, frame, reset=True)
        else:
            validate_data(model, frame, skip_check_array=True)
            every = np.ones(len(encoding.features), bool)
            check_memory(np.broadcast_to(0.0, (len(frame), len(every))), COPIES_IN_A_FIT)
            table = encode_frame(
                frame, encoding, every, every if model.missing == "impute" else None
            )
    known = getattr(model, "feature_names_in_", None)
    return (
        Terms(table.shape[1], None if known is None else list(known), names, encoding),
        table,
        factor,
    )


def new_features(model: Any, X: Any) -> np.ndarray:
    """For a prediction. A column that the model does not use may be absent."""
    check_is_fitted(model)
    check_choice("handle_unknown", model.handle_unknown, UNKNOWN_RULES)
    result = model.result_
    table = _encoded(model, X, result.is_selected, result.filling_features, result.spread_features)
    if model.missing == "impute" and result.filler is None:
        _check_no_gaps(table, result.is_selected, result.terms.features)
    return table


def shifted_rows(model: Any, X: Any, absorb: Any = None) -> tuple[np.ndarray, Shift]:
    """The features of new rows, and what their absorbed levels add."""
    table, absorbed = new_features(model, X), model.result_.absorbed
    codes = new_codes(absorbed, X, absorb, len(table), model.handle_unknown == "average")
    return table, NO_SHIFT.plus(absorbed, codes)


def rows_to_test(model: Any, X: Any, y: Any, sample_weight: Any, exposure: Any = None) -> Data:
    """The fitted rows again, with every column."""
    check_is_fitted(model)
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    every = np.ones(model.result_.terms.size, bool)
    table = _encoded(model, X, every, every if model.missing == "impute" else None, None)
    response, weights = check_response(len(table), model.result_.response.read(y), sample_weight)
    offset = None if exposure is None else log_exposure(X, exposure, len(table))
    return Data(table, response, weights, None, offset=offset)


def _encoded(model: Any, X: Any, needed: np.ndarray, helpful: Any, optional: Any) -> np.ndarray:
    """An encoded model takes its table's columns. One from the command takes features too."""
    frame, encoding = as_frame(X), model.result_.terms.encoding
    if frame is not None and (absorbed := model.result_.absorbed):
        names = {each.source.name for each in absorbed} - set(model.result_.terms.features)
        frame = frame.loc[:, [str(name) not in names for name in frame.columns]]
    takes_features = encoding is None or encoding.is_from_file
    if (
        frame is not None
        and encoding
        and not (takes_features and list(frame.columns) == encoding.features)
    ):
        averages = model.handle_unknown == "average"
        return encode_frame(frame, encoding, needed, helpful, optional, averages)
    if not takes_features:
        raise ValueError(
            "This model was fitted on a table with text, categories, dates, clusters or an "
            "exposure, so X must be a data frame with the same column names."
        )
    return check_table(model, X if frame is None else frame, reset=False)


def check_table(model: Any, X: Any, *, reset: bool) -> np.ndarray:
    """A dense float64 matrix. It may be the caller's own array, so it is never written to."""
    check_memory(X, COPIES_IN_A_FIT if reset else 1)
    X = as_numbers(X)
    if not reset:
        _check_order(model, X)
    if hasattr(X, "iloc") and any(dtype.kind == "O" for dtype in np.atleast_1d(X.dtypes)):
        X = X.astype(object).where(X.notna(), np.nan)
    table = validate_data(
        model, X, reset=reset, accept_sparse=True, dtype=np.float64, ensure_all_finite=False
    )
    table = table.toarray() if sparse.issparse(table) else table
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(table.sum()):
            return table
    is_bad = np.isinf(table) if model.missing == "impute" else ~np.isfinite(table)
    if is_bad.any():
        column = int(np.argmax(is_bad.any(axis=0)))
        row = int(np.argmax(is_bad[:, column]))
        names = getattr(model, "feature_names_in_", None)
        name = f"{column}" if names is None else repr(names[column])
        remedy = (
            'Drop such rows, or set missing="impute".' if np.isnan(table[row, column]) else REMEDY
        )
        raise ValueError(
            f"X holds {describe_value(table[row, column])} in column {name}, "
            f"{describe_row(X, row)}. {remedy}"
        )
    return table


def _check_no_gaps(table: np.ndarray, is_used: np.ndarray, names: list[str]) -> None:
    """For a model that passes over gaps in its idle columns, but has not learnt to fill any."""
    rows, places = np.nonzero(np.isnan(table[:, is_used]))
    if rows.size:
        raise ValueError(
            f"X holds NaN in column {names[np.flatnonzero(is_used)[places[0]]]!r}, row {rows[0]} "
            "(counting from 0). Drop such rows, or fit again with --impute auto."
        )


def _check_order(model: Any, X: Any) -> None:
    """scikit-learn names the columns that are missing or new, but not those out of order.

    Nor does it look at names that are numbers.
    """
    terms = model.result_.terms
    fitted, given = (
        terms.columns or terms.names or [],
        [str(name) for name in getattr(X, "columns", ())],
    )
    if fitted != given and len(fitted) == len(given) and set(fitted) == set(given):
        moved = [name for name, expected in zip(given, fitted, strict=True) if name != expected]
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
            f"Out of place: {', '.join(map(repr, moved[:10]))}. "
            "Put the columns back in that order."
        )
