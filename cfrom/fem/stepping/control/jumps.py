"""Jumps in the boundary values.

The whole fluid answers one at once, with a potential flow. A time scheme would show that as a spike
in the pressure and the forces, whose height depends on the step alone. So the flow is added to the
last two states, and no scheme sees the jump. A jump in a scalar's given values is added too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.fem.equations.linear.projection import SHARP
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.stepping.scheme import Problem, ScalarState, State

History = Callable[[Array], Array]
_AHEAD = 64  # steps whose boundary values are looked at together
_BEHIND = 4  # steps before a jump, whose values bend less than half as much as its own
_SLIGHT = 1e-5  # of the values: a smaller jump makes no spike that shows
_PARTS, _FEW, _NEARLY_ALL = 8, 3, 0.95  # in a jump, few parts of a step have nearly all its change


class Jumps:
    """Finds the jumps of a run up to its `end`, and adds the flow that each one starts."""

    def __init__(self, problem: Problem, end: float) -> None:
        self._problem, self._end, self._group = problem, end, problem.operators.space.group
        self._histories: dict[str, History] = {}
        if problem.operators.space.pressure is not None and not problem.constraints.steady:
            self._histories["velocity"] = problem.constraints.history
        for scalar in (one for one in problem.scalars if not one.boundaries.given.steady):
            self._histories[scalar.name] = partial(_excess, scalar)
        self._step, self._seen, self._suspects = 0.0, (0.0, 0.0), list[tuple[float, str]]()

    def split(
        self, start: float, times: Array, step: float
    ) -> Iterator[tuple[dict[str, Array], Array]]:
        """The `times` after a `start` in stretches, each with the jumps in its first step."""
        first, last = self._seen
        seen = step == self._step and first - step / 2 < times[0] <= times[-1] < last + step / 2
        if self._histories and not seen:
            self._look_ahead(times[0] + step * np.arange(max(len(times), _AHEAD)), step)
        if not self._suspects:
            yield {}, times
            return
        # A jump at a round time lies on either side of a step's end, as the last bit has it.
        near = {
            (round((time - times[0]) / step) + shift, field)
            for time, field in self._suspects
            for shift in (-1, 0, 1)
        }
        jumps, ends = {0: dict[str, Array]()}, np.r_[start, times]
        for k, field in sorted(pair for pair in near if 0 <= pair[0] < len(times)):
            if (jump := self._jump_in(field, ends[k], ends[k + 1])) is not None:
                jumps.setdefault(k, {})[field] = jump
        starts = sorted(jumps)
        for k, stop in zip(starts, [*starts[1:], None], strict=True):
            yield jumps[k], times[k:stop]

    def calm_after(self, step: float) -> float:
        """A time in the first `step` that is past any jump at the start: zero, if there is none."""
        found = (self._jump_in(field, 0.0, step) for field in self._histories)
        return step / 2 * any(jump is not None for jump in found)

    def kicked(
        self, now: State, before: State | None, jumps: dict[str, Array]
    ) -> tuple[State, State | None]:
        """The states, with what some `jumps` in their boundary values start."""
        problem, (u, boundary) = self._problem, np.zeros((2, len(now.u)))
        if "velocity" in jumps:
            boundary[problem.constraints.fixed] = jumps["velocity"]
            u = problem.projector.iterative.solve(boundary, u, boundary, None, SHARP)[0]
        momentum = problem.operators.momentum(u)
        changes = [
            scalar.solve_mass(0 * scalar.start, jumps[scalar.name]) if scalar.name in jumps else 0.0
            for scalar in problem.scalars
        ]

        def kick(state: State) -> State:
            pairs = zip(state.scalars, changes, strict=True)
            scalars = tuple(ScalarState(old.values + change, old.outputs) for old, change in pairs)
            return replace(
                state, u=state.u + u, momentum=state.momentum + momentum, scalars=scalars
            )

        return kick(now), before and kick(before)

    def _look_ahead(self, times: Array, step: float) -> None:
        """Find the steps with a jump among some `times`, and one more at each end."""
        times = times[times < self._end + step / 2]
        self._step, self._seen, self._suspects = step, (times[0], times[-1]), []
        reach = np.r_[times[0] - step * np.arange(_BEHIND + 3, 0, -1), times, times[-1] + step]
        for field, history in self._histories.items():
            values = history(np.clip(reach, 0, self._end))
            bends, sizes = (_sizes(self._group, v) for v in (np.diff(values, 2, axis=0), values))
            usual = np.lib.stride_tricks.sliding_window_view(bends[:-1], _BEHIND).min(1)
            sharp = bends[_BEHIND:] > np.maximum(2 * usual, _SLIGHT * sizes.max())
            for k in np.flatnonzero(sharp) + _BEHIND + 2:
                if self._jump_in(field, reach[k - 1], reach[k]) is not None:
                    self._suspects.append((reach[k], field))

    def _jump_in(self, field: str, start: float, end: float) -> Array | None:
        """How far a field's values jump in the step from a `start` to an `end`, if they do.

        A running median of their changes follows any curve or kink, and leaves out just the jumps.
        """
        times = end + (end - start) * np.arange(-_PARTS - _FEW, _FEW + 1) / _PARTS
        times[_FEW], group = start, self._group
        values = self._histories[field](np.clip(times, 0, self._end))
        changes = np.diff(values, axis=0)
        windows = np.lib.stride_tricks.sliding_window_view(changes, 2 * _FEW + 1, axis=0)
        excess = changes[_FEW:-_FEW] - np.median(windows, axis=-1)
        sizes, rest = np.sort(_sizes(group, excess)), _sizes(group, changes[_FEW:-_FEW] - excess)
        least = max(_NEARLY_ALL * sizes.sum(), _SLIGHT * _sizes(group, values).max(), rest.max())
        return excess.sum(0) if sizes[-_FEW:].sum() > least else None


def _excess(scalar: ScalarEquation, times: Array) -> Array:
    return scalar.boundaries.history(times) - scalar.datum


def _sizes(group: Group, rows: Array) -> Array:
    return np.sqrt(group.sum(np.einsum("ij,ij->i", rows, rows)))
