"""A whole run, steady or in time, as a stream of snapshots and of stretches of steps.

A run knows nothing of where its results go. It is given the `last` stretch that is already stored.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfrom.core.errors import ComputationError, MachineError
from cfrom.core.terminal import note
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.advice import fitting_step, longest_stable
from cfrom.fem.stepping.control.automatic import Automatic, longest_step
from cfrom.fem.stepping.control.fixed import Fixed
from cfrom.fem.stepping.control.jumps import Jumps
from cfrom.fem.stepping.control.marcher import Marcher, Snapshot, Stretch
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.scalars.neutral import check_steady_data
from cfrom.fem.stepping.scalars.steady import solve_all
from cfrom.fem.stepping.schedule import Schedule, Stops
from cfrom.fem.stepping.scheme import Instability, Problem, State, monitor
from cfrom.fem.stepping.start import initial_state
from cfrom.fem.stepping.table import check_scheme, find_scheme

STEADY = "steady"  # in the place of a scheme's name


class Request(NamedTuple):
    """What is asked of a run. The snapshots' interval is `flexible` if the user gave none.

    The `stability` of a steady run is checked if that is true, and by its size if it is None.
    """

    schedule: Schedule | Stops
    scheme: str
    flexible: bool = False
    progress: bool = False
    stability: bool | None = None


class RunFailure(ComputationError):
    """A failure with its likely cause and cure. The run was good up to the time `good_until`."""

    good_until: float


class StoredBlowUp(ComputationError):
    """The last stretch makes no sense: an early release stored a run even if it blew up."""


def check_data(problem: Problem, request: Request) -> None:
    """Find data that are not finite, or do not balance, now and not hours into the run."""
    if request.scheme == STEADY:
        for scalar in problem.scalars:
            check_steady_data(scalar)
        return
    moving = [one for one in problem.inputs.coefficients.values() if one.moving]
    moving += [s.coefficients.reference for s in problem.scalars if s.coefficients.reference.moving]
    check_scheme(request.scheme, moving)
    fine, coarse = request.schedule.samples(1001), request.schedule.samples(41)
    histories = [] if problem.constraints.steady else [problem.constraints.history]
    loads = [] if problem.forcing.steady else [problem.forcing.__call__]
    for scalar in (one for one in problem.scalars if not one.steady_data):
        histories += [scalar.boundaries.given.history, scalar.boundaries.supplies.history]
        loads.append(scalar.source_load)
    for history, times in itertools.product(histories, filter(len, np.array_split(fine, 20))):
        history(times)
    with problem.operators.space.group.agreeing():
        for function, time in (
            *itertools.product([c.at for c in moving], fine),
            *itertools.product(loads, coarse),
        ):
            function(time)


def run(problem: Problem, request: Request, last: Stretch | None) -> Iterator[Snapshot | Stretch]:
    """All that follows the `last` stretch, or the whole run if there is none."""
    driving = DrivingSpeed(problem)
    if request.scheme == STEADY:
        state = _steady(problem, driving, last)
        yield from () if last else (Snapshot(0, state.values, state.p), _at_start(problem, state))
        return
    if last is None:
        last = _first(problem, request.schedule)
        if request.schedule.times[0] == 0:
            yield Snapshot(0, last.states[0].values, last.states[0].p)
        yield last
    problem.projector.release()  # the steps have no use for its factorisation
    guard, time = BlowUpCheck(problem, driving), float(last.times[-1])
    driving.catch_up(time)
    try:
        guard.check(last.states[0].u, time) if time else None
    except MachineError:
        raise
    except ComputationError:
        raise StoredBlowUp(f"had blown up by t = {time:g}") from None
    if time < request.schedule.end:
        yield from _march(problem, request, driving, guard, last)


def _steady(problem: Problem, driving: DrivingSpeed, last: Stretch | None) -> State:
    guard = BlowUpCheck(problem, driving)
    problem.projector.release()
    try:
        state = last.states[0] if last else solve_all(problem)
        guard.check_state(state, np.inf)
    except MachineError:
        raise
    except ComputationError as error:
        raise ComputationError(guard.explain(error, np.inf)) from None
    return state


def _first(problem: Problem, schedule: Schedule | Stops) -> Stretch:
    step = longest_step(schedule) if isinstance(schedule, Stops) else schedule.step
    calm = Jumps(problem, schedule.end).calm_after(step)
    return _at_start(problem, initial_state(problem, schedule.step or schedule.end * 1e-5, calm))


def _at_start(problem: Problem, state: State) -> Stretch:
    return Stretch(np.zeros(1), monitor(problem.outputs, problem.viscosity)(state)[None], [state])


def _march(
    problem: Problem, request: Request, driving: DrivingSpeed, guard: BlowUpCheck, last: Stretch
) -> Iterator[Snapshot | Stretch]:
    schedule, make, step = request.schedule, find_scheme(request.scheme), None
    if isinstance(schedule, Schedule):
        marcher = Marcher(problem, make, schedule.step, guard, schedule.end, measured=False)
        steps: Fixed | Automatic = Fixed(marcher, schedule, last)
    else:
        steps = Automatic(problem, make, schedule, guard, driving.foreseen(schedule.end), last)
    try:
        yield from steps
    except MachineError:
        raise
    except ComputationError as error:
        message = guard.explain(error, steps.failed_at)
        good = guard.good_until(error, last.times[-1])
        if isinstance(error, Instability) and message.endswith(str(error)):
            if isinstance(schedule, Schedule):
                if request.progress:
                    note("The run went unstable. Looking for a step that holds.")
                longest = longest_stable(
                    problem, make, schedule, driving, _first(problem, schedule)
                )
                step = longest and fitting_step(longest, schedule, request.flexible)
            shorter = f'step = {step:.9g}, or step = "auto", or ' if step else ""
            message += f' Try {shorter}scheme = "bdf2".'
        failure = RunFailure(message)
        failure.good_until = good
        raise failure from None
