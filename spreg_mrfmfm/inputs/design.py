"""Build the design matrix from columns, check it, and select its columns by name."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice
from .categories import categories, is_categorical, levels_of
from .columns import Column, Table
from .limits import check_covariates
from .messages import few, plural, warn
from .numeric import finite_numbers, numbers

CONSTANT = "CONSTANT"
# Loose enough to catch shares that were stored as float32 and sum to one.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class Source:
    """Where a fitted column came from, so that it can be found in new data.

    A Series keeps its name through arithmetic: ``np.log(data["pop"])`` is still called
    "pop". So the values are compared with the column of that name, if there is one.
    """

    argument: str
    label: str  # the name in the results
    name: Hashable | None
    derived: bool = False  # data had a column ``name``, with other values
    span: tuple[float, float] | None = None  # fitted range, if data had no such column

    @classmethod
    def of(cls, column: Column, label: str, table: Table) -> "Source":
        """Return the source of a column whose name in the results is ``label``."""
        if column.by_name or column.name is None:
            return cls(column.argument, label, column.name)
        if table.has(column.name):
            same = _same(column, table.lookup(column.name, column.argument))
            return cls(column.argument, label, column.name, derived=not same)
        span = None
        if column.values.dtype.kind in "iuf":
            values = numbers(column)
            span = (float(values.min()), float(values.max()))
        return cls(column.argument, label, column.name, span=span)

    def find(self, table: Table) -> Column:
        """Return this column in new data, or refuse if it cannot be made again."""
        renamed = self.label != str(self.name)
        if self.name is None or (renamed and (self.derived or table.has(self.label))):
            return table.lookup(self.label, self.argument)
        if self.derived:
            raise ValueError(
                f"{self.argument} column {self.name!r} was fitted with values other "
                "than those in data, so it cannot be looked up in new data. Store it "
                "as a column of its own and fit again, or pass an array of covariates."
            )
        column = table.lookup(self.name, self.argument)
        if self.span is not None:
            self._check_span(column, *self.span)
        return column

    def _check_span(self, column: Column, low: float, high: float) -> None:
        """Warn if new values are on a very different scale from the fitted ones."""
        values = numbers(column)
        reach = 3 * max(abs(low), abs(high))
        if np.median(abs(values)) > reach or abs(values).max() < reach / 150 < low:
            warn(
                f"{column.title} runs from {values.min():.3g} to {values.max():.3g}, "
                f"but from {low:.3g} to {high:.3g} in the fit. If it was logged or "
                "rescaled for the fit, do the same to the new data."
            )


def _same(one: Column, other: Column) -> bool:
    """Return whether two columns hold the same values, up to rounding."""
    try:
        return np.allclose(numbers(one), numbers(other), 1e-6, 0, equal_nan=True)
    except (TypeError, ValueError):  # categories
        return one.values.tolist() == other.values.tolist()


@dataclass(frozen=True)
class Term:
    """One covariate, and how it becomes columns of the design."""

    source: Source
    levels: tuple[Any, ...] | None  # None for a number
    skip: int = 0  # 1 when the first level is the reference

    def names(self) -> list[str]:
        """Return the names of the design's columns, such as "kind[T.town]"."""
        if self.levels is None:
            return [self.source.label]
        mark = "T." * self.skip
        return [f"{self.source.label}[{mark}{v}]" for v in self.levels[self.skip :]]

    def encode(self, column: Column) -> Array:
        """Return a covariate's values or its dummies, as (row, column)."""
        if self.levels is None:
            return finite_numbers(column)[:, None]
        codes = categories(column, self.levels).codes
        return (codes[:, None] == np.arange(self.skip, len(self.levels))).astype(float)


@dataclass(frozen=True)
class ColumnRecipe:
    """How the covariates were made from ``x``, so that they can be made again."""

    terms: tuple[Term, ...]

    def origins(self) -> list[tuple[str, bool]]:
        """Return each column's covariate, and False since none is derived."""
        return [(t.source.label, False) for t in self.terms for _ in t.names()]

    def ingredients(self, table: Table | None = None) -> dict[str, Array]:  # noqa: ARG002
        """Return no columns, since the design holds all that ``x`` gave."""
        return {}

    def build(self, table: Table, kept: Array) -> Array:
        """Return the ``kept`` covariates of new data, as (row, column)."""
        blocks, start = [np.empty((len(table.index), 0))], 0
        for term in self.terms:
            wanted = kept[start : start + len(term.names())]
            start += len(wanted)
            if wanted.any():
                blocks.append(term.encode(term.source.find(table))[:, wanted])
        return np.hstack(blocks)


