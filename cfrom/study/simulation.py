"""Full-order runs, in time and steady."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.core.formulas.parameters import Coefficient
from cfrom.core.limits import check_memory
from cfrom.core.parallel import processes
from cfrom.core.terminal import note, working
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.automatic import longest_step
from cfrom.fem.stepping.control.jumps import Jumps
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.scalars.neutral import check_steady_data
from cfrom.fem.stepping.scalars.steady import solve_all
from cfrom.fem.stepping.schedule import Schedule, Stops, plan
from cfrom.fem.stepping.scheme import Problem
from cfrom.fem.stepping.start import initial_state, pose
from cfrom.fem.stepping.table import check_scheme, find_scheme, matrices_of
from cfrom.io.files import PathLike
from cfrom.model.snapshots import Snapshots
from cfrom.solvers.base import LibraryError
from cfrom.solvers.choice import (
    check_entries,
    check_solver,
    choose_solver,
    factor_bytes,
    gains_by_splitting,
    is_small,
)
from cfrom.study.running.doubts import doubts, outdated
from cfrom.study.running.first_process import on_first_process
from cfrom.study.running.marching import Run
from cfrom.study.running.recorders import FileRecorder, Recorder, Watch


class Job(NamedTuple):
    schedule: Schedule | Stops
    scheme: str
    solver: str
    file: PathLike | None
    flexible: bool  # whether the snapshots' spacing may give way to that of a stored run
    progress: bool
    watch: Watch | None = None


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
    schedule = plan(step, end, start, interval)
    return run_in_time(model, Job(schedule, scheme, solver, file, interval is None, progress))


def run_in_time(model: Flow, job: Job) -> Snapshots:
    (schedule, scheme, _, file, flexible, progress, _), end = job, job.schedule.end
    make_scheme = find_scheme(scheme)

    def run(problem: Problem, recorder: Recorder, stack: contextlib.ExitStack) -> None:
        parts = parts_of(recorder.flow)
        check_scheme(scheme, parts.moving)
        _check_data(problem, parts.moving, schedule)
        _open(recorder, stack, progress)
        driving = DrivingSpeed(problem, parts.projector, parts.forcing)
        if not recorder.rows:
            first = longest_step(schedule) if isinstance(schedule, Stops) else schedule.step
            calm = Jumps(problem, end).calm_after(first)
            recorder.begin(
                initial_state(problem, parts.projector, schedule.step or end * 1e-5, calm)
            )
        parts.projector.release()  # the steps have no use for its factorisation
        guard = BlowUpCheck(problem, driving)
        driving.catch_up(recorder.time)
        if recorder.time:
            _check_stored(guard, recorder.states[0].u, recorder.time, file)
            if recorder.unchecked:
                recorder.warn("outdated", outdated(problem, recorder))
        if not recorder.finished:
            Run(problem, make_scheme, recorder, guard, driving, progress, flexible).finish()

    return _compute(model, job, run)


def _check_stored(guard: BlowUpCheck, u: Array, time: float, file: PathLike | None) -> None:
    """Release 1.0 stored a run to its end even if it blew up, and the cause is then long past."""
    try:
        guard.check(u, time)
    except LibraryError:
        raise
    except ComputationError:
        raise ComputationError(
            f"The run that is stored in {file} had blown up by t = {time:g}. Move that file away "
            "and run again, to learn the cause and to keep the good snapshots."
        ) from None


def solve_steady(
    model: Flow, *, solver: str = "auto", file: PathLike | None = None, progress: bool = True
) -> Snapshots:
    """The steady flow for the data at t = 0, as one snapshot. The arguments are `simulate`'s."""

    def run(problem: Problem, recorder: Recorder, stack: contextlib.ExitStack) -> None:
        parts = parts_of(recorder.flow)
        for scalar in problem.scalars:
            check_steady_data(problem, scalar)
        _open(recorder, stack, progress)
        guard = BlowUpCheck(problem, DrivingSpeed(problem, parts.projector, parts.forcing))
        parts.projector.release()
        try:
            state = recorder.states[0] if recorder.rows else solve_all(problem)
            guard.check_state(state, np.inf)
        except LibraryError:
            raise
        except ComputationError as error:
            raise ComputationError(guard.explain(error, np.inf)) from None
        if not recorder.rows:
            recorder.begin(state)

    return _compute(
        model, Job(Schedule(1.0, 0, 0, 1), "steady", solver, file, False, progress), run
    )


