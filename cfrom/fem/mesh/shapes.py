"""Reference cells, with their nodes in VTK's order."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import skfem

from cfrom.core.arrays import Array, Indices

_quadrature = cache(skfem.quadrature.get_quadrature)


@dataclass(frozen=True, eq=False)
class Shape:
    """A cell. Each node of its second-order form is the mean of the corners in `between`."""

    name: str
    corners: tuple[tuple[int, ...], ...]
    between: tuple[tuple[int, ...], ...]
    facets: tuple[tuple[int, ...], ...]  # corners in order, so that the normal points out
    facet_name: str
    vtk_types: tuple[int, int]  # this and the next two: for degrees 1 and 2
    elements: tuple[type[skfem.Element], type[skfem.Element]]
    meshes: tuple[type[skfem.Mesh], ...]

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @cached_property
    def parents(self) -> list[tuple[int, ...]]:
        """The corners that each second-order node is the mean of."""
        return [(corner,) for corner in range(len(self.corners))] + list(self.between)

    @cached_property
    def nodes(self) -> Array:
        """Reference coordinates (nodes, dimension) of the second-order nodes."""
        corners = np.array(self.corners, dtype=float)
        return np.array([corners[list(group)].mean(0) for group in self.parents])

    @property
    def centre(self) -> Array:
        return np.mean(self.corners, axis=0)

    def size(self, degree: int) -> int:
        return len(self.corners) if degree == 1 else len(self.parents)

    def degree_of(self, cells: Indices | Array) -> int:
        """1 for straight `cells` (cells, nodes, ...), and 2 for those of second order."""
        return 1 if cells.shape[1] == len(self.corners) else 2

    def facet_nodes(self, degree: int) -> Indices:
        """The nodes (facets, k) of each facet, in the order of the facet's own shape."""
        if self.dimension == 1:
            return np.array(self.facets)
        facet = SHAPES[self.facet_name]
        node = {frozenset(group): i for i, group in enumerate(self.parents)}
        groups = facet.parents[: facet.size(degree)]
        return np.array([[node[frozenset(f[i] for i in g)] for g in groups] for f in self.facets])

    def element_order(self, degree: int) -> Indices:
        """For each of our nodes, the index of scikit-fem's basis function there."""
        return _match(self.nodes[: self.size(degree)], self.elements[degree - 1].doflocs)

    def mirror(self, degree: int) -> Indices:
        """The order of the nodes that turns a cell inside out."""
        nodes = self.nodes[: self.size(degree)]
        return _match(1 - nodes if self.dimension == 1 else nodes[:, ::-1], nodes)

    def basis(self, degree: int, points: Array) -> tuple[Array, Array]:
        """Values (q, nodes) and gradients (q, nodes, dimension) at reference `points` (q, dim)."""
        element = self.elements[degree - 1]()
        pairs = [element.lbasis(points.T, i) for i in self.element_order(degree)]
        values, gradients = (np.array(part) for part in zip(*pairs, strict=True))
        return values.T.copy(), gradients.transpose(2, 0, 1).copy()

    def quadrature(self, order: int) -> tuple[Array, Array]:
        """Points (q, dimension) and weights (q,) that are exact up to `order`."""
        # scikit-fem's rules for tetrahedra are exact to one degree less than asked, from 5 on.
        order += self.name == "tetra" and order >= 5
        points, weights = _quadrature(self.elements[0].refdom, order)
        return points.copy().T, weights.copy()


def _match(points: Array, among: Array) -> Indices:
    return np.abs(points[:, None] - among[None]).sum(-1).argmin(1)


def node_groups(text: str) -> tuple[tuple[int, ...], ...]:
    """Groups of one-digit numbers, from a text such as "01 12 20"."""
    return tuple(tuple(map(int, group)) for group in text.split())


SHAPES = {
    shape.name: shape
    for shape in (
        Shape(
            "line",
            node_groups("0 1"),
            node_groups("01"),
            node_groups("0 1"),
            "vertex",
            (3, 21),
            (skfem.ElementLineP1, skfem.ElementLineP2),
            (skfem.MeshLine1,),
        ),
        Shape(
            "triangle",
            node_groups("00 10 01"),
            node_groups("01 12 20"),
            node_groups("01 12 20"),
            "line",
            (5, 22),
            (skfem.ElementTriP1, skfem.ElementTriP2),
            (skfem.MeshTri1, skfem.MeshTri2),
        ),
        Shape(
            "quad",
            node_groups("00 10 11 01"),
            node_groups("01 12 23 30 0123"),
            node_groups("01 12 23 30"),
            "line",
            (9, 28),
            (skfem.ElementQuad1, skfem.ElementQuad2),
            (skfem.MeshQuad1, skfem.MeshQuad2),
        ),
        Shape(
            "tetra",
            node_groups("000 100 010 001"),
            node_groups("01 12 20 03 13 23"),
            node_groups("021 013 123 032"),
            "triangle",
            (10, 24),
            (skfem.ElementTetP1, skfem.ElementTetP2),
            (skfem.MeshTet1, skfem.MeshTet2),
        ),
    )
}
