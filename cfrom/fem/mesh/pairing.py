"""Periodic pairs: the facets of two boundaries that a translation lays on each other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points, span
from cfrom.fem.mesh.topology import components, number_by_first_use, side_nodes

_MATCH = 1e-4  # of a cell's shortest edge: nodes this near are at one place
_ROUNDING = 1e-5  # of the largest coordinate, since a file may have only six digits


class Pairs(NamedTuple):
    """Each of the `first` sides lies on its `second` one, once it is moved by its `shifts`."""

    first: Indices
    second: Indices
    shifts: Array


def pair_sides(mesh: Mesh, names: tuple[str, str], first: Indices, second: Indices) -> Pairs:
    """The pairs among the sides of two boundaries, or of one that has both its halves."""
    best = Pairs(first[:0], first[:0], np.zeros((0, mesh.dimension)))
    for shifts in _translations(mesh, first, second):
        found = _match(mesh, first, second, shifts)
        if len(found.first) == len(first) == len(second):
            return found
        best = max(best, found, key=lambda pairs: len(pairs.first))
    raise InputError(_mismatch(mesh, names, first, second, best))


def identify(
    mesh: Mesh, points: Array, cells: Indices, pairs: Sequence[Pairs]
) -> tuple[Array, Indices]:
    """The points and cells of a Lagrange space, with one node for all its periodic images.

    That node has the place of the image with the lowest coordinates.
    """
    links = []
    for first, second, shifts in pairs:
        ours, theirs = (side_nodes(shape_of(mesh), cells, sides) for sides in (first, second))
        nearest = _distances(points[ours] + shifts[:, None], points[theirs]).argmin(2)
        links.append([ours.ravel(), np.take_along_axis(theirs, nearest, 1).ravel()])
    labels = components(len(points), *np.concatenate(links, axis=1))
    table, number = number_by_first_use(labels[cells])[0], np.empty(len(points), int)
    number[cells] = table
    order = np.lexsort((points @ np.e ** -np.arange(mesh.dimension), number))
    return points[order[np.unique(number[order], return_index=True)[1]]], table


def _distances(ours: Array, theirs: Array) -> Array:
    """(facets, k, k), between the nodes (facets, k, dimension) of each pair of facets."""
    return np.linalg.norm(ours[:, :, None] - theirs[:, None], axis=-1)


def _centre_and_normal(mesh: Mesh, sides: Indices) -> tuple[Array, Array]:
    """The mean place and normal of some sides, which do not depend on how they are meshed."""
    points = side_points(mesh, sides)
    measures, integrals = geometry.facet_integrals(shape_of(mesh), points, sides)
    shares = measures / measures.sum()
    return shares @ points[:, : mesh.dimension].mean(1), integrals.sum((0, 1)) / measures.sum()


def _translations(mesh: Mesh, first: Indices, second: Indices) -> Iterator[Array]:
    """Sets to try: the file's, the one between the centres, and those across the mesh's box."""
    if mesh.translations.size:
        yield np.r_[mesh.translations, -mesh.translations]
    yield (_centre_and_normal(mesh, second)[0] - _centre_and_normal(mesh, first)[0])[None]
    across = np.diag(np.ptp(mesh.points, axis=0))
    yield np.r_[across, -across]


def _tolerance(mesh: Mesh, sides: Indices) -> Array:
    shape = shape_of(mesh)
    corners = mesh.points[mesh.cells[sides // len(shape.facets), : shape.size(1)]]
    shortest = np.sort(_distances(corners, corners))[..., 1].min(1)
    return np.clip(_ROUNDING * np.abs(mesh.points).max(), _MATCH * shortest, 0.05 * shortest)


def _match(mesh: Mesh, first: Indices, second: Indices, shifts: Array) -> Pairs:
    """The pairs that face each other, and whose nodes all meet under one of the `shifts`."""
    ours, theirs, dim = side_points(mesh, first), side_points(mesh, second), mesh.dimension
    normals = [
        geometry.unit_normals(shape_of(mesh), points[:, :dim], sides)
        for points, sides in ((ours, first), (theirs, second))
    ]
    tree, tolerance = KDTree(theirs.mean(1)), _tolerance(mesh, first)
    partner, moves = np.full(len(first), -1), np.zeros((len(first), dim))
    for shift in shifts:
        near = np.asarray(tree.query(ours.mean(1) + shift)[1])
        gaps = _distances(ours + shift, theirs[near]).min(2).max(1)
        met = (partner < 0) & (gaps <= tolerance) & ((normals[0] * normals[1][near]).sum(1) < -0.9)
        partner[met], moves[met] = near[met], shift
    return Pairs(first[partner >= 0], second[partner[partner >= 0]], moves[partner >= 0])


def _mismatch(
    mesh: Mesh, names: tuple[str, str], first: Indices, second: Indices, best: Pairs
) -> str:
    start = f"'{names[0]}' and '{names[1]}' can't be periodic"
    (here, ours), (there, theirs) = (_centre_and_normal(mesh, s) for s in (first, second))
    if np.linalg.norm(ours + theirs) > 0.1:
        return (
            f"{start}: they do not face each other, so no translation lays one on the other. "
            "Pairs that are turned or mirrored are not supported."
        )
    lonely = [np.setdiff1d(first, best.first), np.setdiff1d(second, best.second)]
    which = int(not lonely[0].size)
    shift = (best.shifts[0] if len(best.first) else there - here) * (1 - 2 * which)
    sides, others = lonely[which], side_points(mesh, (second, first)[which])
    points = side_points(mesh, sides)
    gaps = np.asarray(KDTree(others.reshape(-1, mesh.dimension)).query(points + shift)[0])
    lost = gaps > _tolerance(mesh, sides)[:, None]
    cause = f"The facets of '{names[which]}' join their nodes in another way than the others do"
    if lost.any():
        node, move = (
            ", ".join(f"{x:g}" for x in v.round(12) + 0) for v in (points[lost][0], shift)
        )
        cause = (
            f"The node of '{names[which]}' at ({node}), moved by ({move}), is {gaps[lost][0]:.3g} "
            f"from the nearest one of '{names[1 - which]}'"
        )
    return (
        f"{start}: their nodes do not match, at {len(sides):,} facet(s) {span(mesh, sides)}. "
        f"{cause}. Mesh both alike, in Gmsh with Periodic Curve or Periodic Surface."
    )
