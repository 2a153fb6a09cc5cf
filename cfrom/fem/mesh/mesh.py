"""A mesh in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError, unknown, whole
from cfrom.core.formulas.formula import Formula
from cfrom.fem.mesh import editing, geometry
from cfrom.fem.mesh.editing import split_cells, split_sides
from cfrom.fem.mesh.shapes import SHAPES, Shape
from cfrom.fem.mesh.topology import all_of, components, joints, row_labels, side_nodes

_ARRAYS = ("points", "cells", "boundaries", "translations")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A checked mesh. Get one from `read_mesh`, `box_mesh` or `make_mesh`.

    Attributes:
        points: The nodes' coordinates (nodes, dimension).
        cells: Each cell's nodes (cells, k) in VTK's order, for straight or second-order cells.
        cell_type: "line", "triangle", "quad" or "tetra".
        boundaries: The sides of each named boundary. Side `cell * facets_per_cell + i` is that
            cell's i-th facet. A boundary inside the domain has the sides on both its faces.
        translations: The translations of the file's periodic links, (links, dimension).
    """

    points: Array
    cells: Indices
    cell_type: str
    boundaries: Mapping[str, Indices]
    translations: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __repr__(self) -> str:
        names = ", ".join(self.boundaries) or "none named"
        curved = "curved " if order_of(self) == 2 else ""
        return f"Mesh({len(self.cells):,} {curved}{self.cell_type} cells; boundaries: {names})"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """The arrays of a `deferred` mesh are built when one is first read."""
            if name not in _ARRAYS or "_recipe" not in vars(self):
                raise AttributeError(f"'Mesh' object has no attribute '{name}'")
            built = self._recipe()
            vars(self).update({key: getattr(built, key) for key in _ARRAYS})
            return vars(self)[name]

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return shape_of(self).dimension

    def measure(self, boundary: str | None = None) -> float:
        """The length, area or volume of the mesh, or of all the faces of one boundary."""
        if boundary is None:
            return float(geometry.cell_measures(shape_of(self), self.points[self.cells]).sum())
        sides = named_sides(self, boundary)
        coordinates = side_points(self, sides)
        return float(geometry.facet_integrals(shape_of(self), coordinates, sides)[0].sum())

    def named(self, boundaries: Mapping[str, str | Callable[[Array], ArrayLike]]) -> "Mesh":
        """Name the outer facets whose corners all meet a condition, such as "x < 1e-9".

        A condition is a formula, a function of the points (dimension, n), or the word "unnamed"
        for the facets that have no other name. If no outer facet meets it, it may pick a sheet of
        inner ones, for a plate of no thickness.
        """
        found = {}
        for name, condition in boundaries.items():
            if condition == "unnamed":
                continue
            test = Formula(condition) if isinstance(condition, str) else condition
            found[name] = _pick(self, name, test)
            if not found[name].size:
                low, high = self.points.min(0).tolist(), self.points.max(0).tolist()
                raise InputError(
                    f"No facet of the boundary meets the condition for '{name}' at all its "
                    f"corners. The mesh spans {low} to {high}."
                )
        mesh = replace(self, boundaries={**self.boundaries, **found})
        rest = {name: unnamed_sides(mesh) for name in boundaries if name not in found}
        if rest and not unnamed_sides(mesh).size:
            raise InputError(f"No facet is left without a name, for '{next(iter(rest))}'.")
        return replace(mesh, boundaries={**mesh.boundaries, **rest})

    def refined(self, times: int = 1) -> "Mesh":
        """Halve every edge, `times` over. Names stay, and curved cells keep their curves."""
        growth = 2.0 ** (self.dimension * min(whole("refine", times, 0), 64))
        limits.check_limit("The number of cells", len(self.cells) * growth, limits.CELLS)
        mesh, shape = self, shape_of(self)
        for _ in range(times):
            boundaries = {name: split_sides(shape, s) for name, s in mesh.boundaries.items()}
            points, cells = split_cells(shape, mesh.points, mesh.cells)
            mesh = replace(mesh, points=points, cells=cells, boundaries=boundaries)
        return mesh

    @cached_property
    def _twins(self) -> Indices:
        facets = self.cells[:, shape_of(self).facet_nodes(1)]
        first, second = joints(row_labels(facets.reshape(-1, facets.shape[-1]))[:, None])
        twins = np.full(facets[..., 0].size, -1, np.int32)
        twins[first], twins[second] = second, first
        return twins


