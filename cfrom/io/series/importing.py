"""Snapshots from another solver, carried to a model's nodes, mended and checked."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.domain.balance import Verdict
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.conditions import TEMPERATURE
from cfrom.fem.importing.balance import Balance
from cfrom.fem.importing.boundaries import BoundaryCheck
from cfrom.fem.importing.histories import Histories
from cfrom.fem.importing.transfer import FieldTransfer, Samples, cloud
from cfrom.io.files import naming
from cfrom.io.series.gaps import Filled
from cfrom.io.series.openfoam import FoamOutputs
from cfrom.io.series.scalars import ImportedScalar
from cfrom.io.series.series import Series, Source, open_series
from cfrom.io.spool import Spool
from cfrom.model.snapshots import Snapshots

_CHANGED = 0.08  # of their norm: resolved fields that fit the model need less


def import_snapshots(
    model: Flow,
    times: ArrayLike,
    values: ArrayLike,
    points: ArrayLike,
    temperatures: ArrayLike | None = None,
    scalars: Mapping[str, ArrayLike] | None = None,
) -> Snapshots:
    """Snapshots from another solver's arrays.

    Each field is moved to the nearest one that has the model's boundary values and no discrete
    divergence. How far that was is printed, and kept in `series["correction"]`. The fields are
    then tested against the model's momentum balance. `run["fitted_viscosity"]` is the one that
    fits them best, and `run["warnings"]` says what disagrees with the model.

    Args:
        model: The same flow, described to cfrom.
        times: Increasing times (k,).
        values: The velocities (k, nodes, components).
        points: Where they are, (nodes, dimension), in any order and with repeats allowed. They
            may be the mesh's vertices, its second-order nodes, its cells' centres, or any points
            that cover it.
        temperatures: For a model with heat, those (k, nodes) at the same points.
        scalars: The values (k, nodes) of each of the model's passive scalars, by its name.
    """
    where, stamps = np.asarray(points, dtype=float), np.asarray(times, dtype=float)
    fields = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=float)
    if stamps.ndim != 1 or fields.shape[:1] != stamps.shape:
        raise InputError(f"values needs one field for each of the {stamps.size} times.")
    where = where[:, None] if where.ndim == 1 else where
    on_cells, grid = cloud(_flow(model).mesh, where)
    readers = [partial(Samples, where, field, on_cells, grid) for field in fields]
    given, others = dict(scalars or {}), {}
    given |= {} if temperatures is None else {TEMPERATURE: temperatures}
    for name, frames in given.items():
        if name not in model.scalars or np.shape(frames)[:1] != stamps.shape:
            raise InputError(f"The {name} needs a model that has it, and one field for each time.")
        others[name] = [
            partial(Samples, where, one, on_cells, grid, name) for one in np.asarray(frames, float)
        ]
    series = Series([Path("values")] * len(readers), stamps.tolist(), readers, scalars=others)
    return imported(model, series)


def read_snapshots(
    model: Flow,
    source: Source,
    *,
    field: str | None = None,
    times: ArrayLike | None = None,
    temperature: str | None = None,
) -> Snapshots:
    """Snapshots from another solver's files. They are treated as `import_snapshots` says.

    The field may be on points or on cells, of the model's mesh or of another.

    Args:
        model: The same flow, described to cfrom.
        source: A .pvd, .series or XDMF file, a list of files, a pattern such as "u_*.vtu", an
            OpenFOAM case, text frames, or a file of arrays with the usual names.
        field: The name of the velocity, if it can't be told from the other fields.
        times: The time of each file, if the files do not hold them.
        temperature: For a model with heat, its name, unless that is a usual one such as T. Each
            passive scalar is read under its own name.
    """
    names = {name: name for name in _flow(model).scalars}
    if TEMPERATURE in names:
        names[TEMPERATURE] = temperature or ""
    elif temperature is not None:
        raise InputError("temperature needs a model with heat.")
    return imported(model, open_series(source, field, times=times, scalars=names).at(times))


def imported(model: Flow, series: Series) -> Snapshots:
    parts, times, foam = parts_of(model), series.checked_times(), None
    space, count = parts.space, len(times)
    if series.case is not None and space.pressure is not None:
        names, forces = [source.name for source in series.sources], parts.outputs.forces.scales
        foam = FoamOutputs(series.case, names, forces, parts.outline[0].mesh)
    size, scalars = model.mass.shape[0], [ImportedScalar(parts, s, series) for s in parts.scalars]
    spool, pressures, frames = Spool(size), Spool(space.pressure_size), [*map(iter, scalars)]
    check, changes, mean, remarks = BoundaryCheck(parts), [], np.zeros(space.size), []
    for index, (transfer, values) in enumerate(_fields(model, series)):
        if not np.abs(values).max() < 1e100:
            raise InputError(f"The snapshot at t = {times[index]:g} is not finite.")
        boundary, remarks = parts.constraints.values(times[index]), transfer.remarks
        given = space.sharing.collect(boundary).reshape(-1, space.dimension)
        written = foam.written(index, transfer.name) if foam else {}
        check.add(transfer(values), transfer.nearest(values), given, written, times[index])
        state = transfer(values, given).ravel()[space.sharing.numbers]
        mended = parts.projector.nearest(state, boundary)
        spool.append(np.concatenate([mended, *map(next, frames)]))
        changes.append(_changes(parts, state, mended))
        mean += mended / count
        viscosity = parts.viscosity.at(times[index])
        if foam and (pressure := foam.read(index, viscosity)) is not None:
            pressures.append(transfer(pressure)[space.velocity.sharing.numbers[space.vertices], 0])
    snapshots = Snapshots(
        model,
        times,
        spool.rows(),
        pressure=pressures.rows() if foam and foam.has_pressure else None,
    )
    typical = float(np.median([spread for _, spread in changes]))
    corrections = np.array([l2 for l2, _ in changes])
    histories, verdict = _examined(snapshots, mean, foam.known if foam else [], typical)
    faults = [*check.warnings(), *verdict.warnings]
    faults += [sentence for scalar in scalars for sentence in scalar.warnings()]
    warnings = [*remarks, *faults]
    if not warnings and typical > _CHANGED:
        warnings.append(
            f"The snapshots had to change by {typical:.0%} on average to be free of divergence. "
            "Their mesh may be too coarse, as at a wall. Or check the order of their components."
        )
    outputs = histories.series(times)
    warnings += foam.amend(outputs) if foam else []
    for equation, scalar in zip(parts.scalars, scalars, strict=True):
        outputs |= foam.nusselt(equation.outputs.scales, scalar.name) if foam else {}
    doubts = [] if faults else [*histories.doubts(times, foam.known if foam else [])]
    if foam:  # a doubt is a warning here, since the forces should be OpenFOAM's own
        warnings += [f"{doubt} Write p too, or record forceCoeffs." for doubt in doubts]
        doubts = foam.estimates()
    _tell(model, corrections, verdict, doubts + [f"Warning: {text}" for text in warnings])
    warnings += foam.told_of_times() if foam else []
    run = {"fitted_viscosity": verdict.viscosity, "warnings": warnings}
    return replace(snapshots, series={**outputs, "correction": corrections}, run=run)


def _changes(parts: FlowParts, state: Array, mended: Array) -> tuple[float, float]:
    """Relative ones: in the L2 norm, and in the L1 norm, which a singular corner does not rule."""
    operators, fields = parts.operators, (mended - state, mended)
    weights = parts.space.velocity.matrix(operators.mass_values).diagonal()
    squares = [v @ operators.momentum(v) for v in fields]
    lengths = [weights @ np.linalg.norm(v.reshape(len(weights), -1), axis=1) for v in fields]
    sums = parts.space.group.sum(np.array([squares, lengths]))
    square, length = sums[:, 0] / (sums.max(1) + 1e-300)
    return float(square) ** 0.5, float(length)


def _flow(model: Flow) -> Flow:
    if not isinstance(model, Flow):
        raise InputError("For your own equation, use Snapshots(equation, times, values).")
    return model


def _fields(model: Flow, series: Series) -> Iterator[tuple[FieldTransfer, Array]]:
    """Each field in the model's axes, with the transfer for its mesh."""
    fields, first, transfer = series.fields(), None, None
    fields = itertools.chain([leading := next(fields)], fields)
    if series.masked or (series.case is None and 0 < np.isnan(leading.values).mean() < 1):
        filled = Filled(fields, series.checked_times(), series.sources)
        grid, rows = filled.grid, range(len(series.times))
        fields = (Samples(grid.points, filled(i), leading.on_cells, lambda: grid) for i in rows)
    for field, source in zip(fields, series.sources, strict=True):
        with naming(source):
            if transfer is None or first is None or not field.lie_as(first):
                first, transfer = field, FieldTransfer(parts_of(model), field)
            values = transfer.vectors(field.values)
        yield transfer, values


