"""Values of a finite-element field: at points, at another space's nodes, and its derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.domain.given import GivenField
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.locating import reference_places
from cfrom.fem.mesh.mesh import order_of, shape_of
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.spaces.space import Space

_CHUNK = 20_000  # cells integrated at once, so that the values at their points take little memory
_REACH = 0.02  # of a cell: a point on a curved wall can lie just outside its approximation


def point_weights(spaces: Sequence[Space], point: Array, name: str) -> list[Sparse]:
    """For each space, this process's share of the row that gives a field's value at `point`."""
    cells, reference = locate_point(spaces[0].part, point, name)
    rows = []
    for space in spaces:
        weights = np.tile(space.shape.basis(space.degree, reference[None])[0][0], len(cells))
        nodes = space.cells[cells].ravel()
        rows.append(sparse.csr_array((weights, (0 * nodes, nodes)), (1, len(space))))
    return rows


def point_values(space: Space, values: Array, points: Sequence[Sequence[float]] | Array) -> Array:
    """A field with nodal `values` (nodes, ...), at some `points` (points, dimension)."""
    where = np.reshape(points, (-1, space.shape.dimension))
    rows = [point_weights([space], point, "A probe")[0] for point in where]
    return space.sharing.group.sum(sparse.vstack(rows) @ values)


def locate_point(part: MeshPart, point: Array, name: str) -> tuple[Indices, Array]:
    """The one cell that has a point, unless that is another process's, and its place there."""
    mesh = part.mesh
    shape, coordinates = shape_of(mesh), mesh.points[mesh.cells]
    low, high = coordinates.min(1), coordinates.max(1)
    near = np.flatnonzero((np.abs(2 * point - low - high) <= 1.5 * (high - low)).all(1))
    places = reference_places(mesh, near, np.tile(point, (len(near), 1)))
    reached = np.einsum("nk,nkd->nd", shape.basis(order_of(mesh), places)[0], coordinates[near])
    found = np.abs(reached - point).max(1) < 1e-10 * (high - low)[near].max(1)
    outside = np.where(found, -shape.basis(1, places)[0].min(1), np.inf)
    best = np.argsort(outside, kind="stable")[:1]
    offer = outside.min(initial=np.inf), part.cells[near[best]].tolist()
    if not (chosen := min(part.group.gather(offer)))[0] < _REACH:
        raise InputError(f"{name} at {point.tolist()} lies outside the mesh.")
    return (near[best], places[best[0]]) if chosen == offer else (near[:0], shape.centre)


def interpolation(source: Space, target: Space) -> Sparse:
    """The matrix from nodal values in one space to those in another."""
    size = target.cells.shape[1]
    cell, node = np.divmod(np.unique(target.cells, return_index=True)[1], size)
    weights = source.shape.basis(source.degree, source.shape.nodes[:size])[0][node]
    rows, corner = np.nonzero(np.abs(weights) > 1e-12)
    entries = (weights[rows, corner], (rows, source.cells[cell[rows], corner]))
    return sparse.csr_array(entries, (len(target), len(source)))


def _chunks(space: Space) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, len(space.cells), _CHUNK))


def l2_error(space: Space, state: Array, exact: GivenField, time: float) -> float:
    """The L2 norm of `state` minus the `exact` field, over the whole mesh."""
    shape, total = space.shape, 0.0
    points, weights = shape.quadrature(6)
    values, places = (
        shape.basis(degree, points)[0] for degree in (space.degree, order_of(space.mesh))
    )
    for chunk in _chunks(space):
        coordinates = space.coordinates(chunk)
        ours = values @ state.reshape(len(space), -1)[space.cells[chunk]]
        theirs = exact((places @ coordinates).reshape(-1, shape.dimension), time)
        squares = ((ours - theirs.reshape(ours.shape)) ** 2).sum(-1)
        total += (squares * geometry.determinants(shape, coordinates, points) @ weights).sum()
    return float(space.sharing.group.sum(total)) ** 0.5


def gradients(space: Space, coordinates: Array, points: Array) -> tuple[Array, Array]:
    """The basis functions' gradients (cells, q, nodes, dim), and J^-1, at reference `points`."""
    inverse = np.linalg.pinv(geometry.jacobians(space.shape, coordinates, points)).astype(float)
    return space.shape.basis(space.degree, points)[1] @ inverse, inverse


def side_gradients(space: Space, sides: Indices) -> Iterator[tuple[Indices, Array, Array, Array]]:
    """For this process's `sides`, in groups: their cells, their quadrature points in the reference
    cell, the basis's gradients there, and the normals (cells, q, dim) times the weights."""
    shape = space.shape
    facet, (cells, which) = SHAPES[shape.facet_name], np.divmod(sides, len(shape.facets))
    points, weights = facet.quadrature(4)
    for i, corners in enumerate(shape.facets):
        chosen = cells[which == i]
        ends = shape.nodes[list(corners)]
        inside = facet.basis(1, points)[0] @ ends
        normal = geometry.facet_integrals(shape, ends[None], np.array([i]))[1].sum(1)[0]
        coordinates = space.mesh.points[space.mesh.cells[chosen]]
        slopes, inverse = gradients(space, coordinates, inside)
        amounts = geometry.determinants(shape, coordinates, inside) * weights / weights.sum()
        yield chosen, inside, slopes, amounts[..., None] * (normal @ inverse)


class Vorticity:
    """curl u at the nodes, as the mean over the cells at each: (nodes,) in 2D, (nodes, 3) in 3D."""

    def __init__(self, space: Space) -> None:
        self._space, shape = space, space.shape
        nodes = shape.nodes[: space.cells.shape[1]]
        self._slopes = shape.basis(space.degree, nodes)[1]
        # A little way in, since a quadrilateral may have a straight angle at a corner.
        inside = nodes + 1e-9 * (shape.centre - nodes)
        self._inverse = np.linalg.inv(geometry.jacobians(shape, space.coordinates(), inside))
        self._count = space.sharing.add(np.bincount(space.cells.ravel()))

    def __call__(self, state: Array) -> Array:
        space = self._space
        local = state.reshape(space.points.shape)[space.cells]
        slope = np.tensordot(local, self._slopes, (1, 1)).transpose(0, 2, 1, 3) @ self._inverse
        pairs = [(1, 0)] if space.shape.dimension == 2 else [(2, 1), (0, 2), (1, 0)]
        sums = [
            np.bincount(space.cells.ravel(), (slope[..., i, j] - slope[..., j, i]).ravel())
            for i, j in pairs
        ]
        return np.squeeze(space.sharing.add(np.stack(sums, axis=1)) / self._count[:, None])
