"""Meshes of an interval, a rectangle or a box."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive, unknown, whole
from cfrom.core.parallel import Group, processes
from cfrom.core.routing import Route, SpreadList, sorted_places
from cfrom.fem.mesh.mending import banded_places, first_edges, orient, weld
from cfrom.fem.mesh.mesh import Mesh, deferred, outer_sides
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

    Under MPI each process makes only its own part, unless it reads the mesh's arrays.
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
    count, group = math.prod(whole("A cell count", n) for n in cells), processes()
    count *= 1 if cell_type == "quad" else math.factorial(dim)
    limits.check_limit("The number of cells", count, limits.CELLS * group.size)
    axes = [_axis(*given) for given in zip(box, cells, _ratios(grading, dim), strict=True)]
    recipe = Box(axes, cell_type, count)
    return recipe() if group.size == 1 else deferred(cell_type, recipe)


@dataclass(frozen=True, eq=False)
class Box:
    """The recipe for `count` cells between the coordinates on some `axes`. A call builds all."""

    axes: Sequence[Array]
    cell_type: str
    count: int

    @property
    def point_count(self) -> int:
        return math.prod(self._sizes)

    def __call__(self) -> Mesh:
        points = self._points(np.arange(self.point_count))
        table = self._table([range(size - 1) for size in self._sizes])[1]
        welded = weld(points, table, self.cell_type)
        boundaries = self._boundaries(welded.original, outer_sides(welded.mesh))
        return Mesh(welded.mesh.points, welded.mesh.cells, self.cell_type, boundaries)

    def piece(self, group: Group) -> tuple[Mesh, Indices, Indices] | None:
        """This process's block, with the numbers that its cells and points have in the whole mesh.

        It is None if the box has too few divisions. The cells' order needs the graph of all the
        edges, and only that visits the first process.
        """
        blocks = _blocks([range(size - 1) for size in self._sizes], group.size)
        if not all(len(span) for block in blocks for span in block):
            return None
        (numbers, table), shape = self._table(blocks[group.rank]), SHAPES[self.cell_type]
        points, local = np.unique(table, return_inverse=True)
        places, local = self._points(points), local.reshape(table.shape)
        with group.agreeing():
            cells = orient(shape, places[local], local)
        if shape.dimension > 1:
            ends = first_edges(cells)
            pairs = np.divmod(np.unique(ends[:, 0] * len(points) + ends[:, 1]), len(points))
            edges = Route(group, 0 * pairs[0]).there(points[np.transpose(pairs)])
            banded = edges[:, 0] if group.rank else banded_places(self.point_count, edges)
            keys = SpreadList(group, banded).take(points)[cells].min(1) * self.count + numbers
            numbers = sorted_places(group, keys, self.point_count * self.count)
        cells, sides = cells[np.argsort(numbers)], np.arange(len(cells) * len(shape.facets))
        mesh = Mesh(places, cells, self.cell_type, self._boundaries(points[cells], sides))
        return mesh, np.sort(numbers), points

    @property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def _points(self, numbers: Indices) -> Array:
        pairs = zip(self.axes, np.unravel_index(numbers, self._sizes), strict=True)
        return np.stack([axis[own] for axis, own in pairs], axis=-1) + 0.0

    def _table(self, block: Sequence[range]) -> tuple[Indices, Indices]:
        """The cells of a `block` of cubes: their numbers before sorting, and their corners."""
        dim, divisions = len(block), np.array(self._sizes) - 1
        origins = np.indices([*map(len, block)]).reshape(dim, -1).T + [own.start for own in block]
        if self.cell_type == "quad":
            corners = origins[:, None, None] + np.array(SHAPES["quad"].corners)
        else:
            # Each simplex walks from one corner of its cube to the opposite one. The cubes are
            # mirrored about the middle, so that no corner of the box lies in one simplex alone,
            # where Taylor-Hood elements could not set the pressure.
            orders = itertools.permutations(range(dim))
            steps = np.array([np.eye(dim, dtype=int)[list(order)] for order in orders])
            walks = np.concatenate([np.zeros((len(steps), 1, dim), int), steps.cumsum(1)], axis=1)
            mirrored = (origins >= divisions / 2)[:, None, None]
            corners = origins[:, None, None] + np.where(mirrored, 1 - walks, walks)
        table = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), self._sizes)
        cubes, each = np.ravel_multi_index(tuple(origins.T), tuple(divisions)), table.shape[1]
        return (each * cubes[:, None] + np.arange(each)).ravel(), table.reshape(-1, table.shape[2])

    def _boundaries(self, table: Indices, sides: Indices) -> dict[str, Indices]:
        """Those of some `sides` of the cells in a `table` that lie on each face of the box."""
        facets = np.unravel_index(side_nodes(SHAPES[self.cell_type], table, sides), self._sizes)
        return {
            name: sides[(steps == end).all(1)]
            for steps, size, names in zip(facets, self._sizes, _SIDE_NAMES, strict=False)
            for name, end in zip(names, (0, size - 1), strict=True)
        }


def _blocks(block: list[range], parts: int) -> list[list[range]]:
    """A `block` of cubes in so many `parts`. Each cut is across the axis that has the most."""
    if parts == 1:
        return [block]
    axis, low = int(np.argmax([*map(len, block)])), parts // 2
    middle = round(len(block[axis]) * low / parts)
    halves = (block[axis][:middle], low), (block[axis][middle:], parts - low)
    return [
        one
        for half, count in halves
        for one in _blocks([*block[:axis], half, *block[axis + 1 :]], count)
    ]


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
