"""Update a field and its parameters, given the regression.

Each kind of field registers its update with ``update_values``, and builds it from
``update_effects`` and ``rescale``. The updates of the Leroux field are here too.
"""

from functools import singledispatch

import numpy as np

from ...core.arrays import Array
from ...core.graph import by_period, by_row
from ...core.numerics import accept, capped_exp, draw_categorical
from ...likelihood.marginal_masses import integrand_mode
from ...likelihood.poisson import Poisson
from ...spatial.car import CAREffects, parts_of
from ...spatial.car_in_time import PERSISTENCE, CARInTime
from ...spatial.effects import Effects, GammaEffects, Values
from ...spatial.leroux import DEPENDENCE, Leroux, VariancePrior
from ..state import State
from ..target import Target

_FREEDOM = 10.0  # The degrees of freedom of the Student t that proposes an effect.


@singledispatch
def update_values(
    effects: Effects, _rng: np.random.Generator, _rest: Poisson, _values: Values
) -> Values:
    """Return a field's effects and parameters by name, after one update of each.

    Each kind of field registers its own version of this function. That version also
    takes the generator, the Poisson likelihood whose offset is the log mean without the
    field, and the current values.
    """
    raise NotImplementedError(type(effects).__name__)


def check_updated(effects: Effects) -> None:
    """Raise an error if ``effects`` have a value that no move would update."""
    names = set(effects.start(np.random.default_rng(0), 1, 1))
    if names == ({"gamma_sd"} if isinstance(effects, GammaEffects) else set()):
        return
    if update_values.dispatch(type(effects)) is update_values.dispatch(object):
        raise NotImplementedError(
            f"Nothing would update {type(effects).__name__}. For a field, register a "
            "function with mcmc.field.effect_moves.update_values. Other effects need "
            "a move of their own."
        )


