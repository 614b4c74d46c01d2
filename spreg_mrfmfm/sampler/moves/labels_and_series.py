"""Scan the labels of a panel, with each area's own series of effects integrated out."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.graph import Block, by_period, by_row
from ...core.numerics import accept, draw_categorical
from ...parts.car_in_time import CARInTime
from ...parts.regression import cells_of
from ...parts.rotation import Rotation
from ..mixture import draw_mixture
from ..state import State
from ..surrogate import Parabolas, Surrogate
from ..target import Target
from .labels_and_field import integrate


class SeriesFits(NamedTuple):
    """Under the surrogate, the modes in time of an area's η are independent."""

    effects: CARInTime
    state: State
    rotation: Rotation
    pull: Array  # (chain, mode, area)
    linear: Array  # (slot, chain, mode, area); x'β

    @classmethod
    def of(
        cls, target: Target, state: State, parabolas: Parabolas, linear: Array
    ) -> "SeriesFits":
        effects, periods = target.effects, target.graph.periods
        assert isinstance(effects, CARInTime)
        turn = effects.rotation(state.effects, parabolas.precision)
        pull = turn.basis.mT @ by_period(parabolas.pull, periods)
        return cls(
            effects, state, turn, pull, turn.dual.mT @ by_period(linear, periods)
        )

    def at(self, block: Block, field: Array) -> tuple[Array, Array]:
        """Each slot's log integral, and the means of η's modes, given the neighbours.

        They are (slot, chain, area) and (slot, chain, mode, area).
        """
        turn, at = self.rotation, (..., block.areas)
        mean, weight = self.effects.given_neighbours(block, field, self.state.effects)
        centres = self.linear[at] + turn.dual.mT @ mean
        precision = weight * turn.values[..., None]
        fits, means = integrate(
            self.pull[at], turn.areas[at][:, None], centres, precision
        )
        return fits.sum(2), means

    def constant(self, field: Array) -> Array:
        """What ``at`` leaves out of the whole map's log integrals, as (chain, area)."""
        turn, whole = self.rotation, self.effects.graph.whole
        _, weight = self.effects.given_neighbours(whole, field, self.state.effects)
        precision = weight * turn.values[..., None]
        total = precision + turn.areas[:, None]
        return (self.pull**2 / total + np.log(precision / total)).sum(1) / 2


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
        rate = rates[at] + fits.rotation.basis @ step
        after = regression.by_area(parabolas.of_areas(rows).log_weights(by_row(rate)))
        taken = accept(rng, after - before[at])
        taken &= target.allows(labels, colour.areas, np.where(taken, drawn, labels[at]))
        np.copyto(labels[at], drawn, where=taken)
        np.copyto(field[at], rate - own(linear[at], drawn), where=taken[:, None])
    moved = (labels != state.labels).mean(1)
    state = state.relabelled(labels, mixture.coefficients)
    return state.with_effects(field=by_row(field)), moved
