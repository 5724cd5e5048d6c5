"""The descriptions that the plots share."""

from rpjax.runtime.docstrings import Glossary

plot = Glossary(
    """
    model : estimator
        A fitted one, of the kind that the plot is for.
    X : array or data frame
        The rows that were fitted.
    ax : matplotlib.axes.Axes
        Where to draw. By default a new figure.
    names : sequence
        A name for each column.
    source : estimator or Fit
        A fitted estimator, or the result of `sweep`.
    alphas : sequence of float
        The values of robustness, each of which gets a curve.
    y : array
        Their response.
    labels : sequence
        A name for each row. By default X's index.
    exposure : array or str
        Their exposure, or its column, if the fit had one and named no column.
    absorb : array, or a list of two
        Their levels, if the fit absorbed any that X does not hold.
    """,
    returns="""
    matplotlib.axes.Axes
        The one that was drawn on.
    """,
)
