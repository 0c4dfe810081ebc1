"""The small language of specs: arithmetic on named columns, and conditions built from it.

    IAS - VAPP
    max(`E1 N1`, `E2 N1`) > 95 and not 0 <= pitch < 12

The text is parsed, and each part is looked up in the tables below. It is never run as Python, so
an expression from someone else's spec or model can do nothing but arithmetic.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from math import isfinite
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_igmm.errors import InputError

LONGEST = 1000
"""The most characters in an expression."""
_DEEPEST = 100

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<symbol>(?:and|or|not)\b(?!\.)|\*\*|[<>=!]=|[-+*/%^<>(),])
      | (?P<function>[^\W\d]\w*)(?=\s*\()
      | (?P<name>[^\W\d][\w.]*)
      | `(?P<quoted>[^`]+)`
    )""",
    re.VERBOSE,
)

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": lambda degrees: np.sin(np.radians(degrees)),
    "cos": lambda degrees: np.cos(np.radians(degrees)),
    "tan": lambda degrees: np.tan(np.radians(degrees)),
    "wrap": lambda degrees: (degrees + 180.0) % 360.0 - 180.0,
}
_OF_SEVERAL: dict[str, Callable[..., Any]] = {
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
}

# Conditions follow Kleene's three-valued logic, in which a comparison with a missing value is
# unknown. With false as 0 and true as 1, "and" is the minimum, "or" the maximum and "not" 1 - x.
_UNKNOWN = 0.5

_Columns = Mapping[str, ArrayLike]
_Part = Callable[[_Columns], NDArray[np.float64]]


class Comparison(NamedTuple):
    """One of a condition's comparisons, such as `abs(roll) > 45`, row by row."""

    names: tuple[str, ...]
    value: NDArray[np.float64]
    bound: NDArray[np.float64]
    holds: NDArray[np.bool_]
    """Where it counts towards the condition. Under `not`, that is where it is false."""

    @property
    def margin(self) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return np.abs(self.value - self.bound)


@dataclass(frozen=True)
class _Expression:
    text: str
    names: tuple[str, ...] = field(init=False, compare=False)
    """The columns that it uses, in the order in which they first appear."""
    _is_condition: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", _compiled(self.text, self._is_condition)[0].used())

    def _values(self, columns: _Columns) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            return _compiled(self.text, self._is_condition)[1](columns)


class Formula(_Expression):
    """Arithmetic on columns. Raises `InputError` if the text is anything else."""

    _is_condition = False

    def __call__(self, columns: _Columns) -> NDArray[np.float64]:
        """Its values. One is NaN where a value is missing, or where it divides by zero."""
        return self._values(columns)

    @property
    def keeps_unit(self) -> bool:
        """Whether it only adds, subtracts and chooses among its columns."""
        nodes = list(ast.walk(_compiled(self.text, False)[0].tree))
        scales = any(isinstance(node, ast.Mult | ast.Div | ast.Pow) for node in nodes)
        functions = {node.id for node in nodes if isinstance(node, ast.Name)}
        return not scales and functions.isdisjoint(("sqrt", "sin", "cos", "tan"))


class Predicate(_Expression):
    """A condition on columns. Raises `InputError` if the text is anything else."""

    _is_condition = True

    def __call__(self, columns: _Columns) -> NDArray[np.bool_]:
        """Where it holds. It doesn't hold where the answer depends on a missing value."""
        return np.asarray(self._values(columns) == 1.0)

    def is_known(self, columns: _Columns) -> NDArray[np.bool_]:
        return np.asarray(self._values(columns) != _UNKNOWN)

    def comparisons(self, columns: _Columns) -> list[Comparison]:
        parser = _compiled(self.text, True)[0]
        with np.errstate(all="ignore"):
            return list(parser.comparisons(parser.tree, columns))


# The functions are kept here, not in the expressions, so that a model can be pickled.
@lru_cache(maxsize=1024)
def _compiled(text: str, is_condition: bool) -> tuple["_Parser", _Part]:
    parser = _Parser(text)
    build = parser.condition if is_condition else parser.number
    return parser, build(parser.tree)


