"""A file's bytes, within the size limit, and its text."""

import io
import os
import re
import sys
from typing import Any

import cramjam
import numpy as np

from rpjax.runtime.memory import available_bytes
from rpjax.tables.messages import TableError
from rpjax.tables.reading.limits import check_size

# Python's own readers of the last two stop in silence at a damaged stream, and would lose rows.
_CODECS = {
    rb"\x1f\x8b": cramjam.gzip,
    rb"BZh[1-9](?:1AY|\x17rE)": cramjam.bzip2,
    rb"\xfd7zXZ": cramjam.xz,
}
_CHUNK = 2**24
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
    return _decompressed(content, name, max_mb)


def _bounded(stream: Any, name: str, max_mb: float) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        check_size(name, content.tell(), max_mb)
    return content.getvalue()


def _decompressed(content: bytes, name: str, max_mb: float) -> bytes:
    codec = next((codec for magic, codec in _CODECS.items() if re.match(magic, content)), None)
    if codec is None:
        return content
    # Only the part that is written to takes memory.
    room = np.empty(int(min(max_mb * 1e6, available_bytes())), np.uint8)
    try:
        return room[: codec.decompress_into(content, room)].tobytes()
    except cramjam.DecompressionError as error:
        if "whole buffer" in str(error) and "write" in str(error):
            check_size(name, room.size + 1, max_mb)
            raise MemoryError from error
        raise TableError(
            f"{name} is a damaged or cut-off archive, or has other bytes after its end. Get a new "
            "copy, or decompress it first."
        ) from error


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        from bs4 import UnicodeDammit

        # It reads a byte-order mark first.
        found = UnicodeDammit(content, user_encodings=["utf-8", "cp1252"])
        text, encoding = found.unicode_markup or "", found.original_encoding or "utf-8"
        if encoding == "cp1252":
            notes.append(
                f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give its "
                "code page with --encoding, such as cp1250 or cp1251."
            )
        elif text and (not encoding.startswith("utf-") or found.contains_replacement_characters):
            raise TableError(
                f"{name} is not a text table in UTF-8 or Windows-1252. Give its encoding with "
                "--encoding, or save it as CSV (UTF-8), Excel or Parquet."
            )
    else:
        text = _decoded(content, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    start = text[:4096] * (encoding == "cp1252")  # which accepts nearly any bytes
    if "\0" in text or len(_CONTROL.findall(start)) > len(start) / 50:
        raise TableError(
            f"{name} is not a text table, or is UTF-16 with no byte-order mark. Save it as CSV, "
            "Excel or Parquet; or give --encoding utf-16-le or utf-16-be."
        )
    return text


def _decoded(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise TableError(
            f"--encoding {encoding!r} is unknown. Try utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError:
        raise TableError(
            f"{name} is not text in the encoding {encoding}. Give its own with --encoding, or save "
            "it as CSV (UTF-8), Excel or Parquet."
        ) from None
