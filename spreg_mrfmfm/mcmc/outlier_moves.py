"""Moves that update the outliers and their shares.

A count's kind is ordinary, wild or false zero; see ``likelihood.outliers``. The last
two moves let an area's excess pass between the outliers and the spatial field.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from ..core.arrays import Array
from ..core.graph import by_period, by_row
from ..core.numerics import accept, draw_categorical, tally
from ..likelihood import area_outliers
from ..likelihood.area_outliers import log_multiplier_prior
from ..likelihood.outliers import CONCENTRATION, Contaminated, shares_by_kind
from ..likelihood.regression import cells_of
from ..spatial.car_in_time import CARInTime
from .field.surrogate import Surrogate
from .state import State
from .target import Target

_WIDEST = 0.3  # The largest step in a share's square root is about three prior sds.


def _log_prior_of_roots(shares: dict[str, Array]) -> Array:
    """Return the log prior density (chain,) of the shares' roots, less a constant."""
    total = (CONCENTRATION - [1.0, 0.5, 0.5]) @ np.log(shares_by_kind(shares))
    if "share_lasting" in shares:
        share, (a, b) = shares["share_lasting"], area_outliers.PRIOR
        total += (a - 0.5) * np.log(share) + (b - 1.0) * np.log1p(-share)
    return total


def draw_shares(
    rng: np.random.Generator, _: Target, state: State
) -> tuple[State, Array]:
    """Draw the shares of outliers given each count's kind, by Gibbs sampling.

    Proposal: the shares from their Dirichlet prior, with each kind's count of rows
    added to its parameter; and in a panel the share of outlying areas from its beta
    prior, likewise.

    Ratio: 1.
    """
    counts = tally(state.outliers["kinds"], 3)
    gammas = rng.standard_gamma(CONCENTRATION[:, None] + counts)
    wild, zero = np.maximum(gammas[1:] / gammas.sum(0), 1e-300)
    values = {"share_wild": wild, "share_zero": zero}
    if (logs := state.outliers.get("area_excess")) is not None:
        hot, (a, b) = np.count_nonzero(logs, axis=1), area_outliers.PRIOR
        values["share_lasting"] = rng.beta(a + hot, b + logs.shape[1] - hot)
    return replace(state, outliers=state.outliers | values), np.ones(len(wild))