def given_names(name_x: Any, count: int) -> list[str] | None:
    """Return ``name_x`` as a list, and refuse it unless it has ``count`` names."""
    if name_x is None:
        return None
    names = list(name_x) if np.iterable(name_x) else [name_x]
    names = [name_x] if isinstance(name_x, str) else names
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"name_x must be a list of strings, not {name_x!r}.")
    if len(names) == count + 1 and names[0] == CONSTANT:
        names = names[1:]
    if len(names) != count:
        raise ValueError(
            f"name_x has {plural(len(names), 'name')} but x has "
            f"{plural(count, 'column')}. Name each column, leaving out the constant."
        )
    return [str(name) for name in names]


def from_columns(
    table: Table, x: Any, name_x: Any, constant: bool
) -> tuple[Array, list[str], ColumnRecipe]:
    """Return the covariates without the constant, their names, and their recipe."""
    columns = [] if x is None else table.columns(x, "x")
    check_covariates(len(columns))
    labels = given_names(name_x, len(columns)) or [
        f"var_{i}" if column.name is None else str(column.name)
        for i, column in enumerate(columns, 1)
    ]
    pairs = zip(columns, labels, strict=True)
    named = [replace(c, name=label) if c.name is None else c for c, label in pairs]
    levels = [levels_of(c) if is_categorical(c) else None for c in named]
    spanned = constant or any(
        found is None and _is_intercept(finite_numbers(column)[:, None])[0]
        for column, found in zip(named, levels, strict=True)
    )
    terms = []
    for column, label, found in zip(columns, labels, levels, strict=True):
        # Without an intercept, the first set of dummies keeps every level. A lone
        # level is kept too, to be reported as a constant column.
        skip = int(spanned and found is not None and len(found) > 1)
        spanned = spanned or found is not None
        terms.append(Term(Source.of(column, label, table), found, skip))
    check_covariates(sum(len(term.names()) for term in terms))
    blocks = [term.encode(column) for term, column in zip(terms, named, strict=True)]
    matrix = np.hstack([np.empty((len(table.index), 0)), *blocks])
    names = [name for term in terms for name in term.names()]
    return matrix, names, ColumnRecipe(tuple(terms))


def _is_flat(matrix: Array) -> Array:
    """Return a mask of the columns that are constant, up to rounding."""
    return np.ptp(matrix, axis=0) <= 1e-14 * np.abs(matrix).max(axis=0)


def _is_intercept(matrix: Array) -> Array:
    """Return a mask of the columns that are constant and not zero."""
    return _is_flat(matrix) & (matrix[0] != 0)


def with_constant(matrix: Array, constant: bool) -> Array:
    """Return a new C-ordered design, with ones first if ``constant``."""
    ones = np.ones((len(matrix), int(constant)))
    return np.ascontiguousarray(np.hstack([ones, matrix]))


def finish(
    matrix: Array, names: list[str], constant: bool, observed: Array, doubts: list[str]
) -> tuple[Array, tuple[str, ...], Array, list[str]]:
    """Return the checked design, its names, a mask of the kept columns, and warnings.

    ``doubts`` are warnings about placeholders, which can make columns collinear.
    """
    kept, notes = ~_is_flat(matrix), []
    if not constant:
        kept[np.flatnonzero(_is_intercept(matrix))[:1]] = True
    if not kept.all():
        dropped = few(compress(names, ~kept))
        notes.append(f"Dropped from x for being constant over all areas: {dropped}.")
    design = with_constant(matrix[:, kept], constant)
    final = [CONSTANT] * constant + list(compress(names, kept))
    if not final:
        raise ValueError(
            "The model has no coefficients: x has no usable column and there is no "
            "constant. Add a covariate, or keep the intercept (constant=True)."
        )
    # Placeholders in rows without a count can make the whole design look collinear.
    dependence = _dependence(design[observed], final)
    if (dependence or len(final) > observed.sum()) and (
        overall := dependence if observed.all() else _dependence(design, final)
    ):
        mend = " ".join(doubts) or "Drop one of them."
        raise ValueError(f"x has collinear columns: {overall}. {mend}")
    if repeated := [name for name, count in Counter(final).items() if count > 1]:
        raise ValueError(
            f"x has duplicate column names: {few(repeated)}. Rename them, or give "
            f"distinct names in name_x; {CONSTANT!r} is the intercept's."
        )
    if len(final) > observed.sum():
        areas = "areas" if observed.all() else "areas with a count"
        notes.append(
            f"There are more coefficients ({len(final)}) than {areas} "
            f"({observed.sum()}), so the estimates rest largely on the prior."
        )
    elif dependence:
        notes.append(
            f"Over the areas that have a count, {dependence}, so its coefficient "
            "rests on the prior. Consider leaving it out."
        )
    return design, tuple(final), kept, notes + doubts


