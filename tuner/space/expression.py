"""Constraints and derived values: a small, bounded subset of Python's syntax, parsed and never `eval`ed."""

import ast
import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

from solvers.common.errors import suggest
from solvers.declaration import Value

MAX_LENGTH = 1000
MAX_DEPTH = 50
MAX_MAGNITUDE = 1e100

Values = Mapping[str, Value]
_Term = Callable[[Values], Any]

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    # Floating point first, so that 9**9**9 overflows at once.
    ast.Pow: lambda base, power: base**power if abs(math.pow(base, power)) < MAX_MAGNITUDE else math.inf,
}
_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
_UNARY: dict[type, Callable[[Any], Any]] = {
    ast.Not: operator.not_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "int": int,
    "ceil": math.ceil,
    "floor": math.floor,
    "sqrt": math.sqrt,
    "log2": math.log2,
}
_CONSTANTS = {"true": True, "false": False}
RESERVED_WORDS = frozenset(_CONSTANTS)


class ExpressionError(ValueError):
    """The expression itself is wrong, whatever the configuration."""


class Expression:
    """Calling it raises KeyError for an inactive knob, and ArithmeticError where it has no value."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        self._known = known
        if len(self.text) > MAX_LENGTH:
            raise ExpressionError(f"is longer than the limit of {MAX_LENGTH} characters; split it")
        try:
            tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            fix = "compare with == != < <= > >=, and join with and, or, not"
            if self.text.count("(") != self.text.count(")"):
                fix = "match its brackets, and quote it if it holds a comma"
            raise ExpressionError(f"cannot read '{self.text:.80}'; {fix}") from None
        self.is_test = not isinstance(tree, ast.BinOp | ast.Set | ast.List | ast.Tuple)
        self._term = self._compile(tree, 0)

    def __call__(self, values: Values) -> Value:
        try:
            return self._term(values)
        except ValueError as error:
            raise ArithmeticError(str(error)) from None
        except TypeError:
            used = ", ".join(f"{name}={values[name]!r}" for name in sorted(self.names) if name in values)
            raise ExpressionError(
                f"'{self.text}' mixes words and numbers, or misuses a function ({used})"
            ) from None

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            raise ExpressionError(f"is nested deeper than the limit of {MAX_DEPTH} levels; split it")

        def part(child: ast.expr) -> _Term:
            return self._compile(child, depth + 1)

        match node:
            case ast.Constant(value=bool() | int() | float() | str() as constant):
                return lambda values: constant
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda values: _CONSTANTS[name]
            case ast.Name(id=name):
                if name not in self._known:
                    raise ExpressionError(
                        f"'{name}' is not a knob; {suggest(name, self._known)} (a word needs quotes)"
                    )
                self.names.add(name)
                return operator.itemgetter(name)
            case ast.UnaryOp(op=op) if type(op) in _UNARY:
                apply, operand = _UNARY[type(op)], part(node.operand)
                return lambda values: apply(operand(values))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return _arithmetic(_ARITHMETIC[type(op)], part(node.left), part(node.right))
            case ast.BoolOp(op=op):
                join, terms = all if isinstance(op, ast.And) else any, [part(item) for item in node.values]
                return lambda values: join(term(values) for term in terms)
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                links = [
                    (
                        _COMPARISONS[type(op)],
                        self._members(right, depth) if _is_membership(op) else part(right),
                    )
                    for op, right in zip(ops, node.comparators, strict=True)
                ]
                return _chain(part(node.left), links)
            case ast.IfExp():
                test, body, other = part(node.test), part(node.body), part(node.orelse)
                return lambda values: body(values) if test(values) else other(values)
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                function, arguments = _FUNCTIONS[name], [part(item) for item in node.args]
                return lambda values: function(*(argument(values) for argument in arguments))
        raise ExpressionError(
            f"'{ast.unparse(node):.80}' is not allowed; use knobs (no braces), numbers, quoted words, "
            f"+ - * / // % **, comparisons, in [...], and, or, not, if/else and {', '.join(_FUNCTIONS)}"
        )

    def _members(self, node: ast.expr, depth: int) -> _Term:
        if not isinstance(node, ast.List | ast.Tuple | ast.Set):
            raise ExpressionError("'in' needs a list, as in: threads in [1, 2, 4]")
        items = [self._compile(item, depth + 1) for item in node.elts]
        return lambda values: [item(values) for item in items]


def _is_membership(op: ast.cmpop) -> bool:
    return isinstance(op, ast.In | ast.NotIn)


def _arithmetic(apply: Callable[[Any, Any], Any], left: _Term, right: _Term) -> _Term:
    def term(values: Values) -> Any:
        first, second = left(values), right(values)
        if isinstance(first, str) or isinstance(second, str):
            raise TypeError
        result = apply(first, second)
        if not abs(result) < MAX_MAGNITUDE:
            raise OverflowError("the result is too large")
        return result

    return term


def _chain(first: _Term, links: list[tuple[Callable[[Any, Any], bool], _Term]]) -> _Term:
    def term(values: Values) -> bool:
        left = first(values)
        for compare, following in links:
            right = following(values)
            if not compare(left, right):
                return False
            left = right
        return True

    return term
