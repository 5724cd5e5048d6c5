"""`fit_batch`: tuned fits of many data sets."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from rpjax.batch.data_sets import as_data_sets
from rpjax.batch.running import fit_together, join, on_cluster, on_cores, on_devices
from rpjax.model.data import merge
from rpjax.model.family import USUAL_ALPHA, AbstractFamily, as_family, check_response, resolve_alpha
from rpjax.model.groups import labels_of
from rpjax.model.parameters import on_data
from rpjax.model.penalties import PenaltyLike
from rpjax.model.results import Fit
from rpjax.pipeline.by_criterion import ByCriterion
from rpjax.pipeline.settings import make_settings
from rpjax.runtime.checks import check_choice, check_range
from rpjax.runtime.progress import new_bar
from rpjax.runtime.sharding import as_devices, default_device, is_accelerator
from rpjax.runtime.tracing import is_traced
from rpjax.selection.scored_path import make_recipe
from rpjax.solver.implicit import differentiable_batch
from rpjax.solver.problem import MAX_STEPS, Limits, default_tol
from rpjax.starts.plans import SPREADS


@on_data
def fit_batch(
    Xs: Any,
    ys: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    alpha: ArrayLike = USUAL_ALPHA,
    family: str | AbstractFamily = "gaussian",
    penalty: PenaltyLike = "scad",
    criterion: str = "mdl",
    objective: str = "scaled",
    relax: bool | str = "auto",
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    spread: str = "auto",
    weight_kind: str = "auto",
    memory_budget: float = 2**30,
    devices: Sequence[Any] | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """What `RPRegressor` fits, for each of many data sets.

    Any of `Xs`, `ys`, `weights` and `offset` may lack the leading axis, and is then shared without
    being copied: one X with many responses, or with many bootstrap weights. Tables that differ in
    their number of rows are passed as lists, or filled up with rows of weight zero.

    With another `family` it gives the robust fit, and no refit without the gross errors follows.

    Parameters
    ----------
    Xs : array of shape (sets, n, p) or (n, p), or list
        The predictors.
    ys : array of shape (sets, n) or (n,), or list
        The responses.
    weights : array of shape (sets, n) or (n,), or list, optional
        Observation weights.
    offset : array of shape (sets, n) or (n,), or list, optional
        A known part of the linear predictor.
    memory_budget : float, default 2**30
        The bytes that work in progress may take, though one fit always runs.
    devices : sequence of JAX devices, optional
        Those that share the work. By default this machine's cores do.
    client : distributed.Client, optional
        A Dask client whose workers share the work.
    progress : bool, optional
        Whether to show a bar: by default only on a terminal.

    Returns
    -------
    Fit
        With a leading axis of data sets. One that fails has a status that says so, and harms no
        other. Relaxed fits are differentiable in the data and in α, with their row scales held
        fixed.

    Examples
    --------
    >>> import numpy as np
    >>> from rpjax.datasets import simulate
    >>> tables = [simulate(contamination="y", seed=seed) for seed in range(3)]
    >>> fits = fit_batch([table.X for table in tables], [table.y for table in tables])
    >>> np.count_nonzero(fits.coef, axis=1).tolist()
    [5, 5, 5]
    """
    check_range("alpha", alpha := resolve_alpha(alpha, kind := as_family(family)))
    check_range("memory_budget", memory_budget, positive=True)
    check_choice("spread", spread, SPREADS)
    if np.ndim(alpha):
        raise ValueError("alpha must be a single number.")
    walker, chosen = (
        ByCriterion(make_recipe(penalty, objective, criterion, relax, family=family), spread),
        as_devices(devices),
    )
    if chosen is not None and client is not None:
        raise ValueError("Pass devices or client, not both.")
    batch = as_data_sets(Xs, ys, weights, offset, penalty_factor, feature_groups)
    example = batch.example
    settings = make_settings(
        example.dtype,
        [alpha],
        None,
        fit_intercept,
        standardize,
        weight_kind,
        Limits(default_tol(example), MAX_STEPS),
        kind,
    )
    check_response(kind, *merge(*batch)[1:3])

    def finish(fits: Fit) -> Fit:
        coef = fits.coef[:, : example.shape[1]]
        scales = None if fits.row_scales is None else fits.row_scales[:, : example.shape[0]]
        return dataclasses.replace(
            fits,
            coef=coef,
            row_scales=scales,
            fit_intercept=bool(fit_intercept),
            feature_groups=labels_of(batch.shared.groups),
        )

    if is_traced(batch, alpha):
        if client is not None:
            raise ValueError("A client cannot be used under jit, vmap or grad.")
        whole = batch.padded()
        fits = finish(fit_together(walker, chosen, *jax.lax.stop_gradient((whole, settings))))
        return differentiable_batch(fits, *batch, settings.alphas[0])

    if chosen is None and is_accelerator(default_device()):
        chosen = (default_device(),)
    if client is not None:
        running = on_cluster(walker, batch, settings, memory_budget, client)
    elif chosen is not None:
        running = on_devices(walker, batch, settings, memory_budget, chosen)
    else:
        running = on_cores(walker, batch, settings, memory_budget)
    chunks = []
    with new_bar(
        total=batch.size,
        unit="fit",
        disable=None if progress is None else not progress,
    ) as bar:
        for chunk in running:
            chunks.append(chunk)
            bar.update(len(chunk.status))
    return jax.device_put(finish(join(chunks)))
