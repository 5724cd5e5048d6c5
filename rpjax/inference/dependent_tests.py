"""What is left of the evidence for each column or group, where rows are dependent."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpjax.inference.cluster_sandwich import degrees_of_freedom
from rpjax.inference.shared_noise import Noise, fit_noise
from rpjax.inference.working_model import WorkingModel, matrix_power
from rpjax.model.dependence import Dependence

_CHUNK = 2**21  # cells
_WITNESSES = 32  # columns that show how well the working covariance holds
_MOST_RATIO = 5.0
_NULL = 1e-7  # of a direction's squared length, once the model is projected out


class DependentTests(NamedTuple):
    independent: np.ndarray  # χ², if the rows were
    statistics: np.ndarray
    dfs: np.ndarray  # 0 where there is no evidence to be had
    dof: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        """The share of χ² that is left: one over the design effect."""
        return self.statistics / (self.independent + 1e-300)

    @property
    def p_values(self) -> np.ndarray:
        return f_tails(self.statistics, self.dfs, self.dof)


def f_tails(statistics: np.ndarray, dfs: np.ndarray, dof: np.ndarray) -> np.ndarray:
    size = np.maximum(dfs, 1)
    return np.where(dfs > 0, special.fdtrc(size, dof, statistics / size), 1)


def dependent_tests(
    model: WorkingModel,
    eta: np.ndarray,
    dependence: Dependence,
    columns: np.ndarray,
    is_in: np.ndarray,
    groups: list[np.ndarray],
) -> DependentTests:
    """Each group of `columns` given the rest of the model, whose own are those that are `is_in`."""
    noise, (m, n) = fit_noise(model, dependence), model.scores.shape
    basis, places = model.basis()[0].reshape(-1, m * n), np.cumsum(is_in)
    loads = model.weighed(basis.reshape(-1, m, n)).reshape(-1, m * n)
    duals = model.duals().reshape(m, -1, m, n).swapaxes(0, 1)

    n_tests, others = len(groups), np.setdiff1d(np.flatnonzero(~is_in), np.hstack([-1, *groups]))
    witnesses = others[:: len(others) // _WITNESSES + 1] if n_tests < _WITNESSES else others[:0]
    groups = groups + list(witnesses[:, None])
    found, widths = np.zeros((6, len(groups))), np.array([len(each) for each in groups], int)
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        n_chunks = -(-len(alike) * width * m * m * n // _CHUNK)
        for chunk in np.array_split(alike, min(n_chunks, len(alike))):
            members = np.array([groups[each] for each in chunk])
            cells = standardised(columns[members], model.counts, model.design[0].any())
            directions = model.directions(cells[..., None, :])
            directions[is_in[members]] = duals[places[members][is_in[members]]]
            directions[dependence.is_lone(cells, model.counts)] = 0
            lengths = (directions * model.weighed(directions)).sum(axis=(-2, -1), keepdims=True)
            flat = (directions / np.sqrt(lengths + 1e-300)).reshape(*members.shape, m, m * n)
            flat -= ~is_in[members][..., None, None] * ((flat @ loads.T) @ basis)
            found[:, chunk] = _along(flat.reshape(len(chunk), -1, m, n), model, eta, noise)
    return DependentTests(*(each[:n_tests] for each in _combined(*found)))


def _combined(
    independent: np.ndarray,
    statistics: np.ndarray,
    dfs: np.ndarray,
    dof: np.ndarray,
    ratios: np.ndarray,
    block_dof: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The working variance grows by what the blocks' sums show beyond it, less a standard error.

    Where it has the wrong pattern, all columns together show that far more surely than one.
    """
    precisions = block_dof * dfs / 2
    pooled = precisions @ np.minimum(ratios, _MOST_RATIO) / (precisions.sum() + 1e-300)
    scale = max(pooled - (precisions.sum() + 1e-300) ** -0.5, 1)
    excess = np.maximum(ratios / scale - 1 - (precisions + 1e-300) ** -0.5, 0)
    dof = (1 + excess) ** 2 / (excess**2 / block_dof + 1 / dof)
    return independent, statistics / scale / (1 + excess), dfs, dof


def standardised(columns: np.ndarray, counts: np.ndarray, centres: bool) -> np.ndarray:
    """At most 1 in size, and 0 in the rows that do not count."""
    cells = np.where(counts > 0, columns - centres * columns[..., counts.argmax(), None], 0)
    return cells / (np.abs(cells).max(axis=-1, keepdims=True) + 1e-300)


def _along(
    directions: np.ndarray, model: WorkingModel, eta: np.ndarray, noise: Noise
) -> tuple[np.ndarray, ...]:
    """The arguments of `_combined`. `ratios` are the blocks' variances over the working ones."""
    dependence, counts, (g, q, m, n) = noise.dependence, model.counts, directions.shape
    flat = directions.reshape(g, q, m * n)
    gram = flat @ model.weighed(directions).reshape(flat.shape).swapaxes(1, 2)
    lengths, axes = np.linalg.eigh(gram)
    axes = axes / np.sqrt(np.where(lengths > _NULL, lengths, np.inf))[:, None]
    directions = (axes.swapaxes(1, 2) @ flat).reshape(directions.shape)
    loads, dfs = model.weighed(directions), (lengths > _NULL).sum(axis=1)
    size, scores = np.maximum(dfs, 1), (directions * model.scores).sum(axis=2)
    z = (loads * eta).sum(axis=(2, 3)) + scores @ counts
    # Noise that spreads with the column is not dependence, and counts on both sides.
    spread = np.maximum((scores**2).sum(axis=1) @ counts / size / noise.pooled, 1)

    whiten = matrix_power(noise.covariance(loads) * spread[:, None, None], -0.5)
    shares = dependence.by_block((directions * loads).sum(axis=(1, 2))) / size[:, None]
    sums = whiten @ dependence.by_block(scores * counts)
    sums -= shares[:, None] * sums.sum(axis=2, keepdims=True)
    ratios = ((sums**2).sum(axis=1) / np.maximum(1 - shares, 0.01)).sum(axis=1) / size
    statistics = ((whiten @ z[..., None]) ** 2).sum(axis=(1, 2))
    independent = (z**2).sum(axis=1) / noise.pooled / spread
    return independent, statistics, dfs, noise.dof(loads), ratios, degrees_of_freedom(shares)
