"""The steps that the short pulses and the jumps in a flow's data need."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.corners import Pulses, corners, pulses, signals
from cfrom.model.inputs import Inputs

_WIDEST = 8  # steps in half a pulse: the choice of the step sees a wider one by itself
# Steps in half a pulse, for its area within 1%. A sheer side is an error of the first order.
_SLOPING, _SHEER = 32, 256
_NEAR_JUMP = 32  # times shorter steps, since a jump is taken to come at the start of its step


class Features:
    """The pulses and the jumps in a flow's data, up to its `end`."""

    def __init__(self, inputs: Inputs, end: float) -> None:
        self._given = [pair for pair in inputs.formulas if "t" in pair[0].variables]
        self._parameters, self._end = inputs.parameters, end
        self._corners = corners((formula for formula, _ in self._given), self._parameters, 0.0, end)

    def pulses(self, widest: float) -> Pulses:
        if not (times := self._corners).size:
            return Pulses(times, times, times > 0)
        return pulses(self._sample, times, self._end, widest)

    def jumps(self, span: float) -> Array:
        """The times at which a signal changes more in a thousandth of a `span` than in the rest."""
        close = np.flatnonzero(np.diff(self._corners) < span / 1000)
        if not close.size:
            return np.zeros(0)
        first, last = self._corners[close], self._corners[close + 1]
        values = [
            self._sample(np.clip(t, 0, self._end)) for t in (first - span, first, last, last + span)
        ]
        before, within, after = np.abs(np.diff(values, axis=0))
        return first[(within > before + after + 1e-6 * np.abs(values[1])).any(1)]

    def _sample(self, times: Array) -> Array:
        return np.hstack([signals(*pair, self._parameters, times) for pair in self._given])


class PulseSteps:
    """For a run up to its `end`, whose steps would otherwise be up to the `longest`."""

    def __init__(self, inputs: Inputs, end: float, longest: float) -> None:
        features, short = Features(inputs, end), longest / _NEAR_JUMP
        (peaks, reach, sheer), jumps = features.pulses(_WIDEST * longest), features.jumps(longest)
        self._begins = np.r_[peaks - reach, jumps - short]
        self._ends = np.r_[peaks + reach, jumps + short]
        self._steps = np.r_[reach / np.where(sheer, _SHEER, _SLOPING), np.full(len(jumps), short)]

    def longest(self, time: float) -> float:
        """The step from a `time` that resolves the pulse there, and ends before any other."""
        allowed = np.maximum(self._steps, self._begins - time)
        return float(allowed[self._ends > time].min(initial=np.inf))

    def until(self, time: float, step: float) -> float:
        """The time up to which a `step` may be kept."""
        coming = (self._ends > time) & (self._steps < step * (1 - 1e-6))
        return float(self._begins[coming].min(initial=np.inf))


def stepped_over(inputs: Inputs, end: float, step: float) -> str | None:
    """A warning, if a fixed `step` is too long for a pulse."""
    peaks, reach, _ = Features(inputs, end).pulses(2 * step)
    if not peaks.size:
        return None
    more = f", as are {len(peaks) - 1:,} more of their corners" * (len(peaks) > 2)
    return (
        f"A pulse in the data near t = {peaks[0]:g} is too short for the step {step:g}{more}. So "
        f'its effect is wrong, or lost. Use step = "auto", or one below {reach.min() / 8:.1g}.'
    )
