"""What a step on a block of columns reads, what it hands to the next, and who takes it."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.groups import Groups
from rpjax.model.results import Start
from rpjax.solver.problem import RUNNING, Limits, Method, Problem


class Setting(NamedTuple):
    """What stays the same from step to step."""

    design: Float[Array, "k n"]  # the intercept's row first
    lams: Float[Array, " k"]
    alpha: Array
    rounding: Array
    limits: Limits
    groups: Groups | None = None


class State(NamedTuple):
    coef: Float[Array, " k"]
    scale: Array
    eta: Float[Array, " n"]
    variance: Float[Array, " k"]  # of each column, under the last weights
    status: Array
    steps: Array
    optimality: Array  # of the point before the last step
    is_settled: Array  # the last step was taken whole
    memory: Any  # the descent's own


class Descent(abc.ABC):
    """A way of stepping toward a stationary point. Each family names the one that suits it."""

    @abc.abstractmethod
    def first_memory(self, scale: Array) -> Any: ...

    @abc.abstractmethod
    def step(self, method: Method, problem: Problem, setting: Setting, state: State) -> State:
        """Judge the current point, and move once."""

    def next_scale(
        self, problem: Problem, eta: Array, scale: Array, alpha: Array, mu: Array, variance: Array
    ) -> Array:
        """Where the scale would move if β stood still. `variance` estimates that of u."""
        return scale

    def first_state(self, coef: Array, scale: Array, eta: Array) -> State:
        progress = (jnp.int32(RUNNING), jnp.int32(0), jnp.full_like(scale, jnp.inf))
        return State(
            coef, scale, eta, 0 * coef, *progress, jnp.bool_(True), self.first_memory(scale)
        )

    def has_arrived(
        self, method: Method, problem: Problem, setting: Setting, state: State
    ) -> ArrayLike:
        """Whether another step would only confirm that this point is stationary."""
        return False

    def score_sd(self, scale: Array, second: Array) -> Array:
        """The standard deviation of a row's score, given Σμu²."""
        return jnp.sqrt(second)

    def recentred(self, problem: Problem, start: Start) -> tuple[Problem, ArrayLike]:
        """An equal problem that loses fewer digits, and by how much its intercept is lower."""
        return problem, 0.0
