"""Snapshots from another solver, matched to a model's nodes and mended."""

import sys
import tempfile
import weakref
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError
from cfrom.core.parallel import is_first
from cfrom.core.snapshots import LazyArray, Snapshots
from cfrom.fem.equations.flow import Flow
from cfrom.fem.mesh.mending import Flattening
from cfrom.io.files import PathLike, naming
from cfrom.io.series.table import list_frames

_NEAR = 0.02  # of the distance to the next node: coordinates may have been rounded this much
_CHORD = 0.3  # likewise, for a mid-side node that one mesh has on an arc and the other on its chord


def import_snapshots(
    model: Flow, times: ArrayLike, values: ArrayLike, points: ArrayLike
) -> Snapshots:
    """Snapshots from another solver's `values` (k, nodes, components) at `points` (nodes, dim).

    The points are the mesh's vertices or its second-order nodes, in any order, repeats allowed.
    Each field is moved to the nearest one that has the model's boundary values and no discrete
    divergence. How far that was is printed, and kept in `series["correction"]`.
    """
    where, stamps = np.asarray(points, dtype=float), np.asarray(times, dtype=float)
    fields = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=float)
    if stamps.ndim != 1 or fields.shape[:1] != stamps.shape:
        raise InputError(f"values needs one field for each of the {stamps.size} times.")
    transfer = _Transfer(model, where)
    return _mend(model, stamps, map(transfer, fields))


def read_snapshots(
    model: Flow,
    source: PathLike | Sequence[PathLike],
    *,
    field: str | None = None,
    times: ArrayLike | None = None,
) -> Snapshots:
    """`import_snapshots` for a .pvd or XDMF series, or a list or pattern ("u_*.vtu") of files.

    `field` names the velocity, if that is not plain. Loose files need their `times`.
    """
    frames = list_frames(source)
    if times is None and any(frame.time is None for frame in frames):
        raise InputError("These files do not hold their times. Give times, one for each file.")
    stamps = np.array([frame.time for frame in frames] if times is None else times, dtype=float)
    if stamps.shape != (len(frames),):
        raise InputError(f"The series has {len(frames)} frames, and {stamps.size} times are given.")

    def states() -> Iterable[Array]:
        known, transfer = None, None
        for frame in frames:
            points, values = frame.field(field)
            with naming(frame.source):
                if transfer is None or known is None or not np.array_equal(points, known):
                    known, transfer = points, _Transfer(model, points.astype(float))
                yield transfer(values)

    return _mend(model, stamps, states())


class _Transfer:
    """Takes nodal values at `points` to a state. Nodes that the points lack are interpolated."""

    def __init__(self, model: Flow, points: Array) -> None:
        if not isinstance(model, Flow):
            raise InputError("For your own equation, use Snapshots(equation, times, values).")
        self._dim = dim = model.mesh.dimension
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not dim <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"The points need {dim} to 3 finite coordinates each.")
        self._flatten, self._width = Flattening(points, dim), points.shape[1]
        self._matrix = _matching(model, self._flatten(points))

    def __call__(self, values: Array) -> Array:
        count = self._matrix.shape[1]
        if not values.size or values.size % count or values.size // count not in (self._dim, 2, 3):
            raise InputError(
                f"A field must have {self._dim} component(s) at each of the {count} points. "
                f"Its shape is {values.shape}."
            )
        if values.ndim > 1 and len(values) != count:
            raise InputError(f"A field's shape must be ({count}, components), not {values.shape}.")
        vectors = values.reshape(count, -1)
        if vectors.shape[1] < self._dim:
            raise InputError(
                f"The field has {vectors.shape[1]} components, on a {self._dim}D mesh."
            )
        flat = (
            self._flatten(vectors) if vectors.shape[1] == self._width else vectors[:, : self._dim]
        )
        return (self._matrix @ flat).ravel()


def _matching(model: Flow, points: Array) -> Sparse:
    space, tree = model._space, KDTree(points)
    shape, nodes, cells = space.shape, space.all_points, space.all_cells
    corners, size = shape.size(1), cells.shape[1]
    spacing = KDTree(nodes).query(nodes, k=2)[0][:, 1]
    gaps, nearest = tree.query(nodes)
    reach = np.full(len(nodes), _CHORD)
    reach[cells[:, :corners]] = _NEAR
    lost = gaps > reach * spacing
    if (vertices := lost & (reach == _NEAR)).any():
        where = ", ".join(f"{x:g}" for x in nodes[vertices][0])
        raise InputError(
            f"The snapshots are on another mesh: they have no point at {vertices.sum()} of the "
            f"model's vertices, such as ({where})."
        )
    cell, local = np.divmod(np.unique(cells, return_index=True)[1], size)
    weights = np.zeros((len(nodes), size))
    weights[np.arange(len(nodes)), local] = ~lost
    weights[lost, :corners] = shape.basis(1, shape.nodes[:size])[0][local[lost]]
    if size == 9:
        # The centre of an eight-node quadrilateral.
        centres = lost & (local == 8) & ~lost[cells[cell, 4:8]].any(1)
        weights[centres] = [-0.25] * 4 + [0.5] * 4 + [0]
    row, column = np.nonzero(weights)
    entries = (weights[row, column], (row, nearest[cells[cell[row], column]]))
    return sparse.csr_array(entries, (len(nodes), len(points)))[space.sharing.numbers]


def _mend(model: Flow, times: Array, states: Iterable[Array]) -> Snapshots:
    if not (times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError("Snapshot times must be finite and increasing.")
    group, spool, changes = model._sharing.group, _Spool(model.points.size), []
    for time, state in zip(times, states, strict=True):
        if not group.max(np.abs(state).max()) < 1e100:
            raise InputError(f"The snapshot at t = {time:g} is not finite.")
        mended = model._admissible(state, time)
        change, size = (group.sum(v @ (model.mass @ v)) for v in (mended - state, mended))
        changes.append((change / max(size, change)) ** 0.5 if change else 0.0)
        spool.append(mended)
    if is_first():
        doubt = " Check the boundary conditions and the units." if np.median(changes) > 0.05 else ""
        print(
            f"Imported {len(times)} snapshots. Meeting the model's constraints changed them by "
            f"{np.mean(changes):.2g} of their L2 norm on average, "
            f"and {max(changes):.2g} at most.{doubt}",
            file=sys.stderr,
        )
    values = LazyArray(spool.read, np.arange(len(times)), model.points.size)
    return Snapshots(model, times, values, series={"time": times, "correction": np.array(changes)})


class _Spool:
    """States in a nameless temporary file, so that a long series need not fit in memory."""

    def __init__(self, width: int) -> None:
        self._width, self._file = width, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, state: Array) -> None:
        self._file.write(state.tobytes())

    def read(self, rows: Array, columns: Array | None) -> Array:
        columns = np.arange(self._width) if columns is None else columns
        block = np.empty((len(rows), len(columns)))
        first, last = int(columns.min(initial=self._width)), int(columns.max(initial=0)) + 1
        for row, target in zip(rows, block if block.size else [], strict=False):
            self._file.seek(8 * (int(row) * self._width + first))
            target[:] = np.frombuffer(self._file.read(8 * (last - first)))[columns - first]
        return block
