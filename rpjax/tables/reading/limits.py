"""Refusing a file that is too large, or damaged."""

import contextlib
from collections.abc import Iterator

from rpjax.tables.messages import TableError

BYTES_PER_CELL = 8


def check_size(name: str, size: float, max_mb: float) -> None:
    if size > max_mb * 1e6:
        raise TableError(
            f"{name} is too large: it holds more than the limit of {max_mb:g} MB, counted after "
            "decompression. Raise the limit with --max-mb, or use fewer rows or columns."
        )


def check_cells(name: str, rows: int, columns: int, max_mb: float) -> None:
    check_size(name, BYTES_PER_CELL * rows * columns, max_mb)


@contextlib.contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Parsers of binary formats meet bad bytes with any exception, even a panic from Rust."""
    try:
        yield
    except (TableError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise TableError(message) from error
