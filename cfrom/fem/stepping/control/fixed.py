"""A run with a fixed step."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.control.marcher import Marcher, Snapshot, Stretch
from cfrom.fem.stepping.schedule import Schedule
from cfrom.fem.stepping.scheme import Defect

WRONG = 0.01  # of the velocity, the pressure or a force: a splitting error that gets a warning
_CHECKS, _FEWEST = 32, 16  # of the splitting error in a run, and the least steps between two


class Fixed:
    """Iterating takes the steps that follow the `last` ones, up to the end.

    The splitting error is measured most often after the start and after a jump. It counts against
    the greatest flow of the run, so a flow that starts from rest may have a warning taken back.
    """

    def __init__(self, marcher: Marcher, schedule: Schedule, last: Stretch) -> None:
        self._marcher, self._schedule, self._last = marcher, schedule, last
        self.failed_at = float(last.times[-1])

    def __iter__(self) -> Iterator[Snapshot | Stretch]:
        marcher, (step, steps) = self._marcher, (self._schedule.step, self._schedule.steps)
        states, warning = self._last.states, self._last.splitting
        done = checked = round(self.failed_at / step)
        defects: dict[float, Array] = {}
        while done < steps:
            count = min(marcher.stride, self._schedule.until_stop(done))
            times = step * np.arange(done + 1, done + count + 1, dtype=float)
            self.failed_at = float(times[-1])
            now, before, rows, _ = marcher.march(
                states[0], states[1] if done else None, step * done, times
            )
            done, states = done + count, [now, before]
            if (number := self._schedule.snapshot(done)) is not None:
                yield Snapshot(number, *marcher.snapshot(now))
            pause = min(checked - marcher.last_jump / step, max(_FEWEST, steps // _CHECKS))
            if done >= min(checked + pause, steps):
                checked = done
                defects[done * step], scales = marcher.splitting_error(now, rows[-1], WRONG)
                share, time = max(
                    (Defect(errors, scales).share, t) for t, errors in defects.items()
                )
                warning = _too_long(step, time, share) if share > WRONG else self._last.splitting
            final = marcher.snapshot(now)[0] if done == steps else None
            yield Stretch(times, rows, states, final, splitting=warning)


def _too_long(step: float, time: float, share: float) -> str:
    return (
        f"The step {step:g} is too long for the split scheme in so viscous a flow: at "
        f"t = {time:g} the velocity, the pressure or a force is off by about {share:.0%}. Use "
        'step = "auto", or scheme = "imex".'
    )
