"""Make the counts and the covariates from a formula, using formulaic."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from ...core.arrays import Array
from ..columns import Column, Table
from ..design import given_names
from ..limits import check_covariates
from ..messages import few, unknown_column, warn
from ..numeric import TO_NUMBERS, finite_numbers, is_time
from .grammar import show
from .transforms import functions
from .variables import Scope

Values = Mapping[str, Any]  # the values of a scope's variables, by alias


def _take(values: Values, rows: Array) -> Values:
    """Return each variable's values at the positions ``rows``."""
    return {
        k: v.iloc[rows].reset_index(drop=True) if isinstance(v, pd.Series) else v[rows]
        for k, v in values.items()
    }


@dataclass(frozen=True)
class FormulaRecipe:
    """One side of a formula and, once fitted, the state of its transforms."""

    spec: Any
    scope: Scope
    written: dict[str, str]  # each factor of ``spec``, as the user wrote it
    derived: set[str]  # the factors that are products, powers or splines
    fitted: Values

    @classmethod
    def of(
        cls, terms: Any, table: Table, context: Values, gaps: bool
    ) -> "FormulaRecipe":
        """Return the unfitted recipe of ``terms``; ``gaps`` allows missing values."""
        scope, factors, derived = Scope(), dict[Any, Factor](), set()
        for factor in dict.fromkeys(f for term in terms for f in term.factors):
            if factor.eval_method is not Factor.EvalMethod.LITERAL:
                lookup = factor.eval_method is Factor.EvalMethod.LOOKUP
                text = f"`{factor.expr}`" if lookup else factor.expr
                code, curved = scope.add(text, table, context, gaps)
                code = f"_checked_({len(factors)}, {code})"
                factors[factor] = Factor(code, eval_method="python")
                derived |= {code} if curved else set()
        own = [Term([factors.get(f, f) for f in term.factors]) for term in terms]
        spec = ModelSpec.from_spec(own, output="pandas", na_action="ignore")
        written = {new.expr: show(old.expr) for old, new in factors.items()}
        return cls(spec, scope, written, derived, scope.read(table))

    def build(self, table: Table, kept: Array) -> Array:
        """Return the ``kept`` covariates of new data, as (row, column)."""
        values = self.scope.read(table)
        matrix = self.covariates(values, table)[0][:, kept]
        for term in self.spec.terms:
            # Try both data sets, since constant or complete columns hide a dependence.
            if any(self._looks_around(term, v, table) for v in (self.fitted, values)):
                warn(
                    f"The term {self.spell(term)!r} depends on other rows, so a change "
                    "in one area of the new data moves the predictions of others. "
                    "Store it as a column before the fit, or use formulaic's center() "
                    "or scale(), and give no function of your own those names."
                )
        return matrix

    def ingredients(self, table: Table | None = None) -> dict[str, Array]:
        """Return the numeric columns that the terms use, in the fit or in ``table``."""
        values = self.fitted if table is None else self.scope.read(table)
        return {
            self.scope.names[k]: np.asarray(values[k]) for k in self.scope.unchanged
        }

    def origins(self) -> list[tuple[str, bool]]:
        """Return each covariate's term, and whether that term is derived."""
        own = {t: len(c) for t, c in self.spec.term_indices.items() if t != "1"}
        terms = [term for term, count in own.items() for _ in range(count)]
        terms += [term for term, count in own.items() if not count]  # as in covariates
        codes = [[f.expr for f in t.factors if f.expr in self.written] for t in terms]
        derived = [len(c) > 1 or not self.derived.isdisjoint(c) for c in codes]
        return list(zip(map(self.spell, terms), derived, strict=True))

    def spell(self, text: Any) -> str:
        """Return formulaic's text with each alias replaced by the user's own name."""
        text = str(text)
        for code, written in (*self.written.items(), *self.scope.names.items()):
            text = text.replace(code, written)
        return text

    def evaluate(self, spec: Any, values: Values, table: Table) -> Any:
        """Return formulaic's model matrix, or raise its error in the user's names."""
        place = {code: number for number, code in enumerate(self.written)}
        terms = [
            [place[f.expr] for f in t.factors if f.expr in place] for t in spec.formula
        ]
        ours = functions(table, list(self.written.values()), list(filter(None, terms)))
        rows = pd.DataFrame(index=pd.RangeIndex(len(table.index)))
        try:
            # Values such as log(0) are refused afterwards, with their rows.
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                context = {**ours, **self.scope.objects, **values}
                return spec.get_model_matrix(rows, context=context)
        except DataMismatchWarning as error:
            raise ValueError(f"formula: data has unseen categories. {error}") from None
        except FormulaicError as error:
            cause, text = error.__cause__, f"formula: {self.spell(error)}"
            if isinstance(cause, NameError) and cause.name == "offset":
                text += " Pass exposure= or offset= as a keyword."
            elif isinstance(cause, NameError) and table.data is not None:
                name = self.spell(cause.name)
                raise unknown_column("formula", name, table.data.columns) from None
            elif dates := {self.scope.names[k] for k in values if is_time(values[k])}:
                text += f" {few(sorted(dates))} holds dates or times. {TO_NUMBERS}"
            raise ValueError(text) from error

    def covariates(self, values: Values, table: Table) -> tuple[Array, list[str], Any]:
        """Return the covariates (row, column), their names, and the fitted spec."""
        made = self.evaluate(self.spec, values, table)
        own = made.model_spec.term_indices
        constant = [j for term, columns in own.items() if term == "1" for j in columns]
        columns = [
            table.column_of(column, "formula", self.spell(name))
            for j, (name, column) in enumerate(made.items())
            if j not in constant
        ]
        # A category with one level makes no column. Zeros get it reported as constant.
        lost = [self.spell(term) for term, columns in own.items() if not columns]
        zeros = np.zeros((len(table.index), len(lost)))
        matrix = np.column_stack([*map(finite_numbers, columns), zeros])
        return matrix, [str(column.name) for column in columns] + lost, made.model_spec

    def _looks_around(self, term: Any, values: Values, table: Table) -> bool:
        """Return whether the value of ``term`` in one row depends on the other rows.

        Half of the rows are overwritten with copies of an extreme row. That shifts any
        mean, quantile, rank or lag, but leaves the other half of a row-wise term as it
        was. An error counts as a change.
        """
        if {self.spell(f) for f in term.factors} <= {"1", *self.scope.names.values()}:
            return False
        size = max(map(len, values.values()), default=len(table.index))
        spec, rows = self.spec.subset([term]), np.arange(size)
        table = replace(table, index=pd.RangeIndex(size), names=None)

        def block(taken: Array) -> Array:
            with warnings.catch_warnings(action="ignore"):  # The rows are made up.
                return self.evaluate(spec, _take(values, taken), table).to_numpy(float)

        try:
            given = block(rows)
            slack = 1e-9 * np.abs(given).max(axis=0)
            return not all(
                (
                    np.abs(block(np.where(kept, rows, donor)) - given)[kept] <= slack
                ).all()
                for donor in {*given[:, :1].argmin(0), *given[:, :1].argmax(0)}
                for kept in (rows % 2 == 0, rows % 2 == 1)
            )
        except ValueError:
            return True


