"""Draws of a CAR field at new areas, given its values at the fitted areas."""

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
    """New areas, with their links to each other and to the fitted areas."""

    among: Graph  # The graph of the new areas alone.
    links: sparse.csr_array  # (new area, fitted area in the sampler's order)

    @cached_property
    def border(self) -> Array:
        """Return the indices of the fitted areas that have a new neighbour."""
        return np.unique(self.links.indices)

    @cached_property
    def anchors(self) -> Array:
        """Return the total weight of each new area's links to fitted areas."""
        return self.links.sum(axis=1)

    @cached_property
    def adrift(self) -> Array:
        """Return a mask of the new areas that have no path to any fitted area."""
        components = self.among.components
        return np.bincount(components, self.anchors)[components] == 0

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        """Return the new areas' weighted incidence matrix B, as (area, edge).

        BB' is the Laplacian of the graph of the new areas.
        """
        graph, roots = self.among, np.sqrt(self.among.weights)
        places = np.r_[graph.heads, graph.tails], np.tile(np.arange(len(roots)), 2)
        return sparse.csr_array((np.r_[roots, -roots], places), (graph.n, len(roots)))

    def _draw(
        self, rng: np.random.Generator, known: Array, variance: Array, rho: float
    ) -> Array:
        """Draw a Leroux field at the new areas for one ρ, as (draw, new area).

        ``known`` (draw, area) is the field at the fitted areas in `border`. The
        conditional precision is Q / variance, with Q = ρ BB' + a diagonal, where B is
        the incidence matrix. Noise with covariance Q is a sum over edges and areas, so
        one solve gives both the mean and the noise.
        """
        edges, own = self._incidence, rho * self.anchors + 1.0 - rho
        # At ρ = 1, Q is singular on a component that has no fitted neighbour. Adding 1
        # to the diagonal at one of its areas makes Q invertible.
        pins = np.zeros(len(own))
        firsts = np.unique(self.among.components, return_index=True)[1]
        pins[firsts] = self.adrift[firsts] & (rho == 1.0)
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
        """Return values (new area, column) that each equal their neighbours' average.

        ``known`` (area, column) has the values at the fitted areas in `border`. A new
        area with no path to a fitted one gets 0.
        """
        edges, own = self._incidence, sparse.diags_array(self.anchors + self.adrift)
        neighbour_sums = self.links[:, self.border] @ known
        return factorise(edges @ edges.T + own).solve(neighbour_sums)

    def leroux(
        self, rng: np.random.Generator, known: Array, variance: Array, dependence: Array
    ) -> Array:
        """Draw a Leroux field at the new areas, as (draw, new area).

        ``known`` (draw, area) is the field at the fitted areas in `border`.
        ``variance`` and ``dependence`` are each draw's τ² and ρ.
        """
        drawn = np.empty((len(known), self.among.n))
        for rho in np.unique(dependence):
            same = dependence == rho
            drawn[same] = self._draw(rng, known[same], variance[same], rho)
        return drawn

    def intrinsic(
        self, rng: np.random.Generator, known: Array, variance: Array
    ) -> Array:
        """Draw an intrinsic CAR field (ρ = 1) at the new areas, as (draw, new area).

        ``known`` is the field at the fitted areas in `border`. A connected component of
        new areas alone sums to zero, as each fitted component does.
        """
        components, drawn = self.among.components, self._draw(rng, known, variance, 1.0)
        for component in np.unique(components[self.adrift]):
            members = components == component
            drawn[:, members] -= drawn[:, members].mean(1, keepdims=True)
        return drawn
