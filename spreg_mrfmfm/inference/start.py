"""Dispersed starting states."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import tally
from ..sampler.proposals.laplace import Clusters, find_modes
from ..sampler.state import State
from ..sampler.target import Target


def _outliers(
    rng: np.random.Generator, target: Target, chains: int
) -> dict[str, Array]:
    if not target.outliers:
        return {}
    wild, zero, lasting = 10.0 ** rng.uniform(-2.5, -1.5, (3, chains))
    values = {"share_wild": wild, "share_zero": zero}
    if target.graph.periods > 1:
        values |= {
            "share_lasting": lasting,
            "noise": np.zeros((chains, target.graph.n)),
        }
    return values


def start(
    rng: np.random.Generator,
    target: Target,
    smoothness: Array,
    clusters: int | None = None,
) -> State:
    """Cut each chain's areas into groups at random quantiles of a score.

    There are so many ``clusters``, or else 3 to 7. The score is the residual of one
    global fit plus noise, smoothed over the graph in some chains, so that some start
    from regions and others from levels. Where ``clusters`` is given, half of the chains
    multiply the residual by a covariate, which shows where its slope differs.
    """
    regression, graph = target.regression, target.graph
    if target.departures is not None:
        regression = regression.leading(target.departures.plain)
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
    rounds += (
        (1 + int(np.sqrt(n) / 6)) * bool(clusters) * (rng.random((chains, 1)) < 0.7)
    )
    for step in range(rounds.max()):
        smooth = (score + (graph.adjacency @ score.T).T) / (1.0 + graph.degree)
        score = np.where(step < rounds, smooth, score)

    groups = rng.integers(3, 8, size=(chains, 1))
    groups = np.minimum(groups, int(min(n, target.partition.largest)))
    powers = rng.uniform(0.7, 1.4, (chains, 1))
    if clusters:  # no group may be empty
        groups, powers = np.full((1, 1), clusters), powers ** (n >= 4 * clusters)
    quantile = ((score.argsort(1).argsort(1) + 1e-6) / n) ** powers
    labels = (quantile * groups).astype(np.intp)
    slots = int(groups.max())
    mode = Clusters(regression, likelihood, labels, slots).approximate().mode
    mode, shared = target.coefficient_prior.start(mode)
    sizes, heat = tally(labels, slots), np.ones(chains)
    state = State(labels, mode, sizes, smoothness, heat, effects, shared)
    state = replace(state, outliers=_outliers(rng, target, chains))
    return state.relabelled(labels, mode)


def unclustered_start(rng: np.random.Generator, target: Target, chains: int) -> State:
    """One cluster, scattered around the mode by at most 1 in any log mean."""
    fit, n = find_modes(target.regression), target.graph.n
    step = 2.0 * rng.standard_normal((1, chains, fit.mode.shape[1])) @ fit.spread
    reach = np.abs(target.regression.linear(step)).max(-1, keepdims=True)
    return State(
        np.zeros((chains, n), np.intp),
        fit.mode + step / np.maximum(reach, 1.0),
        np.full((1, chains), n),
        np.zeros(chains),
        np.ones(chains),
        target.effects.start(rng, chains, target.graph.rows),
    )