def _dependence(design: Array, names: list[str]) -> str | None:
    """Return a phrase on the first column that is a combination of others, or None."""
    flat = _is_flat(design)
    intercept = np.flatnonzero(_is_intercept(design))[:1]
    if len(spare := np.setdiff1d(np.flatnonzero(flat), intercept)):
        return f"{names[spare[0]]!r} is constant"
    varying = np.flatnonzero(~flat)
    if not len(varying):
        return None
    scaled = design[:, varying] / np.abs(design[:, varying]).max(axis=0)
    # Centred, so that a covariate far from zero is not taken for the intercept.
    means = scaled.mean(axis=0) * len(intercept)
    lengths = np.linalg.norm(scaled - means, axis=0)
    triangle = np.asarray(np.linalg.qr((scaled - means) / lengths, mode="r"))
    # With more columns than rows, the last ones are always dependent, so skip them.
    room = len(design) - len(intercept)
    dependent = np.flatnonzero(np.abs(np.diag(triangle))[:room] < _COLLINEAR)
    if not len(dependent):
        return None
    last = dependent[0]
    loadings = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
    weights = np.append(loadings, -1)
    involved = varying[: last + 1][np.abs(weights) > 100 * _COLLINEAR]
    shift = weights @ (means / lengths)[: last + 1] * len(design) ** 0.5
    if abs(shift) > 100 * _COLLINEAR:
        involved = np.append(intercept, involved)
    *others, culprit = (repr(names[j]) for j in involved)
    return f"{culprit} is a linear combination of {', '.join(others)}"


def _factors(term: str) -> list[str]:
    """Return the sorted parts of an interaction, such as ["a", "b"] for "b:a".

    Spaces and kinds of quote are ignored, so that two spellings can be compared.
    """
    return sorted("".join(term.split()).replace("`", "").replace('"', "'").split(":"))


def chosen_slopes(cols2regi: Any, names: Sequence[str], terms: Sequence[str]) -> Array:
    """Return a mask of the slopes ``names`` that may differ between regimes.

    ``cols2regi`` is the user's choice: "all", names or booleans. ``terms`` gives the
    covariate or formula term that each slope belongs to.

    Naming a term, such as a categorical covariate, selects all of its columns.
    """
    if isinstance(cols2regi, str) and cols2regi == "all":
        return np.ones(len(names), bool)
    items = [cols2regi] if isinstance(cols2regi, str) else cols2regi
    items = list(items) if np.iterable(items) else [items]
    # A name without its level, as "kind" of "kind[T.town]", also picks columns.
    stems = [name[: name.find("[")] if name.endswith("]") else name for name in names]
    if all(isinstance(item, str) for item in items):
        chosen = np.zeros(len(names), bool)
        for item in items:
            readings = (
                [item == name for name in names],
                [item == term for term in terms],
                [_factors(item) == _factors(term) for term in terms],
                [item == stem for stem in stems],
            )
            if not any(map(any, readings)):
                known = list(dict.fromkeys([*terms, *names]))
                check_choice("Each of cols2regi", item, known)
            chosen |= next(filter(any, readings))
        return chosen
    if not all(isinstance(item, bool | np.bool_) for item in items):
        raise TypeError(
            'cols2regi must be "all", a list of names or a list of booleans, not '
            f"{cols2regi!r:.60}."
        )
    for groups in (names, terms, list(zip(terms, stems, strict=True))):
        distinct: list[Any] = list(dict.fromkeys(groups))
        if len(items) == len(distinct):
            return np.array([items[distinct.index(group)] for group in groups])
    raise ValueError(
        f"cols2regi needs one boolean for each of {list(dict.fromkeys(terms))}, but "
        f"has {len(items)}. The constant is set by constant_regi."
    )
