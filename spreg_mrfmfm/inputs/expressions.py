"""Work out what each name in a formula's expressions refers to, and supply its value.

A factor is one operand of a formula's terms, such as ``a`` or ``np.log(b)``. Each use
of a name in a factor is replaced by an alias, which is bound to a column of the data or
to an object of the caller's.
"""

import ast
import math
import pickle
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, SimpleFormula
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term

from .categories import categories, declared, is_categorical, levels_of
from .columns import Column, Table, is_arrow
from .limits import check_covariates
from .numeric import (
    FILL_IN,
    NUMERIC_KINDS,
    holds_numbers,
    is_time,
    numbers,
    refuse_times,
)

_TEXT_OR_NAME = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]+)`""")
_ALIAS = re.compile(r"_quoted_([0-9a-f]+)_")
BY_ROW = "_by_row_"  # stands for `by_row` in renamed code
BASIS_SIZE = "_basis_size_"  # stands for the check of a spline's size in renamed code
_BASES = {"bs", "cr", "cc", "cs", "poly"}
_SIZED = _BASES | {"hashed"}  # transforms that are told how many columns to make
_HANDLES_MISSING = re.compile(r"fillna|nan_to_num|is(na|null)|not(na|null)")
_LOOKS_UP = {"map", "replace", "isin"}
_TAKES_VALUES = _LOOKS_UP | {"apply", "astype", "eq", "ne", "fillna"}
_BITWISE = ast.BitAnd | ast.BitOr | ast.BitXor | ast.LShift | ast.RShift
_BINDS = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_CURVES = _BASES | {"te", "square", "power", "float_power", "pow"}
_PRODUCTS = {"multiply", "mul"}
_LINEAR = {"I", "scale", "center", "standardize", "astype"}
_TOTALS = {"mean", "median", "std", "var", "sum", "min", "max"}
Context = Mapping[str, Any]  # the caller's variables, by name


def hide(code: str) -> str:
    """Return ``code`` with each name in backticks encoded as a plain identifier.

    Without this, formulaic confuses `a b` with `a_b` inside an expression, and draws on
    NumPy's global generator to tell such names apart.
    """
    return _TEXT_OR_NAME.sub(lambda m: m[1] or f"_quoted_{m[2].encode().hex()}_", code)


def show(code: str, mark: str = "`") -> str:
    """Return ``code`` with the column names that `hide` encoded written out again.

    Each such name gets ``mark`` on both sides.
    """
    return _ALIAS.sub(lambda m: mark + bytes.fromhex(m[1]).decode() + mark, code)


def hide_in_expressions(formula: str) -> str:
    """Return ``formula`` with the backticked names inside its expressions encoded.

    Each becomes a plain identifier; see `hide`. A name that stands alone as a variable
    of the formula keeps its backticks.
    """
    hidden = hide(formula)
    for token in reversed(list(tokenize(hidden))):
        start, name = token.source_start, token.token
        if token.kind is token.Kind.NAME and start is not None:
            hidden = hidden[:start] + show(name) + hidden[start + len(name) :]
    return hidden


class Role(Enum):
    """How an expression uses a name, which decides the dtype of its column."""

    TERM = auto()  # a whole factor, which is read like a column of x
    LEVELS = auto()  # the argument of C()
    VALUE = auto()  # an operand of a calculation, whose numbers become floats
    KEY = auto()  # compared with text or used as an index, so it keeps its dtype
    TABLE = auto()  # a lookup table, which does not have a value for each row
    FUNCTION = auto()


