"""The loops over the faces.

Values are (nodes, width), and their slopes (nodes, dimension, width). The tuples `axes` and `parts`
are as long as the dimension and the width. Their lengths are known when a loop is compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask, compiled, inlined

Count = tuple[int, ...]
_SKEWEST = 0.05  # OpenFOAM's least cosine between a face's normal and the line across it
Triple = tuple[float, float, float]
_u: Any = np.uint64  # An unsigned index needs no check for a negative one.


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


class Upwinding(NamedTuple):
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
def add_gradient(faces: Faces, values: Array, loads: Array, axes: Count, parts: Count) -> None:
    """Gauss's sum over each cell's faces, which is its volume times the slopes."""
    owner, other, areas, _, weights, _, _ = faces
    for f in range(_u(len(owner))):
        o, n, w = _u(owner[f]), _u(other[f]), weights[f]
        for c in range(len(parts)):
            jump = values[n, c] - values[o, c]
            for i in range(len(axes)):
                loads[o, i, c] += (1 - w) * jump * areas[f, i]
                loads[n, i, c] += w * jump * areas[f, i]


@compiled
def divide_rows(table: Array, divisors: Array) -> None:
    """The first rows, in place. NumPy is slow on such short ones."""
    for row in range(len(divisors)):
        factor = 1 / divisors[row]
        for column in range(table.shape[1]):
            table[row, column] *= factor


@inlined
def _row(table: Array, row: int, axes: Count) -> Triple:
    """A vector in three registers, which no store into an array can change."""
    return table[row, 0], table[row, 1], table[row, 2] if len(axes) > 2 else 0.0


@inlined
def _slope(slopes: Array, node: int, c: int, axes: Count) -> Triple:
    return slopes[node, 0, c], slopes[node, 1, c], slopes[node, 2, c] if len(axes) > 2 else 0.0


@inlined
def _mixed(a: float, x: Triple, b: float, y: Triple) -> Triple:
    return a * x[0] + b * y[0], a * x[1] + b * y[1], a * x[2] + b * y[2]


@inlined
def _dot(x: Triple, y: Triple) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inlined
def _convected(
    linear: float, upwind: float, rise: float, weight: float, scheme: Upwinding
) -> float:
    """A face's value. On a plain boundary it is the boundary's own."""
    return linear + (scheme.upwind if weight > 0 else 0.0) * (upwind + scheme.slope * rise - linear)


@compiled
def add_transport(
    faces: Faces,
    velocity: Array,
    values: Array,
    slopes: Array,
    molecular: float,
    eddy: Array,
    scheme: Upwinding,
    loads: Array,
    axes: Count,
    parts: Count,
) -> None:
    """The convection by a `velocity`, and the diffusion by `molecular + eddy`, over the cells.

    An empty velocity or eddy diffusivity is zero. A vector diffuses by its deviatoric stress. A
    cell's own value is taken off the convected one, so fluxes that do not sum to zero do no harm.
    """
    owner, other, areas, places, weights, conductances, centres = faces
    vector, carried, turbulent = len(parts) > 1, len(velocity) > 0, len(eddy) > 0
    for f in range(_u(len(owner))):
        o, n, w, conductance = _u(owner[f]), _u(other[f]), weights[f], conductances[f]
        ours = w * (molecular + (eddy[o] if turbulent else 0.0))
        theirs = (1 - w) * (molecular + (eddy[n] if turbulent else 0.0))
        area, flux, swelling = _row(areas, f, axes), 0.0, 0.0
        line = _mixed(1.0, _row(centres, n, axes), -1.0, _row(centres, o, axes))
        skew = _mixed(1.0, area, -conductance, line)
        if carried:
            flux = _dot(area, _mixed(w, _row(velocity, o, axes), 1 - w, _row(velocity, n, axes)))
        up = o if flux >= 0 else n
        arm = _mixed(1.0, _row(places, f, axes), -1.0, _row(centres, up, axes))
        for i in range(len(axes) if vector else 0):
            swelling += ours * slopes[o, i, i] + theirs * slopes[n, i, i]
        for c in range(len(parts)):
            here, there = values[o, c], values[n, c]
            slope = _mixed(w, _slope(slopes, o, c, axes), 1 - w, _slope(slopes, n, c, axes))
            stress = (ours + theirs) * (conductance * (there - here) + _dot(skew, slope))
            for i in range(len(axes) if vector else 0):
                stress += areas[f, i] * (ours * slopes[o, c, i] + theirs * slopes[n, c, i])
            stress -= 2 / 3 * swelling * areas[f, c]
            rise = _dot(arm, _slope(slopes, up, c, axes))
            value = _convected(w * here + (1 - w) * there, values[up, c], rise, w, scheme)
            loads[o, c] += stress - flux * (value - here)
            loads[n, c] -= stress - flux * (value - there)


@compiled
def fill_fluxes(faces: Faces, first: int, velocity: Array, fluxes: Array, axes: Count) -> None:
    """The volume that leaves the owner in unit time, for the faces from the `first` on."""
    owner, other, areas, _, weights, _, _ = faces
    for row in range(len(fluxes)):
        f = _u(first + row)
        here, there = _row(velocity, _u(owner[f]), axes), _row(velocity, _u(other[f]), axes)
        fluxes[row] = _dot(_row(areas, f, axes), _mixed(weights[f], here, 1 - weights[f], there))


@compiled
def face_gains(
    faces: Faces,
    first: int,
    outwards: Mask,
    values: Array,
    slopes: Array,
    scheme: Upwinding,
    cells: int,
    axes: Count,
    parts: Count,
) -> Array:
    """(faces, 2, width): what a unit of flux through each face adds to its two nodes.

    The faces are a stretch from the `first` on, and the flow through them is `outwards`.
    """
    owner, other, _, places, weights, _, centres = faces
    gains = np.empty((len(outwards), 2, len(parts)))
    for row in range(len(outwards)):
        f = _u(first + row)
        o, n, w = _u(owner[f]), _u(other[f]), weights[f]
        up = o if outwards[row] else n
        arm = _mixed(1.0, _row(places, f, axes), -1.0, _row(centres, up, axes))
        for c in range(len(parts)):
            here, there, rise = values[o, c], values[n, c], _dot(arm, _slope(slopes, up, c, axes))
            value = _convected(w * here + (1 - w) * there, values[up, c], rise, w, scheme)
            gains[row, 0, c], gains[row, 1, c] = here - value, (n < cells) * (value - there)
    return gains


@compiled
def fill_tested(
    owner: Indices, other: Indices, gains: Array, test: Array, products: Array, parts: Count
) -> None:
    """The product of each face's `gains` with a `test` on its two nodes."""
    for row in range(len(gains)):
        o, n, total = _u(owner[row]), _u(other[row]), 0.0
        for c in range(len(parts)):
            total += gains[row, 0, c] * test[o, c] + gains[row, 1, c] * test[n, c]
        products[row] = total


@compiled
def heights_above(faces: Faces, point: Array, cells: int, seams: int, inner_share: float) -> Array:
    """For each cell, the greatest distance by which a point lies outside one of its faces.

    A distance beyond an inner face counts by its `inner_share`. Nodes from `seams` on are cells.
    """
    found = np.full(len(faces.centres), -np.inf)
    for f in range(len(faces.owner)):
        height = area = 0.0
        for i in range(len(point)):
            height += faces.areas[f, i] * (point[i] - faces.places[f, i])
            area += faces.areas[f, i] ** 2
        if area:
            o, n = faces.owner[f], faces.other[f]
            height *= (inner_share if n < cells or n >= seams else 1.0) / np.sqrt(area)
            found[o], found[n] = max(found[o], height), max(found[n], -height)
    return found[:cells]
