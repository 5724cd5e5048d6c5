"""The plans that a local search follows, round by round, for each kind of response."""

from typing import NamedTuple

from rpjax.model.families import Binomial, Gaussian


class Round(NamedTuple):
    confined: float  # 1 while the search keeps to its guess at the rows
    surplus: float  # columns carried beyond the best model, as a share of the pool
    least_size: float  # rows are judged by at least this many columns, whether they pay or not
    alpha: float
    shrink: float  # of the scale, so that the solver finds the tight majority
    steps: float
    softness: float  # the α of the weights with which the next round ranks columns
    growth: float = 0  # if not 0, the size is the last round's plus this, whatever pays


_RELEASE = (Round(0, 0, 0, 0.5, 0.7, 2, 0), Round(0, 0, 0, 0.3, 1, 3, 0))
# Keeps rows and spare columns: finds many effects, none of which pays until the others are in.
# So a round that brings no gain is no reason to skip the next.
_PATIENT = (*(Round(1, extra, 0, 0.2, 1, 1, 0) for extra in (0.25, 0.35, 0.35, 0.3)), *_RELEASE)
# Rejects rows early: finds a model that outliers hide from least squares altogether.
_BOLD = (*(Round(1, 0.1, size, 1, 0.6, 3, 0.5) for size in (3, 5, 6, 6)), *_RELEASE)
# Keeps to the rows and columns of a fit that is nearly right.
FROM_FIT = (Round(1, 0.1, 0, 0.3, 1, 3, 0), Round(1, 0.1, 0, 0.3, 1, 3, 0), *_RELEASE)
# Labels have no scale to shrink, and need a large α. A working response only roughly shows which
# columns pay, so the second style tries each size near the best.
_LABELS = (
    tuple(
        Round(confined, 0.1, size, 1, 1, 4, 0)
        for confined, size in zip((1, 1, 1, 1, 0, 0), (3, 6, 8, 6, 0, 0), strict=True)
    ),
    tuple(Round(0, 0.1, 0, 1, 1, 5, 0, growth) for growth in (-1, 2, 1, 1, -2, -1)),
)


class Plans(NamedTuple):
    styles: tuple[tuple[Round, ...], ...]  # one for each pass, in turn
    brief: tuple[tuple[Round, ...], ...]  # for a search that need only judge the rows
    on_all_rows: Round  # after a search on a sample


PLANS = {
    Gaussian.name: Plans(
        (_PATIENT, _BOLD),
        tuple((style[0], style[2], *_RELEASE) for style in (_PATIENT, _BOLD)),
        Round(1, 0, 0, Gaussian.default_alpha, 1, 2, 0),
    ),
    Binomial.name: Plans(_LABELS, _LABELS, Round(1, 0, 0, Binomial.default_alpha, 1, 5, 0)),
}
