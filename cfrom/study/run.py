"""Running a case: its snapshots, its ROMs, and the files that hold them."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from cfrom.core.errors import ComputationError, InputError
from cfrom.core.terminal import working
from cfrom.core.version import VERSION
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stepping.schedule import plan
from cfrom.io.export.paraview import write_vtk
from cfrom.io.files import PathLike
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.importing import imported
from cfrom.io.series.measurements import measured_snapshots
from cfrom.io.store.storage import save
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.greedy import Goal
from cfrom.study.case import Case, load_case
from cfrom.study.folder import Folder
from cfrom.study.force_statistics import all_forces
from cfrom.study.heat_statistics import all_nusselt
from cfrom.study.roms.comparison import Comparison, compare, compare_sweep, training_part
from cfrom.study.running.live_series import LiveSeries
from cfrom.study.simulation import Job, run_in_time, solve_steady
from cfrom.study.summary import FullSummary, Summary, final_probes
from cfrom.study.sweeps.plan import Plan
from cfrom.study.sweeps.results import shown_run, sweep_rows, sweep_summary
from cfrom.study.sweeps.runs import SweepRunner


@dataclass(frozen=True)
class Results:
    """What a run of a case found. It has no `comparison` if it asks for no ROM.

    The `snapshots` of a sweep are those of the one run that is shown.
    """

    case: Case
    snapshots: Snapshots
    comparison: Comparison | None
    summary: Summary


def default_destination(case: Case) -> Path:
    """results/NAME, or beside an OpenFOAM case if that would lie inside it."""
    out, foam = Path("results", case.name), case.series.case if case.series else None
    if foam is not None and out.resolve().is_relative_to(foam.folder.resolve()):
        return foam.folder.resolve().with_name(f"{foam.folder.resolve().name}-results")
    return out


def check_destination(case: Case, out: Path) -> None:
    """Refuse to write where the case's snapshots, or its start, are being read from."""
    written = [out.resolve() / name for name in ("", "full", "roms")]
    if case.source and case.source.resolve().parent in written:
        raise InputError(f"The results could overwrite {case.source}. Choose another --out.")
    if case.start and case.start.resolve() == (out / "snapshots.h5").resolve():
        raise InputError(
            f"The results would take the place of {case.start}, which this run starts from. "
            "Choose another --out. To go on with that run, raise time.end and leave model.initial "
            "as it was."
        )


def run_case(case: Case, folder: Folder, solver: str) -> Results:
    """Compute the snapshots and the ROMs, and write their data to the folder."""
    if case.sweep:
        return _run_sweep(case, case.sweep, folder, solver)
    try:
        snapshots = _snapshots(case, folder.path / "snapshots.h5", solver)
    except ComputationError as error:
        if error.snapshots is not None:
            _write_remains(case, folder, error.snapshots)
        raise
    comparison = compare(case.settings.rom, snapshots) if case.settings.rom else None
    return _results(case, folder, snapshots, comparison)


def _run_sweep(case: Case, plan: Plan, folder: Folder, solver: str) -> Results:
    assert case.flow is not None
    solve, rom = partial(_solve, case, solver=solver, progress=False), case.settings.rom
    runner = SweepRunner(case.flow, plan, folder.path / "runs", solve)
    if rom is None:
        runner.run(Goal(plan.runs), lambda snapshots: snapshots)
    else:
        goal = Goal(plan.runs, rom.tolerance, max(rom.ranks, default=None), rom.center)
        runner.run(goal, partial(training_part, rom))
    shown = shown_run(case.flow, runner.runs)
    assert shown.snapshots is not None
    comparison = compare_sweep(rom, case.flow, runner.runs, shown.snapshots) if rom else None
    results = _results(case, folder, shown.snapshots, comparison)
    results.summary["fom"]["parameters"] = dict(shown.point)
    results.summary["sweep"] = sweep_summary(runner.runs, folder.path)
    folder.write_rows("sweep.csv", sweep_rows(results.summary["sweep"]))
    return results


def _results(
    case: Case, folder: Folder, snapshots: Snapshots, comparison: Comparison | None
) -> Results:
    summary: Summary = {
        "version": VERSION,
        "case": case.settings.model_dump(exclude_none=True),
        "fom": _full_order_summary(case, snapshots),
        "roms": [rom.summary for rom in comparison.roms] if comparison else [],
    }
    with working("Writing the results"):
        _write_data(case, folder, snapshots, comparison)
    return Results(case, snapshots, comparison, summary)


