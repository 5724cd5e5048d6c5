"""Stata, SPSS and SAS files, with their missing codes and value labels."""

import codecs
import io
import re
from typing import Any, NamedTuple

from rpjax.runtime.wording import listing
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.cells import Declared, as_cell, labelled
from rpjax.tables.reading.limits import check_cells, refusing_damage
from rpjax.tables.reading.stored_times import clock_of
from rpjax.tables.reading.workbooks import find_sheet

_TRANSPORT_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_SPSS_LAYOUT, _SPSS_COUNT = 64, slice(80, 84)
# With no count of rows the reader allots this many to each column, so it gets a few at a time.
_UNCOUNTED_ROWS, _LEAST_COLUMNS = 100_000, 128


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
    content: bytes, package: Package, name: str, options: TableOptions, notes: list[str]
) -> Declared:
    import pyreadstat

    def read(**choices: Any) -> tuple[dict[str, list[Any]], Any]:
        try:
            return getattr(pyreadstat, package.reader)(
                io.BytesIO(content),
                output_format="dict",
                encoding=options.encoding and _for_iconv(options.encoding),
                disable_datetime_conversion=True,
                **choices,
            )
        except pyreadstat.ReadstatError as error:
            if options.encoding and re.search("character set|encoding", str(error)):
                raise TableError(
                    f"{name} cannot be read with --encoding {options.encoding}. Try utf-8 or "
                    "cp1252, or leave it out."
                ) from error
            raise

    with refusing_damage(
        f"{name} is a {package.title} file that cannot be read: it may be damaged or cut off, or "
        "hold a date past the year 9999. Get a new copy, or give its code page with --encoding."
    ):
        if package.reader == "read_xport":
            content = _one_member(content, name, options.sheet, notes)
        _, info = read(metadataonly=True)
        names, promised = info.column_names, max(info.number_rows or 0, 0)
        # A header need not count the rows. Then a cell takes at least a byte of the file.
        rows = promised or len(content) // max(sum(info.variable_storage_width.values()), 1)
        check_cells(name, rows, len(names), options.max_mb)
        if package.reader == "read_sav":
            # The reader stops at the header's count, so a count that is too low would lose rows.
            content = _counting(content, -1)
            rows = read(usecols=names[:1], row_limit=promised and promised + 1)[1].number_rows
            check_cells(name, rows, len(names), options.max_mb)
            content = _counting(content, rows)
        if promised or package.reader == "read_sav":
            stored, info = read()
        else:
            stored, step = {}, max(_LEAST_COLUMNS, rows * len(names) // _UNCOUNTED_ROWS)
            for first in range(0, len(names), step):
                stored |= read(usecols=names[first : first + step])[0]
        if list(stored) != names or promised not in (0, min(map(len, stored.values()))):
            raise EOFError("the rows or columns are not as many as the header says")
        return _declared(stored, info, package, notes)


def _for_iconv(encoding: str) -> str:
    """The reader takes iconv's names, which are not all Python's."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = name.removesuffix("-sig").replace("iso8859", "iso-8859").replace("euc_", "euc-")
    return {"mac-roman": "macintosh"}.get(name, name)


def _counting(content: bytes, rows: int) -> bytes:
    """An SPSS file whose header gives that count of rows."""
    order: Any = "little" if content[_SPSS_LAYOUT] in (2, 3) else "big"
    return b"".join(
        [
            content[: _SPSS_COUNT.start],
            rows.to_bytes(4, order, signed=True),
            content[_SPSS_COUNT.stop :],
        ]
    )


def _one_member(content: bytes, name: str, wanted: str | None, notes: list[str]) -> bytes:
    """The reader would take a transport file's later data sets for rows of the first."""
    if len(content) % _TRANSPORT_RECORD:
        raise EOFError("the last record is cut off")
    starts = [m.start() for m in _MEMBER.finditer(content) if not m.start() % _TRANSPORT_RECORD]
    if len(starts) < 2:
        return content
    width = 32 if content[starts[0] :].startswith(b"HEADER RECORD*******MEMBV8") else 8
    places = (start + 2 * _TRANSPORT_RECORD + 8 for start in starts)
    titles = [content[place : place + width].decode("latin-1").strip() for place in places]
    chosen = titles.index(find_sheet(titles, titles, wanted, name)) if wanted else 0
    notes.append(
        f"Of the data sets {listing(map(repr, titles))}, {titles[chosen]!r} was read (--sheet "
        "chooses)."
    )
    return content[: starts[0]] + content[starts[chosen] : [*starts, None][chosen + 1]]


def _declared(
    stored: dict[str, list[Any]], info: Any, package: Package, notes: list[str]
) -> Declared:
    columns, partly_labelled = [], []
    kinds: list[str | None] = []
    for name, values in stored.items():
        is_text = info.readstat_variable_types[name] == "string"
        clock = clock_of(package.title, info.original_variable_types[name])
        if clock and not is_text:
            values = [None if x is None or x != x else clock(x) for x in values]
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
        kinds.append("text" if is_text else None)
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
