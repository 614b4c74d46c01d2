"""The parts from which both clustered models build their sweeps."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Array
from ..likelihood.area_outliers import AreaOutliers
from ..spatial.effects import Field, GammaEffects
from .adaptive_mixture import AdaptiveMixture, MixtureComponents, fit_components
from .draws import Draws
from .field.boundary import scan_boundary
from .field.effect_moves import check_updated, update_field
from .field.hyperparameter_moves import (
    fit_hyperparameters,
    update_smoothness,
    walk_dispersion,
    walk_hyperparameters,
    walk_variance,
)
from .field.label_moves import scan_labels_and_field, scan_labels_and_series
from .field.surrogate import Preconditioner, Surrogate
from .label_moves import scan_labels, swendsen_wang
from .mode_jump import mode_jump
from .outlier_moves import (
    draw_shares,
    refresh_noise,
    scan_kinds_and_field,
    trade_multiplier_and_field,
    walk_shares,
)
from .state import State
from .target import Step, Target

# A map with more areas than this is large. There, mode jumps are hardly ever accepted,
# and factorising the field's precision would be a sweep's main cost.
LARGEST_SMALL = 1000
# If one banded factorisation takes more multiplications than this, as it does from
# about 60,000 rows on, no move integrates the field out.
DEAREST_FACTOR = 4e9
# A field is marked if the counts carry this much information on log τ² for each row.
# A marked field slows the labels down, whereas under a faint field ρ mixes slowest.
MARKED = 0.02
# This share of the mode jumps proposes what the pilot runs found, so that a mode is
# still tried even if no chain has visited it since. The second is for an extended run.
_PILOTS_SHARES = (1 / 3, 1 / 10)
_UNSEEN = 10  # The jump's proposal is not fitted to this many of a chain's last draws.
_TRIES = 4  # The number of proposals to a chain, in one mode jump.
# A run that must be extended is usually waiting to pass between modes. Its number of
# tries is multiplied by their acceptance rate over ``_PAYING``, within these limits.
_PAYING, _JUMPING = 0.005, (0.5, 2.25)

# A block move takes a surrogate, a preconditioner or None, and ``untested``.
BlockMove = Callable[..., tuple[State, Array]]


def has_field(target: Target) -> bool:
    """Return whether the model has a normal random effect on each log mean."""
    return isinstance(target.effects, Field)


def can_factorise(target: Target) -> bool:
    """Return whether any move can afford to factorise the field's precision matrix."""
    return target.field.leroux.band.cost * target.graph.periods <= DEAREST_FACTOR


def is_large(target: Target) -> bool:
    """Return whether the map has so many areas that it needs the cheaper moves."""
    return target.graph.n > LARGEST_SMALL


