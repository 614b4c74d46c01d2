"""The tables that users read, each made from the results of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..core.arrays import Array
from ..core.checks import check_positive
from ..mcmc.outlier_draws import shares_of
from .fit import Clustered, Fit, Sampled
from .posterior import estimate, holding, interval


@dataclass(frozen=True)
class CredibleBall:
    """A credible set of partitions, centred on ``partition("vi")``.

    The ball holds every partition within ``radius`` of the centre. The radius is the
    smallest that takes in the share ``level`` of the posterior draws.

    Parameters
    ----------
    level : float
        The probability that was asked for.
    mass : float
        The share of the draws that lie inside the ball.
    radius : float
        The distance from the centre to the edge, as variation of information in bits.
    bounds : DataFrame
        Four partitions, as columns on the index of the data. ``centre`` is the point
        estimate, and ``horizontal`` is the draw in the ball that is farthest from it.
        ``upper`` is the farthest among the ball's draws with the fewest clusters, and
        ``lower`` the farthest among those with the most.

    Examples
    --------
    >>> from libpysal.weights import Queen
    >>> from spreg_mrfmfm import MRFMFMPoisson
    >>> from spreg_mrfmfm.simulate import georgia_scenario
    >>> gdf = georgia_scenario(1, seed=0)
    >>> w = Queen.from_dataframe(gdf, use_index=True)
    >>> model = MRFMFMPoisson("y", ["x1", "x2"], w, gdf, constant=False, seed=0)
    >>> model.credible_ball(0.9).bounds.nunique()["centre"].item()
    2
    """

    level: float
    mass: float
    radius: float
    bounds: pd.DataFrame


def check_level(level: float) -> None:
    """Raise an error unless ``level`` is a probability strictly between 0 and 1."""
    if check_positive("level", level) >= 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}.")


def chances(values: Array, name: str) -> pd.Series:
    """Return the probabilities of 1, 2, ... as a Series, from those of 0, 1, 2, ...

    Negligible probabilities at the end are dropped. ``name`` names the index.
    """
    last = np.flatnonzero(values > 1e-13)[-1]
    index = pd.RangeIndex(1, last + 1, name=name)
    return pd.Series(values[1 : last + 1], index, name="probability")


def _unless_selected(fit: Clustered, probabilities: pd.Series) -> pd.Series:
    """Return ``probabilities``, or NaN for each number that elpd_loo chose among."""
    if not fit.most_scored:
        return probabilities
    numbers = pd.RangeIndex(1, fit.most_scored + 1, name=probabilities.index.name)
    return pd.Series(np.nan, numbers, name="probability")


def n_clusters(fit: Clustered) -> pd.Series:
    """Return the posterior probability of each number of clusters."""
    return _unless_selected(fit, chances(fit.posterior.n_clusters, "t"))


def n_components(fit: Clustered) -> pd.Series:
    """Return the posterior probability of each number of components."""
    return _unless_selected(fit, chances(fit.posterior.n_components, "K"))


def smoothness(fit: Clustered) -> pd.Series:
    """Return the posterior probability of each value of the smoothness λ."""
    values = pd.Series(fit.posterior.draws.smoothness, name="smoothness")
    return values.value_counts(normalize=True).sort_index().rename("probability")


def coefficient_intervals(
    fit: Fit, level: float = 0.95, weights: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return the coefficients' estimates, intervals (2, coefficient) and P(> 0).

    Given ``weights`` (sum, coefficient), they are those of these sums of each cluster's
    coefficients. A fit without draws of its coefficients gets normal intervals.
    """
    clusters, count = fit.betas.shape
    weights = np.eye(count) if weights is None else weights
    if (draws := fit.beta_draws) is not None:
        draws = (draws.reshape(-1, count) @ weights.T).reshape(len(draws), -1)
        centre = estimate(draws)
        return centre, holding(interval(draws, level), centre), (draws > 0).mean(0)
    weights = np.kron(np.eye(clusters), weights)
    centre = weights @ fit.betas.ravel()
    error = np.sqrt(np.vecdot(weights @ fit.covariance, weights))
    bounds = centre + ndtri([[(1 - level) / 2], [(1 + level) / 2]]) * error
    return centre, bounds, ndtr(centre / error)