def check_fit(
    solver: str, scheme: str, unknowns: float, dimension: int, has_pressure: bool
) -> None:
    """Refuse a model that plainly can't be solved by this solver, or in this machine's memory."""
    matrices = matrices_of(scheme, has_pressure)
    needed = factor_bytes(solver, unknowns, dimension, matrices) + 400 * dimension * unknowns
    what, needed = f"A model of {unknowns:,.0f} unknowns", needed / processes().size
    try:
        if matrices != "scalar":
            check_entries(solver, unknowns, dimension, has_pressure)
    except InputError as error:
        check_memory(what, needed, str(error))  # if both limits are passed, both are named
        raise
    check_memory(what, needed, "Coarsen the mesh, or use PETSc on more machines.")


def _compute(
    model: Flow, job: Job, run: Callable[[Problem, Recorder, contextlib.ExitStack], None]
) -> Snapshots:
    """Choose the library and the processes, and `run` the flow into a recorder."""
    if not isinstance(model, Flow):
        raise InputError(
            "Only Burgers, NavierStokes and Boussinesq can be simulated. Integrate your own "
            "equation with your own solver, and wrap its states in "
            "Snapshots(equation, times, values)."
        )
    space, solver = parts_of(model).space, job.solver
    check_solver(solver)
    check_fit(solver, job.scheme, model.unknowns, space.dimension, space.pressure is not None)
    matrices = matrices_of(job.scheme, space.pressure is not None)
    size = (solver, space.unknowns, space.dimension, matrices)

    def record(flow: Flow) -> Snapshots:
        small = is_small(*size) and parts_of(flow).space.group.size == 1
        # The split scheme is for flows whose whole system is too large to solve with.
        parts_of(flow).projector.solver = solver if small or matrices != "scalar" else None
        facts: dict[str, str | int] = {
            "scheme": job.scheme,
            "solver": choose_solver(solver, small),
            "processes": parts_of(flow).space.group.size,
            "steps": job.schedule.rows - 1 if job.schedule.step else 0,
        }
        if job.file is None:
            recorder = Recorder(flow, job.schedule, facts)
        else:
            recorder = FileRecorder(
                flow, job.schedule, facts, Path(job.file), job.flexible, job.watch
            )
        # A blow-up is reported with its cause and cure, and not by NumPy.
        with contextlib.ExitStack() as stack, np.errstate(all="ignore"):
            stack.enter_context(working("Solving", job.progress))
            run(problem := pose(flow, solver), recorder, stack)
            snapshots = recorder.result()
            for cause, sentence in doubts(problem, recorder, snapshots):
                recorder.warn(cause, sentence)
        for sentence in (warnings := [*recorder.warnings.values()]):
            note(f"Warning: {sentence}")
        said = {"warnings": warnings} if warnings or problem.scalars else {}
        return replace(snapshots, run={**snapshots.run, **said})

    if space.group.size == 1 or gains_by_splitting(*size, space.group.size):
        return record(model)
    if job.progress:
        note(
            f"This model is too small to gain from {space.group.size} processes, so the first one "
            "solves it alone. To use them all, give each its own run with cfrom.sweep."
        )
    return on_first_process(model, record, job.file)


def _check_data(problem: Problem, moving: list[Coefficient], schedule: Schedule | Stops) -> None:
    """Find data that are not finite, or do not balance, now and not hours into the run."""
    for times in () if problem.constraints.steady else np.array_split(schedule.samples(1001), 20):
        if times.size:
            problem.constraints.history(times)
    for coefficient in moving:
        for time in schedule.samples(1001):
            coefficient.at(time)
    for time in () if problem.forcing.steady else schedule.samples(41):
        problem.forcing(time)
    for scalar in (one for one in problem.scalars if not one.steady_data):
        for times in filter(len, np.array_split(schedule.samples(1001), 20)):
            scalar.boundaries.given.history(times)
            scalar.boundaries.supplies.history(times)
        for time in schedule.samples(41):
            scalar.source_load(time)


def _open(recorder: Recorder, stack: contextlib.ExitStack, progress: bool) -> None:
    recorder.open(stack)
    if not progress:
        return
    if recorder.finished:
        note("Reusing the stored snapshots.")
        return
    run, count = recorder.run, parts_of(recorder.flow).space.group.size
    work = f"{run['steps']:,} {run['scheme']} steps" if run["steps"] else "a steady solve"
    if recorder.schedule.step is None:
        work = f"{run['scheme']} with an automatic step"
    where = f" on {count} processes" if count != 1 else ""
    note(f"{recorder.flow.unknowns:,} unknowns, {work}, solver: {run['solver']}{where}.")
    if recorder.rows > 1:
        note(f"Resuming from the checkpoint at t = {recorder.time:g}.")