@dataclass(frozen=True)
class Learned:
    """The proposals of one stretch of sampling, fitted to the ``draws`` before it.

    Each is made when first asked for and then frozen, so a stretch is a Markov chain.
    """

    rng: np.random.Generator
    target: Target
    draws: Draws
    experience: int = 0  # the sweeps made so far, summed over the chains
    early: bool = False  # whether the chains have yet to leave their starts
    modes: Sequence[MixtureComponents] = ()  # what the pilots found
    # Each move's acceptance rate, if the draws were made after warm-up.
    acceptance: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def surrogate(self) -> Surrogate:
        """Return the normal approximation of the likelihood, fitted to the draws."""
        return Surrogate.around(self.target, self.draws)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """Return the preconditioner at the draws' median hyperparameters."""
        return Preconditioner.around(self.target, self.surrogate, self.draws)

    @property
    def marked(self) -> bool:
        """Return whether the counts say much about the spatial effects' variance."""
        return self.preconditioner.information > MARKED * self.target.graph.rows

    def components(self, share: float) -> list[MixtureComponents]:
        """Return the draws' components for the mode jump, of total weight ``share``."""
        return fit_components(self.rng, self.target, self.surrogate, self.draws, share)

    @cached_property
    def mixture(self) -> AdaptiveMixture:
        """Return the mode jump's proposal, from the pilots and the draws since.

        The pilots' modes have at most one cluster more than the median of those draws.
        """
        most = np.median(self.draws.clusters) + 1
        pilots = [each for each in self.modes if each.base.shape[1] <= most]
        total = sum(np.exp(each.log_shares).sum() for each in pilots)
        share = _PILOTS_SHARES[bool(self.acceptance)]
        shift = np.log(share / total)
        found = [replace(each, log_shares=each.log_shares + shift) for each in pilots]
        # A proposal that had seen the chains' present states would overrate them, so
        # the chains would leave a broad mode too readily.
        length = self.draws.labels.shape[1]
        older = self.draws.select(np.s_[:, : max(length - _UNSEEN, -(-length // 2))])
        own = replace(self, draws=older).components(1.0 - share)
        return AdaptiveMixture(self.target.graph, found + own)


# The two flags are ``free`` and ``rough``; see ``pilot_sweep``.
PilotSweep = Callable[[Learned, bool, bool], Iterable[Step]]


@dataclass(frozen=True)
class Schedule:
    """Everything that a model tells the runner about its sampler."""

    name: str
    sweep: Callable[[Learned], Iterable[Step]]
    # The moves that the answer depends on, so that the user is warned if they are never
    # accepted. Others may be seldom accepted for good reason.
    vital: tuple[str, ...] = ()
    # The sweep of the pilot runs that first look for modes, if there are any.
    pilot: PilotSweep | None = None
    # The work, in the units of ``driver.cost``, after which no run is made longer.
    budget: float = 1e9
    # The quantities to monitor besides the usual ones, each (chain, draw).
    traces: Callable[[Target, Draws], dict[str, Array]] | None = None
    # Whether the probability of the likeliest number of clusters must be precise.
    precise_odds: bool = False

    def steps(self, learned: Learned) -> list[Step]:
        """Return the steps of one sweep."""
        check_updated(learned.target.effects)
        return list(self.sweep(learned))


def label_step(learned: Learned, rate: float = 1.0) -> Step:
    """Return the step that updates every label, together with any field's effects."""
    if not has_field(learned.target):
        return Step("labels", scan_labels, rate)
    if learned.target.graph.times is None:
        scan = partial(scan_labels_and_field, learned.surrogate)
        return Step("labels and field", scan, rate, needs_outliers=True)
    scan = partial(scan_labels_and_series, learned.surrogate)
    return Step("labels and series", scan, rate, needs_outliers=True)


def boundary_steps(learned: Learned, rate: float) -> Iterator[Step]:
    """Yield the scan of a border, for a map with a field whose draws have clusters."""
    target = learned.target
    if has_field(target) and target.graph.times is None:
        scan = partial(scan_boundary, learned.surrogate)
        share = round(4 * float((learned.draws.clusters > 1).mean())) / 4
        if share and np.isinf(target.partition.gamma):  # The weights must be equal.
            yield Step("boundary", scan, rate * share, needs_outliers=True)


def block_step(
    move: BlockMove, learned: Learned, rate: float, preconditioned: bool = False
) -> Step:
    """Return the step in which ``move`` updates all coefficients with the field.

    It uses the preconditioner if ``preconditioned``, and otherwise integrates the field
    out.
    """
    # On a large map, the ratio of the true likelihood to its quadratic approximation
    # can reject every move away from a poor start, so early warm-up does not apply it.
    untested = learned.early and is_large(learned.target)
    preconditioner = learned.preconditioner if preconditioned else None
    name = "preconditioned block" if preconditioned else "block"
    move = partial(move, learned.surrogate, preconditioner, untested)
    return Step(name, move, rate, needs_outliers=True)


def hyperparameter_step(learned: Learned, rate: float) -> Step:
    """Return the step that updates τ², ρ and α with the field integrated out."""
    information = learned.preconditioner.information
    usual = fit_hyperparameters(learned.rng, learned.target, learned.draws, information)
    move = partial(walk_hyperparameters, learned.surrogate, usual)
    return Step("hyperparameters", move, rate, needs_outliers=True)


def mode_jump_steps(learned: Learned, rate: float) -> Iterator[Step]:
    """Yield the mode jump, if the pilots found modes for it to propose."""
    if learned.modes:
        paying = learned.acceptance.get("mode jump", _PAYING) / _PAYING
        tries = round(_TRIES * float(np.clip(paying, *_JUMPING)))
        move = partial(mode_jump, learned.surrogate, learned.mixture, tries)
        yield Step("mode jump", move, rate, needs_outliers=True)


def parameter_steps(target: Target, shares_rate: float) -> Iterator[Step]:
    """Yield the updates of λ, the gamma effects' sd and the shares, if they exist."""
    if target.partition.largest > 1 and target.smoothness_grid is not None:
        yield Step("smoothness", update_smoothness)
    if isinstance(target.effects, GammaEffects):
        yield Step("dispersion", walk_dispersion)
    if target.outliers:
        yield Step("outlier shares", walk_shares, shares_rate)
    if isinstance(target.law, AreaOutliers) and not has_field(target):
        yield Step("lasting multipliers", refresh_noise, 1 / 2)


def field_steps(learned: Learned, rate: float = 1.0) -> Iterator[Step]:
    """Yield the updates of single effects of a field, and of the outliers if any."""
    target = learned.target
    clustered = target.partition.largest > 1
    if has_field(target) and target.graph.times is None:
        # A scan of a map's labels or outliers redraws its effects too.
        scanned = clustered or target.outliers
        own = rate / 4 if scanned else 1 / 2
        yield Step("field", update_field, own, needs_outliers=True)
        if target.outliers:
            scan = partial(scan_kinds_and_field, learned.surrogate)
            own = rate / 2 if clustered else 1
            yield Step("outliers and field", scan, own, needs_outliers=True)
    elif has_field(target):
        yield Step("field", update_field, rate, needs_outliers=True)
        if isinstance(target.law, AreaOutliers):
            move = trade_multiplier_and_field
            yield Step("lasting and field", move, rate, needs_outliers=True)
    if target.outliers:
        yield Step("shares given kinds", draw_shares, needs_outliers=True)


def _variance_steps(learned: Learned, rate: float) -> Iterator[Step]:
    """Yield the update of τ² that needs no factorisation, unless this is a panel."""
    if learned.target.graph.times is None:
        move = partial(walk_variance, learned.preconditioner)
        yield Step("field variance", move, rate)


def _large_field_steps(learned: Learned) -> Iterator[Step]:
    """Yield the steps that a large map's field needs, with few factorisations."""
    yield from _variance_steps(learned, 1 if learned.marked else 1 / 2)
    if can_factorise(learned.target):
        yield hyperparameter_step(learned, 1 / 32 if learned.marked else 1 / 3)


def unclustered_steps(block: BlockMove, learned: Learned) -> Iterator[Step]:
    """Yield the sweep of a model that is held to one cluster."""
    target, field = learned.target, has_field(learned.target)
    if is_large(target):
        yield from parameter_steps(target, 1 if field else 1 / 2)
        yield block_step(block, learned, 1 / 3 if field else 1, preconditioned=field)
        yield from field_steps(learned)
        if field:
            yield from _large_field_steps(learned)
        return
    yield from parameter_steps(target, 1 / 6 if field else 1 / 2)
    yield block_step(block, learned, 1 / 2)
    yield from field_steps(learned, 1 / 2)
    if field:
        yield hyperparameter_step(learned, 1 / 3)
    yield from mode_jump_steps(learned, 1 / 16)


def large_clustered_steps(block: BlockMove, learned: Learned) -> Iterator[Step]:
    """Yield the sweep of a model with clusters, on a large map.

    Most of the time goes to moving the borders between the clusters.
    """
    target, field = learned.target, has_field(learned.target)
    yield Step("Swendsen-Wang", swendsen_wang, 1 / 4)
    yield from parameter_steps(target, 1 if field else 1 / 2)
    yield label_step(learned, 1 if target.graph.times is None else 2)
    yield from boundary_steps(learned, 1 / 2)
    yield block_step(block, learned, 1 / 2 if field else 1, preconditioned=field)
    yield from field_steps(learned)
    if field:
        yield from _large_field_steps(learned)


def pilot_sweep(
    block: BlockMove, learned: Learned, free: bool, rough: bool
) -> Iterator[Step]:
    """Yield the steps of a pilot's sweep, which keep the number of clusters fixed.

    λ is updated only if ``free`` is true. The random effects are updated only if
    ``rough`` is true, and otherwise stay small.
    """
    target = learned.target
    clustered, large = target.partition.largest > 1, is_large(target)
    rate = 1 / 2 if rough and not large else 1
    yield block_step(block, learned, rate, preconditioned=large and has_field(target))
    if clustered:
        yield Step("Swendsen-Wang", swendsen_wang, 1 / 2)
    if clustered and free and target.smoothness_grid is not None:
        yield Step("smoothness", update_smoothness)
    if rough and isinstance(target.effects, GammaEffects):
        yield Step("dispersion", walk_dispersion)
    if isinstance(target.law, AreaOutliers) and not has_field(target):
        yield Step("lasting multipliers", refresh_noise, 1 / 2)
    if clustered:
        yield label_step(learned)
    if rough:
        yield from field_steps(learned)
    if rough and has_field(target):
        if large:
            yield from _variance_steps(learned, 1 / 2)
        if can_factorise(target):
            yield hyperparameter_step(learned, 1 / 12 if large else 1 / 4)
