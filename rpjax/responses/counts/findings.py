"""What a fit to counts says of them: many outliers, too many zeros, or too much variance."""

import numpy as np

from rpjax import findings
from rpjax.responses.counts.variance import Variance, fit_extra_zeros
from rpjax.results.shared_traits import MANY, outlier_share, traits_of
from rpjax.runtime.wording import listing
from rpjax.tables.design import Design

_CLEARLY = 4.0  # standard errors
# Too many zeros matter from this share of the rows, and too much variance from this ratio.
_NOTABLE_ZEROS, _NOTABLE_VARIANCE = 0.08, 1.25
_UNEXPECTED = 0.01  # with fewer zeros than this beyond the law's, none are looked for


def report_zeros(y: np.ndarray, counts: np.ndarray, mean: np.ndarray, variance: Variance) -> None:
    """A large dispersion can absorb most of them, so the law is fitted again with extra zeros."""
    seen = np.average(y == 0, weights=counts)
    if seen < np.average(variance.tail_chances(0, mean)[0], weights=counts) + _UNEXPECTED:
        return
    share, gain = fit_extra_zeros(y, np.log(mean), counts, variance)
    if 2 * gain >= _CLEARLY**2 and share >= _NOTABLE_ZEROS:
        findings.warn(
            "zeros",
            f"There are far more zeros than the model allows: about {share:.0%} of the rows seem "
            "to be zero for another reason. Its intervals suit neither kind of row. If the zeros "
            "are real, classify y > 0 with RPClassifier (in the command, --family binomial "
            "--positive 0), and fit the counts to the other rows.",
            share=share,
        )


def report_overdispersion(
    mean: np.ndarray, shares: np.ndarray, variance: Variance, gain: float
) -> None:
    """For a user who asked for Poisson's law."""
    ratio = 1 + variance.excess + variance.dispersion * np.average(mean, weights=shares)
    if 2 * gain >= _CLEARLY**2 and ratio >= _NOTABLE_VARIANCE:
        findings.warn(
            "overdispersion",
            f"The counts are overdispersed: their variance is about {ratio:,.1f} times Poisson's. "
            "The standard errors and the outliers allow for that, but the prediction intervals "
            'are too narrow. Use family="negative_binomial".',
            ratio=ratio,
        )


def report_outliers(design: Design, is_out: np.ndarray) -> None:
    if (share := outlier_share(is_out, design.data)) > MANY:
        findings.warn(
            "outliers",
            f"{share:.0%} of the rows are outliers, and the model and its intervals describe only "
            f"the others. {traits_of(design, is_out)[0]}If they are real and not errors, fit those "
            "rows apart; or keep every row, with alpha=0.",
            share=share,
        )


def report_empty_levels(names: list[str]) -> None:
    if names:
        findings.warn(
            "separation",
            f"The counts are all zero in the rows that {listing(names)} "
            f"{'set' if names[1:] else 'sets'} apart, so the data put no bound on how low their "
            "rate is. Where an interval is open, the coefficient's size is arbitrary: read the "
            "closed end and the p-value, which come from the likelihood ratio.",
            columns=names,
        )
