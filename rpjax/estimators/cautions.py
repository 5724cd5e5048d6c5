"""What a fit warns of, and the error if it fails."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rpjax.model.data import Data
from rpjax.model.results import Fit, Status
from rpjax.runtime.sorting import weighted_median


def failure(status: Status) -> ValueError:
    return ValueError(f"No usable fit was found. {status.message}")


def warn_of_collapse() -> None:
    warnings.warn(
        "Every fit collapsed onto a few rows, as happens with very few rows or many ties. This one "
        "holds the scale at that of the median residual. Use more rows, or lower alpha.",
        stacklevel=4,
    )


def unclear_weights() -> ValueError:
    return ValueError(
        "The weights could be tallies or survey weights, which give very different standard errors "
        'and selections. Set weight_kind="tally" if each counts independent rows, or "survey" if '
        "it only says how much its row matters (--weight-kind in the command)."
    )


def warn_of_ties(training: Data) -> None:
    y, weights = training.y, training.weights
    value = weighted_median(y, weights)
    share = weights[y == value].sum() / weights.sum()
    if share > 0.5 and weights[y != value].any():
        warnings.warn(
            f"{share:.0%} of the values of y are tied at {value:g}. A "
            "line describes such a response poorly, and may call the other rows outliers. If they "
            f"are real, classify y != {value:g} with RPClassifier (in the command, --family "
            f"binomial --positive {value:g}), and fit a regression to the other rows alone.",
            stacklevel=4,
        )


def warn_of_failures(path: Fit) -> None:
    """Collapse and large models are the normal end of a grid. Running out of steps is not."""
    failed = np.isin(path.status, [Status.OUT_OF_STEPS, Status.NOT_FINITE])
    if failed.any():
        points = [
            f"(alpha={alpha:g}, lam={lam:.3g})"
            for alpha, lam in zip(path.alpha[failed], path.lam[failed], strict=True)
        ]
        warnings.warn(
            f"{len(points)} of {failed.size} grid points did not converge, and could not be "
            f"selected: {', '.join(points[:5])}{', …' * (len(points) > 5)}. "
            + Status(int(np.asarray(path.status)[failed][0])).message,
            ConvergenceWarning,
            stacklevel=4,
        )
