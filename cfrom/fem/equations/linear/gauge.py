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

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.routing import positions
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.mesh import twin_sides
from cfrom.fem.mesh.parts import Excerpt
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.space import Space
from cfrom.solvers.base import superlu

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
        keep: Which of this process's pressures are unknowns of a solve. The others stand for the
            modes.
        pinned: Those that are left out because they stand for the levels.
        levels: (pressures, closed regions), with a one for each pressure's region.
        corners: How many modes there are besides the levels.
        plain: Whether P changes nothing.
    """

    def __init__(self, operators: Operators, constraints: Constraints) -> None:
        self._group, self._parts = operators.space.group, list[_Part]()
        self.keep, self.corners, self.plain = np.zeros(0, bool), 0, True
        self.pinned: Indices = np.zeros(0, int)
        self.levels: Sparse = sparse.csr_array((operators.space.pressure_size, 0))
        if (space := operators.space.pressure) is None:
            return
        free, numbers = operators.divergence @ constraints.extension, space.sharing.numbers
        reach, whole = (
            space.sharing.add(np.asarray(matrix.power(2).sum(1), float))
            for matrix in (free, operators.divergence)
        )
        lonely, modes, dropped = _corner_modes(operators.space, constraints, free, whole)
        self.keep, self.corners = ~np.isin(numbers, dropped), len(dropped)
        if self.corners:
            self._parts.append(_smoothing(space, lonely, modes))
        if constraints.closed.any():
            region = operators.space.velocity.regions[0][operators.space.vertices]
            offers = _strongest(np.c_[region, reach * self.keep, numbers][space.sharing.owns])
            strongest = _strongest(self._group.joined(offers))[constraints.closed, 2]
            self.pinned = np.flatnonzero(np.isin(numbers, strongest))
            self.keep[self.pinned] = False
            ones = sparse.eye_array(len(constraints.closed), format="csr")[region]
            self.levels = levels = sparse.csr_array(ones[:, np.flatnonzero(constraints.closed)])
            measures = sparse.csr_array(levels.T.multiply(operators.mean_weights))
            sizes: Array = self._group.sum(measures.sum(1))
            self._parts.append(_Part(levels, measures, lambda totals: totals / sizes))
        self.plain = not self._parts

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


def _strongest(rows: Array) -> Array:
    """Of some rows of a region, a strength and a number, the strongest for each region."""
    rows = rows[np.lexsort((rows[:, 2], -rows[:, 1], rows[:, 0]))]
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def _corner_modes(
    mixed: MixedSpace, constraints: Constraints, free: Sparse, whole: Array
) -> tuple[Indices, Sparse, Indices]:
    """The pressures that the `free` columns of B do not feel, which every process finds.

    A free node on an edge ties the pressures at its ends together. So such a mode lives on the
    vertices that have no free edge. It gives the numbers of those, the modes (vertices, modes) on
    them, and the number of one vertex for each mode.
    """
    space, group = mixed.pressure, mixed.group
    assert space is not None
    shape, numbers = space.shape, space.sharing.numbers
    loose = (constraints.number.max(1) >= 0)[mixed.velocity.cells]
    edges = [(node, ends) for node, ends in enumerate(shape.parents) if len(ends) == 2]
    tied = np.concatenate([space.cells[loose[:, node]][:, ends] for node, ends in edges])
    mine = np.flatnonzero(~space.sharing.marked(tied))
    lonely, first = np.unique(group.joined(numbers[mine]), return_index=True)
    if not lonely.size:
        return lonely, sparse.csr_array((0, 0)), lonely
    share, scale = free[mine].tocoo(), 1 / np.sqrt(group.joined(whole[mine])[first])
    rows = group.joined(np.searchsorted(lonely, numbers[mine[share.row]]))
    used, columns = np.unique(
        group.joined(constraints.sharing.numbers[share.col]), return_inverse=True
    )
    entries = group.joined(share.data) * scale[rows], (rows, columns)
    matrix = sparse.csr_array(entries, (len(lonely), len(used) + 1))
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
    return lonely, sparse.csr_array(sparse.hstack(basis)), np.concatenate(dropped)


def _placing(rows: Indices, count: int) -> sparse.csc_array:
    """The matrix that puts some values at these of `count` rows."""
    return sparse.csc_array(
        (np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (count, len(rows))
    )


def _picking(known: Indices, wanted: Indices) -> Sparse:
    """The matrix that gives a row of the sorted `known` numbers to each `wanted` one, or zeros."""
    rows = np.flatnonzero((found := positions(known, wanted)) >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, found[rows])), (len(wanted), len(known)))


def _smoothing(space: Space, lonely: Indices, basis: Sparse) -> _Part:
    """The part that minimises the jumps of the gradient between the cells that have any of the
    modes. Those are a `basis` on the `lonely` vertices."""
    numbers, shape, moved = space.sharing.numbers, space.shape, lonely[np.diff(basis.indptr) > 0]
    near = space.sharing.marked(space.cells[np.isin(numbers, moved)[space.cells].any(1)])
    excerpt = Excerpt(space.part, np.flatnonzero(near[space.cells].any(1)))
    corners = excerpt.take(numbers[space.cells[excerpt.chosen]])
    mesh, twins, used = excerpt.mesh, twin_sides(excerpt.mesh), np.unique(corners)
    modes, table = _picking(lonely, used) @ basis, np.searchsorted(used, corners)
    touched = np.isin(corners, moved).any(1).repeat(len(shape.facets))
    sides = np.flatnonzero(touched & (twins >= 0))
    jumps = sparse.csr_array((len(sides) * shape.dimension, modes.shape[0]))
    for sign, cells in ((1, sides // len(shape.facets)), (-1, twins[sides] // len(shape.facets))):
        slopes = evaluation.gradients(space, mesh.points[mesh.cells[cells]], shape.centre[None])[0]
        rows = np.arange(jumps.shape[0]).reshape(-1, 1, shape.dimension)
        rows, columns = np.broadcast_arrays(rows, table[cells][:, :, None])
        jumps = jumps + sparse.csr_array(
            (sign * slopes.ravel(), (rows.ravel(), columns.ravel())), jumps.shape
        )
    measures = sparse.csr_array((jumps @ modes).T @ jumps)
    normal = measures @ modes
    # A mode that makes no jump, as in a cell with no neighbour, stays at zero.
    idle = sparse.diags_array(1e-14 * normal.diagonal() + (normal.diagonal() == 0))
    own = _picking(used, numbers)
    share = sparse.csr_array((measures @ own.T).multiply(space.sharing.owns))
    solve = superlu(sparse.csc_array(normal + idle)).solve
    return _Part(sparse.csr_array(own @ modes), share, lambda totals: solve(totals.T).T)
