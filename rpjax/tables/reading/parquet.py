"""Parquet files, with the types that they declare."""

from typing import Any

from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.cells import Declared, as_cell
from rpjax.tables.reading.limits import check_cells, check_size, refusing_damage


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:4096]


def parquet_table(content: bytes, name: str, hints: list[str], options: TableOptions) -> Declared:
    import pyarrow.parquet

    max_mb = options.max_mb
    with refusing_damage(f"{name} is a damaged Parquet file. Get a new copy."):
        # Arrow's threads can abort Python at exit if they still hold one of its objects.
        file = pyarrow.parquet.ParquetFile(
            pyarrow.BufferReader(content),
            pre_buffer=False,
            page_checksum_verification=True,
            # In nanoseconds, the dates that Spark and Hive write would wrap past the year 2262.
            coerce_int96_timestamp_unit="us",
        )
        info = file.metadata
        groups = [info.row_group(group) for group in range(info.num_row_groups)]
        check_size(name, sum(group.total_byte_size for group in groups), max_mb)
        check_cells(name, info.num_rows, info.num_columns, max_mb)
        table = file.read(use_threads=False)
        table.validate(full=True)
        if table.num_rows != info.num_rows:
            raise EOFError("rows are missing")
        names, pandas = table.column_names, table.schema.pandas_metadata or {}
        # Only pandas' own record says that a column of numbers is a category.
        categories = {
            column.get("field_name")
            for column in pandas.get("columns", [])
            if column.get("pandas_type") == "categorical"
        }
        # pandas stores its index last. It labels the rows, so it goes first, and loses its name.
        index = pandas.get("index_columns", [])
        order = sorted(range(len(names)), key=lambda c: names[c] not in index)
        return Declared(
            [names[c] if names[c] not in index or names[c] in hints else "" for c in order],
            [_cells(table.column(c), f"{name}, column {names[c]!r}") for c in order],
            ["category" if names[c] in categories else _kind(table.column(c).type) for c in order],
        )


def _cells(column: Any, place: str) -> list[str]:
    try:
        return list(map(as_cell, column.to_pylist()))
    except (OverflowError, ValueError):
        raise TableError(
            f"{place}: a date is outside the years 1 to 9999, or a time is out of range. Correct "
            "it, or store it as a null if it means that there is no value."
        ) from None


def _kind(stored: Any) -> str | None:
    from pyarrow import types

    if types.is_dictionary(stored):
        return "category"
    is_text = (types.is_string, types.is_large_string, types.is_string_view)
    return "text" if any(test(stored) for test in is_text) else None
