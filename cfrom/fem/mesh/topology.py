"""Numbering: of shared nodes and facets, of a split cell's children, of the processes' parts."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.mesh.shapes import Shape

# The children's corners, as second-order nodes of the parent. The tetrahedra keep Bey's order,
# up to orientation, so that repeated refinement does not flatten them.
_CHILDREN = {
    "line": [[0, 2], [2, 1]],
    "triangle": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
    "tetra": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 6, 7, 8], [4, 8, 5, 6], [6, 7, 8, 9], [6, 9, 8, 5]),
    ],
}


def row_labels(rows: Array) -> Array:
    """Labels 0, 1, ... (n,), equal for the rows (n, k) that hold the same numbers in any order."""
    rows = np.sort(rows, axis=1).astype(np.int64)
    labels, base = np.zeros(len(rows), np.int64), rows.max(initial=0) + 1
    for i, column in enumerate(rows.T):
        labels = labels * base + column
        if i or rows.shape[1] == 1:
            labels = np.unique(labels, return_inverse=True)[1]
    return labels


def number_by_first_use(labels: Array) -> tuple[Array, Array]:
    """`labels` renumbered as they first appear, and the flat index of each first appearance."""
    flat = labels.ravel()
    first = np.full(flat.max() + 1, flat.size)
    np.minimum.at(first, flat, np.arange(flat.size))
    first = np.sort(first[first < flat.size])
    number = np.empty(flat.max() + 1, np.int64)
    number[flat[first]] = np.arange(len(first))
    return number[labels], first


def split_cells(shape: Shape) -> tuple[Array, Array]:
    """A cell's children (children, corners), and the children's sides that tile each facet."""
    children = np.array(_CHILDREN[shape.name])
    sides = children[:, shape.facet_nodes(1)].reshape(len(children) * len(shape.facets), -1)
    heirs = [np.flatnonzero(np.isin(sides, facet).all(1)) for facet in shape.facet_nodes(2)]
    return children, np.array(heirs)


def partition(centres: Array, parts: int) -> Array:
    """The part (cells,) of each cell, by recursive bisection across the longest extent."""
    owner = np.zeros(len(centres), np.int32)
    if parts > 1:
        low = parts // 2
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * low // parts])
        owner[first] = partition(centres[first], low)
        owner[second] = low + partition(centres[second], parts - low)
    return owner
