"""A file's bytes, within the size limit, and its text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zlib
from typing import Any

from rpjax.tables.messages import TableError

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**24


def check_size(name: str, size: float, max_mb: float) -> None:
    if size > max_mb * 1e6:
        raise TableError(
            f"{name} is too large: it holds more than the limit of {max_mb:g} MB, counted after "
            "decompression. Raise the limit with --max-mb, or use fewer rows or columns."
        )


def read_bytes(path: str, name: str, max_mb: float) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise TableError("Nothing was piped to standard input. Name a file instead of -.")
        content = _bounded(sys.stdin.buffer, name, max_mb)
    else:
        with open(path, "rb") as file:
            check_size(name, os.fstat(file.fileno()).st_size, max_mb)
            content = _bounded(file, name, max_mb)
    for magic, decompress in _COMPRESSIONS.items():
        if content.startswith(magic):
            try:
                return _bounded(decompress(io.BytesIO(content)), name, max_mb)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise TableError(
                    f"{name} is a damaged or cut-off archive. Get a new copy."
                ) from None
    return content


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
            chosen, text = "cp1252", content.decode("cp1252")
            notes.append(
                f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give "
                "its code page with --encoding, such as cp1250 or cp1251."
            )
    except LookupError:
        raise TableError(
            f"--encoding {encoding!r} is unknown. Try utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError:
        raise TableError(
            f"{name} is not text in the encoding {chosen}. Give its encoding with --encoding, or "
            "save it as CSV (UTF-8), Excel or Parquet."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise TableError(f"{name} is not a text table. Save it as CSV, Excel or Parquet.")
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
