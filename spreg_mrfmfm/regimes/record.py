"""The record of the regime model's fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, cast

import numpy as np

from ..core.arrays import Array
from ..likelihood.curves import Curves
from ..mcmc.convergence import Convergence
from ..mcmc.run import Run
from ..results.fit import Clustered
from ..results.posterior import Posterior
from ..spatial.partition_priors import Potts
from .bayes_factors import CLEAR, Finding, Hypotheses, Odds

# The names of two of the models that elpd_loo may compare.
CONSTANT, GRADUAL = "constant slopes", "gradual change"


class RegimePosterior(Posterior):
    """The draws of the regime model, in which slopes may also change gradually."""

    @property
    def cluster_coefficients(self) -> Array:
        """Return each reported regime's coefficients, as (draw, regime, coefficient).

        A draw with gradual change gives each regime the average over its areas. Where
        no regimes are reported, every draw gives the average over the map.
        """
        if not self.clusters.any():
            return self.draws.sizes[:, None] @ self.coefficients / self.target.graph.n
        found, areas = super().cluster_coefficients, np.arange(self.target.graph.n)
        members = self._arranged == np.arange(len(self.sizes))[:, None]
        own = found[..., : self._own.shape[-1]]
        weights = members / self.sizes[:, None]
        own += self.target.surfaces.changes(self._smooth_terms, areas, weights)
        return found

    def _as_slopes(self, local: Array, rows: Array) -> Array:
        """Return the coefficients of ``rows`` as slopes, with those of the curves."""
        curves = self.coefficients[:, 0, local.shape[-1] :]
        if self.covariates is not None and curves.any():
            local += cast(Curves, self.basis).slopes(
                self.covariates.design[rows], curves
            )
        return super()._as_slopes(local, rows)

    def average_slopes(self, rows: Array) -> Array:
        """Return the average of the slopes of ``rows``, as (draw, coefficient)."""
        return np.sum([each.sum(1) for each in self.slope_draws(rows)], 0) / len(rows)

    def prob_apart(self, rows: Array) -> Array:
        """Return how surely each slope of ``rows`` differs from their average.

        The result is (row, coefficient). It is the probability of lying above the
        average or that of lying below, whichever is larger. Each draw is compared with
        its own average, so a draw with constant slopes counts for neither side.
        """
        centre, chances = self.average_slopes(rows)[:, None], []
        for local in self.slope_draws(rows):
            sides = np.sign(local - centre) * ~np.isclose(local, centre, 1e-10, 0.0)
            chances.append(np.maximum((sides > 0).mean(0), (sides < 0).mean(0)))
        return np.vstack(chances)


def prior_of_each(allowed: Array) -> float:
    """Return the prior probability that a given coefficient varies, if any does.

    ``allowed`` (coefficient,) marks those that may vary over the map. Each number of
    varying coefficients, from one to all, is equally likely.
    """
    return float((allowed.sum() + 1) / (2 * max(allowed.sum(), 1)))


class Varying(NamedTuple):
    """What the data say of which coefficients vary. The arrays are (coefficient,)."""

    allowed: Array  # Whether the model lets the coefficient vary.
    given: Array  # The probability that it varies, given that some coefficient does.
    prior: float  # The same probability before the data, which is over a half.
    weight: float  # The probability that some coefficient varies; 1 if unknown.

    @property
    def chances(self) -> Array:
        """Return each coefficient's probability of varying, without any condition."""
        return self.weight * self.given

    def moved(self, factor: float) -> Array:
        """Return the coefficients whose odds of varying rose by at least ``factor``.

        The rise is from prior to posterior odds. The result holds the coefficients'
        positions, with the likeliest first.
        """
        yes, no = self.given * (1.0 - self.prior), (1.0 - self.given) * self.prior
        order = np.argsort(-self.given, kind="stable")
        return order[(self.allowed & (yes >= factor * no))[order]]

    @property
    def likely(self) -> Array:
        """Return the positions of the coefficients whose odds of varying tripled."""
        return self.moved(CLEAR)

    @property
    def unsure(self) -> Array:
        """Return the positions of those whose odds changed by less than threefold."""
        return self.moved(1.0 / CLEAR)[len(self.likely) :]


