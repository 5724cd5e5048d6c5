"""What a fit has to tell its user. Each finding is written once, and every output shows that."""

import contextlib
import contextvars
import dataclasses
import inspect
import os
import warnings
from collections.abc import Iterator
from typing import Any, Literal

SEVERITIES = ("note", "warning")
_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclasses.dataclass(frozen=True)
class Finding:
    """Something that a fit found of its data or of itself. An estimator lists them in `findings_`.

    Parameters
    ----------
    code : str
        Its kind, such as "outliers" or "separation". The manual lists them.
    severity : {"note", "warning"}
        A warning is also given as an `RPWarning`.
    message : str
        What was found, and what to try.
    values : dict
        The numbers and names in the message, as plain data.

    Examples
    --------
    >>> import numpy as np, rpjax
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, size=(200, 3))
    >>> y = X[:, 0] + X[:, 0] ** 2 / 3 + 0.2 * rng.normal(size=200)
    >>> (found,) = rpjax.RPRegressor().fit(X, y).findings_
    >>> found.code, found.severity, found.values["columns"]
    ('bend', 'note', ['x0'])
    """

    code: str
    severity: Literal["note", "warning"]
    message: str
    values: dict[str, Any] = dataclasses.field(default_factory=dict, hash=False)


class RPWarning(UserWarning):
    """The class of every warning that rpjax gives.

    Parameters
    ----------
    message : str
        Its text.
    finding : Finding, optional
        What it tells of. It is kept as the attribute `finding`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RPWarning)
    """

    def __init__(self, message: str, finding: Finding | None = None) -> None:
        super().__init__(message)
        self.finding = finding


_collector = contextvars.ContextVar[list[Finding] | None]("collector", default=None)


@contextlib.contextmanager
def collected() -> Iterator[list[Finding]]:
    """The findings that are reported inside, each once.

    They are passed on only if an error ends the work, since they may explain it.
    """
    token, has_failed = _collector.set(found := list[Finding]()), False
    try:
        yield found
    except ValueError:
        has_failed = True
        raise
    finally:
        _collector.reset(token)
        for finding in found if has_failed else ():
            report(finding)


def report(finding: Finding, category: type[RPWarning] = RPWarning) -> None:
    """To whoever collects findings. If nobody does, a warning goes to the user."""
    if (found := _collector.get()) is not None:
        found += [finding] * (finding not in found)
    elif finding.severity == "warning":
        warnings.warn(category(finding.message, finding), stacklevel=_users_level())


def note(code: str, message: str, **values: Any) -> None:
    report(Finding(code, "note", message, _plain(values)))


def warn(code: str, message: str, **values: Any) -> None:
    report(Finding(code, "warning", message, _plain(values)))


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    """Findings are saved, so a number keeps too few digits to betray a row."""
    plain = {name: x.tolist() if hasattr(x, "tolist") else x for name, x in values.items()}
    return {name: float(f"{x:.4g}") if isinstance(x, float) else x for name, x in plain.items()}


def _users_level() -> int:
    """The `stacklevel`, from `report`, of the first caller outside the package."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level
