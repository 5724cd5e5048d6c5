"""From a jaxpr to Python source: its equations in turn, with its calls and loops opened out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import Literal

from rpjax.runtime.uncompiled import rules
from rpjax.runtime.uncompiled.listing import Listing, Value, listed

# Parameters that leave the result as it is here. Every sort is stable.
_HINTS = {
    "precision",
    "sharding",
    "out_sharding",
    "unique_indices",
    "indices_are_sorted",
    "is_stable",
}
UNCHANGED = ("optimization_barrier", "stop_gradient", "copy")
# Primitives that only call a jaxpr, and the parameter that holds it.
CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}


def translated(closed: Any) -> tuple[list[str], dict[str, Any]]:
    """The lines and constants of `run(allowed, *operands)`, which gives results and work done."""
    listing = Listing()
    operands = [listing.variable(each) for each in closed.in_avals]
    results = [listing.spread(each) for each in _call(listing, closed, operands)]
    listing.write(f"return ({listed(results)}), spent")
    header = [f"def run(allowed, {listed(operands)}):", " spent = 0"]
    return header + [f" {line}" for line in listing.source()], listing.constants


def _call(listing: Listing, closed: Any, operands: Any) -> list[Value]:
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    if jaxpr.effects:
        raise NotImplementedError("The program has effects.")
    values = dict(zip(jaxpr.invars, operands, strict=True))
    for name, constant in zip(jaxpr.constvars, constants, strict=True):
        values[name] = listing.constant(constant, name.aval.dtype)

    def read(atom: Any) -> Value:
        is_literal = isinstance(atom, Literal)
        return listing.constant(atom.val, atom.aval.dtype) if is_literal else values[atom]

    for equation in jaxpr.eqns:
        outs = [name.aval for name in equation.outvars]
        results = _apply(
            listing,
            equation.primitive.name,
            outs,
            list(map(read, equation.invars)),
            equation.params,
        )
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(
    listing: Listing, name: str, outs: list[Any], operands: list[Value], given: dict[str, Any]
) -> list[Value]:
    if not all(isinstance(out.dtype, np.dtype) and out.dtype.kind in "biuf" for out in outs):
        raise NotImplementedError(f"NumPy lacks the type that {name} gives.")
    if name in CALLS:
        return _call(listing, given[CALLS[name]], operands)
    if name in UNCHANGED:
        return operands
    parameters = {
        key: value for key, value in given.items() if value is not None and key not in _HINTS
    }
    if name in STRUCTURED:
        return STRUCTURED[name](listing, outs, *operands, **parameters)
    if name == "reduce_sum" and (dots := _sum_of_products(listing, outs, *operands, **parameters)):
        return dots
    if name in rules.ELEMENTWISE:
        held, expression = _held(operands), rules.ELEMENTWISE[name](*operands, **parameters)
    else:
        held, operands = None, list(map(listing.spread, operands))
        expression = rules.WHOLE[name](listing, outs[0], *operands, **parameters)
    if operands and expression == operands[0].name and not outs[1:]:
        return operands[:1]
    results = listing.computed(expression, *outs, held=held)
    return [results[0]._replace(factors=tuple(operands))] if name == "mul" else results


def _sum_of_products(listing: Listing, outs: list[Any], x: Value, *, axes: Any) -> list[Value]:
    """Along the last axis it needs no array of the products. Any other sum gives nothing here."""
    is_dot = x.factors and x.dtype.kind == "f" and tuple(axes) == (len(x.shape) - 1,)
    if not is_dot or any(each.held[-1:] != x.shape[-1:] for each in x.factors):
        return []
    return listing.computed(f"np.vecdot({listed(x.factors)})", *outs, held=x.held[:-1])


def _held(operands: Any) -> tuple[int, ...]:
    shapes = {operand.held for operand in operands} - {()}
    return np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())


def _broadcast(
    listing: Listing, outs: list[Any], x: Value, *, shape: Any, broadcast_dimensions: Any
) -> list[Value]:
    """It only lines the axes up, since most uses leave the rest to NumPy."""
    dims = broadcast_dimensions[len(x.shape) - len(x.held) :]
    sizes = dict(zip(dims, x.held, strict=True))
    held = tuple(sizes.get(dim, 1) for dim in range(min(dims, default=len(shape)), len(shape)))
    if list(dims) != sorted(dims):
        raise NotImplementedError("The broadcast also transposes.")
    if held == x.held:
        return [x._replace(shape=outs[0].shape)]
    return listing.computed(f"{x}.reshape({held})", *outs, held=held)


def _select(listing: Listing, outs: list[Any], which: Value, *cases: Value) -> list[Value]:
    held = _held((which, *cases))
    if which.dtype != bool:
        return listing.computed(f"np.choose({which}, ({listed(cases)}))", *outs, held=held)
    if which.held:
        return listing.computed(f"np.where({which}, {cases[1]}, {cases[0]})", *outs, held=held)
    no, yes = (listing.spread(case, held) for case in cases)
    return listing.computed(f"{yes} if {which} else {no}", *outs, held=held)


def _reduce(
    listing: Listing,
    outs: list[Any],
    *operands: Value,
    jaxpr: Any,
    dimensions: Any,
    computation: Any,
) -> list[Value]:
    """Where each result combines its own two terms by one primitive."""
    body, count, results = getattr(jaxpr, "jaxpr", jaxpr), len(outs), []
    makers = {equation.outvars[0]: equation for equation in body.eqns}
    for place, out in enumerate(outs):
        maker = makers[body.outvars[place]]
        if set(maker.invars) != set(body.invars[place::count]):
            raise NotImplementedError("The reduction's results depend on each other.")
        ufunc, terms = rules.REDUCERS[maker.primitive.name], listing.spread(operands[place])
        reduced = rules.reduction(ufunc, terms, dimensions)
        results += listing.computed(f"{ufunc}({reduced}, {operands[count + place]})", out)
    return results


def _cond(
    listing: Listing,
    outs: list[Any],
    index: Value,
    *operands: Value,
    branches: Any,
    branches_platforms: Any = None,
) -> list[Value]:
    if index.name in listing.constants:
        return _call(listing, branches[listing.constants[index.name]], operands)
    results = list(map(listing.variable, outs))
    for place, branch in enumerate(branches):
        with listing.block(f"if {index} == {place}:"):
            listing.assign(results, _call(listing, branch, operands))
    return results


def _while(
    listing: Listing,
    outs: list[Any],
    *operands: Value,
    cond_jaxpr: Any,
    cond_nconsts: int,
    body_jaxpr: Any,
    body_nconsts: int,
) -> list[Value]:
    n_constants, state = cond_nconsts + body_nconsts, list(map(listing.variable, outs))
    listing.assign(state, operands[n_constants:])
    with listing.block("while True:", is_loop=True):
        # Variables of the loop's own, so that nothing made of them is moved out of it.
        listing.assign(now := list(map(listing.variable, outs)), state)
        (goes_on,) = _call(listing, cond_jaxpr, [*operands[:cond_nconsts], *now])
        goes_on = listing.spread(goes_on)
        listing.write(f"if not {goes_on}{'.any()' * bool(goes_on.shape)}: break")
        following = _call(listing, body_jaxpr, [*operands[cond_nconsts:n_constants], *now])
        if goes_on.shape:
            # Under vmap, a lane that has ended keeps its state.
            for place, (old, new) in enumerate(zip(now, following, strict=True)):
                lanes = goes_on.shape + (1,) * (len(old.shape) - len(goes_on.shape))
                choice = f"np.where({goes_on}.reshape({lanes}), {new}, {old})"
                (following[place],) = listing.computed(choice, old)
        listing.assign(state, following)
    return state


def _scan(
    listing: Listing,
    outs: list[Any],
    *operands: Value,
    jaxpr: Any,
    length: int,
    reverse: bool,
    **counts: Any,
) -> list[Value]:
    """What is carried, and what is cut into steps, shows in the ranks."""
    if not counts.keys() <= {"unroll", "num_consts", "num_carry", "ft_in", "ft_out"}:
        raise NotImplementedError("scan has new parameters.")
    n_carried = sum(a.shape == b.shape for a, b in zip(outs, jaxpr.out_avals, strict=True))
    n_whole = sum(a.shape == b.shape for a, b in zip(operands, jaxpr.in_avals, strict=True))
    results, rows = list(map(listing.variable, outs)), list(map(listing.spread, operands[n_whole:]))
    state, constants = results[:n_carried], operands[: n_whole - n_carried]
    listing.assign(state, operands[len(constants) : n_whole])
    for stacked in results[n_carried:]:
        listing.write(f"{stacked} = np.empty({stacked.shape}, np.{stacked.dtype.name})")
    step = f"step{listing.variable(outs[0])}"
    with listing.block(f"for {step} in range({length}){'[::-1]' * reverse}:", is_loop=True):
        now = list(map(listing.variable, jaxpr.in_avals[len(constants) :]))
        listing.assign(now[:n_carried], state)
        for row, many in zip(now[n_carried:], rows, strict=True):
            listing.write(f"{row} = {many}[{step}]")
        following = _call(listing, jaxpr, [*constants, *now])
        for stacked, row in zip(results[n_carried:], following[n_carried:], strict=True):
            listing.write(f"{stacked}[{step}] = {row}")
        listing.assign(state, following[:n_carried])
    return results


def _linear_solve(
    listing: Listing, outs: list[Any], *operands: Value, const_lengths: Any, jaxprs: Any
) -> list[Value]:
    first = const_lengths.matvec + const_lengths.vecmat
    constants = operands[first : first + const_lengths.solve]
    return _call(listing, jaxprs.solve, [*constants, *operands[sum(const_lengths) :]])


STRUCTURED: dict[str, Callable[..., list[Value]]] = {
    "broadcast_in_dim": _broadcast,
    "select_n": _select,
    "reduce": _reduce,
    "cond": _cond,
    "while": _while,
    "scan": _scan,
    "custom_linear_solve": _linear_solve,
}
