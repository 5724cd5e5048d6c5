"""For each primitive, a NumPy expression.

A rule takes the listing, the result's type and the operands, and names the parameters that it
understands. Any other raises, and the program is then compiled.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rpjax.runtime.uncompiled.listing import Listing, Value, listed
from rpjax.runtime.uncompiled.windows import Layout, layout

_OPERATORS = {"add": "+", "add_any": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
_OPERATORS |= {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UFUNCS = {name: f"np.{name}" for name in ("exp", "expm1", "log", "log1p", "sign", "sqrt", "tanh")}
_UFUNCS |= {"ceil": "np.ceil", "floor": "np.floor", "atan": "np.arctan", "is_finite": "np.isfinite"}
_UFUNCS |= {"erf": "special.erf", "erfc": "special.erfc", "logistic": "special.expit"}
_UFUNCS |= {"lgamma": "special.gammaln", "abs": "abs"}
_UFUNCS |= {"cos": "np.cos", "sin": "np.sin"}
_TEMPLATES = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
    **{name: f"{function}({{0}})" for name, function in _UFUNCS.items()},
    "neg": "-{0}",
    "not": "~{0}",
    "square": "{0} * {0}",
    "rsqrt": "1 / np.sqrt({0})",
    "pow": "{0}.dtype.type(np.float_power({0}, {1}))",
    "shift_left": "{0} << {1}",
    "clamp": "np.minimum(np.maximum({0}, {1}), {2})",
    "igammac": "special.gammaincc({0}, {1})",
    "regularized_incomplete_beta": "special.betainc({0}, {1}, {2})",
}
#: The ufunc of each primitive that can reduce.
REDUCERS = {"add": "np.add", "max": "np.maximum", "min": "np.minimum"}
REDUCERS |= {"and": "np.bitwise_and", "or": "np.bitwise_or"}


def _require(condition: Any) -> None:
    if not condition:
        raise NotImplementedError("This use of the primitive has no rule.")


def _type(dtype: np.dtype) -> str:
    return f"np.{dtype.name}"


def _extreme(sign: str, ufunc: str) -> Callable[..., str]:
    """A ufunc takes twenty times as long on two scalars."""
    return lambda a, b: (
        f"{ufunc}({a}, {b})"
        if a.held or b.held
        else f"{a} if {a} {sign} {b} or {a} != {a} else {b}"
    )


def _integer_pow(x: Value, *, y: int) -> str:
    _require(0 < abs(y) <= 8 and (y > 0 or x.dtype.kind == "f"))
    product = " * ".join([x.name] * abs(y))
    return product if y > 0 else f"1 / ({product})"


def _converted(x: Value, *, new_dtype: np.dtype, weak_type: bool = False) -> str:
    kind = _type(new_dtype)
    if x.dtype == new_dtype:
        return x.name
    if x.dtype.kind == "f" and new_dtype.kind in "iu":
        return f"to_integer({x}, {kind})"
    return f"{x}.astype({kind})" if x.held or new_dtype.kind in "iu" else f"{kind}({x})"


def _bitcast(x: Value, *, new_dtype: np.dtype) -> str:
    _require(x.dtype.itemsize == new_dtype.itemsize)
    return f"{x}.view({_type(new_dtype)})"


def _shifted_right(x: Value, count: Value) -> str:
    _require(x.dtype.kind == "u")
    return f"{x} >> {count}"


def _rounded(x: Value, *, rounding_method: Any) -> str:
    _require(rounding_method.name == "TO_NEAREST_EVEN")
    return f"np.rint({x})"


#: These take their operands as they are held, and leave the broadcasting to NumPy.
ELEMENTWISE: dict[str, Callable[..., str]] = {
    **{name: (lambda *x, text=text: text.format(*x)) for name, text in _TEMPLATES.items()},
    "max": _extreme(">", "np.maximum"),
    "min": _extreme("<", "np.minimum"),
    "div": lambda a, b: f"{a} / {b}" if a.dtype.kind == "f" else f"quotient({a}, {b})",
    "rem": lambda a, b: f"np.fmod({a}, {b})" + f" + {a} * ({b} == 0)" * (a.dtype.kind != "f"),
    "integer_pow": _integer_pow,
    "convert_element_type": _converted,
    "bitcast_convert_type": _bitcast,
    "shift_right_logical": _shifted_right,
    "round": _rounded,
}


def _transposed(name: Any, order: Any) -> str:
    order = tuple(map(int, order))
    if order == tuple(sorted(order)):
        return str(name)
    return f"{name}.T" if order == tuple(sorted(order))[::-1] else f"{name}.transpose({order})"


def _reshaped(text: str, before: Any, after: tuple[int, ...]) -> str:
    if tuple(before) == after:
        return text
    return f"{text}.reshape({after})" if after else f"{text}[{(0,) * len(before)}]"


def _reshape(_: Listing, out: Any, x: Value, *, new_sizes: Any) -> str:
    return _reshaped(x.name, x.shape, out.shape)


def _slice(
    _: Listing, out: Any, x: Value, *, start_indices: Any, limit_indices: Any, strides: Any = None
) -> str:
    bounds = zip(start_indices, limit_indices, strides or [1] * len(x.shape), strict=True)
    return f"{x}[{', '.join(f'{a}:{b}:{step}' for a, b, step in bounds) or '()'}]"


def _window(x: Value, sizes: tuple[int, ...], starts: tuple[Value, ...]) -> str:
    lasts = tuple(int(whole - size) for whole, size in zip(x.shape, sizes, strict=True))
    return f"window({sizes}, {lasts}, {listed(starts)})"


def _pad(_: Listing, out: Any, x: Value, fill: Value, *, padding_config: Any) -> str:
    """A negative width crops."""
    whole, inside, kept = [], [], []
    for (low, high, gap), size in zip(padding_config, out.shape, strict=True):
        cropped = max(-low, 0)
        whole.append(int(size + cropped + max(-high, 0)))
        inside.append(f"{max(low, 0)}:{whole[-1] - max(high, 0)}:{gap + 1}, ")
        kept.append(f"{cropped}:{cropped + size}, ")
    padded = f"updated(spread({fill}, {tuple(whole)}), np.s_[{''.join(inside)}...], {x})"
    return f"{padded}[{''.join(kept) or '()'}]"


def _dot(
    _: Listing,
    out: Any,
    a: Value,
    b: Value,
    *,
    dimension_numbers: Any,
    preferred_element_type: Any = None,
) -> str:
    a, b = (x._replace(name=_converted(x, new_dtype=out.dtype)) for x in (a, b))
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    batch, inner = [a.shape[i] for i in batch_a], math.prod(a.shape[i] for i in summed_a)
    free_a = [i for i in range(len(a.shape)) if i not in (*summed_a, *batch_a)]
    free_b = [i for i in range(len(b.shape)) if i not in (*summed_b, *batch_b)]
    rows, columns = (
        [math.prod(x.shape[i] for i in free)] * bool(free or batch)
        for x, free in ((a, free_a), (b, free_b))
    )

    def as_matrix(x: Value, order: tuple[int, ...], shape: tuple[int, ...]) -> str:
        return _reshaped(_transposed(x, order), [x.shape[i] for i in order], shape)

    left = as_matrix(a, (*batch_a, *free_a, *summed_a), (*batch, *rows, inner))
    right = as_matrix(b, (*batch_b, *summed_b, *free_b), (*batch, inner, *columns))
    product = f"({left} @ {right})" if batch else f"{left}.dot({right})"
    return _reshaped(product, (*batch, *rows, *columns), out.shape)


def reduction(ufunc: str, x: Value, axes: Any) -> str:
    return f"{ufunc}.reduce({x}, {tuple(map(int, axes))}, {_type(x.dtype)})"


def _reducing(ufunc: str) -> Callable[..., str]:
    return lambda _, out, x, *, axes: reduction(ufunc, x, axes)


def _arg(method: str) -> Callable[..., str]:
    return lambda _, out, x, *, axes, index_dtype: f"{_type(out.dtype)}({x}.{method}({axes[0]}))"


def _cumulative(ufunc: str) -> Callable[..., str]:
    def rule(_: Listing, out: Any, x: Value, *, axis: int, reverse: bool) -> str:
        flip = f"[{':, ' * axis}::-1]" * reverse
        return f"{ufunc}.accumulate({x}{flip}, {axis}, {_type(x.dtype)}){flip}"

    return rule


def _iota(_: Listing, out: Any, *, dtype: Any, shape: Any, dimension: int) -> str:
    places = f"np.arange({shape[dimension]}, dtype={_type(dtype)})"
    return f"spread({places}[:, {'None, ' * (len(shape) - dimension - 1)}], {out.shape})"


def _places(listing: Listing, plan: Layout, indices: Value, mode: Any) -> str:
    """On a line of their own, which many gathers and scatters share."""
    clips = {"CLIP": True, "PROMISE_IN_BOUNDS": True, "FILL_OR_DROP": False}[mode.name]
    return f"*{listing.computed(f'places({listing.refer(plan)}, {indices}, {clips})', indices)[0]}"


def _gather(
    listing: Listing,
    out: Any,
    x: Value,
    indices: Value,
    *,
    dimension_numbers: Any,
    slice_sizes: Any,
    mode: Any,
    fill_value: Any = None,
) -> str:
    plan = layout(x.shape, indices.shape, slice_sizes, dimension_numbers)
    fill = None if fill_value is None else listing.constant(fill_value, x.dtype)
    taken = f"gather({_transposed(x, plan.order)}, {_places(listing, plan, indices, mode)}, {fill})"
    return _transposed(taken, np.argsort(plan.result_order))


def _scattering(ufunc: str | None) -> Callable[..., str]:
    def rule(
        listing: Listing,
        out: Any,
        x: Value,
        indices: Value,
        updates: Value,
        *,
        dimension_numbers: Any,
        mode: Any,
        update_consts: Any,
        update_jaxpr: Any = None,
    ) -> str:
        _require(ufunc or update_jaxpr is None)
        window_dims, inserted, _, batching, _ = dimension_numbers
        widths, axes = iter(updates.shape[dim] for dim in window_dims), range(len(x.shape))
        sizes = tuple(1 if axis in (*inserted, *batching) else next(widths) for axis in axes)
        plan = layout(x.shape, indices.shape, sizes, dimension_numbers)
        old, new = _transposed(x, plan.order), _transposed(updates, plan.result_order)
        scattered = f"scatter({old}, {_places(listing, plan, indices, mode)}, {new}, {ufunc})"
        return _transposed(scattered, np.argsort(plan.order))

    return rule


def _on_matrix(text: str, x: Value, is_understood: bool = True) -> str:
    """runtime/linalg.py gives LAPACK one matrix at a time."""
    _require(len(x.shape) == 2 and x.dtype.kind == "f" and is_understood)
    return text


def _triangular_solve(
    _: Listing,
    out: Any,
    a: Value,
    b: Value,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> str:
    options = (not left_side, lower, transpose_a, unit_diagonal)
    return _on_matrix(f"triangular_solve({a}, {b}, *{options})", b)


#: These take their operands in their whole shapes.
WHOLE: dict[str, Callable[..., str]] = {
    "reshape": _reshape,
    "squeeze": lambda _, out, x, *, dimensions: _reshaped(x.name, x.shape, out.shape),
    "transpose": lambda _, out, x, *, permutation: _transposed(x, permutation),
    "rev": lambda _, out, x, *, dimensions: f"np.flip({x}, {tuple(map(int, dimensions))})",
    "slice": _slice,
    "dynamic_slice": lambda _, out, x, *starts, slice_sizes: (
        f"{x}[{_window(x, out.shape, starts)}]"
    ),
    "dynamic_update_slice": lambda _, out, x, new, *starts: (
        f"updated({x}, {_window(x, new.shape, starts)}, {new})"
    ),
    "concatenate": lambda _, out, *x, dimension: f"np.concatenate(({listed(x)}), {dimension})",
    "stack": lambda _, out, *x, axis: (
        f"np.stack(({listed(x)}), {axis})" if axis else f"np.array(({listed(x)}))"
    ),
    "unstack": lambda _, out, x, *, axis: (
        _transposed(x, (axis, *(i for i in range(len(x.shape)) if i != axis)))
        + "[0]" * (x.shape[axis] == 1)
    ),
    "split": lambda _, out, x, *, sizes, axis: (
        f"np.split({x}, {np.cumsum(sizes)[:-1].tolist()}, {axis})" if sizes[1:] else x.name
    ),
    "pad": _pad,
    "iota": _iota,
    "dot_general": _dot,
    **{f"reduce_{'sum' if name == 'add' else name}": _reducing(f) for name, f in REDUCERS.items()},
    "argmax": _arg("argmax"),
    "argmin": _arg("argmin"),
    "cumsum": _cumulative("np.add"),
    "cummax": _cumulative("np.maximum"),
    "cummin": _cumulative("np.minimum"),
    "sort": lambda _, out, *x, dimension, num_keys: f"sort({dimension}, {num_keys}, {listed(x)})",
    "top_k": lambda _, out, x, *, k, axis: f"top_k({x}, {k}, {axis})",
    "gather": _gather,
    "scatter": _scattering(None),
    **{f"scatter-{name}": _scattering(REDUCERS[name]) for name in ("add", "max", "min")},
    "platform_index": lambda _, out, *, platforms: (
        f"np.int32({next(i for i, own in enumerate(platforms) if own is None or 'cpu' in own)})"
    ),
    "cholesky": lambda _, out, x: _on_matrix(f"cholesky({x})", x),
    "triangular_solve": _triangular_solve,
    "lu": lambda _, out, x: _on_matrix(f"lu({x})", x),
    "eigh": lambda _, out, x, *, lower, sort_eigenvalues: _on_matrix(f"eigh({x}, {lower})", x),
    "svd": lambda _, out, x, *, full_matrices, compute_uv: _on_matrix(
        f"singular_values({x})", x, not compute_uv
    ),
    "qr": lambda _, out, x, *, pivoting, full_matrices: _on_matrix(
        f"np.linalg.qr({x})", x, not (pivoting or full_matrices)
    ),
}
