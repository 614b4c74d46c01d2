"""Make the counts and the covariates from a formula, using formulaic."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..core.arrays import Array
from .columns import Column, Table
from .design import given_names
from .expressions import Scope, hide_in_expressions, is_derived, rewrite, show
from .limits import MOST_COVARIATES, LimitError, check_covariates
from .messages import few, unknown_column, warn
from .numeric import TO_NUMBERS, finite_numbers, is_time

_UNKNOWN = re.compile(r"name '(.+?)' is not defined")
_LOOKUP = re.compile(r"1|_factor_\d+_\(_name_\d+_\)")


def looks_at_other_rows(
    evaluate: Callable[[Mapping[str, Any]], Array], values: Mapping[str, Any]
) -> bool:
    """Return whether a term's value in one row depends on the other rows.

    ``evaluate`` returns the term's columns, as (row, column). Half of the rows are
    overwritten with copies of an extreme row. That shifts any mean, quantile, rank or
    lag, but leaves the other half of a row-wise term unchanged. An error counts as a
    change.
    """
    try:
        block = evaluate(values)
        if not block.size:
            return False
        rows, slack = np.arange(len(block)), 1e-9 * np.abs(block).max(axis=0)
        for donor in {block[:, 0].argmin(), block[:, 0].argmax()}:
            for kept in (rows % 2 == 0, rows % 2 == 1):
                taken = np.where(kept, rows, donor)
                probe = evaluate(take_rows(values, taken))
                if not (np.abs(probe - block)[kept] <= slack).all():
                    return True
    except ValueError:
        return True
    return False


def take_rows(values: Mapping[str, Any], rows: Array) -> dict[str, Any]:
    """Return each variable's values at the positions ``rows``."""
    return {
        k: v.iloc[rows].reset_index(drop=True) if isinstance(v, pd.Series) else v[rows]
        for k, v in values.items()
    }


def _multiplied(multiply: Callable[..., Any], *sides: Any, **context: Any) -> Any:
    """Return ``multiply(*sides)``, the interactions of two sets of formula terms.

    Raises an error first if either set already has far too many terms.
    """
    if (terms := max(map(len, sides))) > 2 * MOST_COVARIATES:
        check_covariates(terms, "The formula")
    return multiply(*sides, **context)


def _power(multiply: Any, fallback: Any, terms: Any, power: Any, **context: Any) -> Any:
    """Return the terms of a formula's power, such as ``(a + b) ** 2``.

    ``multiply`` is applied once for each degree, so that too many terms are refused
    early. A ``power`` that is not a positive integer goes to formulaic's ``fallback``.
    """
    if len(power) != 1 or not (text := str(*power)).isdigit() or not int(text):
        return fallback(terms, power, **context)
    return reduce(multiply, [terms] * max(min(int(text), len(terms)), 1))


def _parser() -> DefaultFormulaParser:
    """Return formulaic's parser, changed to refuse a huge product before making it."""
    parser: Any = DefaultFormulaParser()
    table = parser.operator_resolver.operator_table
    for operator in (*table["*"], *table[":"]):
        operator.to_terms = partial(_multiplied, operator.to_terms)
    for operator in (*table["**"], *table["^"]):
        operator.to_terms = partial(_power, table[":"][0].to_terms, operator.to_terms)
    return parser


def parse(
    formula: Any, table: Table, reserved: list[str], constant: bool
) -> tuple[Any, Any, bool]:
    """Return the two sides of a formula, and whether it has an intercept.

    The "." in ``y ~ .`` leaves out the columns ``reserved``.
    """
    if not isinstance(formula, str | Formula):
        raise TypeError(
            f"formula must be a string such as 'y ~ a + b', not {formula!r:.60}."
        )
    assert table.data is not None
    available = [
        name
        for name, dtype in table.data.dtypes.items()
        if isinstance(name, str) and name not in reserved and dtype.name != "geometry"
    ]
    parsed: Any = formula
    if isinstance(formula, str):
        try:
            context = {"__formulaic_variables_available__": available}
            hidden = hide_in_expressions(formula)
            parsed = Formula.from_spec(hidden, parser=_parser(), context=context)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(
                f"formula {formula!r} cannot be read. Put names that hold spaces or "
                f"signs in backticks. {show(str(error).splitlines()[0])}"
            ) from error
    left: Any = getattr(parsed, "lhs", None)
    right: Any = getattr(parsed, "rhs", None)
    if not all(isinstance(s, SimpleFormula) for s in (left, right)) or len(left) != 1:
        raise ValueError(
            f"formula {formula!r} must have the form 'y ~ a + b', with one column of "
            "counts on the left of the ~."
        )
    if not constant:
        right = SimpleFormula([term for term in right if term != "1"])
    return left, right, any(term == "1" for term in right)


