"""A file's bytes, within the size limit, and its text."""

import codecs
import io
import os
import re
import sys
from typing import Any

from rpjax.runtime.wording import count
from rpjax.tables.messages import TableError
from rpjax.tables.reading.compression import decompressed
from rpjax.tables.reading.limits import check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**24
_STRAY = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def read_bytes(path: str, name: str, max_mb: float) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise TableError("Nothing was piped to standard input. Name a file instead of -.")
        content = _bounded(sys.stdin.buffer, name, max_mb)
    else:
        with open(path, "rb") as file:
            check_size(name, os.fstat(file.fileno()).st_size, max_mb)
            content = _bounded(file, name, max_mb)
    return decompressed(content, name, max_mb)


def _bounded(stream: Any, name: str, max_mb: float) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        check_size(name, content.tell(), max_mb)
    return content.getvalue()


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or _marked_encoding(content)
    try:
        try:
            text = content.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise
            chosen = "cp1252"
            text = _not_quite_utf8(content, name, notes)
    except LookupError:
        raise TableError(
            f"--encoding {encoding!r} is unknown. Try utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError:
        raise TableError(
            f"{name} is not text in the encoding {chosen}. Give its encoding with "
            "--encoding, or save it as CSV (UTF-8), Excel or Parquet."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    start = text[:4096]
    if "\0" in text or (chosen == "cp1252" and len(_CONTROL.findall(start)) > len(start) / 50):
        raise TableError(f"{name} is not a text table. Save it as CSV, Excel or Parquet.")
    return text


def _not_quite_utf8(content: bytes, name: str, notes: list[str]) -> str:
    """A few stray bytes must not garble all the accents of a file that is otherwise UTF-8."""
    text = content.decode("utf-8", "surrogateescape")
    n_stray = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * n_stray:
        notes.append(f"{name} is UTF-8, but for {count(n_stray, 'byte')} read as Windows-1252.")
        return _STRAY.sub(
            lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252"), text
        )
    notes.append(
        f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give its code "
        "page with --encoding, such as cp1250 or cp1251."
    )
    return content.decode("cp1252")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
