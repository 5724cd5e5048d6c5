"""What a fit to counts says of them: many outliers, too many zeros, or too much variance."""

from typing import Any

import numpy as np

from rpjax.estimators.count_tails import Variance, fit_extra_zeros
from rpjax.estimators.row_notes import MANY, traits_of
from rpjax.model.data import Data
from rpjax.runtime.wording import listing

_CLEARLY = 4.0  # standard errors
# Too many zeros matter from this share of the rows, and too much variance from this ratio.
_NOTABLE_ZEROS, _NOTABLE_VARIANCE = 0.08, 1.25
_UNEXPECTED = 0.01  # with fewer zeros than this beyond the law's, none are looked for


def on_zeros(
    data: Data, counts: np.ndarray, mean: np.ndarray, variance: Variance
) -> dict[str, str]:
    """A large dispersion can absorb most of them, so the law is fitted again with extra zeros."""
    seen = np.average(data.y == 0, weights=counts)
    if seen < np.average(variance.tail_chances(0, mean)[0], weights=counts) + _UNEXPECTED:
        return {}
    share, gain = fit_extra_zeros(data.y, np.log(mean), counts, variance)
    if 2 * gain < _CLEARLY**2 or share < _NOTABLE_ZEROS:
        return {}
    return {
        "zeros": f"There are far more zeros than the model allows: about {share:.0%} of the rows "
        "seem to be zero for another reason. Its intervals suit neither kind of row. If the zeros "
        "are real, classify y > 0 with RPClassifier (in the command, --family binomial --positive "
        "0), and fit the counts to the other rows."
    }


def on_variance(mean: np.ndarray, shares: np.ndarray, variance: Variance, gain: float) -> Any:
    """For a user who asked for Poisson's law."""
    ratio = 1 + variance.excess + variance.dispersion * np.average(mean, weights=shares)
    if 2 * gain < _CLEARLY**2 or ratio < _NOTABLE_VARIANCE:
        return {}
    return {
        "overdispersion": f"The counts are overdispersed: their variance is about {ratio:,.1f} "
        "times Poisson's. The standard errors and the outliers allow for that, but the prediction "
        'intervals are too narrow. Use family="negative_binomial".'
    }


def on_outliers(model: Any, data: Data) -> dict[str, str]:
    is_out = model.outliers_
    share = max(np.average(is_out, weights=data.weights), is_out[data.weights > 0].mean())
    if share <= MANY:
        return {}
    shared, _ = traits_of(model, data, is_out)
    return {
        "outliers": f"{share:.0%} of the rows are outliers, and the model and its intervals "
        f"describe only the others. {shared}If they are real and not errors, fit those rows apart; "
        "or keep every row, with alpha=0."
    }


def on_empty_levels(names: list[str]) -> dict[str, str]:
    text = (
        f"The counts are all zero in the rows that {listing(names)} "
        f"{'set' if names[1:] else 'sets'} apart, so the data put no bound on how low their rate "
        "is. Where an interval is open, the coefficient's size is arbitrary: read the closed end "
        "and the p-value, which come from the likelihood ratio."
    )
    return {"separation": text} if names else {}
