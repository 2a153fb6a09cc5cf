"""The reasons to doubt a full run."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.equations.scalars.bounds import overshoot
from cfrom.fem.stepping.control.automatic import longest_step
from cfrom.fem.stepping.control.jumps import Jumps
from cfrom.fem.stepping.control.marcher import Marcher
from cfrom.fem.stepping.control.pulses import Features, stepped_over
from cfrom.fem.stepping.scalars.onset import unstable_rest
from cfrom.fem.stepping.schedule import Schedule, Stops
from cfrom.fem.stepping.scheme import Defect, Leg, Problem, Splitting
from cfrom.fem.stepping.table import find_scheme
from cfrom.model.snapshots import Snapshots
from cfrom.study.running.recorders import Recorder

_WRONG = 0.01  # of the velocity, the pressure or a force: an error that gets a warning
_CHECKS, _FEWEST = 32, 16  # of a fixed step's splitting error in a run, and the steps between two
_SPANS = 1000  # of a stored run, which are searched for jumps


class SplittingWatch:
    """Keeps the warning of a run with a fixed step up to date.

    It looks most often after the start and after a jump. An error counts against the greatest flow
    of the run, so a flow that starts from rest may have an early warning taken back.
    """

    def __init__(self, marcher: Marcher, recorder: Recorder, schedule: Schedule) -> None:
        self._marcher, self._recorder, self._schedule = marcher, recorder, schedule
        self._checked, self._defects = recorder.rows - 1, dict[float, Array]()
        self._stored = recorder.warnings.get("splitting")

    def check(self, leg: Leg, done: int) -> None:
        """Take the `leg` that brought the run to so many steps `done`."""
        step, steps = self._schedule.step, self._schedule.steps
        since = self._checked - self._marcher.last_jump / step
        if done < min(self._checked + min(since, max(_FEWEST, steps // _CHECKS)), steps):
            return
        errors, scales = self._marcher.splitting_error(leg.now, leg.rows[-1], _WRONG)
        self._checked, self._defects[done * step] = done, errors
        share, time = max((Defect(e, scales).share, t) for t, e in self._defects.items())
        sentence = (
            f"The step {step:g} is too long for the split scheme in so viscous a flow: at "
            f"t = {time:g} the velocity, the pressure or a force is off by about {share:.0%}. Use "
            'step = "auto", or scheme = "imex".'
        )
        if (said := sentence if share > _WRONG else self._stored) or self._recorder.warnings:
            self._recorder.warn("splitting", said)


def doubts(
    problem: Problem, recorder: Recorder, snapshots: Snapshots
) -> Iterator[tuple[str, str | None]]:
    """Each cause that a finished run may show, with its warning or None."""
    steady, step = recorder.run["scheme"] == "steady", recorder.schedule.step
    if step and not steady:
        yield "pulse", stepped_over(problem.inputs, recorder.schedule.end, step)
    for scalar in problem.scalars:
        entries = parts_of(recorder.flow).entries[scalar.name]
        yield f"overshoot{scalar.words.of}", overshoot(scalar, entries, snapshots)
        if steady and scalar.buoyancy.any():
            state = snapshots.values[0]
            u = state[: problem.operators.space.size]
            yield "unstable", unstable_rest(problem, scalar, u, state[entries])


def outdated(problem: Problem, recorder: Recorder) -> str | None:
    """A warning, if release 1.1 or 1.0 stored a run of a kind that it got wrong."""
    times, schedule, faults = recorder.series[: recorder.rows, 0], recorder.schedule, []
    if recorder.run["scheme"] == "split":
        scheme = find_scheme("split")(problem, times[-1] - times[-2])
        last = recorder.states[0], recorder.series[recorder.rows - 1, 1:], _WRONG
        share = scheme.splitting_error(*last).share if isinstance(scheme, Splitting) else 0.0
        if share > _WRONG:
            faults.append(f"its splitting leaves an error of about {share:.0%}")
    else:
        spans = np.linspace(0, times[-1], min(_SPANS, len(times)))
        if any(jumps for jumps, _ in Jumps(problem, times[-1]).split(0, spans[1:], spans[1])):
            faults.append("its series have the impulse of a jump in the data")
    if isinstance(schedule, Stops):
        pulses = Features(problem.inputs, times[-1]).pulses(longest_step(schedule))
        faults += ["it may have stepped over a short pulse in the data"] * bool(pulses.peaks.size)
    if not faults:
        return None
    return (
        f"An earlier release computed this run, and {' and '.join(faults)}. Move its file away, "
        "and run it again."
    )