class Expression:
    """The Python code of one factor."""

    def __init__(self, code: str, context: Mapping[str, Any]) -> None:
        self.context = context
        self.tree = ast.parse(hide(code).strip(), mode="eval")
        self.handles_missing = bool(_HANDLES_MISSING.search(code))
        self._parents = {
            child: node
            for node in ast.walk(self.tree)
            for child in ast.iter_child_nodes(node)
        }

    @property
    def recodes(self) -> bool:
        """Whether the last operation, inside any I(), is map, replace or apply."""
        node = self.tree.body
        while isinstance(node, ast.Call) and _name(node.func) == "I" and node.args:
            node = node.args[0]
        method = getattr(getattr(node, "func", None), "attr", None)
        return method in ("map", "replace", "apply")

    def renamed(self, rename: Callable[[str, Role], str | None]) -> str:
        """Return this expression's code, with an alias in place of each variable.

        A spline's size is also wrapped in a call that refuses too many columns. A
        name's role is how the expression uses it, for instance as a number or as a
        function.

        ``rename`` returns the alias for a name in a role, or None to keep the name.
        """
        new = {
            node: alias
            for node in ast.walk(self.tree)
            if (name := _name(node))
            and not self._is_bound(node, name)
            and (alias := rename(name, self._role(node)))
        }

        lookups = set(filter(self._by_keys, ast.walk(self.tree)))

        class Renamer(ast.NodeTransformer):
            def visit(self, node: Any) -> Any:
                """Return the syntax tree ``node``, with aliases for its variables.

                A spline's size is also wrapped in a call that refuses too many columns.
                """
                if node in new:
                    return ast.Name(new[node])
                self.generic_visit(node)
                if isinstance(node, ast.Call) and _name(node.func) in _SIZED:
                    node.args[1:2] = [_call(BASIS_SIZE, arg) for arg in node.args[1:2]]
                    for keyword in node.keywords:
                        if keyword.arg in ("df", "degree", "knots", "levels"):
                            keyword.value = _call(BASIS_SIZE, keyword.value)
                return _call(BY_ROW, node) if node in lookups else node

        return ast.unparse(Renamer().visit(self.tree))

    def _is_bound(self, node: ast.AST, name: str) -> bool:
        """Return whether a lambda or comprehension around ``node`` defines ``name``."""
        outer = node
        while (outer := self._parents.get(outer, self.tree)) is not self.tree:
            if not isinstance(outer, _BINDS):
                continue
            if isinstance(outer, ast.Lambda):
                own = [n.arg for n in ast.walk(outer.args) if isinstance(n, ast.arg)]
            elif node in ast.walk(outer.generators[0].iter):
                continue
            else:
                own = [_name(n) for g in outer.generators for n in ast.walk(g.target)]
            if name in own:
                return True
        return False

    def _role(self, node: ast.AST) -> Role:
        """Return how a formula's expression uses the variable at ``node``.

        The result is a `Role`: a whole term, categories, a number, a key, a lookup
        table or a function. It decides the dtype in which a column is supplied.
        """
        parent = self._parents[node]
        match parent:
            case ast.Expression():
                return Role.TERM
            case ast.Call(func=func) if func is node:
                return Role.FUNCTION
            case ast.Call(func=ast.Name("C"), args=[first, *_]) if first is node:
                return Role.LEVELS
            case ast.Call(func=ast.Name("I")) if parent is self.tree.body:
                return Role.TERM
            case ast.Call(func=ast.Attribute(attr="isin"), args=[first, other]):
                return self._beside([other]) if first is node else Role.TABLE
            case ast.Call(func=ast.Attribute(attr=method)) if method in _LOOKS_UP:
                return Role.TABLE
            case ast.Attribute(attr="str" | "dt" | "cat"):
                return Role.KEY
            case ast.Attribute(attr="loc") if self._by_keys(self._parents[parent]):
                return Role.TABLE
            case ast.Attribute(attr=method) if method in _TAKES_VALUES:
                return self._beside(getattr(self._parents[parent], "args", []))
            case ast.Compare(left=left, comparators=others):
                return self._beside([s for s in (left, *others) if s is not node])
            case ast.Subscript(slice=index) if index is node:
                return Role.KEY
            case ast.Subscript() if self._by_keys(parent):
                return Role.TABLE
            case ast.BinOp(op=op) if isinstance(op, _BITWISE):
                return Role.KEY
        return Role.VALUE

    def _by_keys(self, node: ast.AST) -> bool:
        """Return whether ``node`` is a lookup by a variable, as in ``table[keys]``."""
        match node:
            case ast.Subscript(slice=ast.Tuple(elts=[index, *_]) | index):
                name = _name(index)
                return bool(name) and not isinstance(self.context.get(name), str)
        return False

    def _beside(self, others: list[Any]) -> Role:
        """Return how to treat a variable that is compared with or mapped by ``others``.

        ``others`` are syntax trees. If any holds text, the result is ``Role.KEY``, and
        the variable keeps its dtype. Otherwise it is ``Role.VALUE``, and numbers become
        floats.
        """
        for node in (node for other in others for node in ast.walk(other)):
            name = _name(node)
            value = node.value if isinstance(node, ast.Constant) else None
            if name == "str" or _holds_text(self.context.get(name, value)):
                return Role.KEY
        return Role.VALUE


