"""`RPCountRegressor`, which finds the columns that matter, and its twin, which predicts."""

from typing import Any, Self

from rpjax.estimators.count_model import CountModel
from rpjax.estimators.options import check_single_alpha
from rpjax.estimators.validated_model import ValidatedModel
from rpjax.solver.problem import MAX_STEPS


class RPCountRegressor(CountModel):
    """Robust sparse regression of counts that finds the columns that matter, and the bad rows.

    A robust fit chooses the columns. The likelihood then fits them, without gross errors.

    Parameters
    ----------
    family : {"negative_binomial", "poisson"}, default "negative_binomial"
        The law of a count. Real counts usually vary more than Poisson's law allows, so the negative
        binomial judges the rows in either case.
    alpha : float, default 0.5
        The robustness of the choice of columns and rows. At 0, no row is left out.
    penalty : str, penalty object or function, default "scad"
        "scad", "mcp", "lasso", "adaptive_lasso", "elastic_net" or "ridge"; an object such as
        ``SCAD(a=3)``; or a concave function of (size, lam) written with `jax.numpy`.
    lam : float or sequence, optional
        The penalty's strength. By default it is chosen, and a weak prior keeps a level with only
        zeros finite. A single value gives that penalised fit, with no prior.
    start : "search", fitted model or tuple, default "search"
        The search, a fit, or (coef, intercept, dispersion).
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
    progress : bool, optional
        Whether a long fit shows its stage: by default only on a terminal or in a notebook.
    handle_unknown : {"error", "average"}, default "error"
        "average" gives a level that the fit did not see the average level, and a wider interval.

    Attributes
    ----------
    coef_ : array
        The effects on the logarithm of the rate, which are 0 where not selected.
    intercept_ : float
        The intercept, or 0. Unless `lam` is one number, it makes the good rows' predictions add up
        to their counts.
    dispersion_ : float
        The φ with which a count of mean m has the variance m + φm², or 0 for "poisson".
    variance_terms_ : pair of float
        The c and φ of the variance cm + φm² that the prediction intervals use. They are 1 and
        `dispersion_`, unless counts come in bursts or y has a unit.
    outliers_ : array of shape (n,)
        Whether a training row's count is too surprising for chance.
    tail_chances_ : array of shape (n,)
        The chance of a count at least as far out as its own, on that side.
    weights_ : array of shape (n,)
        0 for a count that is left out of the fit, and otherwise 1.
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
        SEPARATED, with a warning, if some level has only zeros.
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
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(300, 20)), rng.uniform(1, 3, 300)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 0] - 0.5 * X[:, 1]))
    >>> claims[7] = 999
    >>> model = RPCountRegressor().fit(X, claims, exposure=years)
    >>> model.selected_, model.outliers_.nonzero()[0].tolist()
    (['x0', 'x1'], [7])
    """

    def __init__(
        self,
        family: str = "negative_binomial",
        *,
        alpha: Any = 0.5,
        penalty: Any = "scad",
        lam: Any = None,
        start: Any = "search",
        relax: bool | str = "auto",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        progress: bool | None = None,
        handle_unknown: str = "error",
    ) -> None:
        self.family = family
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.start = start
        self.relax = relax
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.progress = progress
        self.handle_unknown = handle_unknown

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            The predictors.
        y : array of shape (n,)
            The counts, or amounts of at least 0 in any unit.
        sample_weight : array of shape (n,), optional
            A weight for each row. A whole number is the same as repeating the row.
        exposure : array of shape (n,) or str, optional
            The time or size over which each row was counted, with durations in days; or the name
            of that column of X, which is then no predictor. It multiplies the mean.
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
        check_single_alpha(self)
        return self._fit_by_criterion((X, y, sample_weight, exposure), (clusters, time))


class RPCountRegressorCV(CountModel, ValidatedModel):
    """Robust regression of counts tuned for prediction, by cross-validation.

    The mean is fitted and judged by Poisson's likelihood, which is sound under any law of the
    counts. `family` sets the law of the prediction intervals.

    Parameters
    ----------
    family : {"negative_binomial", "poisson"}, default "negative_binomial"
        The law of a count. Real counts usually vary more than Poisson's law allows, so the negative
        binomial judges the rows in either case.
    alpha : float or sequence, default 0.5
        At 0, no row is left out. Cross-validation chooses among a sequence.
    penalty : str, penalty object or function, default "auto"
        Any of those of `RPCountRegressor`, or "auto": the elastic net at ``l1_ratio=0.15``, unless
        the lasso does clearly better.
    lam : sequence, optional
        The grid of λ. By default it falls from the empty model until the error turns.
    n_lams : int, default 50
        The default grid has this many values for each millionfold fall of λ.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices, default 5
        The folds. A number gives shuffled ones.
    start : "search", fitted model or tuple, default "search"
        The search, a fit, or (coef, intercept, dispersion).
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
    progress : bool, optional
        Whether a long fit shows its stage: by default only on a terminal or in a notebook.
    handle_unknown : {"error", "average"}, default "error"
        "average" gives a level that the fit did not see the average level, and a wider interval.

    Attributes
    ----------
    coef_ : array
        The effects on the logarithm of the rate, which are 0 where not selected.
    intercept_ : float
        The intercept, or 0. Unless `lam` is one number, it makes the good rows' predictions add up
        to their counts.
    dispersion_ : float
        The φ with which a count of mean m has the variance m + φm², on held-out rows. It is 0
        for "poisson".
    variance_terms_ : pair of float
        The c and φ of the variance cm + φm² that the prediction intervals use. They are 1 and
        `dispersion_`, unless counts come in bursts or y has a unit.
    outliers_ : array of shape (n,)
        Whether a training row's count is too surprising for chance.
    tail_chances_ : array of shape (n,)
        The chance of a count at least as far out as its own, on that side.
    weights_ : array of shape (n,)
        0 for a count that is left out of the fit, and otherwise 1.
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
        The penalised fits, with leading axes (α, λ). All but the chosen one are solved loosely.
    scores_ : array of shape (α, λ)
        The cross-validation error.
    n_features_in_ : int
        The number of the table's own columns.
    feature_names_in_ : array of str
        Their names, if the table had any.
    encoding_ : object
        How the table's columns become numbers, if any is not one already. It is not public.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(300, 20)), rng.uniform(1, 3, 300)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 0] - 0.5 * X[:, 1]))
    >>> claims[7] = 999
    >>> model = RPCountRegressorCV().fit(X[:200], claims[:200], exposure=years[:200])
    >>> model.score(X[200:], claims[200:], exposure=years[200:]) > 0.4
    True
    """

    def __init__(
        self,
        family: str = "negative_binomial",
        *,
        alpha: Any = 0.5,
        penalty: Any = "auto",
        lam: Any = None,
        n_lams: int = 50,
        cv: Any = 5,
        start: Any = "search",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        progress: bool | None = None,
        handle_unknown: str = "error",
    ) -> None:
        self.family = family
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.n_lams = n_lams
        self.cv = cv
        self.start = start
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.progress = progress
        self.handle_unknown = handle_unknown

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        exposure: Any = None,
        groups: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            The predictors.
        y : array of shape (n,)
            The counts, or amounts of at least 0 in any unit.
        sample_weight : array of shape (n,), optional
            A weight for each row. A whole number is the same as repeating the row.
        exposure : array of shape (n,) or str, optional
            The time or size over which each row was counted, with durations in days; or the name
            of that column of X, which is then no predictor. It multiplies the mean.
        groups : array of shape (n,), optional
            Passed to the splitter.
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
        return self._fit_by_validation((X, y, sample_weight, exposure), (clusters, time), groups)
