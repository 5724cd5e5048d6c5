"""Tests of every column of a fitted model's table, and the stand-ins of the selected ones."""

from typing import Any

import jax
import numpy as np

from rpjax.inference.discovery import Tests, score_tests
from rpjax.model.data import Data
from rpjax.model.results import Fit
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.runtime.forking import claim_process
from rpjax.runtime.padding import bucket, pad_to, padded_shape

_CLOSE, _MOST_STAND_INS = 0.8, 5


def column_tests(data: Data, fit: Fit, weight_kind: str) -> Tests:
    """`fit` has unpadded NumPy arrays."""
    (n, p), size = padded_shape(*data.X.shape), bucket(int(np.count_nonzero(fit.coef)), 16)
    fit = jax.tree.map(lambda x: pad_to(x, (p,)) if np.ndim(x) else x, fit)
    claim_process()
    with jax.enable_x64(True):
        kind = WEIGHT_KINDS.index(weight_kind)
        tests = score_tests(min(size, p), data.padded((n, p), np.float64), fit, kind)
    return jax.tree.map(lambda part: np.asarray(part)[: data.X.shape[1]], tests)


def stand_ins(X: np.ndarray, weights: np.ndarray, is_in: np.ndarray) -> list[tuple[int, int, Any]]:
    """A selected column, another much like it among the good rows, and their correlation."""
    cells, shares = np.clip(X[weights > 0], -1e150, 1e150), weights[weights > 0] / weights.sum()
    cells -= shares @ cells
    cells *= np.sqrt(shares)[:, None]
    lengths = np.linalg.norm(cells, axis=0)
    cells /= np.where(lengths > 0, lengths, np.inf)
    pairs, others = [], np.flatnonzero(~is_in)
    rivals = cells[:, others]
    for column in np.flatnonzero(is_in).tolist():
        correlations = cells[:, column] @ rivals
        closest = np.argsort(-np.abs(correlations), kind="stable")[:_MOST_STAND_INS]
        pairs += [
            (column, others[j], correlations[j]) for j in closest if abs(correlations[j]) >= _CLOSE
        ]
    return pairs
