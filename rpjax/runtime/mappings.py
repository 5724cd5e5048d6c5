"""Room for compiled code. Each kernel takes a few of the memory mappings that Linux rations.

A new size of table takes thousands, so a long-lived process would run out, and XLA then crashes.
"""

from pathlib import Path

MOST_IN_USE = 0.7
_OWN, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def share_in_use() -> float:
    """Of the mappings that this process may have; 0 where there is no known limit."""
    try:
        return _OWN.read_bytes().count(b"\n") / int(_LIMIT.read_text())
    except (OSError, ValueError):
        return 0.0
