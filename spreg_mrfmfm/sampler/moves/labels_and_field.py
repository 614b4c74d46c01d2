"""Scan the labels with each area's own effect integrated out."""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_opposite
from ...parts.regression import cells_of
from ..mixture import draw_mixture
from ..proposals.conditionals import label_fits
from ..proposals.surrogate import Surrogate
from ..state import State
from ..target import Target

REFLECTION = -0.85


def scan_labels_and_field(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Blocked Metropolis-Hastings (Knorr-Held and Rue, 2002) on each (label, effect).

    Areas of one colour are independent. Given its neighbours and label k, an area's log
    rate η has the prior N(c_k, 1 / p). Its parabola is h η - d η² / 2, so under the
    surrogate η is N(m_k, 1 / (p + d)) with m_k = (h + p c_k) / (p + d).

    Proposal: k' from the surrogate's chances, which are in proportion to π_k exp(λ
    n_ik) times the parabola's integral under that prior. Then, with r = ``REFLECTION``,

        η' = m_k' + r (η - m_k) + √((1 - r²) / (p + d)) · N(0, 1).

    Both steps are over-relaxed (Neal, 2024; Adler, 1981), which about triples the pace
    of a boundary, and both are reversible for the surrogate.

    Ratio: w_i(η') / w_i(η), area by area; see ``proposals.surrogate``. A colour's moves
    are refused if the number of clusters would have no mass.
    """
    mixture = draw_mixture(rng, target, state)
    parabolas, values = surrogate.parabolas(target, state), state.effects
    linear = target.regression.linear(mixture.coefficients)
    labels, field = state.labels.copy(), values["field"].copy()
    rates = linear.take(cells_of(labels)) + field
    bar = parabolas.log_weights(rates) - rng.standard_exponential(field.shape)
    share, precision = target.field.leroux.conditionals(values["tau2"], values["rho"])
    noise = rng.standard_normal(field.shape)
    noise *= np.sqrt((1.0 - REFLECTION**2) / (precision + parabolas.precision))
    noise += REFLECTION * rates
    rate = np.zeros(len(labels))
    for colour in target.graph.colours:
        at = (..., colour.areas)
        centres = linear[at] + share[at] * colour.neighbour_sum(field)
        odds, means = label_fits(parabolas, colour, centres, precision[at])
        odds += mixture.log_weights[..., None]
        odds += (
            colour.neighbours_by_label(labels, len(odds)) * state.smoothness[:, None]
        )
        old = cells_of(labels[at])
        drawn = draw_opposite(rng, odds, old)
        new = cells_of(drawn)
        trial = means.take(new) - REFLECTION * means.take(old) + noise[at]
        taken = parabolas.of_areas(colour.areas).log_weights(trial) > bar[at]
        taken &= target.allows(labels, colour.areas, np.where(taken, drawn, labels[at]))
        np.copyto(labels[at], drawn, where=taken)
        np.copyto(field[at], trial - linear[at].take(new), where=taken)
        rate += taken.sum(1) / target.graph.n
    return state.relabelled(labels, mixture.coefficients).with_effects(
        field=field
    ), rate
