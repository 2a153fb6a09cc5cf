"""The loops over the faces.

Values are (nodes, width), and their slopes (nodes, dimension, width). The tuples `axes` and `parts`
are as long as the dimension and the width. Their lengths are known when a loop is compiled.
"""

from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled, inlined

Count = tuple[int, ...]
_SKEWEST = 0.05  # OpenFOAM's least cosine between a face's normal and the line across it
_u = np.uint64


class Faces(NamedTuple):
    """Each face lies between the node of its `owner`, which is a cell, and an `other` node.

    Attributes:
        areas: The normals out of the owners, as long as the areas.
        places: The faces' centres.
        weights: The owner's share in a face's value. It is zero on a plain boundary.
        conductances: The area over the distance between the two nodes, along the normal.
        centres: The places of the nodes.
    """

    owner: Indices
    other: Indices
    areas: Array
    places: Array
    weights: Array
    conductances: Array
    centres: Array


class Scheme(NamedTuple):
    """A face's convected value is the linear one, with this share of an `upwind` one.

    That is the upwind cell's, extrapolated by this share of its `slope`.
    """

    upwind: float = 0.0
    slope: float = 0.0


@compiled
def measure_faces(faces: Faces) -> None:
    """Fill in the weights and the conductances."""
    owner, other, areas, places, weights, conductances, centres = faces
    for f in range(len(owner)):
        behind = ahead = area = length = 0.0
        for i in range(areas.shape[1]):
            behind += areas[f, i] * (places[f, i] - centres[owner[f], i])
            ahead += areas[f, i] * (centres[other[f], i] - places[f, i])
            area += areas[f, i] ** 2
            length += (centres[other[f], i] - centres[owner[f], i]) ** 2
        span = abs(behind) + abs(ahead)
        weights[f] = abs(ahead) / span if span else 0.5
        reach = max(behind + ahead, _SKEWEST * np.sqrt(area * length))
        conductances[f] = area / reach if reach else 0.0


@compiled
def add_gradient(
    faces: Faces,
    which: Indices,
    values: Array,
    scales: Array,
    slopes: Array,
    axes: Count,
    parts: Count,
) -> None:
    """Gauss's sum over the faces `which`, times each node's entry in `scales`."""
    owner, other, areas, _, weights, _, _ = faces
    for face in which:
        f = _u(face)
        o, n, w = _u(owner[f]), _u(other[f]), weights[f]
        ours, theirs = (1 - w) * scales[o], w * scales[n]
        for c in range(len(parts)):
            jump = values[n, c] - values[o, c]
            for i in range(len(axes)):
                slopes[o, i, c] += ours * jump * areas[f, i]
                slopes[n, i, c] += theirs * jump * areas[f, i]


@inlined
def _flux(faces: Faces, f: int, velocity: Array, axes: Count) -> float:
    o, n, w, total = _u(faces.owner[f]), _u(faces.other[f]), faces.weights[f], 0.0
    for i in range(len(axes)):
        total += faces.areas[f, i] * (w * velocity[o, i] + (1 - w) * velocity[n, i])
    return total


@inlined
def _convected(
    faces: Faces,
    f: int,
    outwards: bool,
    values: Array,
    slopes: Array,
    c: int,
    scheme: Scheme,
    axes: Count,
) -> float:
    o, n, w = _u(faces.owner[f]), _u(faces.other[f]), faces.weights[f]
    linear = w * values[o, c] + (1 - w) * values[n, c]
    up, rise = o if outwards else n, 0.0
    for i in range(len(axes)):
        rise += (faces.places[f, i] - faces.centres[up, i]) * slopes[up, i, c]
    return float(linear + (w > 0) * scheme.upwind * (values[up, c] + scheme.slope * rise - linear))


