"""A normal approximation of the likelihood, under which β and the field integrate out.

Each row's log likelihood is replaced by a parabola in its log rate η. We call this
likelihood the surrogate. The true posterior is the surrogate's posterior times w(η),
the ratio of the true likelihood to the surrogate. So a proposal that is reversible for
the surrogate's posterior has the acceptance ratio w(η') / w(η). That is Liu's (2001)
surrogate transition method.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...likelihood.outliers import GivenKinds
from ...likelihood.poisson import Poisson
from ...spatial.car_in_time import CARInTime
from ...spatial.field_algebra import Rotation
from ...spatial.leroux import factorise
from ..draws import Draws
from ..state import State
from ..target import Target

_SPAN = (0.16, 0.5, 0.84)  # These quantiles give the median, and one sd on each side.
_STEEPEST = 1e10  # A larger precision would lose too many digits to rounding.


def log_rates(target: Target, state: State) -> Array:
    """Return each row's log rate, as (chain, row)."""
    return target.linear(state) + state.effects.get("field", 0.0)


def _area_multipliers(target: Target, state: State) -> Array:
    """Return the log multiplier of each row's area as (chain, row), or 0 if none."""
    logs = state.outliers.get("area_excess")
    return np.zeros(1) if logs is None else target.regression.by_row(logs)


@dataclass(frozen=True)
class Parabolas:
    """The surrogate log likelihood ``canonical * η - precision * η² / 2``."""

    likelihood: Poisson  # the true one, with the field left out of its offset
    precision: Array  # (chain, area)
    canonical: Array  # (chain, area)
    misfit: Array | None = None  # what a panel's field adds to the best precision

    def of_areas(self, areas: slice) -> "Parabolas":
        """Return the quadratic approximations of the log likelihood for some rows."""
        precision, canonical = self.precision[..., areas], self.canonical[..., areas]
        return Parabolas(self.likelihood.of_areas(areas), precision, canonical)

    def log_weights(self, rates: Array) -> Array:
        """Return log w (chain, row) at the log ``rates``, up to a constant."""
        parabola = (self.canonical - self.precision / 2 * rates) * rates
        return self.likelihood.kernel(self.likelihood.offset + rates) - parabola


