"""A file of any format as named columns of cells, with where each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from rpjax.runtime.wording import nearest
from rpjax.tables.encoding import name_key
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import delimited, layout, parquet, statistical, workbooks
from rpjax.tables.reading.cells import Declared, Row
from rpjax.tables.reading.footer import without_footer
from rpjax.tables.reading.source import decode, read_bytes


@dataclass
class Sheet:
    """Named columns of trimmed text. An unnamed column has the name ""."""

    file: str
    names: list[str]
    columns: list[list[str]]
    lines: list[int]  # of each row in the file; its column if the file is transposed
    unit: str = "line"
    delimiter: str | None = None
    repeated: set[str] = field(default_factory=set)  # names that stood twice in the header
    removed: list[str] = field(default_factory=list)  # the keys of rows taken out by name
    declared: dict[int, str] = field(default_factory=dict)  # "text" or "category", by the file

    def without_rows(self, labels: Sequence[str]) -> "Sheet":
        """A transposed file's columns of annotations are rows here."""
        keys = [name_key(label) for label in self.columns[0]]
        named = {name_key(part) for part in self._parts(labels, keys)} & set(keys)
        if not named:
            return self
        kept = [row for row, key in enumerate(keys) if key not in named]
        columns = [[cells[row] for row in kept] for cells in self.columns]
        return replace(
            self, columns=columns, lines=[self.lines[row] for row in kept], removed=sorted(named)
        )

    def not_removed(self, names: Sequence[str]) -> list[str]:
        parts = self._parts(names, self.removed)
        return [part for part in parts if name_key(part) not in self.removed]

    def find_all(self, names: Sequence[str], role: str) -> list[int]:
        return [self.find(part, role, unique=False) for part in self._parts(names, ())]

    def _parts(self, names: Sequence[str], row_keys: Sequence[str]) -> list[str]:
        """Each name is a column's or a row's, or several with commas between."""
        return [
            part
            for name in names
            for part in (
                [name] if self.has(name) or name_key(name) in row_keys else name.split(",")
            )
        ]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(name_key(name), []).append(position)
        return positions

    def has(self, name: str) -> bool:
        return name_key(name) in self._positions

    def find(self, name: str, role: str, *, unique: bool = True) -> int:
        """A column by its name, in any letter case unless that is ambiguous."""
        found = self._positions.get(name_key(name), [])
        found = [position for position in found if self.names[position] == name.strip()] or found
        if not found:
            advice = nearest(name, [known for known in self.names if known])
            if self.unit == "line" and name_key(name) in map(name_key, self.columns[0]):
                advice = "A row has that name: if the variables are in rows, add --transpose."
            raise TableError(f"{self.file} has no column {name!r} for {role}. {advice}")
        if len(found) > 1 or (unique and self.names[found[0]] in self.repeated):
            raise TableError(
                f"{self.file} has duplicate columns named {name!r}, so {role} is ambiguous. "
                "Rename one of them."
            )
        return found[0]

    def place(self, column: int, row: int) -> str:
        axis = "column" if self.unit == "line" else "row"
        return f"{self.file}, {self.unit} {self.lines[row]}, {axis} {self.names[column]!r}"


def read_sheet(
    path: str,
    options: TableOptions,
    hints: list[str],
    notes: list[str],
    *,
    is_main: bool = True,
) -> Sheet:
    """`hints` are names that the header should hold. Layout options apply to the main file."""
    name = "standard input" if path == "-" else path
    if not is_main:
        options = replace(options, transpose=False, sheet=None, header_line=None, delimiter=None)
    found, delimiter = _load(read_bytes(path, name, options.max_mb), name, options, hints, notes)
    kinds: Sequence[str | None] = ()
    if isinstance(found, Declared) and options.header_line in (None, 1):
        table, kinds = [row.cells for row in _rows(found)], found.kinds
        lines = list(range(2, len(table) + 1))
    else:
        rows = _rows(found) if isinstance(found, Declared) else found
        table, lines = _laid_out(rows, name, delimiter, options, hints, notes)
    del found
    if not lines:
        raise TableError(f"{name} has no rows under its header.")
    kept = [place for place, cells in enumerate(zip(*table, strict=True)) if any(cells)]
    if not kept:
        raise TableError(f"{name} is empty.")
    if options.transpose:
        table, lines = [[row[place] for place in kept] for row in table], [p + 1 for p in kept[1:]]
        table[0][0], kinds = "", ()
    else:
        table = [list(cells) for cells in zip(*table, strict=True) if any(cells)]
    names, repeated = layout.distinct_names([" ".join(cells[0].split()) for cells in table], notes)
    sheet = Sheet(
        name,
        names,
        [cells[1:] for cells in table],
        lines,
        "column" if options.transpose else "line",
        delimiter,
        repeated,
        declared={c: kind for c, place in enumerate(kept) if kinds and (kind := kinds[place])},
    )
    return sheet.without_rows(options.drop) if options.transpose else sheet


def _load(
    content: bytes, name: str, options: TableOptions, hints: list[str], notes: list[str]
) -> tuple[list[Row] | Declared, str | None]:
    """The cells, and the delimiter if the file is text."""
    limit = options.max_mb
    if workbooks.is_workbook(content):
        keys = set(map(name_key, hints))
        return workbooks.workbook_rows(content, name, options.sheet, keys, limit, notes), None
    if parquet.is_parquet(content):
        return parquet.parquet_table(content, name, hints, options), None
    if package := statistical.package_of(content):
        return statistical.package_table(content, package, name, options, notes), None
    text = delimited.geo_table(decode(content, name, options.encoding, notes), name, notes)
    return delimited.text_rows(text, name, options.delimiter)


def _rows(table: Declared) -> list[Row]:
    rows = enumerate([table.names, *zip(*table.columns, strict=True)], 1)
    return [Row(line, [cell.strip() for cell in cells]) for line, cells in rows]


def _laid_out(
    rows: list[Row],
    name: str,
    delimiter: str | None,
    options: TableOptions,
    hints: list[str],
    notes: list[str],
) -> tuple[list[list[str]], list[int]]:
    """The header and the rows of the table among a file's rows, and the line of each row."""
    for row in rows:
        row.cells[:] = [cell.strip() for cell in row.cells]
    rows = [row for row in rows if any(row.cells)]
    keys = set() if options.transpose else set(map(name_key, hints))
    header, *body = layout.from_header(rows, name, options.header_line, keys, notes)
    if not options.transpose:
        body = layout.without_subheadings(body, notes)
    body = without_footer(body, header, notes)
    table = layout.rectangle(header, body, name, delimiter, options.transpose, notes)
    return table, [row.line for row in body]
