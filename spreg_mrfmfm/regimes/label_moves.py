"""The two moves of the labels that only the regime model uses.

`patch_birth_death` changes the number of regimes on a small map, and `scan_boundary`
moves the border between two regimes on a large one. Both assume the Potts prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block
from ..core.numerics import accept, draw_categorical, logsumexp
from ..mcmc.field.label_moves import REFLECTION
from ..mcmc.field.surrogate import Parabolas, Surrogate
from ..mcmc.label_moves import component_kernels, draw_mixture
from ..mcmc.state import State, keep_accepted, widen
from ..mcmc.target import Target
from ..spatial.partition_priors import Potts

_PASSES = 5  # The number of times that one boundary scan visits each area.


def patch_birth_death(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Add or remove a component, and return the new state and which chains accepted.

    This is a reversible jump (Green, 1995) inside a Swendsen-Wang update. That update
    draws random bonds between neighbours that share a label, and a patch is a set of
    areas that the bonds connect. Given the bonds, each patch takes its label
    independently, so the labels can be summed out:

        p(K, λ | bonds) ∝ p(K) / Z_K(λ) · ∏_bonds (exp(λ w) - 1) · ∏_patches Σ_k L_k

    Here Z_K is the Potts prior's normalising constant, w is a bond's edge weight,
    and L_k is the patch's likelihood under component k. λ is summed out too, because
    each K has its phase transition at a different λ.

    Proposal: draw the bonds. With chance ½ add a component drawn from the prior, and
    otherwise drop one at random. After the decision, draw λ and then each patch's label
    from their conditionals, under the K that stands.

    Ratio: M(K') / M(K), where M is the sum over λ of the expression above. The new
    component's prior cancels with its proposal. The whole move is refused if it would
    leave fewer than two regimes.
    """
    prior = target.partition
    assert isinstance(prior, Potts)
    graph, grid, chain = target.graph, prior.values, np.arange(len(state.labels))
    mixture = draw_mixture(rng, target, state)
    bonds = graph.draw_bonds(rng, graph.agrees(state.labels), state.smoothness)
    count, patch = graph.patches(bonds)
    owner = np.empty(count, np.intp)
    owner[patch] = chain[:, None]

    birth = rng.random(len(chain)) < 0.5
    special = np.where(birth, mixture.components, rng.integers(mixture.components))
    coefficients = widen(mixture.coefficients, len(mixture.coefficients) + 1)
    fresh = target.coefficient_prior.draw(rng, state.shared, chain)
    coefficients[mixture.components, chain] = fresh
    slot = np.arange(len(coefficients))[:, None]
    now = slot < mixture.components
    live = np.array([now, now ^ (slot == special)])  # (now or offered, slot, chain)

    kernels = component_kernels(target, state, coefficients)
    fits = np.stack([np.bincount(patch.ravel(), each.ravel()) for each in kernels])
    fits = np.where(live[..., owner], fits, -np.inf)
    components = live.sum(1)
    odds = prior.log_mass(components[:, None], grid[:, None])
    odds = odds + graph.log_bond_odds(bonds, grid)  # (now or offered, λ, chain)
    totals = logsumexp(odds, 1)
    totals += [np.bincount(owner, each) for each in logsumexp(fits, 1)]
    taken = accept(rng, totals[1] - totals[0])

    labels = draw_categorical(rng, np.where(taken[owner], fits[1], fits[0])).take(patch)
    smoothness = grid[draw_categorical(rng, np.where(taken, odds[1], odds[0]))]
    allowed = target.allows(labels, slice(None), labels)[:, 0]
    moved = replace(state.relabelled(labels, coefficients), smoothness=smoothness)
    return keep_accepted(allowed, moved, state), taken & allowed


