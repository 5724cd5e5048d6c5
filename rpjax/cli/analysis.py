"""Fitting a file."""

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold

import rpjax
from rpjax.cli.class_findings import ClassAnalysis
from rpjax.cli.console import UserError, tell
from rpjax.cli.count_findings import CountAnalysis
from rpjax.cli.findings import N_FOLDS, Analysis, folds_of
from rpjax.cli.gaps import Fitted, on_complete_rows, on_filled_columns, on_lost_rows
from rpjax.cli.label_findings import LabelAnalysis
from rpjax.cli.number_findings import NumericAnalysis
from rpjax.cli.screen import DEFAULT_RATE, Screen
from rpjax.runtime.cache import check_cache
from rpjax.runtime.memory import collector_paused
from rpjax.runtime.wording import count
from rpjax.tables.design import Design, design_of, read_columns
from rpjax.tables.kinds import may_name_rows
from rpjax.tables.options import TableOptions
from rpjax.tables.response import find_level

#: The options under which a model holds only the columns that matter.
_SPARSE = {"cv": False, "penalty": None, "lam": None, "criterion": None, "alpha": None}


def progress(options: argparse.Namespace, message: str) -> None:
    if not options.quiet:
        tell(message)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The library's warnings as a list, filled on leaving, and its errors as the user's."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.filterwarnings("always", category=UserWarning, module="rpjax")
        try:
            yield messages
        except ValueError as error:
            raise UserError(str(error)) from error
    messages += dict.fromkeys(str(warning.message) for warning in caught or ())


def analyse(options: argparse.Namespace, alphas: list[float] | None = None) -> Analysis:
    """`alphas` are the default for a numeric target."""
    progress(options, f"Reading {'standard input' if options.file == '-' else options.file}")
    with collector_paused():
        table = read_columns(TableOptions.among(options))
        design = design_of(table)
    n, p = design.data.X.shape
    _reference(options.reference, design.classes)
    options.alpha = options.alpha or (alphas if _kind(options, design) is NumericAnalysis else None)
    progress(options, f"Fitting {count(n, 'row')} and {count(p, 'column')}")
    check_cache(tell)
    # Tuned to predict, a model takes in idle columns too, whose gaps must cost no row.
    is_dense = options.cv or options.penalty not in (None, "scad", "mcp")
    drops_rows = bool(design.filled) and not options.impute
    judge = argparse.Namespace(**vars(options) | _SPARSE) if is_dense and drops_rows else options
    fitted = _fit(judge, design)
    if drops_rows:
        fitted = on_complete_rows(table, fitted, lambda design: _fit(judge, design))
    design, model, messages = fitted if judge is options else _fit(options, fitted.design)
    if not options.impute:
        design.notes += (fillings := on_filled_columns(design, model))
        # Where nothing was filled for the model, nothing is in new rows.
        model._filler = model._filler if fillings else None
    with collected_warnings() as more:
        summary = model.summary(options.level, **_reference(options.reference, design.classes))
    messages = [*dict.fromkeys(messages + more), *on_lost_rows(table, design)]
    frame = _frame(design)
    screen = Screen(design, frame, model, options.fdr or DEFAULT_RATE)
    return _kind(options, design)(design, frame, model, summary, options.level, messages, screen)


def _kind(options: argparse.Namespace, design: Design) -> type[Analysis]:
    if design.classes:
        return ClassAnalysis if design.classes[2:] else LabelAnalysis
    return CountAnalysis if options.family == "count" else NumericAnalysis


def _frame(design: Design) -> pd.DataFrame:
    return pd.DataFrame(design.data.X, columns=design.features, copy=False)


def _fit(options: argparse.Namespace, design: Design) -> Fitted:
    with collected_warnings() as messages:
        # The notes on several classes name them.
        given = design.observed.tolist() if design.classes[2:] else design.data.y
        y = pd.Series(given, name=design.encoding.response)
        model = _estimator(options, design, _kind(options, design))
        model._labels = design.label_columns
        model.fit(_frame(design), y, design.data.weights, **design.exposure, **design.order)
    model.encoding_ = design.encoding
    model._rank_columns(design.data.X, 1.0 if design.data.weights is None else design.data.weights)
    if design.classes:
        model.classes_ = np.array(
            design.classes, object if isinstance(design.classes[1], str) else None
        )
    return Fitted(design, model, messages)


def _reference(name: str | None, classes: tuple[Any, ...]) -> dict[str, Any]:
    if name is None:
        return {}
    if len(classes) < 3:
        raise UserError(
            "--reference is for a target of three or more classes. Of two, --positive chooses."
        )
    return {"reference": find_level("--reference", name, list(classes))}


def _estimator(options: argparse.Namespace, design: Design, kind: type[Analysis]) -> Any:
    given = {name: getattr(options, name) for name in ("alpha", "lam", "penalty")}
    given = {name: np.squeeze(value).tolist() for name, value in given.items() if value is not None}
    given |= {"weight_kind": options.weight_kind, "penalty_factor": _factors(design)}
    is_numeric = kind is NumericAnalysis
    if options.criterion == "hbic" and not is_numeric:
        raise UserError(f"HBIC needs a scale, which {kind.noun} lack. Leave --criterion out.")
    if options.undo_flips and not design.classes:
        raise UserError("--undo-flips is for two classes. Leave it out, or add --family binomial.")
    given |= {"undo_flips": options.undo_flips} if design.classes else {}
    given |= {"spread": options.spread} if is_numeric else {}
    given["missing"] = "impute" if options.impute == "auto" or design.filled else "error"
    widths = [len(source.features) for source in design.encoding.sources]
    if max(widths) > 1 and not options.separate_levels:
        given["feature_groups"] = np.repeat(np.arange(len(widths)), widths).tolist()
    given["progress"] = False if options.quiet else None
    if not options.cv:
        if options.penalty == "auto":
            raise UserError("--penalty auto chooses by cross-validation. Add --cv.")
        if not is_numeric:
            if options.command == "influence" and options.alpha:
                given["alpha"] = max(options.alpha)
            elif len(options.alpha or ()) > 1:
                raise UserError(
                    f"For {kind.noun}, only --cv chooses among several values of --alpha."
                )
            return getattr(rpjax, kind.estimator)(**given)
        return rpjax.RPRegressor(**given, criterion=options.criterion or "mdl")
    if options.criterion:
        raise UserError("--cv chooses λ by cross-validation, so it cannot go with --criterion.")
    return getattr(rpjax, f"{kind.estimator}CV")(**given, cv=_splits(options, design))


def _factors(design: Design) -> dict[str, float] | None:
    """The labels are out already, so the estimator must not look for more."""
    factors = np.ones(len(design.features)) if design.data.factor is None else design.data.factor
    pairs = zip(design.features, factors.tolist(), strict=True)
    return {name: each for name, each in pairs if each != 1 or may_name_rows(name)} or None


def _splits(options: argparse.Namespace, design: Design) -> Any:
    if design.order:
        return N_FOLDS
    if options.weight and options.weight_kind != "survey":
        # The weights may be tallies, which only a plain splitter lets the estimator deal out.
        kind = StratifiedKFold if design.classes else KFold
        strata = design.data.y.astype(int) if design.classes else np.zeros(len(design.data.y), int)
        n_folds = int(np.clip(np.bincount(strata).min(), 2, N_FOLDS))
        return kind(n_folds, shuffle=True, random_state=0)
    fold = folds_of(design)
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
