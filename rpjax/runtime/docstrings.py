"""Descriptions of parameters that several public names share, each written once."""

import inspect
import re
from typing import Any, TypeVar

T = TypeVar("T")

_HEADING = re.compile(r"\n\n(\w[\w ]*)\n-{3,}\n")


class Glossary:
    """A decorator that completes a docstring from numpydoc entries.

    It lists the signature's parameters with their defaults, and a class's attributes. The
    docstring's own entries come before the glossary's.
    """

    def __init__(
        self,
        parameters: str,
        attributes: str = "",
        base: "Glossary | None" = None,
        returns: str = "",
    ):
        self._returns = _entries(returns)
        self._parameters: dict[str, str] = (base._parameters if base else {}) | _entries(parameters)
        self._attributes: dict[str, str] = _entries(attributes)
        for name, entry in base._attributes.items() if base else ():
            self._attributes.setdefault(name, entry)

    def __call__(self, target: T) -> T:
        described: Any = target
        if described.__doc__ is None:  # under python -OO
            return target
        summary, *parts = _HEADING.split(inspect.cleandoc(described.__doc__))
        own = dict(zip(parts[::2], parts[1::2], strict=True))
        known = self._parameters | _entries(own.pop("Parameters", ""))
        parameters = [
            p for p in inspect.signature(described).parameters.values() if p.name != "self"
        ]
        sections = {"Parameters": "\n".join(_with_default(known[p.name], p) for p in parameters)}
        if inspect.isclass(target):
            attributes = self._attributes | _entries(own.pop("Attributes", ""))
            sections["Attributes"] = "\n".join(attributes.values())
        elif self._returns:
            sections["Returns"] = "\n".join(self._returns.values())
        bodies = (f"{name}\n{'-' * len(name)}\n{body}" for name, body in (sections | own).items())
        described.__doc__ = "\n\n".join([summary, *bodies]) + "\n"
        return target


def _entries(text: str) -> dict[str, str]:
    entries = re.split(r"\n(?=\S)", inspect.cleandoc(f"\n{text}"))
    return {entry.partition(" : ")[0].lstrip("*"): entry for entry in entries if entry}


def _with_default(entry: str, parameter: inspect.Parameter) -> str:
    head, _, body = entry.partition("\n")
    if parameter.default is not parameter.empty and not re.search(r", (default|optional)", head):
        shown = repr(parameter.default).replace("'", '"')
        head += ", optional" if parameter.default is None else f", default {shown}"
    return f"{head}\n{body}"
