"""Leroux's CAR prior, which the CAR baseline and the clustered models all use.

The field φ is normal with precision Q(ρ) / τ², where Q(ρ) = ρ (D - W) + (1 - ρ) I.
Here τ² is ``variance`` and ρ is ``dependence``. Fields are (chain, area), and their
parameters (chain,). The field is not centred.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit

from ..core.arrays import Array
from ..core.band import Band, Factor
from ..core.graph import Block, Graph

# ρ has a uniform prior, and is restricted to a grid that is evenly spaced in its logit.
# The grid is fine enough for large maps, and comes close enough to 1 for smooth trends.
LOGITS = np.linspace(-8.0, 14.0, 441)
DEPENDENCE = expit(LOGITS)
# Up to about this many areas, eigenvalues are cheaper than sparse factorisations.
_SMALL_MAP = 700


@dataclass(frozen=True)
class VariancePrior:
    """A prior on a variance v, with density ∝ v^(-shape - 1) exp(-scale / v - rate √v).

    That is an inverse gamma at ``rate=0``, and an exponential on the standard
    deviation at ``shape=-0.5, scale=0``.
    """

    shape: float
    scale: float
    rate: float = 0.0

    def log_density_of_log(self, variance: Array) -> Array:
        """Return the log prior density of log(``variance``), up to a constant."""
        penalty = self.scale / variance + self.rate * np.sqrt(variance)
        return -self.shape * np.log(variance) - penalty

    def draw(self, rng: np.random.Generator, squares: Array, rank: int) -> Array:
        """Draw each chain's variance from its inverse gamma posterior, as (chain,).

        ``squares`` (chain,) is the sum of squares of ``rank`` independent normal
        variables with that variance. The prior must have ``rate=0``.
        """
        if self.rate:
            raise ValueError("Only an inverse gamma prior is conjugate.")
        gamma = rng.standard_gamma(self.shape + rank / 2, len(squares))
        return (self.scale + squares / 2) / gamma


VARIANCE_PRIOR = VariancePrior(1.0, 0.01)  # The baselines use CARBayes' default.


def factorise(precision: sparse.sparray) -> Any:
    """Return the sparse LU factorisation of a positive definite matrix.

    It pivots only on the diagonal, so the logs of ``U``'s diagonal sum to the log
    determinant.
    """
    from scipy.sparse.linalg import splu

    return splu(
        precision.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


class Leroux:
    """The algebra of Leroux's prior, on a graph that comes from ``graph.arrange``."""

    def __init__(self, graph: Graph, prior: VariancePrior) -> None:
        self.graph, self.prior = graph, prior

    @cached_property
    def log_determinants(self) -> Array:
        """Return log |Q(ρ)| at each ρ on the grid ``DEPENDENCE``.

        On a large map, every tenth value comes from a sparse factorisation, and a
        spline gives the rest.
        """
        if self.graph.n <= _SMALL_MAP:
            roots = np.linalg.eigvalsh(self.graph.laplacian.toarray()).clip(0.0)
            return np.log(np.outer(DEPENDENCE, roots) + expit(-LOGITS)[:, None]).sum(1)
        from scipy.interpolate import make_interp_spline

        knots, values = LOGITS[::10], []
        laplacian, identity = self.graph.laplacian, sparse.eye_array(self.graph.n)
        for logit in knots:
            factor = factorise(expit(logit) * laplacian + expit(-logit) * identity)
            values.append(np.log(factor.U.diagonal()).sum())
        return make_interp_spline(knots, values, k=7)(LOGITS)

    @cached_property
    def log_cells(self) -> Array:
        """Return, for each ρ on the grid, its log prior plus periods * log |Q(ρ)| / 2.

        These are the terms of ρ's log full conditional that do not involve the field.
        """
        volume = self.graph.periods * self.log_determinants / 2
        return volume + log_expit(LOGITS) + log_expit(-LOGITS)

    @cached_property
    def band(self) -> Band:
        """Return the graph Laplacian in banded form, for Cholesky factorisations."""
        return Band(self.graph.laplacian)

    def log_determinant(self, variance: Array, dependence: Array) -> Array:
        """Return the log determinant of the precision matrix Q(ρ) / τ², as (chain,)."""
        cell = DEPENDENCE.searchsorted(dependence)
        return self.log_determinants[cell] - self.graph.n * np.log(variance)

    def factor(self, variance: Array, dependence: Array, diagonal: Array) -> Factor:
        """Return each chain's Cholesky factor of Q(ρ) / τ² + diag(``diagonal``).

        ``diagonal`` is (chain, area), with the areas in the order of ``band``.
        """
        own = ((1.0 - dependence) / variance)[:, None]
        return self.band.factor(dependence / variance, diagonal + own)

    def times_precision(
        self, values: Array, variance: Array, dependence: Array
    ) -> Array:
        """Return the precision Q(ρ) / τ² times ``values`` (area, chain, column)."""
        flat = values.reshape(len(values), -1)
        rough = (self.graph.laplacian @ flat).reshape(values.shape)
        rough *= (dependence / variance)[:, None]
        rough += ((1.0 - dependence) / variance)[:, None] * values
        return rough

    def conditional(
        self, block: Block, field: Array, variance: Array, dependence: Array
    ) -> tuple[Array, Array]:
        """Return the prior mean and precision of each effect in ``block``.

        Both are conditional on all the other effects, and have shape (chain, area).
        """
        rho = dependence[:, None]
        weight = rho * (self.graph.degree[block.areas] - 1.0) + 1.0
        return rho * block.neighbour_sum(field) / weight, weight / variance[:, None]

    def conditional_terms(self, values: dict[str, Array]) -> tuple[Array, Array]:
        """Return each effect's prior coefficient on its neighbours, and its precision.

        Both are (chain, area), at the ``tau2`` and ``rho`` in ``values``. Given all
        other effects, an effect's prior mean is the coefficient times the weighted sum
        of its neighbours' effects.
        """
        rho = values["rho"][:, None]
        weight = rho * (self.graph.degree - 1.0) + 1.0
        return rho / weight, weight / values["tau2"][:, None]
