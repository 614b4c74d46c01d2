"""Match the rows of new data to the fitted areas, and link new areas to the map."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Array
from .alignment import Aligner
from .columns import Column, Table, active_geometry
from .geometry import Map
from .ids import Keys, as_index, check_unique, locate, match, reorder
from .messages import few, plural, warn
from .numeric import numbers
from .weights import Weights, read_weights

_NEW = "To predict new areas, pass a w that holds the fitted and the new ones."
_KEEP = "Keep the index that was fitted, or fit with ids= and keep that column."
_BOTH = "Build w from the fitted and the new areas together, under their ids."


@dataclass(frozen=True)
class Identity:
    """The index, ids and hashed values by which the fitted rows are recognised."""

    index: pd.Index
    labelled: bool  # False when only arrays were given
    ids: pd.Series | None  # what matched the rows to w, unless the index did
    keys: Keys  # the columns that hold ``ids``
    prints: dict[Hashable, Array]  # (row,) hashes of each fitted column
    bounds: Array | None  # (row,) hashes of the geometry's bounds

    @classmethod
    def of(
        cls, table: Table, ids: Column | None, keys: Keys, covariates: dict[str, Array]
    ) -> "Identity":
        """Return the identity of the rows; ``covariates`` stand in for absent data."""
        prints = _prints(pd.DataFrame(covariates) if table.data is None else table.data)
        values = None if ids is None else ids.values.copy().rename(ids.name)
        bounds = _bounds(table.data)
        return cls(table.index, table.labelled, values, keys, prints, bounds)

    def named(self, table: Table) -> Table:
        """Return the table of new data, with its rows named by any ids it has."""
        _, given, keyed = self.paired(table)
        return replace(table, names=given) if keyed else table

    def paired(self, table: Table) -> tuple[pd.Index, pd.Index, bool]:
        """Return the fitted and the new rows' labels, and whether they are real ids."""
        for fitted, keys in ((self.ids, self.keys), (self.index, self.index.names)):
            if fitted is not None and keys and all(map(table.has, keys)):
                # A column stands for the fitted index only if the fit had no column of
                # that name as well.
                if fitted is self.index and any(key in self.prints for key in keys):
                    continue
                if fitted.is_unique:
                    return as_index(fitted), as_index(table.key(keys).values), True
        labels, index = as_index(table.index), as_index(self.index)
        if self.ids is not None:  # the user may have moved the ids into the index
            held = (locate(labels, ids.unique()) >= 0 for ids in (index, self.ids))
            by_index, by_ids = map(np.sum, held)
            if by_ids > by_index:
                return as_index(self.ids), labels, True
        return index, labels, False

    def find(self, table: Table) -> Array:
        """Return the fitted row that each row of new data is, or refuse."""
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
        """Refuse or warn if new data seem to have been reordered and then renumbered.

        ``rows`` is the fitted row that each was matched to, or a higher number if it is
        new.
        """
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
        """Warn if no column of ``frame`` has the values of the fitted ``rows``."""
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
        """Return the position in ``index`` of each fitted row, or refuse."""
        if index.equals(self.index) or not self.labelled:
            return np.arange(len(index))
        mend = _NEW + (f" Or include {few(self.keys)}." if self.keys else "")
        return reorder(self.index, "the fit", index, "data's index", mend)

    def _check_geometry(self, frame: pd.DataFrame, rows: Array) -> None:
        """Refuse data that hold the fitted shapes under other labels."""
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
        """Refuse or warn if the fitted values reappear in other rows.

        After sorting and renumbering, the unchanged columns have all moved together.
        That tells it apart from a column that was shuffled on purpose while the rest
        stayed.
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
    """Return a hash of each row's bounding box, or None without geometry."""
    geometry = active_geometry(frame)
    return None if geometry is None else _hash(geometry.bounds)


def _among(held: Array, wanted: Array) -> bool:
    """Return whether ``held`` has each value at least as often as ``wanted``."""
    codes = pd.factorize(np.append(held, wanted))[0]
    signs = np.repeat([1, -1], [len(held), len(wanted)])
    return bool((np.bincount(codes, signs) >= 0).all())


def _hash(values: Any) -> Array:
    """Return a 64-bit hash of each row of a Series or DataFrame."""
    return pd.util.hash_pandas_object(values, index=False).to_numpy()


def _prints(frame: pd.DataFrame) -> dict[Hashable, Array]:
    """Return the hashes of each column's values, whatever the numbers' dtype."""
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


def _positions(identity: Identity, table: Table, weights: Weights) -> list[Array]:
    """Return the positions in w of the fitted areas, and of the rows of ``table``."""
    fitted, given, keyed = identity.paired(table)
    size, held = weights.adjacency.shape[0], weights.ids
    check_unique(given, "data")
    known = locate(given, fitted) >= 0
    if len(given) == size and known.sum() == len(fitted):  # data is the whole map
        by_ids = keyed and identity.ids is not None
        ids = table.column(pd.Index(given), "ids") if by_ids else None
        order = Aligner(table, weights, Map.of(table)).read(ids).order
        for note in table.notes:
            warn(note)
        return [order[locate(fitted, given)], order]
    if held is None and not known.any() and len(fitted) + len(given) == size:
        stacked = [np.arange(len(fitted)), np.arange(len(fitted), size)]
        labelled = [locate(ids, pd.RangeIndex(size)) for ids in (fitted, given)]
        return stacked if (np.hstack(labelled) < 0).any() else labelled
    held = pd.RangeIndex(size) if held is None else held
    found = [locate(ids, held) for ids in (fitted, given)]
    for ids, at, name in zip((fitted, given), found, ("fit", "data"), strict=True):
        if (at < 0).any():
            raise ValueError(
                f"w lacks {plural(int((at < 0).sum()), 'area')} of the {name}: "
                f"{few(ids[at < 0])}. {_BOTH}"
            )
    return found


def _scale(old: sparse.csr_array, new: sparse.csr_array) -> float:
    """Return the factor that rescales new weights, after comparing their links."""
    shared = new.multiply(old != 0)
    if shared.count_nonzero() < old.nnz / 2:
        raise ValueError(
            f"w has only {shared.count_nonzero() // 2} of the {old.nnz // 2} fitted "
            "links, so its ids seem to name other areas, as after reset_index. " + _BOTH
        )
    if old.nnz and (changed := ((old != 0) != (new != 0)).nnz // 2):
        warn(
            f"Among the fitted areas, w differs from the fitted weights in "
            f"{plural(changed, 'link')}. Only the links of new areas are used; check "
            "that the fitted areas have kept their ids."
        )
    return float(old.multiply(new != 0).sum() / shared.sum()) if old.nnz else 1.0


def join_map(
    identity: Identity, adjacency: sparse.csr_array, table: Table, w: Any
) -> tuple[Array, sparse.csr_array]:
    """Return each new row's area number, and the links (new area, area) in ``w``.

    The fitted areas keep their numbers, and the new ones follow. Areas that are only in
    ``w`` count as new, because they may connect the others.
    """
    weights = read_weights(w, weighted=bool((adjacency.data != 1).any()))
    fitted, rows = _positions(identity, table, weights)
    others = np.setdiff1d(np.arange(weights.adjacency.shape[0]), fitted)
    order, n = np.append(fitted, others), len(fitted)
    whole, areas = weights.arranged(order), np.argsort(order)[rows]
    identity.check(table, areas)
    return areas, whole[n:] * _scale(adjacency, whole[:n, :n])
