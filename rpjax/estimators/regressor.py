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
        ``SCAD(a=3)``; or a concave function of (size, lam) written with `jax.numpy`.
    lam : float or sequence, optional
        The penalty's strength, in the units of y. Of a sequence, or by default of an automatic
        grid, `criterion` chooses one.
    criterion : {"mdl", "hbic"}, default "mdl"
        Description length, or the paper's HBIC with a guard against collapse.
    objective : {"scaled", "log", "power"}, default "scaled"
        How the penalty joins the loss. With "scaled", λ is in the units of y. "power" is the
        paper's Q.
    start : str, fitted model or tuple, default "search"
        "search"; the paper's "rlars", "lts" or "ransac"; a fit; or (coef, intercept, scale).
    relax : "auto" or bool, default "auto"
        Whether the chosen columns are refitted without the penalty. "auto" does so when λ is chosen
        and the penalty is concave.
    penalty_factor : array, Series or dict, optional
        Multiplies λ for each column: 0 keeps it in the model, and infinity keeps it out. A Series
        or a dict is matched by name, and may name only some. A column that looks like the rows'
        labels is left out, unless its factor is 0 or a dict names it.
    feature_groups : sequence, Series, dict or "separate", optional
        One label for each column: those with equal labels are selected together. A text or category
        column is a group anyway, unless this is "separate".
    fit_intercept : bool, default True
        Whether the model has an intercept, which is never penalised.
    standardize : bool, default True
        Whether the penalty applies to columns of unit standard deviation. Coefficients are always
        in the user's units.
    spread : {"auto", "constant"}, default "auto"
        "auto" judges each row against a scale that varies with its fitted value or with a column,
        where that shortens the description of the data. It also keeps rows that form a second
        pattern. "constant" is the paper's model, in which every row off the line is an error.
    weight_kind : {"auto", "tally", "survey"}, default "auto"
        Whether a `sample_weight` counts independent rows, or only says how much a row matters.
        "auto" takes it as repeating the row.
    missing : {"error", "impute"}, default "error"
        "impute" fills a missing cell from related columns, and allows for the variance of that
        guess.
    tol : float, default 1e-8
        The solver's bound on the optimality residual.
    max_steps : int, default 2000
        The solver's most steps at each α and λ.
    random_state : int, default 0
        The seed with which "lts" and "ransac" draw rows.
    progress : bool, optional
        Whether a long fit shows its stage: by default only on a terminal or in a notebook.
    handle_unknown : {"error", "average"}, default "error"
        "average" gives a level that the fit did not see the average level, and a wider interval.

    Attributes
    ----------
    coef_ : array
        The coefficients, which are 0 where not selected.
    intercept_ : float
        The intercept, or 0.
    scale_ : float
        The root mean square of the good rows' scales, allowing for the fitted coefficients.
    spread_ : {"constant", "varying"}
        Whether each row has a scale of its own.
    row_scales_ : array of shape (n,)
        Each training row's scale.
    residuals_ : array of shape (n,)
        Its response less the fit.
    weights_ : array of shape (n,)
        Its robustness weight, from 0 to 1.
    residual_bounds_ : array of shape (n, 2)
        Its lower and upper fence.
    outliers_ : array of shape (n,)
        Whether its residual lies outside the fences.
    outlier_scores_ : array of shape (n,)
        Its residual over the fence on that side: above 1 is an outlier, above 3 a gross one.
    cutoff_ : float
        Half the distance between a typical row's fences.
    bad_cells_ : pandas.DataFrame
        The cells that explain an outlying row: its position, the column, the value, the expected.
    selected_ : list of str
        The names of the selected columns, as the table has them.
    coef_names_ : list of str
        The name of each entry of `coef_`. A text column gives a dummy for each level but one.
    feature_importances_ : array
        For each of the table's columns, its share in the spread of the fitted values.
    notes_ : list of str
        What the model does not capture, and what to try.
    alpha_ : float
        The robustness of the chosen fit.
    lam_ : float
        Its penalty's strength.
    penalty_ : penalty object
        The penalty that `lam_` belongs to.
    status_ : Status
        Why the solver stopped.
    path_ : Fit
        The penalised fits and their statuses, with leading axes (α, λ).
    scores_ : array of shape (α, λ)
        The criterion, infinite where a point could not be chosen.
    n_features_in_ : int
        The number of the table's own columns.
    feature_names_in_ : array of str
        Their names, if the table had any.
    encoding_ : object
        How the table's columns become numbers, if any is not one already. It is not public.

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

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, clusters: Any = None, time: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            The predictors.
        y : array of shape (n,)
            The response.
        sample_weight : array of shape (n,), optional
            A weight for each row. A whole number is the same as repeating the row.
        clusters : array of shape (n,) or str, optional
            Each row's cluster, such as its patient or school; or the name of that column of X,
            which is then no predictor. Rows of one cluster may depend on each other.
        time : array of shape (n,) or str, optional
            Each row's time, as a number or a date; or the name of that column. Rows that are near
            in time may depend on each other. Given `clusters` too, those decide.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_by_criterion(
            (X, y, sample_weight), (clusters, time), self.objective, self.criterion
        )
