"""The times at which data jump or have a kink, and the short pulses among those.

A sample at even times can miss any pulse. The formulas say where to look: a table's rows, and the
times at which a comparison, or a function such as abs or floor, changes from one branch to another.
"""

import ast
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Mask
from cfrom.core.formulas.formula import Formula, Values
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.formulas.tables import Table

_SAMPLES = 4097  # at which a switch is first looked for
_HALVINGS = 60  # which bring the two sides of a switch to neighbouring floats
_SCALES = 30  # halvings of the width at which a pulse is looked for
_FAINT = 1e-4  # of a signal: a lower pulse may be the round-off of a table's digits
_WHOLE = 0.99  # of a pulse's height, which shows over a span that holds all of it
_SHEER = 7  # halvings of that span, at which a pulse with sheer sides still has a tenth of it


class _Switch(NamedTuple):
    """`branch` takes the values of the `arguments` to the number of the branch that they are on."""

    arguments: list[Formula]
    branch: Callable[..., Array]
    rows: Array | None = None  # the times of a table that is called with the plain time


class Pulses(NamedTuple):
    """Each lies within `reach` of its time in `peaks`, and has `sheer` sides or sloping ones."""

    peaks: Array
    reach: Array
    sheer: Mask


_BRANCHES: dict[str, Callable[..., Array]] = {
    **dict.fromkeys(("abs", "sign"), np.sign),
    **dict.fromkeys(("min", "minimum", "max", "maximum"), np.less),
    "floor": np.floor,
    "ceil": np.ceil,
}
_SWITCHES: weakref.WeakKeyDictionary[Formula, list[_Switch]] = weakref.WeakKeyDictionary()


def corners(formulas: Iterable[Formula], parameters: Parameters, start: float, end: float) -> Array:
    """The increasing times between `start` and `end`. A switch gives the float on either side."""
    formulas = list(formulas)
    used = {name for formula in formulas for name in formula.parameters}
    used |= {name for given in used for name in parameters[given].uses}
    moving = [name for name in parameters.order if name in used & parameters.moving]
    found = np.concatenate([[], *(t.times for n, t in parameters.signals.items() if n in moving)])
    own = [parameters.formulas[name] for name in moving if name in parameters.formulas]
    for switch in (switch for formula in own + formulas for switch in _switches(formula)):
        if switch.rows is not None:
            found = np.r_[found, switch.rows]
        elif any(_moves(a.tree, parameters) for a in switch.arguments):
            inside = found[(start < found) & (found < end)]
            grid = np.unique(np.r_[np.linspace(start, end, _SAMPLES), inside])
            found = np.r_[found, _changes(switch, parameters, grid)]
    return np.unique(found[(start < found) & (found < end)])


def signals(formula: Formula, points: Array, parameters: Parameters, times: Array) -> Array:
    """(times, j): a formula at a few of its `points`, and each of its parts that has no place."""
    few = points[np.linspace(0, len(points) - 1, min(len(points), 7)).astype(int)]
    parts = (formula.part(node) for node in _timed_parts(formula.tree, parameters))
    return np.column_stack(
        [formula.history(few.T, times), *(part.history(few[:1].T, times) for part in parts)]
    )


def pulses(sample: Callable[[Array], Array], times: Array, end: float, widest: float) -> Pulses:
    """Where, among some corners' `times`, a signal goes out and back within the `widest` reach.

    `sample` gives the signals (k, j) at any times from 0 to the `end`.
    """
    peaks, reaches = sample(times), widest / 2.0 ** np.arange(_SCALES)
    faint, heights = _FAINT * np.abs(peaks).max(0), np.zeros((_SCALES, len(times)))
    rising, units = np.arange(len(times)), np.where(faint > 0, faint, np.inf)
    for level, reach in enumerate(reaches):
        sides = [sample(np.clip(times[rising] + way, 0, end)) for way in (-reach, reach)]
        beyond = np.maximum(peaks[rising] - np.maximum(*sides), np.minimum(*sides) - peaks[rising])
        heights[level, rising] = (beyond / units).max(1)
        # Well within the rows of a long table, only those that stand out need a closer look.
        if reach < np.median(np.diff(times, prepend=0)):
            rising = rising[heights[: level + 1, rising].max(0) > 1]
        if not rising.size:
            break
    tops = heights.max(0)
    levels = _SCALES - 1 - (heights[::-1] >= _WHOLE * tops).argmax(0)
    closer = heights[np.minimum(levels + _SHEER, _SCALES - 1), np.arange(len(times))]
    kept = (tops > 1) & (levels > 0)
    return Pulses(times[kept], reaches[levels[kept]], (closer > 0.1 * tops)[kept])


def _switches(formula: Formula) -> list[_Switch]:
    """The switches that are the same everywhere in space. Each follows those in its arguments."""
    if formula not in _SWITCHES:
        nodes = reversed([*ast.walk(formula.tree)])
        found = (_switch(formula, node) for node in nodes)
        _SWITCHES[formula] = [switch for switch in found if switch]
    return _SWITCHES[formula]


def _switch(formula: Formula, node: ast.AST) -> _Switch | None:
    def on(arguments: list[ast.expr], branch: Callable[..., Array]) -> _Switch | None:
        if _names(node) & {*"xyz"}:
            return None
        return _Switch([formula.part(argument) for argument in arguments], branch)

    match node:
        case ast.Compare(left=left, comparators=others):
            return on([left, *others], _ordering)
        case ast.BinOp(op=ast.Mod(), left=left, right=right):
            return on([left, right], np.floor_divide)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            if not isinstance(table := formula.meaning(name), Table):
                return on(arguments, _BRANCHES[name]) if name in _BRANCHES else None
            if isinstance(arguments[0], ast.Name) and arguments[0].id == "t":
                return _Switch([], np.sign, table.times)
            return on(arguments, lambda at: np.array(table.times.searchsorted(at), float))
    return None


def _ordering(*sides: Array) -> Array:
    signs = np.sign(np.diff(sides, axis=0))
    return 3.0 ** np.arange(len(signs)) @ signs


def _changes(switch: _Switch, parameters: Parameters, grid: Array) -> Array:
    """The times on both sides of each change of branch, found by bisection from a `grid`."""

    def branches(times: Array) -> Array:
        with np.errstate(all="ignore"):
            known: Values = parameters.known(times)
            values = (np.broadcast_to(a.term(known), times.shape) for a in switch.arguments)
            return np.nan_to_num(np.asarray(switch.branch(*values), float))

    found = branches(grid)
    spans = np.array([grid[:-1], found[:-1], grid[1:], found[1:]])
    for _ in range(_HALVINGS):
        spans = spans[:, spans[1] != spans[3]]
        limits.check_limit(
            "The number of jumps and kinks in the data", len(spans.T), limits.CORNERS
        )
        middles = (spans[0] + spans[2]) / 2
        if not ((spans[0] < middles) & (middles < spans[2])).any():
            break
        middle = np.array([middles, branches(middles)])
        spans = np.c_[np.r_[spans[:2], middle], np.r_[middle, spans[2:]]]
    return spans[::2, spans[1] != spans[3]].ravel()


def _timed_parts(node: ast.AST, parameters: Parameters) -> Iterator[ast.expr]:
    if _names(node) & {*"xyz"}:
        for child in ast.iter_child_nodes(node):
            yield from _timed_parts(child, parameters)
    elif isinstance(node, ast.expr) and _moves(node, parameters):
        yield node


def _moves(node: ast.AST, parameters: Parameters) -> bool:
    return bool(_names(node) & {"t", *parameters.moving})


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
