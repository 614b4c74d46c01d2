"""Find codes for missing data, and other values that lie far from the rest."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ..messages import Evident, few, in_rows

# Such as 99, -9, 99.9, 9998, -88, -666666666 and the largest 16-bit integers.
_CODE = re.compile(
    r"-?(9+|99+\.9+|99+[78]|([6-9])\2\2+|3276[78]|65535)|-(9?[78]|77|88|9\.99+)"
)
_MANY = 10  # distinct values, from which their spread can be judged
_MEND = "Replace the codes, or set the counts of those rows to NaN."


class Sample(NamedTuple):
    """The rows among which codes are sought."""

    design: Array  # (row, column), without the constant
    observed: Array  # (row,)
    owners: Array  # (row,) each row's area
    rows: pd.Index  # their names


def _like_codes(values: Iterable[float]) -> Array:
    """Return a mask of the values that are spelled like codes for missing data."""
    texts = (f"{round(float(v), 3):.10g}" for v in values)  # -99.9 may be a float32
    return np.array([bool(_CODE.fullmatch(text)) for text in texts], bool)


def _spelled_codes(values: Array, counts: Array, others: Array) -> Array:
    """Return those of the ``values``, all spelled like codes, that evidently are codes.

    ``counts`` says how often each occurs, and ``others`` are distinct and sorted.
    """
    gap = np.abs(values - values.clip(others[0], others[-1]))
    many, whole = len(others) >= _MANY, not (others % 1).any()
    # Among whole numbers, a real value is fairly often 99, or -9.
    reach = np.where(whole & (values == 99), 2, 0.5)
    reach[(not many) | (counts == 1) | (np.abs(values) <= 9)] = 5
    far = gap > reach * (others[-1] - others[0])
    if many and others[0] >= 0:
        far |= (values < 0) & ((counts > 2) | (values <= -999) | (not whole))
    return values[far & ((counts > 1) | (values <= -99) | (values >= 999))]


def _judge(ordered: Array, counts: Array, share: float) -> tuple[bool, bool]:
    """Return whether the first of the distinct values is evidently a code, or likely.

    They are in rising or falling order, and ``share`` of the rows have the first.
    """
    value, rest, repeated = ordered[0], ordered[1:], counts[0] > 1
    gap, spread = abs(rest[0] - value), abs(rest[-1] - rest[0])
    if len(rest) < _MANY:  # Among so few, only a scale such as 1 to 5 has a range.
        scale = rest.min() in (0, 1) and spread == len(rest) - 1
        return scale and repeated and gap > 20 * spread, False
    if share >= 0.5:  # as in a covariate that is mostly zero
        return gap > 1000 * spread, False
    # A repeat tells little if all values repeat, as those of regions do. A fraction may
    # be a transformed zero, as in log(x + 0.001).
    odd = np.median(counts) == 1 or value < 0 <= rest[0] or _like_codes([value])[0]
    if value != 0 and not (repeated and odd and value % 1 == 0):
        return repeated and gap > 50 * spread, repeated and gap > 4 * spread
    inner = rest[min(max(_MANY, len(rest) // 10), len(rest) - 1)]
    likely = gap > (abs(inner - rest[0]) if share <= 0.2 else spread)
    return repeated and gap > (2 if value else 20) * spread, likely


def _codes(values: Array, owners: Array) -> tuple[list[float], list[float]]:
    """Return the values that evidently are codes, and those that are likely to be."""
    # In a panel, a value is repeated only if several areas have it.
    once = ~pd.DataFrame({"value": values, "area": owners}).duplicated().to_numpy()
    distinct, counts = np.unique(values[once], return_counts=True)
    spelled = np.zeros(len(distinct), bool)
    for ends in (slice(4), slice(-4, None)):
        spelled[ends] = _like_codes(distinct[ends])
    if len(others := distinct[~spelled]) < 2:  # Two values act as a dummy.
        return [], []
    evident = list(_spelled_codes(distinct[spelled], counts[spelled], others))
    kept, likely = ~np.isin(distinct, evident), list[float]()
    for step in (1, -1) if kept.sum() > 2 else ():
        ordered = distinct[kept][::step]
        sure, maybe = _judge(
            ordered, counts[kept][::step], np.mean(values == ordered[0])
        )
        if sure or maybe:
            (evident if sure else likely).append(ordered[0])
    return evident, likely


def _far_rows(values: Array, observed: Array, least: float) -> Array:
    """Return a mask of the observed rows whose few values lie far beyond the rest.

    They must be ``least`` times as far from the median as any other value, and further
    still if the others are few or have a long tail.
    """
    distinct = np.unique(values[observed])
    if len(distinct) >= _MANY:
        centre = np.median(distinct)
        ranked = np.sort(np.abs(distinct - centre))[::-1]
        last, following = (ranked[k : k + 3 * len(ranked) // 10] for k in (0, 1))
        tail = following / max(np.median(ranked), 1e-300)
        apart = last > np.maximum(least, tail) * (1 + 30 / len(ranked)) * following
        if apart.any():
            return observed & (np.abs(values - centre) > following[apart][-1])
    return np.zeros(len(values), bool)


def _has_dummy(design: Array, rows: Array) -> bool:
    """Return whether a column of the design is a dummy for just these ``rows``."""
    inside, outside = design[rows], design[~rows]
    flat = (np.ptp(inside, axis=0) == 0) & (np.ptp(outside, axis=0) == 0)
    return bool((flat & (inside[0] != outside[0])).any())


def on_codes(
    sample: Sample, title: str, values: Array, spelled: bool = False
) -> tuple[str | None, Array]:
    """Return any finding of codes in a column, and a mask of their rows.

    If ``spelled`` is true, only evident values that are spelled like codes count.
    """
    design, observed, owners, rows = sample
    evident, likely = _codes(values[observed], owners[observed])
    if spelled:
        evident, likely = list(compress(evident, _like_codes(evident))), []
    bad = observed & np.isin(values, evident + likely)
    # With a dummy for the coded rows, the code does not affect the other rows.
    if not bad.any() or _has_dummy(design[observed], bad[observed]):
        return None, bad
    others = values[observed & ~bad]
    text = (
        f"{title} is far from its other values {in_rows(rows, bad, values)}. The "
        f"others run from {others.min():.4g} to {others.max():.4g}, so these "
    )
    if evident:
        return Evident(f"{text}are evidently codes for missing data. {_MEND}"), bad
    text += "may be codes for missing data, like the zeros that interpolation leaves."
    return f"{text} If so, they distort the fit. {_MEND}", bad


def on_covariates(
    sample: Sample, names: list[str], derived: list[bool], plain: Mapping[str, Array]
) -> Iterator[str]:
    """Yield findings of codes in ``plain`` columns, and far values in the design."""
    design, observed, _, rows = sample
    named, found = np.zeros(len(design), bool), list[tuple[str, Array]]()
    for name, values in plain.items():
        finding, bad = on_codes(sample, f"The covariate {name!r}", values)
        # A term such as scale(a) would only repeat the finding on a.
        if finding and not any(k in name and np.array_equal(bad, v) for k, v in found):
            found.append((f"({name}", bad))
            yield finding
        named |= bad
    for values, name, is_derived in zip(design.T, names, derived, strict=True):
        # Powers, products and splines stretch the tail of an ordinary covariate.
        far = _far_rows(values, observed, 100 if is_derived else 5)
        if (far & ~named).any():
            named |= far
            yield (
                f"The covariate {name!r} is far from its other values "
                f"{in_rows(rows, far, values)}, so those rows decide its slope. If "
                "the values are codes for missing data, replace them, or set those "
                "counts to NaN. If they are real, consider a logarithm."
            )
    if (far := beyond_range(design, design[observed])[1]).any():
        yield (
            f"The values of {few(np.array(names)[far.any(0)])} are far from those of "
            f"the rows with a count {in_rows(rows, far.sum(1) > 0)}. That does not "
            "affect the fit, but the predictions for these rows cannot be trusted. If "
            "the values are codes for missing data, replace them."
        )


def on_new_codes(
    new: Mapping[str, Array], fitted: Mapping[str, Array], rows: pd.Index
) -> Iterator[str]:
    """Yield findings of values in new data that are codes, judging by the fitted."""
    for name, values in new.items():
        known = np.unique(fitted[name])
        odd = np.unique(values[(values < known[0]) | (values > known[-1])])
        odd = odd[_like_codes(odd)]
        # A scenario may well raise a share to 99, so that is never counted as repeated.
        if (bad := np.isin(values, _spelled_codes(odd, 1 + (odd <= -99), known))).any():
            yield Evident(
                f"The covariate {name!r} evidently has codes for missing data "
                f"{in_rows(rows, bad, values)}, since it ran from {known[0]:.4g} to "
                f"{known[-1]:.4g} in the fit. Replace the codes, or drop those rows."
            )


def beyond_range(design: Array, fitted: Array) -> tuple[Array, Array]:
    """Return how far each value lies outside the range of its ``fitted`` column.

    Also return whether that is over three times the range. Both are (row, column).
    """
    low, high = fitted.min(0), fitted.max(0)
    excess = design - design.clip(low, high)
    return excess, (np.abs(excess) > 3 * (high - low)) & (high > low)
