"""Where another solver's values lie, or a measurement's: at points, or on cells of any shape."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, QhullError

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.core.errors import InputError
from cfrom.domain.flattening import Flattening
from cfrom.fem.mesh.mesh import Mesh

_HOLE = 4.0  # times the usual edge at each of its corners: a longer simplex spans a hole


@dataclass(frozen=True, eq=False)
class Grid:
    """Unchecked `points` (n, dimension) and `simplices` (m, rank + 1).

    If the values are on cells, `parents` (m,) has the cell that each simplex is a piece of, and
    `centres` (cells, dimension) has the places of the values.
    """

    points: Array
    simplices: Indices
    parents: Indices | None = None
    centres: Array | None = None

    @property
    def rank(self) -> int:
        """The dimension of the simplices."""
        return int(self.simplices.shape[1]) - 1

    @property
    def places(self) -> Array:
        """Where the values are."""
        return self.points if self.centres is None else self.centres

    @cached_property
    def measures(self) -> Array:
        edges = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        if self.rank == self.points.shape[1]:
            return np.abs(np.linalg.det(edges)) / math.factorial(self.rank)
        return np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))) ** 0.5 / math.factorial(
            self.rank
        )

    @cached_property
    def incidence(self) -> Sparse:
        """(cells, points), with 1 at each corner. Without `parents` each simplex is a cell."""
        rows = np.arange(len(self.simplices)) if self.parents is None else self.parents
        count = len(rows) if self.centres is None else len(self.centres)
        return incidence(rows, self.simplices, (count, len(self.points)))

    def weights(self) -> Array:
        """The length, area or volume that each value stands for."""
        if self.parents is not None:
            return np.bincount(self.parents, self.measures, len(self.places)).astype(float)
        return self.incidence.T @ self.measures / (self.rank + 1)

    def on_cells(self, parents: Indices, count: int) -> "Grid":
        """This grid for values on `count` cells, which lie at their centroids."""
        sums = sparse.csr_array(
            (self.measures + 1e-300, (parents, np.arange(len(parents)))), (count, len(parents))
        )
        centres = sums @ self.points[self.simplices].mean(1)
        return replace(self, parents=parents, centres=centres / (sums.sum(1) + 1e-305)[:, None])

    def only(self, kept: Mask) -> "Grid":
        """The grid of some of the values."""
        number = np.cumsum(kept) - 1
        if self.parents is None:
            return Grid(self.points[kept], number[self.simplices[kept[self.simplices].all(1)]])
        pieces = kept[self.parents]
        parents = number[self.parents[pieces]]
        return Grid(self.points, self.simplices[pieces], parents, self.places[kept])

    def welded(self) -> "Grid":
        """The grid with one point at each place, which joins the cells of separate pieces."""
        used, corners = np.unique(self.simplices, return_inverse=True)
        points, number = np.unique(self.points[used] + 0.0, axis=0, return_inverse=True)
        simplices = number.ravel()[corners.reshape(self.simplices.shape)]
        return replace(self, points=points, simplices=simplices)

    def flattened(self, axes: Array) -> "Grid":
        """The grid in the coordinates along some `axes`. Only the front of a slab is left."""
        simplices, parents, dimension = self.simplices, self.parents, axes.shape[1]
        if self.rank > dimension:
            depths = self.points @ np.cross(*axes.T)
            front = depths[simplices] < (depths.min() + depths.max()) / 2
            whole = front.sum(1) == self.rank
            simplices = simplices[whole][front[whole]].reshape(-1, self.rank)
            parents = None if parents is None else parents[whole]
        centres = None if self.centres is None else self.centres @ axes
        return Grid(self.points @ axes, simplices, parents, centres)

    def as_mesh(self) -> tuple[Mesh, Indices]:
        """The simplices that are not flat, each turned the positive way, and which those are."""
        edges = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        sizes = np.linalg.det(edges)
        kept = np.flatnonzero(np.abs(sizes) > 1e-12 * np.abs(edges).max((1, 2)) ** self.rank)
        cells = self.simplices[kept]
        cells[sizes[kept] < 0, :2] = cells[sizes[kept] < 0, 1::-1]
        return Mesh(self.points, cells, ("line", "triangle", "tetra")[self.rank - 1], {}), kept


def incidence(rows: Indices, corners: Indices, shape: tuple[int, int]) -> Sparse:
    """The matrix with 1 at the `corners` (m, k) of each of `rows` (m,)."""
    entries = (np.ones(corners.size, np.float32), (rows.repeat(corners.shape[1]), corners.ravel()))
    return sparse.csr_array(sparse.csr_array(entries, shape).sign())


def slab_axis(points: Array) -> int | None:
    """The axis, if there is just one, along which some points have only two places."""
    gaps = np.minimum(points - points.min(0), points.max(0) - points).max(0)
    extent = np.ptp(points, axis=0)
    thin = np.flatnonzero((gaps < 1e-4 * extent) & (extent > 0))
    return int(thin[0]) if points.shape[1] == 3 and extent.all() and len(thin) == 1 else None


def flat_axes(points: Array, dimension: int) -> Array:
    """The axes (2 or 3, dimension) of some points that are flat, or one cell thick."""
    if dimension == 2 and (axis := slab_axis(points)) is not None:
        return np.delete(np.eye(3), axis, 1)
    return Flattening(points, dimension)(np.eye(points.shape[1]))


def spanned(points: Array) -> int:
    """The dimension of the line, plane or space that some points span."""
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False)
    return int((spreads > 1e-6 * spreads[0]).sum())


def scattered(points: Array) -> Grid:
    """Delaunay's simplices, without those that span a hole such as a body."""
    if not (dimension := spanned(points)):
        raise InputError("The points all lie at one place.")
    flat = points @ flat_axes(points, dimension)
    if dimension == 1:
        order = np.argsort(flat[:, 0])
        return Grid(points, np.c_[order[:-1], order[1:]])
    try:
        simplices = Delaunay(flat - flat.mean(0)).simplices.astype(int)
    except QhullError:
        raise InputError("The points are too few, or too nearly flat, to make cells of.") from None
    longest = np.linalg.norm(np.ptp(flat[simplices], axis=1), axis=1)
    counts = np.maximum(np.bincount(simplices.ravel(), minlength=len(points)), 1)
    logs = np.bincount(simplices.ravel(), np.log(longest).repeat(dimension + 1), len(points))
    return Grid(points, simplices[longest < _HOLE * np.exp(logs / counts)[simplices].max(1)])
