"""Tuning λ, α and penalty factors by gradient descent on a validation loss."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float

from rpjax.fitting import fit, resolve_start, sweep
from rpjax.model.data import Data, as_data
from rpjax.model.loss import OBJECTIVES
from rpjax.model.parameters import on_data
from rpjax.model.penalties import Penalty, PenaltyLike, as_penalty
from rpjax.model.pseudodistance import log_loss, squared_ratio
from rpjax.model.results import Fit, Start, Status
from rpjax.runtime.arrays import choose
from rpjax.runtime.checks import check_choice, check_count, check_range
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import concrete

_TUNABLE = ("lam", "alpha", "penalty_factor")
_JUDGE_ALPHA = 0.1
_ALPHA_RANGE = (0.01, 1.0)
_COARSE_LAMS = 16


class Tuning(NamedTuple):
    """The result of `tune`: the best point that it met.

    Parameters
    ----------
    fit : Fit
        The fit, with its λ and α.
    penalty_factor : array of shape (p,)
        Its penalty factors.
    loss : array
        Its validation loss.
    history : array of shape (steps,)
        The loss at each step, infinite where the fit failed.
    """

    fit: Fit
    penalty_factor: Float[Array, " p"]
    loss: Float[Array, ""]
    history: Float[Array, " steps"]  # the loss at each step; ∞ where the fit failed


def validation_loss(residuals: Array, scale: Array) -> Array:
    """−(2s²/a)·log mean exp(−a·r²/2s²) at a = 0.1: the mean squared error, less the outliers."""
    shares = jnp.full_like(residuals, 1 / residuals.shape[0])
    alpha = jnp.asarray(_JUDGE_ALPHA, residuals.dtype)
    return 2 * scale**2 * log_loss(squared_ratio(residuals / scale, 1.0), 1.0, alpha, shares)


@on_data
def tune(
    X: ArrayLike,
    y: ArrayLike,
    X_valid: ArrayLike,
    y_valid: ArrayLike,
    *,
    over: tuple[str, ...] = ("lam", "alpha"),
    alpha: ArrayLike = 0.3,
    lam: ArrayLike | None = None,
    penalty: PenaltyLike = "lasso",
    objective: str = "scaled",
    start: Any = None,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    fit_intercept: bool = True,
    steps: int = 60,
    optimizer: optax.GradientTransformation | None = None,
) -> Tuning:
    """Descend a robust validation loss in the logarithms of some settings.

    The loss is −20s²·log mean exp(−r²/20s²), for validation residuals r and the start's scale s.

    Parameters
    ----------
    X_valid : array of shape (m, p)
        The validation rows.
    y_valid : array of shape (m,)
        Their response.
    over : tuple of str, default ("lam", "alpha")
        Some of "lam", "alpha" and "penalty_factor". One factor for each column can overfit a small
        validation set.
    alpha : float, default 0.3
        Where the descent begins. α stays between 0.01 and 1.
    lam : float, optional
        Where the descent begins: by default the best of a coarse grid, since the loss has flat
        stretches.
    steps : int, default 60
        The optimiser's steps.
    optimizer : optax.GradientTransformation, optional
        Any of optax's, L-BFGS included.

    Returns
    -------
    Tuning
        The best point met.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> train, valid = simulate(p=50, contamination="y"), simulate(p=50, seed=1)
    >>> result = tune(train.X, train.y, valid.X, valid.y, steps=10)
    >>> bool(result.loss <= result.history[0])
    True
    """
    names = (over,) if isinstance(over, str) else tuple(over)
    for name in names or (None,):
        check_choice("over", name, _TUNABLE)
    check_choice("objective", objective, OBJECTIVES)
    check_count("steps", steps)
    check_range("alpha", alpha)
    check_range("lam", lam, positive=True)
    data, valid = as_data(X, y, weights, penalty_factor), as_data(X_valid, y_valid, None, None)
    (_, p), dtype = data.X.shape, data.X.dtype
    if valid.X.shape[1] != p:
        raise ValueError(f"X_valid must have X's {p} columns, not {valid.X.shape[1]}.")
    if any(
        known is not None and not jnp.isfinite(known).all() for known in map(concrete, valid[:2])
    ):
        raise ValueError("X_valid or y_valid holds NaN or infinity. Drop those rows.")
    first = resolve_start(data, start, fit_intercept)
    settings = _Settings(
        names, as_penalty(penalty), objective, bool(fit_intercept), steps, optimizer
    )
    first_lam = None if lam is None else jnp.asarray(lam, dtype)
    return _tune(settings, data, valid, first, jnp.asarray(alpha, dtype), first_lam)


class _Settings(NamedTuple):
    over: tuple[str, ...]
    penalty: Penalty
    objective: str
    fit_intercept: bool
    steps: int
    optimizer: optax.GradientTransformation | None


@program(1)
def _tune(
    settings: _Settings, data: Data, valid: Data, start: Start, alpha: Array, lam: Array | None
) -> Tuning:
    shared: dict[str, Any] = {
        "penalty": settings.penalty,
        "objective": settings.objective,
        "fit_intercept": settings.fit_intercept,
        "weights": data.weights,
        "start": start,
    }

    def judge(result: Fit) -> Array:
        residuals = valid.y - result.intercept - valid.X @ result.coef
        return jnp.where(result.ok, validation_loss(residuals, start.scale), jnp.inf)

    if lam is None:
        grid = sweep(
            data.X, data.y, alpha, n_lams=_COARSE_LAMS, penalty_factor=data.factor, **shared
        )[0]
        lam = grid.lam[jnp.argmin(jax.vmap(judge)(grid))]
    first = {"lam": lam, "alpha": alpha, "penalty_factor": data.factor}
    if "alpha" in settings.over:
        first["alpha"] = jnp.clip(alpha, *_ALPHA_RANGE)

    def evaluate(logs: dict[str, Array]) -> tuple[Array, tuple[Fit, Array]]:
        values = first | {name: first[name] * jnp.exp(log) for name, log in logs.items()}
        result = fit(data.X, data.y, **values, **shared)  # type: ignore[arg-type]
        return judge(result), (result, values["penalty_factor"])

    default = optax.adam(optax.cosine_decay_schedule(0.15, settings.steps))
    optimizer = optax.with_extra_args_support(settings.optimizer or default)

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], Array]:
        logs, state, best_logs, best = carry
        (loss, found), gradient = jax.value_and_grad(evaluate, has_aux=True)(logs)
        best_logs, best = choose(loss <= best[0], (logs, (loss, *found)), (best_logs, best))
        gradient = jax.tree.map(jnp.nan_to_num, gradient)
        # A line search, such as that of L-BFGS, needs the three extra arguments.
        updates, state = optimizer.update(
            gradient, state, logs, value=loss, grad=gradient, value_fn=lambda at: evaluate(at)[0]
        )
        moved: Any = optax.apply_updates(logs, updates)
        if "alpha" in moved:
            moved["alpha"] = jnp.clip(
                moved["alpha"], *(jnp.log(a / first["alpha"]) for a in _ALPHA_RANGE)
            )
        # A failed fit has no gradient, so go halfway back to the best point.
        retreat = jax.tree.map(lambda a, b: (a + b) / 2, logs, best_logs)
        return (choose(jnp.isfinite(loss), moved, retreat), state, best_logs, best), loss

    logs = {name: jnp.zeros_like(first[name]) for name in settings.over}
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(evaluate, logs)[1])
    blank = (dataclasses.replace(blank[0], status=jnp.int32(Status.NOT_FINITE)), blank[1])
    carry = (logs, optimizer.init(logs), logs, (jnp.full_like(alpha, jnp.inf), *blank))
    (*_, (loss, best_fit, factor)), history = jax.lax.scan(step, carry, length=settings.steps)
    return Tuning(best_fit, factor, loss, history)
