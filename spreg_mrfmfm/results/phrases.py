"""Phrases and figures for sentences. Rounding never changes what a figure says."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..inputs import plural
from .fit import Clustered, Fit
from .posterior import estimate, interval

SURE = 0.95  # From this probability on, a sentence states a result without hedging.
MOST_LISTED = 6

# What the diagnostics monitor, in words. The model's word for a cluster goes in {}.
_MONITORED = {
    "n_clusters": "the number of {}s",
    "largest_cluster": "the size of the largest {}",
    "edges_within": "the number of neighbours that share a {}",
    "coclustering": "the partition",
    "the odds of the number of clusters": "the odds of the number of {}s",
    "evidence": "the odds of gradual change",
    "n_differing": "the number of coefficients that vary",
    "n_curves": "the number of bends and products",
}


def with_remedy(fit: Fit, problem: str, remedy: str) -> str:
    """Return ``problem`` followed by ``remedy``, as one piece of advice.

    The remedy is left out if the fit already advises one step for all its problems.
    """
    return problem if fit.next_step else f"{problem} {remedy}"


def monitored(fit: Fit, name: str) -> str:
    """Return plain words for a quantity whose convergence is checked."""
    if isinstance(fit, Clustered) and name in _MONITORED:
        return _MONITORED[name].format(fit.group)
    return name


def listed(items: Sequence[str], most: int = MOST_LISTED) -> str:
    """Return ``items`` as "a, b and c", or as "a, b and 7 more" beyond ``most``."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def figure(value: float, digits: int, limits: Iterable[float], form: str = "g") -> str:
    """Return ``value`` as text, rounded without crossing any of ``limits``.

    It has ``digits`` digits, or more if needed. So with a limit of 1.05, the value
    1.052 is not shown as 1.05.
    """
    sides = [(limit, np.sign(value - limit)) for limit in limits]
    for shown in range(digits, digits + 6):
        text = f"{value:#.{shown}{form}}".rstrip(".")
        if all(np.sign(float(text) - limit) == side for limit, side in sides):
            break
    return text


def probability(value: float, limits: Iterable[float] = (SURE,)) -> str:
    """Return a probability as text, such as "0.87", "over 0.99" or "under 0.01".

    A finite run cannot show that a probability is 0 or 1, so neither is printed. A
    value under one of ``limits`` is never rounded up to it.
    """
    if not 0.005 <= value < 0.995:
        return "over 0.99" if value > 0.5 else "under 0.01"
    return figure(value, 2, [limit for limit in limits if value < limit], "f")


def ratio(gaps: Array) -> str:
    """Return text such as "1.20 (95% interval 1.10 to 1.31)", from log ratio draws."""
    centre, low, high = (
        "1" if value == 1 else figure(value, 3, [1.0])
        for value in capped_exp(np.array([estimate(gaps), *interval(gaps)]))
    )
    return f"{centre} (95% interval {low} to {high})"


def sizes(fit: Clustered) -> str:
    """Return '2 clusters of 251 and 11 areas', in a few words however many they are."""
    counts, groups = fit.posterior.sizes.tolist(), plural(len(fit.betas), fit.group)
    if len(counts) > 3:
        return f"{groups} of {counts[-1]} to {counts[0]} areas"
    return f"{groups} of {listed([str(count) for count in counts])} areas"


def shapes(fit: Clustered) -> str:
    """Return text that gives each cluster's number of areas and of separate pieces."""
    pairs = zip(fit.posterior.sizes.tolist(), fit.posterior.pieces, strict=True)
    each = [f"{plural(n, 'area')} in {plural(pieces, 'piece')}" for n, pieces in pairs]
    return f"{plural(len(each), fit.group)}: {listed(each)}"


def quoted(name: object) -> str:
    """Return a model's name for a sentence, in quotes if it has several words."""
    return f'"{name}"' if " " in str(name) else str(name)
