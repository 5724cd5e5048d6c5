"""`read_table`: a file as a data frame, read as the command reads it."""

import operator
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rpjax.tables.messages import TableError
from rpjax.tables.options import (
    CENSORED_RULES,
    DATE_ORDERS,
    MAX_MB,
    TableOptions,
    is_century_start,
    is_delimiter,
)
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.sheet import read_sheet

_FLAG = re.compile(
    r"--(transpose|sheet|header-line|delimiter|decimal|encoding|date-order|century-start|censored"
    r"|missing|drop|categorical|max-mb)\b(?: (dmy|mdy|[.,](?!\S)))?"
)
_MICROSECONDS = 86400 * 10**6


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool = False,
    sheet: str | int | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    century_start: int | None = None,
    censored: str | None = None,
    missing: str | Sequence[str] = (),
    drop: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    max_mb: float = MAX_MB,
) -> pd.DataFrame:
    """Read delimited text, a workbook, or a Parquet, Stata, SPSS or SAS file, as the command does.

    Each keyword is the command's flag of that name. A layout that is left out is detected. A
    damaged or ambiguous file raises a ValueError that names the remedy.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed.
    transpose : bool, default False
        Whether the file has a variable in each row.
    sheet : str or int, optional
        A workbook's sheet, by name or by its number among the visible ones.
    header_line : int, optional
        The line that names the columns, counting from 1.
    delimiter : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        That of a text file.
    date_order : {"dmy", "mdy"}, optional
        How to read a date such as 01/02/2024.
    century_start : int, optional
        The first year that two digits can mean: by default 1950.
    censored : {"limit", "half", "zero", "missing"}, optional
        What a cell such as <7.9 stands for.
    missing : str or sequence of str, optional
        Further spellings of a missing cell, such as "-9999".
    drop : str or sequence of str, optional
        Columns to leave out.
    categorical : str or sequence of str, optional
        Columns to read as categories, whatever they hold.
    max_mb : float, default 500
        The largest size allowed, after decompression.

    Returns
    -------
    pandas.DataFrame
        Its columns are floats, booleans, text, categories, datetimes or timedeltas. A time with a
        zone is given in UTC. Rows with missing cells are kept. ``attrs["notes"]`` says what was
        skipped or assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "doses.csv")
    ...     _ = path.write_text("Trial 7\\nday;dose\\n30.01.2024;0,5\\n01.02.2024;1,5\\n")
    ...     table = read_table(path)
    >>> table
             day  dose
    0 2024-01-30   0.5
    1 2024-02-01   1.5
    >>> table.attrs["notes"]
    ['The header is on line 2; the text above it was skipped.']
    """
    options = TableOptions(
        os.fspath(path),
        transpose=transpose,
        sheet=None if sheet is None else str(sheet),
        header_line=header_line,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        date_order=date_order,
        century_start=None if century_start is None else operator.index(century_start),
        censored=censored,
        missing=_texts(missing),
        drop=_texts(drop),
        categorical=_texts(categorical),
        max_mb=max_mb,
    )
    _check(options)
    try:
        return _frame(options)
    except TableError as error:
        raise TableError(_with_keywords(str(error))) from error.__cause__


def _texts(given: Any) -> list[str]:
    return [str(each) for each in ([given] if np.isscalar(given) else given)]


def _check(options: TableOptions) -> None:
    choices = {"decimal": (".", ","), "date_order": DATE_ORDERS, "censored": CENSORED_RULES}
    for name, allowed in choices.items():
        if (value := getattr(options, name)) not in (None, *allowed):
            raise ValueError(f"{name} must be one of {allowed}, not {value!r}.")
    delimiter, start = options.delimiter, options.century_start
    if delimiter is not None and not is_delimiter(delimiter):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    if start is not None and not is_century_start(start):
        raise ValueError(f"century_start must be a year such as 1930, not {start!r}.")
    if not options.max_mb > 0:
        raise ValueError(f"max_mb must be above 0, not {options.max_mb!r}.")


def _with_keywords(message: str) -> str:
    """The reader's messages name the command's flags."""
    return _FLAG.sub(
        lambda flag: f"`{flag[1].replace('-', '_')}{f'={flag[2]!r}' if flag[2] else ''}`", message
    )


def _frame(options: TableOptions) -> pd.DataFrame:
    notes: list[str] = []
    sheet = read_sheet(options.file, options, [], notes)
    dropped = set(sheet.find_all(sheet.not_removed(options.drop), "--drop"))
    categorical = set(sheet.find_all(options.categorical, "--categorical"))
    columns, data = Columns(sheet, options), {}
    for column, name in enumerate(sheet.names):
        if column in dropped:
            continue
        while not name or name in data:
            name = f"{name}.1" if name else f"Unnamed: {column}"
        if column in categorical or sheet.declared.get(column) == "category":
            data[name] = pd.Categorical(columns.texts(column))
        else:
            data[name] = _typed(*columns.read(column))
    frame = pd.DataFrame(data)
    frame.attrs["notes"] = [_with_keywords(note) for note in notes + columns.notes()]
    return frame


def _typed(kind: str, values: np.ndarray) -> Any:
    if kind == "boolean":
        return pd.array(values, "boolean") if np.isnan(values).any() else values == 1
    if kind not in ("date", "duration"):
        return values
    # Ninety years from 1970, a float of days no longer holds microseconds.
    step = np.where(np.abs(values) < 2**15, 1, 1000)
    is_missing, days = np.isnan(values), np.nan_to_num(values)
    whole = np.floor(days)
    rest = np.round((days - whole) * _MICROSECONDS / step).astype(np.int64) * step
    spans = (whole.astype(np.int64) * _MICROSECONDS + rest).astype("timedelta64[us]")
    spans[is_missing] = np.timedelta64("NaT", "us")
    return spans + np.datetime64(0, "us") if kind == "date" else spans
