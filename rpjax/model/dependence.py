"""Which rows may depend on each other: those of one cluster, or those near in time."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from rpjax.runtime.wording import count

DEPENDENCES = ("clusters", "time")
_LEAST_BLOCKS = 15


class Dependence(NamedTuple):
    """A block is a cluster, or a run of times. Different blocks are taken as independent."""

    kind: str
    steps: np.ndarray  # each row's cluster, or the rank of its time
    blocks: np.ndarray
    n_rows: float = 0.0  # of evidence, if they were independent; known once they are fitted
    order_key: int = 0  # likewise

    @classmethod
    def of(cls, kind: str, steps: np.ndarray) -> "Dependence":
        """Rows of one time share a block, and the blocks are as equal as that allows."""
        if kind == "clusters":
            return cls(kind, steps, steps)
        sizes = np.bincount(steps)
        n_blocks = max(_LEAST_BLOCKS, round(2 * len(sizes) ** (1 / 3)))
        places = (np.cumsum(sizes) - sizes / 2) * n_blocks // len(steps)
        return cls(kind, steps, np.unique(places, return_inverse=True)[1][steps])

    def on(self, rows: np.ndarray) -> "Dependence":
        blocks = np.unique(self.blocks[rows], return_inverse=True)[1]
        return self._replace(
            steps=blocks if self.kind == "clusters" else self.steps[rows], blocks=blocks
        )

    @property
    def noun(self) -> str:
        return "cluster" if self.kind == "clusters" else "block"

    @property
    def decays(self) -> np.ndarray:
        """The correlations between neighbouring steps that are tried."""
        if self.kind == "clusters":
            return np.zeros(1)
        longest = np.log2(max(self.steps.max() / 4, 1))
        return np.r_[0, np.exp(-(2 ** -np.arange(-0.5, longest, 0.5)))]

    def by_step(self, values: np.ndarray) -> np.ndarray:
        """Sums along the last axis, as is the next."""
        return _sums(values, self.steps)

    def by_block(self, values: np.ndarray) -> np.ndarray:
        return _sums(values, self.blocks)

    def is_lone(self, columns: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Whether each column is constant outside one block, which its effect then merely fits."""
        present = np.flatnonzero(counts)
        firsts = present[np.unique(self.blocks[present], return_index=True)[1]]
        usual = np.sort(columns[..., firsts], axis=-1)[..., len(firsts) // 2, None]
        return np.count_nonzero(self.by_block((columns != usual) * counts), axis=-1) <= 1


def order_key(y: np.ndarray) -> int:
    """It changes if the rows are put in another order, and not if y is rounded."""
    return zlib.crc32(np.sign(np.diff(y)).astype(np.int8).tobytes())


def by_row(option: str, values: Any) -> np.ndarray:
    """A masked cell becomes None."""
    cells = np.asarray(values, object)
    if np.ma.isMaskedArray(values):
        cells = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    if cells.ndim != 1 or not cells.size:
        raise ValueError(
            f"{option} must have one value for each row of X, not the shape {cells.shape}. If "
            "several columns together name a cluster, join them into one."
        )
    return cells


def of_clusters(labels: Any) -> Dependence:
    """They are numbered as they first appear, so that their names sway nothing."""
    places: dict[Any, int] = {}
    steps = np.array([places.setdefault(each, len(places)) for each in by_row("clusters", labels)])
    missing = [place for each, place in places.items() if _is_missing(each)]
    if (gaps := np.flatnonzero(np.isin(steps, missing))).size:
        raise ValueError(
            f"clusters has no label in {count(gaps.size, 'row')}, first row {gaps[0]} (counting "
            "from 0). Drop such rows, or give each a label of its own."
        )
    return Dependence.of("clusters", steps)


def _is_missing(label: Any) -> bool:
    return label is None or str(label).strip() in ("", "<NA>") or label != label


def _sums(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    n = len(places)
    members = sparse.csr_array((np.ones(n), places, np.arange(n + 1)))
    return (values.reshape(-1, n) @ members).reshape(*values.shape[:-1], members.shape[1])


def smoothed(by_step: np.ndarray, decay: Any) -> np.ndarray:
    """Times the matrix decay^|s − t|, whose inverse is tridiagonal."""
    if not decay or not by_step.size:
        return by_step
    size = by_step.shape[-1]
    bands = np.array([np.full(size, -decay), np.r_[1, np.full(size - 2, 1 + decay**2), 1]])
    solved = linalg.solveh_banded(bands, by_step.reshape(-1, size).T, check_finite=False)
    return (1 - decay**2) * solved.T.reshape(by_step.shape)
