"""Which labels a fit to two classes takes to be flipped, and its log odds without the flips."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from rpjax.responses.classes.flips import Flips, LabelPrior, accounts, fit_flips, shortest
from rpjax.results.uncertainty import Line
from rpjax.runtime.arrays import total
from rpjax.runtime.padding import pad_to, padded_rows
from rpjax.runtime.programs import program

# In nats, for no flips, flips in remote rows, and flips anywhere.
_HANDICAPS = (0.0, 1.0, 3.0)
_SURE, _CLEARLY, _FEW = 4.5, 2.0, 0.02  # log odds; nats; a share of the rows
_DAMPING = 4.0  # a share ε of random flips leaves the log odds at about 1 − 4ε of their size


def line_of(flips: Flips) -> Line:
    """To the true class's log odds."""
    covariance = np.linalg.pinv(flips.information, rtol=1e-8, hermitian=True)
    return Line(float(flips.slope), float(flips.offset), covariance)


def calibrate(
    y: np.ndarray, eta: np.ndarray, counts: np.ndarray, remote: np.ndarray, has_intercept: bool
) -> tuple[Flips, bool]:
    """The best account of the labels, and whether it has flips near the boundary."""
    shape = (padded_rows(len(y)),)
    eta = np.clip(np.nan_to_num(eta), -1e6, 1e6)
    counts, y, remote, eta = (pad_to(each, shape) for each in (counts, y, remote, eta))
    one = np.float64(1)
    prior = LabelPrior(counts, remote, one * has_intercept, one, one)  # type: ignore[arg-type]
    with jax.enable_x64(True):
        return jax.device_get(_best_account(prior, y, eta))


@program()
def _best_account(prior: LabelPrior, y: Any, eta: Any) -> Any:
    best = shortest(accounts(prior, y, eta), jnp.array(_HANDICAPS))
    # The loss rejects a flip among the sure rows. Only those nearer the boundary bend the fit.
    ordinary = prior._replace(counts=prior.counts * ~prior.remote)
    groups = jnp.stack([prior.remote, jnp.abs(eta) > _SURE])
    both = jax.vmap(
        lambda group, may_flip: fit_flips(ordinary._replace(remote=group), y, eta, may_flip)
    )(groups, jnp.array([[1.0, 0.0], [0.0, 1.0]]))
    are_sure = both.cost[1] < both.cost[0] - _CLEARLY
    is_flipped = jnp.where(are_sure & ~prior.remote, both.is_flipped[1], best.is_flipped)

    # The line also rewards a fit for having learnt its rows, so it may undo only what flips can do.
    share = best.chances[0].mean()
    slope = jnp.minimum(best.slope, 1 / jnp.maximum(1 - _DAMPING * share, 0.25))
    line = {"slope": slope, "offset": best.offset * slope / best.slope}
    is_bent = ~are_sure & (ordinary.counts @ is_flipped > _FEW * total(ordinary.counts))
    return best._replace(is_flipped=is_flipped, **line), is_bent


def flip_chances(flips: Flips, y: np.ndarray, eta: np.ndarray, remote: np.ndarray) -> np.ndarray:
    """For rows that the flips were not fitted to."""
    labels, chances = y.astype(int), np.asarray(flips.chances)[remote.astype(int)]
    own, other = (
        np.take_along_axis(chances, each[:, None], 1)[:, 0] for each in (labels, 1 - labels)
    )
    margins = (2 * y - 1) * (float(flips.slope) * np.nan_to_num(eta) + float(flips.offset))
    return special.expit(np.log(other / (1 - own)) - margins)
