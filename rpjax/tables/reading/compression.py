"""gzip, bzip2 and xz, to the last stream. Python's own readers stop in silence at a bad one."""

import bz2
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from rpjax.tables.reading.limits import check_size, refusing_damage

_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    rb"\x1f\x8b": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    rb"BZh[1-9](?:1AY|\x17rE)": bz2.BZ2Decompressor,
    rb"\xfd7zXZ": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
}
_NOT_PADDING = re.compile(rb"[^\0]")
# Small, since what is left of a piece is copied at the end of each of bgzip's many streams.
_PIECE = 2**16


def decompressed(content: bytes, name: str, max_mb: float) -> bytes:
    """Content that is not compressed comes back as it is."""
    for magic, decompressor in _DECOMPRESSORS.items():
        if re.match(magic, content):
            with refusing_damage(f"{name} is a damaged or cut-off archive. Get a new copy."):
                return _all_streams(content, decompressor, name, max_mb)
    return content


def _all_streams(
    content: bytes, decompressor: Callable[[], Any], name: str, max_mb: float
) -> bytes:
    output, position = io.BytesIO(), 0
    too_much = int(min(max_mb * 1e6, sys.maxsize // 2)) + 1
    while start := _NOT_PADDING.search(content, position):
        stream, position = decompressor(), start.start()
        while not stream.eof:
            if not (piece := content[position : position + _PIECE]):
                raise EOFError("the last stream has no end")
            position += len(piece)
            output.write(stream.decompress(piece, too_much - output.tell()))
            check_size(name, output.tell(), max_mb)
        position -= len(stream.unused_data)
    return output.getvalue()
