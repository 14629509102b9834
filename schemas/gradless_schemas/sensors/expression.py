"""The arithmetic of a `cost` key. Only the syntax listed here is accepted, and nothing is handed to `eval`."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping

from gradless_schemas.suggest import unknown

MAX_LENGTH = 1000
_MAX_DEPTH = 100

_Term = Callable[[Mapping[str, float]], float]

_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # the operator would give a complex number for a negative base
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE: dict[str, Callable[..., float]] = {"abs": abs} | {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
_OF_SEVERAL: dict[str, Callable[..., float]] = {"min": min, "max": max, "hypot": math.hypot}


class Expression:
    """Raises ValueError, in words for the user, for any text that is not plain arithmetic."""

    def __init__(self, text: str) -> None:
        self.names: list[str] = []  # in order of appearance
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it is longer than {MAX_LENGTH} characters: use a `python` sensor")
        if "#" in text:
            raise ValueError("a comment cannot stand inside the expression")
        try:
            self._text = " ".join(text.split()).encode()
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            why = getattr(error, "msg", "it cannot be read")
            raise ValueError(f'this is no arithmetic such as "volts * amps / flow": {why}') from None
        self._term = self._compile(tree.body, 0)
        self.canonical = ast.unparse(tree)  # the same however it is spaced

    def __call__(self, values: Mapping[str, float]) -> float:
        """Raises ArithmeticError where it has no finite value."""
        try:
            return self._term(values)
        except ValueError:
            raise ArithmeticError("a root, logarithm or power is not defined there") from None

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        if depth > _MAX_DEPTH:
            raise ValueError(f"it nests more than {_MAX_DEPTH} operations: use a `python` sensor")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1e308:
                    raise ValueError("a number in it is too large")
                number = float(value)
                return lambda values: number
            case ast.Name(id=name):
                self.names += [name] * (name not in self.names)
                return operator.itemgetter(name)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                function = _function(name, len(operands))
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError("write a power with **, not ^")
            case _:
                part = self._text[node.col_offset : node.end_col_offset].decode()
                raise ValueError(
                    f"`{part[:40]}` is not allowed: use numbers, names, + - * / **, brackets and "
                    f"the functions {', '.join([*_OF_ONE, *_OF_SEVERAL])}"
                )
        terms = [self._compile(operand, depth + 1) for operand in operands]
        return lambda values: _finite(function(*[term(values) for term in terms]))


def _function(name: str, operands: int) -> Callable[..., float]:
    known = _OF_ONE | _OF_SEVERAL
    if name not in known:
        raise ValueError(unknown("function", name, known))
    if name in _OF_ONE and operands != 1:
        raise ValueError(f"{name} takes one number")
    if name in _OF_SEVERAL and operands < 2:
        raise ValueError(f"{name} takes two numbers or more")
    return known[name]


def _finite(number: float) -> float:
    """At every step, since `min` or a division would hide an overflow."""
    if not math.isfinite(number):
        raise OverflowError("a number is too large to hold")
    return number
