"""Divide a small map's BYM effects between their two parts, in the Laplacian's basis.

Along an eigenvector of the graph Laplacian with the eigenvalue 1 / s, the total effect
b = φ + θ has a coordinate c ~ N(0, τ² s + σ²). Where the eigenvalue is 0, s is 0 too,
because φ sums to zero in each connected component. The coordinates are independent, so
φ integrates out.
"""

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph
from ..core.numerics import accept, draw_categorical
from ..spatial.effects import Values
from ..spatial.leroux import VariancePrior

_CELL = 0.2
_CENTRES = _CELL * np.arange(-75, 76)  # The cells from which log(τ² / σ²) is proposed.


class Spectrum:
    """The eigenvectors of a graph's Laplacian, for variances with one ``prior``.

    The prior must be an inverse gamma. Below, r is log(τ² / σ²).
    """

    def __init__(self, graph: Graph, prior: VariancePrior) -> None:
        if prior.rate:
            raise ValueError("Only an inverse gamma prior is conjugate.")
        roots, self.vectors = np.linalg.eigh(graph.laplacian.toarray())
        # Under very unequal weights, rounding can make a small eigenvalue negative.
        self.spreads = 1.0 / np.maximum(roots, 1e-15 * max(roots[-1], 1.0))
        self.spreads[: graph.components.max() + 1] = 0.0
        self.prior, self.shape = prior, 2.0 * prior.shape + graph.n / 2
        self.weights, self.volumes = self._weights(_CENTRES)

    def _weights(self, ratios: Array) -> tuple[Array, Array]:
        """Return σ² over each coordinate's variance, and half the sum of its logs."""
        weights = 1.0 / (1.0 + np.exp(ratios)[..., None] * self.spreads)
        return weights, np.log(weights).sum(-1) / 2

    def _log_marginal(
        self, ratios: Array, volumes: Array, squares: Array
    ) -> tuple[Array, Array]:
        """Return log p(r | b) up to a constant, and the scale of σ² given r and b.

        ``squares`` is the weighted sum of the squared coordinates.
        """
        scale = self.prior.scale * (1.0 + np.exp(-ratios)) + squares / 2
        return volumes - self.prior.shape * ratios - self.shape * np.log(scale), scale

    def divide(self, rng: np.random.Generator, values: Values) -> Values:
        """Return ``values`` with τ², σ² and φ updated given the total effects b.

        Proposal: r' from q, which picks a cell in proportion to p(r | b) at its centre,
        and is uniform within it. φ and σ² are integrated out of p. They are then drawn
        from their conditionals, σ² from an inverse gamma and φ from a normal.

        Ratio: p(r' | b) q(r) / (p(r | b) q(r')). Outside the cells q(r) is 0.
        """
        coordinates = values["field"] @ self.vectors
        squares, chain = coordinates**2, np.arange(len(coordinates))
        log_q, _ = self._log_marginal(_CENTRES, self.volumes, squares @ self.weights.T)
        proposal = _CENTRES[draw_categorical(rng, log_q.T)]
        proposal += _CELL * (rng.random(len(chain)) - 0.5)
        ratios = np.array([proposal, np.log(values["tau2"] / values["sigma2"])])
        cells = np.rint((ratios - _CENTRES[0]) / _CELL).astype(np.intp)
        inside = cells.clip(0, len(_CENTRES) - 1)
        weights, volumes = self._weights(ratios)
        log_p, scales = self._log_marginal(ratios, volumes, np.vecdot(weights, squares))
        there, here = log_p - log_q[chain, inside]
        taken = accept(rng, there - here) & (cells == inside).all(0)
        sigma2 = np.where(taken, *scales) / rng.standard_gamma(self.shape, len(chain))
        share = 1.0 - np.where(taken[:, None], weights[0], weights[1])
        noise = np.sqrt(share * sigma2[:, None]) * rng.standard_normal(share.shape)
        return values | {
            "structured": (share * coordinates + noise) @ self.vectors.T,
            "tau2": sigma2 * np.exp(np.where(taken, *ratios)),
            "sigma2": sigma2,
        }
