"""The reasons to doubt a full run."""

from collections.abc import Iterator

import numpy as np

from cfrom.fem.equations.flow import parts_of
from cfrom.fem.equations.scalars.bounds import overshoot
from cfrom.fem.stepping.control.automatic import longest_step
from cfrom.fem.stepping.control.fixed import WRONG
from cfrom.fem.stepping.control.jumps import Jumps
from cfrom.fem.stepping.control.pulses import Features, stepped_over
from cfrom.fem.stepping.schedule import Stops
from cfrom.fem.stepping.scheme import Problem, Splitting
from cfrom.fem.stepping.table import find_scheme
from cfrom.model.snapshots import Snapshots
from cfrom.study.simulation.recorders import Recorder

_SPANS = 1000  # of a stored run, which are searched for jumps


def doubts(
    problem: Problem, recorder: Recorder, snapshots: Snapshots
) -> Iterator[tuple[str, str | None]]:
    """Each cause that a finished run may show, with its warning or None."""
    steady, step = recorder.facts["scheme"] == "steady", recorder.schedule.step
    if step and not steady:
        yield "pulse", stepped_over(problem.inputs, recorder.schedule.end, step)
    for scalar in problem.scalars:
        entries = parts_of(recorder.flow).entries[scalar.name]
        yield f"overshoot{scalar.words.of}", overshoot(scalar, entries, snapshots)


def outdated(problem: Problem, recorder: Recorder) -> str | None:
    """A warning, if an earlier release stored a run of a kind that it got wrong."""
    times, schedule, faults = recorder.series[: recorder.rows, 0], recorder.schedule, []
    if recorder.facts["scheme"] == "split":
        scheme = find_scheme("split")(problem, times[-1] - times[-2])
        last = recorder.states[0], recorder.series[recorder.rows - 1, 1:], WRONG
        share = scheme.splitting_error(*last).share if isinstance(scheme, Splitting) else 0.0
        if share > WRONG:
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
