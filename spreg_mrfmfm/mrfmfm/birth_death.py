"""The move that adds or removes a mixture component, and redraws every label.

Real clusters overlap, so a new one takes a few areas from each of the others, which no
split can do. This move therefore redraws all labels under the new mixture, one colour
at a time.

A birth and a death scan the colours in opposite orders, so an area sees the same labels
among its neighbours in both directions. The labels then enter the acceptance ratio only
through the normalising sums of their full conditionals.
"""

import numpy as np
from scipy.special import betaln

from ..core.arrays import Array
from ..core.graph import Block
from ..core.numerics import (
    accept,
    draw_and_total,
    draw_categorical,
    logsumexp,
    relative_weights,
)
from ..mcmc.draws import Draws
from ..mcmc.label_moves import (
    component_kernels,
    draw_mixture,
    independent_blocks,
    scan_colours,
)
from ..mcmc.laplace import StudentT
from ..mcmc.state import State
from ..mcmc.target import Target
from .coefficient_moves import cluster_posteriors

_ENTRIES = 128  # The number of earlier clusters on which the proposal is based.
# The proposal's sds are widened by this factor, because a cluster that is born again
# does not have quite the same members.
_WIDENING = 1.3
_DEATH_POWER = 0.7  # A component is picked to die in proportion to weight ** -0.7.


