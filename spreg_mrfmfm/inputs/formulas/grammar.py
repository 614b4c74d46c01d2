"""Parse a formula with formulaic, unless it would be huge or would lose a power."""

import re
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..limits import MOST_COVARIATES

STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_QUOTED = re.compile(rf"({STRING})|`([^`]+)`")
_HIDDEN = re.compile(r"_quoted_([0-9a-f]+)_")
_MOST_PRODUCTS = 50_000  # formulaic lists them all before it removes the repeats


def hide(code: str) -> str:
    """Return ``code`` with each name in backticks encoded as an identifier.

    Without this, formulaic confuses `a b` with `a_b` inside an expression, and draws on
    NumPy's global generator to tell such names apart.
    """
    return _QUOTED.sub(lambda m: m[1] or f"_quoted_{m[2].encode().hex()}_", code)


def show(code: str, mark: str = "`") -> str:
    """Return ``code`` with each hidden name written out between two marks."""
    return _HIDDEN.sub(lambda m: mark + bytes.fromhex(m[1]).decode() + mark, code)


def parse(formula: Any, columns: list[str], constant: bool) -> tuple[Any, Any]:
    """Return the terms on the two sides of a formula, whose "." means ``columns``."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'y ~ a + b', not {formula!r:.60}."
        )
    parser, text = DefaultFormulaParser(), hide(formula)
    context = {"__formulaic_variables_available__": columns}
    try:
        # A name that is a whole factor is shown again, to match those in ".".
        for token in reversed(list(parser.get_tokens(text))):
            if token.kind is token.Kind.NAME and (at := token.source_start) is not None:
                text = text[:at] + show(token.token) + text[at + len(token.token) :]
        _check_products(parser.get_ast(text), len(columns))
        parsed: Any = Formula.from_spec(text, context=context)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"formula {formula!r} cannot be read. Put names that hold spaces or signs "
            f"in backticks, and arithmetic in I(). {show(str(error).splitlines()[0])}"
        ) from error
    left: Any = getattr(parsed, "lhs", None)
    right: Any = getattr(parsed, "rhs", None)
    if not all(isinstance(s, SimpleFormula) for s in (left, right)) or len(left) != 1:
        raise ValueError(
            f"formula {formula!r} must have the form 'y ~ a + b', with one column of "
            "counts on the left of the ~."
        )
    return left, [term for term in right if constant or term != "1"]


def _check_products(tree: Any, columns: int) -> None:
    """Refuse a parsed formula that has too many products, or one that loses a power."""
    nodes, sizes = [tree], dict[int, float]()
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        symbol, operands = _symbol(node), list(getattr(node, "args", ()))
        parts = [sizes[id(operand)] for operand in operands]
        size = columns if symbol == "." else sum(parts) or 1
        if symbol in ("*", ":"):
            size = parts[0] * parts[1] + size * (symbol == "*")
            factors = _operands(node, symbol)
            if again := [factor for factor in factors if factors.count(factor) > 1]:
                raise _lost_power(again[0], str(factors.count(again[0])))
        elif symbol in ("**", "^"):
            power = str(operands[1]) if _symbol(operands[1]) == "" else "..."
            size = parts[0] ** min(int(power), 20) if power.isdigit() else size
            if power != "1" and size <= _MOST_PRODUCTS:
                _check_base(operands[0], power)
        if size > _MOST_PRODUCTS:
            raise ValueError(
                f"The formula multiplies out to over {_MOST_PRODUCTS:,} terms, and the "
                f"limit is {MOST_COVARIATES} covariates. Ask for fewer interactions."
            )
        sizes[id(node)] = size


def _symbol(node: Any) -> str:
    """Return the operator of a parsed node, or "" if the node is a single token."""
    return node.operator.symbol if hasattr(node, "operator") else ""


def _operands(node: Any, symbol: str | None = None) -> list[str]:
    """Return the factors that a chain of ``symbol``, or of any operators, joins."""
    if not _symbol(node):
        return [] if node.kind is node.Kind.VALUE else [node.token]
    if symbol not in (None, _symbol(node)):
        return []
    dot = ["."] * (_symbol(node) == ".")
    return dot + [name for part in node.args for name in _operands(part, symbol)]


def _check_base(base: Any, power: str) -> None:
    """Refuse a power of one term, which has no other term to interact with."""
    names = list(dict.fromkeys(_operands(base)))
    if names and "." not in names and (len(names) == 1 or len(base.to_terms()) < 2):
        raise _lost_power(names[0], power)


def _lost_power(base: str, power: str) -> ValueError:
    """Return the error for a power that a formula's grammar would drop in silence."""
    base = base if re.fullmatch(r"\w+|.*\)", base) else f"`{base}`"
    return ValueError(
        f"formula: a power of {show(base)} would be dropped, because outside I() the "
        "signs **, ^, * and : make interactions. Put the whole power inside I(), with "
        f"**, as in I({show(base)}**{power})."
    )
