"""Read the input from columns or from a formula, and assemble the checked record."""

import sys
from collections.abc import Callable, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..core.arrays import Areas, Array, Censoring
from ..core.checks import check_flag
from .censoring import bounds, check_ranges, find_censoring, on_absent_rows, stand_ins
from .checks.covariates import Sample, on_codes, on_covariates
from .checks.double_counting import on_double_counting
from .checks.exposure import on_exposure
from .checks.running_totals import on_running_totals
from .columns import Column, Table, active_geometry
from .counts import find_observed, read_counts, read_offset
from .design import CONSTANT, Source, finish, from_columns
from .ids import as_index, check_unique
from .limits import check_rows
from .messages import plural, report, row_names
from .neighbours import NO_NEIGHBOURS, build_graph
from .new_data import Identity
from .numeric import numbers
from .panel import Roster, check_long
from .record import Inputs, Recipes


@dataclass(frozen=True)
class _Options:
    """The arguments that `prepare` and `prepare_formula` share."""

    w: Any
    exposure: Any = None
    offset: Any = None
    constant: bool = True
    ids: Any = None
    weighted: bool = False
    strict: bool = True
    time: Any = None
    censored: Any = None
    fractional: bool = False
    need_graph: bool = True
    name_y: str | None = None
    name_x: Any = None
    name_w: str | None = None
    name_ds: str | None = None

    def __post_init__(self) -> None:
        for name in ("constant", "weighted", "strict", "fractional", "need_graph"):
            check_flag(name, getattr(self, name))
        for name in ("name_y", "name_w", "name_ds"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, not {value!r:.60}.")
        if self.exposure is not None and self.offset is not None:
            raise ValueError("Pass either exposure or offset, not both.")
        if self.w is None and self.need_graph:
            raise TypeError(
                "w is None, but this model needs spatial weights. Build them with "
                "libpysal.graph.Graph.build_contiguity(data, rook=False)."
            )


KEYWORDS = tuple(field.name for field in fields(_Options))[1:]  # all but w


def prepare(y: Any, x: Any, w: Any, data: Any = None, **keywords: Any) -> Inputs:
    """Return the counts, design and graph as `Inputs`, checked and aligned by row.

    The arguments, the errors and the warnings are those of a model's constructor. The
    keywords are the ones that describe the data, from ``exposure`` to ``name_ds``. With
    ``need_graph=False``, ``w`` may be None, or have no pair of neighbours.
    """
    options = _Options(w, **keywords)
    _check_length(data, y)
    given = {k: getattr(options, k) for k in ("exposure", "offset", "ids", "time")}
    table = Table.of(data, y=y, x=x, **given)
    check_long(table, y, options.time)
    table.column(y, "y")  # a wrong y is the first thing to report
    table, rows = _identified(table, options)
    covariates = from_columns(table, x, options.name_x, options.constant)
    return _assemble(table, rows, table.column(y, "y"), lambda _: covariates, options)


def callers_names() -> dict[str, Any]:
    """Return the variables of the code that called this function's caller."""
    caller = sys._getframe(2)
    return {**caller.f_globals, **caller.f_locals}


def prepare_formula(
    formula: str, data: Any, w: Any, *, context: Any = None, **keywords: Any
) -> Inputs:
    """Return the `Inputs` for a formula, as `prepare` does for columns.

    ``context`` holds other names that the formula may use, and ``np`` is always known.
    ``name_x`` names the columns that the formula makes.
    """
    from .formulas.grammar import parse
    from .formulas.recipe import left_side, right_side

    options, context = _Options(w, **keywords), context or {}
    if data is None:
        raise TypeError("A formula needs data. Pass the frame whose columns it names.")
    _check_length(data)
    table = Table.of(data)
    named = options.exposure, options.offset, options.ids, options.time
    reserved = [v for v in (*named, *bounds(options.censored)) if isinstance(v, str)]
    dtypes = {} if table.data is None else table.data.dtypes
    others = [
        k for k, v in dtypes.items() if k not in reserved and v.name != "geometry"
    ]
    others = [name for name in others if isinstance(name, str)]
    left, right = parse(formula, others, options.constant)
    check_long(table, None, options.time)
    table, rows = _identified(table, options)
    counts = left_side(left, table, context)
    covariates = partial(right_side, right, table, context, options.name_x)
    options = replace(options, constant="1" in right)
    return _assemble(table, rows, counts, covariates, options)


def _check_length(data: Any, y: Any = None) -> None:
    """Refuse data with too many rows, before anything is copied."""
    given, source = (y, "y") if data is None else (data, "data")
    for each in given.values() if isinstance(given, Mapping) else [given]:
        if isinstance(each, Sized) and getattr(each, "ndim", None) != 0:
            check_rows(len(each), source)


def _identified(
    table: Table, options: _Options
) -> tuple[Table, Roster | Column | None]:
    """Return ``table`` with its rows named, and their ids or a panel's `Roster`."""
    if len(table.index) < 2:
        raise ValueError(
            f"At least 2 areas are needed, but {table.source} has {len(table.index)}. "
            "Give one row for each area."
        )
    if options.time is not None:
        roster = Roster.read(table, options.ids, options.time)
        when = roster.periods.labels[roster.panel.period]
        return replace(table, names=row_names(roster.ids.values, when)), roster
    if options.ids is None:
        return table, None
    ids = table.column(options.ids, "ids")
    check_unique(ids.values, ids.title)
    return replace(table, names=as_index(ids.values)), ids


def _exposure_source(
    column: Column | None, offset: Array, table: Table
) -> Source | None:
    """Return where to find the exposure in new data, or None if it has no name."""
    if column is None or column.name is None:
        return None
    source = Source.of(column, str(column.name), table)
    if source.derived and column.argument == "offset":
        # The usual offset=np.log(data["pop"]) is the exposure "pop".
        with suppress(TypeError, ValueError):
            logged = read_offset(table.lookup(column.name, "exposure"))
            if np.allclose(logged, offset, rtol=0, atol=1e-6):
                return Source("exposure", source.label, source.name)
    return source


def _name(column: Column, default: str) -> str:
    """Return the column's name as text, or ``default`` if it has none."""
    return default if column.name is None else str(column.name)


def _read_outcome(
    table: Table, y: Column, options: _Options
) -> tuple[Column | None, Array, Array, Array, Censoring | None]:
    """Return the exposure's column, the counts, their mask, offset and censoring."""
    counts, exposure = read_counts(y, options.fractional), None
    offset, whole = np.zeros(len(counts)), not options.fractional
    for argument in ("exposure", "offset"):
        if (value := getattr(options, argument)) is not None:
            offset = read_offset(exposure := table.column(value, argument))
            zero = "zero" if argument == "exposure" else "-inf (zero exposure)"
            fault = f"is {zero} under a positive count"
            mend = "Correct it, or set those counts to NaN."
            exposure.refuse(np.isneginf(offset) & (counts > 0), fault, mend)
    censoring = find_censoring(table, y, counts, offset, options.censored, whole)
    observed = find_observed(y, counts, offset, censoring, table.notes)
    if censoring is not None:
        counts = stand_ins(counts, offset, censoring)
        if exposure is not None:
            check_ranges(y, counts, offset, censoring, table.notes)
    return exposure, np.where(observed, counts, 0), observed, offset, censoring


def _assemble(
    table: Table,
    rows: Roster | Column | None,
    y: Column,
    covariates: Callable[[Array], tuple[Array, list[str], Any]],
    options: _Options,
) -> Inputs:
    """Return the checked counts, design and graph, after giving any warnings.

    ``covariates`` takes the mask of the observed rows, and returns the covariates,
    their names and their recipe.
    """
    notes, constant = table.notes, bool(options.constant)
    exposure, counts, observed, offset, censoring = _read_outcome(table, y, options)
    matrix, names, recipe = covariates(observed)
    derived = [flag for _, flag in recipe.origins()]
    plain = {k: v for k, v, d in zip(names, matrix.T, derived, strict=True) if not d}
    owners = rows.panel.area if isinstance(rows, Roster) else np.arange(len(matrix))
    sample = Sample(matrix, observed, owners, table.rows)
    doubts = list(on_covariates(sample, names, derived, recipe.ingredients() | plain))
    design, name_x, kept, doubts = finish(matrix, names, constant, observed, doubts)
    notes += doubts
    if y.name in name_x and np.array_equal(design[:, name_x.index(y.name)], counts):
        notes.append(f"{y.title} is among the covariates too. Leave it out of x.")

    given, w, weighted = numbers(y), options.w, options.weighted
    absent = "" if options.censored is None else on_absent_rows(y, given)
    identity: Identity | Roster
    ids: Column | None
    if isinstance(rows, Roster):
        identity, ids, panel, lacking = rows, rows.ids, rows.panel, rows.absent
        firsts = table.take(panel.firsts), ids.where(panel.firsts)
        adjacency, lines, _ = build_graph(w, *firsts, weighted, absent)
        lines += rows.lines
    else:
        adjacency, lines, keys = build_graph(w, table, rows, weighted, absent)
        ids = table.key(keys) if rows is None and keys else rows
        columns = dict(zip(name_x, design.T, strict=True))
        identity, panel, lacking = Identity.of(table, ids, keys, columns), None, 0
    if absent and lacking:
        notes.append(f"There is no row for {plural(lacking, 'area-period')}. {absent}")
    elif absent and not np.isnan(given).any():
        notes.append(absent)
    if not counts.any():
        raise ValueError(
            f"Every count in {options.name_y or _name(y, 'y')!r} is zero, so there is "
            "nothing to estimate. Pool more years or causes."
        )

    areas = Areas(counts, observed, design, offset, adjacency, censoring, panel)
    if options.need_graph and not adjacency.nnz:
        notes.append(NO_NEIGHBOURS)
    if exposure is not None:
        coded = [on_codes(sample, exposure.title, numbers(exposure), spelled=True)[0]]
        notes += [*on_exposure(exposure, areas), *filter(None, coded)]
    if panel is not None:
        notes += on_running_totals(y, areas, panel)
    notes += on_double_counting(table, areas)
    # Warn only now, so that a refusal is never preceded by warnings.
    warned = report(notes, options.strict)
    origins = [(CONSTANT, False)] * constant + list(compress(recipe.origins(), kept))
    source = _exposure_source(exposure, offset, table)
    return Inputs(
        areas=areas,
        index=table.index,
        ids=None if ids is None else ids.values.copy().rename(ids.name),
        geometry=active_geometry(table.data),
        name_y=options.name_y or _name(y, "dep_var"),
        name_x=name_x,
        terms=tuple(term for term, _ in origins),
        derived=tuple(derived for _, derived in origins),
        name_w=options.name_w or "unknown",
        name_ds=options.name_ds or "unknown",
        name_exposure=None if exposure is None else _name(exposure, exposure.argument),
        constant=constant,
        graph_lines=lines,
        notes=warned,
        _plan=Recipes(recipe, kept, source, identity, options.strict),
    )
