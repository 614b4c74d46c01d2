"""Choose the states from which the chains start."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import tally
from .laplace import Clusters, find_modes
from .state import State, stack
from .target import Target


def _outliers(
    rng: np.random.Generator, target: Target, chains: int
) -> dict[str, Array]:
    """Return each chain's starting shares of outliers by name, if the model has any."""
    if not target.outliers:
        return {}
    wild, zero, lasting = 10.0 ** rng.uniform(-2.5, -1.5, (3, chains))
    values = {"share_wild": wild, "share_zero": zero}
    if target.graph.periods > 1:
        values["share_lasting"] = lasting
        values["noise"] = np.zeros((chains, target.graph.n))
    return values


def random_start(
    rng: np.random.Generator, target: Target, smoothness: Array, clusters: int = 0
) -> State:
    """Return a random starting state, with one chain for each value of ``smoothness``.

    Each chain cuts its areas into groups at random quantiles of a score. There are
    ``clusters`` groups, or three to seven if that is 0. The score is the residual of
    one regression for the whole map, plus noise. Some chains smooth it over the graph,
    and so start from contiguous regions. If ``clusters`` is given, half of the chains
    multiply the residual by a covariate, which shows where that covariate's slope
    differs.
    """
    regression = target.regression.leading(target.coefficient_prior.plain)
    graph = target.graph
    chains, n = len(smoothness), graph.n
    effects = target.effects.start(rng, chains, graph.rows)
    likelihood = target.effects.likelihood(regression.poisson, effects)
    pooled = Clusters(regression, likelihood, np.zeros((chains, n), np.intp), 1)
    centre, weight = likelihood.normal_guess()
    residual = (centre - regression.linear(pooled.approximate().mode[0])) * (weight > 0)
    if clusters:
        columns = rng.integers(regression.design.shape[1], size=chains // 2)
        slopes = regression.design.T[columns]
        residual[1::2] *= slopes / (slopes.std(1, keepdims=True) + 1e-9) + 1e-9
    residual = regression.by_area(residual)
    noise = rng.standard_normal((chains, n)) * rng.random((chains, 1))
    score = residual + noise * (0.5 * residual.std(1, keepdims=True) + 1e-9)
    rounds = rng.choice([0, 0, 1, 4], size=(chains, 1))
    further = (1 + int(np.sqrt(n) / 6)) * bool(clusters)
    rounds += further * (rng.random((chains, 1)) < 0.7)
    for step in range(rounds.max()):
        smooth = (score + (graph.adjacency @ score.T).T) / (1.0 + graph.degree)
        score = np.where(step < rounds, smooth, score)

    groups = rng.integers(3, 8, size=(chains, 1))
    groups = np.minimum(groups, int(min(n, target.partition.largest)))
    powers = rng.uniform(0.7, 1.4, (chains, 1))
    if clusters:  # no group may be too small
        roomy = n >= 4 * clusters * max(target.partition.smallest, 1)
        groups, powers = np.full((1, 1), clusters), powers**roomy
    quantile = ((score.argsort(1).argsort(1) + 1e-6) / n) ** powers
    labels = (quantile * groups).astype(np.intp)
    slots = int(groups.max())
    mode = Clusters(regression, likelihood, labels, slots).approximate().mode
    mode, shared = target.coefficient_prior.start(mode)
    state = State(labels, mode, tally(labels, slots), smoothness, effects, shared)
    state = replace(state, outliers=_outliers(rng, target, chains))
    return state.relabelled(labels, mode)


def plain_start(rng: np.random.Generator, target: Target, smoothness: Array) -> State:
    """Return a start for each λ, with 3 to 7 clusters unless their number is fixed."""
    fixed = target.fewest * (target.fewest == target.most)
    # On a large map, few chains are started at a time, to limit the memory.
    count = 1 + len(smoothness) * target.graph.rows // 10**5
    parts = np.array_split(smoothness, min(count, len(smoothness)))
    return stack([random_start(rng, target, part, fixed) for part in parts])


def unclustered_start(rng: np.random.Generator, target: Target, chains: int) -> State:
    """Return a starting state of one cluster, with β scattered around its mode."""
    fit, n = find_modes(target.regression), target.graph.n
    step = 2.0 * rng.standard_normal((1, chains, fit.mode.shape[1])) @ fit.spread
    reach = np.abs(target.regression.linear(step)).max(-1, keepdims=True)
    return State(
        np.zeros((chains, n), np.intp),
        fit.mode + step / np.maximum(reach, 1.0),
        np.full((1, chains), n),
        np.zeros(chains),
        target.effects.start(rng, chains, target.graph.rows),
    )
