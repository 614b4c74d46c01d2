"""How the smaller of two regimes differed from the larger, in earlier draws."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_categorical, solve
from ...parts.coefficients import Departures
from ..state import State

_MOST_PATTERNS = 32
_BORROWED = 8.0  # draws' worth of the covariance of all
_WIDENING = 1.3


def contrast_of(prior: Departures, pair: Array) -> Array:
    """d, in a regime's own terms, from the ``pair``'s coefficients (2, chain, ...)."""
    return (pair[1] - pair[0]) @ prior.inverse.T


def by_size(state: State) -> Array:
    """Each chain's first two slots, the larger first, as (2, chain)."""
    second = state.sizes[1] > state.sizes[0]
    return np.array([second, ~second], np.intp)


@dataclass(frozen=True)
class Contrasts:
    """A mixture of a normal for d under each of the commonest patterns γ.

    Where γ is 0, d is 0, and its precision of 1 adds nothing to the density.
    """

    patterns: Array  # (pattern, own)
    log_shares: Array  # (pattern,)
    modes: Array  # (pattern, own)
    roots: Array  # (pattern, own, own); of the precisions
    pull: Array  # (own, coefficient); the regression of the larger one's β on d

    @classmethod
    def of(cls, prior: Departures, draws: State) -> "Contrasts":
        if (two := draws.clusters == 2).any():
            draws = draws.take(two)
        pair = draws.coefficients[by_size(draws), np.arange(len(draws.labels))]
        values = contrast_of(prior, pair)
        switches = prior.differing(draws.shared["choices"])
        patterns, counts = np.unique(switches, axis=0, return_counts=True)
        kept = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
        centred, unit = values - values.mean(0), np.eye(prior.own)
        overall = centred.T @ centred / len(values) + 1e-4 * unit
        modes, roots = [], []
        for pattern in patterns[kept]:
            own = values[(switches == pattern).all(1)]
            modes.append(own.mean(0) * pattern)
            spread = (own - modes[-1]).T @ (own - modes[-1]) + _BORROWED * overall
            spread *= _WIDENING / (len(own) + _BORROWED)
            spread = np.where(np.outer(pattern, pattern), spread, unit)
            roots.append(np.linalg.cholesky(np.linalg.inv(spread)))
        pull = np.linalg.solve(overall, centred.T @ pair[0] / len(values))
        pull[:, prior.plain :] = 0.0
        shares = counts[kept] / counts[kept].sum()
        return cls(
            patterns[kept], np.log(shares), np.array(modes), np.array(roots), pull
        )

    def draw(self, rng: np.random.Generator, chains: int) -> tuple[Array, Array]:
        """γ and d, each (chain, own)."""
        picks = draw_categorical(rng, self.log_shares[:, None] + np.zeros(chains))
        noise = solve(
            self.roots[picks].mT, rng.standard_normal(self.modes[picks].shape)
        )
        return self.patterns[picks], (self.modes[picks] + noise) * self.patterns[picks]

    def logpdf(self, switches: Array, values: Array) -> Array:
        same = (switches[:, None] == self.patterns).all(2)
        at = same.argmax(1)
        white = ((values - self.modes[at])[:, None] @ self.roots[at])[:, 0]
        total = self.log_shares[at] + np.log(self.roots[at].diagonal(0, 1, 2)).sum(1)
        total -= (np.vecdot(white, white) + switches.sum(1) * np.log(2 * np.pi)) / 2
        return np.where(same.any(1), total, -np.inf)
