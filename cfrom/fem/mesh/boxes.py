"""Meshes of an interval, a rectangle or a box."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, positive, unknown, whole
from cfrom.fem.mesh.mending import weld
from cfrom.fem.mesh.mesh import Mesh, outer_sides
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import side_nodes

_SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def box_mesh(
    box: Sequence[Sequence[float]],
    cells: Sequence[int],
    cell_type: str | None = None,
    grading: float | Sequence[float | Sequence[float]] = 1.0,
) -> Mesh:
    """A mesh of `box` = [[x0, x1], ...] with `cells` = [nx, ...] divisions along the axes.

    The cells are simplices, unless `cell_type` is "quad". The boundaries are left and right
    (x), bottom and top (y), front and back (z).

    `grading` says how many times smaller the cells at the walls are than the largest ones. It is
    one number, or one for each axis, or for an axis a pair for its low and its high end. The sizes
    change by one factor from each cell to the next.
    """
    dim = len(box)
    if not 1 <= dim <= 3 or np.shape(cells) != (dim,) or any(np.shape(b) != (2,) for b in box):
        raise InputError("A box needs one [low, high] and one cell count for each of 1 to 3 axes.")
    if not all(-math.inf < low < high < math.inf for low, high in box):
        raise InputError(f"Each side of a box needs a finite low < high, not {box}.")
    fitting = [name for name, shape in SHAPES.items() if shape.dimension == dim]
    cell_type = cell_type or fitting[0]
    if cell_type not in fitting:
        raise unknown(f"{dim}D cell type", cell_type, fitting)
    count = math.prod(whole("A cell count", n) for n in cells)
    count *= 1 if cell_type == "quad" else math.factorial(dim)
    limits.check_limit("The number of cells", count, limits.CELLS)
    axes = [_axis(*given) for given in zip(box, cells, _ratios(grading, dim), strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    origins = np.indices(cells).reshape(dim, -1).T
    if cell_type == "quad":
        corners = origins[:, None] + np.array(SHAPES["quad"].corners)
    else:
        # Each simplex walks from one corner of its cube to the opposite one. The cubes are
        # mirrored about the middle, so that no corner of the box lies in one simplex alone,
        # where Taylor-Hood elements could not set the pressure.
        steps = np.array(
            [np.eye(dim, dtype=int)[list(p)] for p in itertools.permutations(range(dim))]
        )
        walks = np.concatenate([np.zeros((len(steps), 1, dim), int), steps.cumsum(1)], axis=1)
        mirrored = (origins >= np.array(cells) / 2)[:, None, None]
        corners = origins[:, None, None] + np.where(mirrored, 1 - walks, walks)
    table = index[tuple(np.moveaxis(corners, -1, 0))].reshape(count, -1)
    welded = weld(points.reshape(-1, dim), table, cell_type)
    mesh, outer = welded.mesh, outer_sides(welded.mesh)
    facets = side_nodes(SHAPES[cell_type], welded.original, outer)
    boundaries = {
        name: outer[np.isin(facets, index.take(end, axis)).all(1)]
        for axis in range(dim)
        for name, end in zip(_SIDE_NAMES[axis], (0, -1), strict=True)
    }
    return Mesh(mesh.points, mesh.cells, cell_type, boundaries)


def _ratios(grading: Any, dimension: int) -> list[tuple[float, float]]:
    """The grading at the two ends of each axis."""

    def listed(given: Any, count: int) -> list[Any]:
        if not isinstance(given, list | tuple | np.ndarray):
            return [given] * count
        if len(given) != count:
            raise InputError(
                f"A grading is one number, or has one entry for each of the {dimension} axes. An "
                f"entry is a number, or a pair for the two ends. It is {grading}."
            )
        return list(given)

    def checked(ratio: object) -> float:
        if not 1 <= (number := positive("A grading", ratio)) <= limits.GRADING:
            raise InputError(
                "A grading says how many times smaller the cells at a wall are, and lies between "
                f"1 and {limits.GRADING:,}. It is {ratio}."
            )
        return number

    one_pair = dimension == 1 and isinstance(grading, list | tuple) and len(grading) == 2
    ends = [listed(axis, 2) for axis in ([grading] if one_pair else listed(grading, dimension))]
    return [(checked(low), checked(high)) for low, high in ends]


def _axis(ends: Sequence[float], count: int, ratios: tuple[float, float]) -> Array:
    """The largest cell is in the middle, or at the end that is not graded."""
    if max(ratios) == 1:
        return np.linspace(ends[0], ends[1], count + 1)
    if count < 2 + (min(ratios) > 1):
        raise InputError(f"An axis of {count} cell(s) can't be graded. Give it a grading of 1.")
    last = count - 1
    peak = [last // 2, count // 2] if min(ratios) > 1 else [0 if ratios[0] == 1 else last] * 2
    index = np.arange(count)
    below, above = np.maximum(peak[0] - index, 0), np.maximum(index - peak[1], 0)
    sizes = ratios[0] ** -(below / max(below[0], 1)) * ratios[1] ** -(above / max(above[-1], 1))
    shares = np.r_[0, sizes.cumsum()] / sizes.cumsum()[-1]
    return ends[0] * (1 - shares) + ends[1] * shares
