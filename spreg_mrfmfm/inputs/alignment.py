"""Decide which area of ``w`` each row is."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .columns import Column, Table
from .geometry import Map
from .ids import LONG, Keys, as_index, check_unique, difference, locate, match, reorder
from .messages import few
from .weights import Weights

_BY_LABEL = "by index label"
_BY_POSITION = "by position"
_EXPLICIT = (
    "If w's ids are the index labels, pass ids=data.index, or name a column that "
    "holds them in ids=. If w was built from the rows in their present order, pass "
    "data.reset_index(drop=True)."
)
_CUT = (
    "If the other areas were left out for their small counts, dropping them biases the "
    "fit: pass censored= instead. Otherwise make w a libpysal Graph, list the rows' "
    "ids as w spells them, and keep only these areas in w: w = w.subgraph(ids)"
)
_SAME_AREAS = (
    "Build w from the same areas as the rows, and put its ids in the index or name "
    "their column in ids=. To leave an area's count out, set it to NaN."
)


class Reading(NamedTuple):
    """One way to match the rows to the areas."""

    order: Array  # row ``i`` is the area at ``order[i]`` in w
    how: str  # for the summary
    keys: Keys = ()  # the columns or index levels that held the ids


@dataclass(frozen=True)
class Aligner:
    """Matches the rows of a table to the areas of ``w``, using a map to break ties."""

    table: Table
    weights: Weights
    map: Map | None
    censored: str = ""  # the advice on missing rows, if censored= was given

    def read(self, ids: Column | None) -> Reading:
        """Return which area of ``w`` each row is, or refuse if that is uncertain."""
        size, own = len(self.table.index), self.weights.ids
        areas = self.weights.adjacency.shape[0]
        held = pd.RangeIndex(areas) if own is None else own
        if ids is not None:
            return self._explicit(ids, held)
        if (by_cell := self._cells()) is not None:
            return by_cell
        if size != areas:
            text = f"{self.table.source} has {size} rows but w has {areas} areas."
            if own is not None and self.table.labelled:
                check_unique(self.table.index, self._index_name)
                text += " " + difference(self.table.index, "the index", own, "w")
            mend = f"{_SAME_AREAS} {LONG}" if size > areas else self.censored
            raise ValueError(f"{text} {self._subset(held) or mend or _SAME_AREAS}")
        if not self.table.labelled:
            return self._arrays(held)
        by_label = self._match_index(held)
        by_number = match(pd.RangeIndex(size), held)
        if by_number is not None:
            return self._numbered(by_label, by_number)
        return by_label or self._unmatched(held)

    def _explicit(self, ids: Column, held: pd.Index) -> Reading:
        """Return the reading by the user's ``ids``; ``held`` are the ids of ``w``."""
        mend = _SAME_AREAS
        if match(pd.RangeIndex(len(ids.values)), held) is not None:
            mend = (
                "w only numbers its areas from 0. Build it with these ids or, if "
                "it follows the order of the rows, leave ids= out."
            )
        if isinstance(self.table.rows, pd.MultiIndex):  # rows named by id and period
            mend = "With time=, build w on one row for each area, indexed by its id."
        mend = self._fewer(held, ids.values) or mend
        order = reorder(ids.values, ids.title, held, "w", mend)
        if ids.name is None:
            return Reading(order, "by ids")
        return Reading(order, f"by column {ids.name!r}", (ids.name,))

    def _cells(self) -> Reading | None:
        """Return the reading by a raster's coordinates, or None if there is none."""
        axes, cells = self.weights.axes, self.weights.cells
        if cells is None or not axes or not all(map(self.table.has, axes)):
            return None
        held = Table.of(cells.to_frame(index=False)).key(axes).values
        order = match(self.table.key(axes).values, held)
        return None if order is None else Reading(order, f"by {few(axes)}", tuple(axes))

    def _fewer(self, held: pd.Index, ids: Any) -> str | None:
        """Return advice if ``ids`` are some but not all of ``held``, or else None."""
        ids, named = as_index(ids), self.weights.ids is not None
        fewer = len(ids) < len(held) and ids.is_unique and held.is_unique
        if fewer and (locate(ids, held) >= 0).all():
            return self.censored or (_CUT if named else None)
        return None

    def _subset(self, held: pd.Index) -> str | None:
        """Return advice if the index or one column has part of ``held``, or None."""
        index = self.table.index
        # Labels 0 to n - 1 may have been made by reset_index, after rows were dropped.
        renumbered = match(pd.RangeIndex(len(index)), index) is not None
        if not renumbered and (advice := self._fewer(held, index)):
            return advice
        # Any column of small whole numbers would pass for ids that count the areas.
        counting = (pd.RangeIndex(start, start + len(held)) for start in (0, 1))
        if any(match(ids, held) is not None for ids in counting):
            return None
        found = [k for k, ids in self._candidates().items() if self._fewer(held, ids)]
        advice = self.censored or _CUT
        return f"Pass ids={found[0]!r}. {advice}" if len(found) == 1 else None

    @property
    def _listed(self) -> Array:
        """The order that matches each row to the area at the same position in w."""
        return np.arange(len(self.table.index))

    @property
    def _index_name(self) -> str:
        """The words for the rows' index in a message, such as "data's index"."""
        return f"{self.table.source}'s index"

    def _match_index(self, held: pd.Index) -> Reading | None:
        """Return the reading by the index or by one of its levels, or else None."""
        index = self.table.index
        if (order := match(index, held)) is not None:
            return Reading(order, _BY_LABEL)
        found = [
            Reading(order, _BY_LABEL, () if name is None else (name,))
            for i, name in enumerate(index.names if index.nlevels > 1 else ())
            if (order := match(index.get_level_values(i), held)) is not None
        ]
        if found and all(np.array_equal(r.order, found[0].order) for r in found):
            return found[0]
        return None

    def _arrays(self, held: pd.Index) -> Reading:
        """Return the reading by position, with a note if libpysal sorted the ids."""
        numbered = held.dtype.kind in "iu" and held.equals(pd.RangeIndex(len(held)))
        if self.weights.resorted and not numbered:
            self.table.notes.append(
                f"Arrays are matched by position to w.id_order ({few(held)}), which "
                "libpysal sorted: it is not the order in which w was built. Pass the "
                "id of each row as ids= to be sure."
            )
        return Reading(self._listed, _BY_POSITION)

    def _settle(self, first: Reading, second: Reading) -> Reading | None:
        """Return the reading that fits the map better, or None if that is unclear."""
        if np.array_equal(first.order, second.order):
            return first
        one, other = (self.weights.arranged(r.order) for r in (first, second))
        if not (one != other).nnz:
            return first
        if self.map is not None:
            for reading, a, b in ((first, one, other), (second, other, one)):
                if self.map.prefers(a, b):
                    how = f"{reading.how}, which agrees best with the geometry"
                    return Reading(reading.order, how, reading.keys)
        return None

    def _confirmed(self, order: Array) -> bool:
        """Return whether neighbours clearly lie close together under ``order``."""
        return self.map is not None and self.map.confirms(self.weights.arranged(order))

    def _numbered(self, labelled: Reading | None, by_number: Array) -> Reading:
        """Return the reading for ids 0 to n - 1, which may be labels or positions."""
        index, listed = self.table.index, Reading(self._listed, _BY_POSITION)
        bare = self.weights.ids is None
        in_order = np.array_equal(by_number, self._listed)
        if labelled is None:
            repeats = not index.is_unique and index.isin(self._listed).all()
            if repeats and not bare and not self._confirmed(by_number):
                check_unique(index, self._index_name)
            if in_order or self.weights.resorted:
                return Reading(by_number, _BY_POSITION)
            numbered = Reading(by_number, "by w's ids as positions")
            if settled := self._settle(listed, numbered):
                return settled
            raise ValueError(
                f"w's ids are 0 to {len(index) - 1} in another order, and are not in "
                f"{self._index_name}, so it is unclear which row each one is. Pass the "
                "id of each row as ids=."
            )
        if bare:
            return self._bare(listed, labelled)
        if settled := self._settle(labelled, listed):
            return settled
        if not in_order:  # if the ids were positions, w would list them in order
            return labelled
        raise ValueError(
            f"The order of the rows is ambiguous: w's ids are 0 to {len(index) - 1}, "
            f"and {self._index_name} holds the same numbers in another order "
            f"({few(index)}). They may be labels or positions, and no geometry shows "
            f"which. {_EXPLICIT}"
        )

    def _bare(self, listed: Reading, labelled: Reading) -> Reading:
        """Return the reading of reordered rows, for a matrix that has no ids."""
        settled = self._settle(listed, labelled)
        if settled is not None and settled.order is listed.order:
            return settled
        reading = settled or listed
        self.table.notes.append(
            f"w is a matrix without ids, and {self._index_name} "
            f"({few(self.table.index)}) shows that the rows were reordered. They were "
            f"matched {reading.how}. If w was made before the reordering, pass "
            "ids=data.index; if after, pass data.reset_index(drop=True)."
        )
        return reading

    def _candidates(self) -> dict[Hashable, pd.Series]:
        """Return the columns and index levels of data whose values could be ids."""
        index, data = self.table.index, self.table.data
        if data is None:
            return {}
        levels = [n for n in index.names if n is not None and index.nlevels > 1]
        named = [(name, self.table.lookup(name, "ids").values) for name in levels]
        found = {}
        for name, values in [*named, *data.items()]:
            usable = values.dtype.kind in "iufOU" and values.dtype.name != "geometry"
            if not usable or values.hasnans:
                continue
            if values.dtype.kind == "f" and (values.astype(float) % 1 != 0).any():
                continue
            try:
                if len(set(values)) == len(values):
                    found[name] = values
            except TypeError:  # a column of lists
                continue
        return found

    def _unmatched(self, held: pd.Index) -> Reading:
        """Return the reading by position if anything supports it, or else refuse."""
        index, listed = self.table.index, self._listed
        check_unique(index, self._index_name)
        holders = {
            name: order
            for name, values in self._candidates().items()
            if (order := match(values, held)) is not None
        }
        if index.equals(pd.RangeIndex(len(index))):  # a default index is no evidence
            agreeing = [k for k, v in holders.items() if np.array_equal(v, listed)]
            if agreeing and (len(agreeing) == len(holders) or self._confirmed(listed)):
                how = f"by column {agreeing[0]!r}, which holds w's ids"
                return Reading(listed, how, (agreeing[0],))
            from_one = match(pd.RangeIndex(1, len(index) + 1), held)
            counted = from_one is not None and np.array_equal(from_one, listed)
            if not holders and (counted or self._confirmed(listed)):
                return self._unvouched(held)
        # Most frames lack a raster's coordinates, so that alone is no reason to refuse.
        raster = self.weights.cells is not None and not holders
        axes = self.weights.axes
        located = len(axes) > 1 and set(axes) <= set(index.names)
        if raster and not located and set(held).isdisjoint(as_index(index)):
            return self._unvouched(held)
        mend = f"{_SAME_AREAS} If the rows are in w's order, pass that order as ids=."
        if holders:
            mend = (
                f"w's ids are found in data under {few(holders)}: name the column that "
                f"w was built with, as in ids={next(iter(holders))!r}."
            )
        raise ValueError(
            f"The ids of w do not match {self._index_name}: "
            f"{difference(held, 'w', index, 'the index')} {mend}"
        )

    def _unvouched(self, held: pd.Index) -> Reading:
        """Return the reading by position, with a note that no ids confirm it."""
        self.table.notes.append(
            f"w's ids ({few(held)}) are not in {self._index_name}, so the rows were "
            "matched by position. Pass the id of each row as ids= to be sure."
        )
        return Reading(self._listed, _BY_POSITION)
