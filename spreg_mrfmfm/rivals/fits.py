"""The records of the two baselines without draws, whose coefficients vary smoothly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks
from ..inputs import Inputs
from ..parts.normal import VAGUE_SD, vague_prior
from ..parts.regression import Regression
from ..posterior.fit import Fit
from ..posterior.scores import Scores
from .bandwidth import mgwr_fit, search_bandwidth
from .local_fits import LocalFits
from .locations import Locations
from .process import Process


@dataclass(frozen=True, kw_only=True)
class Varying(Fit):
    """The fit of Gaussian processes."""

    variances: Array  # (coefficient,), for centred and scaled covariates
    range: float
    log_evidence: float


def fit_gwr(
    inputs: Inputs,
    title: str,
    locations: Locations,
    bandwidth: int | None,
    tick: Callable[[], object],
) -> tuple[Fit, int, float, Array]:
    """The record, its bandwidth and AICc, and the local standard errors."""
    areas, seen = inputs.areas, inputs.areas.observed
    regression = Regression.build(areas, vague_prior(areas))
    windows = LocalFits(regression, locations)
    chosen = bandwidth or search_bandwidth(windows, tick)
    if not np.isfinite(criterion := windows.aicc(chosen)):
        raise ValueError(
            f"With a bandwidth of {chosen} areas, some window has no cases "
            "or its covariates are collinear, as a rare category's are. "
            + ("Widen the bandwidth." if bandwidth else "Use fewer covariates.")
        )
    fitted, errors, aicc = mgwr_fit(areas, locations, chosen)
    left_out, found = windows.left_out(chosen)
    doubt = (
        "Some local regressions have not converged. Their windows may hold too few "
        "cases; widen the bandwidth, or use fewer covariates."
    )
    # An area without a count has no weight of its own to leave out.
    local = regression.in_user_units(left_out)
    local_errors = np.full_like(local, np.nan)
    local[seen], local_errors[seen] = fitted, errors
    predy = capped_exp(areas.offset + np.vecdot(areas.design, local))
    covariance, poisson = windows.covariance_of_mean(chosen, predy), regression.poisson
    loo = poisson.kernel(poisson.offset + np.vecdot(regression.design, left_out))
    fit = Fit(
        inputs=inputs,
        title=title,
        betas=fitted.mean(axis=0, keepdims=True),
        covariance=regression.scale @ covariance @ regression.scale.T,
        local=local,
        predy=predy,
        variance=predy,
        scores=Scores.of_loo(np.where(seen, loo + poisson.constant(), np.nan)),
        doubts=()
        if found and abs(aicc - criterion) < 0.5 + 1e-6 * criterion
        else (doubt,),
        facts=(
            ("Adaptive kernel", "bisquare"),
            ("Bandwidth (areas)", chosen),
            ("AICc", aicc),
        ),
        notes=(
            "The coefficients are averages of the local ones, with the standard errors "
            "of those averages. elpd_loo refits each window with the area's own weight "
            "at zero, at this bandwidth, and scores the count at that estimate.",
            locations.note,
        ),
    )
    return fit, chosen, aicc, local_errors


def fit_svc(
    inputs: Inputs, title: str, locations: Locations, tick: Callable[[], object]
) -> Varying:
    areas, seen = inputs.areas, np.flatnonzero(inputs.areas.observed)
    regression = Regression.build(areas, vague_prior(areas))
    process = Process(regression.take(seen), locations.distances(seen, seen))
    if not process.distance.any():
        raise ValueError("SVCPoisson needs counts at two locations or more.")
    point, reached = process.maximise(tick)
    best, variances, reach = (
        process.at(point),
        np.exp(point[:-1]),
        float(np.exp(point[-1])),
    )
    doubt = (
        "The search for the variances and the range has not converged. The counts may "
        "say too little about them; try fewer covariates."
    )
    n, transform = len(areas.counts), regression.scale / VAGUE_SD
    loads = process.design * best.dual[:, None] * variances
    local = np.tile(best.beta, (n, 1))
    for part in chunks(n, len(seen)):
        distance = locations.distances(np.arange(n)[part], seen)
        local[part] += np.exp(-np.minimum(distance / reach, 60.0)) @ loads
    local = local @ transform.T
    predy, loo = (
        capped_exp(areas.offset + np.vecdot(areas.design, local)),
        np.full(n, np.nan),
    )
    loo[seen] = best.leave_one_out(areas.counts[seen]) - process.optimism(point)
    return Varying(
        inputs=inputs,
        title=title,
        betas=best.beta[None] @ transform.T,
        covariance=transform @ best.covariance @ transform.T,
        local=local,
        predy=predy,
        variance=predy,
        scores=Scores.of_loo(loo),
        doubts=() if reached and best.found else (doubt,),
        facts=(("Range", reach), ("Log evidence", best.log_evidence)),
        notes=(
            "The posterior is a Laplace approximation, at the variances and range that "
            "maximise the marginal likelihood. The intervals allow for no doubt about "
            "those. elpd_loo is Laplace leave-one-out, less a first-order estimate of "
            "what each count gains from its say in them.",
            locations.note,
        ),
        variances=variances,
        range=reach,
        log_evidence=best.log_evidence,
    )