def _call(function: str, argument: ast.expr) -> ast.Call:
    """Return the syntax tree of ``function(argument)``."""
    return ast.Call(ast.Name(function), [argument], [])


def by_row(size: int, found: Any) -> Any:
    """Return ``found``, the result of a lookup such as ``table[keys]``, renumbered.

    pandas labels such a result by the keys. If it has ``size`` rows, as the data do,
    they are numbered from 0 instead. Anything else is returned unchanged.
    """
    labelled = isinstance(found, pd.Series | pd.DataFrame) and len(found) == size
    return found.reset_index(drop=True) if labelled else found


def _holds_text(value: Any) -> bool:
    """Return whether ``value`` is text, or a collection that contains text."""
    if isinstance(value, pd.Series):
        value = [*value.index, *value]
    if isinstance(value, Mapping | list | tuple | set | frozenset | pd.Index):
        return any(isinstance(item, str) for item in value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "OU" and _holds_text(value.ravel().tolist())
    return isinstance(value, str)


def _name(node: ast.AST) -> str:
    """Return the name of the variable at ``node``, or '' if it is not a variable."""
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))]):
            return name
        case ast.Name(name):
            return show(name, mark="")
    return ""


def is_derived(factor: ast.expr, names: dict[str, str], columns: set[str]) -> bool:
    """Return whether a factor is a product, a power or a spline, even if rescaled.

    ``names`` maps the factor's aliases to the user's names, and ``columns`` holds the
    aliases that have a value for each row.
    """

    def called(node: ast.Call) -> str:
        """Return the user's name for the function that ``node`` calls."""
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        return names.get(name, name)

    def varies(node: ast.AST) -> bool:
        """Return whether the value of ``node`` can differ from row to row."""
        if isinstance(node, ast.Call) and called(node) in _TOTALS:
            return False
        own = isinstance(node, ast.Name) and node.id in columns
        return own or any(map(varies, ast.iter_child_nodes(node)))

    def derived(node: ast.AST) -> bool:
        """Return whether ``node`` is or rescales a product, a power or a spline."""
        match node:
            case ast.BinOp(op=ast.Pow(), left=base):
                return varies(base)
            case ast.BinOp(op=ast.Mult(), left=a, right=b) if varies(a) and varies(b):
                return True
            case ast.BinOp(op=ast.Div(), left=inner) | ast.UnaryOp(operand=inner):
                return derived(inner)
            case ast.BinOp(left=a, right=b):
                return derived(a) or derived(b)
            case ast.Call(func=func, args=args):
                operands = [getattr(func, "value", func), *args]
                if called(node) in _PRODUCTS and sum(map(varies, operands)) > 1:
                    return True
                if called(node) in _LINEAR | _PRODUCTS:
                    return any(map(derived, operands))
                return called(node) in _CURVES
        return False

    return derived(factor)


