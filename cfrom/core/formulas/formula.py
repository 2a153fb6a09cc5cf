"""Formulas of x, y, z and t. They are data: parsed to a tree, and never run as Python."""

import ast
import functools
import keyword
import unicodedata
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.tables import Table, look_up

Tables = Mapping[str, Table]
_Value = float | Array
_Term = Callable[[dict[str, _Value]], _Value]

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
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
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


class Formula:
    """A checked formula. Calling it with points (dimension, n) and a time gives values (n,).

    It may call the `tables` by their names.
    """

    def __init__(self, text: str, tables: Tables | None = None) -> None:
        limits.check_limit("The length of a formula", len(text), limits.FORMULA_LENGTH)
        self.text = text
        self.variables: set[str] = set()
        self._functions = _FUNCTIONS | {
            _as_parsed(name): (functools.partial(look_up, table, f"The table '{name}'"), 1)
            for name, table in (tables or {}).items()
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.translate(_TYPED).split()), mode="eval")
            self._term = self._build(tree.body, 0)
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

    def history(self, x: Array, times: Array) -> Array:
        """The values (times, n) at the points x (dimension, n)."""
        return np.broadcast_to(self._evaluate(x, times[:, None]), (len(times), x.shape[1]))

    def _evaluate(self, x: Array, t: _Value) -> _Value:
        with np.errstate(all="ignore"):
            return self._term({"y": 0.0, "z": 0.0, "t": t, **dict(zip("xyz", x, strict=False))})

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
            case ast.Name(id=name):
                if name in self._functions:
                    raise InputError(f"{name} needs an argument, as in {name}(t).")
                if name not in _VARIABLES:
                    raise unknown("name", name, [*_VARIABLES, *_CONSTANTS])
                self.variables.add(name)
                return lambda values: values[name]
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.left, node.right)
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
        parsed = _as_parsed(str(name))
        if not parsed.isidentifier() or keyword.iskeyword(parsed):
            raise InputError(
                f"A formula could not call the table '{name}'. Give it a name of letters, digits "
                "and _, that starts with a letter."
            )
        if parsed in (*_VARIABLES, *_CONSTANTS, *_FUNCTIONS):
            raise InputError(f"'{name}' has a meaning in formulas. Give the table another name.")
        if not isinstance(table, Table):
            raise InputError(f"The table '{name}' must be a Table. Get one from read_table.")
    return dict(tables)


def _as_parsed(name: str) -> str:
    return unicodedata.normalize("NFKC", name.translate(_TYPED))


def _is_bitwise(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _compare(ops: list[ast.cmpop], *values: _Value) -> ArrayLike:
    links = (_OPERATORS[type(op)](a, b) for op, a, b in zip(ops, values, values[1:], strict=False))
    return functools.reduce(np.logical_and, links)
