"""Match two lists of ids, even if they are spelled differently, as 1001 and "01001"."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .messages import few, plural

_WHOLE = re.compile(r"([+-]?[0-9]+)(\.0*)?")
Keys = tuple[Hashable, ...]  # the columns or index levels that hold the ids
LONG = "If the rows are periods of the same areas, name their column in time=."


def as_index(labels: Any) -> pd.Index:
    """Return labels as a flat index, in which a tuple is one label."""
    if isinstance(labels, pd.Index | pd.Series):
        if labels.dtype.kind in "iu":
            return pd.Index(labels.to_numpy())
        labels = labels.tolist()  # far quicker than iterating over Arrow text
    return pd.Index(list(labels), tupleize_cols=False)


def _plain(label: Any) -> Any:
    """Return a label as an int if it is a whole number, or else without padding."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        whole = _WHOLE.fullmatch(label.strip())
        return int(whole[1]) if whole else label.strip()
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return int(label)
    return label


def _respell(labels: pd.Index) -> pd.Index:
    """Return the labels with 1001, 1001.0, '1001' and '01001' all spelled alike."""
    if labels.dtype.kind in "iu":
        return labels
    return as_index([_plain(label) for label in labels.tolist()])


def match(wanted: Any, held: Any) -> Array | None:
    """Return the position in ``held`` of each of ``wanted``; None unless one to one."""
    if len(wanted) != len(held):
        return None
    # The ids as given come first, since '01' and '1' may be different areas.
    for spell in (as_index, _respell):
        left, right = spell(as_index(wanted)), spell(as_index(held))
        if left.is_unique and right.is_unique:
            order = right.get_indexer(left)
            if (order >= 0).all():
                return order
    return None


def locate(wanted: Any, held: Any) -> Array:
    """Return the position in ``held`` of each of ``wanted``, or -1 if it is absent."""
    wanted, held = as_index(wanted), as_index(held)
    check_unique(held, "The fit")
    found = held.get_indexer(wanted)
    if (found < 0).any():
        left, right = _respell(wanted), _respell(held)
        if left.is_unique and right.is_unique:
            return right.get_indexer(left)
    return found


def check_unique(labels: Any, what: str) -> None:
    """Refuse ids that are missing or repeated."""
    labels = as_index(labels)
    if labels.hasnans:
        raise ValueError(
            f"{what} has missing ids, at positions "
            f"{few(np.flatnonzero(labels.isna()))}. Give every area an id."
        )
    if not labels.is_unique:
        raise ValueError(
            f"{what} has duplicate ids ({few(labels[labels.duplicated()].unique())}): "
            f"{len(labels)} rows but {labels.nunique()} distinct ids. Keep one row for "
            "each area, under an id of its own. If the index means nothing, use "
            "reset_index(drop=True)." + ("" if what[0] == "w" else f" {LONG}")
        )


def twins(labels: Any) -> list[tuple[Any, ...]]:
    """Return the groups of labels that are one id in several spellings."""
    distinct = as_index(labels).unique()
    plain = _respell(distinct)
    groups: dict[Any, tuple[Any, ...]] = {}
    again = plain.duplicated(keep=False)
    for key, label in zip(plain[again], distinct[again], strict=True):
        groups[key] = (*groups.get(key, ()), label)
    return list(groups.values())


def check_twins(title: str, labels: pd.Series, rest: Array, notes: list[str]) -> None:
    """Refuse a column in which one id has two spellings.

    ``rest`` numbers the combinations of the other keys, such as the period. If both
    spellings occur in the same combination, they may be two areas, so this only warns.
    """
    if not (found := twins(labels.unique())):
        return
    codes, distinct = pd.factorize(as_index(labels))
    same = pd.factorize(_respell(distinct))[0][codes]
    text = f"{title} has ids that differ only in spelling: {few(found)}."
    mend = "Spell them alike, as with .astype(str).str.strip().str.zfill(5)"
    if not pd.MultiIndex.from_arrays([same, rest]).has_duplicates:
        raise ValueError(f"{text} Each would be fitted apart. {mend}.")
    notes.append(f"{text} They are kept apart. {mend}, if they are the same.")


def difference(left: Any, left_name: str, right: Any, right_name: str) -> str:
    """Return sentences that give both lengths, and the ids that only one side has."""
    text = f"{left_name} has {plural(len(left), 'id')} and {right_name} {len(right)}."
    left, right = as_index(left), as_index(right)
    for one, name, other in ((left, left_name, right), (right, right_name, left)):
        alone = one[~_respell(one).astype(object).isin(_respell(other).astype(object))]
        if len(alone):
            text += f" Only in {name} ({len(alone)}): {few(alone)}."
        if alike := twins(one):
            text += f" In {name}, some differ only in spelling: {few(alike)}."
    return text


def reorder(wanted: Any, wanted_name: str, held: Any, name: str, mend: str) -> Array:
    """Return the position in ``held`` of each id in ``wanted``, or refuse."""
    order = match(wanted, held)
    if order is None:
        check_unique(held, name)
        check_unique(wanted, wanted_name)
        raise ValueError(
            f"The ids of {name} do not match those of {wanted_name}: "
            f"{difference(held, name, wanted, wanted_name)} {mend}"
        )
    return order
