"""A traced program as a Python function, which can be pickled."""

import marshal
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.runtime.uncompiled import operations
from rpjax.runtime.uncompiled.translation import translated


class NumpyFunction(NamedTuple):
    code: bytes
    constants: dict[str, Any]
    n_lines: int
    dtypes: list[np.dtype]  # of the operands
    results: list[tuple[tuple[int, ...], np.dtype]]
    structure: Any  # of the results

    def run(self, allowed: float, leaves: list[Any]) -> tuple[Any, int]:
        """The results and the work done, in NumPy calls. Past `allowed`, the results are None."""
        names = vars(operations) | self.constants
        exec(marshal.loads(self.code), names)
        operands = (np.asarray(x, dtype)[()] for x, dtype in zip(leaves, self.dtypes, strict=True))
        with np.errstate(all="ignore"):
            results, spent = names["run"](allowed, *operands)
        if results is None:
            return None, spent
        if [(x.shape, x.dtype) for x in results] != self.results:
            raise NotImplementedError("The results are not of the types that were traced.")
        # Copies, since a result may be a view of the caller's array.
        arrays = jax.device_put([np.array(x, order="C") for x in results])
        return jax.tree.unflatten(self.structure, arrays), spent


def as_numpy_function(traced: jax.stages.Traced) -> NumpyFunction:
    """It raises on whatever it does not understand."""
    closed = traced.jaxpr
    if any(each.weak_type for each in closed.out_avals):
        raise NotImplementedError("NumPy has no weak types.")
    with np.errstate(all="ignore"):
        lines, constants = translated(closed)
    code = compile("\n".join(lines), f"<{traced.fun_name}>", "exec")
    inner = (each for each in code.co_consts if hasattr(each, "co_names"))
    used = {name: constants[name] for name in next(inner).co_names if name in constants}
    return NumpyFunction(
        marshal.dumps(code),
        used,
        len(lines),
        [each.dtype for each in closed.in_avals],
        [(each.shape, each.dtype) for each in closed.out_avals],
        jax.tree.structure(traced.out_info),
    )
