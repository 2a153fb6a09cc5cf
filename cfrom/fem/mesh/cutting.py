"""Cutting a mesh open along some facets, so that each face of a thin wall has nodes of its own."""

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.shapes import Shape
from cfrom.fem.mesh.topology import components, joints, ridges, side_nodes


def split_nodes(
    shape: Shape, cells: Indices, twins: Indices, walls: Indices, nodes: Indices
) -> tuple[Indices, Indices]:
    """The new cells, and the old number of each new node.

    Each of `nodes` gets a copy for each fan of cells that meet there without crossing the sides
    `walls`. So the tip of a plate stays one node, and cells that only touch at a node come apart.
    """
    count = int(cells.max()) + 1
    chosen = np.bincount(nodes.ravel(), minlength=count).astype(bool)[cells]
    places = np.flatnonzero(chosen)
    joined = (twins > np.arange(len(twins))) & chosen.any(1).repeat(len(shape.facets))
    joined[walls] = False
    flat, ends = cells.ravel(), []
    for sides in (np.flatnonzero(joined), twins[joined]):
        local = side_nodes(shape, np.arange(cells.size).reshape(cells.shape), sides)
        local = np.take_along_axis(local, flat[local].argsort(1), 1).ravel()
        ends.append(local)
    linked = chosen.ravel()[ends[0]] & (flat[ends[0]] == flat[ends[1]])
    fans = components(len(places), *(np.searchsorted(places, end[linked]) for end in ends))
    old = flat[places[np.unique(fans, return_index=True)[1]]]
    copies = np.setdiff1d(np.arange(len(old)), np.unique(old, return_index=True)[1])
    number, fresh = old.copy(), flat.copy()
    number[copies] = count + np.arange(len(copies))
    fresh[places] = number[fans]
    return fresh.reshape(cells.shape), np.r_[np.arange(count), old[copies]]


def slits(shape: Shape, points: Array, cells: Indices, once: Indices, rim: Indices) -> Indices:
    """Those of some doubled facets, each given `once`, that make a sheet with an edge in the
    fluid, away from the sides `rim`.

    A mesher leaves that for a plate. Doubled nodes between blocks, or between the pieces of a
    parallel run, reach from boundary to boundary. Stray ones make no smooth sheet.
    """
    if shape.dimension == 1 or not once.size:
        return once[:0]
    corners = side_nodes(shape, cells[:, : shape.size(1)], np.r_[once, rim])
    labels = ridges(corners)
    ours, outer = labels[: len(once)], labels[len(once) :]
    first, second = joints(ours)
    sheet, sharers = components(len(once), first, second), np.bincount(ours.ravel())[ours]
    normals = geometry.unit_normals(shape, points[corners[: len(once)]], once)
    smooth = np.abs((normals[first] * normals[second]).sum(1)) > np.cos(geometry.CREASE)
    has_tip = np.bincount(sheet, ((sharers == 1) & ~np.isin(ours, outer)).any(1)) > 0
    branches = np.bincount(sheet, (sharers > 2).any(1)) > 0
    even = np.bincount(sheet[first], 2.0 * smooth - 1, len(has_tip)) > 0
    return np.asarray(once[(has_tip & even & ~branches)[sheet]])
