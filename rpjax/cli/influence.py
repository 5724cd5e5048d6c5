"""`rpjax influence`."""

import argparse
from pathlib import Path

from rpjax import plots
from rpjax.cli.analysis import analyse, progress
from rpjax.cli.console import UserError, tell
from rpjax.cli.outputs import check_folder, png, write_folder
from rpjax.runtime.cache import enable_cache

_FILES = ("influence-coef.png", "influence-scale.png", "influence-surface.png", "outlier-map.png")
_ALPHAS = [0.0, 0.1, 0.3, 0.5, 1.0]


def run(options: argparse.Namespace) -> None:
    if bool(options.file) != bool(options.target):
        raise UserError(
            "FILE and --target go together. With neither, the model's curves are drawn."
        )
    check_folder(Path(options.out), _FILES, [options.file, options.response])
    alphas = sorted(set(options.alpha or _ALPHAS))
    alpha, of_file = alphas[len(alphas) // 2], []
    if options.file:
        analysis = analyse(options)
        design, alpha = analysis.design, analysis.model.alpha_
        of_file = [
            png(
                plots.outlier_map,
                analysis.model,
                analysis.frame,
                design.observed,
                labels=design.labels,
            )
        ]
        for message in (*design.notes, *(f"Warning: {text}" for text in analysis.warnings)):
            tell(message)
    else:
        enable_cache(tell)
    progress(options, "Drawing the influence functions")
    pictures = [png(plots.influence_curves, alphas, parameter=name) for name in ("coef", "scale")]
    files = dict(
        zip(_FILES, [*pictures, png(plots.influence_surface, alpha), *of_file], strict=False)
    )
    write_folder(Path(options.out), files)
    print(f"Wrote {', '.join(files)} to {options.out}.")
