"""Plain words on what deserves doubt in a fit. Silent when all is well."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..posterior.absorption import Merger
from ..posterior.adequacy import one_overdispersed_cluster
from ..posterior.convergence import LARGEST_DRIFT, LIKELIHOOD_ESS
from ..posterior.diagnostics import LARGEST_R_HAT, SMALLEST_ESS
from ..posterior.scores import BAD_PARETO_K

if TYPE_CHECKING:
    from .results import Results

_UNLIKELY = 0.005  # a tail probability; several checks run, and false alarms add up


def on_convergence(model: "Results") -> str:
    parts = [_on_missed_mode(model, model._merger)] if model._merger else []
    return " ".join(parts + ([_on_disagreement(model)] if model._faults else []))


def _on_missed_mode(model: "Results", merger: Merger) -> str:
    mend = "Fit again with another seed, and compare with the CAR baseline."
    if model._options.partition_prior == "mfm":
        mend = (
            "The MFM prior charges heavily for a large cluster, even a real one. Add "
            'partition_prior="potts", which does not.'
        )
    return (
        "The chains have not converged: they stay in a local mode. The posterior "
        f"prefers to merge clusters {merger.first} and {merger.second} and let the "
        f"field take up their difference (log odds about {merger.log_odds:.0f}), so "
        f"the results hold only given that the two are distinct. {mend}"
    )


def _on_disagreement(model: "Results") -> str:
    run, faults = model._run, model._faults
    if not run.convergence.faults():
        return (
            "The chains agree, but the choice of smoothness has not converged: values "
            "with different clusters score too nearly alike to be ranked. Fix "
            f"one, such as smoothness={model.smoothness:.3g}, and try its neighbours."
        )
    draws = run.draws.labels.shape[1]
    listed = ", ".join(faults[:4]) + (" and more" if len(faults) > 4 else "")
    mend = (
        f"Run longer, with draws={max(draws, 1000)}, thin={4 * run.thin} and "
        f"burn={max(1000, draws * run.thin)}"
    )
    if model._options.draws is not None and model._options.sampler == "exact":
        mend += ", or leave draws out so that sampling is extended as needed"
    if model._options.random_effects is None and model.nr > 3:
        mend += '. Many clusters mix slowly; random_effects="gamma" often needs fewer'
    return (
        f"The chains have not converged on {listed}: another seed may give another "
        f"answer. The limits are an R-hat of {LARGEST_R_HAT}, an ESS of "
        f"{SMALLEST_ESS:.0f} ({LIKELIHOOD_ESS:.0f} for the log-likelihood) and a "
        f"co-clustering drift of {LARGEST_DRIFT}. {mend}."
    )


def _on_dispersion(model: "Results") -> Iterator[str]:
    checks, plain = model.predictive_checks, model._options.random_effects is None
    mend = ' Try random_effects="gamma" or "car".' if plain else ""
    if checks.loc["pearson", "p"] < _UNLIKELY and model.dispersion > 1.1:
        yield (
            "The counts are overdispersed: they vary more than the model allows "
            f"(Pearson dispersion {model.dispersion:.2f}), so its intervals are too "
            f"narrow.{mend}"
        )
    elif plain and model.nr > 1:
        spread, score = one_overdispersed_cluster(model._run.target)
        # Beating a rival by this little is no evidence for clusters.
        if spread > 0.01 and score > model.elpd_loo - 2.0 - 0.02 * model.n:
            yield (
                "The counts are overdispersed, and the clusters may stand for no more "
                "than that: one negative binomial regression predicts about as well or "
                f"better (score about {score:.0f}, against {model.elpd_loo:.0f}).{mend}"
            )
    zeros = checks.loc["zeros"]
    if min(zeros["p"], 1.0 - zeros["p"]) < _UNLIKELY:
        yield (
            f"The data have {zeros['observed']:.0f} zero counts where the model "
            f"expects {zeros['lower']:.0f} to {zeros['upper']:.0f}. Check whether "
            "suppressed counts were entered as 0, or zeros left out."
        )


def _on_residual_pattern(model: "Results") -> Iterator[str]:
    moran, options = model._moran, model._options
    if moran.z > 0 and moran.p / 2 < _UNLIKELY and moran.value > 0.03:
        mends = []
        if options.random_effects != "car":
            mends.append('random_effects="car" for a smooth trend')
        if options.partition_prior != "potts":
            mends.append('partition_prior="potts" for a weak contiguous cluster')
        yield (
            "The residuals are still spatially correlated (Moran's I "
            f"{moran.value:.2f}). Try {', or '.join(mends) or 'more covariates'}."
        )


def _on_small_clusters(model: "Results") -> Iterator[str]:
    sizes = np.bincount(model.clusters, model._inputs.areas.observed).astype(int)
    small = np.flatnonzero(sizes < 2 * model.kr).tolist()
    if small:
        listed = ", ".join(f"{r} (with {sizes[r]})" for r in small)
        subject = (
            f"Cluster {listed} is" if len(small) == 1 else f"Clusters {listed} are"
        )
        yield (
            f"{subject} too small, in observed areas, to pin down {model.kr} "
            f"coefficient{'s' * (model.kr > 1)}: the estimates lean on the prior. Read "
            "such a cluster as a few outliers."
        )


def _on_smoothness(model: "Results") -> Iterator[str]:
    tuning, grid = model.tuning, model._run.target.smoothness_grid
    if len(tuning) > 1 and model.smoothness == tuning.index[-1]:
        score = tuning["elpd_loo" if model._options.criterion == "loo" else "lpml"]
        noise = 2.0 * float(np.hypot(*tuning["mc_error"].iloc[-2:]))
        if score.iloc[-1] - score.iloc[-2] > max(1.0, noise):
            wider = ", ".join(f"{model.smoothness * f:.3g}" for f in (1, 1.5, 2))
            yield (
                "The smoothness is at the top of its grid, and the score is still "
                f"improving. Try smoothness=[{wider}]."
            )
    elif grid is not None and grid[-1] > 0 and model.smoothness > 0.9 * grid[-1]:
        yield (
            "The learned smoothness presses against the top of its grid, "
            f"{grid[-1]:.3g}. Compare with larger fixed values."
        )


def advise(model: "Results") -> list[str]:
    advice = []
    if model._options.sampler == "published":
        advice.append(
            "The published sampler is approximate: it does not draw from the model's "
            'posterior. The default, sampler="exact", does.'
        )
    if not model.converged:
        advice.append(on_convergence(model))
    advice += _on_dispersion(model)
    advice += _on_residual_pattern(model)
    advice += _on_small_clusters(model)
    advice += _on_smoothness(model)
    if bad := model._scores.bad_k:
        advice.append(
            f"Pareto k exceeds {BAD_PARETO_K} in {bad} of the areas, so elpd_loo is "
            "unreliable there and probably too high. Distrust differences in score of "
            "less than a few points for each such area."
        )
    return advice
