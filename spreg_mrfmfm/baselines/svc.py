"""Poisson regression whose coefficients are Gaussian processes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks
from ..core.parallel import Seed, progress_bar
from ..inputs import Inputs
from ..likelihood.coefficient_priors import VAGUE_SD, vague_prior
from ..likelihood.regression import Regression
from ..mcmc.scores import Scores
from ..results import summary
from ..results.docstrings import documented
from ..results.fit import Fit
from ..results.model import LocalModel
from ..results.options import Distances, check_plain
from ..results.text_layout import section, table
from .gaussian_process import Process
from .locations import locate

MOST_AREAS = 1500
_DOUBT = (
    "The search for the variances and the range has not converged. The counts may say "
    "too little about them; try fewer covariates."
)
_NOTE = (
    "The posterior is approximated by a normal distribution (a Laplace approximation). "
    "The intervals treat the estimated variances and range as known. elpd_loo is "
    "lowered to allow for estimating them from the same counts that it predicts."
)


@dataclass(frozen=True, kw_only=True)
class ProcessFit(Fit):
    """The results of `SVCPoisson`, with the variance of each coefficient's process."""

    variances: Array  # (coefficient,), for centred and scaled covariates


def processes(fit: ProcessFit, latex: bool) -> list[str]:
    """Return the lines of a table of the variance of each spatially varying slope."""
    rows = zip(fit.inputs.name_x, fit.variances, np.sqrt(fit.variances), strict=True)
    lines = table(["Variable", "Variance", "Std.Dev."], rows, latex=latex)
    return (
        section(
            "SPATIAL VARIATION OF EACH COEFFICIENT (FOR CENTRED AND SCALED COVARIATES)"
        )
        + lines
    )


@documented()
class SVCPoisson(LocalModel[ProcessFit]):
    """Poisson regression with spatially varying coefficients, after Gelfand et al.

    Each coefficient of the centred and scaled covariates is a mean plus a Gaussian
    process, whose correlation falls exponentially with distance. The processes are
    independent. Each has its own variance, and all share one range. The variances and
    the range are set to maximise the marginal likelihood. The time grows with the cube
    of the number of observed areas, and more than 1,500 are refused.

    The posterior and ``elpd_loo`` come from a normal (Laplace) approximation, which is
    poorest when the counts are small. The intervals treat the variances and the range
    as known. ``elpd_loo`` is lowered to allow for estimating them from the same counts
    that it predicts, but remains slightly too high. ``lpml`` and ``waic`` are NaN.

    Parameters
    ----------
    $data
    $places
    $running

    Attributes
    ----------
    $results
    local_betas : DataFrame
        Each area's coefficients. ``betas`` are the means of the processes.
    variances : Series
        The variance of each process, for centred and scaled covariates.
    range : float
        The distance at which the correlation is 1 / e. It is in km if the coordinates
        are degrees.
    log_evidence : float
        The log marginal likelihood at the estimated variances and range.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> from spreg_mrfmfm.baselines import SVCPoisson
    >>> gdf = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    >>> gdf["nonwhite"] = gdf["NWBIR74"] / gdf["BIR74"]
    >>> model = SVCPoisson("SID74", "nonwhite", data=gdf, exposure="BIR74")
    >>> model.local_betas.shape
    (100, 2)
    """

    title = "POISSON REGRESSION WITH SPATIALLY VARYING COEFFICIENTS (LAPLACE)"
    _options_class = Distances
    _sections = (summary.coefficients, summary.local_coefficients, processes)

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
        coords: Any = None,
        spherical: bool | None = None,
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

    def _estimate(self, inputs: Inputs, options: Distances) -> ProcessFit:
        """Estimate the variances and the range, and return the results at them."""
        check_plain(inputs, type(self).__name__)
        areas, seen = inputs.areas, np.flatnonzero(inputs.areas.observed)
        if len(seen) > MOST_AREAS:
            raise ValueError(
                f"SVCPoisson takes at most {MOST_AREAS:,} observed areas, because its "
                f"time grows with their cube, and there are {len(seen):,}. Use "
                "GWRPoisson or CARPoisson."
            )
        locations = locate(inputs, options.data, options.coords, options.spherical)
        regression = Regression.build(areas, vague_prior(areas))
        process = Process(regression.take(seen), locations.distances(seen, seen))
        if not process.distance.any():
            raise ValueError("SVCPoisson needs counts at two locations or more.")
        with progress_bar(options.progress, 0, "step") as bar:
            point, reached = process.maximise(bar.update)
        best, variances = process.at(point), np.exp(point[:-1])
        self.range, self.log_evidence = float(np.exp(point[-1])), best.log_evidence
        names = list(inputs.name_x)
        self.variances = pd.Series(variances, names, name="variance", copy=True)
        # Each area's coefficients are the processes' posterior means at its location.
        n, transform = len(areas.counts), regression.scale / VAGUE_SD
        loads = process.design * best.dual[:, None] * variances
        local, loo = np.tile(best.beta, (n, 1)), np.full(n, np.nan)
        for part in chunks(n, len(seen)):
            distance = locations.distances(np.arange(n)[part], seen)
            local[part] += np.exp(-np.minimum(distance / self.range, 60.0)) @ loads
        local = local @ transform.T
        predy = capped_exp(areas.offset + np.vecdot(areas.design, local))
        loo[seen] = best.leave_one_out(areas.counts[seen]) - process.optimism(point)
        return ProcessFit(
            inputs=inputs,
            title=self.title,
            betas=best.beta[None] @ transform.T,
            covariance=transform @ best.covariance @ transform.T,
            local=local,
            predy=predy,
            variance=predy,
            scores=Scores.of_loo(loo),
            doubts=() if reached and best.found else (_DOUBT,),
            facts=(("Range", self.range), ("Log evidence", self.log_evidence)),
            notes=(_NOTE, locations.note),
            variances=variances,
        )