@dataclass(frozen=True)
class FormulaRecipe:
    """One side of a formula and, once fitted, the state of its transforms."""

    spec: Any
    scope: Scope
    written: dict[str, str]  # each factor of ``spec``, as the user wrote it
    fitted: dict[str, Any]  # the values of the variables in the fit

    @classmethod
    def of(
        cls, terms: Any, table: Table, context: Mapping[str, Any], gaps: bool
    ) -> "FormulaRecipe":
        """Return an object that builds the columns of a formula's ``terms`` from data.

        Names are looked up in ``table``, and then among the caller's variables in
        ``context``. If ``gaps`` is true, values may be missing.
        """
        terms, scope, written = rewrite(terms, table, context, gaps)
        na_action = "ignore" if gaps else "raise"
        spec = ModelSpec.from_spec(terms, output="pandas", na_action=na_action)
        return cls(spec, scope, written, scope.read(table))

    def build(self, table: Table, kept: Array) -> Array:
        """Return the formula's covariates for the new data ``table``, as (row, column).

        The constant is left out, and ``kept`` is a mask of the columns that the fit
        used. It warns of any term whose value in one row depends on the other rows.
        """
        values = self.scope.read(table)
        matrix = self.covariates(values, table)[0][:, kept]
        for term in self.spec.terms:
            if self._looks_at_other_rows(term, values, table):
                warn(
                    f"The term {self.spell(term)!r} depends on other rows, so a change "
                    "in one area of the new data moves the predictions of others. "
                    "Store it as a column before the fit, or use formulaic's center() "
                    "or scale(), and give no function of your own those names."
                )
        return matrix

    def origins(self) -> list[tuple[str, bool]]:
        """Return a pair for each column of the design, apart from the constant.

        The pair is the formula's term that made the column, as the user wrote it, and
        whether that term is a product, a power or a spline.
        """
        own = {t: len(c) for t, c in self.spec.term_indices.items() if t != "1"}
        terms = [term for term, count in own.items() for _ in range(count)]
        terms += [term for term, count in own.items() if not count]  # as in covariates
        found = {term: (self.spell(term), self._is_derived(term)) for term in own}
        return [found[term] for term in terms]

    def _is_derived(self, term: Any) -> bool:
        """Return whether a formula's term is a product, a power or a spline."""
        codes = [f.expr for f in term.factors if f.expr in self.written]
        names, columns = self.scope.names, set(self.scope.variables)
        trees = (ast.parse(code[code.index("(") :], mode="eval") for code in codes)
        return len(codes) > 1 or any(is_derived(t.body, names, columns) for t in trees)

    def spell(self, text: Any) -> str:
        """Return formulaic's text with each alias replaced by the user's own name."""
        text = str(text)
        for code, written in (*self.written.items(), *self.scope.names.items()):
            text = text.replace(code, written)
        return show(text)

    def evaluate(self, spec: Any, values: Mapping[str, Any], table: Table) -> Any:
        """Return formulaic's model matrix, and reword its errors for the user."""
        assert table.data is not None
        rows = pd.DataFrame(index=pd.RangeIndex(len(table.index)))
        context = {**self.scope.objects, **values}
        try:
            # Values such as log(0) are refused afterwards, with their rows.
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(rows, context=context)
        except DataMismatchWarning as error:
            raise ValueError(f"formula: data has unseen categories. {error}") from None
        except FormulaicError as error:
            if isinstance(error.__cause__, LimitError):
                raise error.__cause__ from None
            if not (unknown := _UNKNOWN.search(str(error))):
                hint = self._on_dates(text := self.spell(error), values)
                raise ValueError(f"formula: {text}{hint}") from error
            name = show(self.scope.names.get(unknown[1], unknown[1]), mark="")
            if name == "offset":
                mend = "Pass exposure= or offset= as a keyword."
                raise ValueError(f"formula: 'offset' is unknown. {mend}") from None
            raise unknown_column("formula", name, table.data.columns) from None

    def _on_dates(self, error: str, values: Mapping[str, Any]) -> str:
        """Return a hint if the factor that failed was given dates, and '' otherwise."""
        names = [self.scope.names[k] for k, v in values.items() if is_time(v)]
        names = [name for name in dict.fromkeys(names) if name in error]
        return f" {few(names)} holds dates or times. {TO_NUMBERS}" if names else ""

    def covariates(
        self, values: Mapping[str, Any], table: Table
    ) -> tuple[Array, list[str], Any]:
        """Evaluate the formula on ``values``, and return the matrix of covariates.

        The matrix is (row, column), without the intercept. The other results are the
        columns' names and formulaic's fitted ``ModelSpec``. Raises a ValueError if a
        value is missing or infinite.
        """
        gap = None
        try:
            made = self.evaluate(self.spec, values, table)
        except ValueError as error:
            if "null values" not in str(error):
                raise
            # Evaluate again with NaN allowed, so that the error can name the rows. A
            # missing category then becomes zeros, so keep the first error for it.
            gap = self.spell(error)
            made = self.evaluate(self.spec.update(na_action="ignore"), values, table)
        own = made.model_spec.term_indices
        constant = [j for term, columns in own.items() if term == "1" for j in columns]
        columns = [
            table.column_of(values, "formula", self.spell(name))
            for j, (name, values) in enumerate(made.items())
            if j not in constant
        ]
        checked = [finite_numbers(column) for column in columns]
        if gap is not None:
            raise ValueError(f"formula: {gap} Fill in the missing values.")
        # A category with one level makes no column. Zeros get it reported as constant.
        lost = [self.spell(term) for term, columns in own.items() if not columns]
        matrix = np.column_stack([*checked, np.zeros((len(table.index), len(lost)))])
        return matrix, [str(column.name) for column in columns] + lost, made.model_spec

    def _looks_at_other_rows(
        self, term: Any, values: Mapping[str, Any], table: Table
    ) -> bool:
        """Return whether the value of ``term`` in one row depends on the other rows."""
        if all(_LOOKUP.fullmatch(factor.expr) for factor in term.factors):
            return False
        spec = self.spec.subset([term]).update(na_action="ignore")
        block = partial(self._block, spec, table)
        # Try both data sets, since constant or complete columns can hide a dependence.
        return any(looks_at_other_rows(block, v) for v in (self.fitted, values))

    def _block(self, spec: Any, table: Table, values: Mapping[str, Any]) -> Array:
        """Return the columns that ``spec`` makes from ``values``, without warnings."""
        # The fit may have had other rows than the new data.
        size = max(map(len, values.values()), default=len(table.index))
        table = replace(table, index=pd.RangeIndex(size), names=None)
        with warnings.catch_warnings(action="ignore"):  # The rows are made up.
            return self.evaluate(spec, values, table).to_numpy(float)


def left_name(left: Any) -> str:
    """Return the left side of a formula as the user wrote it."""
    return ":".join(show(factor.expr) for factor in left[0].factors)


def left_side(left: Any, table: Table, context: Mapping[str, Any]) -> Column:
    """Return the counts that the left side of a formula names or computes."""
    name = left_name(left)
    if table.has(name):
        return table.lookup(name, "y")
    recipe = FormulaRecipe.of(left, table, context, gaps=True)
    made = recipe.evaluate(recipe.spec, recipe.fitted, table)
    if made.shape[1] != 1:
        raise ValueError(f"formula: its left side {name!r} must be a single column.")
    return table.column_of(made.iloc[:, 0], "y", name)


def right_side(
    right: Any, table: Table, context: Mapping[str, Any], name_x: Any, observed: Array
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
        values = take_rows(recipe.fitted, rows)
        try:
            fresh = FormulaRecipe.of(right, table, context, gaps=False).spec
            made = recipe.evaluate(fresh, values, table.take(rows))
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