def read_openfoam(
    folder: PathLike, *, start: float | None = None, end: float | None = None
) -> Snapshots:
    """The snapshots of an OpenFOAM case, with the flow that it amounts to as their `model`.

    That flow has the case's mesh, viscosity and conditions, and a force on each wall. If cfrom has
    no equation for the case, as for a turbulent one, they are as from `read_data`.

    Args:
        folder: The case. Nothing is written into it.
        start: The first time. By default time 0 and lone early times are left out.
        end: The last time.
    """
    if (found := case_folder(Path(folder))) is None:
        raise InputError(f"{folder} is no OpenFOAM case: it has no system/controlDict.")
    span = {"start": start, "end": end}
    changes = [f"snapshots.{key}={float(time)}" for key, time in span.items() if time is not None]
    return _imported(
        load_case(str(found), [*changes, "rom.ranks=[1]", "rom.center=false"], as_foam=True)
    )


def _imported(case: Case) -> Snapshots:
    assert case.series is not None
    if case.flow is None:
        return measured_snapshots(case.series, case.settings.probes)
    return imported(case.flow, case.series)


def _snapshots(case: Case, file: Path, solver: str) -> Snapshots:
    if case.series is not None or case.flow is None:
        if case.flow is not None and solver in ("petsc", "krylov"):
            parts_of(case.flow).projector.solver = solver
        return _imported(case)
    return _solve(case, case.flow, file, solver)


def _solve(case: Case, flow: Flow, file: Path, solver: str, progress: bool = True) -> Snapshots:
    time, sampling = case.settings.time, case.settings.snapshots
    if time.steady:
        return solve_steady(flow, solver=solver, file=file, progress=progress)
    assert time.step is not None and time.end is not None
    schedule = plan(time.step, time.end, sampling.start, sampling.interval)
    live = LiveSeries(file.with_suffix(".csv") if case.sweep else file.with_name("series.csv"))
    job = Job(schedule, time.scheme, solver, file, sampling.interval is None, progress, live)
    try:
        snapshots = run_in_time(flow, job)
    except ComputationError:
        live.remove()  # its last rows may be of a flow that has blown up
        raise
    if case.sweep:
        live.remove()
    return snapshots


def _full_order_summary(case: Case, snapshots: Snapshots) -> FullSummary:
    series, model = snapshots.series, case.settings.model
    flow = snapshots.model if isinstance(snapshots.model, Flow) else None
    final = snapshots.values[-1] if snapshots.final is None else snapshots.final
    probes = final_probes(series, case.settings.probes)
    if flow:  # the split scheme's final velocity is a cleaner one than its series has
        for name, point in case.settings.probes.items():
            probes[name]["velocity"] = flow.probe(final, np.array(point))[0].tolist()
    exact = None
    if flow and model and model.exact is not None:
        exact = flow.error(final, model.exact, series["time"][-1])
    return {
        "unknowns": flow.unknowns if flow else len(final),
        "solver": snapshots.run.get("solver"),
        "processes": snapshots.run.get("processes"),
        "steps": snapshots.run.get("steps"),
        "seconds": snapshots.run.get("seconds"),
        "snapshots": len(snapshots),
        "exact_error": exact,
        "correction": float(series["correction"].max()) if "correction" in series else None,
        "fitted_viscosity": snapshots.run.get("fitted_viscosity"),
        "warnings": snapshots.run.get("warnings", []),
        "forces": all_forces(snapshots),
        "nusselt": all_nusselt(snapshots),
        "probes": probes,
    }


def _write_remains(case: Case, folder: Folder, good: Snapshots) -> None:
    """What led up to a failure, under names that no one can take for a result."""
    folder.write_csv("before-failure.csv", good.series)
    if frames := case.settings.output.frames:
        folder.add(write_vtk(folder.path / "before-failure.pvd", good, frames=frames))


def _write_data(
    case: Case, folder: Folder, snapshots: Snapshots, comparison: Comparison | None
) -> None:
    output, root = case.settings.output, folder.path
    shown = snapshots.window(output.window[0], output.window[1]) if output.window else snapshots
    folder.write_csv("series.csv", snapshots.series)
    if output.frames:
        folder.add(write_vtk(root / "full.pvd", shown, frames=output.frames))
    if comparison is None:
        return
    save(folder.file("basis.h5"), comparison.basis)
    if output.frames:
        folder.add(write_vtk(root / "modes.vtu", comparison.basis))
    start = max(shown.times[0], comparison.training.times[0])
    # A sweep's ROM that fails only at a test is kept, as that may lie far outside its training.
    for scored in (scored for scored in comparison.roms if scored.summary["error"] is not None):
        stem = f"roms/{scored.name}"
        save(folder.file(f"{stem}.h5"), scored.prediction.rom)
        if scored.prediction.diverged:
            continue
        folder.write_csv(f"{stem}.csv", scored.prediction.series)
        if output.frames and start <= shown.times[-1]:
            files = write_vtk(
                root / f"{stem}.pvd",
                scored.prediction,
                reference=shown.window(start),
                pressure=output.pressure,
                frames=output.frames,
            )
            folder.add(files)
