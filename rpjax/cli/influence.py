"""`rpjax influence`."""

import argparse
from pathlib import Path

from rpjax import plots
from rpjax.cli.analysis import analyse, progress
from rpjax.cli.console import UserError, tell
from rpjax.cli.outputs import check_folder, png, write_folder
from rpjax.runtime.cache import check_cache

_FILES = ("influence-coef.png", "influence-scale.png", "influence-surface.png", "outlier-map.png")
_LABEL_FILES = ("influence-label.png", "log-odds.png")
_ALPHAS = [0.0, 0.1, 0.3, 0.5, 1.0]


def run(options: argparse.Namespace) -> None:
    if bool(options.file) != bool(options.target):
        raise UserError(
            "FILE and --target go together. With neither, the model's curves are drawn."
        )
    check_folder(Path(options.out), _FILES + _LABEL_FILES, [options.file, options.response])
    alphas = sorted(set(options.alpha or _ALPHAS))
    alpha, are_labels, of_file = alphas[len(alphas) // 2], options.family == "binomial", []
    if options.file:
        analysis = analyse(options)
        design, alpha, are_labels = (
            analysis.design,
            analysis.model.alpha_,
            bool(analysis.design.classes),
        )
        draw = plots.log_odds if are_labels else plots.outlier_map
        of_file = [png(draw, analysis.model, analysis.frame, design.observed, labels=design.labels)]
        for message in (*design.notes, *(f"Warning: {text}" for text in analysis.warnings)):
            tell(message)
    else:
        check_cache(tell)
    progress(options, "Drawing the influence functions")
    if are_labels:
        pictures = [png(plots.label_influence, alphas)]
    else:
        pictures = [
            png(plots.influence_curves, alphas, parameter=name) for name in ("coef", "scale")
        ]
        pictures.append(png(plots.influence_surface, alpha))
    files = dict(zip(_LABEL_FILES if are_labels else _FILES, pictures + of_file, strict=False))
    write_folder(Path(options.out), files)
    print(f"Wrote {', '.join(files)} to {options.out}.")
