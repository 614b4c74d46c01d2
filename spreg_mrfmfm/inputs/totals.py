"""Find a level among the strata that is the sum of others, and would count twice."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .messages import few

_NAMED = re.compile(
    r"\W*((grand |sub)?totals?\b.*|.*\btotal\W*|all( (age|sex|race|person|people|gender"
    r"|ethnic|group|origin).*)?|both( sexes| genders)?|overall|persons)\W*",
    re.IGNORECASE,
)
_MOST = 0.8  # of the areas; in the rest, rows may be missing or misprinted
_SAMPLE = 2000  # areas that are looked at
_SEARCHED = 150  # levels among which a subtotal's parts are sought


def _slack(total: Array, parts: Array, share: float) -> Array:
    """How far a total may be from the sum of its parts, if each was rounded."""
    values = np.nan_to_num(parts)
    whole = not (values % 1).any()
    base = np.gcd(np.gcd.reduce(values.astype(np.int64), None), 100) if whole else 0
    rounding = base * (parts.shape[1] + 1) ** 0.5 / 2 if base > 4 else 0.0
    return share * total + np.minimum(rounding, 0.25 * total)


def _adds_up(people: Array, cases: Array, level: int, parts: Array) -> bool:
    """Whether the figures, as (area, level), show ``level`` to be the sum of ``parts``.

    Half of a population may be one stratum by design, so the cases must agree too.
    """
    rows = people[:, level] > 0
    if (complete := rows & ~np.isnan(people[:, parts]).any(1)).sum() >= 3:
        rows = complete
    total, each = people[rows, level], people[rows][:, parts]
    if (np.nansum(each, 0) > 0).sum() < 2:
        return False
    if (np.abs(total - np.nansum(each, 1)) <= _slack(total, each, 0.01)).mean() < _MOST:
        return False
    total, each = cases[rows, level], cases[rows][:, parts]
    excess, slack = total - np.nansum(each, 1), _slack(total, each, 0.002)
    telling = np.isfinite(total) & (total + np.nansum(each, 1) > 0)
    exact = telling & ~np.isnan(each).any(1)
    if exact.any() and (np.abs(excess) <= slack)[exact].mean() >= _MOST:
        return True
    # A total may also hold hidden cases, and those of unknown age.
    return bool(telling.sum() >= 10 and (excess >= -slack)[telling].all())


def _adds_up_but_for_gaps(people: Array, cases: Array, level: int) -> bool:
    """Whether ``level`` exceeds the sum of the others by what their absent rows hid.

    A source that leaves out small counts shows so by the least that it publishes.
    """
    rows = np.isfinite(cases[:, level])
    people, cases = people[rows], cases[rows]
    others = np.delete(cases, level, axis=1)
    telling = (np.nan_to_num(others) > 0).sum(1) > 1
    if telling.sum() < 10 or (least := others[others > 0].min()) < 5:
        return False
    more, excess = (2 * v[:, level] - np.nansum(v, 1) for v in (people, cases))
    fits = (more >= -0.01 * people[:, level]) & (excess >= 0)
    fits &= excess <= np.isnan(others).sum(1) * min(least, 20)
    return bool(fits[telling].all())


def _candidates(people: Array, level: int) -> Iterator[Array]:
    """All other levels; and any whose populations add up to this one's."""
    from scipy.optimize import nnls

    others = np.delete(np.arange(people.shape[1]), level)
    yield others
    known = np.nan_to_num(people[people[:, level] > 0])
    if 2 < len(others) < min(len(known), _SEARCHED):
        try:
            weights = nnls(known[:, others], known[:, level])[0]
        except RuntimeError:  # it did not settle, as on proportional columns
            return
        if np.abs(weights - (weights > 0.5)).max() < 0.1:
            yield others[weights > 0.5]


def check_levels(
    title: str, levels: Any, groups: Array, people: Array, cases: Array
) -> None:
    """Refuse a total among ``levels``. Only they tell a group's rows apart."""
    codes, names = pd.factorize(levels)
    kept = groups % -(-(groups.max() + 1) // _SAMPLE) == 0
    rows = pd.factorize(groups[kept])[0]
    if not 1 < len(names) <= _SAMPLE:
        return
    grid = np.full((2, rows.max() + 1, len(names)), np.nan)
    grid[:, rows, codes[kept]] = people[kept], cases[kept]
    largest = np.nan_to_num(grid[0]).max(1)
    for level, name in enumerate(names):
        own, words = grid[0, :, level], name if isinstance(name, tuple) else (name,)
        if not (own > 0).any():
            continue
        found = (
            p
            for p in _candidates(grid[0], level)
            if _adds_up(grid[0], grid[1], level, p)
        )
        if (parts := next(found, None)) is not None:
            fault = f"is the sum of {few(names[parts])}, by its figures"
        elif _adds_up_but_for_gaps(grid[0], grid[1], level):
            fault = "is the sum of the others and of rows that were left out"
        elif (
            all(_NAMED.fullmatch(str(word)) for word in words)
            and not (own < largest).any()
            and (np.nansum(grid[0], 1) > own).any()
        ):
            fault = "is a total, by its name and its size"
        else:
            continue
        raise ValueError(
            f"{title} has the level {name!r}, which {fault}. Its cases and people "
            "would be counted twice. Drop its rows, or else those of its parts."
        )
