"""Each primitive's rule against XLA, on ordinary values and on those where NumPy differs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.extend.core import jaxprs_in_params
from numpy.testing import assert_allclose, assert_array_equal

from rpjax.runtime import linalg
from rpjax.runtime.arrays import count_below
from rpjax.runtime.uncompiled import rules, translation
from rpjax.runtime.uncompiled.numpy_function import as_numpy_function

RNG = np.random.default_rng(0)
ODD = np.array([-np.inf, -3e10, -2.5, -1, -0.0, 0, 0.5, 1, 1.5, 2.5, 300, 3e10, np.inf, np.nan])
WHOLE = np.array([-7, -2, -1, 0, 1, 2, 3, 7, 2**31 - 1], np.int32)
BITS = np.array([0, 1, 5, 31, 32, 2**31, 2**32 - 1], np.uint32)
CUBE, MATRIX, VECTOR = (RNG.normal(size=shape) for shape in [(3, 4, 5), (5, 5), 5])
POSITIVE, TIED = MATRIX @ MATRIX.T, np.array([[2, np.nan, 1, 2, -np.inf, 1], [0, 0, 3, 3, 0, 1]])
INSIDE = np.array([0.1, 0.5, 0.9])


def assert_agrees(function, *args):
    leaves = jax.tree.leaves(args)
    found, _ = as_numpy_function(jax.jit(function).trace(*args)).run(np.inf, leaves)
    expected = jax.jit(function)(*args)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert jax.typeof(ours) == jax.typeof(theirs)
        if ours.dtype.kind == "f":
            tol = 500 * np.finfo(ours.dtype).eps
            assert_allclose(ours, theirs, rtol=tol, atol=tol)
        else:
            assert_array_equal(ours, theirs)


def each(*functions):
    return lambda *args: [function(*args) for function in functions]


def pairs(values):
    return np.repeat(values, len(values)), np.tile(values, len(values))


def converted(x):
    return [x.astype(kind) for kind in (bool, np.int32, np.int64, np.uint32, np.float32, float)]


COMPARED = (lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge, lax.max, lax.min)
ARITHMETIC = (lax.add, lax.sub, lax.mul, lax.div, lax.rem, *COMPARED)
LOGICAL = (lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor, lambda a, b: ~a)
UNARY = each(
    *(lax.exp, lax.expm1, lax.log, lax.log1p, lax.sign, lax.sqrt, lax.rsqrt, lax.tanh, lax.atan),
    *(lax.cos, lax.sin),
    *(lax.ceil, lax.floor, jnp.round, lax.is_finite, lax.erf, lax.erfc, lax.logistic, lax.abs),
    *(lax.neg, lax.square, lax.stop_gradient, lax.optimization_barrier, jnp.copy, converted),
    lambda x: [
        x**2,
        x**3,
        x**-2,
        lax.clamp(x * 0, x, x * 0 + 2),
        jax.grad(lambda t: t * t)(x.sum()),
    ],
)
ELEMENTWISE = {
    "unary": (UNARY, ODD),
    "unary in float32": (UNARY, ODD.astype(np.float32)),
    "floats": (each(*ARITHMETIC, lax.pow), *pairs(ODD)),
    "integers": (each(*ARITHMETIC, *LOGICAL, lambda a, b: converted(a)), *pairs(WHOLE)),
    "unsigned": (
        each(*ARITHMETIC, *LOGICAL, lax.shift_left, lax.shift_right_logical),
        *pairs(BITS),
    ),
    "booleans": (each(*LOGICAL, *COMPARED, lambda a, b: converted(a)), *pairs([True, False])),
    "bits": (lambda x: lax.bitcast_convert_type(x, np.int64), ODD),
    "select": (
        lambda k, x: (lax.select_n(k % 3, x, -x, 0 * x), jnp.where(k > 0, x, 1)),
        WHOLE,
        ODD[:9],
    ),
    "tails": (lambda x: (lax.lgamma(x), lax.igammac(x, 3 * x), lax.betainc(x, 2 * x, x)), INSIDE),
}


def with_lanes(function):
    return lambda x: (function(x[0]), jax.vmap(function)(x))


def halved_until_small(x):
    return lax.while_loop(
        lambda s: s[0] > 0.1, lambda s: (s[0] / 2, s[2] + x, s[1]), (abs(x[0]), x, 0 * x)
    )


def nested_loops(x):
    def outer(carry, row):
        inner = lax.fori_loop(0, (row[0] > 0) * 3, lambda k, y: y * jnp.exp(-(x[0] ** 2)) + k, row)
        return carry + inner, (inner.sum(), carry, 1.0 + 0 * x[0, 0])

    return [lax.scan(outer, x[0], x, reverse=reverse) for reverse in (False, True)]


def triangular_solves(a, b):
    names = ("left_side", "lower", "transpose_a", "unit_diagonal")
    options = (dict(zip(names, map(bool, bits), strict=True)) for bits in np.ndindex(2, 2, 2, 2))
    return [lax.linalg.triangular_solve(a, b, **own) for own in options]


def from_eigenvectors(matrix):
    values, vectors = linalg.eigh(matrix)
    return values, (vectors * jnp.exp(-values)) @ vectors.T


def sum_and_most(x):
    def combine(a, b):
        return a[0] + b[0], jnp.maximum(b[1], a[1])

    return lax.reduce((x, x), (0.0, 0.5), combine, (1,))


PRODUCTS = (
    "abc,c->ab",
    "abc,abc->",
    "abc,adc->abd",
    "abc,dbe->edca",
    "abc,abd->bdac",
    "abc,ac->ab",
)
OTHERS = {
    "shapes": (
        each(
            lambda x: (
                x.T,
                x.swapaxes(0, 1),
                x.reshape(6, 10),
                x[:1].squeeze(),
                x[::-1],
                x[1, 2, 3],
            ),
            lambda x: (
                x[1:, ::2, 1:4],
                jnp.stack([x, -x]),
                jnp.stack([x, -x], 2),
                jnp.hstack([x, x]),
            ),
            lambda x: (
                jnp.unstack(x, axis=1),
                jnp.unstack(x[:1]),
                jnp.split(x, [1, 2], 2),
                jnp.split(x, 1),
            ),
            lambda x: [lax.broadcasted_iota(float, x.shape, dim) + x for dim in range(3)],
            lambda x: (
                lax.pad(x, 7.0, [(1, 0, 0), (-1, 2, 1), (0, -2, 0)]),
                lax.pad(x[0, 0, 0], 1.0, []),
            ),
            lambda x: (
                jnp.broadcast_to(x[:, :1, 0, None], (2, 3, 4, 5)) + x,
                jnp.full(3, x[0, 0, 0]),
            ),
        ),
        CUBE,
    ),
    "windows": (
        lambda x, ks: [
            (
                lax.dynamic_slice(x, (k, 1 - k), (2, 3)),
                lax.dynamic_update_slice(x, -x[:2, :1], (k, k)),
            )
            for k in ks
        ],
        MATRIX,
        WHOLE,
    ),
    "products": (
        lambda x: (
            [
                jnp.einsum(
                    form, x, {"c": x[0, 0], "ac": x[:, 0]}.get(form[4:].partition("-")[0], x)
                )
                for form in PRODUCTS
            ]
            + [x[0].astype(np.float32) @ x[0].T, x[0, 0] @ x[0, 0], jnp.outer(x[0, 0], x[1, 1])]
        ),
        CUBE,
    ),
    "reductions": (
        each(
            *(
                lambda x, f=f: (f(x), f(x, axis=0), f(x, axis=1))
                for f in (jnp.sum, jnp.max, jnp.min)
            ),
            *(
                lambda x, f=f: (f(x), f(x, axis=1), f(x > 1, axis=0))
                for f in (jnp.argmax, jnp.argmin)
            ),
            lambda x: (
                (x > 0).any(axis=0),
                (x > 0).all(),
                (x > 0).sum(dtype=np.int32),
                sum_and_most(x),
            ),
            *(
                lambda x, f=f: (f(x, 1), f(x, 1, reverse=True))
                for f in (lax.cumsum, lax.cummax, lax.cummin)
            ),
        ),
        TIED,
    ),
    "sums of products": (
        lambda x: [
            jnp.broadcast_to(a * b, x.shape).sum(axis)
            for a, b in [(x, x), (x, x[0, 0]), (x[:, :1], x[0]), (x[0], x[0]), (x, x[..., :1])]
            for axis in (1, 2)
        ],
        CUBE,
    ),
    "order": (
        lambda x: (
            jnp.sort(x),
            jnp.argsort(x, axis=0),
            lax.sort((x > 0, -x, jnp.arange(12).reshape(2, 6)), num_keys=2),
            lax.top_k(x.astype(np.float32), 4),
            lax.top_k((x > 0).astype(np.int32), 3),
        ),
        TIED,
    ),
    "indexing": (
        lambda x, k: (
            x[k],
            x[:, k[:, None], k],
            x.at[k].get(mode="fill"),
            x[k[0]],
            x[k[3], k[4], k[5]],
            x.at[k].add(1.0),
            x.at[:, k[3:6]].set(0.0),
            x.at[k, 0].max(0.0),
            x.at[..., k].min(0.0, mode="clip"),
            x.at[k[-1]].set(1.0),
            x.at[k[4], k[4], k[4]].set(1.0),
        ),
        CUBE,
        WHOLE,
    ),  # fmt: skip
    "branches": (
        with_lanes(
            lambda x: lax.switch((x[0] * 3).astype(int), [jnp.abs, jnp.exp, jnp.zeros_like], x)
        ),
        MATRIX,
    ),
    "while": (with_lanes(halved_until_small), MATRIX),
    "scan": (with_lanes(nested_loops), CUBE),
    "calls": (lambda x: (jax.nn.relu(x), x * np.arange(5.0), jnp.ones((70, 70)).sum() + x), VECTOR),
    "cholesky": (
        lambda a: jax.vmap(linalg.invert_positive)(jnp.stack([a, -a])),
        POSITIVE + np.eye(5),
    ),
    "triangular": (triangular_solves, POSITIVE / 9 + np.eye(5), MATRIX),
    "lu": (
        lambda a, b: (lax.linalg.lu(a), jax.grad(lambda t: linalg.solve(a, t)[0])(b)),
        MATRIX,
        VECTOR,
    ),
    "spectra": (
        lambda a: (from_eigenvectors(a), linalg.singular_values(a), linalg.qr(a[:, :3])),
        POSITIVE,
    ),
}


@pytest.mark.parametrize("name", [*ELEMENTWISE, *OTHERS])
def test_a_rule_agrees_with_xla(name):
    assert_agrees(*(ELEMENTWISE | OTHERS)[name])


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_scalars_have_rules_of_their_own_which_agree_too(name):
    function, *args = ELEMENTWISE[name]
    assert_agrees(lambda *arrays: lax.map(lambda row: function(*row), arrays), *args)


def test_no_rule_goes_untested():
    def names(jaxpr):
        for equation in jaxpr.eqns:
            yield equation.primitive.name
            for inner in jaxprs_in_params(equation.params):
                yield from names(inner)

    cases = (ELEMENTWISE | OTHERS).values()
    met = {name for f, *args in cases for name in names(jax.make_jaxpr(f)(*args).jaxpr)}
    tables = (rules.ELEMENTWISE, rules.WHOLE, translation.STRUCTURED, translation.CALLS)
    assert set(translation.UNCHANGED).union(*tables) <= met


@st.composite
def windows(draw):
    """Any dimension numbers: each axis is batching, collapsed or a window, and may be indexed."""
    shape = draw(st.lists(st.integers(1, 4), min_size=1, max_size=3))
    roles = ["window", "collapsed", "batching"]
    roles = [draw(st.sampled_from(roles[: 2 if axis == 0 else 3])) for axis in range(len(shape))]
    by_role = {
        role: tuple(a for a, own in enumerate(roles) if own == role)
        for role in ("window", "collapsed", "batching")
    }
    indexed = [
        a for a in range(len(shape)) if a == 0 or (roles[a] != "batching" and draw(st.booleans()))
    ]
    sizes = [
        draw(st.integers(1, n)) if role == "window" else 1
        for n, role in zip(shape, roles, strict=True)
    ]
    batch = [shape[a] for a in by_role["batching"]] + draw(st.lists(st.integers(1, 3), max_size=2))
    order = draw(st.permutations(range(len(batch))))
    dims = draw(st.permutations(range(len(batch) + len(by_role["window"]))))
    numbers = (
        tuple(sorted(dims[: len(by_role["window"])])),
        by_role["collapsed"],
        tuple(draw(st.permutations(indexed))),
        by_role["batching"],
        tuple(order.index(place) for place in range(len(by_role["batching"]))),
    )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    indices = rng.integers(-1, 5, [batch[place] for place in order] + [len(indexed)])
    return rng.normal(size=shape), indices, numbers, sizes


@settings(max_examples=60)
@given(windows())
def test_gather_and_scatter_agree_for_any_layout_and_for_starts_out_of_range(case):
    x, indices, numbers, sizes = case

    def both(x, indices, mode):
        taken = lax.gather(
            x, indices, lax.GatherDimensionNumbers(*numbers), sizes, mode=mode, fill_value=9
        )
        return taken, lax.scatter_add(
            x, indices, taken, lax.ScatterDimensionNumbers(*numbers), mode=mode
        )

    assert_agrees(lambda *args: (both(*args, "clip"), both(*args, "fill")), x, indices)


@given(st.integers(1, 40), st.integers(0, 99))
def test_count_below_is_searchsorted(n, seed):
    rising, values = np.sort(np.random.default_rng(seed).integers(0, 9, n)), np.arange(-1, 11)
    assert_array_equal(count_below(jnp.asarray(rising), values), np.searchsorted(rising, values))
