"""Find the fitted areas among the rows of new data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .labels import as_index, check_unique, locate, match, reorder
from .messages import few, plural, warn
from .numbers import numbers
from .table import Column, Table, active_geometry

_NEW = "To predict new areas, pass a w that holds the fitted and the new ones."
_KEEP = "Keep the index that was fitted, or fit with ids= and keep that column."


@dataclass(frozen=True)
class Identity:
    """What tells the fitted rows apart."""

    index: pd.Index
    labelled: bool  # False when only arrays were given
    ids: pd.Series | None  # what matched the rows to w, unless the index did
    keys: tuple[Hashable, ...]  # the columns that hold ``ids``
    prints: dict[Hashable, Array]  # (row,) hashes of each fitted column
    bounds: Array | None  # (row,) hashes of the geometry's bounds

    @classmethod
    def of(
        cls,
        table: Table,
        ids: Column | None,
        keys: tuple[Hashable, ...],
        covariates: Mapping[str, Array],
    ) -> "Identity":
        """Describe the rows that are being fitted."""
        prints = _prints(pd.DataFrame(covariates) if table.data is None else table.data)
        values = None if ids is None else ids.values.copy().rename(ids.name)
        bounds = _bounds(table.data)
        return cls(table.index, table.labelled, values, keys, prints, bounds)

    def named(self, table: Table) -> Table:
        """New data, whose rows messages call by their ids."""
        _, given, keyed = self.paired(table)
        return replace(table, names=given) if keyed else table

    def paired(self, table: Table) -> tuple[pd.Index, pd.Index, bool]:
        """The fitted ids and their like in ``table``; and whether keys held them."""
        for fitted, keys in ((self.ids, self.keys), (self.index, self.index.names)):
            if fitted is not None and keys and all(map(table.has, keys)):
                # Only a column that took the place of a named index stands for it.
                if fitted is self.index and any(key in self.prints for key in keys):
                    continue
                if fitted.is_unique:
                    return as_index(fitted), as_index(table.key(keys).values), True
        labels, index = as_index(table.index), as_index(self.index)
        if self.ids is not None:  # labels that are the ids: data was re-indexed
            held = (locate(labels, ids.unique()) >= 0 for ids in (index, self.ids))
            by_index, by_ids = map(np.sum, held)
            if by_ids > by_index:
                return as_index(self.ids), labels, True
        return index, labels, False

    def find(self, table: Table) -> Array:
        """Return the fitted row that each row of ``table`` is, or refuse."""
        fitted, given, keyed = self.paired(table)
        if len(given) != len(fitted):
            check_unique(given, "data")
            rows = locate(given, fitted)
            if (rows < 0).any():
                raise ValueError(
                    f"data has {plural(int((rows < 0).sum()), 'area')} that the fit "
                    f"does not: {few(given[rows < 0])}. {_NEW}"
                )
        elif keyed:
            rows = np.argsort(reorder(fitted, "the fit", given, "data", _NEW))
        else:
            rows = np.argsort(self._by_index(table.index))
        self.check(table, rows)
        return rows

    def check(self, table: Table, rows: Array) -> None:
        """Catch labels that were made afresh. ``rows`` beyond the fitted are new."""
        assert table.data is not None
        frame, size = table.data, len(self.index)
        self._check_geometry(frame, rows)
        if rows.max() >= size or self.paired(table)[2]:
            return
        if len(rows) == size:
            self._check_columns(frame, rows)
        elif match(pd.RangeIndex(len(rows)), table.index) is not None:
            self._check_columns(frame, rows)
            self._check_likeness(frame, rows)

    def _check_likeness(self, frame: pd.DataFrame, rows: Array) -> None:
        old, new = self.prints, _prints(frame)
        pairs = [(old[k], new[k]) for k in new if k in old]
        if self.bounds is not None and (bounds := _bounds(frame)) is not None:
            pairs.append((self.bounds, bounds))
        if not any(np.array_equal(fitted[rows], given) for fitted, given in pairs):
            warn(
                f"data's rows are numbered from 0, so they are taken as the fitted "
                f"areas {few(self.index[rows])}, but no column has those areas' "
                f"values. If they are other areas, give them ids of their own. {_NEW}"
            )

    def _by_index(self, index: pd.Index) -> Array:
        if index.equals(self.index):
            return np.arange(len(index))
        if not self.labelled and len(index) == len(self.index):
            return np.arange(len(index))  # the fit had no labels to go by
        mend = _NEW + (f" Or include {few(self.keys)}." if self.keys else "")
        return reorder(self.index, "the fit", index, "data's index", mend)

    def _check_geometry(self, frame: pd.DataFrame, rows: Array) -> None:
        """Refuse fitted shapes in other ``rows``; those beyond the fitted are new."""
        old, new = self.bounds, _bounds(frame)
        if old is None or new is None:
            return
        fitted = rows < len(old)
        moved = new[fitted] != old[rows[fitted]]
        # A new site may share a fitted one's place, so new areas alone prove nothing.
        if moved.any() and (_among(old, new) or _among(new, old)):
            raise ValueError(
                "The geometry of data shows the fitted areas under other index labels, "
                f"as after sorting and reset_index. {_KEEP}"
            )

    def _check_columns(self, frame: pd.DataFrame, rows: Array) -> None:
        """Catch rows that were reordered and then numbered afresh.

        The columns that still hold their fitted values have then moved as whole
        rows. A column that was shuffled on purpose has left the others behind.
        """
        old, new = self.prints, _prints(frame)
        kept = [k for k in new if k in old and _among(old[k], new[k])]
        moved = [k for k in kept if not np.array_equal(old[k][rows], new[k])]
        if not moved:
            return
        whole = (_hash(pd.DataFrame([side[k] for k in kept]).T) for side in (old, new))
        if not _among(*whole):
            return
        text = (
            f"data holds the fitted values of {few(moved)} in other rows, as after "
            "sorting and reset_index."
        )
        mend = _KEEP if self.labelled else "Keep the rows in the fitted order."
        if len(moved) > 1:
            raise ValueError(
                f"{text} {mend} To move values between areas on purpose, include the "
                "columns that stay in place."
            )
        warn(f"{text} They are taken as new values of those areas. {mend}")


def _bounds(frame: pd.DataFrame | None) -> Array | None:
    geometry = active_geometry(frame)
    return None if geometry is None else _hash(geometry.bounds)


def _among(held: Array, wanted: Array) -> bool:
    """Whether ``held`` has each of ``wanted``, at least as often."""
    values, codes = np.unique(np.append(held, wanted), return_inverse=True)
    has, needs = (
        np.bincount(part, minlength=len(values))
        for part in np.split(codes, [len(held)])
    )
    return bool((has >= needs).all())


def _hash(values: Any) -> Array:
    return pd.util.hash_pandas_object(values, index=False).to_numpy()


def _prints(frame: pd.DataFrame) -> dict[Hashable, Array]:
    """Hash each column's values, alike for every dtype that can hold them."""
    prints = {}
    for name, values in frame.items():
        if values.dtype.name == "geometry":
            continue
        try:
            with np.errstate(over="ignore"):
                plain = numbers(Column(values, "data", name)).astype(np.float32)
        except (TypeError, ValueError):
            plain = values.astype(object).where(values.notna(), "").map(str)
        prints[name] = _hash(pd.Series(plain))
    return prints
