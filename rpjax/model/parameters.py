"""The descriptions that the functions share, and that the estimators add to."""

from rpjax.runtime.docstrings import Glossary

on_data = Glossary(
    """
    weights : array of shape (n,)
        Observation weights. A weight of 0 drops the row.
    offset : array of shape (n,)
        A known part of the linear predictor, which is intercept + X·coef + offset.
    alpha : float, default 0.3; 1 for two classes, and 0.5 for counts
        Robustness. At 0 the loss is the likelihood's.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"} or Family
        The law of y. "binomial" is logistic regression on a y of 0 and 1. The last two are
        log-linear models of counts, whose `scale` is the dispersion. A `Family` is your own.
    penalty : str, penalty object or function
        "scad", "mcp", "lasso", "elastic_net" or "ridge"; an object such as ``SCAD(a=3)``; or a
        concave function of (size, lam) written with `jax.numpy`.
    objective : {"scaled", "log", "power"}
        How the penalty joins the loss. With "scaled", λ is in the units of y. "power" is the
        paper's Q.
    penalty_factor : array of shape (p,)
        Multiplies λ for each column: 0 keeps it in the model, and infinity keeps it out.
    feature_groups : sequence of p labels
        Columns with equal labels are selected together.
    fit_intercept : bool
        Whether the model has an intercept, which is never penalised.
    X : array of shape (n, p)
        The predictors.
    y : array of shape (n,)
        The response.
    random_state : int
        The seed that draws the halves.
    **options : dict
        Further arguments of `fit_batch`.
    loss : {"rp", "dpd"}
        The Rényi pseudodistance, or the density power divergence.
    start : Fit, tuple or str
        An earlier fit, (coef, intercept, scale), or a method of `robust_start`. By default its
        search.
    row_scales : array of shape (n,)
        Row i is judged against σ times entry i. It is not weighed by it, so α = 0 is still least
        squares.
    tol : float
        The bound on the optimality residual: by default 1e-8 in float64, and 1e-4 in float32.
    max_steps : int
        The solver's most steps at each α and λ.
    max_features : int
        The solver gives up on a model with more columns than this.
    scale : float
        The errors' standard deviation σ.
    residuals : array of shape (n,)
        The response less the fit, of any model.
    relax : "auto" or bool
        Whether the chosen columns are refitted without the penalty. "auto" does so when λ is chosen
        and the penalty is concave.
    standardize : bool
        Whether the penalty applies to columns of unit standard deviation. Coefficients are always
        in the user's units.
    weight_kind : {"auto", "tally", "survey"}
        Whether a weight counts independent rows, or only says how much a row matters. "auto" takes
        it as repeating the row.
    criterion : {"mdl", "hbic"}
        Description length, or the paper's HBIC with a guard against collapse.
    spread : {"auto", "constant"}
        "auto" judges each row against a scale that varies with its fitted value or with a column,
        where that shortens the description of the data. It also keeps rows that form a second
        pattern. "constant" is the paper's model, in which every row off the line is an error.
    form : {"log", "power"}
        The form of the loss. Both have the same minima.
    """
)
on_a_fit = Glossary(
    """
    X : array of shape (n, p)
        The predictors that were fitted.
    y : array of shape (n,)
        The response that was fitted.
    fit : Fit
        The fit.
    weights : array of shape (n,)
        Those that the fit was given.
    penalty_factor : array of shape (p,)
        Those that the fit was given.
    feature_groups : sequence of p labels
        By default the fit's own.
    row_scales : array of shape (n,)
        Those that the fit was given. A fit from `fit_batch` carries its own.
    offset : array of shape (n,)
        The one that the fit was given.
    """,
    base=on_data,
)
