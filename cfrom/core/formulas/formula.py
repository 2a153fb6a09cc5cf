"""Formulas of x, y, z and t. They are data: parsed to a tree, and never run as Python."""

import ast
import copy
import functools
import keyword
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.tables import Table, look_up

Tables = Mapping[str, Table]
_Value = float | Array
Values = dict[str, _Value]  # of the variables, and of the parameters that are known
_Term = Callable[[Values], _Value]

_VARIABLES = ("x", "y", "z", "t")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil arcsin arccos arctan"
_FUNCTIONS: dict[str, tuple[Callable[..., ArrayLike], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2)),
    **dict.fromkeys(("min", "minimum"), (np.minimum, 2)),
    **dict.fromkeys(("max", "maximum"), (np.maximum, 2)),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., ArrayLike]] = {
    # Python's own are quicker on plain numbers, and these three raise no error.
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
    **dict.fromkeys((ast.Not, ast.Invert), np.logical_not),
}
# The replacement is made in the text because Python's ^ binds more weakly than a power does.
_TYPED = str.maketrans({"^": "**", "\N{MINUS SIGN}": "-", "\N{GREEK SMALL LETTER PI}": "pi"})


@dataclass(frozen=True)
class Parameter:
    """A name for a `value`, which may change in time, and may come from those that it `uses`."""

    value: _Term
    steady: bool
    uses: frozenset[str] = frozenset()


Scope = Mapping[str, Table | Parameter]


class Formula:
    """A checked formula. Calling it with points (dimension, n) and a time gives values (n,).

    It may call the tables in its `scope`, and use the parameters there.

    Attributes:
        variables: Which of x, y, z and t it changes with.
        parameters: The parameters that it depends on, directly or through others.
        timed: Whether it has t itself, and not only through a parameter.
        tree: The syntax tree, which has only what a formula may have.
        term: The function that gives its value from `Values`, with NumPy's warnings.
    """

    def __init__(self, text: str, scope: Scope | None = None) -> None:
        limits.check_limit("The length of a formula", len(text), limits.FORMULA_LENGTH)
        self.text, self._scope = text, scope or {}
        self._names = {_as_parsed(name): name for name in self._scope}
        self.variables: set[str] = set()
        self.parameters: set[str] = set()
        self.timed = False
        self._functions = _FUNCTIONS | {
            _as_parsed(name): (functools.partial(look_up, table, f"The table '{name}'"), 1)
            for name, table in self._scope.items()
            if isinstance(table, Table)
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.translate(_TYPED).split()), mode="eval")
            self.tree, self.term = tree.body, self._build(tree.body, 0)
        except InputError as error:
            raise InputError(f"In the formula {self}: {error}") from None
        except (SyntaxError, ValueError, OverflowError) as error:
            reason = getattr(error, "msg", error)
            raise InputError(f"The formula {self} can't be read: {reason}.") from None
        except (RecursionError, MemoryError):
            raise InputError(
                f"The formula {self} is nested past the limit of {limits.FORMULA_DEPTH}."
            ) from None

    def __repr__(self) -> str:
        return repr(self.text if len(self.text) <= 80 else self.text[:77] + "...")

    def __call__(self, x: Array, t: _Value = 0.0) -> Array:
        return np.broadcast_to(self._evaluate(x, t), x.shape[1:])

    def history(self, x: Array, times: Array, known: Values | None = None) -> Array:
        """The values (times, n) at the points x (dimension, n).

        Parameters that are `known`, as arrays (times, 1), take the place of their definitions.
        """
        values = self._evaluate(x, times[:, None], known)
        return np.broadcast_to(values, (len(times), x.shape[1]))

    def meaning(self, word: str) -> Table | Parameter | None:
        """What a name in its `tree` stands for in its scope."""
        return self._scope.get(self._names.get(word, word))

    def part(self, node: ast.expr) -> "Formula":
        """One branch of its `tree`, to evaluate."""
        part = copy.copy(self)
        part.tree, part.term = node, self._build(node, 0)
        return part

    def _evaluate(self, x: Array, t: _Value, known: Values | None = None) -> _Value:
        places = dict(zip("xyz", x, strict=False))
        with np.errstate(all="ignore"):
            return self.term({"y": 0.0, "z": 0.0, "t": t, **places, **(known or {})})

    def _build(self, node: ast.expr, depth: int) -> _Term:
        limits.check_limit("The nesting", depth, limits.FORMULA_DEPTH)

        def apply(function: Callable[..., ArrayLike], *operands: ast.expr) -> _Term:
            terms = [self._build(operand, depth + 1) for operand in operands]
            return lambda values: np.asarray(function(*(f(values) for f in terms)), dtype=float)

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value)
                return lambda _: number
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=word) if isinstance(found := self.meaning(word), Parameter):
                name = node.id = self._names.get(word, word)
                self.parameters |= {name, *found.uses}
                self.variables |= set() if found.steady else {"t"}
                return functools.partial(_value, name, found)
            case ast.Name(id=name):
                if name in self._functions:
                    raise InputError(f"{name} needs an argument, as in {name}(t).")
                if name not in _VARIABLES:
                    named = [key for key in self._scope if _as_parsed(key) not in self._functions]
                    raise unknown("name", name, [*_VARIABLES, *_CONSTANTS, *named])
                self.variables.add(name)
                self.timed |= name == "t"
                return lambda values: values[name]
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                if _is_bitwise(node):
                    return apply(_OPERATORS[type(op)], node.left, node.right)
                left, right = (self._build(side, depth + 1) for side in (node.left, node.right))
                combine: Callable[..., Any] = _OPERATORS[type(op)]
                return lambda values: combine(left(values), right(values))
            case ast.UnaryOp(op=op):
                return apply(_OPERATORS[type(op)], node.operand)
            case ast.BoolOp(op=op):
                return apply(lambda *v: functools.reduce(_OPERATORS[type(op)], v), *node.values)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                operands = [node.left, *node.comparators]
                if len(ops) > 1 and any(map(_is_bitwise, operands)):
                    raise InputError("put brackets round each comparison, or write 'and', 'or'.")
                return apply(functools.partial(_compare, ops), *operands)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if isinstance(self.meaning(name), Parameter):
                    raise InputError(f"{name} is a parameter, and takes no argument.")
                if name not in self._functions:
                    raise unknown("function", name, self._functions)
                function, count = self._functions[name]
                if len(node.args) != count:
                    raise InputError(f"{name} takes {count} argument(s), not {len(node.args)}.")
                return apply(function, *node.args)
            case ast.Tuple():
                raise InputError("a comma stands outside a function. Write 0.5, not 0,5.")
        raise InputError("only numbers, arithmetic, comparisons and functions are allowed.")


