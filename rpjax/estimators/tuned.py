"""The parameters that say how λ is chosen: by a criterion, or by cross-validation."""

from typing import Any, Self

from rpjax.estimators.base import Estimator, parameters
from rpjax.estimators.inputs import Given
from rpjax.estimators.options import tuner_fields
from rpjax.estimators.parameters import on_fitted_rows
from rpjax.results.folds import takes_groups
from rpjax.results.tuners import Criterion, CrossValidation, Tuner
from rpjax.runtime.checks import check_count
from rpjax.selection.penalty_units import resolve_penalty
from rpjax.selection.scored_path import make_recipe


@parameters
class SparseEstimator(Estimator):
    penalty: Any = "scad"
    relax: bool | str = "auto"

    def _selector(self, groups: Any = None) -> Tuner:
        if len((tuner := self._criterion()).alphas) > 1:
            raise ValueError(
                f"alpha must be a single number. {type(self).__name__}CV chooses among several."
            )
        return tuner

    def _criterion(self, objective: str = "scaled", criterion: str = "mdl") -> Tuner:
        fields = tuner_fields(self)
        is_chosen = fields["lams"] is None or fields["lams"].size > 1
        recipe = make_recipe(self.penalty, objective, criterion, self.relax, is_chosen)
        return Criterion(recipe=recipe, **fields)


@parameters
class ValidatedEstimator(Estimator):
    penalty: Any = "auto"
    n_lams: int = 50
    cv: Any = 5

    @on_fitted_rows
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
        absorb: Any = None,
    ) -> Self:
        """Fit the model.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(Given(X, y, sample_weight, clusters, time, absorb, groups=groups))

    def _selector(self, groups: Any = None) -> Tuner:
        fields = tuner_fields(self)
        check_count("n_lams", self.n_lams)
        is_auto = isinstance(self.penalty, str) and self.penalty == "auto"
        penalty, adapts = (None, False) if is_auto else resolve_penalty(self.penalty, ("auto",))
        own = {"n_lams": self.n_lams, "cv": self.cv, "groups": groups}
        return CrossValidation(penalty=penalty, is_adaptive=adapts, **own, **fields)

    def get_metadata_routing(self) -> Any:
        """Route `groups` here if the splitter asks for it, as `LassoCV` does.

        Returns
        -------
        MetadataRequest
            What scikit-learn's meta-estimators should pass on.
        """
        request = super().get_metadata_routing()
        if request.fit.requests["groups"] is None:
            request.fit.add_request(param="groups", alias=takes_groups(self.cv))
        return request
