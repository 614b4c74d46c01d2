"""What the field would be for any regression, by one factorisation for all chains.

It is frozen at a pilot's τ² and ρ. Moves use it only to choose their coordinates, so
they are exact however far a chain has gone from there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..parts.leroux import factorise
from .draws import Draws
from .surrogate import Surrogate
from .target import Target


@dataclass(frozen=True)
class Smoother:
    """The field has precision P, and the surrogate has precision D and pull h."""

    variance: float  # τ²
    prior: sparse.csr_array  # P
    precision: Array  # (area,); D
    pull: Array  # (area,); h
    design: Array  # (coefficient, area); X'

    @classmethod
    def around(cls, target: Target, surrogate: Surrogate, pilot: Draws) -> "Smoother":
        variance, rho = (float(np.median(pilot.effects[k])) for k in ("tau2", "rho"))
        identity = sparse.eye_array(target.graph.n)
        prior = (rho * target.field.leroux.laplacian + (1 - rho) * identity) / variance
        some = pilot.pooled().spaced(15).as_state()  # which differ in their outliers
        fit = surrogate.parabolas(
            target, target.explained(np.random.default_rng(0), some)
        )
        precision, pull = fit.precision.mean(0), fit.pull.mean(0)
        return cls(variance, prior.tocsr(), precision, pull, target.regression.design.T)

    def __getstate__(self) -> dict[str, Any]:
        """SciPy's factors cannot be pickled, so a worker makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        return factorise(self.prior + sparse.diags_array(self.precision))

    def _solve(self, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        return self._factors.solve(flat.T).T.reshape(values.shape)

    def smooth(self, values: Array) -> Array:
        """S = (P + D)⁻¹D times ``values`` (..., area): what the field would take up."""
        return self._solve(self.precision * values)

    @cached_property
    def smooth_design(self) -> Array:
        return self.smooth(self.design)

    @cached_property
    def shares(self) -> Array:
        """The prior's share of each effect's precision, given all other effects."""
        return self.prior.diagonal() / (self.prior.diagonal() + self.precision)

    @property
    def information(self) -> float:
        """About how much the counts say of log τ². Known effects would give n / 2."""
        return float(((1.0 - self.shares) ** 2).sum())

    def mean_and_slope(self, linear: Array) -> tuple[Array, Array]:
        """The field's mean given x'β, and its slope in log τ²; all (chain, area)."""
        mean = self._solve(self.pull - self.precision * linear)
        return mean, self._solve((self.prior @ mean.T).T)
