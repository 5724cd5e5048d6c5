"""Writing files so that a failure leaves the earlier ones whole."""

import os
import secrets
from pathlib import Path


def write_together(contents: dict[Path, bytes]) -> None:
    """Write every file beside its place, and only then move them all in."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(21, "It is a folder", str(path))
            staged[path] = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
            with open(staged[path], "xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in staged.items():
            partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)
