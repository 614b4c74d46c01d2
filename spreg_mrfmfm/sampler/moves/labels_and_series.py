"""Scan the labels of a panel, with each area's own series of effects integrated out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dptsv

from ...core.arrays import Array
from ...core.graph import Block, by_period, by_row
from ...core.numerics import accept, draw_categorical
from ...parts.car_in_time import CARInTime
from ...parts.regression import cells_of
from ..mixture import draw_mixture
from ..state import State
from ..surrogate import Parabolas, Surrogate
from ..target import Target


class SeriesFits(NamedTuple):
    """Under the surrogate, an area's series of η is normal given its neighbours'.

    Its prior precision is w R, and the parabolas add the diagonal D and the pull h.
    A = w R + D is tridiagonal, so the cost is linear in the periods.
    """

    effects: CARInTime
    state: State
    precision: Array  # (chain, area, period); D
    pull: Array  # (chain, period, area); h
    linear: Array  # (slot, chain, period, area); x'β

    @classmethod
    def of(
        cls, target: Target, state: State, parabolas: Parabolas, linear: Array
    ) -> "SeriesFits":
        effects, periods = target.effects, target.graph.periods
        assert isinstance(effects, CARInTime)
        own = parabolas.precision.reshape(-1, target.graph.n, periods)
        pull = by_period(parabolas.pull, periods)
        return cls(effects, state, own, pull, by_period(linear, periods))

    def _solve(self, block: Block, weight: Array, sides: Array) -> tuple[Array, Array]:
        """A⁻¹ ``sides`` (side, chain, period, area), and log |A| as (chain, area)."""
        series = self.effects.series(self.state.effects)
        diagonal = weight.mT * series.diagonal[:, None] + self.precision[:, block.areas]
        beside = np.zeros(diagonal.shape)  # the series are solved end to end
        beside[..., :-1] = weight.mT * series.beside[:, None]
        pivots, _, solved, _ = dptsv(
            diagonal.ravel(), beside.ravel()[:-1], sides.mT.reshape(len(sides), -1).T
        )
        volume = np.log(pivots).reshape(diagonal.shape).sum(-1)
        return solved.T.reshape(-1, *diagonal.shape).mT, volume

    def at(self, block: Block, field: Array) -> tuple[Array, Array]:
        """Each slot's log integral, and the mean of η, given the neighbours.

        They are (slot, chain, area) and (slot, chain, period, area). The means lack
        A⁻¹h, which is the same for every slot.
        """
        at, series = (..., block.areas), self.effects.series(self.state.effects)
        mean, weight = self.effects.given_neighbours(block, field, self.state.effects)
        centres = self.linear[at] + mean
        pulled = weight * np.array([series.times_precision(c) for c in centres])
        means, _ = self._solve(block, weight, pulled)
        slope = self.pull[at] - self.precision[:, block.areas].mT / 2 * centres
        return (slope * means).sum(2), means

    def constant(self, field: Array) -> Array:
        """What ``at`` leaves out of the whole map's log integrals, as (chain, area)."""
        whole, values = self.effects.graph.whole, self.state.effects
        _, weight = self.effects.given_neighbours(whole, field, values)
        (solved,), volume = self._solve(whole, weight, self.pull[None])
        prior = self.effects.periods * np.log(weight[:, 0])
        prior += self.effects.series(values).log_determinant[:, None]
        return ((self.pull * solved).sum(1) + prior - volume) / 2


def scan_labels_and_series(
    surrogate: Surrogate, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Draw each label under the surrogate, and move η with its conditional mean.

    That holds η's noise. Drawn afresh, it would make an area's w vary more with every
    period. Areas of one colour are independent, so each is accepted on its own w.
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

    for colour in target.graph.colours:
        at, rows = (..., colour.areas), regression.rows_of(colour.areas)
        odds, means = fits.at(colour, field)
        odds += mixture.log_weights[..., None]
        odds += (
            colour.neighbours_by_label(labels, len(odds)) * state.smoothness[:, None]
        )
        drawn = draw_categorical(rng, odds)
        step = own(means, drawn) - own(means, labels[at])
        rate = rates[at] + step
        after = regression.by_area(parabolas.of_areas(rows).log_weights(by_row(rate)))
        taken = accept(rng, after - before[at])
        taken &= target.allows(labels, colour.areas, np.where(taken, drawn, labels[at]))
        np.copyto(labels[at], drawn, where=taken)
        np.copyto(field[at], rate - own(linear[at], drawn), where=taken[:, None])
    moved = (labels != state.labels).mean(1)
    state = state.relabelled(labels, mixture.coefficients)
    return state.with_effects(field=by_row(field)), moved
