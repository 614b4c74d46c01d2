"""The birth proposal: new components are like the clusters seen in earlier draws."""

import numpy as np
from scipy.special import betaln

from ...core.arrays import Array
from ...core.numerics import logsumexp
from ..draws import Draws
from ..target import Target
from .laplace import Clusters, StudentT

_ENTRIES = 128
_WIDENING = 1.3  # a cluster that returns has not quite the same members


class BirthProposal:
    """An equal mixture over entries of a t for β times a beta for the weight."""

    def __init__(self, rng: np.random.Generator, target: Target, draws: Draws) -> None:
        n, rows = target.graph.n, target.graph.rows
        state = draws.pooled().spaced(int(np.clip(200_000 // rows, 2, 96))).as_state()
        fits = Clusters(
            target.regression, target.likelihood(state), state.labels, len(state.sizes)
        ).approximate()
        # Small clusters are the ones that come and go.
        filled = np.flatnonzero(state.sizes)
        chance = state.sizes.ravel()[filled] ** -0.5
        picks = rng.choice(filled, _ENTRIES, p=chance / chance.sum())
        at = np.unravel_index(picks, state.sizes.shape)
        sizes = state.sizes[at]
        self.fits = StudentT(fits.mode[at], fits.root[at] / _WIDENING)
        self.shapes = np.stack([sizes / 2 + 0.5, (n - sizes) / 2 + 1.0])  # (2, entry)
        # Laid out so that one product whitens all chains against all entries.
        self._whiten = np.ascontiguousarray(self.fits.root.transpose(2, 1, 0))
        self._centres = np.einsum("ei,jie->je", self.fits.mode, self._whiten)[:, None]
        self._log_peaks = self.fits.logpdf(self.fits.mode) - np.log(_ENTRIES)
        self._log_betas = betaln(*self.shapes)

    def draw(self, rng: np.random.Generator, heat: Array) -> tuple[Array, Array]:
        """Draw coefficients (chain, coefficient) and weights (chain,)."""
        entry = rng.integers(len(self._log_peaks), size=len(heat))
        root = self.fits.root[entry] * np.sqrt(heat)[:, None, None]
        coefficients = StudentT(self.fits.mode[entry], root).draw(rng)
        return coefficients, rng.beta(self.shapes[0, entry], self.shapes[1, entry])

    def logpdf(self, coefficients: Array, heat: Array, shares: Array | None) -> Array:
        """The log density of ``draw``.

        ``shares`` (2, chain) are the logs of the weight and of the rest. Without them,
        this is the density of β alone.
        """
        p, freedom = coefficients.shape[1], self.fits.freedom
        white = coefficients @ self._whiten - self._centres
        distance = (white * white).sum(0) * (heat / freedom)[:, None]
        terms = self._log_peaks - (freedom + p) / 2 * np.log(1.0 + distance)
        if shares is not None:
            terms += shares.T @ (self.shapes - 1.0) - self._log_betas
        return logsumexp(terms, 1) + p / 2 * np.log(heat)
