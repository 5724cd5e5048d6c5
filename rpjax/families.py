"""The base of a law of y, for the library's own and for those written outside it."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.inference.column_tests import likelihood_tests
from rpjax.model.family import AbstractFamily, StandardResponse
from rpjax.runtime.arrays import total
from rpjax.solver.line_search import LineSearch
from rpjax.starts.plans import Search

_OUTLIER_COST = 8.0  # nats: those of a residual of four standard deviations
_NULL_STEPS, _LONGEST_STEP = 80, 2.0**30


class Family(AbstractFamily):
    """The law of y given its linear predictor η. Pass an instance of a subclass as `family=`.

    Write the subclass as a frozen dataclass, whose fields are constants such as a shape. It must
    define `deviances`. The solver's steps, the robust start, the influence functions, the
    covariance and the tests follow from that by autodiff. A change of about 1 in η should matter,
    as under a log or logit link, so divide y by the size of its noise if η is in its units.

    Attributes
    ----------
    default_alpha : float
        The robustness that the functions take unless they are given one.
    requirement : str
        It completes the error "y must be …", and has a place ``{}`` for a value that is not valid.
        Other braces are text.

    Examples
    --------
    >>> import dataclasses, jax.numpy as jnp, numpy as np, rpjax
    >>> @dataclasses.dataclass(frozen=True)
    ... class Exponential(rpjax.Family):
    ...     def deviances(self, y, eta, scale, alpha):
    ...         return 2 * (y * jnp.exp(-eta) + eta - jnp.log(y) - 1)
    ...     def is_valid(self, y):
    ...         return y > 0
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 10))
    >>> y = rng.exponential(np.exp(X[:, 2]))
    >>> rpjax.fit(X, y, family=Exponential(), lam=0.2).coef.nonzero()[0].tolist()
    [2]
    """

    default_alpha = 0.3
    requirement = "one that its is_valid accepts, not {:g}."
    descent: ClassVar[Any] = LineSearch()
    search: ClassVar[Any] = Search()
    column_tests = staticmethod(likelihood_tests)

    @abc.abstractmethod
    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        """Twice each row's loss ρ, written with `jax.numpy`. Its weight is exp(−αρ).

        For the RP estimator, ρ is −log f(y) + log(∫f^(1+α))/(1+α), plus any constant. If η only
        shifts y, or a function of it, the integral is constant too. Choose the constant so that a
        row that fits has a deviance near 0: the search takes one above 16 for an outlier.

        Parameters
        ----------
        y : array of shape (n,)
            The response.
        eta : array of shape (n,)
            The linear predictor, with any offset.
        scale : float
            It is 1.
        alpha : float
            Robustness. At 0, ρ should be the negative log-likelihood.

        Returns
        -------
        array of shape (n,)
            Each entry depends on its own row alone.
        """

    def is_valid(self, y: Any) -> Any:
        """Which values y may take: by default any.

        Parameters
        ----------
        y : array
            NumPy's or JAX's.

        Returns
        -------
        array of bool
            For each value.
        """
        return y == y

    def standardise(
        self, y: Array, offset: Array | None, is_present: Array, counts: Array, intercept: Any
    ) -> StandardResponse:
        """The offset takes in the level of η, so that a fit begins near it."""
        # An absent row needs a y whose deviance is finite.
        zero, y = jnp.zeros((), y.dtype), jnp.where(is_present, y, y[jnp.argmax(is_present)])
        known = jnp.where(is_present, zero if offset is None else offset, 0)
        level = intercept * self.null_intercept(y, known, counts / total(counts))
        return StandardResponse(y, known + level, level, zero + 1, zero, zero + 1)

    def null_intercept(self, y: Array, offset: Array, shares: Array) -> Array:
        """The root of the score: by steps that double until they pass it, and then halve."""

        def is_below(intercept: Array) -> Array:
            score = self.derivatives(y, intercept + offset, 1.0, 0.0).score
            return shares @ jnp.where(shares > 0, score, 0) > 0

        def step(_: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            intercept, length, has_passed = state
            has_passed |= (rises := is_below(intercept)) != is_below(first)
            length = jnp.where(has_passed, length / 2, jnp.minimum(2 * length, _LONGEST_STEP))
            return intercept + jnp.where(rises, length, -length), length, has_passed

        first = -shares @ offset
        return jax.lax.fori_loop(0, _NULL_STEPS, step, (first, 0 * first + 0.5, first != first))[0]

    def prior(
        self,
        response: StandardResponse,
        counts: Array,
        remote: Array,
        n_candidates: Array,
        intercept: Any,
    ) -> Any:
        return _CappedDeviance(self, counts, n_candidates.astype(counts.dtype), response.floor)


class _CappedDeviance(NamedTuple):
    """A description length in which an outlier has a fixed cost."""

    family: Family
    counts: Array
    n_candidates: Array
    floor: Array

    @property
    def naming_price(self) -> float:
        return 1.5

    def cost(self, y: Array, eta: Array, scale: Array) -> tuple[Array, Array, Array]:
        losses = jnp.nan_to_num(0.5 * self.family.deviances(y, eta, scale, 0.0), nan=jnp.inf)
        is_inlier = jax.nn.sigmoid(_OUTLIER_COST - losses)
        return self.counts @ jnp.minimum(losses, _OUTLIER_COST), scale, is_inlier

    def floor_given(self, y: Array, eta: Array, counts: Array) -> Array:
        return self.floor

    def rejecting(self, is_error: Array) -> Self:
        return self._replace(counts=self.counts * ~is_error)

    def on_rows(self, rows: Array, counts: Array) -> Self:
        return self._replace(counts=counts)
