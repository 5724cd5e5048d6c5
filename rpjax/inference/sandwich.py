"""The sandwich covariance on the support, and Wald tests."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from rpjax.inference.cluster_sandwich import Freedom, cluster_sandwich
from rpjax.inference.held_loss import held_loss
from rpjax.inference.linearise import check_fit, data_of, linearise, warn_unless
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.dependence import of_clusters
from rpjax.model.parameters import on_a_fit
from rpjax.model.results import Fit, family_of
from rpjax.model.rows import WEIGHT_KINDS, count_rows
from rpjax.runtime import linalg
from rpjax.runtime.arrays import epsilon
from rpjax.runtime.checks import check_choice
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import concrete, is_traced
from rpjax.solver.implicit import support_size


class Covariance(NamedTuple):
    """Estimates and their covariance, in the order intercept, selected coefficients, scale.

    Under jit the support's size is not known, so `columns` is padded with −1, and the other fields
    with zeros.

    Parameters
    ----------
    columns : array of shape (k,)
        The selected columns.
    estimate : array of shape (k + 2,)
        The parameters.
    matrix : array of shape (k + 2, k + 2)
        Their covariance.
    dof : array
        The degrees of freedom, for Student's t.
    ok : array of bool
        False where there is no covariance, as for an exact fit.
    """

    columns: Int[Array, " k"]
    estimate: Float[Array, " k+2"]
    matrix: Float[Array, "k+2 k+2"]
    dof: Float[Array, ""]  # for Student's t
    ok: Bool[Array, ""]

    @property
    def std_err(self) -> Float[Array, " k+2"]:
        """The standard error of each estimate."""
        return self.matrix.diagonal(axis1=-2, axis2=-1) ** 0.5


class WaldTest(NamedTuple):
    """The result of `wald_test`.

    Parameters
    ----------
    statistic : array
        About χ² with `df` degrees of freedom.
    df : int
        The number of equations.
    p_value : array
        From Fisher's F.
    """

    statistic: Float[Array, ""]  # about χ² with `df` degrees of freedom
    df: int
    p_value: Float[Array, ""]


@on_a_fit
def covariance(
    X: ArrayLike,
    y: ArrayLike,
    fit: Fit,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    weight_kind: str = "auto",
    correction: bool = True,
    clusters: Any = None,
) -> Covariance:
    """The sandwich J⁻¹KJ⁻¹/n on the support (the paper's Theorem 10).

    Parameters
    ----------
    correction : bool, default True
        Whether each row's influence is divided by √(1 − its leverage), which at α = 0 is MacKinnon
        and White's HC2. With `clusters`, whether their number is allowed for.
    clusters : array of n labels, optional
        Rows with equal labels may depend on each other. It cannot be used under jit.

    Returns
    -------
    Covariance
        It is conditional on the selected model.

    Examples
    --------
    >>> import rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> result = covariance(data.X, data.y, rpjax.robust_start(data.X, data.y))
    >>> result.columns.tolist(), result.matrix.shape
    ([0, 1, 3, 6, 10], (7, 7))
    """
    data = data_of(fit, X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    check_fit(fit, data.X.shape[1], single=True)
    check_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    size, kind = support_size(fit, data.y.shape[0], None), WEIGHT_KINDS.index(weight_kind)
    result, n_rows = _covariance(size, data, fit, correction, kind)
    warn_unless(result.ok, fit.status, "The covariance")
    if clusters is None:
        return trim(result)
    return _by_cluster(trim(result), data, fit, clusters, correction, n_rows)


def _by_cluster(
    result: Covariance, data: Data, fit: Fit, clusters: Any, correction: bool, n_rows: Array
) -> Covariance:
    if is_traced(data, fit, clusters):
        raise ValueError(
            "clusters cannot be used under jit, vmap or grad. Call covariance outside."
        )
    (result, data, fit), dependence = jax.device_get((result, data, fit)), of_clusters(clusters)
    if len(dependence.steps) != len(data.y) or not dependence.steps.any():
        raise ValueError("clusters must have a label for each row of X, and two or more labels.")
    if result.ok:
        data = data._replace(weights=data.weights * float(n_rows) / data.weights.sum())
        loss, cells = held_loss(data, fit), data.X[:, result.columns].astype(float)
        centre = fit.fit_intercept * np.median(cells[data.weights > 0], axis=0)
        move = np.eye(len(centre) + 1)
        move[0, 1:] = centre
        centred = move @ result.matrix[:-1, :-1] @ move.T
        model = loss.model((cells - centre).T, loss.eta)
        centred, freedom = cluster_sandwich(centred, model, dependence, correction)
        move[0, 1:] = -centre
        dtype, result = data.y.dtype, with_terms(result, move @ centred @ move.T, freedom)
        dof = np.array(max(freedom.by_term.min(), 1), dtype)
        result = result._replace(matrix=result.matrix.astype(dtype), dof=dof)  # type: ignore[arg-type]
    return jax.device_put(result)


def with_terms(known: Covariance, of_terms: np.ndarray, freedom: Freedom) -> Covariance:
    """For dependent rows. The scale's variance grows as its degrees of freedom fall."""
    matrix, dof = np.pad(of_terms, (0, 1)), np.minimum(known.dof, freedom.noise_dof)
    matrix[-1, -1] = known.matrix[-1, -1] * known.dof / dof
    return known._replace(matrix=matrix, dof=dof)  # type: ignore[arg-type]


def trim(result: Covariance) -> Covariance:
    """Without the padding, where the support is known."""
    columns = concrete(result.columns)
    if columns is None:
        return result
    size = int((columns >= 0).sum())
    slots = jnp.array([*range(size + 1), columns.shape[0] + 1])
    matrix = result.matrix[slots[:, None], slots]
    return Covariance(result.columns[:size], result.estimate[slots], matrix, result.dof, result.ok)


@program(1, effort="least")
def _covariance(size: int, data: Data, fit: Fit, correction: Array, kind: Array) -> Any:
    data = blank_absent_rows(data)
    counts = count_rows(data, kind).counts
    return sandwich(size, data._replace(weights=counts), fit, correction), counts.sum()


@program(1, effort="least")
def sandwich(
    size: int, data: Data, fit: Fit, correction: ArrayLike = True, precisions: ArrayLike = 1.0
) -> Covariance:
    """`data.weights` are counts, which sum to the effective number of rows, times `precisions`."""
    support, effects, ok = linearise(data, fit, size)
    X, counts = data.X[:, support.columns], data.weights
    n = counts.sum()
    family, rows = family_of(fit), data.y_and_eta(support.linear(X))
    robustness = family.weights(*rows, fit.scale, fit.alpha)
    score, hessian, _ = family.derivatives(*rows, fit.scale, fit.alpha)
    w = robustness * jnp.maximum(hessian, 0)

    free = support.free(fit)[:-1]
    design = jnp.pad((X - support.centre) / support.spread, ((0, 0), (1, 0)), constant_values=1)
    design = jnp.where(free & (counts * w > 0)[:, None], design, 0)
    gram = (design.T * (counts * w)) @ design
    gram += jnp.diag(jnp.where(free, epsilon(X) ** 0.8 * n, 1).astype(X.dtype))
    # Row i moves the fit by (XᵀWX)⁻¹xᵢ times its score, and has the leverage wᵢxᵢᵀ(XᵀWX)⁻¹xᵢ.
    moves = linalg.solve(gram, design.T)
    leverage = w * precisions * (design.T * moves).sum(axis=0)
    effects = effects / jnp.where(correction, jnp.sqrt(jnp.maximum(1 - leverage, 0.01)), 1)[:, None]
    # A row with a coefficient to itself, such as a level seen once, shows none of its error.
    slopes = moves[1:].T / support.spread
    typical = jnp.column_stack([moves[0] - slopes @ support.centre, slopes, 0 * w])
    noise = support.unit
    if data.row_scales is not None and fit.is_floored is not None:
        # A σ that is held may lie far above the errors' own.
        seen = counts @ jnp.where(w > 0, w * score**2, 0) / (counts @ (w * (1 - leverage)))
        noise = jnp.where(fit.is_floored, jnp.fmin(jnp.sqrt(seen), noise), noise)
    typical *= (n * noise * jnp.sqrt(w) / data.relative(jnp.ones_like(w)))[:, None]
    is_hidden = (counts * leverage > 0.999 * precisions) & (jnp.abs(score) < 1e-3 * support.unit)
    effects = jnp.where((is_hidden & correction & ok)[:, None], typical, effects)
    effects = jnp.where(counts[:, None] > 0, effects, 0)

    kept = jnp.minimum(counts @ robustness * jnp.sqrt(1 + fit.alpha), n)
    estimate = jnp.concatenate([fit.intercept[None], support.coef, fit.scale[None]])
    matrix = (effects.T * counts * precisions) @ effects / n**2
    columns = jnp.where(support.used, support.columns, -1)
    dof = kept - free.sum()
    if data.row_scales is not None:
        # Satterthwaite's: the widely spread rows make up most of the variance.
        variances = data.row_scales**2
        dof *= (counts @ variances) ** 2 / (n * (counts @ variances**2))
    return Covariance(columns, estimate, matrix, jnp.maximum(dof, 1), ok)


def wald_test(
    covariance: Covariance,
    restrictions: ArrayLike,
    values: ArrayLike = 0.0,
    *,
    intercept: ArrayLike = 0.0,
) -> WaldTest:
    """Test linear equations in the intercept and the coefficients, given the selected model.

    Parameters
    ----------
    covariance : Covariance
        The result of `covariance`.
    restrictions : array of shape (equations, p)
        The multipliers of the coefficients. One that was not selected is taken to be zero.
    values : float or array of shape (equations,), default 0.0
        The right side of each equation.
    intercept : float or array of shape (equations,), default 0.0
        The multiplier of the intercept in each.

    Returns
    -------
    WaldTest
        Its p-value has Hotelling's allowance for the noise in a covariance of several equations.

    Examples
    --------
    >>> import numpy as np, rpjax
    >>> data = rpjax.datasets.simulate()
    >>> result = rpjax.covariance(data.X, data.y, rpjax.robust_start(data.X, data.y))
    >>> bool(wald_test(result, np.eye(500)[0], 0.0).p_value < 1e-6)
    True
    """
    if not isinstance(covariance, Covariance):
        raise ValueError("The first argument must be the result of rpjax.covariance.")
    dtype, columns = covariance.matrix.dtype, concrete(covariance.columns)
    rows = jnp.atleast_2d(jnp.asarray(restrictions, dtype))
    df = rows.shape[0]
    if rows.ndim != 2 or (columns is not None and columns.max(initial=0) >= rows.shape[1]):
        raise ValueError(f"restrictions must have a column for each column of X, not {rows.shape}.")
    if np.shape(values) not in ((), (df,)) or np.shape(intercept) not in ((), (df,)):
        raise ValueError(f"values and intercept must be numbers, or have {df} entries.")
    on_support = jnp.where(covariance.columns >= 0, rows[:, covariance.columns], 0)
    contrasts = jnp.column_stack(
        [jnp.broadcast_to(jnp.asarray(intercept), df), on_support, jnp.zeros(df)]
    )
    statistic, p_value, is_regular = _wald(
        covariance, contrasts.astype(dtype), jnp.asarray(values, dtype)
    )
    known_ok, known_regular = concrete(covariance.ok), concrete(is_regular)
    if known_ok is not None and not known_ok:
        raise ValueError("There is no covariance to test with: the fit is exact, or singular.")
    if known_regular is not None and not known_regular:
        raise ValueError(
            "The hypothesis has no variance: its equations repeat each other, or one involves "
            "only columns that were not selected. To test such a column, keep it in the model "
            "with a penalty_factor of 0."
        )
    return WaldTest(statistic, df, p_value)


@program(effort="least")
def _wald(covariance: Covariance, contrasts: Array, values: Array) -> tuple[Array, Array, Array]:
    variance = contrasts @ covariance.matrix @ contrasts.T
    unit = jax.lax.rsqrt(jnp.diagonal(variance))
    correlation = variance * unit * unit[:, None]
    gap = (contrasts @ covariance.estimate - values) * unit
    is_regular = linalg.least_eigenvalue(jnp.nan_to_num(correlation)) > epsilon(gap) ** 0.7
    statistic = jnp.where(is_regular, gap @ linalg.solve(correlation, gap), jnp.nan)
    # A sandwich rests on fourth moments, so it is as noisy as a Wishart with a third of the rows.
    df, wishart = contrasts.shape[0], covariance.dof / 3
    allowance = wishart / (wishart + df - 1)
    return statistic, f_tail(statistic * allowance, df, covariance.dof), is_regular


def f_tail(statistic: Array, df: ArrayLike, dof: Array) -> Array:
    """P(F > statistic/df). With one equation it is the two-sided p-value of Student's t."""
    return betainc(dof / 2, df / 2, dof / (dof + statistic))
