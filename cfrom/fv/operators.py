"""The discrete operators, as OpenFOAM's Gauss schemes with a non-orthogonal correction are.

A field's values are (nodes, width), where the width is 1 or the dimension. A load is an integral
over each cell, and is zero on the other nodes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.fv import kernels
from cfrom.fv.kernels import Scheme
from cfrom.fv.mesh import CellMesh

_STRETCH = 8192  # faces, whose fluxes and gains for all the vectors stay in the cache
_REACH = 0.05  # of a cell's width: a point on a curved wall can lie just outside its faces
_CONCAVE = 0.1  # A point in a concave cell may lie ten times as far beyond an inner face.


def coupled(mesh: CellMesh, name: str, inside: Array) -> Array:
    """The values on a coupled patch's nodes, from those of the cells that lie beyond it."""
    return inside @ mesh.rotation(name).T if inside.shape[1] == mesh.dimension else inside


def gradient(mesh: CellMesh, values: Array, which: Indices | None = None) -> Array:
    """The slopes (nodes, dimension, width). They are right in the cells that have all their faces
    among those `which`, and on those cells' patches."""
    faces, slopes = mesh.faces, np.zeros((mesh.size, mesh.dimension, values.shape[1]))
    which = mesh.all_faces if which is None else which
    kernels.add_gradient(faces, which, values, mesh.inverse_volumes, slopes, *_counts(mesh, values))
    # A plain face has its cell's slopes along it, and the difference to that cell across it.
    own, areas = faces.owner[mesh.outer], faces.areas[mesh.outer]
    across = faces.conductances[mesh.outer, None] * (values[mesh.count :] - values[own])
    across -= np.einsum("fi,fic->fc", areas, inside := slopes[own])
    areas /= np.maximum(np.einsum("fi,fi->f", areas, areas), 1e-300)[:, None]
    slopes[mesh.count :] = inside + areas[:, :, None] * across[:, None]
    for name, beyond in mesh.images.items():
        turned = (rotation := mesh.rotation(name)) @ slopes[beyond.cells]
        slopes[mesh.nodes[name]] = turned @ rotation.T if values.shape[1] > 1 else turned
    return slopes


def integrated_gradient(mesh: CellMesh, values: Array) -> Array:
    """The load (nodes, dimension) of the gradient of a scalar (nodes,)."""
    loads, ones = np.zeros((mesh.size, mesh.dimension, 1)), np.ones(mesh.size)
    values = np.ascontiguousarray(values)[:, None]
    kernels.add_gradient(mesh.faces, mesh.all_faces, values, ones, loads, *_counts(mesh, values))
    loads[mesh.count :] = 0
    return loads[..., 0]


def add_transport(
    mesh: CellMesh,
    loads: Array,
    values: Array,
    slopes: Array,
    *,
    velocity: Array | None = None,
    scheme: Scheme = Scheme(),  # noqa: B008
    molecular: float = 0.0,
    eddy: Array | None = None,
) -> None:
    """Add the loads of convection by a `velocity`, and of diffusion by `molecular + eddy`."""
    _transport(mesh, mesh.all_faces, loads, values, slopes, velocity, scheme, molecular, eddy)
    loads[mesh.count :] = 0


def boundary_stress(
    mesh: CellMesh,
    nodes: Indices,
    values: Array,
    slopes: Array,
    molecular: float,
    eddy: Array | None,
) -> Array:
    """What diffuses out through the faces of some boundary `nodes`, (nodes, width).

    For the velocity, that is the viscous force on each.
    """
    loads, which = np.zeros(values.shape), mesh.outer[nodes - mesh.count].astype(np.int32)
    _transport(mesh, which, loads, values, slopes, None, Scheme(), molecular, eddy)
    return loads[nodes]


