"""`rpjax sweep`."""

import argparse
from pathlib import Path

import numpy as np

from rpjax import Status, plots
from rpjax.cli.analysis import analyse
from rpjax.cli.console import tell
from rpjax.cli.outputs import check_folder, csv_bytes, png, write_folder
from rpjax.runtime.wording import count

_FILES = ("grid.csv", "paths.csv", "map.png", "paths.png")
_ALPHAS = [0.1, 0.2, 0.3, 0.4, 0.5]


def run(options: argparse.Namespace) -> None:
    check_folder(Path(options.out), _FILES, [options.file, options.response])
    options.alpha = sorted(set(options.alpha or ()))
    analysis = analyse(options, _ALPHAS)
    model, path = analysis.model, analysis.model.path_
    grid = [
        [
            path.alpha[i],
            path.lam[i],
            Status(path.status[i]).name.lower(),
            np.count_nonzero(path.coef[i]),
            path.intercept[i],
            path.scale[i],
            np.where(np.isinf(score), np.nan, score).item(),
        ]
        for i, score in np.ndenumerate(model.scores_)
    ]
    coefficients = [
        [path.alpha[a, m], path.lam[a, m], analysis.design.features[j], path.coef[a, m, j]]
        for a, m, j in np.argwhere((path.coef != 0) & path.ok[..., None])
    ]
    contents = (
        csv_bytes(
            ["alpha", "lam", "status", "n_selected", "intercept", "scale", "criterion"], grid
        ),
        csv_bytes(["alpha", "lam", "variable", "coef"], coefficients),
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
