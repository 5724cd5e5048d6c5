"""What a program can depend on, as plain data. `python -m tests.interface` records a release."""

import argparse
import dataclasses
import inspect
import json
import typing
from pathlib import Path

import rpjax
from rpjax.cli.arguments import make_parser

RELEASED = Path(__file__).with_name("released-interface.json")


def parameters(function):
    """Each as "name" or "name=default", with a * before one that must be passed by name."""
    return [
        "*" * (p.kind >= p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    homes = {"": rpjax, "plots.": rpjax.plots, "datasets.": rpjax.datasets}
    found = {}
    for prefix, home in homes.items():
        for name in home.__all__:
            found |= _describe(prefix + name, getattr(home, name))
    return found


def _describe(name, value):
    if not callable(value):
        return {name: list(value)}
    if name == "Status":
        return {name: [status.name for status in value]}
    found = {name: parameters(value)}
    if inspect.isclass(value):
        for key, member in inspect.getmembers(value):
            if name == "Family" and key not in ("deviances", "is_valid"):
                continue  # the solver's own hooks
            code = member.fget if isinstance(member, property) else member
            if key[0] != "_" and inspect.isfunction(code) and code.__module__.startswith("rpjax"):
                found[f"{name}.{key}"] = parameters(code)
        return found
    result = typing.get_type_hints(value).get("return") if name[:6] != "plots." else None
    if hasattr(result, "_fields") and not dataclasses.is_dataclass(result):
        found[f"{name}()"] = list(result._fields)
    return found


def flags():
    """For each command, every flag and positional argument, and every choice of a flag."""
    actions = make_parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        name: sorted(
            f"{flag} {choice}".strip()
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
            for choice in action.choices or [""]
        )
        for name, parser in commands.items()
    }


if __name__ == "__main__":
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in names.items())
        + "\n}"
        for part, names in (("python", python_names()), ("command", flags()))
    ]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
