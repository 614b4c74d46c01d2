"""Which moves make a sweep, and how often."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..parts.car import CAREffects
from ..parts.car_in_time import CARInTime
from ..parts.field import Field
from ..parts.gamma import GammaEffects
from ..parts.lasting import Lasting
from ..parts.modes import find_modes
from ..parts.potts import Potts
from .atlas import Atlas
from .draws import Draws
from .library import Library
from .moves.block import update_block
from .moves.coefficients import update_coefficients
from .moves.drift import drift
from .moves.exchange import exchange
from .moves.field import (
    shift_coefficients,
    update_field,
)
from .moves.jump import jump
from .moves.kinds_and_field import scan_kinds_and_field
from .moves.labels import scan_labels
from .moves.labels_and_field import scan_labels_and_field
from .moves.labels_and_series import scan_labels_and_series
from .moves.leap import leap
from .moves.newton import newton_step
from .moves.outliers import refresh_noise, walk_shares
from .moves.recount import recount
from .moves.roughness import spreads_of, walk_roughness
from .moves.smoothness import update_smoothness
from .moves.split_merge import split_merge
from .moves.spread import scale_spread, shift_spread
from .moves.stretch import stretch
from .moves.swendsen_wang import swendsen_wang
from .moves.urn import urn_step
from .smoother import Smoother
from .surrogate import Surrogate
from .target import Move, Step, Target
from .views import FieldIntegrated, RatesHeld, Smoothed, View, Viewer

_LARGE = 1000  # areas
_ROUGH = 0.02  # the smoother's information for each area
_DEAREST_WALK = 4e9  # multiplications of a factorisation; about 60,000 areas


def unclustered_steps(target: Target) -> list[Step]:
    """The sweep of one regression under a normal prior, with a field or without."""
    regression, effects = target.regression, target.effects
    newton = Step("newton", partial(newton_step, find_modes(regression).spread))
    if not isinstance(effects, Field):
        return [newton]
    shifts = [partial(shift_coefficients, s) for s in effects.shifts(regression.design)]
    field = Step("field", partial(update_field, effects))
    return [field, newton, *(Step("shift", move) for move in shifts)]


def _smoothness_steps(target: Target) -> list[Step]:
    grid = target.smoothness_grid
    return (
        [] if grid is None else [Step("smoothness", partial(update_smoothness, grid))]
    )


def _spread_steps(target: Target) -> list[Step]:
    if not isinstance(target.effects, GammaEffects):
        return []
    return [Step("scale_spread", scale_spread), Step("shift_spread", shift_spread)]


def _outlier_steps(target: Target) -> list[Step]:
    steps = [Step("shares", walk_shares)] * target.outliers
    if isinstance(target.law, Lasting):
        steps.append(Step("lasting", refresh_noise, 2))
    return steps


def _counting_steps(target: Target, library: Library | None, hot: bool) -> list[Step]:
    """The moves that add or remove one cluster of the paper's model."""
    # On a tiny map they are often accepted. Early on, there are clusters to shed.
    tiny = target.graph.n <= 20
    steps = [
        Step("split_merge", split_merge, 3 if library is None or tiny else 16),
        Step("urn", urn_step, 1 if tiny else 6),
    ]
    if library is not None:
        steps.append(Step("jump", partial(jump, library), 1 if hot or tiny else 3))
    return steps


def exact_steps(target: Target, library: Library | None, rungs: int) -> list[Step]:
    """The paper's model without a field. Early warm-up has no library."""
    # Every sweep redraws all labels: four in five by area, and the fifth by patch.
    steps = [Step("labels", scan_labels, 5, phase) for phase in range(4)]
    steps.append(Step("swendsen_wang", swendsen_wang, 5, 4))
    steps += _counting_steps(target, library, rungs > 1)
    steps.append(Step("coefficients", update_coefficients))
    steps += _smoothness_steps(target) + _spread_steps(target) + _outlier_steps(target)
    for parity in range(min(rungs - 1, 2)):
        steps.append(Step("exchange", partial(exchange, rungs, parity)))
    return steps


