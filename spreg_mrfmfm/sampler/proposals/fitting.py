"""Fit the components of the adaptive mixture proposal to earlier draws."""

import numpy as np

from ...core.arrays import Array
from ...core.graph import Graph, by_period
from ...core.numerics import quick_logsumexp
from ..draws import Draws
from ..mixture import component_kernels
from ..state import State
from ..target import Target
from . import outlier_tables
from .adaptive_mixture import (
    MOST_CLUSTERS,
    MixtureComponents,
    marginal_of,
    members_of,
    pair,
)
from .conditionals import SeriesFits, label_fits
from .surrogate import Surrogate

_MOST_COMPONENTS = 10  # for each number of clusters
_DRAWS_A_COMPONENT = 40
_WINDOW = 6  # consecutive draws that seed a component
_STRAYS = 0.2  # areas that a component sends to a random cluster, on average
_RIDGE = 10.0  # pulls each area's coupling towards λ
_STEPS = 6


def _softmax(odds: Array) -> Array:
    """Along the slots of (draw, slot, area)."""
    return np.exp((odds - quick_logsumexp(odds, 1)[:, None]).astype(np.float32))


def _chances(target: Target, surrogate: Surrogate, state: State) -> Array:
    """Each label's chance given all else, as (draw, slot, area).

    These have the same means as the labels, with much less noise.
    """
    whole = target.graph.whole
    if "alpha" in state.effects:
        linear = target.regression.linear(state.coefficients)
        fits = SeriesFits.of(target, state, surrogate.parabolas(target, state), linear)
        odds, _ = fits.at(
            whole, by_period(state.effects["field"], target.graph.periods)
        )
    elif "field" in state.effects:
        mean, precision = target.field.conditional(state.effects, whole)
        centres = target.regression.linear(state.coefficients) + mean
        parabolas = surrogate.parabolas(target, state)
        odds, _ = label_fits(parabolas, whole, centres, precision)
    else:
        odds = component_kernels(target, state, state.coefficients)
    odds += target.partition.log_join(state.sizes)[..., None]
    near = whole.neighbours_by_label(state.labels, len(odds))
    stray = _STRAYS / target.graph.n
    chances = _softmax((odds + near * state.smoothness[:, None]).swapaxes(0, 1))
    return (1.0 - stray) * chances + stray / len(odds)


def _means(groups: Array, values: Array) -> Array:
    """(draw, ...) -> (group, ...)."""
    weights = groups == np.arange(groups.max() + 1)[:, None]
    weights = (weights / weights.sum(1, keepdims=True)).astype(values.dtype)
    return np.tensordot(weights, values, 1)