def _examined(
    snapshots: Snapshots, mean: Array, known: list[str], change: float
) -> tuple[Histories, Verdict]:
    """The series and the momentum balance, from one more pass over the states."""
    assert isinstance(snapshots.model, Flow)
    parts, viscosity = parts_of(snapshots.model), snapshots.model.viscosity
    times, pressures, operators = snapshots.times, snapshots.pressure, parts.operators
    histories = Histories(parts, pressures is not None, known)
    size, states = parts.space.size, snapshots.values
    balance = Balance(parts, lambda row: states[row][:size], len(times), mean)
    gap = float(np.diff(times).min()) if len(times) > 1 else 0.0
    for index, time in enumerate(times):
        u = (state := states[index])[:size]
        p = None if pressures is None else pressures[index]
        driving = parts.forcing(time) - operators.convection.vector(u, u)
        for scalar in (scalar.at(time) for scalar in parts.scalars):
            values = state[parts.entries[scalar.name]]
            driving += scalar.buoyancy_load(values)
            histories.add_scalar(scalar, u, values, time, -gap if index else gap)
        # A viscosity that changes in time is fitted with its course, by its value at t = 0.
        viscous = -parts.viscosity.at(time) / viscosity * (operators.stiffness @ u)
        balance.add(u, driving, viscous)
        # A rate looks inwards in time, since a table may end with the snapshots.
        histories.add(u, p, driving + viscosity * viscous, time, -gap if index else gap)
    return histories, balance.verdict(times, viscosity, change)


def _tell(model: Flow, changes: Array, verdict: Verdict, sentences: list[str]) -> None:
    fit = "They do not fix the viscosity"
    if verdict.viscosity is not None:
        fit = f"The viscosity that fits them best is {verdict.viscosity:.3g}"
    note(
        f"Imported {len(changes)} snapshots. Meeting the model's constraints changed them by "
        f"{np.mean(changes):.2g} of their L2 norm on average, and {max(changes):.2g} at most. "
        f"{fit}, and the model has {model.viscosity:.3g}."
    )
    for sentence in sentences:
        note(sentence)
