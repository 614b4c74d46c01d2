"""The move that shifts the border between two clusters, by many cheap scans.

A border that the data do not pin down wanders like a random walk, so it needs many
updates of single labels. This move makes each one as cheap as a flip in an Ising model.
"""

import numpy as np

from ...core.arrays import Array
from ...core.graph import Graph
from ..state import State
from ..target import Target
from .surrogate import Surrogate

_PASSES = 16  # The number of times that one move visits each area.


def _flip(
    rng: np.random.Generator, graph: Graph, spins: Array, pull: Array, slopes: Array
) -> None:
    """Update an Ising model's ``spins`` (area, 2, chain) in place, by Metropolis flips.

    ``spins[:, 0]`` is s, and ``spins[:, 1]`` is s times a constant. The log odds of
    s = 1 are ``pull`` (area, chain), plus ``slopes`` (area, 2, chain) times the
    neighbours' sums of both. The colours are scanned forwards or backwards at random,
    which makes the whole update reversible.
    """
    flat, order = spins.reshape(graph.n, -1), graph.colours[:: rng.choice([-1, 1])]
    parts = [
        (
            c.rows.astype(np.float32),
            c.areas,
            spins[c.areas],
            pull[c.areas],
            slopes[c.areas],
        )
        for c in order
    ]
    for _ in range(_PASSES):
        bars = rng.standard_exponential(pull.shape, np.float32)
        for rows, areas, own, base, slope in parts:
            near = (rows @ flat).reshape(own.shape)
            near *= slope
            cost = (base + near[:, 0] + near[:, 1]) * own[:, 0]
            own *= np.copysign(np.float32(1), cost - bars[areas])[:, None]


def scan_boundary(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Move the border of two clusters; return the state and which chains accepted.

    The pair of clusters is picked at random. An area's spin s is 1 in one of them, -1
    in the other, and 0 elsewhere, so its x'β is m + h s. When the spin flips, the
    area's effect makes up for the share g = d / (d + p) of the change, as it would on
    average. Here d is the surrogate's precision and p is the prior's. So with a = g h,
    the move holds ψ = φ + a s fixed, and the spins then follow an Ising model:

        log odds(s_i = 1) = log L_i(1) / L_i(-1) + 2 a_i (Pψ)_i
                            + Σ_j w_ij s_j (λ + 2 a_i a_j ρ / τ²).

    Proposal: ``_PASSES`` scans of Metropolis flips under that model, with φ = ψ - a s.

    Ratio: 1, but the move is rejected if either cluster would become too small.
    """
    values, chain, clusters = (
        state.effects,
        np.arange(len(state.labels)),
        state.clusters,
    )
    first = rng.integers(clusters)
    pair = np.array([first, (first + rng.integers(1, clusters.clip(2))) % clusters])
    plus, minus = state.labels == pair[..., None]
    spin = plus.astype(float) - minus
    ends = state.coefficients[pair, chain]
    half = target.regression.linear((ends[0] - ends[1]) / 2) * np.abs(spin)
    parabolas = surrogate.parabolas(target, state)
    _, prior = target.field.leroux.conditional_terms(values)
    shift = half * parabolas.precision / (parabolas.precision + prior)
    held = values["field"] + shift * spin

    law = parabolas.likelihood
    middle = law.offset + target.linear(state) - half * spin + held
    pull = law.kernel(middle + half - shift) - law.kernel(middle - half + shift)
    pull += (
        2 * shift * target.field.times_precision(held.T[..., None], values)[..., 0].T
    )
    coupling = 2 * shift * (values["rho"] / values["tau2"])[:, None]
    slopes = np.array(np.broadcast_arrays(state.smoothness[:, None], coupling))
    spins, slopes, pull = (
        np.ascontiguousarray(np.moveaxis(np.clip(each, -1e30, 1e30), -1, 0), np.float32)
        for each in ([spin, shift * spin], slopes, pull)
    )
    _flip(rng, target.graph, spins, pull, slopes)

    spin = spins[:, 0].T
    sides = np.array([spin > 0, spin < 0])
    taken = sides.sum(2).min(0) >= max(target.partition.smallest, 1)
    labels = np.select(
        list(sides & taken[:, None]), list(pair[..., None]), state.labels
    )
    field = np.where(taken[:, None], held - shift * spin, values["field"])
    moved = state.relabelled(labels, state.coefficients).with_effects(field=field)
    return moved, taken
