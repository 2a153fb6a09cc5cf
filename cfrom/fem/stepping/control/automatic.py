"""A run whose step is chosen as it goes.

It moves in batches of equal steps that land on the snapshots' times. A batch that proves unstable
or inaccurate is taken again with a shorter step, so nothing of it is kept.
"""

import copy
import math
from collections.abc import Generator, Iterator

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, MachineError
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.marcher import Marcher, Snapshot, Stretch
from cfrom.fem.stepping.control.pulses import PulseSteps
from cfrom.fem.stepping.control.step_control import StepControl
from cfrom.fem.stepping.schedule import Stops
from cfrom.fem.stepping.scheme import Instability, Problem, State, restored
from cfrom.fem.stepping.stability import courant_rate
from cfrom.fem.stepping.table import MakeScheme

# Steps in a batch. An instability needs tens of them to show, and explicit steps are cheap.
_BATCH = {True: 64, False: 16}
_FIRST_COURANT = 0.4  # explicit convection holds to between 0.3 and 1 on most meshes
_FEWEST_STEPS = 200  # in a run, so that a brief change of the data is not stepped over
_FEWEST_BETWEEN = 2  # steps between snapshots, from which fitting them costs under a half more
_HALVINGS = 5  # of the step, after which a failure is the flow's own
_SPLITTING = 2e-3  # the error that splitting may add to the velocity, the pressure or a force
_FIRST_CHANGE = 0.01  # of the state, that the first step may make: its thin layers are quicker
MEMORY = 1 + StepControl.size()


