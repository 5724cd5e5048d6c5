"""`RPRegressor`: the estimator that finds which columns matter."""

from typing import Any, Self

from rpjax.estimators.linear_model import LinearModel
from rpjax.solver.problem import MAX_STEPS


class RPRegressor(LinearModel):
    """Robust sparse linear regression that finds the columns that matter, and the bad rows.

    Parameters
    ----------
    alpha : float or sequence, default 0.3
        Robustness; 0 is least squares. Of a sequence, the value with the least estimated error.
    penalty : str, penalty object or function, default "scad"
        "scad", "mcp", "lasso", "adaptive_lasso", "elastic_net" or "ridge"; an object such as
        `SCAD(a=3)`; or a concave function of (size, lam) written with `jax.numpy`.
    lam : float, sequence or None
        The penalty's strength, in the units of y. Of a sequence, or of an automatic grid if
        None, `criterion` chooses one.
    criterion : "mdl" or "hbic"
    objective : "scaled", "log" or "power"
    start : "search", "rlars", "lts", "ransac", a fit, or (coef, intercept, scale)
    relax : "auto" or bool
        Refit the chosen support without the penalty. "auto" does so when λ is chosen and the
        penalty is concave.
    penalty_factor : array of shape (n_features,), Series or dict, optional
        Multiplies λ for each column: 0 keeps it in the model, and infinity keeps it out. A Series
        or a dict is matched by name, and may name only some. A column that looks like the rows'
        labels is left out, unless its factor is 0 or a dict names it.
    feature_groups : sequence of labels, Series, dict, "separate" or None
        One label for each column: those with equal labels are selected together. A text or
        category column is a group anyway, unless this is "separate".
    fit_intercept, standardize : bool
        `standardize` applies the penalty to columns of unit standard deviation. Coefficients
        are always reported in the user's units.
    spread : "auto" or "constant"
        "auto" judges each row against a scale that varies with its fitted value or with a column,
        where that shortens the description of the data. It also keeps rows that form a second
        pattern. "constant" is the paper's model, in which every row off the line is an error.
    weight_kind : "auto", "tally" or "survey"
        Whether a `sample_weight` counts independent rows, or only says how much a row matters.
    missing : "error" or "impute"
        "impute" fills a missing cell from related columns, and allows for the doubt in it.
    handle_unknown : "error" or "average"
        "average" gives a level that the fit did not see the average level, and a wider interval.
    tol, max_steps
        The solver's bound on the optimality residual, and on its steps at each grid point.
    random_state : int
        Used by the "lts" and "ransac" starts alone.
    progress : bool or None
        Whether a long fit shows its stage; by default only on a terminal or in a notebook.

    Attributes
    ----------
    coef_, intercept_, scale_, alpha_, lam_, status_
    selected_ : list
        The names of the selected columns, as the table has them.
    feature_importances_ : array with a value for each of the table's columns
        Its share in the spread of the fitted values; 0 if it is not selected.
    coef_names_ : list
        The name of each entry of `coef_`. A text column gives a dummy for each level but one.
    bad_cells_ : DataFrame
        The cells that explain an outlying row: its position, the column, the value, the expected.
    notes_ : list
        What the model does not capture, such as a bend, and what to try.
    spread_ : "constant" or "varying"
    residuals_, weights_, row_scales_, outliers_ : arrays with a value for each training row
    residual_bounds_ : array of shape (rows, 2)
        Each row's fences. It is an outlier if its residual lies outside them.
    outlier_scores_ : array
        A row's residual over its fence on that side: above 1 is an outlier, above 3 a gross one.
    cutoff_ : float
        Half the distance between a typical row's fences.
    path_ : Fit
        The penalised fits and their statuses, with leading axes (α, λ).
    scores_ : array of shape (α, λ)
        The criterion, infinite where a point could not be chosen.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> RPRegressor().fit(data.X, data.y).coef_.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """

    def __init__(
        self,
        alpha: Any = 0.3,
        *,
        penalty: Any = "scad",
        lam: Any = None,
        criterion: str = "mdl",
        objective: str = "scaled",
        start: Any = "search",
        relax: bool | str = "auto",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        spread: str = "auto",
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        random_state: Any = 0,
        progress: bool | None = None,
        handle_unknown: str = "error",
    ) -> None:
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.criterion = criterion
        self.objective = objective
        self.start = start
        self.relax = relax
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.spread = spread
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.random_state = random_state
        self.progress = progress
        self.handle_unknown = handle_unknown

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. An integer `sample_weight` is the same as repeating the row."""
        return self._fit_by_criterion(X, y, sample_weight, self.objective, self.criterion)