def deferred(cell_type: str, recipe: Callable[[], Mesh]) -> Mesh:
    """The mesh of a `recipe`, for processes that may only ever need their own parts of it."""
    mesh = object.__new__(Mesh)
    vars(mesh).update(cell_type=cell_type, _recipe=recipe)
    return mesh


def recipe_of(mesh: Mesh, built: bool = False) -> Callable[[], Mesh] | None:
    """The recipe of a `deferred` mesh. Once that is `built`, a user may have moved its points."""
    return vars(mesh).get("_recipe") if built or "points" not in vars(mesh) else None


def _pick(mesh: Mesh, name: str, test: Callable[[Array], ArrayLike]) -> Indices:
    shape, outer = shape_of(mesh), outer_sides(mesh)

    def meeting(nodes: Indices) -> Mask:
        values = np.asarray(test(mesh.points[nodes].T), dtype=float)
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"Boundary '{name}' needs a true-or-false condition, as x < 0.1.")
        given = np.zeros(len(mesh.points), bool)
        given[nodes] = values
        return given

    corners = mesh.cells[:, : shape.size(1)]
    given = meeting(np.unique(side_nodes(shape, corners, outer)))
    if (sides := editing.outer_facets(shape, mesh.points, mesh.cells, outer, given)).size:
        return sides
    given = meeting(np.unique(corners))
    return editing.inner_facets(shape, mesh.cells, twin_sides(mesh), given, np.zeros_like(given))


def shape_of(mesh: Mesh) -> Shape:
    return SHAPES[mesh.cell_type]


def order_of(mesh: Mesh) -> int:
    """1 for straight cells, and 2 for those that may be curved."""
    return shape_of(mesh).degree_of(mesh.cells)


def twin_sides(mesh: Mesh) -> Indices:
    """For each side, the one across the facet from it, or -1."""
    return mesh._twins  # noqa: SLF001


def outer_sides(mesh: Mesh) -> Indices:
    """The sides that no other cell shares."""
    return np.flatnonzero(twin_sides(mesh) < 0)


def regions(mesh: Mesh, cells: Indices | None = None) -> Indices:
    """A label 0, 1, ... for each cell, equal for those that a chain of shared corners links.

    They are in the order of the mesh's nodes, though `cells` may give those other numbers.
    """
    corners = (mesh.cells if cells is None else cells)[:, : shape_of(mesh).size(1)]
    labels = components(corners.max() + 1, corners[:, :-1].ravel(), corners[:, 1:].ravel())
    label = np.unique(labels[corners[:, 0]], return_inverse=True)[1]
    first = np.full(label.max() + 1, len(mesh.points))
    np.minimum.at(first, label, mesh.cells[:, : corners.shape[1]].min(1))
    return np.argsort(np.argsort(first))[label]


def cut(mesh: Mesh, sides: Indices) -> Mesh:
    """The mesh with nodes of their own for both faces of the inner ones among `sides`."""
    shape, twins = shape_of(mesh), twin_sides(mesh)
    if not (walls := sides[twins[sides] >= 0]).size:
        return mesh
    walls, nodes = np.r_[walls, twins[walls]], side_nodes(shape, mesh.cells, walls)
    cells, origin = editing.split_nodes(shape, mesh.cells, twins, walls, nodes)
    same = np.array_equal(cells, mesh.cells)
    return mesh if same else replace(mesh, points=mesh.points[origin], cells=cells)


def unnamed_sides(mesh: Mesh) -> Indices:
    """The outer sides that belong to no boundary."""
    return np.setdiff1d(outer_sides(mesh), all_of(mesh.boundaries.values()))


def named_sides(mesh: Mesh, boundary: str) -> Indices:
    if boundary not in mesh.boundaries:
        raise unknown("boundary", boundary, mesh.boundaries)
    return mesh.boundaries[boundary]


def side_points(mesh: Mesh, sides: Indices) -> Array:
    """The coordinates (sides, k, dimension) of the nodes of some sides."""
    return mesh.points[side_nodes(shape_of(mesh), mesh.cells, sides)]


def span(mesh: Mesh, sides: Indices) -> str:
    """Where some sides are, in words."""
    points = side_points(mesh, sides).reshape(-1, mesh.dimension)
    noise = 1e-12 * np.abs(points).max()
    low, high = (
        ", ".join(f"{x * (abs(x) > noise) + 0:g}" for x in end)
        for end in (points.min(0), points.max(0))
    )
    return f"at ({low})" if low == high else f"between ({low}) and ({high})"