class Automatic:
    """Iterating takes the steps that follow the `last` ones, up to the end.

    `speed` is the greatest that the flow's data drive it at, over the whole run.
    """

    def __init__(
        self,
        problem: Problem,
        make: MakeScheme,
        stops: Stops,
        guard: BlowUpCheck,
        speed: float,
        last: Stretch,
    ) -> None:
        self._problem, self._guard, self._stops = problem, guard, stops
        self._scale = speed * problem.operators.space.velocity.sharing.total**0.5
        self._landings, self._snapshots = stops.landings(), len(stops.times)
        self._longest = longest_step(stops)
        self._pulses = PulseSteps(problem.inputs, stops.end, self._longest)
        self.time, self._states, memory = float(last.times[-1]), last.states, last.memory
        self.rate = courant_rate(problem, self._states[0])
        if memory is None:
            # From rest, nothing tells the flow's pace yet. The step can double after each batch.
            first = _FIRST_COURANT / self.rate if self.rate else self._longest / 8
            first = min(first, _FIRST_CHANGE * _settling_time(problem, self._states[0]))
            self.control, self._spacing = StepControl(first, _FIRST_COURANT), 0.0
        else:
            self.control, self._spacing = StepControl(*memory[1:]), abs(float(memory[0]))
        self.marcher = Marcher(problem, make, self._next_step(), guard, stops.end, measured=True)
        self.marcher.couple(memory is not None and bool(memory[0] < 0))
        if not self.marcher.explicit:
            self.control.ceiling = np.inf
        self._halvings, self._trouble = 0, 0.0
        self.failed_at, self.work = self.time, 0

    def __iter__(self) -> Iterator[Snapshot | Stretch]:
        while self.time < self._stops.end:
            stretch = yield from self._good_batch()
            ended = self.time >= self._stops.end
            final = self.marcher.snapshot(stretch.states[0])[0] if ended else None
            yield stretch._replace(final=final, memory=self._memory())

    def _memory(self) -> Array:
        """The last step, which is negative if the next batch is to be coupled, and the control."""
        return np.r_[
            -self._spacing if self.marcher.coupled else self._spacing, self.control.numbers()
        ]

    def _good_batch(self) -> Generator[Snapshot, None, Stretch]:
        while True:
            step = self._next_step()
            if not step > self._stops.end / limits.STEPS / 1000:
                raise ComputationError(
                    f"At t = {self.time:g} the flow needs a step below {step:.2g}, and could "
                    "never reach its end. Check its data and the mesh's smallest cells."
                )
            self.marcher.set_step(step)
            try:
                stretch, measures = yield from self._try(step)
            except MachineError:
                raise
            except ComputationError as error:
                self._halvings = self._halvings + 1
                self._trouble = max(self._trouble, self.failed_at)
                if self._halvings > _HALVINGS:
                    raise
                courant = step * self.rate if isinstance(error, Instability) else 0.0
                self.control.fail(step, courant, 2.0)
            else:
                rates = self.rate, courant_rate(self._problem, stretch.states[0])
                end = stretch.states[0], stretch.rows[-1], _SPLITTING
                # An instability has a divergence too, and the control's cure for it comes first.
                control = copy.copy(self.control)
                good = control.judge(measures, step, rates, self._scale, self.marcher.order)
                stable = control.failed == self.control.failed
                if stable and self.marcher.splitting_error(*end).share > _SPLITTING:
                    self.marcher.couple(True)
                else:
                    self.control = control
                    if good:
                        return self._accept(stretch, step, rates[1])
            self._guard.forget(self.time, self._states[0].u)

    def _accept(self, stretch: Stretch, step: float, rate: float) -> Stretch:
        """Splitting is tried again each time that the run has lasted twice as long, and at each
        tenth of it."""
        times = np.array([self.time, stretch.times[-1]])
        tenths, octaves = times * 10 // self._stops.end, np.frexp(times / self._stops.end)[1]
        if self.time and (np.ptp(tenths) or np.ptp(octaves)):
            self.marcher.couple(False)
        self.time, self._states = float(times[1]), stretch.states
        self._spacing, self.rate = step, rate
        self._halvings *= self.time <= self._trouble
        return stretch

    def _next_step(self) -> float:
        """The longest that the control allows, of those that land on the next stop."""
        span = self._landings[self._next_landing()] - self.time
        stops, allowed = self._stops, self._pulses.longest(self.time)
        wanted = min(self.control.wanted, self._longest, allowed)
        usable = 0 < self._spacing <= allowed and self.control.keeps(self._spacing)
        # A change of the step disturbs the flow a little, which a ROM would learn. So the step that
        # fits between the snapshots is taken well before them, unless it is much shorter.
        settling = stops.start / 2 <= self.time < stops.start and self._snapshots > 1
        if settling and span > stops.interval > _FEWEST_BETWEEN * wanted:
            step = float(span / round(span / _fitting(stops.interval, wanted)))
        elif usable and _steps(span, self._spacing):
            return self._spacing
        else:
            step = _fitting(span, wanted)
        return self._spacing if math.isclose(step, self._spacing, rel_tol=1e-7) else step

    def _next_landing(self) -> int:
        return int(np.searchsorted(self._landings, self.time, side="right"))

    def _plan(self, step: float) -> list[tuple[Array, int | None]]:
        """The times of a batch in pieces, each with the number of the snapshot at its end."""
        pieces: list[tuple[Array, int | None]] = []
        time, left, usual = self.time, _BATCH[self.marcher.explicit], _BATCH[self.marcher.explicit]
        for index in range(self._next_landing(), len(self._landings)):
            stop = self._landings[index]
            count = _steps(stop - time, step) or int(not pieces) * round((stop - time) / step)
            if not count or (left <= 0 and self._stops.end - time > usual / 2 * step):
                break
            if count > max(left, 0) + usual // 2:
                if left >= usual // 2:
                    pieces.append((time + step * np.arange(1, left + 1), None))
                break
            times = time + step * np.arange(1, count + 1)
            times[-1] = stop
            pieces.append((times, index if index < self._snapshots else None))
            time, left = stop, left - count
        # The batch ends before a pulse that needs shorter steps.
        last = max(self._pulses.until(self.time, step), pieces[0][0][0])
        cut = [(times[times <= last], number) for times, number in pieces if times[0] <= last]
        whole = pieces[len(cut) - 1][0][-1] <= last
        return [*cut[:-1], (cut[-1][0], cut[-1][1] if whole else None)]

    def _try(
        self,
        step: float,
    ) -> Generator[Snapshot, None, tuple[Stretch, Array]]:
        now, before = self._states[0], self._before(step)
        *pieces, (last, number) = self._plan(step)
        # The last step goes alone, so that three states are known.
        pieces += [(last[:-1], None), (last[-1:], number)][len(last) == 1 :]
        rows, measures, start = [], [], self.time
        for times, number in pieces:
            self.failed_at, self.work, third = float(times[-1]), self.work + len(times), before
            now, before, outputs, measured = self.marcher.march(now, before, start, times)
            start = times[-1]
            rows.append(outputs)
            measures.append(measured)
            if number is not None:
                yield Snapshot(number, *self.marcher.snapshot(now))
        states = [state for state in (now, before, third) if state is not None]
        every = np.concatenate([times for times, _ in pieces])
        return Stretch(every, np.concatenate(rows), states), np.concatenate(measures)

    def _before(self, step: float) -> State | None:
        """The state one `step` before the present one, by a polynomial through the last ones."""
        states = self._states
        if len(states) == 1 or step == self._spacing:
            return states[1] if len(states) > 1 else None
        s = step / self._spacing
        weights = (
            [(s - 1) * (s - 2) / 2, s * (2 - s), s * (s - 1) / 2] if states[2:] else [1 - s, s]
        )
        fields = ([state.values for state in states], [state.p for state in states])
        return restored(self._problem.operators, *(np.dot(weights, field) for field in fields))


def longest_step(stops: Stops) -> float:
    return float(min(stops.end / _FEWEST_STEPS, np.diff(stops.landings(), prepend=0).max()))


def _settling_time(problem: Problem, state: State) -> float:
    """The time in which viscosity would change a first state by its own size.

    A step much longer than that would show a state that still has the start in it.
    """
    operators, total = problem.operators, problem.operators.space.group.sum
    size = total(state.u @ state.momentum)
    friction = total(state.u @ (operators.stiffness @ state.u))
    return float(size / (problem.viscosity * friction)) if friction > 0 else np.inf


def _fitting(span: float, longest: float) -> float:
    """The longest step up to that one, of which a whole number make up the span."""
    return float(span / math.ceil(span / longest * (1 - 1e-9)))


def _steps(span: float, step: float) -> int:
    """How many steps make up the span, or zero if no whole number does."""
    count = round(span / step)
    return count if abs(span / step - count) < 1e-6 * count else 0
