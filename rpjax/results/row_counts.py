"""The evidence in each row of a table, as the pipeline would count it."""

from typing import Any

import jax
import numpy as np

from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.rows import WEIGHT_KINDS, counts_of, find_copies
from rpjax.runtime.checks import check_choice
from rpjax.runtime.forking import claim_process
from rpjax.runtime.padding import padded_shape
from rpjax.runtime.programs import program


def row_counts(data: Data, weight_kind: str) -> np.ndarray:
    check_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    claim_process()
    with jax.enable_x64(True):
        rows = Data(data.X, data.y, data.weights, None, offset=data.offset)
        padded = rows.padded(padded_shape(*data.X.shape), np.float64)
        counts, first = jax.device_get(_counted(padded, WEIGHT_KINDS.index(weight_kind)))
    return shared_among_copies(counts, first, data.weights)


def shared_among_copies(counts: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Copies of a row may lie in different blocks, so each gets back its share of the count."""
    first = first[: len(weights)]
    merged = np.bincount(first, weights)[first]
    return counts[first] * weights / np.where(merged > 0, merged, 1)


@program(effort="least")
def _counted(data: Data, weight_kind: Any) -> tuple[Any, Any]:
    copies = find_copies(blank_absent_rows(data), weight_kind)
    return counts_of(copies, data.weights).counts, copies.first
