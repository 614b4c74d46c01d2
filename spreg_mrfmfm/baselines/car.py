"""Poisson regression with a conditional autoregressive effect."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from ..core.checks import check_choice
from ..core.parallel import Seed
from ..inputs import Inputs
from ..results.docstrings import documented
from ..results.fit import Sampled
from ..results.options import Sampling
from ..spatial.car_in_time import car_effects
from ..spatial.leroux import VARIANCE_PRIOR
from .bym import ConvolutionEffects
from .unclustered import WithField

_KINDS: dict[str, Any] = {
    "leroux": partial(car_effects, stationary=False),  # As in CARBayesST.
    "bym": ConvolutionEffects,
}
_THIN = 2


@dataclass(frozen=True)
class _CAROptions(Sampling):
    """The checked options of `CARPoisson`."""

    kind: str

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, list(_KINDS))
        if self.thin is None:
            object.__setattr__(self, "thin", _THIN)
        super().__post_init__()


@documented()
class CARPoisson(WithField):
    """Bayesian Poisson regression with a spatially smooth effect for each area.

    The priors are the defaults of CARBayes: N(0, 1e5) on the coefficients of centred
    and scaled covariates, and inverse gamma (1, 0.01) on variances. Unlike CARBayes,
    the sampler never recentres the effects, which would change the posterior. The
    graph may have islands and several components. ``elpd_loo`` integrates over each
    area's effect given the others, and then uses Pareto-smoothed importance sampling.
    The chains mix poorly if nearly all counts are zero and the others are large.

    Parameters
    ----------
    $data
    $tables
    kind : {"leroux", "bym"}, default "leroux"
        The prior of the effects. Below, W is the adjacency matrix and D holds its row
        sums. Leroux's effects have precision ``(rho (D - W) + (1 - rho) I) / tau2``,
        with a uniform prior on ``rho``. With ``time``, they follow an AR(1) process
        over the periods, with autocorrelation ``alpha``. The effects of Besag, York and
        Mollié (BYM) are independent normal noise with variance ``sigma2``, plus a field
        with precision ``(D - W) / tau2``. That field sums to zero in each connected
        part of the map, and is zero on an island. By default ``thin`` is 2.
    $schedule
    $running

    Attributes
    ----------
    $results
    $acceptance
    hyperparameters : DataFrame
        The posterior mean, sd and 95% interval of each parameter of the effects:
        ``tau2``, then ``rho`` for Leroux or ``sigma2`` for BYM, and in a panel
        ``alpha``.
    effects : Series
        The posterior mean of each area's effect on the log rate. If the model has a
        constant, the effects' average over the observed areas is moved into it.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> from spreg_mrfmfm.baselines import CARPoisson
    >>> gdf = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    >>> gdf["nonwhite"] = gdf["NWBIR74"] / gdf["BIR74"]
    >>> w = libpysal.weights.Queen.from_dataframe(gdf, use_index=True)
    >>> model = CARPoisson("SID74", "nonwhite", w, gdf, exposure="BIR74", seed=0)
    >>> model.hyperparameters.index.tolist()
    ['tau2', 'rho']
    >>> risks = model.risk()  # plot_risk() maps them
    """

    _options_class = _CAROptions
    _needs_graph = True

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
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
        kind: Literal["leroux", "bym"] = "leroux",
        draws: int = 1000,
        burn: int = 500,
        thin: int | None = None,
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

    def _estimate(self, inputs: Inputs, options: _CAROptions) -> Sampled:
        """Sample the posterior of the chosen kind of CAR model; return the results."""
        if options.kind == "bym" and inputs.areas.panel is not None:
            raise ValueError('kind="bym" does not support time=. Use kind="leroux".')
        self.kind = options.kind
        title = f"BAYESIAN POISSON REGRESSION WITH A CAR EFFECT ({self.kind.upper()})"
        effects = partial(_KINDS[self.kind], prior=VARIANCE_PRIOR)
        return self._sample(inputs, options, title, effects)