@compiled
def add_transport(
    faces: Faces,
    which: Indices,
    velocity: Array,
    values: Array,
    slopes: Array,
    molecular: float,
    eddy: Array,
    scheme: Scheme,
    loads: Array,
    axes: Count,
    parts: Count,
) -> None:
    """The convection by a `velocity`, and the diffusion by `molecular + eddy`, over the cells.

    An empty velocity or eddy diffusivity is zero. A vector diffuses by its deviatoric stress. A
    cell's own value is taken off the convected one, so fluxes that do not sum to zero do no harm.
    """
    owner, other, areas, _, weights, conductances, centres = faces
    vector, carried, turbulent = len(parts) > 1, len(velocity) > 0, len(eddy) > 0
    for face in which:
        f = _u(face)
        o, n, w = _u(owner[f]), _u(other[f]), weights[f]
        ours = w * (molecular + (eddy[o] if turbulent else 0.0))
        theirs = (1 - w) * (molecular + (eddy[n] if turbulent else 0.0))
        flux, swelling = _flux(faces, f, velocity, axes) if carried else 0.0, 0.0
        for i in range(len(axes) * vector):
            swelling += ours * slopes[o, i, i] + theirs * slopes[n, i, i]
        for c in range(len(parts)):
            across = conductances[f] * (values[n, c] - values[o, c])
            stress = -2 / 3 * swelling * areas[f, c]
            for i in range(len(axes)):
                skew = areas[f, i] - conductances[f] * (centres[n, i] - centres[o, i])
                across += skew * (w * slopes[o, i, c] + (1 - w) * slopes[n, i, c])
                if vector:
                    stress += areas[f, i] * (ours * slopes[o, c, i] + theirs * slopes[n, c, i])
            stress += (ours + theirs) * across
            value = _convected(faces, f, flux >= 0, values, slopes, c, scheme, axes)
            loads[o, c] += stress - flux * (value - values[o, c])
            loads[n, c] -= stress - flux * (value - values[n, c])


@compiled
def fluxes(faces: Faces, first: int, last: int, velocity: Array, axes: Count) -> Array:
    """The volume that crosses each of a stretch of faces in unit time, out of its owner."""
    found = np.empty(last - first)
    for f in range(first, last):
        found[f - first] = _flux(faces, _u(f), velocity, axes)
    return found


@compiled
def face_gains(
    faces: Faces,
    first: int,
    flux: Array,
    values: Array,
    slopes: Array,
    scheme: Scheme,
    cells: int,
    axes: Count,
    parts: Count,
) -> Array:
    """(faces, 2, width): what a unit of flux through each face adds to its two nodes.

    The faces are a stretch from the `first` on, and their upwind sides are those of `flux`.
    """
    gains = np.empty((len(flux), 2, len(parts)))
    for row in range(len(flux)):
        f = _u(first + row)
        o, n = _u(faces.owner[f]), _u(faces.other[f])
        for c in range(len(parts)):
            value = _convected(faces, f, flux[row] >= 0, values, slopes, c, scheme, axes)
            gains[row, 0, c] = values[o, c] - value
            gains[row, 1, c] = (n < cells) * (value - values[n, c])
    return gains


@compiled
def tested_gains(faces: Faces, first: int, gains: Array, test: Array, parts: Count) -> Array:
    """The product of each face's `gains` with a `test` on its two nodes."""
    found = np.empty(len(gains))
    for row in range(len(gains)):
        o, n, total = _u(faces.owner[first + row]), _u(faces.other[first + row]), 0.0
        for c in range(len(parts)):
            total += gains[row, 0, c] * test[o, c] + gains[row, 1, c] * test[n, c]
        found[row] = total
    return found


@compiled
def heights_above(faces: Faces, point: Array, cells: int, inner_share: float) -> Array:
    """For each cell, the greatest distance by which a point lies outside one of its faces.

    A distance beyond an inner face counts by its `inner_share`.
    """
    found = np.full(len(faces.centres), -np.inf)
    for f in range(len(faces.owner)):
        height = area = 0.0
        for i in range(len(point)):
            height += faces.areas[f, i] * (point[i] - faces.places[f, i])
            area += faces.areas[f, i] ** 2
        if area:
            o, n = faces.owner[f], faces.other[f]
            height *= (inner_share if n < cells else 1.0) / np.sqrt(area)
            found[o], found[n] = max(found[o], height), max(found[n], -height)
    return found[:cells]
