"""Full-order runs, in time and steady."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.core.limits import check_memory
from cfrom.core.routing import SpreadList
from cfrom.core.sharing import Sharing
from cfrom.core.terminal import note, progress_bar, working
from cfrom.fem.equations.flow import Flow, parts_of, undivided
from cfrom.fem.stepping.runs import STEADY, Request, RunFailure, StoredBlowUp, check_data, run
from cfrom.fem.stepping.schedule import Schedule, plan
from cfrom.fem.stepping.scheme import Problem
from cfrom.fem.stepping.start import pose
from cfrom.fem.stepping.table import find_scheme, matrices_of
from cfrom.io.files import PathLike
from cfrom.io.store.snapshots import stored_snapshots
from cfrom.model.snapshots import Snapshots
from cfrom.solvers.choice import (
    check_entries,
    check_solver,
    choose_solver,
    factor_bytes,
    gains_by_splitting,
    is_small,
)
from cfrom.study.simulation.doubts import doubts, outdated
from cfrom.study.simulation.recorders import Facts, FileRecorder, Recorder, Watch
from cfrom.study.simulation.verdict import check_stability, with_verdict

_TICKS = 1000  # of the progress bar, where the number of steps is not known


def simulate(
    model: Flow,
    *,
    step: float | str = "auto",
    end: float,
    start: float = 0.0,
    interval: float | None = None,
    scheme: str = "bdf2",
    solver: str = "auto",
    file: PathLike | None = None,
    progress: bool = True,
) -> Snapshots:
    """Run a flow in time from t = 0, and keep snapshots of it.

    Args:
        model: The flow.
        step: The time step, or "auto" to choose it as the run goes. With a number, `end`, `start`
            and `interval` are whole numbers of steps.
        end: The last time.
        start: The time of the first snapshot.
        interval: The time between snapshots. By default there are 100 to 200 of them.
        scheme: "bdf2", "split", "imex" or "backward-euler".
        solver: "auto", "petsc", "scipy" or "krylov".
        file: A file that the snapshots stream to, and stay in. The same call then resumes a run
            that was stopped, or returns a finished one at once. A later `end` goes on from it.
        progress: Whether to report on standard error.

    Raises:
        ComputationError: If the flow blows up, with the likely cause and the good `snapshots`.
    """
    request = Request(plan(step, end, start, interval), scheme, interval is None, progress)
    find_scheme(scheme)
    return compute(model, request, solver, file)


def solve_steady(
    model: Flow,
    *,
    solver: str = "auto",
    file: PathLike | None = None,
    progress: bool = True,
    stability: bool | None = None,
) -> Snapshots:
    """The steady flow for the data at t = 0, as one snapshot.

    Its `run` has "stable" and the first "eigenvalues", and a warning if the flow is unstable.

    Args:
        model: The flow.
        solver: "auto", "petsc", "scipy" or "krylov".
        file: A file that the result stays in. The same call then returns it at once.
        progress: Whether to report on standard error.
        stability: Whether to check it. By default that is done for all but a large 3D flow.
    """
    request = Request(Schedule(1.0, 0, 0, 1), STEADY, False, progress, stability)
    return compute(model, request, solver, file)


def check_fit(
    solver: str, scheme: str, unknowns: float, dimension: int, has_pressure: bool, count: int
) -> None:
    """Refuse a model that plainly can't be solved by this solver, or by `count` processes."""
    matrices = matrices_of(scheme, has_pressure)
    needed = factor_bytes(solver, unknowns, dimension, matrices) + 400 * dimension * unknowns
    what, needed = f"A model of {unknowns:,.0f} unknowns", needed / count
    try:
        if matrices != "scalar" and count == 1:
            check_entries(solver, unknowns, dimension, has_pressure)
    except InputError as error:
        check_memory(what, needed, str(error))  # if both limits are passed, both are named
        raise
    check_memory(what, needed, "Coarsen the mesh, or use PETSc on more machines.")


