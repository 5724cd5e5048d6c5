"""The two covariances of estimates that move with the rows' scores along given directions."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rpjax.inference.cluster_sandwich import degrees_of_freedom, unbiased_scores
from rpjax.inference.refit import Linearised
from rpjax.inference.shared_noise import fit_noise
from rpjax.model.dependence import Dependence

_LEAST_LEFT, _LEAST_STIFFNESS = 0.01, 0.25


class Variances(NamedTuple):
    sandwich: np.ndarray
    model: np.ndarray
    pieces: np.ndarray  # by term
    residual_dof: float
    lengths: np.ndarray  # each direction's, squared, under the information


def variances_along(
    directions: Float[np.ndarray, "mk m n"],
    at: Linearised,
    unfitted: Float[np.ndarray, " mk"],
    dependence: Dependence | None,
) -> Variances:
    """`unfitted` is each direction's score, if the fit left that in the residuals, and else 0."""
    (_, counts, scores, hessians), m = at.model, len(at.eta)
    spreads = at.loss.variances(at.eta, hessians)
    factor = at.loss.believed_factor(seen := at.noise(spreads))
    information, model = np.zeros(directions.shape[::2]), np.zeros((len(directions),) * 2)
    for own, row in zip(directions.swapaxes(0, 1), hessians, strict=True):
        loads = np.einsum("bn,rbn->rn", row, directions)
        information += loads * own
        loads *= counts * spreads
        model += loads @ own.T
    lengths = information @ counts + 1e-300
    residual_dof = max(counts @ (at.left * (at.sizes > 0)), 1)

    if dependence is not None:
        scores = unbiased_scores(at.model, at.model.basis()[0], dependence) / counts
    elif at.loss.shows_misses:
        scores = scores / np.sqrt(np.maximum(at.left, _LEAST_LEFT))
    influences = np.einsum("ran,an->rn", directions, scores)
    if unfitted.any():
        influences -= information * (unfitted / lengths)[:, None]
        explained = unfitted**2 / (seen * np.diag(model) + 1e-300)
        left = np.clip((residual_dof - explained) / max(residual_dof - 1, 1), 0.1, None)
        shares = np.sqrt([at.loss.believed_factor(seen * each) / factor for each in left])
        model *= np.outer(*[np.where(unfitted != 0, shares, 1)] * 2)
    model *= factor

    # A robustness weight follows the fit, which therefore moves further than the scores suggest.
    softening = information @ (counts * at.bends / (at.sizes + 1e-300)) / lengths
    influences /= np.maximum(1 - softening, _LEAST_STIFFNESS)[:, None]
    by_term = information.reshape(m, -1, len(counts)).sum(axis=0) if m > 1 else information
    if dependence is None:
        pieces = (by_term @ counts) ** 2 / (
            np.einsum("kn,kn,n->k", by_term, by_term, counts) + 1e-300
        )
        influences *= np.sqrt(counts)
        residual_dof = residual_dof if at.loss.shows_misses else np.inf
        sandwich, pieces = influences @ influences.T, np.maximum(pieces - 1, 1)
    else:
        sums, residual_dof = dependence.by_block(influences * counts), 0.0
        model, dof = _with_shared_noise(model, directions, lengths, at, dependence)
        pieces = np.minimum(degrees_of_freedom(dependence.by_block(by_term * counts)), dof)
        sandwich = sums @ sums.T
    return Variances(sandwich, model / at.stiffness**2, pieces, residual_dof, lengths)


def _with_shared_noise(
    model: np.ndarray, directions: np.ndarray, lengths: Any, at: Linearised, dependence: Dependence
) -> tuple[np.ndarray, np.ndarray]:
    """Also gives each term's degrees of freedom, which other columns between the blocks use up."""
    noise, loads = fit_noise(at.model, dependence), at.model.weighed(directions)
    model = (noise.own * model + noise.shared * at.noise() * noise.kernel(loads)) / noise.pooled
    dof = noise.dof((loads / np.sqrt(lengths)[:, None, None])[:, None])
    return model, np.maximum(dof.reshape(len(at.eta), -1).min(axis=0), 1)
