"""Three or more classes, as 0, 1, 2 and so on. Only the estimators offer it.

The solver meets one class at a time, so as a family this is that class against the others.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxtyping import Array, ArrayLike

from rpjax.model.family import Derivatives, with_traced_fields
from rpjax.model.surprise import bounded
from rpjax.responses.classes.binomial import Binomial
from rpjax.responses.classes.class_search import ClassSearch


@with_traced_fields
@dataclass(frozen=True)
class Multinomial(Binomial):
    """A row's loss gains `tilt` times η, which is this class's part in the prior of `Labels`."""

    n_classes: ArrayLike = 0.0
    tilt: ArrayLike = 0.0

    name = "multinomial"
    search: ClassVar[Any] = ClassSearch()

    def is_valid(self, y: Any) -> Any:
        return y >= 0

    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        return super().deviances(y, eta, scale, alpha) + 2 * bounded(eta) * self.tilt

    def derivatives(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Derivatives:
        derivatives = super().derivatives(y, eta, scale, alpha)
        return derivatives._replace(score=derivatives.score - self.tilt)

    @property
    def may_diverge(self) -> bool:
        """One class's step cannot tell. `inference/separation.py` can."""
        return False

    def regularised(self, n_rows: Array, level: ArrayLike = 0.0) -> "Multinomial":
        return dataclasses.replace(self, **vars(super().regularised(n_rows, level)))

    def given_others(self, tilt: Array) -> "Multinomial":
        return Multinomial(tilt=tilt)
