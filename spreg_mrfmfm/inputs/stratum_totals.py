"""Refuse a stratum that is the sum of other strata."""

import re
from collections.abc import Iterator
from functools import partial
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
_MOST = 0.8  # the share of areas that must add up; others may have misprints
_SAMPLE = 2000  # the most areas that are examined
_SEARCHED = 150  # the most strata among which to seek the parts of a subtotal


def _slack(total: Array, parts: Array, share: float) -> Array:
    """Return how far a total may be from the sum of its ``parts`` (area, stratum)."""
    values = np.nan_to_num(parts)
    whole = not (values % 1).any()
    base = np.gcd(np.gcd.reduce(values.astype(np.int64), None), 100) if whole else 0
    rounding = base * (parts.shape[1] + 1) ** 0.5 / 2 if base > 4 else 0.0
    return share * total + np.minimum(rounding, 0.25 * total)


def _adds_up(people: Array, cases: Array, level: int, parts: Array) -> bool:
    """Return whether the stratum ``level`` is the sum of the strata ``parts``.

    The arrays are (area, level). One stratum may have half of the people by design, so
    the cases must add up too.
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
    """Return whether ``level`` is the sum of the other strata and of omitted rows.

    If a source omits small counts, each omitted one is below its smallest published
    count.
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
    """Yield the sets of strata that ``level`` might be the sum of.

    The first is all the others. A second is any subset whose populations add up to it.
    """
    from scipy.optimize import nnls

    others = np.delete(np.arange(people.shape[1]), level)
    yield others
    known = np.nan_to_num(people[people[:, level] > 0])
    if 2 < len(others) < min(len(known), _SEARCHED):
        try:
            weights = nnls(known[:, others], known[:, level])[0]
        except RuntimeError:  # nnls did not converge, as on proportional columns
            return
        if np.abs(weights - (weights > 0.5)).max() < 0.1:
            yield others[weights > 0.5]


def check_levels(
    title: str, levels: Any, groups: Array, people: Array, cases: Array
) -> None:
    """Refuse a stratum that is the sum of others, since it would be counted twice.

    The rows of one of the ``groups`` differ only in their ``levels``.
    """
    codes, names = pd.factorize(levels)
    kept = groups % -(-(groups.max() + 1) // _SAMPLE) == 0
    rows = pd.factorize(groups[kept])[0]
    if not 1 < len(names) <= _SAMPLE:
        return
    grid = np.full((2, rows.max() + 1, len(names)), np.nan)
    grid[:, rows, codes[kept]] = people[kept], cases[kept]
    people, cases = grid  # now as (group, level)
    largest = np.nan_to_num(people).max(1)
    for level, name in enumerate(names):
        own, words = people[:, level], name if isinstance(name, tuple) else (name,)
        if not (own > 0).any():
            continue
        adds_up = partial(_adds_up, people, cases, level)
        parts = next(filter(adds_up, _candidates(people, level)), None)
        if parts is not None:
            fault = f"is the sum of {few(names[parts])}, judging by its figures"
        elif _adds_up_but_for_gaps(people, cases, level):
            fault = "is the sum of the others and of rows that were left out"
        elif (
            all(_NAMED.fullmatch(str(word)) for word in words)
            and not (own < largest).any()
            and (np.nansum(people, 1) > own).any()
        ):
            fault = "is a total, judging by its name and its size"
        else:
            continue
        raise ValueError(
            f"{title} has the level {name!r}, which {fault}. Its cases and people "
            "would be counted twice. Drop its rows, or else those of its parts."
        )
