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
from rpjax.cli.label_findings import LabelAnalysis
from rpjax.cli.number_findings import NumericAnalysis
from rpjax.cli.screen import DEFAULT_RATE, Screen
from rpjax.runtime.cache import check_cache
from rpjax.runtime.memory import collector_paused
from rpjax.runtime.wording import count
from rpjax.tables.design import Design, read_design
from rpjax.tables.kinds import may_name_rows
from rpjax.tables.options import TableOptions
from rpjax.tables.response import find_level

_MANY_ROWS = 0.05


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
        design = read_design(TableOptions.among(options))
    n, p = design.data.X.shape
    kind: type[Analysis] = CountAnalysis if options.family == "count" else NumericAnalysis
    if design.classes:
        kind = ClassAnalysis if design.classes[2:] else LabelAnalysis
    against = _reference(options.reference, design.classes)
    options.alpha = options.alpha or (alphas if kind is NumericAnalysis else None)
    progress(options, f"Fitting {count(n, 'row')} and {count(p, 'column')}")
    check_cache(tell)
    frame = pd.DataFrame(design.data.X, columns=design.features, copy=False)
    with collected_warnings() as messages:
        # The notes on several classes name them.
        given = design.observed.tolist() if design.classes[2:] else design.data.y
        y = pd.Series(given, name=design.encoding.response)
        own = {} if design.data.offset is None else {"exposure": np.exp(design.data.offset)}
        model = _estimator(options, design, kind)
        model._labels = design.label_columns
        model.fit(frame, y, design.data.weights, **own, **design.order)
        summary = model.summary(options.level, **against)
    model.encoding_ = design.encoding
    model._rank_columns(design.data.X, 1.0 if design.data.weights is None else design.data.weights)
    if design.classes:
        model.classes_ = np.array(
            design.classes, object if isinstance(design.classes[1], str) else None
        )
    if design.lost_to_gaps > _MANY_ROWS * (n + design.lost_to_gaps):
        messages.append(
            f"{count(design.lost_to_gaps, 'row')} were dropped for a missing predictor, perhaps "
            "one that the model does not use. --impute auto keeps them."
        )
    screen = Screen(design, frame, model, options.fdr or DEFAULT_RATE)
    return kind(design, frame, model, summary, options.level, messages, screen)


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
    given["missing"] = "impute" if options.impute == "auto" else "error"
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
