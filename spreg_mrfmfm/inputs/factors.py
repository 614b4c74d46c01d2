"""Rewrite the factors of a formula over a scope, and correct what they return."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, SimpleFormula
from formulaic.parser.types import Factor, Term

from .numbers import is_time, refuse_times
from .scope import Scope
from .spelling import hide, show
from .table import Column, Table
from .usage import BY_ROW, Expression, by_row

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


@dataclass
class Outcome:
    """Called on the value of an expression, where formulaic would misjudge it."""

    recodes: bool  # it ends in map or the like
    spans: bool | None = None  # its columns sum to 1; settled by the fit

    def __call__(self, value: Any) -> Any:
        """Return ``value`` as formulaic should see it."""
        if isinstance(value, FactorValues):
            return self._basis(value) if isinstance(value, dict) else value
        if isinstance(value, pd.Series | np.ndarray) and is_time(value):
            refuse_times(Column(pd.Series(value), "the result", None))
        # pandas leaves the numbers that replace categories as categories or objects.
        if self.recodes and isinstance(value, pd.Series) and value.dtype.kind == "O":
            kind = pd.api.types.infer_dtype(value.astype(object))
            if kind in _NUMBERS:
                return value.astype(float)
        return value

    def _basis(self, columns: Any) -> Any:
        """Let a basis such as cr's give up a column to the constant, as dummies do."""
        if self.spans is None:
            total = sum(np.asarray(column) for column in columns.values())
            self.spans = len(columns) > 1 and np.allclose(total, 1, rtol=0, atol=1e-9)
        if not self.spans:
            return columns
        return FactorValues(
            columns, spans_intercept=True, drop_field=next(iter(columns))
        )


def rewrite(
    terms: Any, table: Table, context: Mapping[str, Any], gaps: bool
) -> tuple[SimpleFormula, Scope, dict[str, str]]:
    """Return the terms over aliases, their scope, and each factor as it was written.

    ``gaps`` lets missing values into every factor.
    """
    scope, rewritten = Scope(), {}
    written: dict[str, str] = {}
    scope.objects[BY_ROW] = partial(by_row, len(table.index))
    for factor in dict.fromkeys(f for term in terms for f in term.factors):
        method = factor.eval_method.value
        if method == "literal":
            continue
        code = factor.expr if method == "python" else hide(f"`{factor.expr}`")
        expression = Expression(code, context)
        add = partial(scope.add, table, context, gaps or expression.handles_missing)
        code, outcome = expression.renamed(add), f"_factor_{len(written)}_"
        scope.objects[outcome] = Outcome(expression.recodes)
        rewritten[factor] = Factor(f"{outcome}({code})", eval_method="python")
        written[rewritten[factor].expr] = show(factor.expr)
    new = [Term([rewritten.get(f, f) for f in term.factors]) for term in terms]
    return SimpleFormula(new), scope, written
