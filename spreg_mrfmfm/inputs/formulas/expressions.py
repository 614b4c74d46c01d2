"""Find how the Python code of a formula's factor uses its names.

A factor is one operand of a formula's terms, such as ``a`` or ``np.log(b)``.
"""

import ast
from collections.abc import Collection, Iterator, Mapping
from enum import IntEnum, auto
from typing import Any

import numpy as np
import pandas as pd

BASES = ("bs", "cr", "cc", "cs", "poly")
_LOOKS_UP = {"map", "replace", "isin"}
_TAKES_VALUES = _LOOKS_UP | {"apply", "astype", "eq", "ne", "fillna"}
_CURVES = {*BASES, "te", "square", "power", "float_power", "pow"}
_PRODUCTS = {"multiply", "mul"}
_LINEAR = {"I", "scale", "center", "standardize", "astype"}
_TOTALS = {"mean", "median", "std", "var", "sum", "min", "max"}


class Role(IntEnum):
    """How a factor uses a name. Of two uses in one factor, the later listed decides."""

    VALUE = auto()  # an operand of a calculation, whose numbers become floats
    KEY = auto()  # combined with text or used as an index, so it keeps its dtype
    TABLE = auto()  # a lookup table, which does not have a value for each row
    LEVELS = auto()  # the argument of C()
    TERM = auto()  # the whole factor, which is read like a column of x


def roles(tree: ast.expr, context: Mapping[str, Any]) -> dict[str, Role]:
    """Return the role of each name that the factor uses as a value."""
    match tree:
        case ast.Name(name) | ast.Call(func=ast.Name("I"), args=[ast.Name(name)]):
            return {name: Role.TERM}
    found = dict.fromkeys(_names(tree), Role.VALUE)
    for node in ast.walk(tree):
        for used, role in _special_uses(node, context):
            if isinstance(used, ast.Name) and used.id in found:
                found[used.id] = max(found[used.id], role)
    return found


def _names(node: ast.AST) -> Iterator[str]:
    """Yield the names under ``node`` that are neither called nor inside a lambda."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Name) and child is not getattr(node, "func", None):
            yield child.id
        elif not isinstance(child, ast.Lambda):
            yield from _names(child)


def _special_uses(node: ast.AST, context: Mapping[str, Any]) -> list[tuple[Any, Role]]:
    """Return the operands of ``node`` that are not plain values, with their roles."""
    operands: list[Any] = []
    uses = []
    match node:
        case ast.Call(func=ast.Name("C"), args=[first, *_]):
            return [(first, Role.LEVELS)]
        case ast.Attribute(value=owner, attr="str" | "dt" | "cat"):
            return [(owner, Role.KEY)]
        case ast.Subscript(
            value=ast.Attribute(value=table, attr="loc" | "iloc") | table,
            slice=ast.Tuple(elts=[ast.Name() as key, *_]) | (ast.Name() as key),
        ) if not isinstance(context.get(key.id), str):
            return [(table, Role.TABLE), (key, Role.KEY)]
        case ast.Call(func=ast.Attribute(value=owner, attr=method), args=args):
            if isinstance(owner, ast.Name) and owner.id == "np" and args:
                owner, *args = args
            uses = [(arg, Role.TABLE) for arg in args if method in _LOOKS_UP]
            operands = [owner, *args] if method in _TAKES_VALUES else []
        case ast.Compare(left=left, comparators=others):
            operands = [left, *others]
        case ast.BinOp(op=ast.Add(), left=left, right=right):
            operands = [v for v in (left, right) if type(v) in (ast.Name, ast.Constant)]
    parts = (part for operand in operands for part in ast.walk(operand))
    textual = any(_is_text(part, context) for part in parts)
    return uses + [(operand, Role.KEY) for operand in operands if textual]


def _is_text(node: ast.AST, context: Mapping[str, Any]) -> bool:
    """Return whether ``node`` is text, or names a collection that contains text."""
    name = getattr(node, "id", "")
    value = node.value if isinstance(node, ast.Constant) else context.get(name)
    if isinstance(value, pd.Series):
        value = [*value.index, *value]
    elif isinstance(value, np.ndarray):
        value = value.ravel()
    items = value if isinstance(value, Collection) else []
    return (
        name == "str"
        or isinstance(value, str)
        or any(isinstance(v, str) for v in items)
    )


def has_caret(tree: ast.expr, flags: Collection[str]) -> bool:
    """Return whether ^ is applied to a number; the columns ``flags`` are booleans."""
    return any(
        isinstance(getattr(side, "op", None), ast.USub | ast.Add | ast.Sub | ast.Div)
        or isinstance(side, ast.Constant)
        or (isinstance(side, ast.Name) and side.id not in flags)
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        for side in (node.left, node.right)
    )


def _called(node: ast.Call) -> str:
    """Return the name of the function or method that ``node`` calls."""
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "")


def is_derived(node: ast.AST, columns: Collection[str]) -> bool:
    """Return whether code is a product, power or spline of columns, even rescaled."""

    def varies(part: ast.AST) -> bool:
        if isinstance(part, ast.Call) and _called(part) in _TOTALS:
            return False
        own = isinstance(part, ast.Name) and part.id in columns
        return own or any(map(varies, ast.iter_child_nodes(part)))

    match node:
        case ast.BinOp(op=ast.Pow(), left=base):
            return varies(base)
        case ast.BinOp(op=ast.Mult(), left=a, right=b) if varies(a) and varies(b):
            return True
        case ast.BinOp(op=ast.Div(), left=inner) | ast.UnaryOp(operand=inner):
            return is_derived(inner, columns)
        case ast.BinOp(left=a, right=b):
            return is_derived(a, columns) or is_derived(b, columns)
        case ast.Call(func=func, args=args):
            operands = [getattr(func, "value", func), *args]
            if _called(node) in _PRODUCTS and sum(map(varies, operands)) > 1:
                return True
            if _called(node) in _LINEAR | _PRODUCTS:
                return any(is_derived(operand, columns) for operand in operands)
            return _called(node) in _CURVES
    return False