def output(fit: Fit) -> pd.DataFrame:
    """Return the table of coefficients, with a row for each one in each cluster."""
    centre, (lower, upper), positive = coefficient_intervals(fit)
    columns: dict[str, Any] = {"var_names": list(fit.inputs.name_x)}
    if isinstance(fit, Clustered):
        pairs = [(r, name) for r in range(len(fit.betas)) for name in fit.inputs.name_x]
        columns["var_names"] = [f"{r}_{name}" for r, name in pairs]
        columns["regime"] = [r for r, _ in pairs]
    columns |= {"coefficients": centre, "std_err": np.sqrt(fit.covariance.diagonal())}
    columns |= {"lower": lower, "upper": upper}
    with np.errstate(over="ignore"):  # A covariate may be in tiny units.
        columns |= {"rate_ratio": np.exp(centre), "prob_positive": positive}
    if isinstance(fit, Clustered):
        columns["prior_only"] = fit.prior_only.ravel()
    return pd.DataFrame(columns)


def log_rates(fit: Clustered) -> Array:
    """Return each cluster's log rate at the average covariates, as (draw, cluster)."""
    posterior, design = fit.posterior, fit.inputs.areas.observed_design
    average = posterior.basis(design.mean(0, keepdims=True))[0]
    values = posterior.cluster_coefficients @ average
    # The counts identify only the sum of the constant and the field's average.
    if (field := posterior.draws.effects.get("field")) is not None:
        observed = fit.run.target.regression.observed
        values += field.mean(-1, dtype=float, where=observed, keepdims=True)
    return values


def local_betas(fit: Fit) -> pd.DataFrame:
    """Return a table of each row's slopes, with a column for each covariate."""
    names = list(fit.inputs.name_x)
    return pd.DataFrame(fit.slopes, fit.inputs.index, names, copy=True)


def latest_rows(fit: Fit) -> Array:
    """Return each area's row (area,), which in a panel is that of its last period."""
    if (panel := fit.inputs.areas.panel) is None:
        return fit.inputs.areas.firsts
    return np.argsort(panel.cells)[np.bincount(panel.area).cumsum() - 1]


def diagnostics(fit: Fit) -> pd.DataFrame:
    """Return a table of R-hat and bulk effective sample size, by monitored quantity."""
    rows = [(each.r_hat, each.ess_bulk) for each in fit.diagnostics.values()]
    return pd.DataFrame(rows, list(fit.diagnostics), ["r_hat", "ess_bulk"], float)


def hyperparameters(fit: Sampled) -> pd.DataFrame:
    """Return a table of the mean, sd and 95% interval of each hyperparameter."""
    draws = fit.posterior.draws
    values = {name: v for name, v in draws.effects.items() if v.ndim == 1}
    values |= shares_of(draws)
    if fit.run.target.smoothness_grid is not None:
        values["smoothness"] = draws.smoothness
    ddof = int(len(draws.labels) > 1)
    rows = [[estimate(v), v.std(ddof=ddof), *interval(v)] for v in values.values()]
    columns = ["mean", "std_err", "lower", "upper"]
    return pd.DataFrame(rows, list(values), columns, float)


def effects(fit: Sampled) -> pd.Series:
    """Return the posterior mean of each row's random effect on the log rate."""
    field = fit.posterior.draws.effects["field"]
    means = field.mean(0, dtype=float)[fit.posterior.place]
    if fit.inputs.constant:  # The constant has the average; remove any rounding error.
        means -= means[fit.inputs.areas.observed].mean()
    return by_row(fit, means, "effect")


def by_row(fit: Fit, values: Array, name: str) -> pd.Series:
    """Return a copy of ``values`` (row,) as a Series on the user's index."""
    return pd.Series(values, fit.inputs.index, name=name, copy=True)
