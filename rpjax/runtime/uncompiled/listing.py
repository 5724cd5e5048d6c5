"""Python source in the making: assignments, each made once, in nested blocks."""

import contextlib
import math
import pickle
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rpjax.runtime.uncompiled import operations

# A NumPy call costs about as much as a pass over this many cells. Larger arrays are worth freeing,
# and not worth storing as constants.
_CELLS_PER_CALL = 4096
_VARIABLE = re.compile(r"\bv\d+\b")


class Value(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    held: tuple[int, ...]  # the shape that it has in memory, which broadcasts to `shape`
    factors: tuple[Any, ...] = ()  # if it is a product of two values

    def __str__(self) -> str:
        return self.name


class Line(NamedTuple):
    text: str
    targets: tuple[str, ...] = ()  # a line that has some goes if nothing reads them
    cells: int = 0
    body: "Block | None" = None


@dataclass
class Block:
    is_loop: bool = False
    lines: list[Line] = field(default_factory=list)
    known: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the names of expressions


class Listing:
    """Variables are named v0, v1, …, and constants c0, c1, …."""

    def __init__(self) -> None:
        self.constants: dict[str, Any] = {}
        self._blocks, self._depths = [Block()], dict[str, int]()
        self._names: dict[Any, str] = {}

    def refer(self, thing: Any) -> str:
        """Equal things share a name, so that equal expressions are seen to be so."""
        is_scalar = isinstance(thing, np.generic)
        key = (thing.dtype, thing.tobytes()) if is_scalar else pickle.dumps(thing)
        name = self._names.setdefault(key, f"c{len(self._names)}")
        self.constants[name] = thing
        return name

    def constant(self, array: Any, dtype: Any) -> Value:
        array = np.asarray(array, dtype)
        return Value(self.refer(array[()]), array.shape, array.dtype, array.shape)

    def variable(self, like: Any) -> Value:
        """For the caller to assign, in the open block or in those within it."""
        name = f"v{len(self._depths)}"
        self._depths[name] = len(self._blocks) - 1
        return Value(name, like.shape, like.dtype, like.shape)

    def computed(self, expression: str, *likes: Any, held: Any = None) -> list[Value]:
        """Now if it needs constants alone, and else once, outside any loop that leaves it alone."""
        values = [Value("", x.shape, x.dtype, x.shape if held is None else held) for x in likes]
        cells = max(math.prod(value.held) for value in values)
        depths = [self._depths[name] for name in _VARIABLE.findall(expression)]
        if not depths and cells <= _CELLS_PER_CALL:
            results = eval(expression, vars(operations), self.constants)
            names = tuple(map(self.refer, results if likes[1:] else [results]))
        else:
            names = self._assigned(expression, values, cells, max(depths, default=0))
        return [value._replace(name=name) for value, name in zip(values, names, strict=True)]

    def _assigned(self, expression: str, values: list[Value], cells: int, least: int) -> Any:
        key = f"{len(values)} of {expression}"
        for block in self._blocks[least:]:
            if key in block.known:
                return block.known[key]
        depth = len(self._blocks) - 1
        while depth > least and self._blocks[depth].is_loop:
            depth -= 1
        names = tuple(self.variable(value).name for value in values)
        self._depths.update(dict.fromkeys(names, depth))
        self._blocks[depth].lines.append(Line(f"{', '.join(names)} = {expression}", names, cells))
        return self._blocks[depth].known.setdefault(key, names)

    def spread(self, value: Value, shape: tuple[int, ...] | None = None) -> Value:
        """Held in this shape, or in its whole one."""
        shape = value.shape if shape is None else shape
        if value.held == shape:
            return value
        return self.computed(f"spread({value}, {shape})", value, held=shape)[0]

    def write(self, text: str) -> None:
        self._blocks[-1].lines.append(Line(text))

    def assign(self, targets: list[Value], values: Sequence[Value]) -> None:
        if targets:
            self.write(f"{listed(targets)} = {listed([self.spread(value) for value in values])}")

    @contextlib.contextmanager
    def block(self, header: str, *, is_loop: bool = False) -> Iterator[None]:
        self._blocks.append(Block(is_loop))
        yield
        body = self._blocks.pop()
        self._blocks[-1].lines.append(Line(header, body=body))

    def source(self) -> list[str]:
        return _rendered(self._blocks[0])[0]


def listed(values: Sequence[Value]) -> str:
    return "".join(f"{value}, " for value in values)


def _rendered(block: Block) -> tuple[list[str], set[str]]:
    """The lines that matter, and the variables that they name.

    Each block adds its work to `spent`, in NumPy calls, and a loop ends the run past `allowed`.
    """
    large = {name for line in block.lines if line.cells > _CELLS_PER_CALL for name in line.targets}
    backward, read, work = list[str](), set[str](), 0.0
    for line in reversed(block.lines):
        if line.targets and read.isdisjoint(line.targets):
            continue
        inner, names = _rendered(line.body) if line.body else ([], set())
        names.update(_VARIABLE.findall(line.text))
        if last_read := (names - read) & large:
            backward.append(f"del {', '.join(sorted(last_read))}")
        backward += [*(f" {text}" for text in reversed(inner)), line.text]
        read |= names
        work += 1 + line.cells / _CELLS_PER_CALL
    check = ["if spent > allowed: return None, spent"] * block.is_loop
    return [f"spent += {round(work)}", *check, *reversed(backward)], read
