"""Snapshots from another solver, matched to a model's nodes and mended."""

import sys
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.parallel import is_first
from cfrom.core.snapshots import LazyArray, Snapshots
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.spaces.space import Space
from cfrom.io.files import PathLike, naming
from cfrom.io.series.spool import Spool
from cfrom.io.series.table import list_frames, tell_other_times
from cfrom.io.series.transfer import Transfer


def import_snapshots(
    model: Flow, times: ArrayLike, values: ArrayLike, points: ArrayLike
) -> Snapshots:
    """Snapshots from another solver's arrays.

    Each field is moved to the nearest one that has the model's boundary values and no discrete
    divergence. How far that was is printed, and kept in `series["correction"]`.

    Args:
        model: The same flow, described to cfrom.
        times: Increasing times (k,).
        values: The velocities (k, nodes, components).
        points: Where they are, (nodes, dimension). These are the mesh's vertices or its
            second-order nodes, in any order and with repeats allowed.
    """
    where, stamps = np.asarray(points, dtype=float), np.asarray(times, dtype=float)
    fields = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=float)
    if stamps.ndim != 1 or fields.shape[:1] != stamps.shape:
        raise InputError(f"values needs one field for each of the {stamps.size} times.")
    transfer = Transfer(_velocity_space(model), where)
    return _mend(model, stamps, map(transfer, fields))


def read_snapshots(
    model: Flow,
    source: PathLike | Sequence[PathLike],
    *,
    field: str | None = None,
    times: ArrayLike | None = None,
) -> Snapshots:
    """Snapshots from another solver's files. They are treated as `import_snapshots` says.

    Args:
        model: The same flow, described to cfrom.
        source: A .pvd, .series or XDMF file, a list of files, or a pattern such as "u_*.vtu".
        field: The name of the velocity, if it can't be told from the other fields.
        times: The time of each file, if the files do not hold them.
    """
    frames = list_frames(source, field)
    if times is None and any(frame.time is None for frame in frames):
        raise InputError("These files do not hold their times. Give times, one for each file.")
    stamps = np.array([frame.time for frame in frames] if times is None else times, dtype=float)
    if stamps.shape != (len(frames),):
        raise InputError(f"The series has {len(frames)} frames, and {stamps.size} times are given.")
    tell_other_times(frames, stamps.tolist())

    def states() -> Iterable[Array]:
        known, transfer = None, None
        for frame in frames:
            points, values = frame.field(field)
            with naming(frame.source):
                if transfer is None or known is None or not np.array_equal(points, known):
                    known, transfer = points, Transfer(_velocity_space(model), points.astype(float))
                yield transfer(values)

    return _mend(model, stamps, states())


def _velocity_space(model: Flow) -> Space:
    if not isinstance(model, Flow):
        raise InputError("For your own equation, use Snapshots(equation, times, values).")
    return parts_of(model).space.velocity


def _mend(model: Flow, times: Array, states: Iterable[Array]) -> Snapshots:
    if not (times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError("Snapshot times must be finite and increasing.")
    group, spool, changes = parts_of(model).space.group, Spool(model.points.size), []
    for time, state in zip(times, states, strict=True):
        if not group.max(np.abs(state).max()) < 1e100:
            raise InputError(f"The snapshot at t = {time:g} is not finite.")
        mended = parts_of(model).projector.admissible(state, time)
        change, size = (group.sum(v @ (model.mass @ v)) for v in (mended - state, mended))
        changes.append(float(change / max(size, change)) ** 0.5 if change else 0.0)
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