class _Parser:
    """Turns the parts of an expression into functions of the columns."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise InputError(f"an expression has at most {LONGEST:,} characters. Shorten it")
        self.text = text
        self.names: list[str] = []
        try:
            self.tree = ast.parse(" ".join(self._tokens()), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self._mistake(
                "an operator, a value or a bracket is missing or out of place. "
                "Put a name that has spaces in backticks, like `E1 RPM`"
            ) from error
        level: list[ast.AST] = [self.tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._mistake(f"it is nested more than {_DEEPEST} deep. Simplify it")

    def _tokens(self) -> list[str]:
        """The text as Python's grammar reads it. The n-th column is called `_n`."""
        tokens, position, end = [], 0, len(self.text.rstrip())
        while position < end:
            if not (token := _TOKEN.match(self.text, position)):
                raise self._mistake(
                    f"{self.text[position:].lstrip()[0]!r} has no meaning here. Compare with ==, "
                    "and put a name that has other characters in backticks, like `N1 (%)`"
                )
            tokens.append(self._spelled(token))
            position = token.end()
        return tokens

    def _spelled(self, token: re.Match[str]) -> str:
        if symbol := token["symbol"]:
            return symbol.replace("^", "**")
        if digits := token["number"]:
            if not isfinite(float(digits)):
                raise self._mistake(f"{digits} is too large a number")
            return repr(float(digits))
        if function := token["function"]:
            if function not in (known := _OF_ONE | _OF_SEVERAL):
                raise self._mistake(f"{function} is not one of the functions {', '.join(known)}")
            return function
        if (name := token["name"] or token["quoted"]) not in self.names:
            self.names.append(name)
        return f"_{self.names.index(name)}"

    def number(self, node: ast.expr) -> _Part:
        match node:
            case ast.Constant(float(value)):
                return lambda columns: np.asarray(value)
            case ast.Name(placeholder) if placeholder.startswith("_"):
                name = self.names[int(placeholder[1:])]
                return lambda columns: _finite(np.asarray(columns[name], dtype=np.float64))
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return self._applied(_ARITHMETIC[type(operator)], [left, right])
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                return self._applied(_ARITHMETIC[type(sign)], [operand])
            case ast.Call(ast.Name(function), [argument], []) if function in _OF_ONE:
                return self._applied(_OF_ONE[function], [argument])
            case ast.Call(ast.Name(function), [_, _, *_], []) if function in _OF_SEVERAL:
                return self._applied(lambda *each: reduce(_OF_SEVERAL[function], each), node.args)
            case ast.Call(ast.Name(function)) if function in _OF_ONE:
                raise self._mistake(f"{function} takes one value")
            case ast.Call(ast.Name(function)) if function in _OF_SEVERAL:
                raise self._mistake(f"{function} takes two or more values")
        raise self._mistake('a number is needed here, like "IAS - VAPP"')

    def condition(self, node: ast.expr) -> _Part:
        match node:
            case ast.BoolOp(operator, operands):
                parts = [self.condition(operand) for operand in operands]
                join = np.minimum if isinstance(operator, ast.And) else np.maximum
                return lambda columns: reduce(join, (part(columns) for part in parts))
            case ast.UnaryOp(ast.Not(), operand):
                opposite = self.condition(operand)
                return lambda columns: 1.0 - opposite(columns)
            case ast.Compare(first, operators, others):
                tests = [_COMPARISONS[type(operator)] for operator in operators]
                sides = [self.number(side) for side in (first, *others)]
                return lambda columns: _chained(tests, [side(columns) for side in sides])
        raise self._mistake('a comparison is needed here, like "load_factor > 1.8"')

    def comparisons(
        self, node: ast.expr, columns: _Columns, wanted: bool = True
    ) -> Iterator[Comparison]:
        match node:
            case ast.BoolOp(_, operands):
                for operand in operands:
                    yield from self.comparisons(operand, columns, wanted)
            case ast.UnaryOp(_, operand):
                yield from self.comparisons(operand, columns, not wanted)
            case ast.Compare(first, operators, others):
                for left, operator, right in zip([first, *others], operators, others, strict=False):
                    sides = np.broadcast_arrays(*(self.number(s)(columns) for s in (left, right)))
                    truth = _chained([_COMPARISONS[type(operator)]], list(sides))
                    value, bound = sides if self.used(left) else sides[::-1]
                    names = (*self.used(left), *self.used(right))
                    yield Comparison(names, value, bound, truth == wanted)

    def used(self, node: ast.expr | None = None) -> tuple[str, ...]:
        """The names in a part of the expression, or in all of it."""
        if node is None:
            return tuple(self.names)
        inside = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        return tuple(name for index, name in enumerate(self.names) if f"_{index}" in inside)

    def _applied(self, function: Callable[..., Any], operands: list[ast.expr]) -> _Part:
        parts = [self.number(operand) for operand in operands]
        return lambda columns: _finite(function(*(part(columns) for part in parts)))

    def _mistake(self, problem: str) -> InputError:
        return InputError(f"cannot read the expression {self.text!r}: {problem}")


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isfinite(values), values, np.nan)


def _chained(
    tests: list[Callable[..., Any]], sides: list[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """The truth of a comparison such as a < b <= c."""
    truths = (
        np.where(np.isnan(left) | np.isnan(right), _UNKNOWN, test(left, right))
        for test, left, right in zip(tests, sides, sides[1:], strict=False)
    )
    return reduce(np.minimum, truths)
