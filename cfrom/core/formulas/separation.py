"""The separation of a formula into shapes in space, times factors of the time and parameters."""

import ast

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.formulas.formula import Formula

_ROUND_OFF = 1e-13  # a shape that adds less than this to the others is one of them
_HIGHEST_POWER = 8


class _Inseparable(Exception):
    pass


def separate(formula: Formula, points: Array) -> Array | None:
    """Orthonormal shapes (j, m) that span its values at `points` (m, dimension), or None.

    They hold at all times and for all parameters, since they come from the formula's structure.
    So `q * y + sin(t) * y^2` has two, and `sin(y - t)` gives None.
    """
    try:
        with np.errstate(all="ignore"):
            return _Separation(formula, points).shapes(formula.tree)
    except _Inseparable:
        return None


class _Separation:
    def __init__(self, formula: Formula, points: Array) -> None:
        self._formula, self._points = formula, points

    def shapes(self, node: ast.expr) -> Array:
        placed, varying = self._kinds(node)
        if not placed:
            return _span(np.ones((1, len(self._points))))
        if not varying:
            return _span(self._values(node)[None])
        match node:
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self.shapes(node.operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _span(np.r_[self.shapes(node.left), self.shapes(node.right)])
            case ast.BinOp(op=ast.Mult()):
                return _products(self.shapes(node.left), self.shapes(node.right))
            case ast.BinOp(op=ast.Div()) if len(below := self.shapes(node.right)) == 1:
                return _span(self.shapes(node.left) / below)
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() | float() as power)):
                if power in range(1, _HIGHEST_POWER + 1):
                    result = base = self.shapes(node.left)
                    for _ in range(int(power) - 1):
                        result = _products(result, base)
                    return result
            case ast.Call(func=ast.Name(id="where"), args=[test, yes, no]):
                placed, varying = self._kinds(test)
                if not placed:
                    return _span(np.r_[self.shapes(yes), self.shapes(no)])
                if not varying:
                    return self._pieces(self._values(test) != 0, yes, no)
        raise _Inseparable

    def _pieces(self, mask: Array, yes: ast.expr, no: ast.expr) -> Array:
        """Each branch is separated on its own points, since it need not be finite elsewhere."""
        pieces = []
        for chosen, branch in ((mask.astype(bool), yes), (~mask.astype(bool), no)):
            shapes = _Separation(self._formula, self._points[chosen]).shapes(branch)
            pieces.append(np.zeros((len(shapes), len(mask))))
            pieces[-1][:, chosen] = shapes
        return _span(np.concatenate(pieces))

    def _kinds(self, node: ast.expr) -> tuple[bool, bool]:
        """Whether it changes in space, and whether it does with the time or a parameter."""
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        return bool(names & {*"xyz"}), bool(names & {"t", *self._formula.parameters})

    def _values(self, node: ast.expr) -> Array:
        return self._formula.part(node)(self._points.T)


def _products(left: Array, right: Array) -> Array:
    if len(left) * len(right) > 4 * limits.SHAPES:
        raise _Inseparable
    return _span((left[:, None] * right).reshape(len(left) * len(right), left.shape[1]))


def _span(shapes: Array) -> Array:
    if not np.isfinite(shapes).all():
        raise _Inseparable
    sizes = np.abs(shapes).max(1, initial=0)
    shapes = shapes[sizes > 0] / sizes[sizes > 0, None]
    if len(shapes) < 2:
        return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    _, values, directions = np.linalg.svd(shapes, full_matrices=False)
    if (kept := values > _ROUND_OFF * values[0]).sum() > limits.SHAPES:
        raise _Inseparable
    return directions[kept]
