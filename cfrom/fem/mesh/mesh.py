"""A mesh in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown, whole
from cfrom.core.formula import Formula
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.shapes import SHAPES, Shape
from cfrom.fem.mesh.topology import number_by_first_use, row_labels, split_cells


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A checked mesh. Get one from `read_mesh`, `box_mesh` or `make_mesh`.

    `points` is (nodes, dimension). `cells` is (cells, k) in VTK's order, straight or of second
    order, and `cell_type` is "line", "triangle", "quad" or "tetra". A boundary is an array of
    sides: side `cell * facets_per_cell + i` is that cell's i-th facet.
    """

    points: Array
    cells: Array
    cell_type: str
    boundaries: Mapping[str, Array]

    def __repr__(self) -> str:
        names = ", ".join(self.boundaries) or "none named"
        curved = "curved " if self._degree == 2 else ""
        return f"Mesh({len(self.cells):,} {curved}{self.cell_type} cells; boundaries: {names})"

    @property
    def dimension(self) -> int:
        return self._shape.dimension

    def measure(self, boundary: str | None = None) -> float:
        """The length, area or volume of the mesh, or of one boundary."""
        if boundary is None:
            return float(geometry.cell_measures(self._shape, self.points[self.cells]).sum())
        sides = self._sides(boundary)
        coordinates = self.points[side_nodes(self._shape, self.cells, sides)]
        return float(geometry.facet_integrals(self._shape, coordinates, sides)[0].sum())

    def named(self, boundaries: Mapping[str, str | Callable[[Array], Array]]) -> "Mesh":
        """Name the outer facets whose corners all meet a condition, such as "x < 1e-9".

        A condition is a formula, a function of the points (dimension, n), or the word "unnamed"
        for the facets that have no other name.
        """
        corners = side_nodes(self._shape, self.cells[:, : len(self._shape.corners)], self._outer)
        found = {}
        for name, condition in boundaries.items():
            if condition == "unnamed":
                continue
            test = Formula(condition) if isinstance(condition, str) else condition
            inside = np.asarray(test(self.points[corners.ravel()].T), dtype=float)
            if not np.isin(inside, (0, 1)).all():
                raise InputError(f"Boundary '{name}' needs a true-or-false condition, as x < 0.1.")
            found[name] = self._outer[inside.reshape(corners.shape).all(1)]
            if not found[name].size:
                low, high = self.points.min(0).tolist(), self.points.max(0).tolist()
                raise InputError(
                    f"No facet of the boundary meets the condition for '{name}' at all its "
                    f"corners. The mesh spans {low} to {high}."
                )
        mesh = replace(self, boundaries={**self.boundaries, **found})
        rest = {name: mesh._unnamed for name in boundaries if name not in found}
        if rest and not mesh._unnamed.size:
            raise InputError(f"No facet is left without a name, for '{next(iter(rest))}'.")
        return replace(mesh, boundaries={**mesh.boundaries, **rest})

    def refined(self, times: int = 1) -> "Mesh":
        """Halve every edge, `times` over. Names stay, and curved cells keep their curves."""
        growth = 2.0 ** (self.dimension * min(whole("refine", times, 0), 64))
        limits.check_limit("The number of cells", len(self.cells) * growth, limits.CELLS)
        mesh = self
        for _ in range(times):
            mesh = mesh._split()
        return mesh

    @property
    def _shape(self) -> Shape:
        return SHAPES[self.cell_type]

    @property
    def _degree(self) -> int:
        return geometry.degree_of(self._shape, self.cells)

    @cached_property
    def _outer(self) -> Array:
        """The sides that no other cell shares."""
        facets = self.cells[:, self._shape.facet_nodes(1)]
        labels = row_labels(facets.reshape(-1, facets.shape[-1]))
        return np.flatnonzero(np.bincount(labels)[labels] == 1)

    @property
    def _unnamed(self) -> Array:
        return np.setdiff1d(self._outer, np.concatenate([[], *self.boundaries.values()]))

    def _sides(self, boundary: str) -> Array:
        if boundary not in self.boundaries:
            raise unknown("boundary", boundary, self.boundaries)
        return self.boundaries[boundary]

    def _nodes(self, degree: int) -> tuple[Array, Array]:
        """The points and cells of a Lagrange space, numbered in the order of first use."""
        shape, size = self._shape, self._shape.size(degree)
        if degree <= self._degree:
            cells, first = number_by_first_use(self.cells[:, :size])
            return self.points[self.cells[:, :size].ravel()[first]], cells
        labels = np.empty((len(self.cells), size), dtype=np.int64)
        offset = 0
        for count in sorted({len(group) for group in shape.parents}):
            which = [i for i, group in enumerate(shape.parents) if len(group) == count]
            groups = self.cells[:, [shape.parents[i] for i in which]]
            labels[:, which] = offset + row_labels(groups.reshape(-1, count)).reshape(
                -1, len(which)
            )
            offset = labels[:, which].max() + 1
        cells, first = number_by_first_use(labels)
        weights = shape.basis(1, shape.nodes)[0][first % size]
        return np.einsum("nc,ncd->nd", weights, self.points[self.cells[first // size]]), cells

    def _split(self) -> "Mesh":
        shape = self._shape
        points, cells = self._nodes(2)
        children, heirs = split_cells(shape)
        count, facets = len(children), len(shape.facets)
        boundaries = {
            name: np.sort(
                (sides[:, None] // facets * count * facets + heirs[sides % facets]).ravel()
            )
            for name, sides in self.boundaries.items()
        }
        fine = Mesh(
            points, cells[:, children].reshape(-1, children.shape[1]), shape.name, boundaries
        )
        if self._degree == 1:
            return fine
        places = shape.basis(1, shape.nodes)[0] @ shape.nodes[children]
        curved = shape.basis(2, places.reshape(-1, shape.dimension))[0] @ points[cells]
        points, cells = fine._nodes(2)
        points[cells.ravel()] = curved.reshape(-1, shape.dimension)
        return Mesh(points, cells, shape.name, boundaries)


def side_nodes(shape: Shape, cells: Array, sides: Array) -> Array:
    """The nodes (sides, k) of some sides of `cells`."""
    local = shape.facet_nodes(geometry.degree_of(shape, cells))
    return np.asarray(cells[sides[:, None] // len(local), local[sides % len(local)]])
