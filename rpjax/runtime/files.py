"""Writing files so that a failure leaves the earlier ones whole."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path


def write_together(contents: dict[Path, bytes]) -> None:
    """Write every file beside its place, and only then move them all in.

    A link is followed, a file keeps its permissions, and a pipe or a device is written to.
    """
    staged: dict[Path, Path] = {}
    streams = [path for path in contents if is_stream(path)]
    try:
        for path in (path for path in contents if path not in streams):
            with _naming(path):
                target = Path(os.path.realpath(path))
                _stage(target, staged.setdefault(target, _beside(target)), contents[path])
        for path in streams:
            with _naming(path):
                path.write_bytes(contents[path])
        _move_in(staged)
    finally:
        for partial in staged.values():
            with contextlib.suppress(OSError):
                partial.unlink()


def is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _beside(path: Path, kind: str = "partial") -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.{kind}")


def _stage(target: Path, partial: Path, content: bytes) -> None:
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "It is a folder")
    earlier = target.stat() if target.exists() else None
    # Private from the first byte, if it is to replace a file that may be.
    mode = 0o666 if earlier is None else 0o600
    with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if earlier is not None:
        with contextlib.suppress(OSError, AttributeError):
            os.chown(partial, earlier.st_uid, earlier.st_gid)
        partial.chmod(stat.S_IMODE(earlier.st_mode))


def _move_in(staged: dict[Path, Path]) -> None:
    """All or none. Earlier files are set aside, and come back if a later one is locked."""
    set_aside = []
    with contextlib.ExitStack() as undo:
        for place, (target, partial) in enumerate(staged.items(), 1):
            with _naming(target):
                is_new = not target.exists()
                if not is_new and place < len(staged):
                    set_aside.append(target.replace(_beside(target, "earlier")))
                    undo.callback(set_aside[-1].replace, target)
                partial.replace(target)
                if is_new:
                    undo.callback(target.unlink)
        undo.pop_all()
    for earlier in set_aside:
        earlier.unlink()


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """An error names the user's file, not the one beside it."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