def _group(members: Array, chances: Array) -> tuple[Array, Array]:
    """Group draws as k-means would, seeding each new group where the fit is worst.

    Returns each draw's group, and its clusters in the group's order as (draw, slot).
    """
    each, clusters = np.arange(len(members)), members.shape[1]
    count = (
        min(_MOST_COMPONENTS, -(-len(each) // _DRAWS_A_COMPONENT))
        if clusters > 1
        else 1
    )
    own = np.einsum("dsa,dsa->d", members, np.log(chances))
    window = np.ones(min(_WINDOW, len(each)))
    outlines, first = np.empty((0, *members.shape[1:])), 0
    for step in range(count + 1):
        if step < count:
            seeds = each[first : first + len(window)]
            order = pair(np.log(chances[seeds[:1]]), members[seeds])[1][0].argsort(1)
            seed = chances[seeds[:, None], order].mean(0, keepdims=True)
            outlines = np.concatenate([outlines, np.log(seed)])
        fits, slots = pair(outlines, members)
        best = fits.argmax(0)
        groups = np.unique(best, return_inverse=True)[1]
        order = slots[best, each].argsort(1)
        outlines = np.log(_means(groups, chances[each[:, None], order]))
        # Against the draw's own fit, or noisy draws would pass for new modes.
        first = int(np.convolve(fits.max(0) / (own - 1.0), window, "valid").argmax())
    return groups, order


def _regress(
    graph: Graph, groups: Array, members: Array, chances: Array, smoothness: Array
) -> tuple[Array, Array]:
    """Each group's base and coupling, by a few steps of logistic regression."""
    sizes = np.bincount(groups)[:, None]
    near = graph.earlier_sum(members).astype(np.float32)
    usual = _means(groups, near)
    near -= usual[groups]
    wanted, prior = _means(groups, chances), _means(groups, smoothness)[:, None]
    base, coupling = np.log(wanted), np.zeros((len(sizes), graph.n), np.float32)
    coupling += prior
    for _ in range(_STEPS):
        fitted = _softmax(base[groups] + coupling[groups, None] * near)
        base += np.log(wanted / (_means(groups, fitted) + 1e-20)).clip(-2.0, 2.0)
        pull = fitted * near
        slope = sizes * _means(groups, (chances * near - pull).sum(1))
        spread = sizes * _means(groups, (pull * near).sum(1) - pull.sum(1) ** 2)
        step = (slope - _RIDGE * (coupling - prior)) / (1.3 * spread + _RIDGE)
        coupling += step.clip(-0.5, 0.5)
    return (base - coupling[:, None] * usual).astype(float), coupling.astype(float)


def _fit(
    rng: np.random.Generator,
    target: Target,
    surrogate: Surrogate,
    state: State,
    share: float,
) -> MixtureComponents:
    """Fit draws that have equally many clusters."""
    members = members_of(state.labels, len(state.sizes))
    chances = _chances(target, surrogate, state)
    groups, order = _group(members, chances)
    aligned = (np.arange(len(groups))[:, None], order)
    members, chances, sizes = members[aligned], chances[aligned], np.bincount(groups)

    _, points, choices, *_ = marginal_of(rng, target, state, np.ones(len(groups), bool))
    modes, each = _means(groups, points), sizes[:, None, None]
    centred = points - modes[groups]
    spread = _means(groups, centred[:, :, None] * centred[:, None])
    # A small group borrows from the rest, and is widened for what it has not seen.
    spread = (each * spread + 20.0 * centred.T @ centred / len(groups)) / (each + 20.0)
    spread = spread * (1.1 + 8.0 / each) + np.eye(points.shape[1]) * (1e-3 + 0.1 / each)
    prior = target.coefficient_prior.chances
    level = np.arange(prior.shape[1])
    seen = each * _means(groups, (choices[..., None] == level).astype(float))
    seen = np.log((seen + 2.0 * prior) / (each + 2.0) + 1e-300)
    outlines = np.log(_means(groups, chances), dtype=float)
    return MixtureComponents(
        np.log(share * sizes / len(groups)),
        # A tie between two pairings would count one partition twice.
        outlines + 1e-4 * rng.random(outlines.shape),
        *_regress(target.graph, groups, members, chances, state.smoothness),
        modes,
        np.linalg.cholesky(np.linalg.inv(spread)),
        np.where(prior > 0, seen, -np.inf),
        *outlier_tables.fit(target, state, groups == np.arange(len(sizes))[:, None]),
    )


def thinned(target: Target, draws: Draws) -> State:
    """As many of ``draws`` as are worth fitting components to."""
    most = int(np.clip(200_000 // target.graph.rows, 50, 600))
    return draws.pooled().spaced(most).as_state()


def fit_components(
    rng: np.random.Generator,
    target: Target,
    surrogate: Surrogate,
    draws: State,
    share: float = 1.0,
) -> list[MixtureComponents]:
    """Fit ``draws``, which run chain after chain, for ``share`` of a mixture.

    Rare numbers of clusters get more than their due, to be visited at all.
    """
    draws = target.explained(rng, draws)
    numbers, counts = np.unique(draws.clusters, return_counts=True)
    shares = share * np.sqrt(counts) / np.sqrt(counts).sum()
    return [
        _fit(rng, target, surrogate, draws.take(draws.clusters == t), part)
        for t, part in zip(numbers, shares, strict=True)
        if t <= MOST_CLUSTERS
    ]
