"""Which moves a fit runs, and how often: the schedules, and all that picks among them.

``choose`` picks a schedule. A row of it runs so many times a sweep, in the order of the
table, if the fit has each of the ``traits`` that the row needs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..parts.car import CAREffects
from ..parts.field import Field
from ..parts.gamma import GammaEffects
from ..parts.lasting import Lasting
from .catalogue import MOVES, check_updated
from .proposals.learned import Learned
from .target import Step, Target

# Above this many areas a mode jump is accepted only to leave a much poorer mode. Too
# few then cross to give a Bayes factor, and a factorisation in each sweep is the main
# cost.
LARGEST_SMALL = 1000
# Multiplications of one banded factorisation. Above the first, about 6,000 areas or
# fewer with very many neighbours each, no move can afford to integrate a field out with
# the coefficients. Above the second, about 60,000 rows, none can afford to at all.
DEAR_FACTOR, DEAREST_FACTOR = 1e8, 4e9
# What the counts must say of log τ², for each area, for a field to be marked. Then it
# holds the labels back, and ρ mixes given the field. Under a faint one ρ is what is
# slow.
MARKED = 0.02
# A partition that needs over ``SLOW`` sweeps for each effective draw falls short in a
# run of the usual length. On more areas than this, so few rungs span too little heat.
SLOW, LARGEST_HEATED, RUNGS = 20.0, 800, 4
# On a map of up to this many areas, a move that adds or removes a cluster is so often
# accepted that it should run more often.
LARGEST_TINY = 20


class Row(NamedTuple):
    move: str  # its name in ``catalogue.MOVES``
    rate: float = 1.0  # times a sweep
    needs: str = ""  # traits, between spaces


@dataclass(frozen=True)
class Schedule:
    name: str
    rows: tuple[Row, ...]
    # The moves without which the answer would not mix, so that must be accepted. Others
    # are seldom accepted for good reason, as a birth is where the number is plain.
    vital: tuple[str, ...] = ()
    piloted: bool = False  # whether pilot runs first look for modes
    effort: float = 1.0  # of a sweep, against one of the mixture's


_PARAMETERS = (
    Row("smoothness", 1, "clusters learned"),
    Row("dispersion", 1, "gamma"),
    Row("outlier shares", 1 / 2, "outliers fieldless"),
    Row("outlier shares", 1 / 4, "outliers field small"),
    Row("outlier shares", 1, "outliers field large"),  # no mode jump helps them there
    Row("lasting multipliers", 1 / 2, "lasting fieldless"),
)
_LABELS = (
    Row("labels", 1, "clusters fieldless"),
    Row("labels and field", 1, "clusters field map"),
    Row("labels and series", 1, "clusters field panel"),
)
_TINY = (
    Row("split-merge", 1 / 4, "tiny late"),
    Row("urn", 5 / 6, "tiny"),
    Row("birth-death", 2 / 3, "tiny late cold"),
)
_COUNTING = (
    *_TINY,
    Row("split-merge", 1 / 16),
    Row("urn", 1 / 6),
    Row("birth-death", 1 / 3),
    Row("coefficients", 1 / 4),  # the block suits neither a skewed prior nor zeros
)
_FIELD = (
    # A scan of a map's labels or outliers redraws its effects too.
    Row("field", 1 / 4, "field map"),
    Row("field", 1 / 4, "field map single ordinary"),
    Row("field", 1, "field panel"),
    Row("outliers and field", 1 / 2, "field map outliers clusters"),
    Row("outliers and field", 1, "field map outliers single"),
    Row("lasting and field", 1, "field lasting"),
    Row("shares given kinds", 1, "outliers"),
)
_LARGE = (
    Row("block", 1 / 32, "field cheap"),
    Row("field variance", 1, "map marked"),
    Row("field variance", 1 / 2, "map faint"),
    Row("hyperparameters", 1 / 32, "marked affordable"),
    Row("hyperparameters", 1 / 3, "faint affordable"),
    Row("mode jump", 1 / 64, "modes clusters"),
)

# GLMPoisson, CARPoisson and LGPPoisson.
REGRESSION = Schedule(
    "regression",
    (Row("field", 1, "field"), Row("Langevin"), Row("shift", 1, "field")),
    vital=("field", "Langevin"),
)
# MRFMFMPoisson(sampler="published"), which is not exact.
PUBLISHED = Schedule("published", (Row("projection"), Row("collapsed urn")))
# MRFMFMPoisson without a field.
MIXTURE = Schedule(
    "mixture",
    (
        Row("labels", 4 / 5),
        Row("Swendsen-Wang", 1 / 5),
        Row("split-merge", 1 / 3, "early"),  # there are clusters to shed
        Row("split-merge", 1 / 16, "late"),
        Row("urn", 1 / 6),
        Row("birth-death", 1 / 3, "late cold"),
        Row("birth-death", 1, "heated"),
        Row("mixture jump", 1 / 2, "explored"),
        *_TINY,
        Row("coefficients"),
        *_PARAMETERS,
        Row("exchange", 1, "heated"),
    ),
    vital=("coefficients", "dispersion", "outlier shares"),
)
# MRFMFMPoisson(random_effects="car").
FIELD_MIXTURE = Schedule(
    "field mixture",
    (
        *_COUNTING,
        *_PARAMETERS,
        *_LABELS,
        Row("block", 1 / 2),
        *_FIELD,
        Row("hyperparameters", 1 / 4),
        Row("mode jump", 1 / 2, "modes"),
    ),
    vital=("block", "field", "outlier shares", "mode jump"),
    piloted=True,
    effort=3.0,
)
LARGE_FIELD_MIXTURE = replace(
    FIELD_MIXTURE,
    name="large field mixture",
    rows=(
        Row("Swendsen-Wang", 1 / 2),
        *_COUNTING,
        *_PARAMETERS,
        *_LABELS,
        Row("preconditioned block", 1 / 2),
        *_FIELD,
        *_LARGE,
    ),
    vital=("preconditioned block", "field", "outlier shares"),
)
# RegimePoisson, with regimes and without.
REGIMES = replace(
    FIELD_MIXTURE,
    name="regimes",
    rows=(
        Row("patch birth-death", 1, "open map"),
        Row("patch birth-death", 1 / 2, "open panel"),
        Row("contrast", 1 / 3, "pairs late map"),
        Row("Swendsen-Wang", 1, "fixed"),
        Row("smoothness", 1, "clusters"),
        Row("dispersion", 1, "gamma"),
        Row("outlier shares", 1 / 2, "outliers fieldless"),
        Row("outlier shares", 1 / 6, "outliers field"),
        Row("lasting multipliers", 1 / 2, "lasting fieldless"),
        Row("labels", 1, "clusters fieldless"),
        Row("labels and field", 2 / 3, "clusters field map"),
        Row("labels and series", 1, "clusters field panel"),
        Row("block", 1 / 3, "clusters map"),
        Row("block", 1 / 2, "clusters panel"),
        Row("block", 1 / 2, "single"),
        Row("field", 1 / 8, "field map"),
        Row("field", 1 / 2, "field map single ordinary"),
        Row("field", 1 / 3, "field panel"),
        Row("outliers and field", 1 / 4, "field map outliers clusters"),
        Row("outliers and field", 1, "field map outliers single"),
        Row("lasting and field", 1 / 2, "field lasting"),
        Row("shares given kinds", 1, "outliers"),
        Row("hyperparameters", 1 / 6, "field clusters"),
        Row("hyperparameters", 1 / 3, "field single"),
        Row("mode jump", 1 / 16, "modes single"),
        Row("mode jump", 1 / 32, "modes clusters map"),
        Row("mode jump", 1 / 16, "modes clusters panel"),
    ),
)
# Their number is always fixed, and what takes time is moving a long boundary.
LARGE_REGIMES = replace(
    LARGE_FIELD_MIXTURE,
    name="large regimes",
    rows=(
        Row("Swendsen-Wang", 1 / 4, "clusters"),
        *_PARAMETERS,
        Row("labels", 2, "clusters fieldless"),
        Row("labels and field", 1, "several field map"),
        Row("labels and series", 2, "clusters field panel"),
        Row("boundary", 2, "clusters map marked"),
        Row("boundary", 1, "clusters map faint"),
        Row("block", 1, "fieldless"),
        Row("preconditioned block", 1 / 2, "field clusters"),
        Row("preconditioned block", 1 / 3, "field single"),
        *_FIELD,
        *_LARGE,
    ),
)

# Of pilot runs, none of whose draws is reported. They hold the number of clusters, at
# first λ too, and at the very first keep the field calm.
PILOT = Schedule(
    "pilot",
    (
        Row("Swendsen-Wang", 1 / 2, "clusters"),
        Row("smoothness", 1, "clusters learned free"),
        Row("dispersion", 1, "gamma rough"),
        Row("lasting multipliers", 1 / 2, "lasting fieldless"),
        Row("block", 1, "small"),
        Row("preconditioned block", 1, "large field"),
        Row("block", 1, "large fieldless"),
        *_LABELS,
        *(row._replace(needs=f"{row.needs} rough") for row in _FIELD),
        Row("field variance", 1 / 2, "large field map rough"),
        Row("hyperparameters", 1 / 2, "field small rough"),
        Row("hyperparameters", 1 / 12, "large affordable rough"),
    ),
)


def _factor_cost(target: Target) -> float:
    effects = target.effects
    return effects.leroux.band.cost if isinstance(effects, CAREffects) else 0.0


def is_large(target: Target) -> bool:
    return target.graph.n > LARGEST_SMALL or _factor_cost(target) > DEAR_FACTOR


def may_jump(target: Target) -> bool:
    return _factor_cost(target) <= DEAR_FACTOR


def choose(target: Target) -> Schedule:
    """The schedule of a clustered model. The baselines' is ``REGRESSION``."""
    if isinstance(target.effects, Field) and not isinstance(target.effects, CAREffects):
        raise TypeError(
            f"Clusters beside {type(target.effects).__name__} have no schedule: their "
            "moves integrate the field out, which needs a subclass of CAREffects."
        )
    if target.published:
        return PUBLISHED
    if target.departures is not None:
        return LARGE_REGIMES if is_large(target) else REGIMES
    if isinstance(target.effects, Field):
        return LARGE_FIELD_MIXTURE if is_large(target) else FIELD_MIXTURE
    return MIXTURE


