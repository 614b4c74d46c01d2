"""Phrases and figures for sentences. Rounding never changes what a figure says."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..posterior.fit import Fit
from ..posterior.regimes import Regimes

SURE = 0.95  # the probability from which a sentence does not hedge
MOST_LISTED = 6

# What the diagnostics monitor, under names that suit a model of regimes.
_OF_REGIMES = {
    "n_clusters": "n_regimes",
    "largest_cluster": "largest_regime",
    "coclustering": "the partition",
    "the odds of the number of clusters": "the odds of the number of regimes",
}


def noun(fit: Fit) -> str:
    """What this model calls a group of areas."""
    return "regime" if isinstance(fit, Regimes) else "cluster"


def monitored(fit: Fit, name: str) -> str:
    """A diagnostic's name in this model's word."""
    return _OF_REGIMES.get(name, name) if isinstance(fit, Regimes) else name


def listed(items: Sequence[str], most: int = MOST_LISTED) -> str:
    """Return 'a, b and c', or 'a, b and 7 more'."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def figure(value: float, digits: int, limits: Iterable[float], form: str = "g") -> str:
    """``value`` with as many more ``digits`` as keep it on its side of each limit."""
    sides = [(limit, np.sign(value - limit)) for limit in limits]
    for shown in range(digits, digits + 6):
        text = f"{value:#.{shown}{form}}".rstrip(".")
        if all(np.sign(float(text) - limit) == side for limit, side in sides):
            break
    return text


def probability(value: float, limits: Iterable[float] = (SURE,)) -> str:
    """No run shows that a probability is 0 or 1, so neither is printed."""
    if not 0.005 <= value < 0.995:
        return "over 0.99" if value > 0.5 else "under 0.01"
    return figure(value, 2, [limit for limit in limits if value < limit], "f")
