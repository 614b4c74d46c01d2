"""The record of checked input that the models receive, and requests to predict."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Areas, Array, Panel
from .checks.covariates import on_new_codes
from .checks.exposure import on_new_exposure
from .columns import Table, as_frame
from .counts import read_offset
from .design import ColumnRecipe, Source, with_constant
from .messages import plural, report, row_names, warn
from .new_data import Identity, join_map
from .numeric import finite_numbers
from .panel import Roster
from .periods import Periods

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from .formulas.recipe import FormulaRecipe


@dataclass(frozen=True)
class Recipes:
    """What is needed to build the design and the offset again from new data."""

    recipe: "ColumnRecipe | FormulaRecipe"
    kept: Array  # (covariate,) bools; False for a dropped constant column
    exposure: Source | None  # None if there is nothing to look up
    identity: Identity | Roster
    strict: bool


@dataclass(frozen=True)
class Request:
    """The rows to predict, which ``order`` puts back in the user's order."""

    index: pd.Index  # the index of the user's new data
    names: pd.Index  # the names by which messages refer to the rows
    areas: Array  # (row,) the fitted row that each is; higher numbers are new areas
    design: Array  # (row, coefficient)
    offset: Array  # (row,)
    neighbours: sparse.csr_array | None = None  # (new area, area)
    panel: Panel | None = None  # the rows' areas and periods, if the fit is a panel
    order: Array | slice = field(default_factory=lambda: slice(None))