def compute(
    model: Flow, request: Request, solver: str, file: PathLike | None, watch: Watch | None = None
) -> Snapshots:
    """Choose the library and the processes, and take each step of the run into a recorder."""
    if not isinstance(model, Flow):
        raise InputError(
            "Only Burgers, NavierStokes and Boussinesq can be simulated. Integrate your own "
            "equation with your own solver, and wrap its states in "
            "Snapshots(equation, times, values)."
        )
    space, schedule = parts_of(model).space, request.schedule
    check_solver(solver)
    has_pressure, count = space.pressure is not None, space.group.size
    check_fit(solver, request.scheme, model.unknowns, space.dimension, has_pressure, count)
    matrices = matrices_of(request.scheme, has_pressure)
    size = (solver, space.unknowns, space.dimension, matrices)
    if count > 1 and not gains_by_splitting(*size, count):
        if request.progress:
            note(
                f"This model is too small to gain from {count} processes, so the first one solves "
                "it alone. To use them all, give each its own run with cfrom.sweep."
            )
        return solved_by_first(
            model, lambda whole: compute(whole, request, solver, file, watch), file
        )
    small, steps = is_small(*size) and count == 1, schedule.rows - 1 if schedule.step else 0
    # The split scheme is for flows whose whole system is too large to solve with.
    projector = parts_of(model).projector
    projector.solver, projector.whole = solver, small or matrices != "scalar"
    chosen = choose_solver(solver, small)
    facts: Facts = {"scheme": request.scheme, "solver": chosen, "processes": count, "steps": steps}
    recorder = (
        Recorder(model, request, facts)
        if file is None
        else FileRecorder(model, request, facts, Path(file), watch)
    )
    # A blow-up is reported with its cause and cure, and not by NumPy.
    with (
        contextlib.ExitStack() as stack,
        np.errstate(all="ignore"),
        working("Solving", request.progress),
    ):
        check_data(problem := pose(model, solver), request)
        recorder.open(stack)
        _record(problem, request._replace(schedule=recorder.schedule), recorder, file)
        snapshots = recorder.result()
        for cause, sentence in doubts(problem, recorder, snapshots):
            recorder.warn(cause, sentence)
        wanted = request.scheme == STEADY and request.stability is not False
        if wanted and recorder.stability.get("stable") is None:
            recorder.judge(check_stability(problem, recorder.states[0], bool(request.stability)))
            for sentence in recorder.stability.get("notices", ()):
                note(sentence)
    for sentence in (warnings := [*recorder.warnings.values()]):
        note(f"Warning: {sentence}")
    said = {"warnings": warnings} if warnings or problem.scalars else {}
    return with_verdict(replace(snapshots, run={**snapshots.run, **said}), recorder.stability)


def _record(problem: Problem, request: Request, recorder: Recorder, file: PathLike | None) -> None:
    schedule, shown = request.schedule, request.progress and not recorder.finished
    if request.progress:
        note(_announcement(recorder) if shown else "Reusing the stored snapshots.")
    if recorder.unchecked and recorder.rows > 1:
        with contextlib.suppress(ComputationError):  # a stored blow-up gets its own message below
            recorder.warn("outdated", outdated(problem, recorder))
    label, total = ("Time steps", schedule.rows - 1) if schedule.step else ("Time", _TICKS)
    marching = progress_bar(label, total, shown, counted=bool(schedule.step))
    try:
        with marching if total else contextlib.nullcontext(abs) as report:
            for item in run(problem, request, recorder.last):
                recorder.take(item)
                report(round(total * recorder.time / (schedule.end or 1)))
    except RunFailure as failure:
        raise recorder.abandon(str(failure), failure.good_until) from None
    except StoredBlowUp as error:
        raise ComputationError(
            f"The run that is stored in {file} {error}. Move that file away and run again, to "
            "learn the cause and to keep the good snapshots."
        ) from None
    if shown and not schedule.step:
        steps = np.diff(recorder.series[: recorder.rows, 0])
        note(
            f"It took {len(steps):,} steps of {steps.min():.3g} to {steps.max():.3g}, and "
            f"typically {np.median(steps):.3g}."
        )


def _announcement(recorder: Recorder) -> str:
    facts = recorder.facts
    work = f"{facts['steps']:,} {facts['scheme']} steps" if facts["steps"] else "a steady solve"
    if recorder.schedule.step is None:
        work = f"{facts['scheme']} with an automatic step"
    where = f" on {facts['processes']} processes" * (facts["processes"] != 1)
    resumed = f"\nResuming from the checkpoint at t = {recorder.time:g}." * (recorder.rows > 1)
    return (
        f"{recorder.flow.unknowns:,} unknowns, {work}, solver: {facts['solver']}{where}.{resumed}"
    )


def solved_by_first(
    model: Flow, record: Callable[[Flow], Snapshots], file: PathLike | None
) -> Snapshots:
    """Let the first process `record` the whole flow. Each process gets its part of the result."""
    space, sharing = parts_of(model).space, parts_of(model).sharing
    found: list[Any] = []
    mesh = parts_of(model).unmoved.gathered()

    def work() -> tuple[bool, ComputationError | None]:
        failure, whole = None, None
        try:
            whole = record(undivided(model, mesh))
        except ComputationError as error:
            failure, whole = type(error)(str(error)), error.snapshots
        found.append(whole)
        return whole is not None, failure

    def hand_out() -> Snapshots:
        if file is not None:
            stored = stored_snapshots(Path(file), model, verify=False)
            return replace(stored, run=space.group.once(lambda: found[0].run))
        times, series, final, run = space.group.once(
            lambda: (found[0].times, found[0].series, found[0].final, found[0].run)
        )
        values, pressure = _parts(lambda: found[0].values, len(times), sharing), None
        if space.pressure is not None:
            pressure = _parts(lambda: found[0].pressure, len(times), space.pressure.sharing)
        final = None if final is None else final[sharing.numbers]
        return Snapshots(model, times, values, None, pressure, series, final, run)

    any_good, failure = space.group.once(work, lengthy=True)
    if failure is None:
        return hand_out()
    failure.snapshots = hand_out() if any_good else None
    raise failure


def _parts(whole: Callable[[], Array], count: int, sharing: Sharing) -> Array:
    """This process's columns of an array that only the first one has."""
    rows = whole() if sharing.group.rank == 0 else np.zeros((count, 0))
    return np.array([SpreadList(sharing.group, row).take(sharing.numbers) for row in rows])
