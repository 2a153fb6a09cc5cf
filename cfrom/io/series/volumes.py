"""The snapshots of an OpenFOAM case on its own cells."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note, progress_bar
from cfrom.domain.balance import Verdict
from cfrom.fv.balance import examine_balance
from cfrom.fv.data import EDDY_VISCOSITY, PRESSURE, VELOCITY
from cfrom.fv.fields import NodeField
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of
from cfrom.fv.mesh import CellMesh
from cfrom.fv.operators import coupled
from cfrom.io.foam import physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.fields import VolumeField
from cfrom.io.foam.loads import recorded_series
from cfrom.io.foam.notices import told_of_times
from cfrom.io.spool import Spool
from cfrom.model.dataset import Run
from cfrom.model.snapshots import LazyArray, Snapshots, side_by_side

_THREADS = 4  # Each holds one snapshot.
_FLUX = "phi"
_VOLUME_RATE = ["0", "3", "-1"]  # the unit of a flux of volume
_OTHER = 0.02  # of a field's range: a given value that is further from the written one is another


def volume_snapshots(flow: FiniteVolumes, case: FoamCase, names: Sequence[str]) -> Snapshots:
    """The fields of the time folders with these `names`. They stay in the case's scratch copy."""
    data, times = data_of(flow), case.seconds(names)
    parts = [part for field in fields_of(flow) for part in _state_parts(case, names, field)]
    others = {name: side_by_side(_parts(case, names, data.mesh, name)) for name in data.diagnostics}
    snapshots = Snapshots(
        flow, times, side_by_side(parts), pressure=others.get(PRESSURE), fields=others
    )
    series = _series(run := Run.of(snapshots)) | _flow_rates(case, names, data.sections)
    moved, warnings = recorded_series(case, series, data.forces, True)
    warnings += [text for field in fields_of(flow) for text in _other_values(case, names, field)]
    verdict, turbulent = Verdict(None, []), physics.turbulence(case)
    if data.forces and turbulent and EDDY_VISCOSITY not in others:
        warnings.append("Not every time has a nut, so the forces lack the wall functions' stress.")
    if data.velocity.diffusivity and not (turbulent or physics.other_terms(case, names[-1], None)):
        verdict = examine_balance(flow, run)
    fields = ", ".join(
        [VELOCITY, *flow.scalars, *(n for n, w in data.diagnostics.items() if w.reduced)]
    )
    fit = (
        f" The viscosity that fits them best is {verdict.viscosity:.3g}."
        if verdict.viscosity
        else ""
    )
    note(
        f"Read {len(times):,} snapshot(s) of {fields} on {data.mesh.part.cells.total:,} cells.{fit}"
    )
    for warning in (warnings := [*verdict.warnings, *warnings]):
        note(f"Warning: {warning}")
    warnings += told_of_times(case, names)
    notices = [text for text in case.notices if text.removeprefix("Warning: ") not in warnings]
    facts = {"fitted_viscosity": verdict.viscosity, "warnings": warnings, "notices": notices}
    return replace(snapshots, series={**series, **moved, "correction": 0 * times}, run=facts)


def _parts(case: FoamCase, names: Sequence[str], mesh: CellMesh, field: str) -> list[LazyArray]:
    """A field's values in the cells, and those on the other nodes."""
    inside = case.scratch.inside(names, field)
    spool = Spool((width := inside.shape[1] // mesh.count) * (mesh.size - mesh.count))
    for row, name in enumerate(names):
        values = case.scratch.outside(name, field)
        values = values @ mesh.axes if field == VELOCITY else values
        if mesh.images or mesh.group.size > 1:
            values = np.pad(values, ((0, len(mesh.part.seams)), (0, 0)))
            values[mesh.coupled - mesh.count] = mesh.beyond(inside[row].reshape(-1, width))
        for patch in mesh.images:
            own = mesh.nodes_of(patch) - mesh.count
            values[own] = coupled(mesh, patch, values[own])
        spool.append(values)
    return [inside, spool.rows()]


def _state_parts(case: FoamCase, names: Sequence[str], field: NodeField) -> list[LazyArray]:
    if case.scratch.facts(names[-1], field.name).width != (3 if field.name == VELOCITY else 1):
        kind = "vector" if field.name == VELOCITY else "scalar"
        raise InputError(f"{names[-1]}/{field.name} is no {kind} field.")
    given = Spool(len(field.fixed))
    for time in case.seconds(names):
        given.append(field.boundary.values(time))
    return [*_parts(case, names, field.mesh, field.name), given.rows()]


def _series(run: Run) -> dict[str, Array]:
    """The energy and the outputs of each snapshot."""
    outputs, fields, counter = run.model.outputs, run.model.fields, itertools.count(1)
    with progress_bar("Snapshots", len(run)) as report:

        def measure(row: int) -> Array:
            states, given = run.values[row : row + 1], run.given(slice(row, row + 1))
            first = states[0, fields.entries[fields.first]]
            values = (sum(term.evaluate(states, given) for term in one.terms) for one in outputs)
            report(next(counter))
            return np.column_stack(
                [np.einsum("n,n,n", first, first, fields.first.mass.data) / 2, *values]
            )

        rows = fields.sharing.group.on_cores(measure, range(len(run)), _THREADS)
    names = ["energy", *(name for output in outputs for name in output.names)]
    return {
        "time": run.times,
        **dict(zip(names, fields.total(np.concatenate(rows)).T, strict=True)),
    }


def _flow_rates(case: FoamCase, names: Sequence[str], sections: Sequence[str]) -> dict[str, Array]:
    """The solver's own, which add up to zero, if every time has its fluxes of volume."""
    with contextlib.suppress(InputError):  # the velocities then give the flow rates
        # A decomposed case has some of a cyclic patch's fluxes under other names.
        rows, sections = [], [name for name in sections if case.mesh.patches[name].kind != "cyclic"]
        for name in names if sections and not case.moves else ():
            given = case.folder, case.folders, case.mesh, f"{name}/{_FLUX}"
            with case.group.agreeing():
                flux = VolumeField(*given, {"surfaceScalarField": 1})
                shares = np.array([flux.listed(patch, "value").sum() for patch in sections])
            if flux.dimensions[:3] != _VOLUME_RATE:
                return {}
            rows.append(case.group.sum(shares) / case.depth)
        if rows and np.isfinite(rows).all():
            return {
                f"{n}.flow_rate": own for n, own in zip(sections, np.transpose(rows), strict=True)
            }
    return {}


def _other_values(case: FoamCase, names: Sequence[str], field: NodeField) -> Iterator[str]:
    """A warning for each number or formula on a boundary that the run did not have."""
    mesh = field.mesh
    for given, places in zip(field.transported.given, field.places, strict=True):
        if callable(given.value) or given.quantity not in ("velocity", "value"):
            continue
        gap = size = 0.0
        for name, time in zip(names, case.seconds(names), strict=True):
            written = case.scratch.outside(name, field.name, given=True)
            written = written @ mesh.axes if field.name == VELOCITY else written
            ours = field.boundary.values(time)[
                places - field.entries.start - mesh.size * field.width
            ]
            gaps = np.abs(written[given.nodes - mesh.count].ravel() - ours)
            peaks = [own.max(initial=-np.inf) for own in (gaps, written, -written)]
            far, high, low = mesh.group.greatest(peaks)
            gap, size = max(gap, far), max(size, high + low, 1e-4 * max(high, low))
        if gap > _OTHER * size:
            yield (
                f"The {field.name} that the case file gives on '{given.boundary}' is up to "
                f"{gap:.3g} from the written one. The snapshots are used as they were written."
            )