def checked_tables(tables: Tables) -> dict[str, Table]:
    """The tables, if a formula can call each by its name."""
    for name, table in tables.items():
        check_name("table", name)
        if not isinstance(table, Table):
            raise InputError(f"The table '{name}' must be a Table. Get one from read_table.")
    return dict(tables)


def check_name(kind: str, name: object) -> str:
    """The name of a table or a parameter as a formula reads it, if a formula can use it."""
    parsed = _as_parsed(str(name))
    if not parsed.isidentifier() or keyword.iskeyword(parsed):
        raise InputError(
            f"A formula could not {'call' if kind == 'table' else 'use'} the {kind} '{name}'. Give "
            "it a name of letters, digits and _, that starts with a letter."
        )
    if parsed in (*_VARIABLES, *_CONSTANTS, *_FUNCTIONS):
        raise InputError(f"'{name}' has a meaning in formulas. Give the {kind} another name.")
    return parsed


def names_in(text: str, names: Iterable[str]) -> list[str]:
    """The `names` that stand in a formula which has not been checked."""
    words = set(re.findall(r"(?<![\w.])[^\W\d]\w*", _as_parsed(text)))
    return [name for name in names if _as_parsed(name) in words]


def _value(name: str, parameter: Parameter, values: Values) -> _Value:
    """A parameter's value. The `values` keep it, so that a chain evaluates each link only once."""
    if name not in values:
        values[name] = parameter.value(values)
    return values[name]


def _as_parsed(name: str) -> str:
    return unicodedata.normalize("NFKC", name.translate(_TYPED))


def _is_bitwise(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _compare(ops: list[ast.cmpop], *values: _Value) -> ArrayLike:
    links = (_OPERATORS[type(op)](a, b) for op, a, b in zip(ops, values, values[1:], strict=False))
    return functools.reduce(np.logical_and, links)
