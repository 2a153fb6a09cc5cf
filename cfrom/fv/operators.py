"""The discrete operators, as OpenFOAM's are with a non-orthogonal correction.

A field's values are (nodes, width), where the width is 1 or the dimension. A load is an integral
over each cell.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Mask, Sparse
from cfrom.core.errors import InputError
from cfrom.fv import kernels
from cfrom.fv.kernels import Upwinding
from cfrom.fv.mesh import CellMesh

_STRETCH = 16_000  # faces, whose fluxes and gains for all the vectors stay in the cache
_REACH = 0.05  # of a cell's width: a point on a curved wall can lie just outside its faces
_ROUND_OFF = 1e-9  # of a cell's width
_CONCAVE = 0.1  # A point in a concave cell may lie ten times as far beyond an inner face.


def coupled(mesh: CellMesh, name: str, inside: Array) -> Array:
    """The values on a coupled patch's nodes, from those of the cells that lie beyond it."""
    return inside @ mesh.rotation(name).T if inside.shape[1] == mesh.dimension else inside


def gradient(mesh: CellMesh, values: Array, spare: Array | None = None) -> Array:
    """The slopes (nodes, dimension, width). They take the place of any `spare` ones.

    All the processes find theirs together.
    """
    faces, slopes = (
        mesh.faces,
        np.empty((mesh.size, mesh.dimension, values.shape[1])) if spare is None else spare,
    )
    slopes[:] = 0  # Those of `numpy.zeros` would cost two page faults each, and stall the threads.
    if mesh.least_squares:
        kernels.add_gradient(mesh.fit[0], values, slopes, *_counts(mesh, values))
        slopes[: mesh.count] = mesh.fit[1] @ slopes[: mesh.count]
    else:
        kernels.add_gradient(faces, values, slopes, *_counts(mesh, values))
        kernels.divide_rows(slopes.reshape(mesh.size, -1), mesh.volumes)
    # A plain face has its cell's slopes along it, and the difference to that cell across it.
    own, areas = faces.owner[mesh.outer], faces.areas[mesh.outer]
    across = faces.conductances[mesh.outer, None] * (values[mesh.count :] - values[own])
    across -= np.einsum("fi,fic->fc", areas, inside := slopes[own])
    areas /= np.maximum(np.einsum("fi,fi->f", areas, areas), 1e-300)[:, None]
    slopes[mesh.count :] = inside + areas[:, :, None] * across[:, None]
    for name in mesh.mirrors if values.shape[1] > 1 else ():  # no shear acts on them
        normals, mirrored = mesh.normals(name), slopes[mesh.nodes[name]]
        along = np.einsum("fic,fc->fi", mirrored, normals)
        along -= normals * np.einsum("fi,fi->f", along, normals)[:, None]
        mirrored -= along[:, :, None] * normals[:, None]
    slopes[mesh.coupled] = mesh.beyond(slopes)
    for name in mesh.images:
        turned = (rotation := mesh.rotation(name)) @ slopes[mesh.nodes[name]]
        slopes[mesh.nodes[name]] = turned @ rotation.T if values.shape[1] > 1 else turned
    return slopes


def add_gradient(mesh: CellMesh, loads: Array, values: Array) -> None:
    """Add the gradient of a scalar (nodes,) to the cells' `loads` (nodes, dimension)."""
    column = np.ascontiguousarray(values).reshape(-1, 1)
    if mesh.least_squares:
        loads[: mesh.count] += mesh.volumes[:, None] * gradient(mesh, column)[: mesh.count, :, 0]
    else:
        kernels.add_gradient(
            mesh.faces, column, loads.reshape(*loads.shape, 1), *_counts(mesh, column)
        )


def fluxes(mesh: CellMesh, velocity: Array) -> Array:
    """The volume that crosses each face in unit time, out of its owner."""
    found = np.empty(len(mesh.faces.owner))
    kernels.fill_fluxes(mesh.faces, 0, velocity, found, _counts(mesh, velocity)[0])
    return found


