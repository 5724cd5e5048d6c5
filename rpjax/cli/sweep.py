"""`rpjax sweep`."""

import argparse
from pathlib import Path

import numpy as np

from rpjax import Status, plots
from rpjax.cli.console import tell
from rpjax.cli.file_fit import analyse
from rpjax.cli.outputs import check_folder, csv_bytes, png, write_folder
from rpjax.model.results import used_columns
from rpjax.runtime.wording import count

_FILES = ("grid.csv", "paths.csv", "map.png", "paths.png")
_ALPHAS = [0.1, 0.2, 0.3, 0.4, 0.5]


def run(options: argparse.Namespace) -> None:
    check_folder(Path(options.out), _FILES, [options.file, options.response])
    options.alpha = sorted(set(options.alpha or ()))
    analysis = analyse(options, _ALPHAS)
    model, path = analysis.model, analysis.model.path_
    predictors = analysis.predictors
    grid = [
        [
            path.alpha[i],
            path.lam[i],
            Status(path.status[i]).name.lower(),
            len(used_columns(path.coef[i])),
            np.nan if predictors else path.intercept[i],
            path.scale[i],
            np.where(np.isinf(score), np.nan, score).item(),
        ]
        for i, score in np.ndenumerate(model.scores_)
    ]
    coefficients = [
        [
            path.alpha[a, m],
            path.lam[a, m],
            *(names[each] for names, each in zip(predictors.values(), k, strict=True)),
            analysis.design.features[j],
            path.coef[a, m, *k, j],
        ]
        for a, m, *k, j in np.argwhere(path.coef)
        if path.ok[a, m]
    ]
    contents = (
        csv_bytes(
            ["alpha", "lam", "status", "n_selected", "intercept", "scale", "criterion"], grid
        ),
        csv_bytes(["alpha", "lam", *predictors, "variable", "coef"], coefficients),
        png(plots.criterion_map, model),
        png(plots.coefficient_paths, model, analysis.frame),
    )
    write_folder(Path(options.out), dict(zip(_FILES, contents, strict=True)))
    for message in (*analysis.design.notes, *(f"Warning: {text}" for text in analysis.warnings)):
        tell(message)
    print(
        f"{count(path.lam.size, 'grid point')}, {int(path.ok.sum())} usable. Wrote "
        f"{', '.join(_FILES)} to {options.out}."
    )
