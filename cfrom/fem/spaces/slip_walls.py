"""The directions that slip walls leave free at their nodes."""

from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.routing import SpreadList, positions
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import components
from cfrom.fem.spaces.space import Space

_NOISE = 1e-8  # the square of an angle that comes from rounded coordinates
_SLIGHT = np.sin(geometry.CREASE / 2) ** 2  # the spread of two normals that a crease parts


class SlipWalls(NamedTuple):
    """At each of the `nodes`, the columns of `frames` are directions, and some are `blocked`.

    `turned` says where those are not the axes. The `curved` sides are those of the walls that
    bend, and `corners` are their nodes at which no direction is left. All are this process's, but
    any process's count for whether there are `some` walls, and whether any `bends`.
    """

    nodes: Indices
    frames: Array
    blocked: Mask
    turned: Mask
    curved: Indices
    corners: Indices
    some: bool = False
    bends: bool = False


def slip_walls(space: Space, own: Indices) -> SlipWalls:
    """Where flat walls meet, the normal of each is blocked. A wall that bends has one normal at
    a node, unless it has a crease there. That shows only on the sides of all the processes."""
    dim, none, group = space.mesh.dimension, own[:0], space.part.group
    if not (sides := group.joined(own)).size:
        return SlipWalls(
            none, np.zeros((0, dim, dim)), np.zeros((0, dim), bool), none > 0, none, none
        )
    coordinates = group.joined(side_points(space.mesh, own))
    measures, integrals = geometry.facet_integrals(space.shape, coordinates, sides)
    normals = integrals.sum(1) / measures[:, None]
    table = group.joined(space.sharing.numbers[space.side_nodes(own)])
    nodes, which = np.unique(table, return_inverse=True)
    spread = _spread(which.ravel(), normals.repeat(which.shape[1], axis=0), len(nodes))
    sizes = np.linalg.eigvalsh(spread)
    kinked = ((sizes > _NOISE) & (sizes < _SLIGHT)).any(1)
    arched = np.linalg.norm(normals, axis=1) < 1 - _NOISE
    # A slight kink at every corner of a flat facet means that it stands for a curve.
    wall = components(len(nodes), which[:, :-1].ravel(), which[:, 1:].ravel())
    bends = np.isin(wall, wall[which[arched | kinked[which[:, :dim]].all(1), 0]])
    if (curved := bends[which[:, 0]]).any():
        found = _smooth_normals(space, coordinates[curved], which[curved], arched[curved])
        spread[bends] = _spread(*found, len(nodes))[bends]
    sizes, frames = np.linalg.eigh(spread)
    turned = bends | (np.abs(spread - spread * np.eye(dim)).max((1, 2)) >= 1e-12)
    sizes = np.where(turned[:, None], sizes, spread.diagonal(0, 1, 2))
    blocked = sizes > np.where(bends, _SLIGHT / 2, _NOISE)[:, None]
    local = positions(space.sharing.numbers, nodes)
    held, first = local >= 0, SpreadList(group, own).first
    lists = own[curved[first : first + len(own)]], local[held & bends & blocked.all(1)]
    directions = frames[held], blocked[held], turned[held]
    return SlipWalls(local[held], *directions, *lists, some=True, bends=bool(bends.any()))


def _spread(nodes: Indices, normals: Array, count: int) -> Array:
    """The mean of n n' at each node. Its range has the directions that the walls block."""
    total = np.zeros((count, normals.shape[1], normals.shape[1]))
    np.add.at(total, nodes, normals[:, :, None] * normals[:, None])
    return total / np.maximum(np.bincount(nodes, minlength=count), 1)[:, None, None]


def _smooth_normals(
    space: Space, coordinates: Array, nodes: Indices, arched: Mask
) -> tuple[Indices, Array]:
    """A node and a normal for each fan of facets that meet there with no crease.

    The weights are those of Max (1999), which give the true normal at nodes on a circle or a
    sphere, however uneven they are. So a rigid rotation meets the condition on straight cells too.
    """
    facet, (count, size), dim = SHAPES[space.shape.facet_name], nodes.shape, space.shape.dimension
    normals = _unit(geometry.facet_normals(facet, coordinates, facet.nodes[:size]))
    edges = coordinates[:, :dim] - np.roll(coordinates[:, :dim], 1, axis=1)
    squares, weights = (edges**2).sum(-1), np.ones((count, size))
    weights[:, :dim] = squares**-0.5
    if dim == 3:
        areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1, keepdims=True)
        weights[:, :dim] = areas / (squares * np.roll(squares, -1, axis=1))
    fan = _fans(nodes.ravel(), normals.reshape(-1, dim)).reshape(count, size)

    def means() -> Array:
        total = np.zeros((fan.max() + 1, dim))
        np.add.at(total, fan, weights[..., None] * normals)
        return _unit(total)

    if size > dim == 3:  # the middle of a straight edge takes the mean of the normals at its ends
        normals[~arched, dim:] = means()[fan[~arched][:, facet.between]].sum(2) / 2
    return nodes.ravel()[np.unique(fan, return_index=True)[1]], means()


def _fans(nodes: Indices, normals: Array) -> Indices:
    """Labels that are equal for the normals of one node that a chain of small angles links."""
    order, links = np.argsort(nodes, kind="stable"), [np.zeros((2, 0), int)]
    alive = np.arange(len(order))
    for step in range(1, np.bincount(nodes).max()):
        alive = alive[alive + step < len(order)]
        alive = alive[nodes[order[alive]] == nodes[order[alive + step]]]
        pairs = order[np.array([alive, alive + step])]
        cosines = (normals[pairs[0]] * normals[pairs[1]]).sum(1)
        links.append(pairs[:, cosines > np.cos(geometry.CREASE) - 1e-6])
    return components(len(nodes), *np.concatenate(links, axis=1))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
