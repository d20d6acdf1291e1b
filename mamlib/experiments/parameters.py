"""A notebook's parameters: reading the defaults, and converting typed text to match them."""

import ast
import copy
import json
import math
import operator
import os
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from mamlib.experiments.errors import ExperimentError

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    list: "a list such as [0.25, 0.75]",
    dict: 'a mapping such as {"a": 1}',
}


def defaults(source: str) -> dict[str, Any]:
    """The values that a parameters cell assigns, each a literal or arithmetic on numbers.

    A derived value is refused, because it would keep its default when its inputs are overridden.

    >>> defaults("import math\\nload = 1 / 4  # a comment\\nangles = [-math.pi]")
    {'load': 0.25, 'angles': [-3.141592653589793]}
    """
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise ExperimentError(f"the parameters cell is not plain Python: {error}") from None
    values = {}
    for statement in statements:
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                continue
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                with suppress(ValueError, TypeError, ArithmeticError):
                    values[name] = ast.literal_eval(_Arithmetic().visit(copy.deepcopy(value)))
                    continue
        raise ExperimentError(
            f"the parameters cell may hold only `name = literal`, not `{ast.unparse(statement)}`. "
            "Move that to the next cell."
        )
    return values


class _Arithmetic(ast.NodeTransformer):
    """Turns the likes of ``1 / 3`` and ``2 * np.pi`` into literals. No code is run."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if ast.unparse(node.value) in ("math", "np", "numpy") and node.attr in ("pi", "e", "inf"):
            return ast.Constant(getattr(math, node.attr))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = (ast.literal_eval(self.visit(side)) for side in (node.left, node.right))
        if type(node.op) not in _OPERATORS or {type(left), type(right)} - {int, float}:
            return node
        _OPERATORS[type(node.op)](float(left), right)  # overflows where integers would take ages
        return ast.Constant(_OPERATORS[type(node.op)](left, right))


def changed(reference: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of ``values`` that differ from their namesakes in ``reference``."""
    return {
        name: values[name]
        for name in reference
        if name in values and plain(values[name]) != plain(reference[name])
    }


def convert(name: str, given: Any, default: Any) -> Any:
    """A value, or the text of one, as a plain value of the same type as ``default``.

    >>> convert("tol", "1e-12", 1e-8), convert("timed", "false", True)
    (1e-12, False)
    >>> convert("weights", "[1/4, 0.75]", [0.5, 0.5])
    [0.25, 0.75]
    """
    default = plain(default)
    try:
        is_typed = isinstance(given, str) and not isinstance(default, str)
        value = _conformed(plain(_parsed(given.strip()) if is_typed else given), default)
        json.dumps(value, allow_nan=False)  # What passes can be injected, stored and sent.
    except (ValueError, TypeError, ArithmeticError, RecursionError):
        kind = _KINDS.get(type(default), "a number, text or a list")
        like = "" if default is None else f", like its default {default!r}"
        hint = f". For fractions, make the default {default}.0" * (type(default) is int)
        raise ExperimentError(
            f"parameter {name!r} takes {kind}{like}, and not {given!r:.200}{hint}"
        ) from None
    return value


def _parsed(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    try:
        return _evaluated(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError):
        if text.startswith(("[", "{", "(")):
            raise ValueError(text) from None
        return text  # such as the name of a file


def _evaluated(node: ast.expr) -> Any:
    """A literal, in which fractions and bare words are allowed too. No code is run."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_evaluated(item) for item in items]
        case ast.BinOp(op=ast.Div()):
            return float(Fraction(ast.unparse(node).replace(" ", "")))
        case ast.Name(id=word):
            return word
    return ast.literal_eval(node)


def _conformed(value: Any, default: Any) -> Any:
    is_number = type(value) in (int, float) and math.isfinite(value)
    match default:
        case None:
            return value
        case bool() if str(value).lower() in _TRUTH:
            return _TRUTH[str(value).lower()]
        case int() if not isinstance(default, bool) and is_number and value == int(value):
            return int(value)
        case float() if is_number:
            return float(value)
        case str() | dict() if type(value) is type(default):
            return value
        case list() if isinstance(value, list):
            return [_conformed(item, _typical(default)) for item in value]
    raise ValueError(value)


def _typical(items: list[Any]) -> Any:
    """A value whose type stands for all the items, or None if they have none in common."""
    kinds = {type(item) for item in items}
    if kinds == {list}:
        return [inner for item in items for inner in item]
    if kinds == {int, float}:
        return 0.0
    return items[0] if len(kinds) == 1 else None


def plain(value: Any) -> Any:
    """A value in Python's own numbers, text, lists and dicts, as far as it has a form in those."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Fraction):
        return float(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value
