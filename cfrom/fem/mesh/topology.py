"""The numbering of the nodes and the facets that cells share."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cfrom.core.arrays import Array, Indices
from cfrom.fem.mesh.shapes import Shape


def row_labels(rows: Indices) -> Indices:
    """Labels 0, 1, ... (n,), equal for the rows (n, k) that hold the same numbers in any order."""
    rows = np.sort(rows, axis=1).astype(np.int64)
    labels, base = np.zeros(len(rows), np.int64), rows.max(initial=0) + 1
    for i, column in enumerate(rows.T):
        labels = labels * base + column
        if i or rows.shape[1] == 1:
            labels = np.unique(labels, return_inverse=True)[1]
    return labels


def number_by_first_use(labels: Indices) -> tuple[Indices, Indices]:
    """`labels` renumbered as they first appear, and the flat index of each first appearance."""
    flat = labels.ravel()
    first = np.full(flat.max() + 1, flat.size)
    np.minimum.at(first, flat, np.arange(flat.size))
    first = np.sort(first[first < flat.size])
    number = np.empty(flat.max() + 1, np.int64)
    number[flat[first]] = np.arange(len(first))
    return number[labels], first


def side_nodes(shape: Shape, cells: Indices, sides: Indices) -> Indices:
    """The nodes (sides, k) of some sides of `cells`."""
    local = shape.facet_nodes(shape.degree_of(cells))
    return np.asarray(cells[sides[:, None] // len(local), local[sides % len(local)]])


def all_of(lists: Iterable[Indices]) -> Indices:
    """The numbers in any of some lists, in order."""
    return np.unique(np.concatenate([np.zeros(0, int), *lists]))


def components(count: int, first: Indices, second: Indices) -> Indices:
    """A label for each of `count` items, equal for those that a chain of these pairs links."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def ridges(corners: Indices) -> Indices:
    """Labels (facets, k) for the ends of line facets, or for the edges of triangles."""
    if corners.shape[1] < 3:
        return corners
    return row_labels(corners[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)).reshape(-1, 3)


def joints(labels: Indices) -> tuple[Indices, Indices]:
    """Pairs of the rows of `labels` (n, k) that share one. More than two rows make a chain."""
    order = np.argsort(labels, axis=None, kind="stable")
    same = np.flatnonzero(np.diff(labels.ravel()[order]) == 0)
    return order[same] // labels.shape[1], order[same + 1] // labels.shape[1]


def lagrange_nodes(
    shape: Shape, points: Array, cells: Indices, degree: int
) -> tuple[Array, Indices]:
    """The points and cells of a Lagrange space on a mesh, numbered in the order of first use."""
    size = shape.size(degree)
    if degree <= shape.degree_of(cells):
        table, first = number_by_first_use(cells[:, :size])
        return points[cells[:, :size].ravel()[first]], table
    labels, offset = np.empty((len(cells), size), dtype=np.int64), 0
    for count in sorted({len(group) for group in shape.parents}):
        which = [i for i, group in enumerate(shape.parents) if len(group) == count]
        groups = cells[:, [shape.parents[i] for i in which]].reshape(-1, count)
        labels[:, which] = offset + row_labels(groups).reshape(-1, len(which))
        offset = int(labels[:, which].max()) + 1
    table, first = number_by_first_use(labels)
    weights = shape.basis(1, shape.nodes)[0][first % size]
    return np.einsum("nc,ncd->nd", weights, points[cells[first // size]]), table
