"""Poisson regression with an independent normal effect for each area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block, Graph
from ..core.parallel import Seed
from ..inputs import Inputs
from ..likelihood.poisson import Poisson
from ..mcmc.field.effect_moves import rescale, update_effects, update_values
from ..results.docstrings import documented
from ..results.fit import Sampled
from ..results.options import Sampling
from ..spatial.effects import Field, Shift, Values
from ..spatial.leroux import VARIANCE_PRIOR, VariancePrior
from ..spatial.new_areas import Extension
from .bym import draw_independent, shift_independent, start_variance
from .unclustered import WithField


@dataclass(frozen=True)
class IndependentEffects(Field):
    """Independent normal effects on the log rate, one for each row.

    The ``values`` are the effects, ``field``, and their variance, ``sigma2``.
    """

    prior: VariancePrior

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's start: effects of zero, and a random variance."""
        variance = start_variance(rng, chains)
        return {"field": np.zeros((chains, areas)), "sigma2": variance}

    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:  # noqa: ARG002
        """Return each effect's prior mean, which is 0, and precision (chain, 1)."""
        return np.zeros(1), 1.0 / values["sigma2"][:, None]

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the effects of new areas, as ``{"field": (draw, row)}``."""
        return {"field": draw_independent(rng, values, new) - level}

    def advance(
        self, rng: np.random.Generator, values: Values, level: Array, later: Graph
    ) -> Values:
        """Return ``values`` with effects drawn for the extra periods of ``later``."""
        past = values["field"].reshape(len(level), later.n, -1)
        noise = rng.standard_normal((*past.shape[:2], later.periods - past.shape[2]))
        future = np.sqrt(values["sigma2"])[:, None, None] * noise - level[..., None]
        return values | {"field": np.dstack([past, future]).reshape(len(level), -1)}

    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """Return a list of one function, which gives the effects' `Shift`."""
        return [partial(shift_independent, design)]


@update_values.register
def _update(
    effects: IndependentEffects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """Update the independent effects and their variance, and return the new values."""
    given = np.zeros(1), 1.0 / values["sigma2"][:, None]
    field = update_effects(rng, rest.counts, rest.offset, values["field"], *given)
    variance = effects.prior.draw(rng, np.vecdot(field, field), field.shape[1])
    field, variance = rescale(rng, rest, field, variance, effects.prior)
    return {"field": field, "sigma2": variance}


@documented()
class LGPPoisson(WithField):
    """Bayesian Poisson regression with an independent normal effect for each area.

    This is the latent Gaussian process (LGP) model with which the paper compares its
    own. The effects are on the log rate. They allow for overdispersion, but not for
    spatial correlation. The priors and ``elpd_loo`` are as in `CARPoisson`.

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
    hyperparameters : DataFrame
        The posterior mean, sd and 95% interval of the effects' variance ``sigma2``.
    effects : Series
        The posterior mean of each area's effect on the log rate. If the model has a
        constant, the effects' average over the observed areas is moved into it.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> from spreg_mrfmfm.baselines import LGPPoisson
    >>> gdf = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    >>> gdf["nonwhite"] = gdf["NWBIR74"] / gdf["BIR74"]
    >>> model = LGPPoisson("SID74", "nonwhite", data=gdf, exposure="BIR74", seed=0)
    >>> model.hyperparameters.index.tolist()
    ['sigma2']
    """

    title = "BAYESIAN POISSON REGRESSION WITH INDEPENDENT NORMAL EFFECTS"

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
        burn: int = 500,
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
        """Sample the posterior, and return the results."""
        effects = IndependentEffects(VARIANCE_PRIOR)
        return self._sample(inputs, options, self.title, lambda _: effects)
