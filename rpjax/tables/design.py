"""The design: X and y as numbers, with the names of the columns and how the rows depend.

A frame and a file both become one through `make_design`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rpjax.findings import Finding
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.groups import Groups, as_groups
from rpjax.tables.absorbed import Factor
from rpjax.tables.arrays import check_response
from rpjax.tables.clusters import LabelColumn, Structure, check_blocks
from rpjax.tables.encoding import Encoding


@dataclasses.dataclass(frozen=True)
class Terms:
    """How the table's own columns became features, each of which has a coefficient."""

    size: int  # the number of features
    names: list[str] | None = None  # scikit-learn's `feature_names_in_`
    columns: list[str] | None = None  # of the frame that was fitted, whatever their type
    encoding: Encoding | None = None  # None if every column is a feature as it stands

    @functools.cached_property
    def features(self) -> list[str]:
        if self.encoding:
            return self.encoding.features
        return self.names or [f"x{j}" for j in range(self.size)]

    @functools.cached_property
    def spans(self) -> list[tuple[str, slice]]:
        """Each of the table's columns, and where its features lie."""
        if self.encoding:
            return [(source.name, span) for source, span in self.encoding.spans()]
        return [(name, slice(j, j + 1)) for j, name in enumerate(self.columns or self.features)]

    @property
    def widths(self) -> np.ndarray:
        """The lengths of `spans`."""
        if self.encoding:
            return np.array([len(source.features) for source in self.encoding.sources])
        return np.ones(self.size, int)


@dataclasses.dataclass(frozen=True)
class Design:
    data: Data  # X is NaN where a cell is missing
    terms: Terms
    target: str = "y"
    index: Any = None  # y's labels of its rows, for messages
    dependence: Dependence | None = None
    times: np.ndarray | None = None  # the rank of each row's
    #: Gives the columns that might name clusters. Only a fit to independent rows asks.
    label_columns: Callable[[], dict[str, LabelColumn]] = dict
    may_hold_tallies: bool = False
    findings: tuple[Finding, ...] = ()  # made while it was read
    absorbed: tuple[Factor, ...] = ()

    def with_data(self, **parts: Any) -> "Design":
        return dataclasses.replace(self, data=self.data._replace(**parts))


def make_design(
    terms: Terms,
    X: np.ndarray,
    y: Any,
    weights: Any,
    factor: np.ndarray,
    group_labels: Any,
    structure: Structure,
    **about: Any,
) -> Design:
    """`factor` and `group_labels` have an entry for each of the table's own columns."""
    response, weights = check_response(len(X), y, weights)
    check_blocks(structure, weights)
    widths = terms.widths
    data = Data(
        X, response, weights, np.repeat(factor, widths), groups=_groups(group_labels, widths)
    )
    order: dict[str, Any] = {"dependence": structure.dependence, "times": structure.times}
    return Design(data, terms, may_hold_tallies=bool(weights.max() > 1), **order, **about)


def _groups(labels: Any, widths: np.ndarray) -> Groups | None:
    """The dummies of a factor share its label."""
    if isinstance(labels, str) and labels == "separate":
        return None
    own = np.arange(len(widths))
    given = None if labels is None else as_groups(labels, len(widths))
    by_feature = np.repeat(own if given is None else given.leader, widths)
    return as_groups(by_feature, len(by_feature)) if given or max(widths) > 1 else None
