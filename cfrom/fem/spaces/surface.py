"""Integrals over a part of the boundary."""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.spaces.space import Space


class Surface:
    """Some of this process's sides. A field lists the components of each node in turn.

    Attributes:
        space: The space of each component.
        sides: The sides.
        nodes: Their nodes, (sides, k).
        basis: The values (q, k) at the quadrature points.
        weights: The weights of the quadrature points, (sides, q).
        normals: The outward unit normals there, (sides, q, dimension).
    """

    def __init__(self, space: Space, sides: Indices) -> None:
        self.space, shape = space, space.shape
        self.sides, self.nodes = sides, space.side_nodes(sides)
        self._coordinates = side_points(space.mesh, self.sides)
        self.basis, self._areas = geometry.facet_rule(
            shape, self._coordinates, self.sides, space.degree
        )
        self.weights = np.linalg.norm(self._areas, axis=-1)
        self.normals = self._areas / self.weights[..., None]

    def mass(self, factor: Array | None = None) -> Sparse:
        """(c u, v) for scalars u and v, where c is 1 or has the nodal values `factor`."""
        weights = self.weights * (1 if factor is None else factor[self.nodes] @ self.basis.T)
        local = np.einsum("qa,qb,sq->sab", self.basis, self.basis, weights)
        rows, columns = np.broadcast_arrays(self.nodes[:, :, None], self.nodes[:, None])
        entries = (local.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, (len(self.space),) * 2)

    def flux(self, tests: Space) -> Sparse:
        """(q, u . n), with a row for each basis function q of the space `tests`."""
        values = geometry.facet_rule(tests.shape, self._coordinates, self.sides, tests.degree)[0]
        local = np.einsum("qa,qb,sqi->sabi", values, self.basis, self._areas)
        rows = tests.side_nodes(self.sides)
        return self._assemble(local, rows, len(tests))

    def transposed_stress(self) -> Sparse:
        """((grad u)' n, v) for a u with no divergence: what the true traction has besides du/dn.

        It equals (n . (v . grad) u - (v . n) div u), in which the normal derivatives cancel.
        """
        space, dim = self.space, self.space.shape.dimension
        if not self.sides.size:
            return sparse.csr_array((space.points.size,) * 2)
        facet = SHAPES[space.shape.facet_name]
        points = facet.quadrature(geometry.FACET_ORDER)[0]
        tangents = geometry.jacobians(facet, self._coordinates, points)
        slopes = facet.basis(space.degree, points)[1] @ np.linalg.pinv(tangents)
        half = np.einsum("qa,sqi,sqbj->sajbi", self.basis, self._areas, slopes, optimize=True)
        rows = self.nodes[..., None] * dim + np.arange(dim)
        return self._assemble(half - half.swapaxes(2, 4), rows, space.points.size)

    def _assemble(self, local: Array, rows: Indices, count: int) -> Sparse:
        """Add up the sides' matrices, whose last two axes are a field's nodes and components."""
        dim = self.space.shape.dimension
        columns = self.nodes[..., None] * dim + np.arange(dim)
        places = np.broadcast_arrays(
            rows[..., None, None], np.expand_dims(columns, tuple(range(1, rows.ndim)))
        )
        entries = (local.ravel(), (places[0].ravel(), places[1].ravel()))
        return sparse.csr_array(entries, (count, self.space.points.size))
