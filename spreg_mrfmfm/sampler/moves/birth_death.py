"""Birth or death of a component, with every label proposed afresh.

Real clusters overlap, so a new one takes a few areas from each of the others, which no
split can do. The labels are redrawn by a scan of the colours under the new mixture,
and the opposite move scans them in the opposite order. Each area then meets the same
neighbours in both directions, and all that is left of the labels in the acceptance
ratio is the product over areas of the ratio of the two normalising sums.
"""

import numpy as np
from scipy.special import betaln

from ...core.arrays import Array
from ...core.graph import Block
from ...core.numerics import (
    accept,
    draw_and_total,
    draw_categorical,
    logsumexp,
    relative_weights,
)
from ..mixture import component_kernels, draw_mixture
from ..proposals.births import BirthProposal
from ..state import State
from ..target import Target

_FRAILTY = 0.7  # a component is picked to die in proportion to weight ** -_FRAILTY


def _scan(
    rng: np.random.Generator,
    blocks: list[Block],
    field: Array,
    labels: Array,
    smoothness: Array,
    birth: bool,
) -> Array:
    """Redraw ``labels`` in place, with or without slot 0, the component in question.

    Returns the sum over areas of log(sum with it / sum without it), as (chain,).
    """
    excess, coupled = np.empty(labels.shape), smoothness.any()
    noise = rng.logistic(size=labels.shape) if birth else None
    for block in blocks:
        odds = field[..., block.areas]
        if coupled:
            neighbours = block.neighbours_by_label(labels, len(field))
            odds = odds + neighbours * smoothness[:, None]
        drawn, without = draw_and_total(rng, odds[1:])
        excess[:, block.areas] = own = odds[0] - without
        drawn += 1
        if noise is not None:
            drawn *= noise[:, block.areas] >= own
        labels[:, block.areas] = drawn
    tail = np.log1p(relative_weights(-np.abs(excess), np.zeros(1)))
    return (np.maximum(excess, 0.0) + tail).sum(1)


def birth_death(
    births: BirthProposal, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Reversible jump birth and death (Richardson and Green, 1997), with chance ½ each.

    ``draw_mixture`` first restores K, the weights π and the empty components.

    Proposal: a birth draws β* and a weight v from ``births``, with density q, and
    scales the other weights by 1 - v. A death picks a component with a chance d in
    proportion to its weight to the power -``_FRAILTY``. Either then redraws every
    label.

    Ratio, for a birth from K components, and inverted for the death that undoes it:

        p(K + 1)               p(β*) Beta(v; γ, Kγ)        Z_i with the component
        -------- · (K + 1) d · -------------------- · ∏_i ------------------------
          p(K)                       q(β*, v)              Z_i without it

    Z_i is Σ_k π_k L_i(β_k) exp(λ n_ik) under that mixture's own weights, and d is the
    chance that the newborn would be picked to die. Under the Potts prior all weights
    are 1 / K, so v and its densities drop out, and p(K) is times K^n / Z_K(λ).

    L_i is the heated likelihood, and n_ik the weight of area i's neighbours that have
    label k when the scan reaches it. A death at K = 1 is refused.
    """
    partition, chain = target.partition, np.arange(len(state.labels))
    mixture = draw_mixture(rng, target, state)
    birth = rng.random(len(chain)) < 0.5
    possible = birth | (mixture.components > 1)
    birth |= ~possible  # computed like the rest, then refused
    fewer = mixture.components - ~birth
    weighted = np.isfinite(partition.gamma)

    # Lay out the larger of the two mixtures, with the component in question in slot 0.
    live = mixture.log_weights > -np.inf
    dying = draw_categorical(
        rng, np.where(live, -_FRAILTY * mixture.log_weights, -np.inf)
    )
    newborn, weight = births.draw(rng, state.heat)
    weight = np.clip(weight, 1e-300, 1 - 1e-16) if weighted else 1.0 / (fewer + 1.0)
    special = np.where(birth[:, None], newborn, mixture.coefficients[dying, chain])
    coefficients = np.concatenate([special[None], mixture.coefficients])
    log_share = np.where(birth, np.log(weight), mixture.log_weights[dying, chain])
    others = mixture.log_weights + np.where(birth, np.log1p(-weight), 0.0)
    others[dying[~birth], chain[~birth]] = -np.inf
    log_rest = logsumexp(others)
    log_weights = np.concatenate([log_share[None], others])
    labels = (state.labels + 1) * (birth[:, None] | (state.labels != dying[:, None]))

    field = component_kernels(target, state, coefficients)
    field += log_weights[..., None]
    gain = target.graph.n * log_rest
    blocks = target.graph.colours if state.smoothness.any() else [target.graph.whole]
    for group, order, born in ((birth, blocks, True), (~birth, blocks[::-1], False)):
        if group.any():
            scanned, smoothness = labels[group], state.smoothness[group]
            gain[group] += _scan(rng, order, field[:, group], scanned, smoothness, born)
            labels[group] = scanned

    counts = partition.log_components(np.array([fewer, fewer + 1]), state.smoothness)
    frailty = np.where(log_weights > -np.inf, -_FRAILTY * log_weights, -np.inf)
    gain += (
        counts[1] - counts[0] + np.log(fewer + 1.0) + frailty[0] - logsumexp(frailty)
    )
    gain += target.regression.prior.logpdf(special)
    shares = np.array([log_share, log_rest]) if weighted else None
    gain -= births.logpdf(special, state.heat, shares)
    if weighted:  # the Dirichlet's ratio and the Jacobian make a beta density
        a, b = partition.gamma, fewer * partition.gamma
        gain += (a - 1.0) * log_share + (b - 1.0) * log_rest - betaln(a, b)
    taken = accept(rng, np.where(birth, gain, -gain)) & possible
    if not taken.any():
        return state, taken
    labels = np.where(taken[:, None], labels, state.labels + 1)
    return state.relabelled(labels, coefficients), taken