@dataclass(frozen=True)
class Sweeps:
    """The sweeps that lean on a surrogate, which is fitted to a pilot."""

    target: Target
    surrogate: Surrogate
    pilot: Draws
    early: bool = False  # whether the draws will be dropped, and need not be exact

    @classmethod
    def around(cls, target: Target, pilot: Draws, early: bool) -> "Sweeps":
        return cls(target, Surrogate.around(target, pilot), pilot, early)

    @cached_property
    def smoother(self) -> Smoother | None:
        """A panel has none: its sparse factors would be too full."""
        target = self.target
        if isinstance(target.effects, CAREffects) and target.graph.times is None:
            return Smoother.around(target, self.surrogate, self.pilot)
        return None

    @property
    def _large(self) -> bool:
        return self.target.graph.n > _LARGE

    @property
    def _rough(self) -> bool:
        """Whether a large map's field is marked enough to hold its labels back.

        Then ρ mixes given the field. Under a calm one it is ρ that is slow.
        """
        least = _ROUGH * self.target.graph.n
        return self._large and bool(self.smoother and self.smoother.information > least)

    def _blocks(self, period: int = 1, reflect: bool = False) -> list[Step]:
        def block(view: Viewer, reflect: bool = reflect) -> Move:
            if self.early and self._large:
                return partial(update_block, view, self.surrogate, exact=False)
            return partial(update_block, view, self.surrogate, reflect=reflect)

        integrates = self.target.integrates
        if not isinstance(self.target.effects, CAREffects):
            return [Step("block", block(View))]
        if self.smoother and (self._large or not integrates):
            smoothed = Step("smoothed", block(partial(Smoothed, self.smoother)), period)
            rare = Step("block", block(FieldIntegrated, False), 16, 7)
            return [smoothed, rare] if integrates else [smoothed]
        if integrates:
            return [Step("block", block(FieldIntegrated), period)]
        return [Step("block", block(View), 2), Step("trade", block(RatesHeld), 2, 1)]

    def _labels(self) -> list[Step]:
        if self.target.partition.largest == 1:
            return []
        if isinstance(self.target.effects, CARInTime):
            return [Step("labels", partial(scan_labels_and_series, self.surrogate))]
        if isinstance(self.target.effects, CAREffects):
            return [Step("labels", partial(scan_labels_and_field, self.surrogate))]
        return [Step("labels", scan_labels)]

    def _effects(self, period: int) -> list[Step]:
        """``period`` is that of the walk on τ² and ρ, which leaps can stand in for."""
        target = self.target
        if not isinstance(target.effects, CAREffects):
            return _spread_steps(target)
        field, smoother = partial(update_field, target.effects), self.smoother
        kinds = partial(scan_kinds_and_field, self.surrogate)
        steps, information = [Step("field", field)], target.graph.rows / 8
        if smoother:
            information = smoother.information
            period = 20 if self._rough else min(period, 3) if self._large else period
            steps = [
                *[Step("kinds", kinds, 2, 1)] * target.outliers,
                # The scan of a map's labels redraws its effects too.
                Step("field", field, 4 if self._labels() else 2),
                Step("stretch", partial(stretch, smoother), 1 if self._rough else 2),
            ]
        if target.field.leroux.band.cost > _DEAREST_WALK / target.graph.periods:
            return steps
        spreads = spreads_of(target, self.pilot, information)
        walk = partial(walk_roughness, self.surrogate, spreads)
        return [*steps, Step("roughness", walk, period, period - 1)]

    def _leaps(self, atlas: Atlas | None, period: int) -> list[Step]:
        """On a large map a leap is accepted seldom, or else to leave a poor mode."""
        if atlas is None:
            return []
        period = 32 if self._large else period
        return [Step("leap", partial(leap, self.surrogate, atlas), period, period - 1)]

    def _marked(self, steps: list[Step]) -> list[Step]:
        names = {"block", "smoothed", "trade", "field", "roughness", "leap", "drift"}
        names |= {"stretch", "kinds"}
        names |= {"labels"} if isinstance(self.target.effects, CAREffects) else set()
        return [replace(step, explained=step.name in names) for step in steps]

    def scouting(self, free: bool, calm: bool) -> list[Step]:
        """λ moves only if ``free``, and τ² only if the field need not stay ``calm``."""
        return self._marked(
            [
                *self._blocks(),
                *self._labels(),
                Step("swendsen_wang", swendsen_wang, 2),
                *([] if calm else self._effects(2) + _outlier_steps(self.target)),
                *(_smoothness_steps(self.target) if free else []),
            ]
        )

    def clusters(self, atlas: Atlas | None, library: Library) -> list[Step]:
        """The paper's clusters beside a field."""
        return self._marked(
            [
                *self._labels(),
                Step("swendsen_wang", swendsen_wang, 2, 1),
                *_counting_steps(self.target, library, False),
                # The block's normal proposal suits neither a skewed prior nor 0s.
                Step("coefficients", update_coefficients, 4, 1),
                *_smoothness_steps(self.target),
                *self._blocks(2),
                *self._effects(4),
                *_outlier_steps(self.target),
                *self._leaps(atlas, 1),
            ]
        )

    def regimes(self, atlas: Atlas | None) -> list[Step]:
        """Regimes that depart from a common regression, or that regression alone."""
        target, partition = self.target, self.target.partition
        steps = self._labels() + _smoothness_steps(target)
        if self._large and self.smoother and target.fewest > 1:
            drifting = Step("drift", partial(drift, self.surrogate))
            steps = steps if partition.largest > 2 else []
            steps += [drifting, *_smoothness_steps(target)] * (2 if self._rough else 1)
        elif self._large:
            steps *= 2
        if isinstance(partition, Potts) and partition.largest > target.fewest:
            steps += [Step("recount", partial(recount, partition))] * 2
        elif isinstance(partition, Potts):
            steps.append(Step("swendsen_wang", swendsen_wang, 4 if self._large else 1))
        return self._marked(
            [
                *steps,
                *self._blocks(reflect=partition.largest > 1),
                *self._effects(5),
                *_outlier_steps(target),
                *self._leaps(atlas, 3),
            ]
        )
