"""Carrying values on the faces of a boundary to its nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.jets import blend, jets
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import all_of


class PatchTransfer:
    """Takes values on the cells of a `grid` to the `points` of some `sides` of a mesh.

    The velocity is zero on the rim that they share with the `walls`. Each facet's other nodes make
    up for that, or a uniform inflow would lose a sixth of a cell's flux at each wall.
    """

    def __init__(self, grid: Grid, mesh: Mesh, sides: Indices, walls: list[Indices]) -> None:
        facet = SHAPES[shape_of(mesh).facet_name]
        places, nodes = _facet_nodes(mesh, sides), facet.size(2)
        self.points, table = np.unique(
            places.reshape(-1, mesh.dimension), axis=0, return_inverse=True
        )
        table, grid = table.reshape(-1, nodes), grid.welded()
        # The nodes are the vertices and the middles of the edges, unless the mesh was refined.
        marks = facet.basis(1, facet.nodes)[0]
        spots = marks @ grid.points[grid.simplices]
        simplex, spot = np.divmod(
            KDTree(spots.reshape(-1, mesh.dimension)).query(self.points)[1], nodes
        )
        reached, vertices = spots[simplex, spot][:, None], grid.simplices[simplex]
        arms = self.points[:, None] - (reached + grid.points[vertices]) / 2
        fits = jets(grid.points, grid.incidence, grid.rank, grid.centres)
        self._matrix = blend(vertices, marks[spot], arms, len(grid.points)) @ fits
        if (wall := all_of(walls)).size:
            values, normals = geometry.facet_rule(
                shape_of(mesh), side_points(mesh, sides), sides, 2
            )
            shares = np.linalg.norm(normals, axis=2) @ values
            gaps = KDTree(_facet_nodes(mesh, wall).reshape(-1, mesh.dimension)).query(self.points)[
                0
            ]
            rim = np.asarray(gaps) < 1e-9 * np.ptp(mesh.points)
            self._matrix = _keeping_flux(table, shares, rim) @ self._matrix

    def __call__(self, values: Array) -> Array:
        return self._matrix @ values


def _facet_nodes(mesh: Mesh, sides: Indices) -> Array:
    facet, corners = SHAPES[shape_of(mesh).facet_name], side_points(mesh, sides)
    return facet.basis(facet.degree_of(corners), facet.nodes)[0] @ corners


def _keeping_flux(table: Indices, shares: Array, rim: Mask) -> Sparse:
    """Move the `rim`'s part of each facet's integral to the free nodes on its edges."""
    rows = np.arange(len(table)).repeat(table.shape[1])
    takers = ~rim[table] & (np.arange(table.shape[1]) >= (table.shape[1] + 1) // 2)
    parts = takers / np.maximum(takers.sum(1, keepdims=True), 1)
    parts /= np.where(takers, np.bincount(table.ravel(), shares.ravel())[table], 1)
    lost, gained = (
        sparse.csr_array((values.ravel(), (rows, table.ravel())), (len(table), len(rim)))
        for values in (shares * rim[table], parts)
    )
    return sparse.csr_array(sparse.diags_array(1.0 * ~rim) + gained.T @ lost)
