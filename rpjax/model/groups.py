"""Columns that enter and leave a model together.

Every function here takes None for "no groups", and then treats each column as a group of one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from rpjax.runtime.padding import bucket, pad_to
from rpjax.runtime.tracing import concrete

# Each layout of groups is compiled anew, so a few small ones share this many places.
_LEAST_WIDTH, _LEAST_PLACES = 8, 64


class Groups(NamedTuple):
    """NumPy's arrays or JAX's. Those of a block of columns have only `leader`."""

    leader: Any  # (p,), the first column of each column's group
    #: The groups of several columns, as one (groups, width) array for each width, padded with −1.
    members: tuple[Any, ...] = ()
    slot: Any = None  # (p,), each column's place in those arrays laid end to end, or −1
    gram: Any = None  # (p, p), what a group's norm is measured by, if not by the data

    def padded(self, p: int) -> "Groups":
        places = np.arange(p, dtype=np.int32)
        leader = pad_to(self.leader, (p,)) + places * (places >= len(self.leader))
        slot = None if self.slot is None else pad_to(self.slot, (p,), -1)
        gram = None if self.gram is None else pad_to(self.gram, (p, p))
        return Groups(leader, self.members, slot, gram)


def group_labels(labels: Any, p: int) -> list[Any]:
    """The user's labels, checked."""
    if hasattr(labels, "aval") and concrete(labels) is None:
        raise ValueError(
            "feature_groups decides the shapes of the compiled code, so it cannot be traced. "
            "Close over it, or pass it as a static tuple."
        )
    listed = labels.tolist() if hasattr(labels, "tolist") else labels
    is_list = isinstance(listed, list | tuple | range) and len(listed) == p
    if not is_list or any(isinstance(label, list | dict | set) for label in listed):
        raise ValueError(
            f"feature_groups must have one label for each of the {p} columns of X. Columns with "
            "equal labels form a group."
        )
    return list(listed)


def as_groups(labels: Any, p: int) -> Groups | None:
    """From one label a column. None if no two are equal; a missing label equals no other."""
    if labels is None:
        return None
    by_label: dict[Any, list[int]] = {}
    for column, label in enumerate(group_labels(labels, p)):
        if label is not None and (label == label) is not False and str(label) != "<NA>":
            by_label.setdefault(label, []).append(column)
    by_width: dict[int, list[list[int]]] = {}
    for columns in by_label.values():
        if len(columns) > 1:
            by_width.setdefault(bucket(len(columns), _LEAST_WIDTH), []).append(columns)
    if not by_width:
        return None

    leader, members = np.arange(p, dtype=np.int32), []
    for width, groups in sorted(by_width.items()):
        count = bucket(len(groups), max(_LEAST_PLACES // width, 1))
        members.append(np.full((count, width), -1, np.int32))
        for row, columns in enumerate(groups):
            members[-1][row, : len(columns)], leader[columns] = columns, columns[0]
    flat, slot = np.concatenate([each.ravel() for each in members]), np.full(p, -1, np.int32)
    slot[flat[flat >= 0]] = np.flatnonzero(flat >= 0)
    return Groups(leader, tuple(members), slot)


def labels_of(groups: Groups | None) -> tuple[int, ...] | None:
    """What a `Fit` keeps, and `as_groups` takes."""
    return None if groups is None else tuple(groups.leader.tolist())


def listed(groups: Groups | None, p: int) -> list[np.ndarray]:
    """The columns of each group, those that stand alone too."""
    leader = np.arange(p) if groups is None else np.asarray(groups.leader)
    order = np.argsort(leader, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(leader[order])) + 1)


def padded_widths(groups: Groups | None, most: float = np.inf) -> list[int]:
    """The static bounds on the groups' sizes, each once, those beyond `most` aside."""
    members = () if groups is None else groups.members
    return [each.shape[1] for each in members if each.shape[1] <= most]


def widest(groups: Groups | None, most: float = np.inf) -> int:
    """0 with no groups."""
    return max(padded_widths(groups, most), default=0)


def many_grouped(groups: Groups | None) -> int:
    """A static count of the columns in groups, beyond those of a few small ones."""
    members = () if groups is None else groups.members
    return sum(max(each.size - _LEAST_PLACES, 0) for each in members)


def sums(groups: Groups | None, x: Array) -> Array:
    """For each column, the sum over its group, along the last axis."""
    return x if groups is None else _sums(groups.leader, x)


@jax.jit
def _sums(leader: Array, x: Array) -> Array:
    return jnp.zeros_like(x).at[..., leader].add(x)[..., leader]


def sizes(groups: Groups | None, like: Array) -> Array | float:
    return 1.0 if groups is None else sums(groups, jnp.ones(like.shape[-1], like.dtype))


def means(groups: Groups | None, x: Array) -> Array:
    return x if groups is None else sums(groups, x) / sizes(groups, x)


def norms(groups: Groups | None, x: Array) -> Array:
    return jnp.abs(x) if groups is None else jnp.sqrt(sums(groups, x**2))


def directions(groups: Groups | None, x: Array) -> Array:
    """x over its group's norm, which for a single column is its sign."""
    if groups is None:
        return jnp.sign(x)
    lengths = norms(groups, x)
    return x / jnp.where(lengths > 0, lengths, 1)


def whole(groups: Groups | None, is_in: Bool[Array, "*batch p"]) -> Bool[Array, "*batch p"]:
    """Every column of the groups that have one in."""
    return is_in if groups is None else sums(groups, is_in.astype(jnp.float32)) > 0


def once(groups: Groups | None, x: Any) -> Any:
    """Zero but at each group's first column, so that a sum counts the group once."""
    return x if groups is None else x * (groups.leader == np.arange(x.shape[-1]))


def together(groups: Groups) -> Bool[Array, "k k"]:
    return groups.leader[:, None] == groups.leader


def among(groups: Groups | None, columns: Int[Array, " k"], used: Array) -> Groups | None:
    """The groups of a block. A slot that is not used stands alone."""
    if groups is None:
        return None
    slots = jnp.arange(len(columns))
    key = jnp.where(used, jnp.asarray(groups.leader)[columns], -1 - slots)
    gram = None if groups.gram is None else groups.gram[columns[:, None], columns]
    return Groups(jnp.argmax(key[:, None] == key, axis=1), gram=gram)


def uncut(groups: Groups | None, columns: Int[Array, " k"], used: Array) -> Bool[Array, " k"]:
    """The used slots, less those of a group that the block does not hold whole."""
    if groups is None:
        return used
    ones = jnp.ones(len(groups.leader), jnp.float32)
    return used & (sums(among(groups, columns, used), ones[columns]) == sums(groups, ones)[columns])


def without(groups: Groups | None, is_out: Bool[Array, " p"]) -> Groups | None:
    """With some columns set apart, each alone."""
    if groups is None:
        return None
    places = jnp.arange(len(is_out), dtype=jnp.int32)
    first = jnp.full_like(places, len(places)).at[groups.leader]
    leader = first.min(jnp.where(is_out, len(places), places))[groups.leader]
    return groups._replace(leader=jnp.where(is_out, places, leader))


def as_one_column(groups: Groups | None, root: Array, noise: Array) -> Array:
    """The |t| of a single column that is as surprising as a group's √χ², both times `noise`."""
    return root - (jnp.sqrt(sizes(groups, root)) - 1) * noise
