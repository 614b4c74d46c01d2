"""The descriptions of arguments and attributes that several models share.

Each entry names a single argument or attribute, which Sphinx needs for its layout.
"""

from collections.abc import Callable
from string import Template
from textwrap import indent
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_ENTRIES = {
    "data": """
y : str, Series or array
    The count of cases in each area, never a rate. An area whose count is NaN stays
    on the map and gets a prediction, but is left out of the likelihood and the scores.
x : str, list of str, Series, DataFrame, array or None
    The covariates, without a constant. Categories and words become dummies, with the
    first level as the reference. None fits the constant alone.
w : W, Graph, sparse matrix or array
    Which areas are neighbours. Links are made symmetric, and islands are kept. The
    GLM, LGP, GWR and SVC baselines take None, and use it only for Moran's I.
data : DataFrame or GeoDataFrame, optional
    The table in which column names are looked up, and the source of the geometry for
    maps. Results have its index and its order. A Series is aligned with it by label,
    and an array by position.
exposure : str, Series or array, optional
    The population at risk, or the expected count. The mean count is the exposure
    times a rate, and the regression explains the rate. Without an exposure, the
    clusters and coefficients may only reflect the size of the population.
offset : str, Series or array, optional
    The logarithm of the exposure, in place of ``exposure``. Unlike mgwr's ``offset``,
    it must already be a logarithm.
constant : bool, default True
    Add an intercept named ``CONSTANT``: the log rate where every covariate is zero.
ids : str, Series or array, optional
    The id that ``w`` uses for each row. By default it is the row's index label.
weighted : bool, default False
    Use the values in ``w``, averaged over both directions and scaled to a mean of 1.
    By default, all that counts is which areas are neighbours, so row-standardised
    weights give the same fit as binary ones.
strict : bool, default True
    Refuse input that is evidently a mistake, such as a code for missing data in a
    covariate, or an offset that is not a logarithm. With False, each such error
    becomes an `InputWarning`, and the data are fitted as they are.
""",
    "tables": """
time : str, Series or array, optional
    The period of each row, for a panel with one row for each area and period. Build
    ``w`` on one row for each area. Any CAR field then follows an AR(1) process in time.
censored : int or pair, optional
    The range in which a NaN count is known to lie, as when small counts are suppressed.
    ``9`` means 0 to 9, and ``(1, 9)`` means 1 to 9. A pair of column names or arrays
    gives each row its own lower and upper limit.
fractional : bool, default False
    Accept counts that are not whole numbers, as when they were shared out between
    areas. The scores still rank models of the same counts, but are no longer log
    probabilities.
""",
    "schedule": """
draws : int, default 1000
    The number of draws that each chain keeps.
burn : int
    The number of warm-up iterations that each chain discards.
thin : int
    The number of iterations for each draw that is kept. Raise it to run longer without
    using more memory.
chains : int, default 4
    The number of chains.
""",
    "places": """
coords : pair of str, DataFrame, GeoSeries or array of shape (n, 2), optional
    Each area's x and y, or its longitude and latitude. By default they are the
    centroids of the geometry in ``data``. Columns are taken to be in that geometry's
    CRS, or else in degrees, if that puts the points near their areas.
spherical : bool, optional
    Whether the coordinates are degrees, so that distances are along great circles. By
    default the CRS decides. Without a CRS, they are taken as degrees if the columns
    have names like ``lon`` and ``lat``, or if the values are within the range of
    degrees and far from zero. The summary says which kind of distance was used.
""",
    "running": """
seed : int or numpy.random.Generator, optional
    Makes the fit reproducible, if the model uses random numbers.
n_jobs : int, default 1
    The number of parallel workers, which does not change the result. Each worker needs
    chains times areas to be at least 6,000, so four chains run faster only on 3,000
    areas or more. On a smaller map, `RegimePoisson` still makes its runs with and
    without regimes in parallel.
progress : bool, optional
    Show a progress bar. By default, it is shown only in a terminal or a notebook.
name_y : str, optional
    The name of the counts in the summary. By default it is their column's name.
name_x : list of str, optional
    A name for each covariate. By default they are the columns' names.
name_w : str, optional
    The summary's name for the weights.
name_ds : str, optional
    The summary's name for the data set.
latex : bool, default False
    Print the summary's tables as LaTeX, for the ``booktabs`` package.
""",
    "results": """
summary : str
    The report to print, in spreg's layout. Its heading is ``title``.
advice : list of str
    The problems that the summary reports, with what to do about them. The list is empty
    if no check found a problem.
converged : bool
    Whether the fit passed its convergence checks. If not, a `ConvergenceWarning` has
    said why.
output : DataFrame
    A row for each coefficient. ``coefficients``, ``std_err`` and the 95% bounds
    ``lower`` and ``upper`` are on the log scale, for one unit of the covariate. Only
    ``rate_ratio``, the exponential of ``coefficients``, is on the ratio scale; a model
    with draws gives its bounds in ``rate_ratios()``. ``prob_positive`` is the
    probability that the coefficient is above 0.
betas : ndarray of shape (k, 1)
    The same coefficients. As in spreg, ``name_x`` has their names, ``std_err`` their
    standard errors and ``vm`` their covariance.
predy : ndarray of shape (n, 1)
    The fitted mean counts. As in spreg, ``y`` has the counts, ``x`` the design matrix
    and ``u`` the residuals. ``mean_y``, ``std_y`` and ``rmse`` ignore censored counts.
n : int
    The number of rows. The number of areas is ``n_areas``.
elpd_loo : float
    The leave-one-out score: the sum of the log probability of each count given all the
    other counts. Higher is better. Use it to compare different kinds of model.
lpml : float
    The log pseudo-marginal likelihood, which the paper uses. Higher is better, while
    for ``waic`` lower is better. Both condition on each area's own cluster or random
    effect, so they compare only models of the same kind. Both are NaN for a model
    without posterior draws.
diagnostics : DataFrame
    The ``r_hat`` and ``ess_bulk`` (effective sample size) of each quantity that is
    checked for convergence. It is empty for a model without posterior draws.
seconds : float
    The time that the fit took.
""",
    "acceptance": """
acceptance : Series
    The acceptance rate after warm-up of each kind of move that the sampler makes.
""",
    "partition": """
certainty : Series
    The share of draws in which each area is in its reported $group. If a draw merges
    two ${group}s, the areas of the smaller one count as being elsewhere.
prob_outlier : Series
    The probability that each row's count is an outlier or a false zero. If it is above
    a half, the summary names the row and `plot` marks it. With ``outliers=False`` it
    is 0.
nr : int
    The number of reported ${group}s. Each has ``kr`` coefficients, so there are
    ``k = nr * kr`` in all. ``kf`` and ``kryd`` are 0, and exist because
    ``spreg.regimes.Chow`` needs them.
coefficients : DataFrame
    The posterior mean coefficients, with a row for each $group. Each draw contributes
    its own $group that overlaps the reported one most, so the intervals in ``output``
    include the uncertainty about the partition.
differences : DataFrame
    The coefficient of each ``variable`` in one $group (``regime``) minus that in
    another (``reference``), for each pair of ${group}s. The columns are ``difference``,
    its 95% bounds ``lower`` and ``upper``, and ``prob_positive``. They are on the log
    scale, for one unit of the covariate. The difference in ``CONSTANT`` compares the
    log rates where every covariate is zero.
name_x_r : list of str
    The names of one $group's coefficients. As in spreg, ``name_regimes`` is the name of
    the variable that assigns areas to ${group}s.
local_betas : DataFrame
    Each area's slopes at its own covariates, averaged over all partitions and any
    gradual change.
n_clusters_posterior : Series
    The posterior probability of each number t of ${group}s. It is NaN if the chains
    could not cross between numbers, so that the number was chosen by ``elpd_loo``.
plausible_n_clusters : list of int
    The numbers of ${group}s that the data leave open, in rising order and including
    ``nr``. They have a probability of at least 0.1 or, if the choice was by
    ``elpd_loo``, are not clearly worse than the best once Monte Carlo error is allowed
    for.
n_components_posterior : Series
    The posterior probability of each number K of mixture components. Unlike a $group, a
    component may have no areas.
smoothness : float
    The smoothness λ that was used, or its posterior mean if it was sampled.
    ``smoothness_posterior`` has the probability of each value.
hyperparameters : DataFrame
    The mean, sd and 95% interval of the random effects' parameters, of the shares of
    outliers, and of λ if it was sampled.
predictive_checks : DataFrame
    The number of zero counts, the variance of the counts and the mean squared Pearson
    residual, each beside its 95% range in data simulated from the fit.
dispersion : float
    The sum of the squared Pearson residuals over its degrees of freedom. It is often
    below 1, because each fitted count uses the area's own $group and random effect.
""",
}


def documented(**words: str) -> Callable[[Class], Class]:
    """Return a decorator that fills the shared entries into a class's docstring.

    It replaces ``$data`` and the like by the entry of that name, and then replaces each
    name in ``words``, such as ``$group``, by its value.
    """

    def fill(cls: Class) -> Class:
        """Return the class, with the shared entries written into its docstring."""
        # python -OO removes docstrings, and Python 3.13 removes their indentation.
        if cls.__doc__:
            margin = "    " * ("\n    Parameters" in cls.__doc__)
            entries = {k: indent(v, margin).strip() for k, v in _ENTRIES.items()}
            filled = Template(cls.__doc__).substitute(entries)
            cls.__doc__ = Template(filled).substitute(words)
        return cls

    return fill