def convection_products(
    mesh: CellMesh,
    tests: Sequence[Array],
    carriers: Sequence[Array],
    values: Array,
    slopes: Array,
    scheme: Scheme,
    mean: Array,
) -> Array:
    """(tests, carriers): the product of each test with the convection of `values` by each carrier.

    The upwind side of a face is that of the `mean` velocity, which makes the convection bilinear.
    """
    faces, (axes, parts) = mesh.faces, _counts(mesh, values)
    total = np.zeros((len(tests), len(carriers)))
    for first in range(0, len(faces.owner), _STRETCH):
        last = min(first + _STRETCH, len(faces.owner))
        usual, *flows = (kernels.fluxes(faces, first, last, u, axes) for u in (mean, *carriers))
        gains = kernels.face_gains(
            faces, first, usual, values, slopes, scheme, mesh.count, axes, parts
        )
        tested = [kernels.tested_gains(faces, first, gains, test, parts) for test in tests]
        total += np.array(tested) @ np.array(flows).T
    return total


def laplacian(mesh: CellMesh) -> Sparse:
    """The symmetric two-point form (nodes, nodes) of minus the Laplacian."""
    faces, ones = mesh.faces, np.ones(len(mesh.faces.owner))
    halves = np.where((faces.other >= mesh.count) & (faces.weights > 0), 0.5, 1.0)  # coupled twice
    ends = [
        sparse.csr_array((ones, (mesh.all_faces, n)), (len(ones), mesh.size)) for n in faces[:2]
    ]
    jumps = ends[1] - ends[0]
    return sparse.csr_array(jumps.T @ sparse.diags_array(halves * faces.conductances) @ jumps)


def face_values(mesh: CellMesh, name: str) -> Sparse:
    """The matrix (faces, nodes) that gives a field's values on a patch."""
    faces, own = mesh.faces, mesh.faces_of(name)
    weights, rows = faces.weights[own], np.tile(np.arange(len(own)), 2)
    entries = (np.r_[weights, 1 - weights], (rows, np.r_[faces.owner[own], faces.other[own]]))
    return sparse.csr_array(entries, (len(own), mesh.size))


def point_weights(mesh: CellMesh, point: Array, name: str) -> Sparse:
    """The row (1, nodes) that gives a field at a point, from its cell's value and slope."""
    if point.shape != (mesh.dimension,) or not np.isfinite(point).all():
        raise InputError(f"{name} needs {mesh.dimension} finite coordinate(s).")
    faces = mesh.faces
    heights = kernels.heights_above(faces, point, mesh.count, _CONCAVE)
    cell = int(heights.argmin())
    if heights[cell] > _REACH * mesh.volumes[cell] ** (1 / mesh.dimension):
        raise InputError(f"{name} at {point.tolist()} lies outside the mesh.")
    own = mesh.around(np.array([cell]))
    ours, weights = faces.owner[own] == cell, faces.weights[own]
    shares = faces.areas[own] @ (point - faces.centres[cell]) / mesh.volumes[cell]
    shares *= np.where(ours, 1 - weights, -weights)
    nodes = np.r_[np.where(ours, faces.other[own], faces.owner[own]), cell]
    return sparse.csr_array((np.r_[shares, 1 - shares.sum()], (0 * nodes, nodes)), (1, mesh.size))


def _transport(
    mesh: CellMesh,
    which: Indices,
    loads: Array,
    values: Array,
    slopes: Array,
    velocity: Array | None,
    scheme: Scheme,
    molecular: float,
    eddy: Array | None,
) -> None:
    velocity = np.zeros((0, mesh.dimension)) if velocity is None else velocity
    eddy = np.zeros(0) if eddy is None else np.ascontiguousarray(eddy)
    given = velocity, values, slopes, float(molecular), eddy, scheme
    kernels.add_transport(mesh.faces, which, *given, loads, *_counts(mesh, values))


def _counts(mesh: CellMesh, values: Array) -> tuple[kernels.Count, kernels.Count]:
    return (0,) * mesh.dimension, (0,) * values.shape[1]
