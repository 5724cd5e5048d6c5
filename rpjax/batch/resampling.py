"""Stability selection, and p-values that stay valid after selection. Both split the rows in two."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax import findings
from rpjax.batch.many import fit_batch
from rpjax.inference.sandwich import f_tail, sandwich
from rpjax.model.data import Data, as_data, blank_absent_rows
from rpjax.model.parameters import on_data
from rpjax.model.results import Fit, Start, family_of, with_family
from rpjax.model.rows import count_rows
from rpjax.runtime.checks import check_count
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import concrete
from rpjax.solver.block import gather, refit
from rpjax.solver.implicit import support_size
from rpjax.solver.problem import MAX_STEPS, Limits, default_tol, make_problem

_LEAST_QUANTILE = 0.05
_LEAST_ROWS = 8


class Stability(NamedTuple):
    """The result of `stability_selection`.

    Parameters
    ----------
    frequencies : array of shape (p,)
        The share of the successful fits that selected each column.
    fits : Fit
        With a leading axis of halves.
    """

    frequencies: Float[Array, " p"]  # among the fits that succeeded
    fits: Fit


@on_data
def stability_selection(
    X: ArrayLike,
    y: ArrayLike,
    *,
    n_subsamples: int = 100,
    weights: ArrayLike | None = None,
    random_state: int = 0,
    **options: Any,
) -> Stability:
    """How often each column is selected on random halves (Meinshausen and Bühlmann, 2010).

    Parameters
    ----------
    n_subsamples : int, default 100
        The number of halves, which come in complementary pairs.

    Returns
    -------
    Stability
        The frequencies, and the fits.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(signal="strong", contamination="y")
    >>> result = stability_selection(data.X, data.y, n_subsamples=6)
    >>> (result.frequencies > 0.6).nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    check_count("n_subsamples", n_subsamples, 2)
    data = as_data(X, y, weights, None, offset=options.get("offset"))
    first, second = _halves((n_subsamples + 1) // 2, data, random_state)
    halves = jnp.stack([first, second], axis=1).reshape(-1, data.y.shape[0])[:n_subsamples]
    fits = fit_batch(data.X, data.y, weights=halves, **options)
    _check_some_succeeded(fits)
    return Stability(((fits.coef != 0) & fits.ok[:, None]).sum(axis=0) / fits.ok.sum(), fits)


@on_data
def split_p_values(
    X: ArrayLike,
    y: ArrayLike,
    *,
    n_splits: int = 50,
    weights: ArrayLike | None = None,
    random_state: int = 0,
    **options: Any,
) -> Float[Array, " p"]:
    """A p-value for every column, which allows for selection and for testing them all.

    Each split selects on one half of the rows, and tests on the other with Bonferroni's correction.
    The splits are combined as in Meinshausen, Meier and Bühlmann (2009).

    Parameters
    ----------
    n_splits : int, default 50
        The number of splits.

    Returns
    -------
    jax.Array of shape (p,)
        Rejecting below 0.05 holds the family-wise error to 5%, if half the rows are enough to
        select the columns that matter.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(signal="strong", contamination="y")
    >>> (split_p_values(data.X, data.y, n_splits=6) < 0.05).nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    check_count("n_splits", n_splits)
    data = as_data(X, y, weights, None, offset=options.get("offset"))
    selecting, testing = _halves(n_splits, data, random_state)
    fits = fit_batch(data.X, data.y, weights=selecting, **options)
    _check_some_succeeded(fits)
    p_values, tested = _test_and_combine(
        support_size(fits, data.y.shape[0] // 2, None), data, fits, testing
    )
    if (share := concrete(tested)) is not None and share < 0.5:
        findings.warn(
            "few-splits",
            f"Only {share:.0%} of the splits could be tested, so the p-values are too large. The "
            "fit may be exact or singular, or there may be too few rows.",
            share=share,
        )
    return p_values


def _check_some_succeeded(fits: Fit) -> None:
    ok = concrete(fits.ok)
    if ok is not None and not ok.any():
        raise ValueError(
            "No half of the rows gave a usable fit. Check the data for NaN, use more rows, "
            "or lower alpha."
        )


def _halves(count: int, data: Data, seed: int) -> tuple[Array, Array]:
    weights = concrete(data.weights)
    if weights is not None and (weights > 0).sum() < _LEAST_ROWS:
        raise ValueError(f"At least {_LEAST_ROWS} rows are needed to split them in two.")
    return _split(count, data, seed)


@program(1)
def _split(count: int, data: Data, seed: int) -> tuple[Array, Array]:
    # Copies of a row are merged first, so that they fall on one side.
    counts = count_rows(data).counts
    draws = jax.random.uniform(jax.random.key(seed), (count, counts.shape[0]), jnp.float32)
    ranks = jnp.where(counts > 0, draws, 2).argsort(axis=1).argsort(axis=1)
    is_first = ranks < jnp.count_nonzero(counts) // 2
    return counts * is_first, counts * ~is_first


@program(1)
def _test_and_combine(size: int, data: Data, fits: Fit, testing: Array) -> tuple[Array, Array]:
    X, y, _, factor, *_ = data = blank_absent_rows(data)
    limits = Limits(default_tol(y), MAX_STEPS)

    def test(split: tuple[Fit, Array]) -> tuple[Array, Array]:
        selected, counts = split
        block = gather(Start(selected.coef, selected.intercept, 1.5 * selected.scale), size)
        narrow = Data(X[:, block.columns], y, counts, factor[block.columns], offset=data.offset)
        problem = make_problem(
            family_of(selected),
            narrow.X.T,
            y,
            counts,
            narrow.factor,
            fits.fit_intercept,
            data.offset,
        )
        outcome = refit(problem, block._replace(columns=jnp.arange(size)), selected.alpha, limits)
        diagnostics = (
            outcome.status,
            selected.alpha,
            selected.lam,
            outcome.steps,
            outcome.optimality,
        )
        fit = Fit(*outcome.block[2:], *diagnostics, fit_intercept=fits.fit_intercept, relaxed=True)
        result = sandwich(size, narrow, with_family(fit, problem.family))
        p_values = f_tail((result.estimate / result.std_err)[1:-1] ** 2, 1, result.dof)
        # A split that cannot be tested rejects nothing.
        is_tested = (result.columns >= 0) & result.ok & selected.ok
        corrected = jnp.where(is_tested, p_values * block.used.sum(), 1)
        by_column = jnp.ones_like(selected.coef).at[block.columns[result.columns]].min(corrected)
        return by_column, result.ok & selected.ok

    by_split, was_tested = jax.lax.map(test, (fits, testing))
    ordered = jnp.sort(by_split, axis=0)
    levels = jnp.arange(1, len(ordered) + 1, dtype=y.dtype)[:, None] / len(ordered)
    best = jnp.where(levels >= _LEAST_QUANTILE, ordered / levels, 1).min(axis=0)
    return jnp.minimum((1 - math.log(_LEAST_QUANTILE)) * best, 1), was_tested.mean()
