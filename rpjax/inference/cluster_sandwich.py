"""The covariance where rows are dependent: the sandwich's meat becomes that of the blocks' sums."""

from typing import NamedTuple

import numpy as np

from rpjax.inference.shared_noise import Noise, fit_noise
from rpjax.inference.working_model import WorkingModel, matrix_power
from rpjax.model.dependence import Dependence

_MOST_LEVERAGE = 0.99


class Freedom(NamedTuple):
    """How many independent pieces stand behind a covariance."""

    by_term: np.ndarray  # degrees of freedom; 0 for a column that one block alone informs
    noise_dof: float  # for the variance of one row's noise
    hidden: float  # that variance over the residuals', beyond what independent rows would hide


def cluster_sandwich(
    matrix: np.ndarray, model: WorkingModel, dependence: Dependence, correction: bool = True
) -> tuple[np.ndarray, Freedom]:
    """`matrix` is the covariance of the model's parameters if its rows are independent.

    Its bread is kept, and with that whatever the penalty and the family have done to it.
    """
    (basis, to_terms), counts = model.basis(), model.counts
    is_crowded = len(basis) > len(model.scores) * counts.sum() / 2
    if is_crowded or not len(basis):
        # Only a penalty holds such a model, and each coefficient then follows its own column.
        noise = fit_noise(model._replace(design=model.design[:1]), dependence)
        directions = model.directions(model.design)
        lengths = np.sqrt((directions * model.weighed(directions)).sum(axis=(1, 2), keepdims=True))
        loads = model.weighed(directions / (lengths + 1e-300))[:, None]
        widths = np.sqrt(np.maximum(noise.covariance(loads).ravel() / noise.pooled, 1))
        return matrix * np.outer(widths, widths), _freedom(model, noise, directions, 0.0)

    noise = fit_noise(model, dependence)
    by_row, by_block = _meats(model, basis, noise, correction)
    to_basis = to_terms.T @ model.information()
    root, unroot = (matrix_power(by_row, power) for power in (0.5, -0.5))
    middle = matrix_power(root @ to_basis @ matrix @ to_basis.T @ root, 0.5)
    bread = to_terms @ unroot @ middle @ unroot
    absorbed = np.trace(noise.covariance(model.weighed(basis))) / noise.pooled - len(basis)
    return bread @ by_block @ bread.T, _freedom(model, noise, model.duals(), absorbed)


def _meats(
    model: WorkingModel, basis: np.ndarray, noise: Noise, correction: bool
) -> tuple[np.ndarray, np.ndarray]:
    """That of single rows, and that of blocks. A few blocks' can be far too small by chance."""
    scores, counts = (basis * model.scores).sum(axis=1), model.counts
    sums, loads = noise.dependence.by_block(scores * counts), model.weighed(basis)
    if not correction:
        return (scores * counts) @ scores.T, sums @ sums.T
    leverages = np.minimum((basis * loads).sum(axis=(0, 1)), _MOST_LEVERAGE * counts)
    by_row = (scores * (counts**2 / (counts - leverages + 1e-300))) @ scores.T
    unbiased = unbiased_scores(model, basis, noise.dependence)
    sums = noise.dependence.by_block((basis * unbiased).sum(axis=1))
    return (
        _at_least(by_row, noise.pooled * np.eye(len(basis))),
        _at_least(sums @ sums.T, noise.covariance(loads)),
    )


def _freedom(model: WorkingModel, noise: Noise, duals: np.ndarray, absorbed: float) -> Freedom:
    """The fit has `absorbed` so many more rows' worth of noise than it has parameters."""
    dependence, m = noise.dependence, len(model.scores)
    information = dependence.by_block((duals * model.weighed(duals)).sum(axis=1))
    by_term = degrees_of_freedom(information.reshape(m, len(model.design), -1).sum(axis=0))
    by_term[1:] *= ~dependence.is_lone(model.design[1:], model.counts)
    share = 1 - noise.own / (noise.own + _per_row(model, noise.shared))
    noise_dof = 1 / (share**2 / noise.between_dof + (1 - share**2) / noise.within_dof)
    return Freedom(
        by_term, float(noise_dof), float(1 + max(absorbed, 0) / (m * model.counts.sum()))
    )


def _per_row(model: WorkingModel, shared: float) -> float:
    sizes = np.einsum("aan->n", model.hessians)
    return float(shared * (model.counts @ sizes**2) / (model.counts @ sizes + 1e-300))


def degrees_of_freedom(information: np.ndarray) -> np.ndarray:
    """Bell and McCaffrey's, from each block's information. Of G equal blocks they are G − 1."""
    shares = information / (information.sum(axis=-1, keepdims=True) + 1e-300)
    ratios = shares**2 / np.maximum(1 - shares, 1 - _MOST_LEVERAGE)
    spread = (shares**2 - ratios**2).sum(axis=-1) + ratios.sum(axis=-1) ** 2
    return np.clip(1 / (spread + 1e-300), 1, max(shares.shape[-1] - 1, 1))


def unbiased_scores(model: WorkingModel, basis: np.ndarray, dependence: Dependence) -> np.ndarray:
    """Bell and McCaffrey's CR2: a block's scores over the root of what the fit leaves of them.

    They come multiplied by the rows' counts.
    """
    sizes, order = np.bincount(dependence.blocks), np.argsort(dependence.blocks, kind="stable")
    (r, m, _), loads, scores = basis.shape, model.weighed(basis), model.scores * model.counts
    sums, starts = dependence.by_block((basis * scores).sum(axis=1)), np.cumsum(sizes) - sizes
    for size in np.unique(sizes) if r else ():
        alike = np.flatnonzero(sizes == size)
        for blocks in np.array_split(alike, min(-(-len(alike) * r * r // 2**22), len(alike))):
            rows = order[starts[blocks, None] + np.arange(size)]
            own, weighed = (
                np.moveaxis(each[..., rows], 2, 0).reshape(len(blocks), r, m * size)
                for each in (basis, loads)
            )
            span = np.linalg.qr(weighed)[0]
            turned = span.swapaxes(1, 2)
            leverages, axes = np.linalg.eigh((turned @ own) @ (turned @ weighed).swapaxes(1, 2))
            axes, leverages = span @ axes, leverages.clip(1e-8)
            gains = ((1 - np.minimum(leverages, _MOST_LEVERAGE)) ** -0.5 - 1) / leverages
            along = gains * np.einsum("brq,rb->bq", axes, sums[:, blocks])
            moves = (axes @ along[..., None]).swapaxes(1, 2) @ weighed
            scores[:, rows] += moves.reshape(len(blocks), m, size).swapaxes(0, 1)
    return scores


def _at_least(matrix: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The larger of two variances, along each direction that they share."""
    root, unroot = (matrix_power(least, power) for power in (0.5, -0.5))
    ratios, axes = np.linalg.eigh(unroot @ matrix @ unroot)
    return (root @ axes * np.maximum(ratios, 1)) @ (root @ axes).T
