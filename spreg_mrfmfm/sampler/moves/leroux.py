"""Update a Leroux field and its parameters, on a map or in a panel."""

import numpy as np

from ...core.arrays import Array
from ...core.graph import by_period, by_row
from ...core.numerics import accept, draw_categorical
from ...parts.car import CAREffects, parts_of
from ...parts.car_in_time import PERSISTENCE, CARInTime
from ...parts.effects import Values
from ...parts.leroux import DEPENDENCE, Leroux
from ...parts.likelihood import Poisson
from .effects import rescale, update_effects
from .field import update_values


def _draw_parameters(
    leroux: Leroux,
    rng: np.random.Generator,
    field: Array,
    variance: Array,
    dependence: Array,
) -> tuple[Array, Array]:
    """Independence Metropolis-Hastings on (τ², ρ), given the field.

    In a panel, ``field`` has each chain's innovations, period after period.

    Proposal: their conditional if the prior of τ² had no factor exp(-rate τ): ρ from
    its grid with τ² integrated out, and then τ² from an inverse gamma.

    Ratio: exp(-rate (τ' - τ)).
    """
    graph, prior, chains = leroux.graph, leroux.prior, len(variance)
    steps = field.take(graph.heads, axis=1) - field.take(graph.tails, axis=1)
    rough, size = (steps * steps) @ graph.weights, np.vecdot(field, field)
    if graph.periods > 1:
        rough, size = np.reshape([rough, size], (2, chains, -1)).sum(2)
    scale = prior.scale + (size + DEPENDENCE[:, None] * (rough - size)) / 2
    shape = prior.shape + graph.rows / 2
    cell = draw_categorical(rng, leroux.log_cells[:, None] - shape * np.log(scale))
    drawn = scale[cell, np.arange(chains)] / rng.standard_gamma(shape, chains)
    taken = accept(rng, prior.rate * (np.sqrt(variance) - np.sqrt(drawn)))
    return (
        np.where(taken, drawn, variance),
        np.where(taken, DEPENDENCE[cell], dependence),
    )


@update_values.register
def _on_a_map(
    effects: CAREffects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """``update_effects`` colour by colour, ``_draw_parameters``, and ``rescale``."""
    leroux, (field, variance, dependence) = effects.leroux, parts_of(values)
    field, (share, precision) = field.copy(), leroux.conditionals(variance, dependence)
    for colour in leroux.graph.colours:
        at = (..., colour.areas)
        prior = share[at] * colour.neighbour_sum(field), precision[at]
        field[at] = update_effects(
            rng, rest.counts[at], rest.offset[at], field[at], *prior
        )
    variance, dependence = _draw_parameters(leroux, rng, field, variance, dependence)
    field, variance = rescale(rng, rest, field, variance, leroux.prior)
    return {"field": field, "tau2": variance, "rho": dependence}


def _scan_periods(
    effects: CARInTime, rng: np.random.Generator, rest: Poisson, values: Values
) -> Array:
    """The effects of one colour in every other period are independent."""
    field, counts, offset = (
        by_period(each, effects.periods)
        for each in (values["field"], rest.counts, rest.offset)
    )
    series = effects.series(values)
    diagonal = series.diagonal[..., None]
    for colour in effects.graph.colours:
        mean, weight = effects.given_neighbours(colour, field, values)
        for parity in range(min(effects.periods, 2)):
            centre = mean + series.expected(field[..., colour.areas] - mean)
            at = np.s_[..., parity::2, colour.areas]
            prior = centre[:, parity::2], weight * diagonal[:, parity::2]
            field[at] = update_effects(rng, counts[at], offset[at], field[at], *prior)
    return field


def _draw_persistence(
    effects: CARInTime,
    rng: np.random.Generator,
    field: Array,
    variance: Array,
    dependence: Array,
) -> Array:
    pulled = effects.leroux.times_precision(
        field.transpose(2, 0, 1), variance, dependence
    ).transpose(1, 2, 0)
    sums = np.hstack(
        [np.vecdot(field, pulled), np.vecdot(field[:, 1:], pulled[:, :-1])]
    )
    entries, volume = effects.cells
    return PERSISTENCE[draw_categorical(rng, volume - entries @ sums.T / 2)]


@update_values.register
def _in_a_panel(
    effects: CARInTime, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """As on a map, with a Gibbs draw of α from its grid."""
    field, leroux = _scan_periods(effects, rng, rest, values), effects.leroux
    fresh = effects.series(values).innovations(field).reshape(-1, effects.graph.n)
    variance, dependence = _draw_parameters(leroux, rng, fresh, *parts_of(values)[1:])
    alpha = _draw_persistence(effects, rng, field, variance, dependence)
    field, variance = rescale(rng, rest, by_row(field), variance, leroux.prior)
    return {"field": field, "tau2": variance, "rho": dependence, "alpha": alpha}
