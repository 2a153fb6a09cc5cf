"""A ROM's estimate of its own error, at a cost that does not depend on the mesh.

The error has two orthogonal parts. One lies outside the modes. On the training data it is the
floor, and elsewhere it is judged by the residual: the part of the full model's rates that the modes
do not hold. The other is the drift within the modes, which forecasts of the training data show.

It is an estimate and not a bound. `error_fit.py` measures its terms.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from cfrom.core.arrays import Array, Mask, compiled
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.dynamics.integrators import evaluate_along

LOST = 0.7  # of the fluctuation: half the distance between two unrelated states of the flow
_FURTHEST = 2.0  # times the fluctuation: about as far as two states of one flow can be apart
# Two values of a coefficient do not show how the frequency bends between them. This is the phase
# that a wake then loses in each `memory`, over the squared gap.
_BEND = 0.4
_MOST_TIMES = 256  # at which the residual is evaluated. The estimate is smooth between them.


@dataclass(frozen=True)
class Drift:
    """How far forecasts stray from the data's projection.

    Attributes:
        leads: Times (k,) since a forecast's start, from 0.
        gaps: The root mean square distance at each. It never falls.
        slip: The rate at which an error of phase adds to it after the last lead.
        chaotic: Whether the flow is, so that no ROM could stay with it.
        miss: The share of the energy by which the ROM's long runs miss the flow's statistics. It is
            0 if they are as near as those are certain.
        repeats: False if the data swing, and their last cycle is known to differ from those before.
    """

    leads: Array
    gaps: Array
    slip: float
    chaotic: bool = False
    miss: float = 0.0
    repeats: bool = True

    def __call__(self, leads: Array, fluctuation: float) -> Array:
        later = self.slip * np.maximum(leads - self.leads[-1], 0)
        gaps = np.hypot(np.interp(leads, self.leads, self.gaps), later)
        return np.minimum(gaps, max(self.gaps[-1], 2**0.5 * fluctuation))

    def joined(self, other: "Drift", fluctuation: float) -> "Drift":
        """The greater of the two at each lead, as far as either was measured."""
        leads = max(self.leads, other.leads, key=np.max)
        gaps = np.maximum(self(leads, fluctuation), other(leads, fluctuation))
        return replace(self, leads=leads, gaps=gaps, slip=max(self.slip, other.slip))

    def is_lost(self, fluctuation: float) -> bool:
        """Whether the longest forecasts ended off track."""
        return bool(self.gaps[-1] > LOST * fluctuation)

    def horizon(self, fluctuation: float) -> float:
        """The lead at which a forecast is lost. In chaos, it is at most the last one measured."""
        left = (LOST * fluctuation) ** 2 - self.gaps[-1] ** 2
        if left > 0 and self.slip and not self.chaotic:
            return float(self.leads[-1] + left**0.5 / self.slip)
        return float(np.interp(LOST * fluctuation, self.gaps, self.leads))


@dataclass(frozen=True)
class ErrorEstimate:
    """The terms of the estimate. Those with a default are unknown without the training path.

    Attributes:
        residual: The full model's rates along some directions outside the modes, less their linear
            fit over the training data.
        floor: The root mean square error of the training data's projection.
        fluctuation: Their root mean square distance from their mean.
        usual: The root mean square of the residual's norm on them.
        peaks: (2, j): some times since a run's start, and the norm that the residual of the
            training data stayed below from each one on.
        memory: The time for which a residual adds up, before the flow has carried it off.
        response: The error that a residual above those peaks makes, for each unit of it.
        drift: How far this ROM's forecasts stray.
        speed: How fast the flow was still moving on to new states when its training ended.
        start: The time at which that training run began.
        end: The time at which it ended.
        curvatures: How fast the modes fall short between the runs, along each parameter.
        recovery: The rate at which the flow forgets a disturbance. It is 0 if it keeps a phase.
        lags: (inputs, inputs). The products of what the modes lack of each lift, among the states
            with no boundary values. The flow can't follow a sudden change of the lifts in those.
        usual_lag: The greatest such lag in training.
        origin: The inputs with which the training began.
        misfits: The root mean square error of each series, at the training data's projection.
        gains: The change of each series, for each unit of an error within the modes.
        phase_gains: The same for an error of phase, which is like the flow's own motion.
    """

    residual: Polynomial
    floor: float
    fluctuation: float
    usual: float = 0.0
    peaks: Array = field(default_factory=lambda: np.zeros((2, 1)))
    memory: float = 0.0
    response: float = 0.0
    drift: Drift | None = None
    speed: float = 0.0
    start: float = 0.0
    end: float = 0.0
    curvatures: Array = field(default_factory=lambda: np.zeros(0))
    recovery: float = 0.0
    lags: Array = field(default_factory=lambda: np.zeros((0, 0)))
    usual_lag: float = 0.0
    origin: Array = field(default_factory=lambda: np.zeros(0))
    misfits: Array = field(default_factory=lambda: np.zeros(0))
    gains: Array = field(default_factory=lambda: np.zeros(0))
    phase_gains: Array = field(default_factory=lambda: np.zeros(0))

    def __call__(
        self, start: float, times: Array, path: Array, spatial: Mask
    ) -> tuple[Array, Array]:
        """The errors (k,) of a run that began at `start`: those like the floor, and all the others.

        `spatial` says which coordinates of its `path` (k, n) weigh a vector.
        """
        outside, further = np.full(len(times), self.floor), self.unseen(start, times)
        if self.drift:
            further = np.maximum(further, self.drift(times - start, self.fluctuation))
        if self.memory and len(self.residual.linear) and len(times):
            norms, excess = self.residuals(start, times, path)
            if self.usual:
                outside *= np.minimum(norms, self.peaks[1, -1]) / self.usual
            more = np.minimum(self.response * excess, self._furthest(path[:, spatial]))
            # A ROM that drifts has a larger residual too, so the sum would count that twice.
            squares = outside**2 + np.maximum(more**2 - further**2, 0)
            if self.lags.any():
                squares += np.maximum(self.lag(start, times, path) - self.usual_lag, 0) ** 2
            outside = squares**0.5
        return outside, further

    def residuals(self, start: float, times: Array, path: Array) -> tuple[Array, Array]:
        """The residual's norms (k,) along such a run, and their excess over the peaks.

        What has once left the modes stays there, so the excess fades only as the flow recovers.
        """
        rows = np.linspace(0, len(times) - 1, min(len(times), _MOST_TIMES)).astype(int)
        norms = residual_norms(self.residual, times[rows], path[rows], self.memory)
        norms = np.interp(times, times[rows], norms)
        excess = np.maximum(norms - np.interp(times - start, *self.peaks), 0)
        with np.errstate(divide="ignore"):
            faded = self.recovery * (times - start)
            return norms, np.exp(np.maximum.accumulate(np.log(excess) + faded) - faded)

    def lag(self, start: float, times: Array, path: Array) -> Array:
        """The size (k,) of what the modes lack of the lifts' recent change.

        A run from t = 0 has the initial field of the training, so other lifts are a sudden change.
        """
        inputs, memory = np.ascontiguousarray(path[:, : len(self.lags)].T), self.memory / 2
        changes = inputs - [fading_mean(times, own, memory) for own in inputs]
        if start == self.start == 0:
            changes += np.outer(inputs[:, 0] - self.origin, np.exp(-times / memory))
        return np.abs(np.sum(changes * (self.lags @ changes), axis=0)) ** 0.5

    def detuning(self, gap: float, leads: Array) -> Array:
        """The error of phase at a relative `gap` from the two trained values of a coefficient."""
        if self.recovery or self.speed or not self.memory:
            return 0 * leads
        return self.fluctuation * np.minimum(_BEND * gap**2 * leads / self.memory, 1)

    def unseen(self, start: float, times: Array) -> Array:
        """How far a flow that was still developing has moved since its training ended."""
        since = np.maximum(times - self.end + max(self.start - start, 0), 0)
        return np.minimum(self.speed * since, self.fluctuation)

    def _furthest(self, path: Array) -> float:
        """A ROM that runs away is further from the flow than any two of its states are apart."""
        return max(_FURTHEST * self.fluctuation, float(np.ptp(path[:, 1:], axis=0).max()) / 2)


def residual_norms(residual: Polynomial, times: Array, path: Array, memory: float) -> Array:
    """The residual's norm (k,) along a `path`, as a root mean square over the recent past."""
    packed = residual.at(path[0]).packed
    values = evaluate_along(packed, path, np.zeros((len(path), len(residual.linear))))
    return fading_mean(times, np.einsum("kj,kj->k", values, values), memory) ** 0.5


@compiled
def fading_mean(times: Array, values: Array, memory: float) -> Array:
    """At each time, the mean of the `values` so far, of which each fades over the `memory`."""
    means, total, weight = values.copy(), values[0], 1.0
    for k in range(1, len(times)):
        fade = np.exp((times[k - 1] - times[k]) / memory)
        total, weight = fade * total + values[k], fade * weight + 1
        means[k] = total / weight
    return means
