"""Geographically weighted Poisson regression (GWR), which is fitted by mgwr."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import check_whole
from ..core.numerics import capped_exp
from ..core.parallel import Seed, progress_bar
from ..inputs import Inputs
from ..likelihood.coefficient_priors import vague_prior
from ..likelihood.regression import Regression
from ..mcmc.scores import Scores
from ..results import summary
from ..results.docstrings import documented
from ..results.fit import Fit
from ..results.model import LocalModel
from ..results.options import Distances, check_plain
from .local_regressions import LocalFits, mgwr_fit, search_bandwidth
from .locations import locate

MOST_AREAS = 10_000
_DOUBT = (
    "Some local regressions have not converged. Their windows may hold too few cases; "
    "widen the bandwidth, or use fewer covariates."
)
_NOTE = (
    "Each coefficient above is the average of the local ones, with the standard error "
    "of that average. For elpd_loo, each count is predicted by its own local "
    "regression, refitted without that count."
)


@dataclass(frozen=True)
class _GWROptions(Distances):
    """The checked options of `GWRPoisson`."""

    bandwidth: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bandwidth is not None:
            bandwidth = check_whole("bandwidth", self.bandwidth, 3)
            object.__setattr__(self, "bandwidth", bandwidth)


@documented()
class GWRPoisson(LocalModel[Fit]):
    """Geographically weighted Poisson regression with an adaptive bisquare kernel.

    Each area gets its own regression, fitted to a window of its nearest areas with
    weights that fall with distance. The bandwidth is the number of areas in a window.
    mgwr chooses it by the corrected AIC, and fits the model. The time grows with the
    square of the number of observed areas, and more than 10,000 are refused.

    For ``elpd_loo``, each count is predicted by its own local regression, refitted
    without that count. This ignores the uncertainty of the coefficients, and the
    bandwidth is still chosen on all the counts. One area with outlying covariates can
    dominate the score. ``lpml`` and ``waic`` are NaN. A rare category forces wide
    windows, because every window must contain it.

    Parameters
    ----------
    $data
    bandwidth : int, optional
        The number of observed areas in each window. By default it is searched for.
    $places
    $running

    Attributes
    ----------
    $results
    local_betas : DataFrame
        Each area's coefficients. ``betas`` is their average over the observed areas.
    local_std_err : DataFrame
        Their standard errors, where the count is observed.
    bandwidth : int
        The number of observed areas in each window.
    aicc : float
        mgwr's corrected AIC.

    Examples
    --------
    >>> import geopandas, libpysal
    >>> from spreg_mrfmfm.baselines import GWRPoisson
    >>> gdf = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    >>> gdf["nonwhite"] = gdf["NWBIR74"] / gdf["BIR74"]
    >>> model = GWRPoisson("SID74", "nonwhite", data=gdf, exposure="BIR74")
    >>> model.local_betas.shape
    (100, 2)
    """

    title = "GEOGRAPHICALLY WEIGHTED POISSON REGRESSION"
    _options_class = _GWROptions
    _sections = (summary.coefficients, summary.local_coefficients)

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
        bandwidth: int | None = None,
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

    def _estimate(self, inputs: Inputs, options: _GWROptions) -> Fit:
        """Choose the bandwidth, fit each local regression, and return the results."""
        check_plain(inputs, type(self).__name__)
        areas, seen, given = inputs.areas, inputs.areas.observed, options.bandwidth
        _check_size(int(seen.sum()), len(inputs.name_x), given)
        locations = locate(inputs, options.data, options.coords, options.spherical)
        regression = Regression.build(areas, vague_prior(areas))
        windows, poisson = LocalFits(regression, locations), regression.poisson
        with progress_bar(options.progress, 0, "bandwidth") as bar:
            self.bandwidth = chosen = given or search_bandwidth(windows, bar.update)
        if not np.isfinite(criterion := windows.aicc(chosen)):
            raise ValueError(
                f"With a bandwidth of {chosen} areas, some window has no cases or its "
                "covariates are collinear, as happens with a rare category. "
                + ("Widen the bandwidth." if given else "Use fewer covariates.")
            )
        fitted, errors, self.aicc = mgwr_fit(areas, locations, chosen)
        left_out, found = windows.left_out(chosen)
        # mgwr does not report convergence, so check its AICc against our own.
        agrees = abs(self.aicc - criterion) < 0.5 + 1e-6 * criterion
        # For an area without a count, the leave-one-out fit is the ordinary fit.
        local = regression.in_user_units(left_out)
        std_err = np.full_like(local, np.nan)
        local[seen], std_err[seen] = fitted, errors
        self.local_std_err = pd.DataFrame(std_err, inputs.index, list(inputs.name_x))
        predy = capped_exp(areas.offset + np.vecdot(areas.design, local))
        covariance = windows.covariance_of_mean(chosen, predy)
        loo = poisson.kernel(poisson.offset + np.vecdot(regression.design, left_out))
        kernel = ("Adaptive kernel", "bisquare"), ("Bandwidth (areas)", chosen)
        return Fit(
            inputs=inputs,
            title=self.title,
            betas=fitted.mean(axis=0, keepdims=True),
            covariance=regression.scale @ covariance @ regression.scale.T,
            local=local,
            predy=predy,
            variance=predy,
            scores=Scores.of_loo(np.where(seen, loo + poisson.constant(), np.nan)),
            doubts=() if found and agrees else (_DOUBT,),
            facts=(*kernel, ("AICc", self.aicc)),
            notes=(_NOTE, locations.note),
        )


def _check_size(n: int, k: int, bandwidth: int | None) -> None:
    """Raise an error if ``n`` observed areas or the bandwidth do not suit GWR.

    ``k`` is the number of coefficients.
    """
    if n > MOST_AREAS:
        raise ValueError(
            f"GWRPoisson takes at most {MOST_AREAS:,} observed areas, because its time "
            f"grows with their square, and there are {n:,}. Use CARPoisson."
        )
    # A window's farthest area has no weight, and its own is left out for the score.
    if n < k + 3:
        raise ValueError(
            f"GWRPoisson needs at least {k + 3} observed areas for these covariates, "
            f"and there are {n}. Use GLMPoisson."
        )
    if bandwidth is not None and not k + 3 <= bandwidth <= n:
        raise ValueError(
            f"bandwidth must be from {k + 3} to {n}, the number of observed areas, not "
            f"{bandwidth}."
        )
