"""`rpjax influence`."""

import argparse
from pathlib import Path

from rpjax import registry
from rpjax.cli.console import UserError, tell
from rpjax.cli.file_fit import analyse, analysis_for, progress
from rpjax.cli.outputs import check_folder, write_folder
from rpjax.runtime.cache import check_cache

_ALPHAS = [0.0, 0.1, 0.3, 0.5, 1.0]


def run(options: argparse.Namespace) -> None:
    if bool(options.file) != bool(options.target):
        raise UserError(
            "FILE and --target go together. With neither, the model's curves are drawn."
        )
    every = [name for each in registry.ANALYSES for name in analysis_for(each).influence_files]
    check_folder(Path(options.out), every, [options.file, options.response])
    alphas = sorted(set(options.alpha or _ALPHAS))
    alpha, kind, of_file = alphas[len(alphas) // 2], analysis_for(options.family or "gaussian"), []
    if options.file:
        analysis = analyse(options)
        design, alpha, kind = analysis.design, analysis.model.alpha_, type(analysis)
        of_file = [analysis.row_picture()]
        for message in (*design.notes, *(f"Warning: {text}" for text in analysis.warnings)):
            tell(message)
    else:
        check_cache(tell)
    progress(options, "Drawing the influence functions")
    pictures = kind.influence_pictures(alphas, alpha) + of_file
    files = dict(zip(kind.influence_files, pictures, strict=False))
    write_folder(Path(options.out), files)
    print(f"Wrote {', '.join(files)} to {options.out}.")
