"""Fields at areas that the fit did not have, given the fitted areas' values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.graph import Graph
from ..core.numerics import chunks
from .leroux import factorise


@dataclass(frozen=True)
class Extension:
    """New areas, and how they join the map."""

    among: Graph  # of the new areas alone
    links: sparse.csr_array  # (new area, fitted area in the sampler's order)

    @cached_property
    def border(self) -> Array:
        """The fitted areas that have a new neighbour."""
        return np.unique(self.links.indices)

    @cached_property
    def anchors(self) -> Array:
        """The weight of each new area's links to fitted ones."""
        return self.links.sum(axis=1)

    @cached_property
    def adrift(self) -> Array:
        """Whether each new area has no path to a fitted one."""
        components = self.among.components
        return np.bincount(components, self.anchors)[components] == 0

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        """B as (area, edge), so that BB' is the new areas' own Laplacian."""
        graph, roots = self.among, np.sqrt(self.among.weights)
        places = np.r_[graph.heads, graph.tails], np.tile(np.arange(len(roots)), 2)
        return sparse.csr_array((np.r_[roots, -roots], places), (graph.n, len(roots)))

    def _draw(
        self,
        rng: np.random.Generator,
        known: Array,
        variance: Array,
        rho: float,
        pins: Array | float = 0.0,
    ) -> Array:
        """Draw (draw, new area) given ``known``, the field at the border.

        The precision is Q / variance, with Q = ρ BB' + diag(own). Noise of covariance Q
        is a sum over edges and areas, so one solve gives the mean and the noise.
        """
        edges, own = self._incidence, rho * self.anchors + 1.0 - rho
        factor = factorise(rho * edges @ edges.T + sparse.diags_array(own + pins))
        links, drawn = self.links[:, self.border], np.empty((len(known), len(own)))
        for part in chunks(len(known), sum(edges.shape)):
            size = part.stop - part.start
            noise = np.sqrt(rho) * (edges @ rng.standard_normal((edges.shape[1], size)))
            noise += np.sqrt(own)[:, None] * rng.standard_normal((len(own), size))
            pull = rho * (links @ known[part].T) + np.sqrt(variance[part]) * noise
            drawn[part] = factor.solve(pull).T
        return drawn

    def harmonic(self, known: Array) -> Array:
        """(border, column) -> (new area, column), each its neighbours' average.

        An area that is adrift gets 0.
        """
        edges, own = self._incidence, sparse.diags_array(self.anchors + self.adrift)
        return factorise(edges @ edges.T + own).solve(
            self.links[:, self.border] @ known
        )

    def leroux(
        self, rng: np.random.Generator, known: Array, variance: Array, dependence: Array
    ) -> Array:
        drawn = np.empty((len(known), self.among.n))
        for rho in np.unique(dependence):
            same = dependence == rho
            drawn[same] = self._draw(rng, known[same], variance[same], rho)
        return drawn

    def intrinsic(
        self, rng: np.random.Generator, known: Array, variance: Array
    ) -> Array:
        """At ρ = 1. A component that is adrift sums to zero, as a fitted one does."""
        components, pins = self.among.components, np.zeros(self.among.n)
        pins[np.unique(components, return_index=True)[1]] = 1.0
        drawn = self._draw(rng, known, variance, 1.0, pins * self.adrift)
        for component in np.unique(components[self.adrift]):
            members = components == component
            drawn[:, members] -= drawn[:, members].mean(1, keepdims=True)
        return drawn
