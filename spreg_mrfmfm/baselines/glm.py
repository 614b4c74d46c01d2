"""One Poisson regression for the whole map, without random effects."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks, logsumexp
from ..core.parallel import Seed
from ..inputs import Inputs, plural
from ..likelihood.censored import observe
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression
from ..mcmc.laplace import StudentT, find_modes
from ..results.docstrings import documented
from ..results.fit import Fit, Sampled
from ..results.options import Sampling
from ..spatial.effects import Effects
from .unclustered import Unclustered

# An area is refitted if leaving it out would move the coefficients by this many
# posterior sds, or if it holds this share of the information on its own log mean,
# or if its Pareto k is above this limit.
_SHIFT, _LEVERAGE = 0.75, 0.25
_PARETO_K = 0.5
_NO_MODE = "The search for the posterior mode has not converged."


def deviance(fit: Fit) -> float:
    """Return twice the log likelihood ratio of the saturated model to this fit."""
    areas = fit.inputs.areas
    eta = areas.offset + np.vecdot(areas.design, fit.local)
    y, own = areas.counts[areas.exact], eta[areas.exact]
    total = (xlogy(y, y) - y * (own + 1.0) + capped_exp(own)).sum()
    if (censoring := areas.censoring) is not None:
        # A range is likeliest at the geometric mean of its counts.
        low, high = censoring.low[areas.censored], censoring.high[areas.censored]
        best, inner = np.where(low > 0, 100.0, -100.0), (low > 0) & (high < np.inf)
        low, high = low[inner], high[inner]
        best[inner] = (gammaln(high + 1.0) - gammaln(low)) / (high - low + 1.0)
        law = observe(Poisson(areas.counts, areas.offset), areas)
        law = law.of_areas(areas.censored)
        own = eta[areas.censored]
        total += (law.kernel(best) - law.kernel(own)).sum()
    return max(2.0 * float(total), 0.0)


def at_mode(fit: Sampled) -> Sampled:
    """Return the fit with the posterior mode and its curvature as the estimates.

    The leave-one-out score of each influential area is replaced by a refit without it.
    """
    areas, place = fit.inputs.areas, fit.posterior.place
    regression, scores = fit.run.target.regression, fit.scores
    modes = find_modes(regression)
    betas = regression.in_user_units(modes.mode)
    spread = modes.spread @ regression.scale.T
    predy = capped_exp(areas.offset + areas.design @ betas[0])
    # Pareto k alone can miss an area whose own fit the draws never come near.
    reach = ((regression.design[place] @ modes.spread.T) ** 2).sum(axis=1)
    influential = np.abs(fit.filled - predy) * np.sqrt(reach) > _SHIFT
    influential |= (reach * predy > _LEVERAGE) | (scores.pareto_k > _PARETO_K)
    rows = np.flatnonzero(influential & areas.observed)
    loo, pareto_k, notes = scores.loo.copy(), scores.pareto_k.copy(), []
    if len(rows):
        loo[rows], pareto_k[rows] = _refitted(fit.seed, regression, place[rows])
        refits = plural(len(rows), "influential area")
        notes = [f"For elpd_loo, {refits} had to be left out by a separate refit."]
    notes.append(
        "The coefficients are the posterior mode under a vague prior. Their standard "
        "errors assume Poisson counts, and are too small if the counts vary more."
    )
    return replace(
        fit,
        betas=betas,
        covariance=spread.T @ spread,
        beta_draws=None,
        local=betas.repeat(len(place), axis=0),
        predy=predy,
        variance=predy,
        scores=replace(scores, loo=loo, pareto_k=pareto_k),
        doubts=() if modes.found[0] else (_NO_MODE,),
        notes=tuple(notes),
    )


def _refitted(seed: int, regression: Regression, rows: Array) -> tuple[Array, Array]:
    """Return each row's leave-one-out score by a refit, and a stand-in for Pareto k.

    The score is log p(y) - log p(y without i). Each marginal likelihood is importance
    sampled around its own mode. All use the same noise, so that most of the error
    cancels. The stand-in is infinite where under a twentieth of the draws carry the
    weight, and otherwise NaN.
    """
    (n, p), poisson = regression.design.shape, regression.poisson
    # Many areas are influential only when counts are large. The posterior is then
    # nearly normal, and a few draws are enough.
    pairs = int(np.clip(5e7 / (n * len(rows)), 16, 2000))
    standard = StudentT(np.zeros((pairs, p)), np.eye(p))
    noise = standard.draw(np.random.default_rng(seed))
    noise, log_proposal = np.r_[noise, -noise], np.tile(standard.logpdf(noise), 2)

    def evidence(weights: Array) -> tuple[float, bool]:
        """Return a log marginal likelihood, and whether its estimate is reliable.

        ``weights`` (row,) is 1 for a row that is used and 0 for one that is left out.
        The value omits the counts' factorials, and a constant that all calls share.
        """
        fit = find_modes(regression, weights[None])
        points = fit.mode + noise @ (spread := fit.spread)
        ratio = regression.prior.logpdf(points)
        for part in chunks(len(points), n, 100_000):
            eta = poisson.offset + regression.linear(points[part])
            ratio[part] += poisson.kernel(eta) @ weights
        ratio -= log_proposal
        total = logsumexp(ratio)
        effective = np.exp(2.0 * total - logsumexp(2.0 * ratio))
        sound = fit.found[0] and effective > len(ratio) / 20
        return total + np.log(spread.diagonal()).sum(), bool(sound)

    whole, sound = evidence(np.ones(n))
    rest, steady = np.transpose([evidence(1.0 * (np.arange(n) != i)) for i in rows])
    loo = whole - rest + poisson.constant()[rows]
    return np.minimum(loo, 0.0), np.where(sound * steady, np.nan, np.inf)


@documented()
class GLMPoisson(Unclustered):
    """A global Poisson regression, scored like the Bayesian models.

    The coefficients are the posterior mode under a vague prior, which is the maximum
    likelihood estimate wherever that exists, with the usual standard errors. The
    predictive scores are computed from posterior draws. For ``elpd_loo``, the model is
    refitted without each area that has a strong influence on it.

    Parameters
    ----------
    $data
    $tables
    $schedule
    $running

    Attributes
    ----------
    $results
    $acceptance
    deviance : float
        The residual deviance.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> from spreg_mrfmfm.baselines import GLMPoisson
    >>> gdf = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    >>> gdf["nonwhite"] = gdf["NWBIR74"] / gdf["BIR74"]
    >>> model = GLMPoisson("SID74", "nonwhite", data=gdf, exposure="BIR74", seed=0)
    >>> model.output[["var_names", "coefficients"]].round(2)
      var_names  coefficients
    0  CONSTANT         -6.85
    1  nonwhite          1.87
    """

    title = "POISSON REGRESSION"

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any = None,
        data: Any = None,
        *,
        exposure: Any = None,
        offset: Any = None,
        constant: bool = True,
        ids: Any = None,
        weighted: bool = False,
        strict: bool = True,
        time: Any = None,
        censored: int | tuple[Any, Any] | None = None,
        fractional: bool = False,
        draws: int = 1000,
        burn: int = 100,
        thin: int = 2,
        chains: int = 4,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        name_y: str | None = None,
        name_x: Any = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
    ) -> None:
        self._construct(locals())

    def _estimate(self, inputs: Inputs, options: Sampling) -> Sampled:
        """Sample the posterior, and return the results with estimates at its mode."""
        fit = at_mode(self._sample(inputs, options, self.title, lambda _: Effects()))
        self.deviance = deviance(fit)
        return replace(fit, facts=(("Deviance", self.deviance),))
