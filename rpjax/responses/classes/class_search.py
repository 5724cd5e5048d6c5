"""The start for three or more classes: each against the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from rpjax.model.results import Start
from rpjax.runtime.threads import map_on_cores
from rpjax.starts.found import Found, Sample, threads_for
from rpjax.starts.plans import Search
from rpjax.starts.standard_table import StandardTable


@dataclass(frozen=True)
class ClassSearch(Search):
    def start(self, table: StandardTable, method: Any, find: Callable[..., Sample]) -> Sample:
        """Its coefficients and intercept have a leading axis of classes."""
        problem: Any = table.problem
        y = np.asarray(problem.y)

        def of_class(k: int) -> Found:
            own = problem._replace(y=(y == k).astype(y.dtype))
            given = method if isinstance(method, str) else (method[0][k], method[1][k], 1.0)
            return jax.device_get(find(table._replace(problem=own), given).found)

        classes = range(int(problem.family.n_classes))
        found = list(map_on_cores(of_class, classes, threads_for(table)))
        coef, intercept, scale = map(np.stack, zip(*(each.start for each in found), strict=True))
        widest = max(found, key=lambda each: each.capacity)
        start = Start._make([coef, intercept, scale[0]])
        return Sample(table, replace(widest, start=start))
