"""Scan the labels of a panel, with each area's own series of effects integrated out."""

import numpy as np

from ...core.arrays import Array
from ...core.graph import by_period, by_row
from ...core.numerics import accept, draw_categorical
from ...parts.regression import cells_of
from ..mixture import draw_mixture
from ..proposals.conditionals import SeriesFits
from ..proposals.surrogate import Surrogate
from ..state import State
from ..target import Target


def scan_labels_and_series(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Blocked Metropolis-Hastings (Knorr-Held and Rue, 2002) on each (label, series).

    Areas of one colour are independent. Under the surrogate, an area's series of log
    rates η is normal given its neighbours' and its label k. Only its mean m_k depends
    on k.

    Proposal: k' in proportion to π_k exp(λ n_ik) times the parabolas' integral over η,
    and η' = η + m_k' - m_k. That holds η's noise, which drawn afresh would make w vary
    more with every period. It is reversible for the surrogate.

    Ratio: the product over the area's rows of w(η') / w(η); see
    ``proposals.surrogate``. A colour's moves are refused if the number of clusters
    would have no mass.
    """
    regression, periods = target.regression, target.graph.periods
    mixture, parabolas = (
        draw_mixture(rng, target, state),
        surrogate.parabolas(target, state),
    )
    linear = regression.linear(mixture.coefficients)
    fits = SeriesFits.of(target, state, parabolas, linear)
    labels, field = state.labels.copy(), by_period(state.effects["field"], periods)
    rates = linear.take(cells_of(regression.by_row(labels))) + state.effects["field"]
    before = regression.by_area(parabolas.log_weights(rates))
    linear, rates = by_period(linear, periods), by_period(rates, periods)

    def own(values: Array, slots: Array) -> Array:
        return np.take_along_axis(values, slots[None, :, None], 0)[0]

    rate = np.zeros(len(labels))
    for colour in target.graph.colours:
        at, rows = (..., colour.areas), regression.rows_of(colour.areas)
        odds, means = fits.at(colour, field)
        odds += mixture.log_weights[..., None]
        odds += (
            colour.neighbours_by_label(labels, len(odds)) * state.smoothness[:, None]
        )
        drawn = draw_categorical(rng, odds)
        step = own(means, drawn) - own(means, labels[at])
        trial = rates[at] + step
        after = regression.by_area(parabolas.of_areas(rows).log_weights(by_row(trial)))
        taken = accept(rng, after - before[at])
        taken &= target.allows(labels, colour.areas, np.where(taken, drawn, labels[at]))
        np.copyto(labels[at], drawn, where=taken)
        np.copyto(field[at], trial - own(linear[at], drawn), where=taken[:, None])
        rate += taken.sum(1) / target.graph.n
    state = state.relabelled(labels, mixture.coefficients)
    return state.with_effects(field=by_row(field)), rate
