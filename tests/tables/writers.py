"""A data frame as the bytes of each format."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import tempfile
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pyreadstat

COMPRESSORS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
}


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options).encode()


def book_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def book_bytes(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def rows_of(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def xlsx(frame):
    return book_bytes(book_of(rows_of(frame)))


def ods_cell(value, attributes=""):
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, str):
        stored = f'"string"><text:p>{escape(value)}</text:p>'
    elif isinstance(value, pd.Timestamp):
        stored = f'"date" office:date-value="{value.isoformat()}">'
    elif isinstance(value, pd.Timedelta | datetime.time):
        seconds = int(pd.Timedelta(str(value)).total_seconds())
        clock = f"PT{seconds // 3600:02}H{seconds // 60 % 60:02}M{seconds % 60:02}S"
        stored = f'"time" office:time-value="{clock}">'
    elif isinstance(value, bool):
        stored = f'"boolean" office:boolean-value="{str(value).lower()}">'
    else:
        stored = f'"float" office:value="{value!r}">'
    return f"<table:table-cell {attributes} office:value-type={stored}</table:table-cell>"


def ods_row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(cells)}</table:table-row>"


def ods_of(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
            zipfile.ZIP_DEFLATED,
        )
    return content.getvalue()


def ods(frame):
    return ods_of(ods_row(*map(ods_cell, row)) for row in rows_of(frame))


def xls(numbers):
    """The least BIFF8 workbook, of one sheet that holds numbers by (row, column)."""

    def record(code, data=b""):
        return struct.pack("<HH", code, len(data)) + data

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def entry(name, kind, child, start, size):
        title = f"{name}\0".encode("utf-16-le")
        return struct.pack(
            "<64sHBBiii36xiQ", title, len(title), kind, 1, -1, -1, child, start, size
        )

    stream = begin(5) + record(0x85, struct.pack("<IHBB", 37, 0, 1, 0) + b"S") + record(10)
    cells = (record(0x203, struct.pack("<HHHd", *at, 0, x)) for at, x in numbers.items())
    stream = (stream + begin(16) + b"".join(cells) + record(10)).ljust(4096, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (
        header.ljust(512, b"\xff")
        + chain.ljust(512, b"\xff")
        + directory.ljust(512, b"\0")
        + stream
    )


def _by_pyreadstat(write):
    def writer(frame, **options):
        with tempfile.TemporaryDirectory() as folder:
            write(frame, str(path := Path(folder, "table")), **options)
            return path.read_bytes()

    return writer


stata, spss, sas, sas_transport = map(
    _by_pyreadstat,
    (pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_sas7bdat, pyreadstat.write_xport),
)


def old_stata(frame):
    frame.to_stata(content := io.BytesIO(), write_index=False, version=114)
    return content.getvalue()


BINARY = {
    "xlsx": xlsx,
    "ods": ods,
    "parquet": lambda frame: frame.to_parquet(write_page_checksum=True),
    "stata": stata,
    "old stata": old_stata,
    "spss": spss,
    "zipped spss": lambda frame: spss(frame, compress=True),
    "sas": sas,
    "sas transport": sas_transport,
}
