"""Let a large count pass between "wild" and "ordinary, with a large effect"."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept, draw_categorical
from ...parts.outliers import Contaminated, shares_by_kind
from ...parts.regression import cells_of
from ..proposals.surrogate import Surrogate
from ..state import State
from ..target import Target


def scan_kinds_and_field(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Blocked Metropolis-Hastings (Knorr-Held and Rue, 2002) on each (kind, effect).

    Areas of one colour are independent. Given its neighbours, an area's log rate η has
    the prior N(c, 1 / p). Kind k has the parabola h_k η - d_k η² / 2, plus a constant
    that makes it meet the log likelihood at the η where it was fitted.

    Proposal: k' in proportion to π_k' times the parabola's integral under that prior,
    and then η' from N((h + p c) / (d + p), 1 / (d + p)), with h and d those of k'.

    Ratio: w_k'(η') / w_k(η), where w_k is kind k's likelihood over its parabola's.
    """
    law, values = target.law, state.effects
    assert isinstance(law, Contaminated)
    linear = target.regression.own_linear(state.coefficients, state.labels)
    # Every kind at once: (kind, 1, area) broadcasts against (chain, area).
    every = np.arange(3)[:, None, None] + np.zeros(target.graph.n, np.intp)
    fits = surrogate.fitted(law.explained(every))
    meeting = fits.log_weights(surrogate.centres(every))
    level = meeting + fits.likelihood.constant()
    level = level + np.log(shares_by_kind(state.outliers))[..., None]
    share, prior = target.field.leroux.conditionals(values["tau2"], values["rho"])
    total = prior + fits.precision
    level += (fits.canonical**2 / total - np.log(total)) / 2
    noise = rng.standard_normal(linear.shape) / np.sqrt(total)

    kinds, field = state.outliers["kinds"].copy(), values["field"].copy()
    before = (fits.log_weights((linear + field)[None]) - meeting).take(cells_of(kinds))
    rate = np.zeros(len(field))
    for colour in target.graph.colours:
        at = (..., colour.areas)
        centre = linear[at] + share[at] * colour.neighbour_sum(field)
        canonical, gain = fits.canonical[at], prior[at] / total[at]
        fit = (canonical - fits.precision[at] / 2 * centre) * centre * gain
        drawn = draw_categorical(rng, level[at] + fit)
        cells = cells_of(drawn)
        rates = (canonical / total[at] + gain * centre + noise[at]).take(cells)
        after = fits.of_areas(colour.areas).log_weights(rates[None]) - meeting[at]
        taken = accept(rng, after.take(cells) - before[at])
        np.copyto(kinds[at], drawn, where=taken)
        np.copyto(field[at], rates - linear[at], where=taken)
        rate += taken.sum(1) / target.graph.n
    state = replace(state, outliers=state.outliers | {"kinds": kinds})
    return state.with_effects(field=field), rate