@dataclass(frozen=True)
class Variable:
    """One use of a column in a formula. New data are converted to its fitted dtype."""

    name: str
    gaps: bool  # whether missing values are allowed, because the factor fills them
    dtype: Any  # bool, int, float, categorical, or object for text; None to keep it
    levels: tuple[Any, ...] | None = None  # the values that new data may hold
    own: pd.Series | None = None  # the caller's values, used if data lacks the column
    bare: bool = False  # the caller's values were an array

    @classmethod
    def of(cls, column: Column, role: Role, gaps: bool) -> "Variable":
        """Return a record of the dtype and levels in which a formula reads a column.

        New data are later converted in the same way. ``role`` is how the formula uses
        the column, and ``gaps`` says whether it may have missing values.
        """
        name, values = str(column.name), column.values
        if is_time(values) and role is not Role.LEVELS:
            if role is Role.TERM:
                refuse_times(column)
            return cls(name, gaps, None)  # dates can be used only inside an expression
        if values.dtype.name == "geometry":
            return cls(name, gaps, None)
        dtype = declared(values)
        present = column.where(values.notna().to_numpy())
        if role is Role.LEVELS or (role is Role.TERM and is_categorical(column)):
            levels = levels_of(present)
            ordered = dtype is not None and bool(dtype.ordered)
            known = pd.Index(list(levels), tupleize_cols=False)
            return cls(name, gaps, pd.CategoricalDtype(known, ordered), levels)
        if dtype is not None:
            return cls(name, gaps, dtype, levels_of(present))
        kind = pd.api.types.infer_dtype(present.values.astype(object))
        if kind == "boolean":
            return cls(name, gaps, bool)
        if kind == "integer" and role is Role.KEY:
            return cls(name, gaps, int)
        text = kind == "string" and role is not Role.TERM
        if text and (role is Role.KEY or not holds_numbers(column)):
            return cls(name, gaps, object, levels_of(present))
        # Floats, because powers and products of integers overflow in silence.
        return cls(name, gaps, float)

    def read(self, table: Table) -> Any:
        """Return this variable's values in ``table``, converted as in the fit.

        The result is a Series indexed from 0, or an array if the user supplied one.
        """
        if self.own is None or table.has(self.name):
            column = table.lookup(self.name, "formula")
        elif len(self.own) != len(table.index):
            raise ValueError(
                f"formula: {self.name!r} was not a column of the fitted data, so its "
                "values in these rows are unknown. Add it to data as a column."
            )
        else:
            column = table.column_of(self.own, "formula", self.name)
        missing = column.values.isna().to_numpy()
        if not self.gaps:
            column.refuse(missing, "is missing", FILL_IN)
        if self.dtype is None:
            return column.values.reset_index(drop=True)
        if self.levels is None:
            values = self._numbers(column)
            return values if self.bare else pd.Series(values)
        found = categories(column.where(~missing), self.levels)
        labels = np.full(len(missing), np.nan, dtype=object)
        labels[~missing] = np.asarray(found, dtype=object)
        return labels if self.bare else pd.Series(labels, dtype=self.dtype)

    def _numbers(self, column: Column) -> Any:
        """Return the column as floats, or as the fitted booleans or integers."""
        floats = numbers(column, f"If it holds categories, write C({self.name}).")
        if not self.gaps:
            column.refuse(np.isnan(floats), "is missing", FILL_IN)
        if self.dtype is bool and np.isin(floats, (0, 1)).all():
            return floats.astype(bool)
        if self.dtype is int and np.isfinite(floats).all() and not (floats % 1).any():
            exact = column.values.dtype.kind in "iu"  # a float holds 15 digits
            return (column.values.to_numpy() if exact else floats).astype(np.int64)
        return floats