@dataclass
class _Colour:
    """What the boundary scan needs for one set of areas, no two of them neighbours.

    Every array is (chain, area). An area's spin s is +1 in one regime of the pair, -1
    in the other, and 0 in any other regime. Its x'β is then ``middle + s * half``.
    Under the surrogate, the log odds of s = +1 and the mean of the area's effect φ are
    linear in the neighbours' sums of s and of φ.
    """

    block: Block
    parabolas: Parabolas
    spin: Array
    field: Array  # The random effect φ.
    weight: Array  # log w, the log of the true likelihood over the surrogate.
    middle: Array
    half: Array
    odds: Array  # The log odds of s = +1, if the neighbours' sums are 0.
    odds_by_field: Array  # Their slope in the neighbours' sum of φ.
    mean: Array  # The conditional mean of φ, if those sums and s are 0.
    mean_by_field: Array  # Its slope in the neighbours' sum of φ.
    mean_by_spin: Array  # Its slope in s.
    sd: Array  # The sd of the noise in a proposal of φ.

    def propose(
        self, rng: np.random.Generator, near: Array, smoothness: Array
    ) -> tuple[Array, Array, Array]:
        """Return a colour's proposed spins and effects, and their log w(η).

        ``near`` (2, chain, area) holds the neighbours' sums of the effects and the
        spins.
        """
        bars = rng.standard_exponential(self.spin.shape)
        odds = self.odds + self.odds_by_field * near[0] + smoothness * near[1]
        spin = np.copysign(self.spin, (odds * self.spin - bars) * self.spin)
        field = (1.0 - REFLECTION) * (self.mean + self.mean_by_field * near[0])
        field += self.mean_by_spin * (spin - REFLECTION * self.spin)
        field += REFLECTION * self.field + self.sd * rng.standard_normal(spin.shape)
        rates = self.middle + self.half * spin + field
        return spin, field, self.parabolas.log_weights(rates)


def _colours(
    surrogate: Surrogate, target: Target, state: State, pair: Array, spin: Array
) -> list[_Colour]:
    """Return a `_Colour` for each colour, for the regimes ``pair`` (2, chain)."""
    values, parabolas = state.effects, surrogate.parabolas(target, state)
    own = target.regression.own_linear(state.coefficients, state.labels)
    ends = state.coefficients[pair, np.arange(len(spin))]
    half = target.regression.linear((ends[0] - ends[1]) / 2) * np.abs(spin)
    middle = own - half * spin
    share, prior = target.field.leroux.conditional_terms(values)
    variance = 1.0 / (prior + parabolas.precision)
    canonical = parabolas.canonical - parabolas.precision * middle
    gain = prior * variance
    whole = {
        "spin": spin,
        "field": values["field"],
        "weight": parabolas.log_weights(own + values["field"]),
        "middle": middle,
        "half": half,
        "odds": 2.0 * gain * half * canonical,
        "odds_by_field": -2.0 * gain * half * parabolas.precision * share,
        "mean": variance * canonical,
        "mean_by_field": gain * share,
        "mean_by_spin": -variance * parabolas.precision * half,
        "sd": np.sqrt((1.0 - REFLECTION**2) * variance),
    }
    colours = []
    for block in target.graph.colours:
        part = {name: each[:, block.areas].copy() for name, each in whole.items()}
        colours.append(_Colour(block, parabolas.of_areas(block.areas), **part))
    return colours


def scan_boundary(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Move the border of two regimes, and return the new state and acceptance rates.

    The pair of regimes is picked at random, so every chain must have at least two. Each
    of their areas may switch to the other regime, which flips its spin, and its random
    effect changes at the same time. This does what ``scan_labels_and_field`` does, for
    one pair, several times over and at under half the cost.

    Proposal: flip the spin with probability min(1, the surrogate's odds of the other
    side, the effect integrated out); then over-relax the effect as
    ``scan_labels_and_field`` does. That is reversible for the surrogate.

    Ratio: w_i(η') / w_i(η), area by area. A colour's moves are refused if either
    cluster of the pair would empty.
    """
    first = rng.integers(state.clusters)
    pair = np.array([first, (first + rng.integers(1, state.clusters)) % state.clusters])
    plus, minus = state.labels == pair[..., None]
    spins = plus.astype(float) - minus
    colours = _colours(surrogate, target, state, pair, spins)
    both = np.vstack([state.effects["field"], spins]).T.copy()  # (area, 2 * chain)
    chains, smoothness = len(spins), state.smoothness[:, None]
    total, members = spins.sum(1), np.abs(spins).sum(1)
    rate = np.zeros(chains)
    for own in colours * _PASSES:
        near = (own.block.rows @ both).T.reshape(2, chains, -1)
        spin, field, weight = own.propose(rng, near, smoothness)
        taken = weight - own.weight > -rng.standard_exponential(spin.shape)
        change = np.vecdot(spin - own.spin, taken)
        if (emptied := np.abs(total + change) == members).any():
            taken[emptied], change[emptied] = False, 0.0
        total += change
        rate += taken.sum(1) / (target.graph.n * _PASSES)
        own.spin = np.where(taken, spin, own.spin)
        own.field = np.where(taken, field, own.field)
        own.weight = np.where(taken, weight, own.weight)
        both[own.block.areas, :chains] = own.field.T
        both[own.block.areas, chains:] = own.spin.T
    field, spins = both.T.copy().reshape(2, chains, -1)
    labels = np.select([spins > 0, spins < 0], list(pair[..., None]), state.labels)
    moved = state.relabelled(labels, state.coefficients).with_effects(field=field)
    return moved, rate