def heats(target: Target, sweeps_a_draw: float) -> bool:
    """Whether ``MIXTURE`` is to heat, given the sweeps for each effective draw."""
    return target.graph.n <= LARGEST_HEATED and sweeps_a_draw > SLOW


def traits(learned: Learned) -> set[str]:
    """What the rows of a schedule may need."""
    target, most = learned.target, learned.target.partition.largest
    has_field, cost = isinstance(target.effects, Field), _factor_cost(target)
    found = {
        "clusters" if most > 1 else "single",
        "field" if has_field else "fieldless",
        "outliers" if target.outliers else "ordinary",
        "map" if target.graph.times is None else "panel",
        "large" if is_large(target) else "small",
        "early" if learned.early else "late",  # the first 15% of warm-up, or after
        "heated" if learned.rungs > 1 else "cold",
    }
    optional = {
        "open": most > target.fewest,  # the number of clusters may change
        "fixed": most == target.fewest > 1,
        "pairs": target.fewest == 2,  # there may be just two regimes
        "tiny": target.graph.n <= LARGEST_TINY,
        "modes": any(learned.modes),  # the pilots found some that a jump can propose
        "explored": learned.explored,
        "lasting": isinstance(target.law, Lasting),
        "several": most > 2,
        "learned": target.smoothness_grid is not None,
        "gamma": isinstance(target.effects, GammaEffects),
        "cheap": may_jump(target),
        "affordable": has_field and cost * target.graph.periods <= DEAREST_FACTOR,
    }
    if "large" in found and has_field and learned.pilot is not None:
        marked = learned.information > MARKED * target.graph.rows
        found.add("marked" if marked else "faint")
    return found | {trait for trait, holds in optional.items() if holds}


def steps(schedule: Schedule, learned: Learned, *more: str) -> list[Step]:
    """One sweep of ``schedule``. ``more`` are the traits of a stage of a pilot run."""
    check_updated(learned.target.effects)
    # On a large map w can hold a chain at a poor start for good. So until warm-up has
    # left the starts, a block is not put to the test.
    learned = replace(learned, untested=learned.early and is_large(learned.target))
    had = traits(learned) | set(more)
    return [
        Step(
            row.move, MOVES[row.move].make(learned), row.rate, MOVES[row.move].explained
        )
        for row in schedule.rows
        if had.issuperset(row.needs.split())
    ]
