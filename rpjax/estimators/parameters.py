"""The descriptions that the estimators share. Each class adds or replaces its own."""

from rpjax.model.parameters import on_data
from rpjax.runtime.docstrings import Glossary

estimator = Glossary(
    """
    penalty : str, penalty object or function
        "scad", "mcp", "lasso", "adaptive_lasso", "elastic_net" or "ridge"; an object such as
        ``SCAD(a=3)``; or a concave function of (size, lam) written with `jax.numpy`.
    lam : sequence
        The grid of λ. By default it falls from the empty model until the error turns.
    select : bool
        False fits every column with no penalty, as `lm` or `glm` would, but robustly.
    n_lams : int
        The default grid has this many values for each millionfold fall of λ.
    penalty_factor : array, Series or dict
        Multiplies λ for each column: 0 keeps it in the model, and infinity keeps it out. A Series
        or a dict is matched by name, and may name only some. A column that looks like the rows'
        labels is left out, unless its factor is 0 or a dict names it.
    feature_groups : sequence, Series, dict or "separate"
        One label for each column: those with equal labels are selected together. A text or category
        column is a group anyway, unless this is "separate".
    missing : {"error", "impute"}
        "impute" fills a missing cell from related columns, and allows for the variance of that
        guess.
    tol : float
        The solver's bound on the optimality residual.
    progress : bool
        Whether a long fit shows its stage: by default only on a terminal or in a notebook.
    handle_unknown : {"error", "average"}
        "average" gives a level that the fit did not see the average level, and a wider interval.
    """,
    """
    selected_ : list of str
        The names of the selected columns, as the table has them.
    coef_names_ : list of str
        The name of each entry of `coef_`. A text column gives a dummy for each level but one.
    absorbed_ : dict of pandas.Series
        For each absorbed factor, what each of its levels adds to `intercept_`.
    feature_importances_ : array
        For each of the table's columns, its share in the spread of the fitted values. They are
        free of units, and sum to 1 unless nothing is selected.
    findings_ : list of Finding
        What the fit found of the data and of itself, the warnings included.
    notes_ : list of str
        Their messages. `summary()` prints them too.
    alpha_ : float
        The robustness of the chosen fit.
    lam_ : float
        Its penalty's strength.
    penalty_ : penalty object
        The penalty that `lam_` belongs to.
    status_ : Status
        Why the solver stopped; or SEPARATED, if the data set no bound on some effect.
    path_ : Fit
        The penalised fits and their statuses, with leading axes (α, λ). Cross-validation solves
        all but the chosen one loosely.
    scores_ : array of shape (α, λ)
        The criterion or the cross-validation error, infinite where a point could not be chosen.
    result_ : object
        The frozen record of the fit, from which these attributes are read.
    n_features_in_ : int
        The number of the table's own columns.
    feature_names_in_ : array of str
        Their names, if the table had any.
    encoding_ : object
        How the table's columns become numbers, if any is not one already. It is not public.
    """,
    on_data,
)
on_fitted_rows = Glossary(
    """
    X : array, sparse matrix or data frame of shape (n, p)
        The predictors.
    y : array of shape (n,)
        The response: numbers, labels or counts, as the estimator takes them.
    sample_weight : array of shape (n,)
        A weight for each row. A whole number is the same as repeating the row.
    exposure : array of shape (n,) or str
        The time or size over which each row was counted, with durations in days; or the name
        of that column of X, which is then no predictor. It multiplies the mean.
    groups : array of shape (n,)
        Passed to the splitter.
    clusters : array of shape (n,) or str
        Each row's cluster, such as its patient or school; or the name of that column of X,
        which is then no predictor. Rows of one cluster may depend on each other.
    time : array of shape (n,) or str
        Each row's time, as a number or a date; or the name of that column. Rows that are near
        in time may depend on each other. Given `clusters` too, those decide.
    absorb : str, array of shape (n,), or a list of two
        A factor whose levels get an intercept each, without dummies: the name of a column of X,
        which is then no predictor, or each row's level. It is for numbers and counts.
    """
)
on_new_rows = Glossary(
    """
    X : array, sparse matrix or data frame of m rows
        New rows, with the columns that were fitted.
    y : array of shape (m,)
        Their response.
    sample_weight : array of shape (m,)
        Their weights in the score.
    exposure : float, array of shape (m,) or str
        Their exposure, or its column. By default the column that the fit named, or else 1,
        which gives rates.
    level : float
        The intervals' coverage.
    which : {"selected", "all"}
        "all" lists every column, if the table is narrow enough to fit whole.
    absorb : array of shape (m,), or a list of two
        Their levels, if the fit absorbed any. By default they are read from X, by name.
    """
)
