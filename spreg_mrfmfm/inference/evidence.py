"""Offer mode jumps between the runs with regimes and without, to weigh their odds."""

import numpy as np

from ..core.arrays import Array
from ..core.numerics import chunks
from ..posterior.odds import Odds
from ..posterior.run import Run
from ..sampler.draws import Draws
from ..sampler.moves.mode_jump import propose
from ..sampler.proposals.adaptive_mixture import AdaptiveMixture
from ..sampler.proposals.fitting import fit_components, thinned
from ..sampler.proposals.surrogate import Surrogate
from ..sampler.target import Target

_JUMPS = 400  # from each half of each run


def _log_ratios(
    rng: np.random.Generator,
    surrogate: Surrogate,
    home: tuple[Target, AdaptiveMixture],
    away: tuple[Target, AdaptiveMixture],
    draws: Draws,
    count: int,
) -> Array:
    pooled = draws.pooled()
    picks = np.arange(count) * len(pooled.labels) // count
    ratios = []
    for part in chunks(count, home[0].graph.rows, 6000):
        state = home[0].explained(rng, pooled.select(picks[part]).as_state())
        afresh = np.arange(count)[part] % 2 == 0  # the same mix of jumps both ways
        ratios.append(propose(rng, surrogate, home, away, state, afresh)[1])
    return np.concatenate(ratios)


def weigh(rng: np.random.Generator, none: Run, regimes: Run) -> Odds:
    """Fit the proposals to one half of the runs and jump from the other, both ways.

    A proposal would flatter the draws that it was fitted to.
    """

    def half(run: Run, late: bool) -> Draws:
        length = run.draws.labels.shape[1]
        part = np.s_[:, length // 2 :] if late else np.s_[:, : max(length // 2, 1)]
        return run.draws.select(part)

    runs, births, deaths = (none, regimes), [], []
    count = min(_JUMPS, 4 * regimes.draws.clusters.size)
    for late in (False, True):
        surrogate = Surrogate.around(none.target, *(half(run, late) for run in runs))
        models = []
        for run in runs:
            seen = thinned(run.target, half(run, late))
            components = fit_components(rng, run.target, surrogate, seen)
            models.append((run.target, AdaptiveMixture(run.target.graph, components)))
        one, other = models
        births.append(
            _log_ratios(rng, surrogate, one, other, half(none, not late), count)
        )
        deaths.append(
            _log_ratios(rng, surrogate, other, one, half(regimes, not late), count)
        )
    return Odds.of_jumps(np.concatenate(births), np.concatenate(deaths))
