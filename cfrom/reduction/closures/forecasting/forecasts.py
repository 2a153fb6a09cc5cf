"""A batch of forecasts, each from one snapshot of a run along those that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Indices, Single
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting import adjoint
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.trajectory import ProjectedRun

Start = tuple[ProjectedRun, int]  # a run, and the number of one of its snapshots

_TURN = 0.5  # radians of the mean motion in a step. `Forecasts.correct` takes off the step's error.
_STABLE = 2.4  # the step times the fastest rate: Runge and Kutta's method is stable up to 2.8
_ESCAPE = 3.0  # times the data's greatest fluctuation: a forecast that goes further has failed


@dataclass(frozen=True)
class ForecastSteps:
    """Forecasts meet the data once in an `interval`, and take so many `steps` for it.

    `turn` is the interval in the scaled time. A forecast stops where |b| passes the `bound`.
    """

    interval: float
    turn: float
    steps: int
    bound: float

    def intervals(self, time: float) -> int:
        """How many make up a scaled `time`."""
        return max(1, round(time / self.turn))

    def times(self, length: int) -> Array:
        """The ends (length + 1,) of so many intervals, from 0."""
        return np.linspace(0, length * self.interval, length + 1)


def forecast_steps(data: Training, scaling: Scaling, rates: Polynomial) -> ForecastSteps:
    """The longest steps that can follow a ROM with about these `rates`."""
    z = data.z[np.linspace(0, len(data.z) - 1, 9).astype(int)]
    z[:, data.swept] = data.z[:, data.swept].max(0)
    jacobians = rates.jacobians(z, data.inputs)
    fastest = np.median(np.abs(np.linalg.eigvals(jacobians)).max(1))
    longest = _TURN / scaling.frequency
    gap = float(np.median(np.concatenate([np.diff(run.times) for run in data.runs])))
    interval = gap * max(1, int(longest / gap))
    steps = int(np.ceil(interval * max(1 / longest, fastest / _STABLE)))
    b = scaling.coordinates(data.z)[:, scaling.inputs :]
    bound = _ESCAPE * float(np.linalg.norm(b, axis=1).max())
    return ForecastSteps(interval, interval * scaling.frequency, steps, bound)


def spread_starts(runs: Sequence[ProjectedRun], count: int, offset: float = 0.0) -> list[Start]:
    """Starts at even distances through all the runs. `offset` moves them by a part of that."""
    every = [(run, row) for run in runs for row in range(len(run.times) - 1)]
    return [every[int((i + offset) * len(every) / count)] for i in range(count)]


class Forecasts:
    """Forecasts of `length` intervals, or to the end of their runs, in the scaled coordinates.

    Attributes:
        rows: The snapshots (length + 1, starts) that each one meets.
        counted: 1 where it meets a snapshot and 0 past its run's end, (length, starts).
    """

    def __init__(
        self,
        scaling: Scaling,
        stepping: ForecastSteps,
        starts: Sequence[Start],
        length: int,
        finer: int = 1,
    ) -> None:
        self._given, self._bound = (scaling, stepping, starts, length), stepping.bound
        self.rows = np.transpose([_rows(run, row, stepping, length) for run, row in starts])
        self.counted = (np.diff(self.rows, axis=0) > 0).astype(np.float32)
        each, first = stepping.steps * finer, scaling.inputs
        steps, inputs, targets = [], [], []
        for (run, _), rows in zip(starts, self.rows.T, strict=True):
            places = np.arange(2 * each * length + 1) / (2 * each)
            halves = np.interp(places, np.arange(length + 1), run.times[rows])
            given = run.inputs(halves)[:, : run.z.shape[1]]
            scaled = scaling.coordinates(given)
            scaled[:, first:] = given[:, first - scaled.shape[1] :] / scaling.speed
            steps.append(np.diff(halves[::2]) * scaling.frequency)
            inputs.append(scaled)
            targets.append(scaling.coordinates(run.z[rows])[:, first:])
        self._steps, self._inputs, self._targets = (
            np.stack(part, axis=-1).astype(np.float32) for part in (steps, inputs, targets)
        )
        self._stages = np.empty((4 * len(self._steps), *self._inputs.shape[1:]), np.float32)
        self._taken = self._steps

    def gaps(self, weights: Array, moves: Array | float = 0.0) -> Single:
        """Each forecast less its data, (length, rank, starts). `moves` adds to their starts."""
        path, self._taken = self._targets.copy(), self._steps.copy()
        path[0] += moves
        given = (self._inputs, self._taken, self._bound, self._stages, path)
        adjoint.forward(np.ascontiguousarray(weights, np.float32), *given)
        return (path - self._targets)[1:] * self.counted[:, None]

    def squares(self, weights: Array) -> Array:
        """The squared distances (length, starts) to the data, and NaN past the end of a run."""
        return np.where(self.counted, np.sum(self.gaps(weights).astype(float) ** 2, axis=1), np.nan)

    def gradient(self, weights: Array, seeds: Single) -> Array:
        """The derivative of `sum(seeds * gaps)` by the `weights` of the last call of `gaps`."""
        given = (self._taken, self._stages, seeds * self.counted[:, None])
        return adjoint.backward(np.ascontiguousarray(weights, np.float32), *given).astype(float)

    def correct(self, weights: Array) -> None:
        """Move the data by the error of the long steps, as it is near these weights.

        Without this a fit would learn to cancel that error, which a prediction does not make.
        """
        errors = self.gaps(weights) - Forecasts(*self._given, finer=3).gaps(weights)
        # Where the two paths have parted, their distance says nothing about other weights.
        self._targets[1:] += errors * (np.sum(errors**2, axis=1, keepdims=True) < 0.3**2)


def _rows(run: ProjectedRun, row: int, stepping: ForecastSteps, length: int) -> Indices:
    """The snapshots nearest to even times. They end at a gap that the steps cannot cross."""
    wanted = run.times[row] + stepping.interval * np.arange(length + 1)
    rows = np.rint(np.interp(wanted, run.times, np.arange(len(run.times)))).astype(int)
    crossed = np.cumprod(np.r_[True, np.diff(run.times[rows]) < 2.5 * stepping.interval])
    return np.maximum.accumulate(rows * crossed)
