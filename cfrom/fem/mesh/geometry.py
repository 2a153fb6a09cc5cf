"""Measures, normals and quality of straight and curved cells."""

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.fem.mesh.shapes import SHAPES, Shape

CREASE = np.radians(30)  # facets that meet at a smaller angle are parts of one smooth face
FACET_ORDER = 6  # of the quadrature on facets, which is then exact for three quadratic factors


def jacobians(shape: Shape, coordinates: Array, points: Array) -> Array:
    """dx_i/dX_j (cells, q, i, j) of cells with `coordinates` (cells, nodes, dim) at `points`."""
    gradients = shape.basis(shape.degree_of(coordinates), points)[1]
    return np.tensordot(coordinates, gradients, (1, 1)).transpose(0, 2, 1, 3)


def determinants(shape: Shape, coordinates: Array, points: Array) -> Array:
    """det(dx/dX) (cells, q), written out because LAPACK is slow on tiny matrices."""
    j = jacobians(shape, coordinates, points)
    if shape.dimension == 1:
        return j[..., 0, 0]
    if shape.dimension == 2:
        return np.asarray(j[..., 0, 0] * j[..., 1, 1] - j[..., 0, 1] * j[..., 1, 0])
    return np.asarray((np.cross(j[..., 0], j[..., 1]) * j[..., 2]).sum(-1))


def cell_measures(shape: Shape, coordinates: Array) -> Array:
    """Signed length, area or volume (cells,)."""
    points, weights = shape.quadrature(3 if shape.degree_of(coordinates) == 2 else 2)
    return np.asarray(determinants(shape, coordinates, points) @ weights)


def facet_rule(
    shape: Shape, coordinates: Array, sides: Indices, degree: int
) -> tuple[Array, Array]:
    """The basis of a `degree` (q, nodes) at some facets' quadrature points, and the weight times
    the normal there (facets, q, dim)."""
    if shape.dimension == 1:
        return np.ones((1, 1)), unit_normals(shape, coordinates, sides)[:, None]
    facet = SHAPES[shape.facet_name]
    points, weights = facet.quadrature(FACET_ORDER)
    normals = facet_normals(facet, coordinates, points)
    return facet.basis(degree, points)[0], normals * weights[:, None]


def facet_normals(facet: Shape, coordinates: Array, points: Array) -> Array:
    """The outward normals (facets, q, dim) at reference `points`, as long as dA/dX is there."""
    tangents = jacobians(facet, coordinates, points)
    if facet.dimension == 1:
        return np.stack([tangents[..., 1, 0], -tangents[..., 0, 0]], axis=-1)
    return np.cross(tangents[..., 0], tangents[..., 1])


def facet_integrals(shape: Shape, coordinates: Array, sides: Indices) -> tuple[Array, Array]:
    """The measures (facets,), and the integrals (facets, nodes, dim) of phi times the normal."""
    degree = 1 if coordinates.shape[1] == shape.dimension else 2
    values, normals = facet_rule(shape, coordinates, sides, degree)
    return np.linalg.norm(normals, axis=-1).sum(1), values.T @ normals


def unit_normals(shape: Shape, corners: Array, sides: Indices) -> Array:
    """The outward normals (facets, dim) of straight facets with these `corners`."""
    edges = corners[:, 1:] - corners[:, :1]
    if shape.dimension == 1:
        return np.where(sides % 2, 1.0, -1.0)[:, None]
    normals = (
        edges[:, 0, ::-1] * [1, -1] if shape.dimension == 2 else np.cross(*edges.swapaxes(0, 1))
    )
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def cell_quality(shape: Shape, coordinates: Array) -> Array:
    """The mean ratio (cells,) at the worst corner: 1 for a regular cell, 0 for a flat one."""
    dim, corners = shape.dimension, np.array(shape.corners, dtype=float)
    j = jacobians(shape, coordinates, corners)
    if len(corners) == dim + 1:
        j = j @ np.linalg.inv(np.linalg.cholesky((np.eye(dim) + 1) / 2).T)
    ratios = dim * np.abs(np.linalg.det(j)) ** (2 / dim) / (j**2).sum((-1, -2))
    return np.asarray(ratios.min(1))
