"""The command's compilation cache. Whoever can write to it can run code, so it is private."""

import os
import stat
from collections.abc import Callable
from pathlib import Path

import jax
import platformdirs

MAX_BYTES = 256 * 2**20


def enable_cache(tell: Callable[[str], None]) -> None:
    """In RPJAX_CACHE_DIR, or the user's cache folder. An empty RPJAX_CACHE_DIR turns it off."""
    given = os.environ.get("RPJAX_CACHE_DIR")
    if given == "":
        return
    folder = Path(given) if given else platformdirs.user_cache_path("rpjax")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid"):
            if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                raise PermissionError(1, "others can write to it")
            if not given:
                folder.chmod(0o700)
    except OSError as error:
        tell(
            f"Not caching compiled code in {folder}: {error.strerror}. Set RPJAX_CACHE_DIR to a "
            "private folder."
        )
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", MAX_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
