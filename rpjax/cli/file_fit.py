"""From the command's arguments to a fitted file."""

import argparse
import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

import rpjax
from rpjax import findings, registry
from rpjax.cli.analysis import MOST_LISTED, N_FOLDS, Analysis
from rpjax.cli.arguments import REFUSALS
from rpjax.cli.console import UserError, tell
from rpjax.cli.gaps import FileFit, on_complete_rows, on_filled_columns, report_lost_rows
from rpjax.estimators.base import fit_design
from rpjax.runtime.cache import check_cache
from rpjax.runtime.memory import collector_paused
from rpjax.runtime.wording import count
from rpjax.tables.file_design import FileDesign, Table, design_of, read_columns
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.response import Target

#: The options under which a model holds only the columns that matter.
_SPARSE = {"cv": False, "penalty": None, "lam": None, "criterion": None, "alpha": None}


def progress(options: argparse.Namespace, message: str) -> None:
    if not options.quiet:
        tell(message)


@contextlib.contextmanager
def as_the_users() -> Iterator[list[findings.Finding]]:
    """The library's findings as a list, and its errors as the user's."""
    with warnings.catch_warnings(action="ignore"), findings.collected() as found:
        try:
            yield found
        except ValueError as error:
            raise UserError(str(error)) from error


def analysis_for(family: str) -> type[Analysis]:
    return registry.resolve(registry.ANALYSES[family])


def _default_family(columns: Columns, column: int, options: TableOptions) -> str:
    """Text and true/false are classified. A package's labelled numbers are numbers."""
    is_text = columns.read(column)[0] in ("text", "category", "boolean")
    is_classified = options.positive is not None or (is_text and columns.codes(column) is None)
    return "binomial" if is_classified else "gaussian"


def read_file(options: argparse.Namespace) -> Table:
    def read_target(columns: Any, column: int, own: TableOptions, notes: list[str]) -> Target:
        family = own.family or _default_family(columns, column, own)
        kind = analysis_for(family)
        for flag, refusal in REFUSALS.items():
            if getattr(options, flag, None) not in (None, False, []) and flag not in kind.flags:
                raise TableError(refusal.format(family=family, noun=kind.noun))
        target = kind.read_target(columns, column, own, notes)
        return dataclasses.replace(target, family=family, absorbs="absorb" in kind.flags)

    return read_columns(TableOptions.among(options), read_target)


def analyse(options: argparse.Namespace, alphas: list[float] | None = None) -> Analysis:
    """`alphas` are the default for a kind that can choose among several."""
    progress(options, f"Reading {'standard input' if options.file == '-' else options.file}")
    with collector_paused():
        design = design_of(table := read_file(options))
    kind, (n, p) = analysis_for(table.target.family), design.data.X.shape
    summary_options = kind.summary_options(options, design)
    options.alpha = options.alpha or (alphas if kind.chooses_alpha else None)
    progress(options, f"Fitting {count(n, 'row')} and {count(p, 'column')}")
    check_cache(tell)
    design, model = _fit_around_gaps(options, kind, table, design)
    with as_the_users() as found:
        found += model.findings_
        is_few = len(design.encoding.sources) <= MOST_LISTED
        which = "all" if is_few and model.result_.effects.scope == "all" else "selected"
        summary = model.summary(options.level, which=which, **summary_options)
        report_lost_rows(table, design)
    # Classes show only now how many they are.
    kind = analysis_for(model.result_.response.name)
    return kind(options, design, model, summary, found)


def _fit_around_gaps(
    options: argparse.Namespace, kind: type[Analysis], table: Table, design: FileDesign
) -> FileFit:
    if options.impute or not design.filled:
        return _fit(options, kind, design)
    # Tuned to predict, a model takes in idle columns too, whose gaps must cost no row.
    is_dense = options.cv or options.penalty not in (None, "scad", "mcp")
    judge = functools.partial(
        _fit, argparse.Namespace(**vars(options) | _SPARSE) if is_dense else options, kind
    )
    fitted = on_complete_rows(table, judge(design), judge)
    design, model = _fit(options, kind, fitted.design) if is_dense else fitted
    design.notes += (fillings := on_filled_columns(design, model))
    if not fillings:
        # Where nothing was filled for the model, nothing is in new rows.
        model.result_ = dataclasses.replace(model.result_, filler=None)
    return FileFit(design, model)


def _fit(options: argparse.Namespace, kind: type[Analysis], design: FileDesign) -> FileFit:
    model = _estimator(options, kind, design)
    with as_the_users():
        fit_design(model, design.for_fit(model.feature_groups), kind.response_of(model, design))
    return FileFit(design, model)


def _estimator(options: argparse.Namespace, kind: type[Analysis], design: FileDesign) -> Any:
    given = {name: getattr(options, name) for name in ("alpha", "lam", "penalty")}
    given = {name: np.squeeze(value).tolist() for name, value in given.items() if value is not None}
    given |= {
        "select": not options.no_selection,
        "weight_kind": options.weight_kind,
        "penalty_factor": dict.fromkeys(design.unpenalised, 0.0) or None,
        "feature_groups": "separate" if options.separate_levels else None,
        "missing": "impute" if options.impute == "auto" or design.filled else "error",
        "progress": False if options.quiet else None,
    }
    if options.criterion == "hbic" and "hbic" not in kind.flags:
        raise UserError(f"HBIC needs a scale, which {kind.noun} lack. Leave --criterion out.")
    if options.no_selection and (options.cv or options.criterion or options.penalty):
        raise UserError("--no-selection tunes nothing. Leave out --cv, --criterion and --penalty.")
    if options.cv and options.criterion:
        raise UserError("--cv chooses λ by cross-validation, so it cannot go with --criterion.")
    given |= kind.parameters(options)
    if options.cv:
        return getattr(rpjax, f"{kind.estimator}CV")(**given, cv=_splits(options, kind, design))
    if options.penalty == "auto":
        raise UserError("--penalty auto chooses by cross-validation. Add --cv.")
    if len(options.alpha or ()) > 1 and not kind.chooses_alpha:
        if options.command != "influence":
            raise UserError(f"For {kind.noun}, only --cv chooses among several values of --alpha.")
        given["alpha"] = max(options.alpha)
    return getattr(rpjax, kind.estimator)(**given)


def _splits(options: argparse.Namespace, kind: type[Analysis], design: FileDesign) -> Any:
    if design.order:
        return N_FOLDS
    if options.weight and options.weight_kind != "survey":
        # The weights may be tallies, which only a plain splitter lets the estimator deal out.
        sizes = np.bincount(kind.strata(design))
        splitter = StratifiedKFold if len(sizes) > 1 else KFold
        n_folds = int(np.clip(sizes.min(), 2, N_FOLDS))
        return splitter(n_folds, shuffle=True, random_state=0)
    fold = kind.folds(design)
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
