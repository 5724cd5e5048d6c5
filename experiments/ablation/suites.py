"""The suites that a copy of the library is scored on. Each gives an error for each of its cases.

`python -m experiments.ablation.suites FOLDER OUT SUITE...` scores whichever rpjax it imports.
"""

import functools
import itertools
import json
import pickle
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from sklearn.linear_model import LinearRegression

import rpjax
from experiments.cells import BAD, with_bad_cells
from experiments.classes import COEF, two_classes
from experiments.corpus import planted
from experiments.corpus.scoring import figures_of, trial_of
from experiments.corpus.tasks import read_tasks
from experiments.counts import counts
from experiments.dependent_rows import CASES
from experiments.dependent_rows import table as dependent_table
from experiments.output import write_bytes, write_text
from experiments.panel import Entry
from experiments.scenarios import FURTHER, HARD
from experiments.several_classes import four_classes
from rpjax.datasets import simulate

REPLICATIONS = 40
_SEEDS = range(80_000, 80_000 + REPLICATIONS)
_NARROW = 25


def trials(folder, kind):
    """The peer is fitted once, for all the mechanisms."""
    path = Path(folder) / f"{kind}.pickle"
    if not path.exists():
        write_bytes(path, pickle.dumps({task.name: trial_of(task) for task in read_tasks(kind)}))
    return pickle.loads(path.read_bytes())


def on_corpus(kind, is_validated, spoils, folder):
    """Held-out error over the peer's."""
    return {
        name: figures_of(trial, is_validated, spoils).get("error", np.inf)
        for name, trial in trials(folder, kind).items()
    }


def on_planted_truths(kind, folder):
    """The error over the oracle's. Fits that are not lost count alike."""
    return {
        f"{task.name} #{seed}": max(planted.score(task, kind, seed)["error"], planted.LOST)
        for task, seed in itertools.product(read_tasks("numbers"), range(2))
    }


def _misses(name, Xs, ys, truth, **options):
    """1 where the support is not exact."""
    coef = np.asarray(rpjax.fit_batch(np.stack(Xs), np.stack(ys), **options).coef)
    is_missed = ((coef != 0) != (np.array(truth) != 0)).any(axis=1)
    return {f"{name} #{seed}": float(miss) for seed, miss in zip(_SEEDS, is_missed, strict=True)}


def bad_rows(size, folder):
    errors = {}
    for name, draw in (HARD | FURTHER).items():
        if "×" not in name:
            tables = [draw(seed=seed, **size) for seed in _SEEDS]
            errors |= _misses(name, *zip(*((t.X, t.y, t.coef) for t in tables), strict=True))
    for case in BAD:
        tables = [with_bad_cells(*case, seed, **size)[:3] for seed in _SEEDS]
        name = "{:.0%} bad cells, {} columns, size {}".format(*case)
        errors |= _misses(name, *zip(*tables, strict=True))
    return errors


def bad_labels(width, folder):
    errors = {}
    for kind in ("random", "sure", "far", "near cluster", "decoy"):
        tables = (two_classes(kind, seed) for seed in _SEEDS)
        Xs, ys = zip(*((X[:, :width], y) for X, y, *_ in tables), strict=True)
        errors |= _misses(kind, Xs, ys, COEF[None, :width], family="binomial")
    return errors


def bad_counts(folder):
    errors = {}
    for kind, seed in itertools.product(("large", "far", "zeros", "a cell"), _SEEDS):
        X, y, _, coef, _ = counts(kind, 0.2, False, seed, p=_NARROW, level=2.0)
        is_in = rpjax.RPCountRegressor().fit(X, y).coef_ != 0
        errors[f"{kind} #{seed}"] = float((is_in != (coef != 0)).any())
    return errors


def several_classes(folder):
    errors = {}
    for kind, seed in itertools.product(("moved", "sure"), _SEEDS):
        X, y, coef, _ = four_classes(kind, seed, n=300, p=_NARROW)
        is_in = rpjax.RPClassifier().fit(X, y).coef_.any(axis=0)
        errors[f"{kind} #{seed}"] = float((is_in != coef.any(axis=0)).any())
    return errors


def dependent(folder):
    errors = {}
    for name, seed in itertools.product(("10 of 30", "10 of 30, AR(1) within", "time"), _SEEDS):
        X, y, order = dependent_table(case := CASES[name], seed, 1.0)
        selected = rpjax.RPRegressor().fit(X, y, **{case.option: order}).selected_
        errors[f"{name} #{seed}"] = float(selected != ["x0"])
    return errors


def _mean_error(Xs, ys, truths):
    coef = np.asarray(rpjax.fit_batch(np.stack(Xs), np.stack(ys)).coef)
    return float(np.linalg.norm(coef - truths, axis=1).mean())