def update_field(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the field and its parameters, given the clusters.

    Censored counts and wild counts' multipliers are drawn for this move alone, so that
    every field serves them.

    Proposal and Ratio: see the function that the field registers with
    ``update_values``. Each is made of ``update_effects``, ``rescale`` and draws of the
    field's variances. The reported acceptance rate is that of the single effects.
    """
    linear = target.linear(state)
    rest = target.likelihood(state.with_effects(field=linear))
    rest = rest.completed(rng, rest.offset + state.effects["field"])
    values = update_values(target.effects, rng, rest, state.effects)
    if left := sorted(state.effects.keys() - values.keys()):
        name = type(target.effects).__name__
        raise NotImplementedError(f"The update of {name} leaves out {left}.")
    moved = values["field"] != state.effects["field"]
    return state.with_effects(**values), moved.sum(1) / target.graph.rows


def update_effects(
    rng: np.random.Generator,
    counts: Array,
    offset: Array,
    current: Array,
    mean: Array,
    precision: Array,
) -> Array:
    """Return normal effects after one independence Metropolis-Hastings step each.

    Each effect has one Poisson count, and a normal prior with this ``mean`` and
    ``precision``. ``offset`` is the log mean without the effect.

    Proposal: q, a Student t at the conditional's exact mode and curvature.

    Ratio: f(φ') q(φ) / (f(φ) q(φ')), with f the normal prior times the likelihood.
    """
    variance = 1.0 / precision
    centre = np.maximum(offset + mean, -600.0)  # keeps an unobserved area's digits
    peak, omega = integrand_mode(counts, centre, variance)
    mode, curvature = mean + (peak - centre), precision * (1.0 + omega)
    noise = rng.standard_t(_FREEDOM, current.shape)
    proposal = mode + noise / np.sqrt(curvature)
    step = proposal - current
    log_ratio = step * (counts - precision * (current + 0.5 * step - mean))
    log_ratio -= capped_exp(offset + proposal) - capped_exp(offset + current)
    tails = (_FREEDOM + noise**2) / (_FREEDOM + curvature * (current - mode) ** 2)
    log_ratio += (_FREEDOM + 1) / 2 * np.log(tails)
    return np.where(accept(rng, log_ratio), proposal, current)


def rescale(
    rng: np.random.Generator,
    likelihood: Poisson,
    field: Array,
    variance: Array,
    prior: VariancePrior,
) -> tuple[Array, Array]:
    """Return the field and its variance after a move that scales them together.

    This is a non-centred update (Papaspiliopoulos, Roberts and Sköld, 2007). It mixes
    well where the data say little about each area's effect. ``likelihood.offset`` is
    the log mean without the field.

    Proposal: multiply the field and its sd by exp(u), with u ~ N(0, reach(φ)²).

    Ratio: L(φ') p(log v') q(-u | φ') / (L(φ) p(log v) q(u | φ)), with v the variance.
    The field's own prior cancels with the Jacobian.
    """

    def reach(values: Array) -> Array:
        """Return the sd (chain,) of the step u that is proposed from this field."""
        return 2.0 / np.sqrt(1.0 + np.vecdot(values * values, likelihood.counts))

    there = reach(field)
    step = there * rng.standard_normal(len(field))
    stretched, grown = field * np.exp(step)[:, None], variance * np.exp(2 * step)
    back = reach(stretched)
    change = likelihood.kernel(likelihood.offset + stretched)
    change -= likelihood.kernel(likelihood.offset + field)
    log_ratio = change.sum(-1) + np.log(there / back)
    log_ratio += 0.5 * step**2 * (there**-2 - back**-2)
    log_ratio += prior.log_density_of_log(grown) - prior.log_density_of_log(variance)
    taken = accept(rng, log_ratio)
    return np.where(taken[:, None], stretched, field), np.where(taken, grown, variance)


def _draw_parameters(
    leroux: Leroux, rng: np.random.Generator, field: Array, values: Values
) -> tuple[Array, Array]:
    """Return τ² and ρ (chain,) after an independence sampler's step given the field.

    In a panel, ``field`` has each chain's innovations, period after period.

    Proposal: their conditional if the prior of τ² had no factor exp(-rate τ): ρ from
    its grid with τ² integrated out, and then τ² from an inverse gamma.

    Ratio: exp(-rate (τ' - τ)).
    """
    _, variance, dependence = parts_of(values)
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
    dependence = np.where(taken, DEPENDENCE[cell], dependence)
    return np.where(taken, drawn, variance), dependence


@update_values.register
def _on_a_map(
    effects: CAREffects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """Return a map's field, τ² and ρ by name, after one update of each.

    The effects are updated colour by colour, then τ² and ρ are, and then the field is
    rescaled together with τ².

    ``rest`` is the likelihood whose offset is the log mean without the field.
    """
    leroux, field = effects.leroux, values["field"].copy()
    share, precision = leroux.conditional_terms(values)
    for colour in leroux.graph.colours:
        at = (..., colour.areas)
        prior = share[at] * colour.neighbour_sum(field), precision[at]
        data = rest.counts[at], rest.offset[at]
        field[at] = update_effects(rng, *data, field[at], *prior)
    variance, dependence = _draw_parameters(leroux, rng, field, values)
    field, variance = rescale(rng, rest, field, variance, leroux.prior)
    return {"field": field, "tau2": variance, "rho": dependence}


def _scan_periods(
    effects: CARInTime, rng: np.random.Generator, rest: Poisson, values: Values
) -> Array:
    """Return a panel's field (chain, period, area) after updating each effect once.

    The effects of one colour in every other period are independent, and so are updated
    together.
    """
    by_rows = values["field"], rest.counts, rest.offset
    field, counts, offset = (by_period(each, effects.periods) for each in by_rows)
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


@update_values.register
def _in_a_panel(
    effects: CARInTime, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:
    """Return a panel's field, τ², ρ and α by name, after one update of each."""
    field, leroux = _scan_periods(effects, rng, rest, values), effects.leroux
    fresh = effects.series(values).innovations(field).reshape(-1, effects.graph.n)
    variance, dependence = _draw_parameters(leroux, rng, fresh, values)
    # The field's log density is linear in the entries of the AR(1) precision matrix, so
    # α's conditional needs only these sums within periods and between successive ones.
    by_area = field.transpose(2, 0, 1)
    pulled = leroux.times_precision(by_area, variance, dependence).transpose(1, 2, 0)
    sums = np.vecdot(field, pulled), np.vecdot(field[:, 1:], pulled[:, :-1])
    entries, volume = effects.cells
    alpha = PERSISTENCE[draw_categorical(rng, volume - entries @ np.hstack(sums).T / 2)]
    field, variance = rescale(rng, rest, by_row(field), variance, leroux.prior)
    return {"field": field, "tau2": variance, "rho": dependence, "alpha": alpha}
