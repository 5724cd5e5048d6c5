"""The entry point. Exit codes: 0 done, 1 the system failed, 2 bad input, 130 Ctrl-C."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from rpjax.cli.arguments import make_parser
from rpjax.cli.console import UserError, tell

_BAD_PATH = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    options = make_parser().parse_args(arguments)
    previous = signal.signal(signal.SIGINT, _stop)
    try:
        importlib.import_module(f"rpjax.cli.{options.command}").run(options)
        sys.stdout.flush()
    except UserError as error:
        tell(f"rpjax: error: {error}")
        return 2
    except BrokenPipeError:
        # Whoever read the output has gone; keep Python's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        is_path = isinstance(error, _BAD_PATH)
        advice = "Check the path." if is_path else "Check the disk, and try again."
        tell(f"rpjax: error: {error.filename or 'output'}: {error.strerror or error}. {advice}")
        return 2 if is_path else 1
    except MemoryError:
        tell("rpjax: error: out of memory. Use fewer rows or columns.")
        return 1
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0


def _stop(*_: object) -> None:
    """Leave at once: an exception would wait for the compiler's threads, or be lost in them."""
    os.write(2, b"\nrpjax: interrupted\n")
    os._exit(130)
