"""Writing results."""

import os
from pathlib import Path


def write_text(path, text):
    write_bytes(path, text.encode())


def write_bytes(path, content):
    """All or nothing, so that an interruption leaves no half-written file."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_bytes(content)
    partial.replace(path)


def markdown(rows):
    """A table from dicts that share their keys."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
