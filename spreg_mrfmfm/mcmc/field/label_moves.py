"""Moves that update each area's label together with its own effect in the field.

If the effect were held fixed, it would keep the area in its present cluster. So the
label is proposed with the effect integrated out, under the surrogate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dptsv

from ...core.arrays import Array
from ...core.band import check_lapack
from ...core.graph import Block, by_period, by_row
from ...core.numerics import accept, draw_categorical, draw_opposite
from ...likelihood.regression import cells_of
from ...spatial.car_in_time import CARInTime
from ..label_moves import Mixture, draw_mixture, scan_colours
from ..state import State
from ..target import Target
from .surrogate import Parabolas, Surrogate

REFLECTION = -0.85  # The correlation of an area's proposed noise with its present one.


def label_fits(
    parabolas: Parabolas, block: Block, centres: Array, precision: Array
) -> tuple[Array, Array]:
    """Return each area's approximate log likelihood and mean log rate in each cluster.

    The area's log rate η has the prior N(``centres``, 1 / ``precision``), and is
    integrated out under the quadratic log likelihood ``parabolas``. The first result is
    the log of that integral, up to a constant for each area. The second is the
    posterior mean of η. Both are (cluster, chain, area in block), as ``centres`` is.
    """
    at = (..., block.areas)
    canonical, own = parabolas.canonical[at], parabolas.precision[at]
    total = precision + own
    fits = (canonical - own / 2 * centres) * centres * (precision / total)
    return fits, (canonical + precision * centres) / total


class SeriesFits(NamedTuple):
    """The version of `label_fits` for a panel, where an area has a series of rates.

    Under the surrogate, an area's series of log rates η is normal given its
    neighbours'. Its prior precision is w R, where R is the AR(1) precision matrix. The
    likelihood adds the diagonal precision D, and has the slope h at 0. A = w R + D is
    tridiagonal, so the cost is linear in the number of periods.
    """

    effects: CARInTime
    state: State
    precision: Array  # (chain, area, period); D
    canonical: Array  # (chain, period, area); h
    linear: Array  # (slot, chain, period, area); x'β

    @classmethod
    def of(
        cls, target: Target, state: State, parabolas: Parabolas, linear: Array
    ) -> "SeriesFits":
        """Return an object that scores each area of a panel in each cluster."""
        effects, periods = target.effects, target.graph.periods
        assert isinstance(effects, CARInTime)
        own = parabolas.precision.reshape(-1, target.graph.n, periods)
        canonical = by_period(parabolas.canonical, periods)
        return cls(effects, state, own, canonical, by_period(linear, periods))

    def _solve(self, block: Block, weight: Array, sides: Array) -> tuple[Array, Array]:
        """Return A⁻¹ times ``sides``, and log |A|, for each area in ``block``.

        The first result is (side, chain, period, area), and the second is (chain,
        area).
        """
        series = self.effects.series(self.state.effects)
        diagonal = weight.mT * series.diagonal[:, None] + self.precision[:, block.areas]
        beside = np.zeros(diagonal.shape)  # the series are solved end to end
        beside[..., :-1] = weight.mT * series.beside[:, None]
        pivots, _, solved, info = dptsv(
            diagonal.ravel(), beside.ravel()[:-1], sides.mT.reshape(len(sides), -1).T
        )
        check_lapack(info)
        volume = np.log(pivots).reshape(diagonal.shape).sum(-1)
        return solved.T.reshape(-1, *diagonal.shape).mT, volume

    def at(self, block: Block, field: Array) -> tuple[Array, Array]:
        """Return each area's approximate log likelihood and mean rates in each cluster.

        Both are conditional on the neighbours' effects in ``field``. The log
        likelihoods have the area's own effects integrated out, and are (cluster, chain,
        area in ``block``). The posterior mean log rates are (cluster, chain, period,
        area in ``block``). Both omit terms that are the same in every cluster.
        """
        at, series = (..., block.areas), self.effects.series(self.state.effects)
        mean, weight = self.effects.given_neighbours(block, field, self.state.effects)
        centres = self.linear[at] + mean
        pulled = weight * np.array([series.times_precision(c) for c in centres])
        means, _ = self._solve(block, weight, pulled)
        slope = self.canonical[at] - self.precision[:, block.areas].mT / 2 * centres
        return (slope * means).sum(2), means

    def constant(self, field: Array) -> Array:
        """Return the part of each area's log likelihood that all clusters share.

        The result is (chain, area), and completes the first result of `at`.
        """
        whole, values = self.effects.graph.whole, self.state.effects
        _, weight = self.effects.given_neighbours(whole, field, values)
        (solved,), volume = self._solve(whole, weight, self.canonical[None])
        prior = self.effects.periods * np.log(weight[:, 0])
        prior += self.effects.series(values).log_determinant[:, None]
        return ((self.canonical * solved).sum(1) + prior - volume) / 2


def _prior_odds(
    target: Target, state: State, mixture: Mixture, labels: Array
) -> Iterator[tuple[Block, Array]]:
    """Yield each block of non-neighbouring areas, with its labels' prior log odds.

    The odds are log π_k + λ n_ik, as (component, chain, area in block).
    """
    weights = mixture.log_weights[..., None]
    weights = np.broadcast_to(weights, (len(weights), *labels.shape))
    return scan_colours(target.graph.colours, labels, weights, state.smoothness)


def scan_labels_and_field(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update each area's label and effect together, by Metropolis-Hastings.

    Areas of one colour are independent. Given its neighbours and label k, an area's log
    rate η has the prior N(c_k, 1 / p). Its parabola is h η - d η² / 2, so under the
    surrogate η is N(m_k, 1 / (p + d)) with m_k = (h + p c_k) / (p + d).

    Proposal: k' from the surrogate's chances, which are in proportion to π_k exp(λ
    n_ik) times the parabola's integral under that prior. Then, with r = ``REFLECTION``,

        η' = m_k' + r (η - m_k) + √((1 - r²) / (p + d)) · N(0, 1).

    Both steps are over-relaxed (after Neal, 2024, and Adler, 1981), which lets a
    boundary move about three times as fast. Both are reversible for the surrogate.

    Ratio: w_i(η') / w_i(η), area by area; see the module ``surrogate``. A colour's
    moves are rejected if they would leave too few or too many clusters.
    """
    mixture = draw_mixture(rng, target, state)
    parabolas, values = surrogate.parabolas(target, state), state.effects
    linear = target.regression.linear(mixture.coefficients)
    labels, field = state.labels.copy(), values["field"].copy()
    rates = linear.take(cells_of(labels)) + field
    bar = parabolas.log_weights(rates) - rng.standard_exponential(field.shape)
    share, precision = target.field.leroux.conditional_terms(values)
    noise = rng.standard_normal(field.shape)
    noise *= np.sqrt((1.0 - REFLECTION**2) / (precision + parabolas.precision))
    noise += REFLECTION * rates
    rate = np.zeros(len(labels))
    for colour, prior in _prior_odds(target, state, mixture, labels):
        at = (..., colour.areas)
        centres = linear[at] + share[at] * colour.neighbour_sum(field)
        odds, means = label_fits(parabolas, colour, centres, precision[at])
        odds += prior
        old = cells_of(labels[at])
        drawn = draw_opposite(rng, odds, old)
        new = cells_of(drawn)
        trial = means.take(new) - REFLECTION * means.take(old) + noise[at]
        taken = parabolas.of_areas(colour.areas).log_weights(trial) > bar[at]
        taken &= target.allows(labels, colour.areas, np.where(taken, drawn, labels[at]))
        np.copyto(labels[at], drawn, where=taken)
        np.copyto(field[at], trial - linear[at].take(new), where=taken)
        rate += taken.sum(1) / target.graph.n
    state = state.relabelled(labels, mixture.coefficients)
    return state.with_effects(field=field), rate