class BirthProposal:
    """The proposal of a new component, which resembles the clusters of earlier draws.

    It is an equal mixture with one entry for each of some earlier clusters. An entry
    has a Student t for the coefficients and a beta distribution for the weight.
    """

    def __init__(self, rng: np.random.Generator, target: Target, draws: Draws) -> None:
        """Fit the proposal to clusters that are picked at random from ``draws``."""
        n, rows = target.graph.n, target.graph.rows
        state = draws.pooled().spaced(int(np.clip(200_000 // rows, 2, 96))).as_state()
        fits = cluster_posteriors(target, state).approximate()
        # Favour small clusters, since those are the ones that are born and die.
        filled = np.flatnonzero(state.sizes)
        chance = state.sizes.ravel()[filled] ** -0.5
        picks = rng.choice(filled, _ENTRIES, p=chance / chance.sum())
        at = np.unravel_index(picks, state.sizes.shape)
        sizes = state.sizes[at]
        self.fits = StudentT(fits.mode[at], fits.root[at] / _WIDENING)
        self.shapes = np.stack([sizes / 2 + 0.5, (n - sizes) / 2 + 1.0])  # (2, entry)
        # With this layout, one matrix product standardises the coefficients of every
        # chain under every entry's Student t.
        self._whiten = np.ascontiguousarray(self.fits.root.transpose(2, 1, 0))
        self._centres = np.einsum("ei,jie->je", self.fits.mode, self._whiten)[:, None]
        self._log_peaks = self.fits.logpdf(self.fits.mode) - np.log(_ENTRIES)
        self._log_betas = betaln(*self.shapes)

    def draw(self, rng: np.random.Generator, chains: int) -> tuple[Array, Array]:
        """Return new coefficients (chain, coefficient) and weights (chain,)."""
        entry = rng.integers(len(self._log_peaks), size=chains)
        coefficients = StudentT(self.fits.mode[entry], self.fits.root[entry]).draw(rng)
        return coefficients, rng.beta(self.shapes[0, entry], self.shapes[1, entry])

    def logpdf(self, coefficients: Array, shares: Array | None) -> Array:
        """Return the log density of proposing these components, as (chain,).

        ``shares`` (2, chain) holds log v and log(1 - v), where v is the component's
        weight. If it is None, the result is the density of the coefficients alone.
        """
        p, freedom = coefficients.shape[1], self.fits.freedom
        white = coefficients @ self._whiten - self._centres
        distance = (white * white).sum(0) / freedom
        terms = self._log_peaks - (freedom + p) / 2 * np.log(1.0 + distance)
        if shares is not None:
            terms += shares.T @ (self.shapes - 1.0) - self._log_betas
        return logsumexp(terms, 1)


def _relabel(
    rng: np.random.Generator,
    blocks: list[Block],
    fits: Array,
    labels: Array,
    smoothness: Array,
    birth: bool,
) -> Array:
    """Redraw ``labels`` in place; return their term in the log acceptance ratio.

    The ratio is that of a birth, and ``blocks`` are redrawn in their order.

    ``fits`` (component, chain, area) is each component's log weight plus the area's log
    likelihood. Component 0 is the one that is born or dies, and areas may join it only
    in a ``birth``.

    The result is Σ_i log(Z_i with component 0 / Z_i without it), as (chain,). Here Z_i
    is the normalising sum of the full conditional of area i's label.
    """
    excess = np.empty(labels.shape)
    noise = rng.logistic(size=labels.shape) if birth else None
    for block, odds in scan_colours(blocks, labels, fits, smoothness):
        drawn, without = draw_and_total(rng, odds[1:])
        excess[:, block.areas] = own = odds[0] - without
        drawn += 1
        if noise is not None:
            drawn *= noise[:, block.areas] >= own
        labels[:, block.areas] = drawn
    tail = np.log1p(relative_weights(-np.abs(excess), np.zeros(1)))
    return (np.maximum(excess, 0.0) + tail).sum(1)


def _log_odds_of_death(log_weights: Array) -> Array:
    """Return the unnormalised log probability of removing each mixture component.

    The argument and the result are (component, chain). A component with a smaller
    mixture weight is likelier to be picked, and an unused position gets -inf.
    """
    return np.where(log_weights > -np.inf, -_DEATH_POWER * log_weights, -np.inf)


def birth_death(
    births: BirthProposal, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Add or remove a component, and return the new state and which chains accepted.

    This reversible jump is a variant of the birth and death of Richardson and Green
    (1997). Theirs adds or removes an empty component and changes no label, whereas ours
    redraws every label. A birth and a death are each proposed with probability ½.

    The state has K, the weights π and the empty components integrated out, so
    ``draw_mixture`` first draws them from their full conditional.

    Proposal: a birth draws β* and a weight v from ``births``, with density q, and
    scales the other weights by 1 - v. A death picks a component with a chance d in
    proportion to its weight to the power -``_DEATH_POWER``. Either then redraws every
    label.

    Ratio, for a birth from K components, and inverted for the death that undoes it:

        p(K + 1)               p(β*) Beta(v; γ, Kγ)        Z_i with the component
        -------- · (K + 1) d · -------------------- · ∏_i ------------------------
          p(K)                       q(β*, v)              Z_i without it

    Z_i is Σ_k π_k L_i(β_k) exp(λ n_ik) under that mixture's own weights, and d is the
    chance that the newborn would be picked to die. Under the Potts prior all weights
    are 1 / K, so v and its densities drop out, and p(K) gains a factor K^n / Z_K(λ).

    n_ik is taken when the scan reaches area i. A death at K = 1 is refused.
    """
    partition, chain = target.partition, np.arange(len(state.labels))
    mixture = draw_mixture(rng, target, state)
    birth = rng.random(len(chain)) < 0.5
    possible = birth | (mixture.components > 1)
    birth |= ~possible  # An impossible death is computed as a birth, then refused.
    fewer = mixture.components - ~birth
    weighted = np.isfinite(partition.gamma)

    # Build the larger of the two mixtures. The component that is born or dies is first.
    dying = draw_categorical(rng, _log_odds_of_death(mixture.log_weights))
    newborn, weight = births.draw(rng, len(chain))
    weight = np.clip(weight, 1e-300, 1 - 1e-16) if weighted else 1.0 / (fewer + 1.0)
    special = np.where(birth[:, None], newborn, mixture.coefficients[dying, chain])
    coefficients = np.concatenate([special[None], mixture.coefficients])
    log_share = np.where(birth, np.log(weight), mixture.log_weights[dying, chain])
    others = mixture.log_weights + np.where(birth, np.log1p(-weight), 0.0)
    others[dying[~birth], chain[~birth]] = -np.inf
    log_rest = logsumexp(others)
    log_weights = np.concatenate([log_share[None], others])
    labels = (state.labels + 1) * (birth[:, None] | (state.labels != dying[:, None]))

    fits = component_kernels(target, state, coefficients)
    fits += log_weights[..., None]
    gain = target.graph.n * log_rest
    blocks = independent_blocks(target, state)
    for group, order, born in ((birth, blocks, True), (~birth, blocks[::-1], False)):
        if group.any():
            drawn, smoothness = labels[group], state.smoothness[group]
            gain[group] += _relabel(rng, order, fits[:, group], drawn, smoothness, born)
            labels[group] = drawn

    # Add the other factors of the ratio to ``gain``, which is the log ratio of a birth.
    counts = partition.log_components(np.array([fewer, fewer + 1]), state.smoothness)
    death = _log_odds_of_death(log_weights)
    gain += counts[1] - counts[0] + np.log(fewer + 1.0) + death[0] - logsumexp(death)
    gain += target.regression.prior.logpdf(special)
    shares = np.array([log_share, log_rest]) if weighted else None
    gain -= births.logpdf(special, shares)
    if weighted:  # The ratio of the Dirichlets times the Jacobian is a beta density.
        a, b = partition.gamma, fewer * partition.gamma
        gain += (a - 1.0) * log_share + (b - 1.0) * log_rest - betaln(a, b)
    taken = accept(rng, np.where(birth, gain, -gain)) & possible
    if not taken.any():
        return state, taken
    labels = np.where(taken[:, None], labels, state.labels + 1)
    return state.relabelled(labels, coefficients), taken
