"""Let an area's level pass between its multiplier and the field."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from ...core.arrays import Array
from ...core.graph import by_period, by_row
from ...core.numerics import accept
from ...parts.car_in_time import CARInTime
from ...parts.lasting import log_multiplier_prior
from ..state import State
from ..target import Target


def trade_lasting_and_field(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Generalised Gibbs (Liu and Sabatti, 2000) on each area's log multiplier u.

    The area's effects lose what u gains, so its means stay as they are and only priors
    count. Given the neighbours', the field's is exp(b u - a u² / 2), with its peak at
    c = b / a. Areas of one colour are independent.

    Proposal: u' = 0 in proportion to 1 - π_a, or else u' ~ N(c, 1 / a) in proportion to
    π_a p(c) √(2π / a) exp(a c² / 2). Here p is the prior density of a log multiplier.

    Ratio: r(u') / r(u), where r(0) = 1 and otherwise r(u) = p(u) / p(c).
    """
    effects, values = target.effects, state.effects
    assert isinstance(effects, CARInTime)
    field, logs = (
        by_period(values["field"], effects.periods),
        state.outliers["lasting"].copy(),
    )
    sums = effects.series(values).times_precision(np.ones((*field.shape[:2], 1)))  # R1
    prior_odds, rate = (
        logit(state.outliers["share_lasting"])[:, None],
        np.zeros(len(logs)),
    )
    for colour in target.graph.colours:
        at = (..., colour.areas)
        mean, weight = effects.given_neighbours(colour, field, values)
        precision = weight[:, 0] * sums.sum(1)
        centre = logs[at] + ((field[at] - mean) * sums).sum(1) / sums.sum(1)
        peak = log_multiplier_prior(centre)
        odds = (
            prior_odds
            + peak
            + (precision * centre**2 + np.log(2 * np.pi / precision)) / 2
        )
        drawn = centre + rng.standard_normal(centre.shape) / np.sqrt(precision)
        drawn *= rng.logistic(size=odds.shape) < odds
        new, old = (
            (log_multiplier_prior(u) - peak) * (u != 0) for u in (drawn, logs[at])
        )
        taken = accept(rng, new - old)
        field[at] -= ((drawn - logs[at]) * taken)[:, None]
        np.copyto(logs[at], drawn, where=taken)
        rate += taken.sum(1) / target.graph.n
    state = replace(state, outliers=state.outliers | {"lasting": logs})
    return state.with_effects(field=by_row(field)), rate
