"""Snapshots with no equation behind them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.parallel import processes
from cfrom.core.terminal import note
from cfrom.fem.equations.measured import Measured
from cfrom.fem.equations.scalars.conditions import TEMPERATURE
from cfrom.fem.importing.transfer import Samples
from cfrom.fem.mesh.grid import Grid, flat_axes, slab_axis, spanned
from cfrom.io.series.arrays.reading import ArrayLayout
from cfrom.io.series.gaps import Filled
from cfrom.io.series.series import Series, Source, open_series
from cfrom.io.spool import Handing, Spool
from cfrom.model.snapshots import LazyArray, Snapshots


def read_data(
    source: Source | Mapping[str, ArrayLike],
    *,
    field: str | Sequence[str] | None = None,
    times: ArrayLike | str | None = None,
    points: str | Sequence[str] | None = None,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    probes: Mapping[str, Sequence[float] | float] | None = None,
) -> Snapshots:
    """Snapshots of data alone. Their `model` has no equation, so `auto` learns all their motion.

    A NaN, a mask or a flag for a bad vector makes a gap. Places that have one at half of the times
    or more are left out, and other gaps are filled in.
    A state lists the components at each of `model.points` in turn.

    Args:
        source: A .npy, .npz, .mat, NetCDF or HDF5 file, a table of text, a pattern of such files,
            a dictionary of arrays, or anything that `read_snapshots` takes.
        field: The name of the field, or the names of its components.
        times: The times, or the name of the array that has them.
        points: The name of the array of the coordinates, or one name for each direction.
        axes: A letter for each axis of the field, as in "tyxc": t for the time, x, y and z for a
            grid, n for a list of points and c for the components.
        spacing: The steps of a grid that has no coordinates.
        probes: Named points at which the field is recorded in `series`.
    """
    steps = None if spacing is None else [float(step) for step in np.atleast_1d(spacing)]
    layout = ArrayLayout(axes, points, times if isinstance(times, str) else None, steps)
    given = None if isinstance(times, str) else times
    return measured_snapshots(open_series(source, field, layout, given).at(given), probes or {})


def measured_snapshots(series: Series, probes: Mapping[str, Sequence[float] | float]) -> Snapshots:
    """The first process reads the frames, and each gets its own places of them."""
    if (group := processes()).size == 1:
        return _read(series, probes)
    whole: list[Snapshots] = []

    def read() -> tuple[Any, ...]:
        whole.append(run := _read(series, probes))
        assert isinstance(run.model, Measured)
        return run.model.recipe

    return Handing(group)(whole, Measured(*group.once(read, lengthy=True)))


def _read(series: Series, probes: Mapping[str, Sequence[float] | float]) -> Snapshots:
    times = series.checked_times()
    filled = Filled(series.fields(), times, series.sources)
    grid, turn = _laid_flat(filled.grid)
    weights = filled.whole.flattened(turn[:, : grid.points.shape[1]]).weights()[filled.kept]
    components = filled(0).shape[1]
    weights, heated = np.maximum(weights, 1e-9 * weights.mean()), TEMPERATURE in series.scalars
    others = dict(_further_fields(series, filled, turn))
    widths = {name: own.shape[1] // len(weights) for name, own in others.items()}
    model = Measured(grid, weights, components, filled.first.name, probes, heated, widths)
    spool, rows = Spool(model.mass.shape[0]), []
    for index in range(len(times)):
        values = filled(index)
        state = (values @ turn if components == len(turn) > 1 else values).ravel()
        for readers in series.scalars.values():
            state = np.r_[state, _temperature(readers[index](), filled, times[index])]
        spool.append(state)
        rows.append(model.outputs(state))
    note(f"Read {len(times):,} snapshots of {len(state):,} values, with no equation.")
    series_of = dict(zip(model.output_names, np.transpose(rows), strict=True))
    found = {"time": times, **series_of}
    facts = {"field": filled.first.name}
    return Snapshots(model, times, spool.rows(), series=found, run=facts, fields=others)


def _further_fields(series: Series, first: Filled, turn: Array) -> Iterator[tuple[str, LazyArray]]:
    """Those `beside` the first that lie where it does, and have no gaps where it has none."""
    for name, readers in series.beside.items():
        spool = None
        for field in (read() for read in readers):
            values = field.values.reshape(len(field.values), -1)
            alike = (field.on_cells, len(values)) == (first.first.on_cells, len(first.kept))
            if not (alike and np.isfinite(values := values[first.kept]).all()):
                note(
                    f"{name} lies elsewhere than {first.first.name}, or has gaps, and is left out."
                )
                break
            spool = spool or Spool(values.size)
            spool.append(values @ turn if values.shape[1] == len(turn) > 1 else values)
        else:
            assert spool is not None
            yield name, spool.rows()


def _temperature(field: Samples, velocity: Filled, time: float) -> Array:
    first = velocity.first
    if field.on_cells != first.on_cells or field.values.size != len(first.values):
        raise InputError("The temperature must have one value at each of the velocity's places.")
    if not np.isfinite(values := field.values.ravel()[velocity.kept]).all():
        raise InputError(f"The temperature at t = {time:g} is not finite.")
    return values


def _laid_flat(grid: Grid) -> tuple[Grid, Array]:
    """A plane or a slab in the x-y plane, and the rotation that takes vectors there too."""
    size, thin = grid.points.shape[1], slab_axis(grid.points) is not None and grid.rank == 3
    if (dimension := 2 if thin else spanned(grid.points)) == size:
        return grid, np.eye(size)
    if dimension < grid.rank and not thin:
        raise InputError(
            "The cells are flat, so the file's coordinates were not found. In a Tecplot mesh, "
            'call them plainly "x", "y" and "z".'
        )
    axes = flat_axes(grid.points, dimension)
    normals = np.linalg.svd(axes)[0][:, dimension:]
    normals *= np.sign(normals[np.abs(normals).argmax(0), range(size - dimension)])
    return grid.flattened(axes), np.c_[axes, normals]