class Objects(dict[str, Any]):
    """The caller's functions and constants, in a dict that can pickle lambdas."""

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            import cloudpickle
        except ImportError:  # older joblib carries its own
            from joblib.externals import cloudpickle

        packed = {}
        for name, value in self.items():
            # Skip what cannot be pickled. Later, predict will name the missing object.
            with suppress(pickle.PicklingError, TypeError, ValueError, RuntimeError):
                packed[name] = cloudpickle.dumps(value)
        return _unpack, (packed,)


def _unpack(packed: dict[str, bytes]) -> Objects:
    """Return the caller's objects, restored from their pickles."""
    return Objects({name: pickle.loads(value) for name, value in packed.items()})


@dataclass
class Scope:
    """The columns and objects that a formula's names refer to.

    Each use of a name has its own alias, so one column can be categories in one factor
    and plain text in the next.
    """

    variables: dict[str, Variable] = field(default_factory=dict)  # a value for each row
    objects: Objects = field(default_factory=Objects)
    names: dict[str, str] = field(default_factory=dict)  # the name behind each alias

    def add(
        self, table: Table, context: Context, gaps: bool, name: str, role: Role
    ) -> str | None:
        """Record what a ``name`` in a formula refers to, and return a new alias for it.

        It may be a column of ``table``, or one of the caller's variables in
        ``context``. If it is neither, the result is None. ``role`` is how the formula
        uses the name, and ``gaps`` says whether values may be missing.
        """
        alias, value = f"_name_{len(self.names)}_", context.get(name)
        if role is not Role.FUNCTION and table.has(name):
            column = table.lookup(name, "formula")
            self.variables[alias] = Variable.of(column, role, gaps)
        elif name not in context or (role is Role.FUNCTION and not callable(value)):
            return None  # a number called `scale` must not hide the transform
        elif _is_column(value, role, len(table.index)):
            column = replace(table.column(value, name), argument="formula", name=name)
            bare = isinstance(value, np.ndarray) and role in (Role.VALUE, Role.KEY)
            variable, own = Variable.of(column, role, gaps), column.values.copy()
            self.variables[alias] = replace(variable, own=own, bare=bare)
        else:
            self.objects[alias] = _snapshot(value, name, role, table)
        self.names[alias] = name
        return alias

    def read(self, table: Table) -> dict[str, Any]:
        """Return the columns of ``table`` that a formula uses, as a dict by alias.

        An alias is the identifier that stands for one use of a name in the formula.
        """
        values = {alias: v.read(table) for alias, v in self.variables.items()}
        # If new data have a column named like a number of the caller's, use the column.
        for alias, value in self.objects.items():
            if isinstance(value, int | float) and table.has(name := self.names[alias]):
                values[alias] = Variable(name, False, float).read(table)
        return values


def _is_column(value: Any, role: Role, size: int) -> bool:
    """Return whether an object of the caller's has one value for each row."""
    kinds: Any = pd.Series | np.ndarray
    if role in (Role.TERM, Role.LEVELS):
        kinds = kinds | list | pd.Index | pd.api.extensions.ExtensionArray
    vector = isinstance(value, kinds) or is_arrow(value)
    return vector and np.shape(value) == (size,) and role is not Role.TABLE


def _snapshot(value: Any, name: str, role: Role, table: Table) -> Any:
    """Return a copy of an object that the caller might change after the fit.

    A DataFrame with one row for each area is put in the order of the table.
    """
    of_rows = isinstance(value, pd.DataFrame) and len(value) == len(table.index)
    if of_rows and role is not Role.TABLE:
        value = table.align(value, name).reset_index(drop=True)
    mutable = isinstance(value, list | dict | set) or hasattr(value, "__array__")
    return value.copy() if mutable and hasattr(value, "copy") else value


def _basis_size(value: Any) -> Any:
    """Return a spline's ``df``, ``degree`` or ``knots``, unless it is too large."""
    size = value if isinstance(value, int | float | np.number) else np.size(value)
    check_covariates(int(size) - 1, "The formula")
    return value


