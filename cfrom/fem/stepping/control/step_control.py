"""The step that a run should take next, from the differences in time of its last batch.

For a motion of frequency w, the third difference over the first is (w step)^2, and BDF2's relative
error in its rate of change is a third of that. An instability of explicit convection has a
frequency near one radian in a step. So it shows in the fourth difference while it is still far too
small to matter, and the limit of the step can be found by trying it.
"""

from dataclasses import astuple, dataclass, fields

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.differences import FIRST, FOURTH, THIRD, UNKNOWN
from cfrom.fem.stepping.stability import SAFE_COURANT

# (w step)^2, by the scheme's order: 100 steps in a period, or 300 for the first order.
_TOLERANCE = {1: 4e-4, 2: 4e-3}
_NEGLIGIBLE = 1e-7  # a third difference against the flow's speed, at which it counts as settled
_BRIEF = 4.0  # times the tolerance, for an event that is much shorter than a batch
_JUMP = 3  # third differences that a jump in the data spoils, at any step
_SHARP = 50  # times shorter steps that see the same change, which is then taken for a jump
_GRACE = 3  # batches after a jump, beside those in which the split scheme's echo of it dies away
_REJECTED = 2.5  # times the tolerance: the step was over 1.5 times too long, so the batch is redone
_NOISY = 0.3  # radians in a step: five times what the tolerance allows the flow itself
_GROWTH = 3.0  # of such noise, which marks an instability
_LASTING = 0.7  # of a smooth disturbance: it may shape the flow, so it is resolved however small
_RUNG = 1.12  # between two Courant numbers that are tried, and the least gain worth a new matrix
_RETREAT = 1.17  # from one that failed: it takes long to see that one only just fails
_LEEWAY = 1.05  # over the ceiling, so that a speed which wavers does not change the step
_TRIAL = 6  # batches in which a mild instability shows
_PATIENCE = 4  # times longer is the wait, after each new failure, before the next trial
FEWEST = 6  # steps that can be judged


@dataclass
class StepControl:
    """All that the choice remembers. A checkpoint holds it.

    Attributes:
        wanted: The longest step that the next batch may take.
        ceiling: The Courant number to stay below. It is infinite for an implicit scheme.
        failed: The last one that was unstable.
        wait: Batches until the ceiling may rise again, which was `patience` after the last failure.
        trying: Whether it has risen since then.
        quiet: The least fourth difference at the present step, and `step` that step.
        change: The greatest change in one step of a rejected batch, and `coarse` that step.
        grace: Batches for which the step is not shortened for accuracy.
    """

    wanted: float
    ceiling: float
    failed: float = np.inf
    wait: float = 0
    patience: float = _TRIAL
    trying: float = 1
    quiet: float = np.inf
    step: float = 0.0
    change: float = 0.0
    coarse: float = 0.0
    grace: float = 0

    @classmethod
    def size(cls) -> int:
        return len(fields(cls))

    def numbers(self) -> Array:
        return np.array(astuple(self), float)

    @property
    def held(self) -> float:
        """The Courant number that is safely below the last one that failed."""
        return self.failed / _RETREAT

    def keeps(self, step: float) -> bool:
        """Whether a step is so near the wanted one that a change would not pay."""
        return step * (1 - 1e-9) <= self.wanted < _RUNG * step * (1 - 1e-9)

    def judge(
        self, measures: Array, step: float, rates: tuple[float, float], scale: float, order: int
    ) -> bool:
        """Whether a batch is good. `rates` are `courant_rate` at its ends, and `scale` is the norm
        of a state that has the flow's speed."""
        courant, accurate = step * max(rates), self.wanted
        if step != self.step:
            self.step, self.quiet = step, np.inf
        if len(measures) >= FEWEST:
            first, third, fourth = np.sqrt(measures[UNKNOWN:, [FIRST, THIRD, FOURTH]]).T
            pace, growth = self._disturbance(third, fourth, _NEGLIGIBLE * scale)
            if (
                self.ceiling < np.inf
                and courant > SAFE_COURANT
                and pace > _NOISY
                and growth > _GROWTH
            ):
                self.fail(step, courant, _RETREAT)
                return False
            tolerance = _TOLERANCE[min(order, 2)]
            error = _error(first, third, tolerance, _NEGLIGIBLE * scale)
            if growth > _LASTING and pace < 1 and self.ceiling == np.inf:
                error = max(error, min(pace**2 / (_BRIEF * tolerance), _REJECTED))
            if error > _REJECTED and self._is_jump(first.max(), step):
                self.grace, self.change = _GRACE, 0.0
            if self.grace > 0:
                self.grace, error = self.grace - (growth > _LASTING or error < 1), min(error, 1.0)
            accurate = step * max(0.2, 0.9 / max(error, 0.1) ** 0.5)
            if error > _REJECTED:
                self.wanted = accurate
                return False
            accurate = accurate if error > 1 else max(accurate, step)
            self._climb(courant, limiting=accurate * rates[1] > self.ceiling)
        # A flow that speeds up is likely to go on doing so, and a new step should last a while.
        rise = max(rates[1] - rates[0], 0.0)
        coming = rates[1] + rise
        stable = self.ceiling / min(coming + _TRIAL * rise, _RUNG * coming) if coming else np.inf
        if step * coming <= _LEEWAY * self.ceiling:
            stable = max(stable, step)
        self.wanted = min(accurate, 2 * step, stable)
        return True

    def fail(self, step: float, courant: float, factor: float) -> None:
        """Shorten a step by some `factor`, and keep an explicit scheme from that Courant number."""
        self.wanted = step / factor
        if self.ceiling < np.inf and courant > SAFE_COURANT:
            self.ceiling, self.failed = min(self.ceiling, courant / factor), courant
            self.patience *= _PATIENCE if self.trying else 1
            self.wait, self.trying = self.patience, 0

    def _is_jump(self, change: float, step: float) -> bool:
        if not self.change / 2 < change < 2 * self.change:
            self.change, self.coarse = change, step
        return _SHARP * step < self.coarse

    def _disturbance(self, third: Array, fourth: Array, floor: float) -> tuple[float, float]:
        """The radians in a step of the flow's fastest part, and how far that has grown."""
        part = max(len(fourth) // 4, 1)
        late, quiet = _median(fourth[-part:]), min(self.quiet, _median(fourth[: 2 * part]))
        self.quiet = min(quiet, late)
        if late <= _NOISY * floor:
            return 0.0, 0.0
        return late / (_median(third[-part:]) + 1e-300), late / (quiet + 1e-300)

    def _climb(self, courant: float, limiting: bool) -> None:
        self.wait -= 1
        if limiting and self.wait <= 0 and self.ceiling < 2 * _RUNG * courant:
            self.ceiling, self.trying = _RUNG * max(self.ceiling, courant), 1
            self.wait = 0 if self.failed == np.inf else _TRIAL


def _error(first: Array, third: Array, tolerance: float, floor: float) -> float:
    """Against what is allowed. No step cures a jump or a kink in the data, so those are let by."""
    usual = _median(third) / (tolerance * _median(first) + floor + 1e-300)
    brief = np.sort(third)[:-_JUMP].mean() / (tolerance * first.mean() + floor + 1e-300)
    return float(max(usual, brief / _BRIEF))


def _median(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2])
