"""The parts of the pressure that act on no free velocity, and the values that they are given.

One is the level in each closed region, which gets a mean of zero. The others belong to corner
cells with few or no free nodes. They make the pressure's gradient jump as little as it can, which
continues the neighbours' pressure into the corner, and is exact for a linear one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.mesh import twin_sides
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.space import Space

_NULL = 1e-12  # an eigenvalue of B B' this small, with the rows of B scaled to 1, is round-off
_LARGEST_CLUSTER = 1000  # of vertices that are searched together for a mode, at a cubic cost


class _Part(NamedTuple):
    """p is to lose `modes @ solve(measures @ p)`. Each process has its share of the measures."""

    modes: Sparse
    measures: Sparse
    solve: Callable[[Array], Array]


class Gauge:
    """The projection P that gives these parts their values.

    Attributes:
        keep: Which of all the pressures are unknowns of a solve. The others stand for the modes.
        pinned: The pressures that are left out because they stand for the levels.
        corners: How many modes there are besides the levels.
    """

    def __init__(self, operators: Operators, constraints: Constraints) -> None:
        self._group, self._parts = operators.space.group, list[_Part]()
        self.keep, self.corners = np.zeros(0, bool), 0
        self.pinned: Indices = np.zeros(0, int)
        if (space := operators.space.pressure) is None:
            return
        free = sparse.csr_array(operators.divergence @ constraints.extension)
        reach, whole = (
            space.sharing.collect(space.sharing.add(np.asarray(matrix.power(2).sum(1), float)))
            for matrix in (free, operators.divergence)
        )
        modes, dropped = _corner_modes(operators.space, constraints, free, whole)
        self.keep, self.corners = ~np.isin(np.arange(len(reach)), dropped), len(dropped)
        if self.corners:
            self._parts.append(_smoothing(space, modes))
        if constraints.closed.any():
            region = np.empty(len(reach), int)
            region[space.all_cells] = constraints.regions[:, None]
            order = np.lexsort((-reach * self.keep, region))
            strongest = order[np.unique(region[order], return_index=True)[1]]
            self.pinned = strongest[constraints.closed]
            self.keep[self.pinned] = False
            local = region[space.sharing.numbers]
            ones = sparse.eye_array(len(constraints.closed), format="csr")[local]
            levels = sparse.csr_array(ones[:, np.flatnonzero(constraints.closed)])
            measures = sparse.csr_array(levels.T.multiply(operators.mean_weights))
            sizes = self._group.sum(measures.sum(1))
            self._parts.append(_Part(levels, measures, lambda totals: totals / sizes))

    def settle(self, pressure: Array) -> Array:
        """P p"""
        for modes, measures, solve in self._parts:
            pressure = pressure - modes @ solve(self._group.sum(measures @ pressure))
        return pressure

    def balance(self, divergence: Array) -> Array:
        """P' times shares of a wanted B u, or of rows of them.

        What no velocity could give is spread around.
        """
        for modes, measures, solve in reversed(self._parts):
            divergence = divergence - solve(self._group.sum(divergence @ modes)) @ measures
        return divergence


def _corner_modes(
    mixed: MixedSpace, constraints: Constraints, free: Sparse, whole: Array
) -> tuple[Sparse, Indices]:
    """Pressures (all, modes) that the `free` columns of B do not feel, and a vertex for each.

    A free node on an edge ties the pressures at its ends together. So such a mode lives on the
    vertices that have no free edge.
    """
    space = mixed.pressure
    assert space is not None
    shape, tied = space.shape, np.zeros(len(whole), bool)
    for node, ends in enumerate(shape.parents):
        if len(ends) == 2:
            loose = constraints.all_free[mixed.velocity.all_cells[:, node]].any(1)
            tied[space.all_cells[loose][:, ends]] = True
    lonely = np.flatnonzero(~tied)
    if not lonely.size:
        return sparse.csr_array((len(whole), 0)), lonely
    mine = np.flatnonzero(~tied[space.sharing.numbers])
    share = free[mine].tocoo()
    rows = np.searchsorted(lonely, space.sharing.numbers[mine[share.row]])
    pieces = space.sharing.group.gather((share.data, rows, constraints.sharing.numbers[share.col]))
    data, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
    scale = 1 / np.sqrt(whole[lonely])
    size = (len(lonely), constraints.sharing.total)
    matrix = sparse.csr_array((data * scale[rows], (rows, columns)), size)
    gram = sparse.csr_array(matrix @ matrix.T)
    blind = gram.diagonal() < _NULL
    basis = [sparse.eye_array(len(lonely), format="csc")[:, np.flatnonzero(blind)]]
    dropped, seen = [lonely[blind]], np.flatnonzero(~blind)
    labels = csgraph.connected_components(gram[seen][:, seen])[1] if seen.size else seen
    for cluster in np.split(seen[np.argsort(labels)], np.bincount(labels).cumsum()[:-1]):
        if 1 < len(cluster) <= _LARGEST_CLUSTER:
            values, vectors = np.linalg.eigh(gram[cluster][:, cluster].toarray())
            if (null := vectors[:, values < _NULL]).size:
                pivots = linalg.qr(null.T, mode="r", pivoting=True)[1]
                dropped.append(lonely[cluster[pivots[: null.shape[1]]]])
                null *= (scale[cluster] / scale[cluster].max())[:, None]
                basis.append(_placing(cluster, len(lonely)) @ sparse.csc_array(null))
    modes = _placing(lonely, len(whole)) @ sparse.hstack(basis)
    return sparse.csr_array(modes), np.concatenate(dropped)


def _placing(rows: Indices, count: int) -> sparse.csc_array:
    """The matrix that puts some values at these of `count` rows."""
    return sparse.csc_array(
        (np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (count, len(rows))
    )


def _smoothing(space: Space, modes: Sparse) -> _Part:
    """The part that minimises the jumps of the gradient between the cells that have `modes`."""
    shape, mesh, twins = space.shape, space.mesh, twin_sides(space.mesh)
    touched = (np.diff(modes.indptr) > 0)[space.all_cells].any(1).repeat(len(shape.facets))
    sides = np.flatnonzero(touched & (twins >= 0))
    jumps = sparse.csr_array((len(sides) * shape.dimension, modes.shape[0]))
    for sign, cells in ((1, sides // len(shape.facets)), (-1, twins[sides] // len(shape.facets))):
        slopes = evaluation.gradients(space, mesh.points[mesh.cells[cells]], shape.centre[None])[0]
        rows = np.arange(jumps.shape[0]).reshape(-1, 1, shape.dimension)
        rows, columns = np.broadcast_arrays(rows, space.all_cells[cells][:, :, None])
        jumps = jumps + sparse.csr_array(
            (sign * slopes.ravel(), (rows.ravel(), columns.ravel())), jumps.shape
        )
    measures = sparse.csr_array((jumps @ modes).T @ jumps)
    normal = measures @ modes
    # A mode that makes no jump, as in a cell with no neighbour, stays at zero.
    idle = sparse.diags_array(1e-14 * normal.diagonal() + (normal.diagonal() == 0))
    numbers, owns = space.sharing.numbers, space.sharing.owns
    share = sparse.csr_array(measures[:, numbers].multiply(owns))
    solve = splu(sparse.csc_array(normal + idle)).solve
    return _Part(modes[numbers], share, lambda totals: solve(totals.T).T)
