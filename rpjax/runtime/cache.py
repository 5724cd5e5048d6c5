"""Programs on disk. Whatever goes wrong here costs only the time to make them again.

An entry is code, and whoever can write one can run it, so the folder must be private.
"""

import contextlib
import copyreg
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import stat
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

MAX_BYTES = 256 * 2**20
_SUFFIX, _PARTIAL = ".rpjax", ".rpjax-partial"
_ABANDONED_SECONDS = 3600
_DIGEST_SIZE = hashlib.sha256().digest_size
_pickling = threading.Lock()


def _folder() -> Path | None:
    """RPJAX_CACHE_DIR, or the user's cache folder. An empty RPJAX_CACHE_DIR turns the cache off."""
    given = os.environ.get("RPJAX_CACHE_DIR")
    if given == "":
        return None
    try:
        folder = Path(given).expanduser() if given else platformdirs.user_cache_path("rpjax")
        # Windows has no mode to check, but keeps other users out of a user's own folder.
        is_open = not hasattr(os, "getuid") and not folder.resolve().is_relative_to(Path.home())
    except RuntimeError:
        folder = Path("~")
    if folder.parts[:1] == ("~",):
        raise FileNotFoundError(2, "there is no home folder", "~")
    if is_open:
        raise PermissionError(1, "it is outside your user folder", str(folder))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid"):
        status = folder.stat()
        if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            raise PermissionError(1, "others can write to it", str(folder))
        if not given and status.st_mode & 0o077:
            folder.chmod(0o700)
    return folder


def check_cache(tell: Callable[[str], None]) -> None:
    """The command says why it is slow. The library keeps quiet."""
    try:
        _folder()
    except OSError as error:
        tell(
            f"Not caching compiled code in {error.filename}: {error.strerror}. Set RPJAX_CACHE_DIR "
            "to a private folder."
        )


def _source() -> bytes | None:
    """A digest of rpjax's code, or None if that cannot be read, as from an archive."""
    paths, digest = sorted(Path(__file__).parents[1].rglob("*.py")), hashlib.sha256()
    try:
        for path in paths:
            digest.update(path.read_bytes())
    except OSError:
        return None
    return digest.digest() if paths else None


# Taken now: an upgrade may replace the files while this process still runs the old code.
_IMPORTED = _source()


@functools.cache
def _setting() -> bytes:
    """All that machine code depends on, beyond its program and arguments."""
    digest = hashlib.sha256(_IMPORTED or b"")
    optax = importlib.metadata.version("optax")
    versions = (jax.__version__, jaxlib.__version__, np.__version__, optax, sys.version)
    digest.update(repr((versions, _processor(), os.environ.get("XLA_FLAGS"))).encode())
    return digest.digest()


def _processor() -> tuple[str, ...]:
    """Its model and instructions. Where the system cannot tell, the host's name."""
    if sys.platform == "darwin":
        # A Mac's name changes with its network.
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return platform.machine(), subprocess.check_output(query, text=True, timeout=5)
    try:
        with open("/proc/cpuinfo") as file:
            lines = file.read(16_384).split("\n\n")[0].splitlines()
    except OSError:
        return platform.machine(), platform.node()
    names = ("model name", "flags", "Features", "CPU part", "isa")
    return platform.machine(), *(line for line in lines if line.startswith(names))


def _place(name: str, description: str) -> Path | None:
    folder = _folder() if _IMPORTED else None
    key = hashlib.sha256(_setting() + description.encode()).hexdigest()[:40]
    return folder and folder / f"{name}-{key}{_SUFFIX}"


@functools.cache
def _register_lapack() -> None:
    """JAX does so when it lowers a call to it. A loaded program that calls it sooner crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def load(name: str, description: str) -> Any:
    """What `store` was given, or None."""
    with contextlib.suppress(Exception):
        if (path := _place(name, description)) is None:
            return None
        content = path.read_bytes()
        # The name is in the digest, so that no entry can pass for another.
        digest, packed = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
        if digest != hashlib.sha256(path.name.encode() + packed).digest():
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return pickle.loads(zlib.decompress(packed))
    return None


def store(name: str, description: str, entry: Any) -> None:
    """In place of any damaged entry. Another process sees the whole of it, or nothing."""
    with contextlib.suppress(Exception):
        if (path := _place(name, description)) is None or _source() != _IMPORTED:
            return
        packed = zlib.compress(pickle.dumps(entry), 1)
        _trim(path.parent, MAX_BYTES - len(packed) - _DIGEST_SIZE)
        handle, partial = tempfile.mkstemp(_PARTIAL, dir=path.parent)
        try:
            with open(handle, "wb") as file:
                file.write(hashlib.sha256(path.name.encode() + packed).digest() + packed)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)


def load_compiled(name: str, description: str, device: Any) -> jax.stages.Compiled | None:
    if (entry := load(name, description)) is not None:
        with contextlib.suppress(Exception):
            _register_lapack()
            parts = pickle.loads(entry)
            return serialize_executable.deserialize_and_load(*parts, execution_devices=[device])  # type: ignore[misc]
    return None


def store_compiled(name: str, description: str, compiled: jax.stages.Compiled) -> None:
    # The program may then have come from JAX's own cache. Saved again it loads, but cannot run.
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        with contextlib.suppress(Exception):
            store(name, description, _pickled(compiled))


def _default_layout() -> Any:
    return getattr(jax.typeof(0.0), "layout", None)


def _pickled(compiled: jax.stages.Compiled) -> bytes:
    """JAX 0.12's default layout is a singleton that pickling copies, and `grad` fails on a copy."""
    kind = type(_default_layout())
    with _pickling, contextlib.ExitStack() as undo:
        if _default_layout() is not None and kind not in copyreg.dispatch_table:
            copyreg.pickle(kind, lambda _: (_default_layout, ()))
            undo.callback(copyreg.dispatch_table.pop, kind)
        return pickle.dumps(serialize_executable.serialize(compiled))


def _trim(folder: Path, room: int) -> None:
    """The entries unused for longest go first. Files that are not rpjax's stay."""
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):
            status = path.stat()
            if path.suffix == _SUFFIX:
                entries.append((status.st_mtime, status.st_size, path))
            elif path.suffix == _PARTIAL and time.time() - status.st_mtime > _ABANDONED_SECONDS:
                path.unlink()
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()
