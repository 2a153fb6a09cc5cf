"""Following a plant through its readings, one time after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.reduction.sensors.disturbance import Autoregression
from cfrom.reduction.sensors.kalman import Belief, Faults, LinearFit, linear_fit, updated
from cfrom.reduction.sensors.plant import BlowUp, Plant


class Hypothesis(NamedTuple):
    """What one filter expects, and its `chance` before any reading.

    Attributes:
        excess: The disturbance's variance, over that in training.
        push: How far the modes are pushed at random in one memory, as a share of their spread.
        drift: The same for the unknown parameters.
        sudden: Whether they jump so far within one step.
    """

    chance: float
    excess: float
    push: float = 0.0
    drift: float = 0.0
    sudden: bool = False


# A ROM does better on its own training than on anything else, and a real flow may differ from both.
_OF_THE_FLOW = (
    Hypothesis(0.6, 1),
    Hypothesis(0.4, 3),
    Hypothesis(0.01, 3, 0.03),
    Hypothesis(0.001, 3, 0.3),
    Hypothesis(0.0001, 3, 1.0, sudden=True),
)
_OF_THE_PARAMETERS = (
    Hypothesis(0.1, 2, drift=0.02),
    Hypothesis(0.03, 2, drift=0.15),
    Hypothesis(0.01, 2, drift=0.7),
    Hypothesis(0.003, 2, drift=1.0, sudden=True),
)
_STRAINED = 0.1  # the least push with which the readings overrule the ROM, and do not just steer it
_LASTS = 10.0  # memories, for which a hypothesis is expected to hold
_FAULT = 1e-5  # the chance that a reading is faulty, if its sensor has been sound
_FORGIVEN = 0.2  # of the suspicion that a sensor's faults have earned, after each sound reading
_WIDEST = 2.0  # times the training's own variance: a belief is never more uncertain
_PASSES = 8  # of one update, each with a new linear fit about the last one's result


@dataclass(frozen=True)
class Memory:
    """All that a filter needs to go on from a `time`."""

    time: float
    belief: Belief
    suspicion: Array
    disturbance: Autoregression


class Estimate(NamedTuple):
    """What is known at one time, or with a further first axis, at each of many.

    Attributes:
        values: The unknown parameters, and `value_errors` their standard deviations.
        shown: What `Plant.observe` gives.
        variances: Those of the series.
        square: The variance of the whole field, within the modes.
        faulty: Which sensors' readings were set aside.
        strain: The chance that the flow does not obey the ROM.
        restarted: Whether the ROM blew up since the last time, so that the filter began anew.
    """

    values: Array
    value_errors: Array
    shown: Array
    variances: Array
    square: Array
    faulty: Mask
    strain: Array
    restarted: Mask


class Tracker:
    """A belief has the plant's state, and then the present values of its disturbance."""

    def __init__(
        self, plant: Plant, sensors: Sequence[str], noise: Array, memory: Memory | None = None
    ) -> None:
        self._plant, self._noise, self._size = plant, noise, len(plant.scales)
        self._rows, unknown = np.array([*map(plant.names.index, sensors)]), len(plant.unknown)
        self._modes = np.arange(unknown, self._size)
        kinds = (
            _OF_THE_FLOW if len(self._modes) else _OF_THE_FLOW[:2]
        ) + _OF_THE_PARAMETERS * bool(unknown)
        chances, self._excess, self._pushes, drifts, self._sudden = np.transpose(kinds)
        self._chances, climate = chances / chances.sum(), plant.climate[1]
        self._walks = self._pushes[:, None, None] ** 2 * np.diag(np.diagonal(climate))
        own = np.arange(unknown)
        self._walks[:, own, own] = np.outer(drifts**2, ~plant.fixed)
        disturbance = memory.disturbance if memory else plant.disturbance(sensors)
        self.memory = memory or Memory(
            plant.span[0], self._ignorance(disturbance), np.zeros(len(sensors)), disturbance
        )
        fit = linear_fit(partial(plant.observe, time=plant.span[0]), *plant.climate).rows(
            self._rows
        )
        spreads = np.vecdot(fit.slopes @ climate, fit.slopes) + fit.remainder.diagonal()
        self._widths = 6 * np.sqrt(spreads + noise**2)

    def take(self, time: float, readings: Array) -> Estimate:
        """Go on to a `time`, and use its `readings`, in which NaN is a gap."""
        plant, memory, size, restarted = self._plant, self.memory, self._size, False
        belief = memory.belief
        for step in plant.steps(memory.time, time) if time > memory.time else ():
            try:
                belief = self._stepped(belief, *step)
            except BlowUp:
                belief, restarted = self._ignorance(memory.disturbance), True
        read, faulty = np.isfinite(readings), np.zeros(len(readings), bool)
        belief, fit, faulty[read] = self._corrected(belief, time, readings, read)
        suspicion = memory.suspicion + _FORGIVEN * read * (faulty - memory.suspicion)
        self.memory = replace(memory, time=time, belief=belief, suspicion=suspicion)
        covariance, count = belief.covariance[:size, :size], len(plant.names)
        spread = fit.slopes @ covariance @ fit.slopes.T + fit.remainder
        masses = plant.rom.masses[: len(spread) - count]
        return Estimate(
            plant.values(belief.mean),
            (np.sqrt(np.abs(covariance.diagonal())) * plant.scales)[: len(plant.unknown)],
            fit.value,
            np.abs(spread.diagonal()[:count]),
            np.abs(np.vdot(masses, spread[count:, count:])),
            faulty,
            belief.weights @ (self._pushes >= _STRAINED),
            np.array(restarted),
        )

    def _ignorance(self, disturbance: Autoregression) -> Belief:
        (mean, climate), size, count = self._plant.climate, self._size, len(self._chances)
        covariances = np.zeros((count, *(size + len(disturbance.matrix),) * 2))
        covariances[:, :size, :size] = climate
        covariances[:, size:, size:] = self._excess[:, None, None] * disturbance.covariance
        means = np.tile(np.r_[mean, np.zeros(len(disturbance.matrix))], (count, 1))
        return Belief(self._chances, means, covariances)

    def _stepped(
        self, belief: Belief, start: float, end: float, share: float, age: float
    ) -> Belief:
        size, modes, advance = self._size, self._modes, self._plant.advance
        belief = belief.mixed(self._chances, min(age / _LASTS, 0.5))
        matrix, noises = np.eye(len(belief.mean)), np.zeros(belief.covariances.shape)
        shift = np.zeros(len(matrix))
        if len(modes):
            fit = self._fit(partial(advance, start=start, end=end), belief)
            matrix[:size, :size], shift[:size] = fit.slopes, fit(np.zeros(size))
            matrix[modes, size + np.arange(len(modes))], noises[:, :size, :size] = (
                share,
                fit.remainder,
            )
        matrix[size:, size:], fresh = self.memory.disturbance.over(share)
        noises[:, size:, size:] = self._excess[:, None, None] * fresh
        noises[:, :size, :size] += np.where(self._sudden, 1, age)[:, None, None] * self._walks
        return self._bounded(belief.moved(matrix, shift, noises))

    def _bounded(self, belief: Belief) -> Belief:
        """With no readings the uncertainty would grow for ever, past the flow's own range."""
        size, count = self._size, len(self._plant.unknown)
        most, own = (
            _WIDEST * self._plant.climate[1].diagonal(),
            np.einsum("mii->mi", belief.covariances),
        )
        shares = np.ones(own.shape)
        shares[:, :count] = most[:count] / np.maximum(own[:, :count], most[:count])
        if size > count:
            whole = np.maximum(own[:, count:size].sum(1, keepdims=True), most[count:].sum())
            shares[:, count:size] = most[count:].sum() / whole
        if shares.min() == 1:
            return belief
        return replace(
            belief, covariances=belief.covariances * np.sqrt(shares[:, None] * shares[..., None])
        )

    def _corrected(
        self, prior: Belief, time: float, readings: Array, read: Mask
    ) -> tuple[Belief, LinearFit, Mask]:
        """The belief after the readings, the fit of what it shows, and the faulty readings."""
        size, plant, rows, noise = self._size, self._plant, self._rows[read], self._noise[read]
        fit = self._fit(observe := partial(plant.observe, time=time), prior)
        if not read.any():
            return prior, fit, read[:0]
        misfits = np.eye(len(prior.mean))[-len(read) :][read]
        faults = Faults(_FAULT + 0.8 * self.memory.suspicion[read], self._widths[read])
        for _ in range(_PASSES):
            own, matrix = fit.rows(rows), misfits.copy()
            matrix[:, :size], values = own.slopes, readings[read] - own(np.zeros(size))
            belief, faulty = updated(
                prior, matrix, values, np.diag(noise**2) + own.remainder, faults
            )
            belief.means[:, : len(plant.unknown)] = (
                plant.values(belief.means) / plant.scales[: len(plant.unknown)]
            )
            fit = self._fit(observe, belief)
            missed = (fit.mean[rows] - own(fit.centre)) ** 2
            missed += np.abs(own.remainder.diagonal() - fit.remainder.diagonal()[rows])
            if (
                missed <= 0.1 * (noise**2 + belief.covariance.diagonal()[-len(read) :][read])
            ).all():
                break
        return belief, fit, faulty

    def _fit(self, function: Callable[[Array], Array], belief: Belief) -> LinearFit:
        size = self._size
        return linear_fit(function, belief.mean[:size], belief.covariance[:size, :size])
