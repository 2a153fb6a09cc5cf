"""The steps of a run, from its recorder's last state to its end."""

import numpy as np

from cfrom.core.errors import ComputationError, MachineError
from cfrom.core.terminal import note, progress_bar
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.advice import fitting_step, longest_stable
from cfrom.fem.stepping.control.automatic import Automatic
from cfrom.fem.stepping.control.marcher import Marcher
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.schedule import Schedule, Stops
from cfrom.fem.stepping.scheme import Instability, Problem
from cfrom.fem.stepping.start import initial_state
from cfrom.fem.stepping.table import MakeScheme
from cfrom.io.store.runs import Failure
from cfrom.study.running.doubts import SplittingWatch
from cfrom.study.running.recorders import Recorder

_TICKS = 1000  # of the progress bar, where the number of steps is not known


class Run:
    def __init__(
        self,
        problem: Problem,
        make: MakeScheme,
        recorder: Recorder,
        guard: BlowUpCheck,
        driving: DrivingSpeed,
        progress: bool,
        flexible: bool,
    ) -> None:
        """The snapshots' interval is `flexible` if the user gave none."""
        self._problem, self._make, self._recorder = problem, make, recorder
        self._guard, self._driving, self._progress = guard, driving, progress
        self._start, self._flexible = recorder.time, flexible

    def finish(self) -> None:
        schedule = self._recorder.schedule
        self._fixed(schedule) if isinstance(schedule, Schedule) else self._automatic(schedule)

    def _fixed(self, schedule: Schedule) -> None:
        recorder, done = self._recorder, self._recorder.rows - 1
        given = self._problem, self._make, schedule.step, self._guard, schedule.end
        marcher = Marcher(*given, measured=False)
        watch = SplittingWatch(marcher, recorder, schedule)
        with progress_bar("Time steps", schedule.steps, self._progress) as report:
            while done < schedule.steps:
                count = min(marcher.stride, schedule.until_stop(done))
                times = schedule.step * np.arange(done + 1, done + count + 1, dtype=float)
                now, before = recorder.states[0], recorder.states[1] if done else None
                try:
                    leg = marcher.march(now, before, schedule.step * done, times)
                except ComputationError as error:
                    raise self._failure(error, times[-1]) from None
                done, final = done + count, None
                if (number := schedule.snapshot(done)) is not None:
                    recorder.keep(number, *marcher.snapshot(leg.now))
                if done == schedule.steps:
                    final = marcher.snapshot(leg.now)[0]
                watch.check(leg, done)
                recorder.extend(times, leg.rows, [leg.now, leg.before], final)
                report(done)

    def _automatic(self, stops: Stops) -> None:
        recorder = self._recorder
        start = recorder.time, recorder.states, recorder.memory
        speed = self._driving.foreseen(stops.end)
        run = Automatic(self._problem, self._make, stops, self._guard, speed, start)
        with progress_bar("Time", _TICKS, self._progress, counted=False) as report:
            while not recorder.finished:
                try:
                    times, rows, states = run.advance(recorder.keep)
                except ComputationError as error:
                    raise self._failure(error, run.failed_at) from None
                final = run.marcher.snapshot(states[0])[0] if run.time >= stops.end else None
                recorder.memory = run.memory()
                recorder.extend(times, rows, states, final)
                report(int(_TICKS * run.time / stops.end))
        if self._progress:
            steps = np.diff(recorder.series[: recorder.rows, 0])
            note(
                f"It took {len(steps):,} steps of {steps.min():.3g} to {steps.max():.3g}, and "
                f"typically {np.median(steps):.3g}."
            )

    def _failure(self, error: ComputationError, time: float) -> ComputationError:
        """Give a failure at `time` its cause, its cure and the good snapshots."""
        if isinstance(error, MachineError):
            return error
        recorder, message = self._recorder, self._guard.explain(error, time)
        good = self._guard.good_until(error, self._start)
        if isinstance(error, Instability) and message.endswith(str(error)):
            message += self._cure()
        rows = int(np.searchsorted(recorder.series[: recorder.rows, 0], good, side="right"))
        return recorder.abandon(Failure(rows, message))

    def _cure(self) -> str:
        schedule, step = self._recorder.schedule, None
        if isinstance(schedule, Schedule):
            if self._progress:
                note("The run went unstable. Looking for a step that holds.")
            projector = parts_of(self._recorder.flow).projector
            first = initial_state(self._problem, projector, schedule.step)
            if longest := longest_stable(self._problem, self._make, schedule, self._driving, first):
                step = fitting_step(longest, schedule, self._flexible)
        if step is None:
            return ' Try scheme = "bdf2".'
        return f' Try step = {step:.9g}, or step = "auto", or scheme = "bdf2".'
