"""What GWR takes from mgwr: the search for a bandwidth, and the local fits."""

import warnings
from collections.abc import Callable

import numpy as np

from ..core.arrays import Areas, Array
from .local_fits import LocalFits
from .locations import Locations


def search_bandwidth(windows: LocalFits, tick: Callable[[], object]) -> int:
    """Run the search of mgwr's ``Sel_BW``, with its bracket and its criterion.

    ``Sel_BW`` itself stops at the first singular window, and refits all areas one by
    one at every step, which takes minutes on a few thousand.
    """
    with warnings.catch_warnings():  # importing mgwr adds to the filters
        from mgwr.search import golden_section

    n, k = int(windows.observed.sum()), windows.regression.design.shape[1]
    least = 40 + 2 * k if n > 40 + 2 * k else max(n // 2, k + 3)

    def criterion(bandwidth: float) -> float:
        tick()
        # Where there is no fit, lead the search towards wider windows.
        return min(windows.aicc(int(bandwidth)), 1e100 / bandwidth)

    best, score, _ = golden_section(least, n, 0.38197, criterion, 1e-6, 200, None, True)
    return int(best) if score < 1e100 / best else n


def mgwr_fit(
    areas: Areas, locations: Locations, bandwidth: int
) -> tuple[Array, Array, float]:
    """The observed areas' local coefficients and standard errors, and the AICc."""
    seen = areas.observed
    # Scaled but not centred, so that mgwr's standard errors can be scaled back.
    scale = np.sqrt(np.mean(areas.design[seen] ** 2, axis=0))
    # mgwr extrapolates every window over the whole map, which can overflow harmlessly.
    # The caller checks the result against its own fit.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        from mgwr.gwr import GWR
        from spglm.family import Poisson

        model = GWR(
            locations.points[seen],
            areas.counts[seen, None],
            areas.design[seen] / scale,
            bandwidth,
            family=Poisson(),
            offset=np.exp(areas.offset[seen, None]),
            constant=False,
            spherical=locations.spherical,
            n_jobs=1,
        )
        try:
            result = model.fit(tol=1e-8, max_iter=30)
            if not np.isfinite(result.params).all():
                raise ValueError("its iterations diverged")
        except ValueError as error:  # LinAlgError is one
            raise ValueError(
                f"mgwr could not fit every window of {bandwidth} areas ({error}). Some "
                "hold too few cases; widen the bandwidth, or use fewer covariates."
            ) from error
        return result.params / scale, result.bse / scale, float(result.aicc)