def left_side(left: Any, table: Table, context: Values) -> Column:
    """Return the counts that the left side of a formula names or computes."""
    name = ":".join(show(factor.expr) for factor in left[0].factors)
    if table.has(name):
        return table.lookup(name, "y")
    recipe = FormulaRecipe.of(left, table, context, gaps=True)
    made = recipe.evaluate(recipe.spec, recipe.fitted, table)
    if made.shape[1] != 1:
        raise ValueError(f"formula: its left side {name!r} must be a single column.")
    return table.column_of(made.iloc[:, 0], "y", name)


def right_side(
    right: Any, table: Table, context: Values, name_x: Any, observed: Array
) -> tuple[Array, list[str], FormulaRecipe]:
    """Return the covariates, their names, and the recipe that makes them again.

    Transforms such as ``scale`` and ``cr`` take their centres and knots from the
    ``observed`` rows. If that fails, as ``bs`` does beyond its knots, they use all.
    """
    check_covariates(sum(term != "1" for term in right), "The formula")
    recipe = FormulaRecipe.of(right, table, context, gaps=False)
    matrix, names, spec = recipe.covariates(recipe.fitted, table)
    if spec.transform_state and not observed.all():
        rows = np.flatnonzero(observed)
        try:
            fresh = FormulaRecipe.of(right, table, context, gaps=False).spec
            made = recipe.evaluate(fresh, _take(recipe.fitted, rows), table.take(rows))
            state = made.model_spec.transform_state
            settled = replace(recipe, spec=recipe.spec.update(transform_state=state))
            matrix, names, spec = settled.covariates(recipe.fitted, table)
        except ValueError:
            table.notes.append(
                "A transform such as bs() had to take its knots from the rows without "
                "a count too. Replace any codes for missing data in those rows."
            )
    check_covariates(len(names), "The formula")
    return matrix, given_names(name_x, len(names)) or names, replace(recipe, spec=spec)
