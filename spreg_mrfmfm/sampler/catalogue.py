"""Every move by its name in the manual, and what it takes from earlier draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..parts.effects import Effects
from ..parts.gamma import GammaEffects
from .moves.birth_death import birth_death
from .moves.block import update_block
from .moves.boundary import scan_boundary
from .moves.coefficients import update_coefficients
from .moves.contrast import jump_contrast
from .moves.dispersion import walk_dispersion
from .moves.exchange import exchange
from .moves.field import shift_coefficients, update_field, update_values
from .moves.hyperparameters import walk_hyperparameters
from .moves.kinds_and_field import scan_kinds_and_field
from .moves.labels import scan_labels
from .moves.labels_and_field import scan_labels_and_field
from .moves.labels_and_series import scan_labels_and_series
from .moves.langevin import langevin
from .moves.lasting_and_field import trade_lasting_and_field
from .moves.mixture_jump import mixture_jump
from .moves.mode_jump import mode_jump
from .moves.outliers import draw_shares, refresh_noise, walk_shares
from .moves.patch_birth_death import patch_birth_death
from .moves.published import collapsed_urn, project_coefficients
from .moves.smoothness import update_smoothness
from .moves.split_merge import split_merge
from .moves.swendsen_wang import swendsen_wang
from .moves.urn import urn_step
from .moves.variance import walk_variance
from .proposals.laplace import find_modes
from .proposals.learned import Learned
from .state import State
from .target import Move


class Entry(NamedTuple):
    function: Callable[..., tuple[State, Array]]  # its docstring has the mathematics
    given: Callable[[Learned], tuple[Any, ...]] = lambda _: ()  # its first arguments
    explained: bool = False  # whether it holds which counts are outliers

    def make(self, learned: Learned) -> Move:
        return partial(self.function, *self.given(learned))


def _on_surrogate(
    function: Callable[..., tuple[State, Array]],
    more: Callable[[Learned], tuple[Any, ...]] = lambda _: (),
) -> Entry:
    return Entry(function, lambda it: (it.surrogate, *more(it)), explained=True)


MOVES = {
    "labels": Entry(scan_labels),
    "labels and field": _on_surrogate(scan_labels_and_field),
    "labels and series": _on_surrogate(scan_labels_and_series),
    "boundary": _on_surrogate(scan_boundary),
    "Swendsen-Wang": Entry(swendsen_wang),
    "urn": Entry(urn_step),
    "split-merge": Entry(split_merge),
    "birth-death": Entry(birth_death, lambda it: (it.births,)),
    "mixture jump": Entry(mixture_jump, lambda it: (it.mixture_modes,)),
    "patch birth-death": Entry(patch_birth_death),
    "mode jump": _on_surrogate(mode_jump, lambda it: (it.mixture,)),
    "contrast": Entry(jump_contrast, lambda it: (it.contrasts,)),
    "exchange": Entry(exchange, lambda it: (it.rungs,)),
    "coefficients": Entry(update_coefficients),
    "block": _on_surrogate(update_block, lambda it: (None, it.early, it.untested)),
    "preconditioned block": _on_surrogate(
        update_block, lambda it: (it.preconditioner, it.early, it.untested)
    ),
    "Langevin": Entry(langevin, lambda it: (find_modes(it.target.regression).spread,)),
    "shift": Entry(shift_coefficients, lambda it: (it.shifts,)),
    "field": Entry(update_field, explained=True),
    "field variance": Entry(walk_variance, lambda it: (it.preconditioner,)),
    "hyperparameters": _on_surrogate(
        walk_hyperparameters, lambda it: (it.hyperparameters,)
    ),
    "smoothness": Entry(update_smoothness),
    "dispersion": Entry(walk_dispersion),
    "outlier shares": Entry(walk_shares),
    "shares given kinds": Entry(draw_shares, explained=True),
    "outliers and field": _on_surrogate(scan_kinds_and_field),
    "lasting multipliers": Entry(refresh_noise),
    "lasting and field": Entry(trade_lasting_and_field, explained=True),
    "projection": Entry(project_coefficients),
    "collapsed urn": Entry(collapsed_urn),
}


def check_updated(effects: Effects) -> None:
    """Refuse effects that have a value which no move would update."""
    names = set(effects.start(np.random.default_rng(0), 1, 1))
    if names == ({"gamma_sd"} if isinstance(effects, GammaEffects) else set()):
        return
    if update_values.dispatch(type(effects)) is update_values.dispatch(object):
        raise NotImplementedError(
            f"Nothing would update {type(effects).__name__}. For a field, register a "
            "function with sampler.moves.field.update_values. Other effects need a "
            "move of their own."
        )