def tall_tables(folder):
    """The error in β, under errors that are even, and that grow with the mean."""
    errors = {}
    for name, draw in (HARD | FURTHER).items():
        if "×" not in name:
            tables = [draw(seed=seed, n=1000, p=_NARROW) for seed in _SEEDS[:10]]
            for label, growth in (("even", 0), ("uneven", 0.7)):
                ys = [_with_uneven_errors(table, growth) for table in tables]
                Xs, truths = zip(*((table.X, table.coef) for table in tables), strict=True)
                errors[f"{name}, {label}"] = _mean_error(Xs, ys, truths)
    return errors


def _with_uneven_errors(table, growth):
    means, y, is_good = (table.X @ table.coef)[~table.outliers], table.y.copy(), ~table.outliers
    y[is_good] = means + (y[is_good] - means) * np.exp(growth * means / means.std())
    return y


def floors(folder):
    """The distance from least squares on the true columns, where y is cut off at a floor."""
    errors, tables = {}, [simulate(p=_NARROW, seed=seed) for seed in _SEEDS]
    for share in (0.2, 0.4, 0.6):
        ys = [np.maximum(table.y - np.quantile(table.y, share), 0) for table in tables]
        truths = [
            LinearRegression().fit(table.X * (table.coef != 0), y).coef_
            for table, y in zip(tables, ys, strict=True)
        ]
        errors[f"{share:.0%} at the floor"] = _mean_error([t.X for t in tables], ys, truths)
    return errors


def curves(folder):
    """Held-out error over that of least squares, where y flattens along a skewed column."""
    errors, shapes = {}, {"log": np.log1p, "root": np.sqrt, "ceiling": lambda x: x / (2 + x)}
    cases = itertools.product(shapes, (0.8, 1.3), (0.05, 0.3), range(25))
    for seed, (shape, skew, noise, _) in enumerate(cases):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(2100, 5))
        X[:, 0] = np.exp(skew * X[:, 0])
        means = shapes[shape](X[:, 0])
        y = means / means.std() + noise * rng.normal(size=len(X))
        ours, plain = (
            np.linalg.norm(Model().fit(X[:100], y[:100]).predict(X[100:]) - y[100:])
            for Model in (rpjax.RPRegressor, LinearRegression)
        )
        errors[f"{shape} #{seed}"] = ours / plain
    return errors


def classics(folder):
    """One more than the number of rows that are judged wrongly."""
    errors = {}
    known = [("hbk", "Y", range(10)), ("starsCYG", "log.light", (10, 19, 29, 33))]
    for name, target, bad in [*known, ("salinity", "Y", [15])]:
        X, y = Entry("robustbase", name, target).load()
        for Model in (rpjax.RPRegressor, rpjax.RPRegressorCV):
            is_wrong = Model().fit(X, y).outliers_ != np.isin(np.arange(len(y)), bad)
            errors[f"{name}, {Model.__name__}"] = 1.0 + is_wrong.sum()
    return errors


#: These score exact support, and the others an error.
BY_SUPPORT = {
    "wide": functools.partial(bad_rows, {}),
    "narrow": functools.partial(bad_rows, {"p": _NARROW}),
    "wide labels": functools.partial(bad_labels, len(COEF)),
    "narrow labels": functools.partial(bad_labels, _NARROW),
    "narrow counts": bad_counts,
    "several classes": several_classes,
    "dependent rows": dependent,
}
# The kind of task, whether the estimator is cross-validated, and whether y is spoilt.
REAL = {
    "numbers": ("numbers", False, False),
    "spoilt": ("numbers", False, True),
    "numbers, CV": ("numbers", True, False),
    "spoilt, CV": ("numbers", True, True),
    "classes": ("two-classes", False, False),
    "classes, CV": ("two-classes", True, False),
    "counts": ("counts", False, False),
    "spoilt counts": ("counts", False, True),
    "spoilt counts, CV": ("counts", True, True),
}
SUITES = {"tall": tall_tables, "floors": floors, "curves": curves, "classics": classics}
SUITES |= BY_SUPPORT
SUITES |= {name: functools.partial(on_corpus, *each) for name, each in REAL.items()}
SUITES |= {
    f"planted {kind}": functools.partial(on_planted_truths, kind) for kind in planted.PLANTED_KINDS
}


def main(folder, out, *names):
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    known = json.loads(Path(out).read_text()) if Path(out).exists() else {}
    for name in (name for name in names if name not in known):
        known[name] = SUITES[name](folder)
        write_text(out, json.dumps(known))


if __name__ == "__main__":
    main(*sys.argv[1:])
