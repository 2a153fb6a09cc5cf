"""The nodes of a Lagrange space on one process's cells, and their numbers in the whole mesh.

The nodes are numbered in the order in which the whole mesh's cells first use them. So a stored
state is the same on any number of processes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.parallel import Group
from cfrom.core.routing import Route, positions, sorted_places
from cfrom.core.sharing import Sharing
from cfrom.fem.mesh.mesh import shape_of
from cfrom.fem.mesh.pairing import Pairs, identify
from cfrom.fem.mesh.parts import Excerpt, MeshPart
from cfrom.fem.mesh.topology import lagrange_nodes
from cfrom.solvers.choice import connect

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # spreads regular keys evenly over the processes


class PeriodicSides(NamedTuple):
    """The `pairs` among the sides of an `excerpt`."""

    excerpt: Excerpt
    pairs: Sequence[Pairs]


def number_nodes(
    part: MeshPart, degree: int, periodic: PeriodicSides | None
) -> tuple[Array, Indices, Sharing]:
    """The points and the cells, with one node for all its periodic images, and their sharing."""
    group = part.group
    if group.size == 1 and periodic is None:
        points, cells = lagrange_nodes(
            shape_of(part.mesh), part.mesh.points, part.mesh.cells, degree
        )
        return points, cells.astype(np.int32), Sharing.alone(len(points))
    points, cells, keys, uses = _keyed(part, degree, part.point_count)
    if periodic:
        places, table, known, _ = _keyed(periodic.excerpt, degree, part.point_count)
        places, joined = identify(periodic.excerpt.mesh, places, table, periodic.pairs)
        node, least = np.empty(len(known), int), np.full(len(places), known.max())
        node[table] = joined
        np.minimum.at(least, node, known)
        found = positions(known[order := np.argsort(known)], keys)
        ours, theirs = found >= 0, node[order[found[found >= 0]]]
        keys[ours], points[ours] = least[theirs], places[theirs]
    numbers, owners, total = _by_first_use(group, keys, uses, part.count * cells.shape[1])
    numbers, kept, local = np.unique(numbers, return_index=True, return_inverse=True)
    sharing = Sharing(
        group, numbers, total, total, owners[kept], connect if group.size > 1 else None
    )
    return points[kept], local.astype(np.int32)[cells], sharing


def _keyed(
    piece: MeshPart | Excerpt, degree: int, point_count: int
) -> tuple[Array, Indices, Indices, Indices]:
    """The points and cells, and for each node a key that it has on every process, and the place in
    the whole mesh's table at which these cells first use it."""
    mesh, shape = piece.mesh, shape_of(piece.mesh)
    points, cells = lagrange_nodes(shape, mesh.points, mesh.cells, degree)
    cell, node = np.divmod(np.unique(cells, return_index=True)[1], cells.shape[1])
    number = piece.cells[cell].astype(np.int64)
    uses = number * cells.shape[1] + node
    if degree <= shape.degree_of(mesh.cells):
        return points, cells, piece.points[mesh.cells[cell, node]].astype(np.int64), uses
    ends = np.array([(group[0], group[-1]) for group in shape.parents])[node]
    low, high = np.sort(piece.points[mesh.cells[cell[:, None], ends]].astype(np.int64)).T
    central = np.array([len(group) > 2 for group in shape.parents])[node]
    return points, cells, np.where(central, point_count**2 + number, low * point_count + high), uses


def _by_first_use(
    group: Group, keys: Indices, uses: Indices, bound: int
) -> tuple[Indices, Indices, int]:
    """The number of each key, the process that uses it first, and how many keys there are."""
    homes = (keys.astype(np.uint64) * _SCRAMBLE >> np.uint64(40)).astype(int) % group.size
    route = Route(group, homes)
    keys, uses = route.there(keys), route.there(uses)
    order = np.lexsort((uses, keys))
    distinct, starts = np.unique(keys[order], return_index=True)
    which, firsts = np.searchsorted(distinct, keys), order[starts]
    numbers, owners = sorted_places(group, uses[firsts], bound), route.sources[firsts]
    return route.back(numbers[which]), route.back(owners[which]), int(group.sum(len(distinct)))
