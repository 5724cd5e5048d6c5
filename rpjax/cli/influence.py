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
_COUNT_FILES = ("influence-count.png", "quantile-residuals.png")
_ALPHAS = [0.0, 0.1, 0.3, 0.5, 1.0]


def run(options: argparse.Namespace) -> None:
    if bool(options.file) != bool(options.target):
        raise UserError(
            "FILE and --target go together. With neither, the model's curves are drawn."
        )
    every = _FILES + _LABEL_FILES + _COUNT_FILES
    check_folder(Path(options.out), every, [options.file, options.response])
    alphas = sorted(set(options.alpha or _ALPHAS))
    alpha, family, of_file = alphas[len(alphas) // 2], options.family, []
    if options.file:
        analysis = analyse(options)
        design, alpha, family = analysis.design, analysis.model.alpha_, analysis.family
        of_file = [analysis.row_picture()]
        for message in (*design.notes, *(f"Warning: {text}" for text in analysis.warnings)):
            tell(message)
    else:
        check_cache(tell)
    progress(options, "Drawing the influence functions")
    names: tuple[str, ...]
    if family in ("binomial", "multinomial"):
        names, pictures = _LABEL_FILES, [png(plots.label_influence, alphas)]
    elif family == "count":
        names, pictures = _COUNT_FILES, [png(plots.count_influence, alphas)]
    else:
        curves = (png(plots.influence_curves, alphas, parameter=name) for name in ("coef", "scale"))
        names, pictures = _FILES, [*curves, png(plots.influence_surface, alpha)]
    files = dict(zip(names, pictures + of_file, strict=False))
    write_folder(Path(options.out), files)
    print(f"Wrote {', '.join(files)} to {options.out}.")