def walk_shares(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the square root of each share π of outliers by random-walk Metropolis.

    On that scale the counts say equally much at any share. Each count's component is
    summed out, since drawing it would all but fix π where counts are small.

    Proposal: √π' = |√π + h e| with e standard normal, which is symmetric. The length
    h is random, from 1 / √rows up.

    Ratio: L(π') p(π') √π' / (L(π) p(π) √π), with L the likelihood.
    """
    law, shares = target.likelihood(state), state.outliers
    eta = target.linear(state) + law.offset
    names, rate = [name for name in shares if name != "noise"], np.zeros(len(eta))
    masses = None
    # On a map L is linear in the shares, so further tries are cheap.
    if isinstance(law, Contaminated):
        masses, names = law.relative_masses(eta), names + ["share_wild"] * 3

    def log_density(values: dict[str, Array]) -> Array:
        """Return the log posterior (chain,) of the shares' roots, less a constant."""
        if masses is None:
            return law.given(values).kernel(eta).sum(1) + _log_prior_of_roots(values)
        rows = np.log(shares_by_kind(values).T[:, None] @ masses)
        return rows.sum((1, 2)) + _log_prior_of_roots(values)

    shortest, current = min(target.graph.rows**-0.5, _WIDEST), log_density(shares)
    for name in names:
        length = shortest * (_WIDEST / shortest) ** rng.random(len(eta)) ** 2
        moved = (np.sqrt(shares[name]) + length * rng.standard_normal(len(eta))) ** 2
        trial = shares | {name: moved}
        inside = (moved < 1) & (trial["share_wild"] + trial["share_zero"] < 1)
        trial[name] = np.where(inside, moved, shares[name])
        proposed = log_density(trial)
        taken = accept(rng, proposed - current) & inside
        shares = shares | {name: np.where(taken, moved, shares[name])}
        current, rate = np.where(taken, proposed, current), rate + taken / len(names)
    return replace(state, outliers=shares), rate


def refresh_noise(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the noise behind each area's multiplier, by Metropolis-Hastings.

    Proposal: new noise from its Student t distribution; see
    ``likelihood.area_outliers``.

    Ratio: the area's estimated likelihood under the new noise, over that under the old.
    """
    law, noise = target.likelihood(state), state.outliers["noise"]
    eta = target.linear(state) + law.offset
    fresh = rng.standard_t(area_outliers.FREEDOM, noise.shape)
    gains = law.given(state.outliers | {"noise": fresh}).kernel(eta) - law.kernel(eta)
    taken = accept(rng, target.regression.by_area(gains))
    values = state.outliers | {"noise": np.where(taken, fresh, noise)}
    return replace(state, outliers=values), taken.mean(1)


def scan_kinds_and_field(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update whether each count is an outlier, together with its area's effect.

    π_k is the prior probability of kind k.

    Areas of one colour are independent. Given its neighbours, an area's log rate η has
    the prior N(c, 1 / p). Kind k has the parabola h_k η - d_k η² / 2, plus a constant
    that makes it meet the log likelihood at the η where it was fitted.

    Proposal: k' in proportion to π_k' times the parabola's integral under that prior,
    and then η' from N((h + p c) / (d + p), 1 / (d + p)), with h and d those of k'.

    Ratio: w_k'(η') / w_k(η), where w_k is kind k's likelihood over its parabola's.
    """
    law, values = target.law, state.effects
    assert isinstance(law, Contaminated)
    linear = target.linear(state)
    # Every kind at once: (kind, 1, area) broadcasts against (chain, area).
    every = np.arange(3)[:, None, None] + np.zeros(target.graph.n, np.intp)
    fits = surrogate.fitted(law.given_kinds(every))
    meeting = fits.log_weights(surrogate.centres(every))
    level = meeting + fits.likelihood.constant()
    level = level + np.log(shares_by_kind(state.outliers))[..., None]
    share, prior = target.field.leroux.conditional_terms(values)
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


def trade_multiplier_and_field(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update each area's log multiplier u, and shift its effects the other way.

    π_a is the share of outlying areas.

    This is a variant of the generalised Gibbs step of Liu and Sabatti (2000).
    The area's effects lose what u gains, so its means stay as they are and only the
    priors change. Given the neighbours' effects, the field's prior is proportional to
    exp(b u - a u² / 2), which peaks at c = b / a. Areas of one colour are independent.

    Proposal: u' = 0 in proportion to 1 - π_a, or else u' ~ N(c, 1 / a) in proportion to
    π_a p(c) √(2π / a) exp(a c² / 2). Here p is the prior density of a log multiplier.

    Ratio: r(u') / r(u), where r(0) = 1 and otherwise r(u) = p(u) / p(c).
    """
    effects, values = target.effects, state.effects
    assert isinstance(effects, CARInTime)
    field = by_period(values["field"], effects.periods)
    logs = state.outliers["area_excess"].copy()
    # These are the row sums of the AR(1) precision matrix.
    sums = effects.series(values).times_precision(np.ones((*field.shape[:2], 1)))
    prior_odds = logit(state.outliers["share_lasting"])[:, None]
    rate = np.zeros(len(logs))
    for colour in target.graph.colours:
        at = (..., colour.areas)
        mean, weight = effects.given_neighbours(colour, field, values)
        precision = weight[:, 0] * sums.sum(1)
        centre = logs[at] + ((field[at] - mean) * sums).sum(1) / sums.sum(1)
        peak = log_multiplier_prior(centre)
        log_integral = (precision * centre**2 + np.log(2 * np.pi / precision)) / 2
        odds = prior_odds + peak + log_integral
        drawn = centre + rng.standard_normal(centre.shape) / np.sqrt(precision)
        drawn *= rng.logistic(size=odds.shape) < odds
        both = drawn, logs[at]
        new, old = ((log_multiplier_prior(u) - peak) * (u != 0) for u in both)
        taken = accept(rng, new - old)
        field[at] -= ((drawn - logs[at]) * taken)[:, None]
        np.copyto(logs[at], drawn, where=taken)
        rate += taken.sum(1) / target.graph.n
    state = replace(state, outliers=state.outliers | {"area_excess": logs})
    return state.with_effects(field=by_row(field)), rate