def _check_width(
    terms: list[list[str]], widths: dict[str, int], name: str, value: Any
) -> None:
    """Record a factor's number of columns, and refuse terms that would make too many.

    formulaic evaluates every factor before it makes any dummies or products.
    """
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        widths[name] = len(value)
    elif np.ndim(value) == 2:
        widths[name] = np.shape(value)[1]
    elif kind is Factor.Kind.CATEGORICAL or pd.Series(value).dtype.kind in "OU":
        widths[name] = pd.Series(value).nunique()
    sizes = [[widths.get(factor, 1) for factor in term] for term in terms if term]
    # A factor may give up one column to the constant, but the design as a whole spans
    # every combination of the levels in a term.
    reduced = sum(math.prod(max(size - 1, 1) for size in term) for term in sizes)
    check_covariates(max(reduced, max(map(math.prod, sizes)) - 1), "The formula")


@dataclass
class Outcome:
    """A function that corrects and checks a factor's value before it is encoded."""

    recodes: bool  # the expression ends in map, replace or apply
    check_width: Callable[[Any], None]
    spans: bool | None = None  # whether its columns summed to 1 in the fit

    def __call__(self, value: Any) -> Any:
        """Return ``value`` in the form that formulaic should encode."""
        if isinstance(value, FactorValues):
            value = self._basis(value) if isinstance(value, dict) else value
        elif isinstance(value, pd.Series | np.ndarray) and is_time(value):
            refuse_times(Column(pd.Series(value), "the result", None))
        # pandas leaves the numbers that replace categories as categories or objects.
        elif self.recodes and isinstance(value, pd.Series) and value.dtype.kind == "O":
            kind = pd.api.types.infer_dtype(value.astype(object))
            value = value.astype(float) if kind in NUMERIC_KINDS else value
        self.check_width(value)
        return value

    def _basis(self, columns: Any) -> Any:
        """Return a spline basis, marked to drop a column if its columns sum to 1."""
        if self.spans is None:
            total = sum(np.asarray(column) for column in columns.values())
            self.spans = len(columns) > 1 and np.allclose(total, 1, rtol=0, atol=1e-9)
        if self.spans:
            first = next(iter(columns))
            return FactorValues(columns, spans_intercept=True, drop_field=first)
        return columns


def rewrite(
    terms: Any, table: Table, context: Mapping[str, Any], gaps: bool
) -> tuple[SimpleFormula, Scope, dict[str, str]]:
    """Return a formula's ``terms``, with a unique alias for each use of a name.

    The second result records the column of ``table``, or the caller's object in
    ``context``, behind each alias. The third maps each rewritten expression to the text
    that the user wrote. If ``gaps`` is true, values may be missing.
    """
    scope, rewritten = Scope(), {}
    written: dict[str, str] = {}
    scope.objects[BY_ROW] = partial(by_row, len(table.index))
    scope.objects[BASIS_SIZE] = _basis_size
    codes = [[f.expr for f in term.factors] for term in terms if term != "1"]
    widths: dict[str, int] = {}
    for factor in dict.fromkeys(f for term in terms for f in term.factors):
        method = factor.eval_method.value
        if method == "literal":
            continue
        code = factor.expr if method == "python" else hide(f"`{factor.expr}`")
        expression = Expression(code, context)
        add = partial(scope.add, table, context, gaps or expression.handles_missing)
        code, outcome = expression.renamed(add), f"_factor_{len(written)}_"
        check = partial(_check_width, codes, widths, factor.expr)
        scope.objects[outcome] = Outcome(expression.recodes, check)
        rewritten[factor] = Factor(f"{outcome}({code})", eval_method="python")
        written[rewritten[factor].expr] = show(factor.expr)
    new = [Term([rewritten.get(f, f) for f in term.factors]) for term in terms]
    return SimpleFormula(new), scope, written
