"""The terms that the design's columns belong to, and the choice of some by name."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice

_CURVES = {
    "square",
    "power",
    "float_power",
    "pow",
    "poly",
    "bs",
    "cr",
    "cc",
    "cs",
    "te",
}
_PRODUCTS = {"multiply", "mul"}
_LINEAR = {"I", "scale", "center", "standardize", "astype"}
_TOTALS = {"mean", "median", "std", "var", "sum", "min", "max"}


def is_derived(factor: ast.expr, names: dict[str, str], columns: set[str]) -> bool:
    """Whether a factor is a product, a power or a spline, up to its scale and level.

    ``names`` spells the aliases in it, of which ``columns`` have a value for each row.
    """

    def called(node: ast.Call) -> str:
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        return names.get(name, name)

    def varies(node: ast.AST) -> bool:
        if isinstance(node, ast.Call) and called(node) in _TOTALS:
            return False
        own = isinstance(node, ast.Name) and node.id in columns
        return own or any(map(varies, ast.iter_child_nodes(node)))

    def derived(node: ast.AST) -> bool:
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


def _factors(term: str) -> list[str]:
    """A term, whatever its spacing, its quotes and the order of its factors."""
    return sorted("".join(term.split()).replace("`", "").replace('"', "'").split(":"))


def chosen_slopes(cols2regi: Any, names: Sequence[str], terms: Sequence[str]) -> Array:
    """Which of the slopes ``names`` may differ. The columns of a term go together."""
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
