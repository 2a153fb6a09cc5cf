"""Numbers, names and formulas as C. No text of a user's goes in but as a string's escaped bytes."""

import ast
import itertools
import math
import textwrap
from collections.abc import Iterable, Sequence
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.tables import Table

_FUNCTIONS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("min", "minimum"), "least"),
    **dict.fromkeys(("max", "maximum"), "most"),
    "abs": "fabs",
    "where": "either",
}
_OPERATORS: dict[type, str] = {
    ast.Add: "{} + {}",
    ast.Sub: "{} - {}",
    ast.Mult: "{} * {}",
    ast.Div: "{} / {}",
    ast.Pow: "pow({}, {})",
    ast.Mod: "modulo({}, {})",
    ast.USub: "-{}",
    ast.UAdd: "{}",
    ast.Lt: "{} < {}",
    ast.LtE: "{} <= {}",
    ast.Gt: "{} > {}",
    ast.GtE: "{} >= {}",
    ast.Eq: "{} == {}",
    ast.NotEq: "{} != {}",
    **dict.fromkeys((ast.And, ast.BitAnd), "{} != 0 && {} != 0"),
    **dict.fromkeys((ast.Or, ast.BitOr), "{} != 0 || {} != 0"),
    **dict.fromkeys((ast.Not, ast.Invert), "{} == 0"),
}
# By the function or the operator: the number of the branch that its arguments are on.
_BRANCHES: dict[str | type, str] = {
    **dict.fromkeys(("abs", "sign"), "sign({0})"),
    **dict.fromkeys(("min", "minimum", "max", "maximum"), "{0} < {1}"),
    "floor": "floor({0})",
    "ceil": "ceil({0})",
    ast.Mod: "floor({0} / {1})",
    **dict.fromkeys((ast.Lt, ast.GtE), "{0} < {1}"),
    **dict.fromkeys((ast.Gt, ast.LtE), "{0} > {1}"),
}
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 _.,'-")


def shared_text(name: str) -> str:
    """A file of the C that all ROMs share."""
    return (resources.files(__package__) / "c" / name).read_text(encoding="utf-8")


def number(value: float) -> str:
    """A number as C text, with all its digits."""
    return repr(float(value)) if math.isfinite(value) else "-" * (value < 0) + "HUGE_VAL"


def string(text: str) -> str:
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if b in _PLAIN else f"\\{b:03o}" for b in data) + '"'


def strings(name: str, texts: Iterable[str]) -> str:
    """The list ends with a null pointer."""
    return f"{name}[] = {{{', '.join([*map(string, texts), '0'])}}};"


def array(name: str, values: ArrayLike, digits: int | None = None) -> str:
    """A flat array as C text. C has no empty arrays, so one that has no values gets a zero."""
    numbers = [
        *map(f"{{:.{digits}g}}".format if digits else number, np.ravel(values).tolist())
    ] or ["0"]
    rows = (", ".join(numbers[i : i + 4]) for i in range(0, len(numbers), 4))
    return f"static const double {name}[] = {{\n    " + ",\n    ".join(rows) + "\n};"


class Translator:
    """Turns formulas into functions of the point x, the time t and the parameters p.

    Each also mixes the branches that it takes into one number, which shows where its corners are.

    Attributes:
        tables: The tables that the functions so far look up.
        functions: Their definitions.
    """

    def __init__(self, parameters: Sequence[str]) -> None:
        self._names = {name: f"p[{i}]" for i, name in enumerate(parameters)}
        self._names |= {"x": "x[0]", "y": "x[1]", "z": "x[2]", "t": "t"}
        self._names |= {"pi": number(math.pi), "e": number(math.e)}
        self.tables: list[Table] = []
        self.functions: list[str] = []

    def look_up(self, table: Table, time: str) -> str:
        """The expression for a table's value."""
        if table not in self.tables:
            self.tables.append(table)
        return f"look_up(TABLE_{self.tables.index(table)}, {len(table.times)}, {time}, branches)"

    def function(self, formula: Formula) -> str:
        """The name of a new function. It has a line for each operation, so it nests nothing."""
        lines = ["(void)x, (void)t, (void)p, (void)branches;"]
        result = self._value(formula, formula.tree, lines)
        name, body = f"formula_{len(self.functions)}", "\n".join([*lines, f"return {result};"])
        head = f"static double {name}(const double *x, double t, const double *p, double *branches)"
        self.functions.append(f"{head}\n{{\n{textwrap.indent(body, '    ')}\n}}")
        return name

    def _value(self, formula: Formula, node: ast.expr, lines: list[str]) -> str:
        def keep(expression: str) -> str:
            lines.append(f"const double v{len(lines)} = {expression};")
            return f"v{len(lines) - 1}"

        def values(*nodes: ast.expr) -> list[str]:
            return [self._value(formula, part, lines) for part in nodes]

        def note(kind: str | type, *operands: str) -> None:
            if kind in _BRANCHES:
                lines.append(f"branch(branches, {_BRANCHES[kind].format(*operands)});")

        def apply(op: ast.AST, *operands: str) -> str:
            note(type(op), *operands)
            return keep(_OPERATORS[type(op)].format(*operands))

        match node:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                return self._names[name]
            case ast.UnaryOp(op=op):
                return apply(op, *values(node.operand))
            case ast.BinOp(op=op):
                return apply(op, *values(node.left, node.right))
            case ast.BoolOp(op=op):
                first, *others = values(*node.values)
                for other in others:
                    first = apply(op, first, other)
                return first
            case ast.Compare(ops=ops):
                pairs = itertools.pairwise(values(node.left, *node.comparators))
                return keep(
                    " * ".join(apply(op, *pair) for op, pair in zip(ops, pairs, strict=True))
                )
            case ast.Call(func=ast.Name(id=name)):
                note(name, *(operands := values(*node.args)))
                arguments = ", ".join(operands)
                if isinstance(table := formula.meaning(name), Table):
                    return keep(self.look_up(table, arguments))
                return keep(f"{_FUNCTIONS.get(name, name)}({arguments})")
        raise AssertionError("A formula has nothing else.")
