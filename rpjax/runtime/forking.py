"""JAX's threads do not survive `fork`, so a forked child that called JAX would wait for ever."""

import os

_first_user: int | None = None


def claim_process() -> None:
    """Call before any work in JAX. It refuses in the forked child of a process that did some."""
    global _first_user
    _first_user = _first_user or os.getpid()
    if _first_user != os.getpid():
        raise RuntimeError(
            "This process was forked from one that had already run JAX, which would hang here. "
            'Start workers with multiprocessing.get_context("spawn"), or use rpjax.fit_batch.'
        )
