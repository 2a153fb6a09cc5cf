"""Any time scheme as one that takes many steps in a call, with a check on their sense."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.jumps import Jumps
from cfrom.fem.stepping.differences import MEASURES, MISS, difference_table, take_step
from cfrom.fem.stepping.scheme import (
    Adjustable,
    Defect,
    Explicit,
    Marching,
    Problem,
    Scheme,
    Splitting,
    State,
    StepBatch,
    joined,
    monitor,
)
from cfrom.fem.stepping.table import MakeScheme

# A scheme that marches is given some 4 million values' worth of steps at once, within these bounds.
_VALUES, _FEWEST, _MOST = 4_000_000, 8, 128


class Snapshot(NamedTuple):
    """The snapshot with this `number`. It may come again, if the steps to it are taken anew."""

    number: int
    values: Array
    pressure: Array


class Stretch(NamedTuple):
    """Some good steps of a run: their `times`, their outputs and their last states, newest first.

    Attributes:
        final: At the run's end, its state without any divergence that the scheme has left.
        memory: What the choice of the step needs to go on from here.
        splitting: The warning that the splitting's error has earned so far, if any.
    """

    times: Array
    rows: Array
    states: list[State]
    final: Array | None = None
    memory: Array | None = None
    splitting: str | None = None


class Marcher:
    """A time scheme with the jumps in its data taken out, and with each state checked for sense.

    Attributes:
        stride: The steps that are worth taking in one call.
        coupled: Whether a scheme's splitting has been set aside.
        last_jump: The time of the latest jump in the boundary values, or zero.
    """

    def __init__(
        self,
        problem: Problem,
        make: MakeScheme,
        step: float,
        guard: BlowUpCheck,
        end: float,
        measured: bool,
    ) -> None:
        self._problem, self._make, self._guard, self._measured = problem, make, guard, measured
        self._own = make(problem, step)
        self._jumps = Jumps(problem, end)
        space = problem.operators.space
        self.explicit, self.order = isinstance(self._own, Explicit), getattr(self._own, "order", 2)
        self._monitor = monitor(problem.outputs, problem.viscosity)
        self._weights = [s.owns.astype(float) for s in (space.sharing, space.velocity.sharing)]
        self._last: State | None = None
        self.last_jump = 0.0
        self.step, self.coupled, self._resting = step, False, dict[bool, tuple[Scheme, float]]()
        self._use(self._own)

    def couple(self, coupled: bool) -> None:
        """Go on without a scheme's splitting, or with it again."""
        if coupled != self.coupled and isinstance(self._own, Splitting):
            self._resting[self.coupled] = self.scheme, self.step
            resting = self._resting.get(coupled)
            scheme, self.step = resting or (self._own.coupled(self.step), self.step)
            self.coupled = coupled
            self._use(scheme)

    def splitting_error(self, state: State, outputs: Array, limit: float) -> Defect:
        """The splitting error of the latest step, or zero if the scheme has none."""
        if not isinstance(self.scheme, Splitting):
            return Defect()
        return self.scheme.splitting_error(state, outputs, limit)

    def _use(self, scheme: Scheme) -> None:
        self.scheme, self._marching, self._last = scheme, isinstance(scheme, Marching), None
        most = _VALUES // self._problem.operators.space.unknowns
        self.stride = min(max(most, _FEWEST), _MOST) if self._marching else 1

    def set_step(self, step: float) -> None:
        if step != self.step and isinstance(self.scheme, Adjustable):
            self.scheme.set_step(step)
        elif step != self.step:
            self.scheme = self._make(self._problem, step)
        self.step = step

    def march(self, now: State, before: State | None, start: float, times: Array) -> StepBatch:
        """Take a step to each of the `times`, from the time `start`.

        The batch has no measures unless they were asked for.
        """
        whole: StepBatch | None = None
        for jumps, smooth in self._jumps.split(start, times, self.step):
            if jumps:
                now, before = self._jumps.kicked(now, before, jumps)
                self.last_jump = float(smooth[0])
            for first in range(0, len(smooth), self.stride):
                some = smooth[first : first + self.stride]
                batch = self._steps(now, before, some)
                self._guard.check_state(batch.now, some[-1], self.scheme)
                now = batch.now
                before = batch.before
                whole = joined([whole, batch]) if whole else batch
        assert whole
        return whole

    def snapshot(self, state: State) -> tuple[Array, Array]:
        """The values and the pressure to keep of a state."""
        if self._marching:
            state = replace(state, u=self.scheme.solenoidal(state.u))  # type: ignore[attr-defined]
        return state.values, state.p

    def _steps(self, now: State, before: State | None, times: Array) -> StepBatch:
        if self._marching:
            return self.scheme.march(now, before, times)  # type: ignore[attr-defined]
        new = self.scheme.advance(now, before, float(times[0]))
        measures = self._measure(new, now, before or now) if self._measured else np.zeros(MEASURES)
        row = self._monitor(new, self._problem.viscosity_law.at(times[0]))
        return StepBatch(new, now, row[None], measures[None])

    def _measure(self, new: State, now: State, before: State) -> Array:
        """A scalar's differences count as if it were as large as the velocity."""
        measures = np.zeros(MEASURES)
        if now is not self._last:
            latest, earlier = ([state.u, *state.fields] for state in (now, before))
            self._tables = [*map(difference_table, latest, earlier)]
        take_step(self._tables[0], new.u, self._weights[0], measures)
        scalars = zip(self._problem.scalars, self._tables[1:], new.fields, strict=True)
        for scalar, table, values in scalars:
            take_step(table, values, self._weights[1], own := np.zeros(MEASURES))
            measures[:MISS] += scalar.speed_per_unit(new.u, values) ** 2 * own[:MISS]
        measures[:MISS], self._last = self._problem.operators.space.group.sum(measures[:MISS]), new
        return measures