def scan_labels_and_series(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update each area's label and series of effects together, by Metropolis-Hastings.

    Areas of one colour are independent. Under the surrogate, an area's series of log
    rates η is normal given its neighbours' and its label k. Only its mean m_k depends
    on k.

    Proposal: k' in proportion to π_k exp(λ n_ik) times the parabolas' integral over η,
    and η' = η + m_k' - m_k. This keeps η's deviation from its mean, because a new
    deviation would be accepted less often with every added period. The proposal is
    reversible for the surrogate.

    Ratio: the product over the area's rows of w(η') / w(η); see the module
    ``surrogate``. A colour's moves are rejected if they would leave too few or too many
    clusters.
    """
    regression, periods = target.regression, target.graph.periods
    mixture = draw_mixture(rng, target, state)
    parabolas = surrogate.parabolas(target, state)
    linear = regression.linear(mixture.coefficients)
    fits = SeriesFits.of(target, state, parabolas, linear)
    labels, field = state.labels.copy(), by_period(state.effects["field"], periods)
    rates = linear.take(cells_of(regression.by_row(labels))) + state.effects["field"]
    before = regression.by_area(parabolas.log_weights(rates))
    linear, rates = by_period(linear, periods), by_period(rates, periods)

    def own(values: Array, slots: Array) -> Array:
        """Return each area's entry of ``values`` for its cluster in ``slots``.

        ``values`` is (cluster, chain, period, area), ``slots`` is (chain, area), and
        the result is (chain, period, area).
        """
        return np.take_along_axis(values, slots[None, :, None], 0)[0]

    rate = np.zeros(len(labels))
    for colour, prior in _prior_odds(target, state, mixture, labels):
        at, rows = (..., colour.areas), regression.rows_of(colour.areas)
        odds, means = fits.at(colour, field)
        odds += prior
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
