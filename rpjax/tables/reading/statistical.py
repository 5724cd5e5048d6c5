"""Stata, SPSS and SAS files, with their missing codes and value labels."""

import io
import re
from typing import Any, NamedTuple

from rpjax.tables.messages import listing
from rpjax.tables.reading.cells import Declared, as_cell, labelled
from rpjax.tables.reading.limits import check_cells, refusing_damage

_TRANSPORT_RECORD = 80
_SPSS_COUNT, _UNKNOWN_COUNT = slice(80, 84), b"\xff" * 4


class Package(NamedTuple):
    title: str
    magic: bytes
    reader: str  # in pyreadstat


_PACKAGES = (
    Package("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "read_dta"),
    Package("SPSS", rb"\$FL[23]", "read_sav"),
    Package("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    Package("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport"),
)


def package_of(content: bytes) -> Package | None:
    return next((package for package in _PACKAGES if re.match(package.magic, content)), None)


def package_table(
    content: bytes,
    package: Package,
    name: str,
    encoding: str | None,
    max_mb: float,
    notes: list[str],
) -> Declared:
    import pyreadstat

    def read(**options: Any) -> tuple[dict[str, list[Any]], Any]:
        reader = getattr(pyreadstat, package.reader)
        return reader(io.BytesIO(content), output_format="dict", encoding=encoding, **options)

    with refusing_damage(
        f"{name} is a {package.title} file that cannot be read: it may be damaged or cut off, or "
        "hold a date past the year 9999. Get a new copy, or give its code page with --encoding."
    ):
        if package.reader == "read_xport" and len(content) % _TRANSPORT_RECORD:
            raise EOFError("the last record is cut off")
        _, info = read(metadataonly=True)
        # A header need not count the rows. Then a cell takes at least a byte of the file.
        promised = max(info.number_rows or 0, 0)
        rows = promised or len(content) // max(sum(info.variable_storage_width.values()), 1)
        check_cells(name, rows, info.number_columns, max_mb)
        if package.reader == "read_sav" and promised:
            # The reader stops at the header's count, so a count that is too low would lose rows.
            content = content[: _SPSS_COUNT.start] + _UNKNOWN_COUNT + content[_SPSS_COUNT.stop :]
        stored, info = read(row_limit=promised + 1 if promised else 0)
        rows = min(map(len, stored.values()))
        check_cells(name, rows, len(stored), max_mb)
        if promised and rows != promised:
            raise EOFError("the rows are not as many as the header says")
        return _declared(stored, info, notes)


def _declared(stored: dict[str, list[Any]], info: Any, notes: list[str]) -> Declared:
    columns, partly_labelled = [], []
    kinds: list[str | None] = []
    for name, values in stored.items():
        cells = ["" if value != value else as_cell(value) for value in values]
        labels = {
            as_cell(code): label for code, label in info.variable_value_labels.get(name, {}).items()
        }
        present = set(cells) - {""}
        if present and present <= labels.keys():
            named = _distinct_labels({code: labels[code] for code in present})
            columns.append([named.get(cell, "") for cell in cells])
            kinds.append("category")
            continue
        partly_labelled += [f"{name} ({c} = {labels[c]})" for c in sorted(present & labels.keys())]
        columns.append(cells)
        kinds.append("text" if info.readstat_variable_types[name] == "string" else None)
    if partly_labelled:
        notes.append(
            f"Only some values have labels, so the values were used: {listing(partly_labelled)}. "
            "Name any that means no answer with --missing."
        )
    return Declared([name or "" for name in stored], columns, kinds)


def _distinct_labels(labels: dict[str, str]) -> dict[str, str]:
    """Two codes with one label stay two levels."""
    is_distinct = len(set(labels.values())) == len(labels)
    return {
        code: labelled(label if is_distinct else f"{label} ({code})", code)
        for code, label in labels.items()
    }
