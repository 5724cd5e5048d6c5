"""The command's files: CSV that a spreadsheet will not run, and pictures."""

import csv
import io
import math
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rpjax.cli.console import UserError
from rpjax.runtime.files import is_stream, write_together


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """With a byte-order mark only where Excel needs one to see that it is UTF-8."""
    text = csv_text(header, rows)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def json_number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def json_record(record: dict[str, Any]) -> dict[str, Any]:
    return {key: json_number(x) if isinstance(x, float) else x for key, x in record.items()}


def png(draw: Callable[..., Any], *args: Any, height: float = 4.2, **options: Any) -> bytes:
    """One of `rpjax.plots`, drawn with no window, whatever the user's matplotlibrc says."""
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # The fit's warnings were collected earlier, and a glyph that the font lacks is no news.
    with style.context("default"), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(7, height), dpi=140, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        draw(*args, ax=figure.add_subplot(), **options)
        # `savefig` would draw it twice.
        canvas.print_png(image)
    return image.getvalue()


def check_folder(folder: Path, names: Sequence[str], inputs: Sequence[str | None]) -> None:
    """Before the work, so that none is wasted and no input is overwritten."""
    if all(is_stream(folder / name) for name in names):
        return
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise UserError(
            f"Cannot write to {folder}: {existing} is not a folder you can write to. Change --out."
        )
    for path in (folder / name for name in names):
        if path.exists() and any(
            given and os.path.exists(given) and path.samefile(given) for given in inputs
        ):
            raise UserError(f"Writing {path} would overwrite the input. Change --out.")


def write_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Ctrl-C waits for this, so that a folder never mixes two runs."""
    interrupted = []
    previous = signal.signal(signal.SIGINT, lambda *_: interrupted.append(True))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_together({folder / name: content for name, content in files.items()})
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        signal.raise_signal(signal.SIGINT)