@dataclass(frozen=True)
class Inputs:
    """Checked input, in the order of the user's rows.

    Attributes
    ----------
    areas : Areas
        The arrays, which share no memory with the user's.
    index : pandas.Index
        The user's index; a ``RangeIndex`` for arrays.
    ids : pandas.Series or None
        The ids that matched the rows to ``w``, on the user's index and named for
        their column or index level, if they have one. None if the whole index or
        the position did it.
    geometry : geopandas.GeoSeries or None
        A copy of the active geometry of ``data``.
    name_y, name_w, name_ds : str
        As in spreg.
    name_x : tuple of str
        One unique name for each column of the design.
    terms : tuple of str
        For each column of the design, the formula's term or the column of ``x`` that
        it came from. The dummies of a category share one.
    derived : tuple of bool
        For each column, whether a formula made it as a product, a power or a spline.
    name_exposure : str or None
        The name of the exposure or offset; None without one.
    constant : bool
        Whether the first column of the design is the added constant.
    graph_lines : tuple of str
        Sentences on the graph and on how it was matched to the rows.
    notes : tuple of str
        The text of every ``InputWarning`` raised.
    """

    areas: Areas
    index: pd.Index
    ids: pd.Series | None
    geometry: "GeoSeries | None"
    name_y: str
    name_x: tuple[str, ...]
    terms: tuple[str, ...]
    derived: tuple[bool, ...]
    name_w: str
    name_ds: str
    name_exposure: str | None
    constant: bool
    graph_lines: tuple[str, ...]
    notes: tuple[str, ...]
    _plan: Recipes = field(repr=False)

    @property
    def names(self) -> pd.Index:
        """The name of each row: its id, or else its index label."""
        return self.index.to_flat_index() if self.ids is None else pd.Index(self.ids)

    @property
    def row_names(self) -> pd.Index:
        """The name of each row, which in a panel is a tuple of id and period."""
        if self.periods is None or self.areas.panel is None:
            return self.names
        when = self.periods.labels[self.areas.panel.period]
        return row_names(self.names, when).to_flat_index()

    @property
    def periods(self) -> Periods | None:
        """The periods of a panel, or None if the data are not a panel."""
        identity = self._plan.identity
        return identity.periods if isinstance(identity, Roster) else None

    @property
    def by_formula(self) -> bool:
        """Whether a formula made the design."""
        return not isinstance(self._plan.recipe, ColumnRecipe)

    @property
    def unit(self) -> str:
        """The word for one row in a message: "area", or "row" in a panel."""
        return "area" if self.areas.panel is None else "row"

    def request(self, data: Any = None, w: Any = None) -> Request:
        """Return the rows to predict, from the arguments of a model's ``predict``.

        They are in the fitted order if ``data`` has just the fitted rows. An array may
        include the constant.
        """
        plan, n, adjacency = self._plan, len(self.index), self.areas.adjacency
        array = isinstance(data, np.ndarray | list | tuple)
        if data is None or (array and not np.asarray(data).dtype.names):
            if w is not None:
                raise TypeError(
                    "With w, data must be a DataFrame of the areas to predict, since "
                    "its ids say which they are."
                )
            design = self.areas.design if data is None else self._from_array(data)
            offset = self.areas.offset.copy()
            self._check_codes(design, self.index, {})
            return Request(self.index, self.index, np.arange(n), design, offset)
        frame = data.to_frame() if isinstance(data, pd.Series) else as_frame(data)
        if not len(frame):
            raise ValueError("data has no rows, so there is nothing to predict.")
        table, neighbours, panel = Table.of(frame), None, None
        if isinstance(plan.identity, Roster):
            areas, panel, neighbours = plan.identity.place(table, adjacency, w)
        elif w is None:
            areas = plan.identity.find(table)
        else:
            areas, neighbours = join_map(plan.identity, adjacency, table, w)
        table, index = plan.identity.named(table), table.index
        order: Array | slice = slice(None)
        if len(areas) == n and areas.max() < n:
            # Values that a formula took from the caller are in the fitted order.
            table, order = table.take(np.argsort(areas)), areas
            areas, panel = np.arange(n), None
        design = with_constant(plan.recipe.build(table, plan.kept), self.constant)
        offset, names = self._offset(table, areas), table.rows
        self._check_codes(design, names, plan.recipe.ingredients(table))
        return Request(index, names, areas, design, offset, neighbours, panel, order)

    def _check_codes(
        self, design: Array, rows: pd.Index, raw: dict[str, Array]
    ) -> None:
        """Refuse codes for missing data in a new design, or in its ``raw`` columns."""
        new, fitted = (
            columns | dict(zip(self.name_x, matrix.T, strict=True))
            for columns, matrix in (
                (raw, design),
                (self._plan.recipe.ingredients(), self.areas.design),
            )
        )
        report(on_new_codes(new, fitted, rows), self._plan.strict)

    def _from_array(self, data: Any) -> Array:
        """Return the design for an array of covariates, which may lack the constant."""
        kept = self._plan.kept
        columns = Table(None, self.index, "the fit", False).columns(data, "data")
        matrix = np.empty((len(self.index), len(columns)))
        for j, column in enumerate(columns):
            matrix[:, j] = finite_numbers(replace(column, name=j))
        if len(columns) == len(kept):
            matrix = matrix[:, kept]
        elif self.constant and len(columns) == kept.sum() + 1:
            matrix = matrix[:, 1:] if (matrix[:, 0] == 1).all() else matrix
        if matrix.shape[1] != kept.sum():
            raise ValueError(
                f"data has {plural(len(columns), 'column')}, but the fit has "
                f"{kept.sum()} covariates. Pass {list(self.name_x[self.constant :])}."
            )
        return with_constant(matrix, self.constant)

    def _offset(self, table: Table, areas: Array) -> Array:
        """Return the offset of new data, from its own column or else from the fit."""
        source = self._plan.exposure
        if source is not None and not source.derived:
            offset, old = read_offset(column := source.find(table)), self.areas.offset
            old = np.append(old, np.median(old))[areas.clip(max=len(old))]
            report(on_new_exposure(column, offset, old), self._plan.strict)
            return offset
        if self.name_exposure is None:
            return np.zeros(len(areas))
        if areas.max() >= len(self.index):
            raise ValueError(
                f"The exposure of new {self.unit}s is unknown, because the fitted one "
                "was not a column of data. Store it as a column, and fit again."
            )
        if source is not None:
            warn(
                f"The fitted {source.argument} is kept, because it differed from "
                f"data's column {source.name!r}. To predict under another, store it as "
                "a column of its own and fit again."
            )
        return self.areas.offset[areas]