def add_transport(
    mesh: CellMesh,
    loads: Array,
    values: Array,
    slopes: Array,
    *,
    velocity: Array | None = None,
    scheme: Upwinding = Upwinding(),  # noqa: B008
    molecular: float = 0.0,
    eddy: Array | None = None,
) -> None:
    """Add the loads of convection by a `velocity`, and of diffusion by `molecular + eddy`.

    A boundary's node gets what diffuses out through its face, such as the viscous force on it.
    """
    velocity = np.zeros((0, mesh.dimension)) if velocity is None else velocity
    eddy = np.zeros(0) if eddy is None else np.ascontiguousarray(eddy)
    given = velocity, values, slopes, float(molecular), eddy, scheme
    kernels.add_transport(mesh.faces, *given, loads, *_counts(mesh, values))


def convection_products(
    mesh: CellMesh,
    tests: Sequence[Array],
    carriers: Sequence[Array],
    values: Array,
    slopes: Array,
    scheme: Upwinding,
    outwards: Mask,
) -> Array:
    """(tests, carriers): the product of each test with the convection of `values` by each carrier.

    A face's upwind side is its owner wherever `outwards` says so, whatever the carrier is. That
    makes the convection bilinear.
    """
    faces, (axes, parts) = mesh.faces, _counts(mesh, values)
    total, rows = (
        np.zeros((len(tests), len(carriers))),
        np.empty((len(tests) + len(carriers), _STRETCH)),
    )
    for first in range(0, len(faces.owner), _STRETCH):
        tested, flows = np.split(rows[:, : len(faces.owner) - first], [len(tests)])
        for velocity, flow in zip(carriers, flows, strict=True):
            kernels.fill_fluxes(faces, first, velocity, flow, axes)
        gains = kernels.face_gains(
            faces,
            first,
            outwards[first : first + _STRETCH],
            values,
            slopes,
            scheme,
            mesh.count,
            axes,
            parts,
        )
        for test, row in zip(tests, tested, strict=True):
            kernels.fill_tested(faces.owner[first:], faces.other[first:], gains, test, row, parts)
        total += tested @ flows.T
    return total


def laplacian(mesh: CellMesh) -> Sparse:
    """The symmetric two-point form (nodes, nodes) of minus the Laplacian."""
    faces, ones = mesh.faces, np.ones(len(mesh.faces.owner))
    halves = np.where((faces.other >= mesh.count) & (faces.weights > 0), 0.5, 1.0)  # coupled twice
    ends = [
        sparse.csr_array((ones, (np.arange(len(n)), n)), (len(ones), mesh.size)) for n in faces[:2]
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
    """This process's share of the row (1, nodes) that gives a field at a point."""
    if point.shape != (mesh.dimension,) or not np.isfinite(point).all():
        raise InputError(f"{name} needs {mesh.dimension} finite coordinate(s).")
    faces = mesh.faces
    heights = kernels.heights_above(faces, point, mesh.count, mesh.seams.start, _CONCAVE)
    widths, lowest = mesh.volumes ** (1 / mesh.dimension), -mesh.group.max(-heights.min())
    # A point on a face lies in two cells, and round-off must not choose between them.
    near = np.flatnonzero((heights <= lowest + _ROUND_OFF * widths) & (heights <= _REACH * widths))
    if not (offers := mesh.group.joined(mesh.part.cells.numbers[near[:1]])).size:
        raise InputError(f"{name} at {point.tolist()} lies outside the mesh.")
    if not near.size or mesh.part.cells.numbers[cell := int(near[0])] != offers.min():
        return sparse.csr_array((1, mesh.size))
    own = mesh.around(np.array([cell]))
    ours, weights = faces.owner[own] == cell, faces.weights[own]
    shares = faces.areas[own] @ (point - faces.centres[cell]) / mesh.volumes[cell]
    shares *= np.where(ours, 1 - weights, -weights)
    nodes = np.r_[np.where(ours, faces.other[own], faces.owner[own]), cell]
    return sparse.csr_array((np.r_[shares, 1 - shares.sum()], (0 * nodes, nodes)), (1, mesh.size))


def _counts(mesh: CellMesh, values: Array) -> tuple[kernels.Count, kernels.Count]:
    return (0,) * mesh.dimension, (0,) * values.shape[1]
