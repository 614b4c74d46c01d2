"""All that the moves of one stretch of sampling take from the draws before it.

It is made when first asked for and then frozen, so each stretch is a Markov chain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...parts.effects import Values
from ...parts.field import Field, Shift
from ..draws import Draws
from ..target import Target
from .adaptive_mixture import AdaptiveMixture, MixtureComponents
from .births import BirthProposal
from .contrasts import Contrasts
from .fitting import fit_components, thinned
from .laplace import StudentT
from .mixtures import MixtureModes, fit_modes
from .preconditioner import Preconditioner
from .surrogate import Surrogate

_PILOTS_SHARE = 0.25  # of the mixture, so that modes not seen since are still tried


@dataclass(frozen=True)
class Learned:
    rng: np.random.Generator
    target: Target
    pilot: Draws | None = None  # the earlier draws
    early: bool = False  # whether they are only the starts
    rungs: int = 1  # chains for each that is kept, the others being heated
    modes: Sequence[Sequence[MixtureComponents]] = ()  # of each pilot run
    untested: bool = False  # whether a block is taken whatever its ratio
    explored: bool = False  # whether they have had long to find a mixture's modes

    @property
    def draws(self) -> Draws:
        assert self.pilot is not None
        return self.pilot

    @cached_property
    def surrogate(self) -> Surrogate:
        return Surrogate.around(self.target, self.draws)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return Preconditioner.around(self.target, self.surrogate, self.draws)

    @property
    def information(self) -> float:
        """About how much the counts say of log τ². Known effects would give n / 2."""
        return self.preconditioner.information

    @cached_property
    def births(self) -> BirthProposal:
        return BirthProposal(self.rng, self.target, self.draws)

    @cached_property
    def contrasts(self) -> Contrasts:
        assert self.target.departures is not None
        return Contrasts.of(self.target.departures, thinned(self.target, self.draws))

    @cached_property
    def mixture_modes(self) -> MixtureModes:
        return fit_modes(self.rng, self.target, self.draws)

    def components(self, share: float) -> list[MixtureComponents]:
        """Those of the earlier draws, for this ``share`` of an adaptive mixture."""
        draws = thinned(self.target, self.draws)
        return fit_components(self.rng, self.target, self.surrogate, draws, share)

    @cached_property
    def mixture(self) -> AdaptiveMixture:
        share = np.log(_PILOTS_SHARE / len(self.modes))
        found = [
            replace(c, log_shares=c.log_shares + share)
            for run in self.modes
            for c in run
        ]
        own = [] if self.early else self.components(1.0 - _PILOTS_SHARE)
        return AdaptiveMixture(self.target.graph, found + own)

    @property
    def hyperparameters(self) -> StudentT:
        """A little wider than their draws, on their plane.

        Each variance is raised to what the ``information`` would allow.
        """
        effects, values = self.target.field, self.draws.pooled().effects
        points = effects.to_plane(self.rng, values, len(values["tau2"]))
        least = 1.5 * np.array(effects.strides) / np.sqrt(1.0 + self.information)
        points -= (centre := points.mean(0))
        covariance = points.T @ points / (len(points) + 4)
        np.fill_diagonal(covariance, np.maximum(points.var(0), least**2))
        return StudentT(centre, np.linalg.cholesky(np.linalg.inv(1.2 * covariance)))

    @property
    def shifts(self) -> Sequence[Callable[[Values], Shift]]:
        effects = self.target.effects
        assert isinstance(effects, Field)
        return effects.shifts(self.target.regression.design)
