"""Where a case's runs come from: cfrom's own solver, a source of snapshots, or a list of them."""

from functools import partial
from pathlib import Path

from cfrom.core.errors import ComputationError, InputError
from cfrom.fem.equations.flow import Flow
from cfrom.fem.stepping.runs import Request
from cfrom.fem.stepping.schedule import plan
from cfrom.io.files import PathLike
from cfrom.io.foam.folders import case_folder
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.greedy import Goal
from cfrom.study.case import Case, load_case
from cfrom.study.dataset import CaseRun, training_part
from cfrom.study.folder import LiveSeries
from cfrom.study.importing import imported_run
from cfrom.study.lists.runs import list_runs, with_inputs
from cfrom.study.simulation.simulate import compute, solve_steady
from cfrom.study.sweeps.list_plan import ListPlan
from cfrom.study.sweeps.runs import SweepRunner


def case_runs(case: Case, folder: Path, solver: str) -> list[CaseRun]:
    """All the runs of a case. Those that cfrom computes are stored in the `folder`."""
    if isinstance(case.sweep, ListPlan):
        return list_runs(case, case.sweep, folder / "runs", solver)
    if case.flow is None or case.series is not None:
        run = imported_run(case, solver)
        return [CaseRun(run if case.flow else with_inputs(run, case.inputs))]
    if case.sweep is None:
        file = folder / "snapshots.h5"
        return [CaseRun(_solve(case, case.flow, file, solver), file=file)]
    solve, rom = partial(_solve, case, solver=solver), case.settings.rom
    goal = (rom.tolerance, max(rom.ranks, default=None), rom.center) if rom else (None, None, None)
    runner = SweepRunner(case.flow, case.sweep, folder / "runs", solve)
    runner.run(Goal(case.sweep.runs, *goal), partial(training_part, rom))
    return runner.runs


def read_openfoam(
    folder: PathLike, *, start: float | None = None, end: float | None = None, native: bool = False
) -> Snapshots:
    """The snapshots of an OpenFOAM case, with the flow that it amounts to as their `model`.

    That flow has the case's mesh, viscosity and conditions, and a force on each wall.

    Args:
        folder: The case. Nothing is written into it.
        start: The first time. By default time 0 and lone early times are left out.
        end: The last time.
        native: Whether the flow is on the case's own cells, with all its `fields`, as it is for
            `cfrom run`. Otherwise it is on finite elements. If those have no equation for the
            case, as for a turbulent one, the snapshots are as from `read_data`.
    """
    if (found := case_folder(Path(folder))) is None:
        raise InputError(f"{folder} is no OpenFOAM case: it has no system/controlDict.")
    span = {"start": start, "end": end}
    changes = [f"snapshots.{key}={float(time)}" for key, time in span.items() if time is not None]
    return imported_run(
        load_case(
            str(found), [*changes, "rom.ranks=[1]", "rom.center=false"], as_foam=True, native=native
        )
    )


def _solve(case: Case, flow: Flow, file: Path, solver: str) -> Snapshots:
    time, sampling, alone = case.settings.time, case.settings.snapshots, case.sweep is None
    if time.steady:
        # With [stability], the modes of a single run give its verdict.
        asked = case.settings.stability
        check = None if asked is None else bool(asked.count) and not alone
        return solve_steady(flow, solver=solver, file=file, progress=alone, stability=check)
    assert time.step is not None and time.end is not None
    schedule = plan(time.step, time.end, sampling.start, sampling.interval)
    request = Request(schedule, time.scheme, sampling.interval is None, alone)
    live = LiveSeries(file.with_name("series.csv") if alone else file.with_suffix(".csv"))
    try:
        snapshots = compute(flow, request, solver, file, live)
    except ComputationError:
        live.remove()  # its last rows may be of a flow that has blown up
        raise
    if not alone:
        live.remove()
    return snapshots
