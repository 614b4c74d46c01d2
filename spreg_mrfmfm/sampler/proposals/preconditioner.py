"""What the field would be for any regression, by one factorisation for all chains.

It is frozen at a pilot's hyperparameters. Moves use it only to choose their
coordinates, so they are exact however far a chain has gone from there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...parts.car_in_time import CARInTime
from ...parts.leroux import factorise
from ...parts.rotation import Rotation
from ..draws import Draws
from ..target import Target
from .surrogate import Surrogate


@dataclass(frozen=True)
class Preconditioner:
    """The field has precision P, and the surrogate has precision D and slope h at 0.

    A panel is one map for each mode in time; see ``parts.rotation``.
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
        effects, series = target.field, np.ones((1, 1))
        usual = {
            k: np.median(v)[None] for k, v in pilot.effects.items() if k != "field"
        }
        if isinstance(effects, CARInTime):
            series = effects.series(usual).precision[0]
        (variance,), (rho,) = usual["tau2"], usual["rho"]
        prior = rho * effects.leroux.laplacian + (1 - rho) * sparse.eye_array(
            target.graph.n
        )
        some = pilot.pooled().spaced(15).as_state()  # which differ in their outliers
        fit = surrogate.parabolas(
            target, target.explained(np.random.default_rng(0), some)
        )
        precision = effects.factorable(fit.precision.mean(0, keepdims=True))[0]
        canonical, design = fit.canonical.mean(0), target.regression.design.T
        return cls(
            variance, (prior / variance).tocsr(), series, precision, canonical, design
        )

    def __getstate__(self) -> dict[str, Any]:
        """SciPy's factors cannot be pickled, so a worker makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_modes"}

    @cached_property
    def _modes(self) -> tuple[Array, list[Any]]:
        """The basis of the modes in time, and the factors of each one's map."""
        turn = Rotation.of(self.series[None], self.precision[None] + 1e-300)
        own = sparse.diags_array(turn.areas[0])
        return turn.basis[0], [factorise(v * self.prior + own) for v in turn.values[0]]

    def _solve(self, values: Array) -> Array:
        """(P + D)⁻¹ times ``values`` (..., row)."""
        basis, factors = self._modes
        if len(factors) == 1:
            flat = values.reshape(-1, values.shape[-1])
            return factors[0].solve(flat.T).T.reshape(values.shape)
        modes = values.reshape(-1, self.prior.shape[0], len(basis)) @ basis
        solved = np.array([f.solve(m) for f, m in zip(factors, modes.T, strict=True)])
        return (solved.T @ basis.T).reshape(values.shape)

    def smooth(self, values: Array) -> Array:
        """S = (P + D)⁻¹D times ``values`` (..., row): what the field would take up."""
        return self._solve(self.precision * values)

    @cached_property
    def smooth_design(self) -> Array:
        return self.smooth(self.design)

    @cached_property
    def shares(self) -> Array:
        """The prior's share of each effect's precision, given all other effects."""
        own = np.outer(self.prior.diagonal(), self.series.diagonal()).ravel()
        return own / (own + self.precision)

    @property
    def information(self) -> float:
        return float(((1.0 - self.shares) ** 2).sum())

    def mean_and_slope(self, linear: Array) -> tuple[Array, Array]:
        """A map's field's mean given x'β, and its slope in log τ²; (chain, area)."""
        mean = self._solve(self.canonical - self.precision * linear)
        return mean, self._solve((self.prior @ mean.T).T)