@dataclass(frozen=True)
class Surrogate:
    """The log rates around which each row's log likelihood is approximated.

    They come from earlier draws, and stay fixed while the chains run.
    """

    centre: Array  # (row,); the median of η plus any area's log multiplier
    spread: Array  # (row,); the sd of the same quantity
    # With outliers, ``centre`` is where each count would be ordinary. This is where it
    # would be wild.
    wild_centre: Array

    @classmethod
    def around(cls, target: Target, *pilots: Draws) -> "Surrogate":
        """Return the surrogate around each row's log rates in the draws ``pilots``."""
        most, found = int(np.clip(1_000_000 // target.graph.rows, 16, 400)), []
        rng = np.random.default_rng(0)
        guess, _ = target.regression.poisson.normal_guess()
        for pilot in pilots:
            state = target.draw_outliers(rng, pilot.pooled().spaced(most).as_state())
            rates = log_rates(target, state) + _area_multipliers(target, state)
            ordinary = np.where(state.outliers.get("kinds", 0), guess, rates)
            # Quantiles keep one stray chain from spoiling the fit for the rest.
            found.append([*np.quantile(ordinary, _SPAN, 0), np.median(rates, 0)])
        low, centre, high, wild = np.mean(found, axis=0)
        return cls(centre, np.minimum((high - low) / 2, 1.0), wild)

    def centres(self, kinds: Array) -> Array:
        """Return the log rate at which each row is approximated, given its kind.

        The result broadcasts ``kinds`` against (row,).
        """
        return np.where(kinds, self.wild_centre, self.centre)

    def fitted(self, likelihood: Poisson) -> Parabolas:
        """Return the parabolas that match the slope and curvature of ``likelihood``.

        Both are averaged over two points, one sd on either side of the centre. Matching
        them at the centre alone leaves a trend in w that grows with the map.
        """
        given = likelihood if isinstance(likelihood, GivenKinds) else None
        law, centre = given.ordinary if given else likelihood, self.centre
        points = law.offset + centre + np.array([[[-1.0]], [[1.0]]]) * self.spread
        slope, precision = ((one + two) / 2 for one, two in law.expand(points)[1:])
        if given:
            _, *wild = given.wide.expand(law.offset + np.atleast_2d(self.wild_centre))
            slope, precision = map(given.by_kind, (slope, precision), wild)
            centre = self.centres(given.kinds)
        precision = np.minimum(precision, _STEEPEST)
        return Parabolas(likelihood, precision, slope + precision * centre)

    def parabolas(self, target: Target, state: State) -> Parabolas:
        """Return each chain's quadratic approximation of the log likelihood.

        If the model has outliers, ``state`` must come from ``Target.draw_outliers``.
        """
        has_field, rows = "field" in state.effects, np.ones((len(state.labels), 1))
        without = state.with_effects(field=np.zeros(1)) if has_field else state
        fit = self.fitted(target.likelihood(without))
        precision, canonical, misfit = fit.precision, fit.canonical, None
        if target.graph.times is not None:
            if has_field:
                precision = target.field.factorable(precision)
                misfit = precision - fit.precision
                kinds = state.outliers.get("kinds", np.zeros(1))
                canonical = canonical + misfit * self.centres(kinds)
            canonical = canonical - precision * _area_multipliers(target, state)
        return Parabolas(fit.likelihood, precision * rows, canonical * rows, misfit)

    def freshness(self, parabolas: Parabolas) -> Array:
        """Return the share of the spatial effects' variance that one move may redraw.

        The result is (chain, 1). Redrawing the effects entirely would give the log
        acceptance ratio a variance that grows with the likelihood's cubic terms. The
        share keeps that variance below about 1.
        """
        variance = parabolas.precision**2 @ self.spread**6 / 6.0
        if parabolas.misfit is not None:
            variance += parabolas.misfit**2 @ self.spread**4 / 2.0
        return 1.0 / np.maximum(variance, 1.0)[:, None]


@dataclass(frozen=True)
class Preconditioner:
    """One factorisation for all chains, which approximates the field given any β.

    It is fixed at the hyperparameters of earlier draws. Moves use it only to choose
    their coordinates, so they are exact however far a chain has moved from those
    values.

    A panel is split into independent maps, as ``spatial.field_algebra`` describes.
    """

    variance: float  # τ²
    prior: sparse.csr_array  # Q(ρ) / τ², which on a map is P
    series: Array  # (period, period); R
    precision: Array  # (row,); D
    canonical: Array  # (row,); h
    design: Array  # (coefficient, row); X'

    @classmethod
    def around(
        cls, target: Target, surrogate: Surrogate, pilot: Draws
    ) -> "Preconditioner":
        """Return the preconditioner at the median hyperparameters of ``pilot``."""
        effects, series = target.field, np.ones((1, 1))
        names = pilot.effects.keys() - {"field"}
        usual = {name: np.median(pilot.effects[name])[None] for name in names}
        if isinstance(effects, CARInTime):
            series = effects.series(usual).precision[0]
        (variance,), (rho,) = usual["tau2"], usual["rho"]
        graph, rng = target.graph, np.random.default_rng(0)
        in_space = rho * graph.laplacian + (1 - rho) * sparse.eye_array(graph.n)
        some = pilot.pooled().spaced(15).as_state()  # These differ in their outliers.
        fit = surrogate.parabolas(target, target.draw_outliers(rng, some))
        precision = effects.factorable(fit.precision.mean(0, keepdims=True))[0]
        prior, design = (in_space / variance).tocsr(), target.regression.design.T
        return cls(variance, prior, series, precision, fit.canonical.mean(0), design)

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle, without SciPy's factors, which cannot be."""
        return {name: value for name, value in vars(self).items() if name != "_modes"}

    @cached_property
    def _modes(self) -> tuple[Array, list[Any]]:
        """Return a basis (period, mode), and one sparse factorisation for each mode.

        A mode is a linear combination of the periods' spatial effects, chosen so that
        different modes are independent. Each factorisation is of one mode's approximate
        posterior precision matrix over the areas.
        """
        turn = Rotation.of(self.series[None], self.precision[None] + 1e-300)
        own = sparse.diags_array(turn.areas[0])
        return turn.basis[0], [factorise(v * self.prior + own) for v in turn.values[0]]

    def _solve(self, values: Array) -> Array:
        """Return (P + D)⁻¹ times ``values`` (..., row)."""
        basis, factors = self._modes
        if len(factors) == 1:
            flat = values.reshape(-1, values.shape[-1])
            return factors[0].solve(flat.T).T.reshape(values.shape)
        modes = values.reshape(-1, self.prior.shape[0], len(basis)) @ basis
        solved = np.array([f.solve(m) for f, m in zip(factors, modes.T, strict=True)])
        return (solved.T @ basis.T).reshape(values.shape)

    def smooth(self, values: Array) -> Array:
        """Return the smooth part of ``values`` (..., row), which the field can absorb.

        That is S times ``values``, with S = (P + D)⁻¹D.
        """
        return self._solve(self.precision * values)

    @cached_property
    def smooth_design(self) -> Array:
        """Return the smooth part of each covariate, as (coefficient, row)."""
        return self.smooth(self.design)

    @cached_property
    def shares(self) -> Array:
        """Return the prior's share of each effect's conditional precision."""
        own = np.outer(self.prior.diagonal(), self.series.diagonal()).ravel()
        return own / (own + self.precision)

    @property
    def information(self) -> float:
        """Return roughly how much information the counts carry on log τ²."""
        return float(((1.0 - self.shares) ** 2).sum())

    def mean_and_slope(self, linear: Array) -> tuple[Array, Array]:
        """Return the field's mean given x'β, and that mean's slope in log τ².

        The mean is that under the surrogate, and both results are (chain, row).
        """
        mean = self._solve(self.canonical - self.precision * linear)
        return mean, self._solve((self.prior @ mean.T).T)