@dataclass(frozen=True, kw_only=True)
class Regimes(Clustered):
    """A fit of the regime model.

    It has ``hypotheses`` or a ``selection``, unless its number of regimes was fixed.
    """

    group: ClassVar[str] = "regime"

    finding: Finding
    hypotheses: Hypotheses | None
    posterior: RegimePosterior
    free: Array  # (coefficient,); whether the coefficient may vary.
    varies: Array  # (coefficient,); the probability that it differs, given regimes.
    # (coefficient,); the probability that it changes, given gradual change. It is 0 for
    # the constant, and all are NaN if gradual change was not considered.
    changes: Array
    curves: Curves
    scales: tuple[float, float]  # The range of the prior of s.
    # Both are (row,), and NaN if there is no Bayes factor. They say how far its log
    # would fall without the row's count, and without all the counts of the row's area.
    influence: Array
    area_influence: Array

    @property
    def unshared(self) -> Array:
        """Return a mask of the coefficients that each regime has to itself."""
        return self.free | (len(self.betas) == 1)

    @property
    def odds(self) -> Odds | None:
        """Return the odds of regimes against none, if they were measured."""
        return self.hypotheses.odds if self.hypotheses else None

    @property
    def potts_error(self) -> float:
        """Return the Monte Carlo error of the Potts prior's log normaliser."""
        table = cast(Potts, self.run.target.partition).table
        return float(table.at(2, self.posterior.draws.smoothness)[1].mean())

    @property
    def allows_gradual(self) -> bool:
        """Return whether gradual change was one of the hypotheses."""
        if self.hypotheses:
            return self.hypotheses.gradual is not None
        tried = self.selection.candidates if self.selection else ()
        return any(each.name == GRADUAL for each in tried)

    @property
    def differing(self) -> Varying:
        """Return the probabilities that each coefficient differs between regimes."""
        weight = self.odds.probability if self.odds else 1.0
        return Varying(self.free, self.varies, prior_of_each(self.free), weight)

    @property
    def changing(self) -> Varying:
        """Return the probabilities that each slope changes gradually.

        If the finding is "either", the probabilities are those of varying in any way,
        whether gradually or between regimes.
        """
        slopes = self.free & (np.ptp(self.inputs.areas.observed_design, axis=0) > 0)
        given, prior = np.nan_to_num(self.changes), prior_of_each(slopes)
        other = self.differing
        gradual = self.hypotheses.probabilities[1] if self.hypotheses else 1.0
        if self.finding != "either":
            return Varying(slopes, given, prior, gradual)
        if not self.hypotheses:  # Without weights, a claim must hold in both models.
            both = np.minimum(given, other.given)
            return Varying(slopes, both, min(prior, other.prior), 1.0)
        weight = gradual + other.weight
        given = (gradual * given + other.chances) / weight
        return Varying(slopes, given, (prior + 2.0 * other.prior) / 3.0, weight)

    @property
    def runs(self) -> dict[str, Run]:
        """Return the runs of chains that the draws come from, by name."""
        if not isinstance(self.run, Mixed):
            return super().runs
        names = "With regimes", "Without regimes"
        return dict(zip(names, self.run.parts, strict=True))

    @property
    def curve_draws(self) -> Array:
        """Return the curves' coefficients (draw, curve), which are 0 if left out."""
        return self.posterior.coefficients[:, 0, len(self.free) :]

    def partition(self, loss: str) -> Array:
        """Return each row's regime in the point estimate that ``loss`` names.

        The "modal" estimate is the partition that the fit reports.
        """
        return self.posterior.clusters if loss == "modal" else super().partition(loss)


@dataclass(frozen=True, kw_only=True)
class Mixed(Run):
    """A run whose draws mix those of two ``parts``: with regimes, and without."""

    parts: tuple[Run, Run]

    @cached_property
    def convergence(self) -> Convergence:
        """Return the convergence diagnostics, taking the worse of the two parts'."""
        return self.parts[0].convergence.worst(self.parts[1].convergence)

    @property
    def acceptance(self) -> dict[str, float]:
        """Return each move's acceptance rate, in the run where it is lower."""
        ours, theirs = (part.acceptance for part in self.parts)
        return {name: min(share, theirs.get(name, 1.0)) for name, share in ours.items()}
