"""A normal likelihood of the coefficients' terms, under independent normal priors."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.numerics import solve


@dataclass(frozen=True)
class Evidence:
    """The log likelihood ``constant + canonical'v - v'(gram)v / 2`` of the terms v.

    Arguments named ``spreads`` are the prior sds of the terms, as (chain, term).
    """

    gram: Array  # (chain, term, term)
    canonical: Array  # (chain, term)
    constant: Array  # (chain,)

    def _whitened(self, spreads: Array) -> tuple[Array, Array]:
        """For v / spreads: the root R of its precision, and R' times its mean."""
        chains, size = spreads.shape
        # Factorising the matrix with ``canonical`` as a border solves for it too.
        matrix = np.empty((chains, size + 1, size + 1))
        matrix[:, :-1, :-1] = self.gram * spreads[:, :, None] * spreads[:, None]
        matrix[:, -1, :-1] = matrix[:, :-1, -1] = self.canonical * spreads
        matrix[:, -1, -1] = 1e300
        np.einsum("cii->ci", matrix)[:] += 1.0
        root = np.linalg.cholesky(matrix)
        return root[:, :-1, :-1], root[:, -1, :-1]

    def log_marginal(self, spreads: Array) -> Array:
        root, white = self._whitened(spreads)
        volume = np.log(root.diagonal(0, 1, 2)).sum(1)
        return self.constant + np.vecdot(white, white) / 2 - volume

    def terms(self, spreads: Array, noise: Array) -> Array:
        """A draw from the terms' posterior, if the ``noise`` is standard normal.

        Each term depends on its own noise and on that of later terms.
        """
        root, white = self._whitened(spreads)
        return spreads * solve(root.mT, white + noise)

    def noise(self, rng: np.random.Generator, spreads: Array, terms: Array) -> Array:
        """The inverse of ``terms``. A term with no spread has any noise at all."""
        root, white = self._whitened(spreads)
        scaled = rng.standard_normal(terms.shape)
        np.divide(terms, spreads, out=scaled, where=spreads > 0)
        return (scaled[:, None] @ root)[:, 0] - white

    def of_terms(self, kept: Array, spreads: Array) -> "Evidence":
        """For the terms ``kept`` alone, with the others integrated out."""
        rest = np.delete(np.arange(spreads.shape[1]), kept)
        scaled = self.gram[:, rest] * spreads[:, rest, None]
        inner = scaled[..., rest] * spreads[:, None, rest] + np.eye(len(rest))
        root = np.linalg.cholesky(inner)
        border = np.dstack([(self.canonical * spreads)[:, rest], scaled[..., kept]])
        white = np.linalg.solve(root, border)
        taken = white.mT @ white
        volume = np.log(root.diagonal(0, 1, 2)).sum(1)
        return Evidence(
            self.gram[:, kept][..., kept] - taken[:, 1:, 1:],
            self.canonical[:, kept] - taken[:, 0, 1:],
            self.constant + taken[:, 0, 0] / 2 - volume,
        )
