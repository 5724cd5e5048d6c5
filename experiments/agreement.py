"""Whether a fit on NumPy and a compiled one select the same columns and flag the same rows."""

import argparse
import functools
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import rpjax
from experiments.corpus.tasks import KINDS, read_tasks
from experiments.output import markdown, write_text


def compare(task, is_validated):
    X, y = task.load()
    name = task.estimator(is_validated)
    models = []
    for way in ("never", "always"):
        os.environ["RPJAX_COMPILE"] = way
        with warnings.catch_warnings(action="ignore"):
            models.append(getattr(rpjax, name)().fit(X, y))
    fitted = [each.decision_function(X) if task.has_labels else each.predict(X) for each in models]
    unit = 1 if task.has_labels else np.std(y)
    return {
        "Task": task.name,
        "Estimator": name,
        "Columns that differ": len(set(models[0].selected_) ^ set(models[1].selected_)),
        "Rows that differ": int((models[0].outliers_ != models[1].outliers_).sum()),
        "Gap in the fit": float(np.abs(fitted[0] - fitted[1]).max() / unit),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cv", action="store_true", help="use the cross-validated estimators")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--every", type=int, default=1, metavar="K", help="take every K-th task")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes fit tasks")
    options = parser.parse_args(arguments)
    tasks = [task for kind in options.kinds for task in read_tasks(kind)[:: options.every]]
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        measure = functools.partial(compare, is_validated=options.cv)
        results = pd.DataFrame(pool.map(measure, tasks))
    differing = results[results["Columns that differ"] + results["Rows that differ"] > 0]
    gaps = results["Gap in the fit"]
    text = (
        f"{len(tasks) - len(differing)} of {len(tasks)} tasks agree. The widest gap between their "
        f"fitted values, in standard deviations of y or in log odds, has the median "
        f"{gaps.median():.0e} and the 99th percentile {gaps.quantile(0.99):.0e}.\n\n"
    ) + (markdown(differing.to_dict("records")) if len(differing) else "")
    write_text(f"results/agreement{'-cv' * options.cv}.md", text)
    print(text)


if __name__ == "__main__":
    main()
