"""XLA's gather and scatter, as NumPy's indexing.

Both read a start from each entry of a batch of indices, and act on a window of the operand there.
"""

from typing import Any, NamedTuple

import numpy as np


class Axis(NamedTuple):
    """An axis of the operand that a window does not simply span."""

    entry: int | None  # its place in a vector of indices, if it has one
    last: int  # the greatest start
    offsets: Any  # added to the start: places within the window, or along the batch


class Layout(NamedTuple):
    order: tuple[int, ...]  # of the operand's axes, with those of `axes` first
    axes: tuple[Axis, ...]
    starts_shape: tuple[int, ...]  # the batch's, then a 1 for each partial window, then the vector
    result_order: tuple[int, ...]  # for each axis of what indexing gives, that of XLA's result


def layout(
    shape: tuple[int, ...],
    indices_shape: tuple[int, ...],
    sizes: tuple[int, ...],
    numbers: tuple[tuple[int, ...], ...],
) -> Layout:
    """`numbers` are the five dimension numbers, which gather and scatter give in the same order."""
    window_dims, collapsed, indexed, batching, batched_by = (list(map(int, x)) for x in numbers)
    kept = [axis for axis in range(len(shape)) if axis not in collapsed + batching]
    spanned = [axis for axis in kept if sizes[axis] == shape[axis] and axis not in indexed]
    partial = [axis for axis in kept if axis not in spanned]
    *batch, length = indices_shape
    rank, others = len(batch) + len(partial), [a for a in range(len(shape)) if a not in spanned]

    def along(place: int, size: int) -> np.ndarray:
        return np.arange(size).reshape(size, *[1] * (rank - place - 1))

    def described(axis: int) -> Axis:
        entry, last = indexed.index(axis) if axis in indexed else None, shape[axis] - sizes[axis]
        if axis in batching:
            return Axis(None, last, along(batched_by[batching.index(axis)], shape[axis]))
        if axis in partial:
            return Axis(entry, last, along(len(batch) + partial.index(axis), sizes[axis]))
        return Axis(entry, last, 0 if entry is None else None)

    if not indexed:
        raise NotImplementedError("No axis is indexed.")
    batch_dims = [dim for dim in range(len(batch) + len(kept)) if dim not in window_dims]
    return Layout(
        (*others, *spanned),
        tuple(map(described, others)),
        (*batch, *[1] * len(partial), length),
        (*batch_dims, *(window_dims[kept.index(axis)] for axis in partial + spanned)),
    )


def places(layout: Layout, indices: np.ndarray, clips: bool) -> tuple[tuple[Any, ...], Any]:
    """An index for each axis, and which windows lay inside the operand: None if that is all."""
    starts, by_axis, is_inside = indices.reshape(layout.starts_shape).astype(np.intp), [], None
    for entry, last, offsets in layout.axes:
        if entry is None:
            by_axis.append(offsets)
            continue
        start = np.minimum(np.maximum(starts[..., entry], 0), last)
        if not clips and not (is_own := start == starts[..., entry]).all():
            is_inside = is_own if is_inside is None else is_inside & is_own
        by_axis.append(start if offsets is None else start + offsets)
    return tuple(by_axis), is_inside


def gather(x: np.ndarray, index: tuple[Any, ...], is_inside: Any, fill: Any) -> Any:
    """The operand's axes are in the layout's `order`, and the result's as `result_order` says."""
    result = x[index]
    if is_inside is None:
        return result
    return np.where(is_inside[(..., *[None] * (result.ndim - is_inside.ndim))], result, fill)[()]


def scatter(x: np.ndarray, index: tuple[Any, ...], is_inside: Any, updates: Any, ufunc: Any) -> Any:
    """The axes are as for `gather`. With no `ufunc`, the updates overwrite."""
    if is_inside is not None:
        is_inside, *every = np.broadcast_arrays(is_inside, *index)
        index, updates = tuple(each[is_inside] for each in every), updates[is_inside]
    x = x.copy("K")
    if ufunc is None:
        x[index] = updates
    else:
        ufunc.at(x, index, updates)
    return x
