"""The moves of MRFMFMPoisson, in the order in which a sweep makes them.

``_field_mixture`` is the sweep of a default fit, ``_mixture`` is that of the paper's
model, and ``_published`` is the paper's Algorithm 1. The number after a move is how
many times it runs in a sweep, on average.

The argument ``learned`` holds the posterior and the earlier draws. The proposals are
fitted to those draws, and are then frozen for a whole stretch of sampling, so that each
stretch is a Markov chain with a fixed kernel. ``learned.early`` is True at the start of
warm-up, when there are no earlier draws but the starting states.

Mixture jumps begin only after ``EXPLORATION`` sweeps. The default warm-up is far
shorter than that, so by default they occur only in a run that has been extended.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..mcmc import sweeps
from ..mcmc.label_moves import swendsen_wang
from ..mcmc.sweeps import Learned, Schedule, has_field, is_large, pilot_sweep
from ..mcmc.target import Step, Target
from ..spatial.car import CAREffects
from .algorithm1 import update_beta, update_z
from .birth_death import BirthProposal, birth_death
from .coefficient_moves import update_block, update_coefficients
from .mixture_jump import fit_modes, mixture_jump
from .split_merge import split_merge
from .urn import urn_step

# On a map of up to this many areas, a move that adds or removes a cluster is so often
# accepted that it should run more often.
LARGEST_TINY = 20
# Mixture jumps begin after this many sweeps, summed over the chains. They draw every
# chain to the modes that are known, so chains that jumped sooner would agree before
# they had found the other modes.
EXPLORATION = 24_000
# A mixture jump that proposes more coefficients and weights is never accepted.
_LARGEST_JUMP = 64


def _published(_: Learned) -> Iterator[Step]:
    """Yield the two steps of the paper's Algorithm 1."""
    yield Step("projection", update_beta)
    yield Step("collapsed urn", update_z)


def _mixture(learned: Learned) -> Iterator[Step]:
    """Yield the moves of the paper's model, or of any other fit without a CAR field.

    The first is a Gibbs scan of all labels. It draws the mixture's weights π, and then
    gives area i the label k with probability proportional to π_k L_i(β_k) exp(λ n_ik).
    Here L_i is the area's likelihood, and n_ik counts its neighbours with that label.

    The others relabel patches of neighbours, change the number of clusters, jump
    between modes, and update the coefficients. The last line yields nothing in the
    paper's model: it serves gamma effects, outliers and a sampled λ.
    """
    rng, target, draws = learned.rng, learned.target, learned.draws
    yield sweeps.label_step(learned, 4 / 5)
    yield Step("Swendsen-Wang", swendsen_wang, 1 / 5)
    # The starting states have too many clusters, and none that a birth should copy.
    if learned.early and _may_add(target):
        yield Step("split-merge", split_merge, 1 / 3)
        yield Step("urn", urn_step, 1 if target.graph.n <= LARGEST_TINY else 1 / 6)
    else:
        yield from _add_or_remove_steps(learned)
    if _ready_to_jump(learned):
        modes = fit_modes(rng, target, draws)
        yield Step("mixture jump", partial(mixture_jump, modes), 1 / 2)
    yield Step("coefficients", update_coefficients)
    yield from sweeps.parameter_steps(target, 1 / 2)


def _field_mixture(learned: Learned) -> Iterator[Step]:
    """Yield the moves of a fit with a CAR field, on a map that is not large."""
    # The block update suits neither a skewed prior nor clusters of zeros.
    yield Step("coefficients", update_coefficients, 1 / 8)
    if learned.target.partition.largest == 1:
        yield from sweeps.unclustered_steps(update_block, learned)
        return
    yield from _add_or_remove_steps(learned)
    yield from sweeps.parameter_steps(learned.target, 1 / 4)
    yield sweeps.label_step(learned)
    yield from sweeps.boundary_steps(learned, 1 / 2)
    yield sweeps.block_step(update_block, learned, 1 / 2)
    panel = learned.target.graph.periods > 1
    yield from sweeps.field_steps(learned, 1 / 2 if panel else 1)
    yield sweeps.hyperparameter_step(learned, 1 / 8)
    yield from sweeps.mode_jump_steps(learned, 1 / 5)


def _large_field_mixture(learned: Learned) -> Iterator[Step]:
    """Yield the moves of a fit with a CAR field, on a large map."""
    yield Step("coefficients", update_coefficients, 1 / 8)
    if learned.target.partition.largest == 1:
        yield from sweeps.unclustered_steps(update_block, learned)
    else:
        yield from _add_or_remove_steps(learned)
        yield from sweeps.large_clustered_steps(update_block, learned)


def _may_add(target: Target) -> bool:
    """Return whether a cluster may be born from a few areas, and may die again.

    If not, only the mode jump can change the number of clusters.
    """
    return target.fewest < target.most and not target.partition.smallest


def _add_or_remove_steps(learned: Learned) -> Iterator[Step]:
    """Yield the three moves that add or remove a cluster, if the prior allows them."""
    if not _may_add(learned.target):
        return
    tiny = learned.target.graph.n <= LARGEST_TINY
    births = BirthProposal(learned.rng, learned.target, learned.draws)
    yield Step("split-merge", split_merge, 1 / 3 if tiny else 1 / 16)
    yield Step("urn", urn_step, 1 if tiny else 1 / 6)
    yield Step("birth-death", partial(birth_death, births), 1 if tiny else 1 / 3)


def _ready_to_jump(learned: Learned) -> bool:
    """Return whether the sampler should also propose all clusters afresh.

    That move, the mixture jump, draws from posterior modes that earlier draws found.

    The chains must have explored for long enough, the mixture must be small enough for
    a jump to be accepted, and the partition prior must be the MFM.
    """
    target, draws = learned.target, learned.draws
    size = draws.clusters.mean() * (draws.coefficients.shape[-1] + 1)
    weighted = np.isfinite(target.partition.gamma)  # False for the Potts prior.
    explored = learned.experience >= EXPLORATION
    return bool(explored and size <= _LARGEST_JUMP and weighted and _may_add(target))


PUBLISHED = Schedule("published", _published)
MIXTURE = Schedule(
    "mixture", _mixture, vital=("coefficients", "dispersion", "outlier shares")
)
FIELD_MIXTURE = Schedule(
    "field mixture",
    _field_mixture,
    vital=("block", "field", "outlier shares"),
    pilot=partial(pilot_sweep, update_block),
    budget=MIXTURE.budget / 3,  # A sweep takes about three times as long.
    precise_odds=True,
)
LARGE_FIELD_MIXTURE = replace(
    FIELD_MIXTURE,
    name="large field mixture",
    sweep=_large_field_mixture,
    vital=("preconditioned block", "field", "outlier shares"),
)


def mrfmfm_schedule(target: Target, exact: bool) -> Schedule:
    """Return the sweep and the run settings that suit the posterior ``target``.

    If ``exact`` is False, the sweep is the paper's Algorithm 1.
    """
    if not exact:
        return PUBLISHED
    if not has_field(target):
        return MIXTURE
    if not isinstance(target.effects, CAREffects):
        raise TypeError(
            f"Clusters beside {type(target.effects).__name__} have no schedule: their "
            "moves integrate the field out, which needs a subclass of CAREffects."
        )
    return LARGE_FIELD_MIXTURE if is_large(target) else FIELD_MIXTURE
