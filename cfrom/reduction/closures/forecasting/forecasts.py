"""Batches of forecasts, each from one snapshot of a run along those that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask, Single
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting import adjoint
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.trajectory import ProjectedRun

# The step times the fastest rate of turning, and of decay. Runge and Kutta's method is stable up to
# 2.8, and at 1.2 it has the fastest, faint mode right to 2%.
_TURN, _STABLE = 1.2, 2.2
_ESCAPE = 3.0  # times the data's greatest fluctuation: a forecast that goes further has failed
WORK = 8e9  # products in all the steps of one fit, which take some five seconds


def work(data: Training, steps: float) -> float:
    """What so many steps cost. Each has an overhead that is worth some products."""
    return float(steps * (data.rom.cost + 1500))


def longest_step(data: Training, scaling: Scaling, rates: Polynomial) -> float:
    """The longest step that can follow a ROM with about these `rates`."""
    z = data.z[np.linspace(0, len(data.z) - 1, 9).astype(int)]
    z[:, data.swept] = data.z[:, data.swept].max(0)
    spectra = np.linalg.eigvals(rates.jacobians(z, data.inputs))
    fastest = np.median(np.maximum(abs(spectra.imag) / _TURN, abs(spectra) / _STABLE).max(1))
    # Steps of h radians lose h^4 / 120 of the phase: in 100 radians, a third of the noise.
    return 1 / max(float(fastest), scaling.frequency / (0.4 * scaling.noise) ** 0.25)


def exact_step(data: Training, scaling: Scaling) -> float:
    """The step with which the faster modes keep their phases as well, each by its size."""
    sizes = data.z[:, data.inputs :].std(0) + 1e-9 * scaling.length
    loss = np.linalg.norm(sizes * (data.velocities.std(0) / sizes) ** 5) / scaling.speed
    return float(0.4 * scaling.noise / (loss or np.inf)) ** 0.25


@dataclass(frozen=True)
class Forecasts:
    """Forecasts in the scaled coordinates, which are the last axis of each array.

    Attributes:
        path: The states (steps + 1, rank, forecasts).
        gaps: Those after each step less the data, and 0 where they meet no snapshot.
        counted: 1 at the end of each step that meets a snapshot, (steps, forecasts).
    """

    path: Single
    gaps: Single
    counted: Single
    _records: list[tuple[Indices | slice, Single, Single, Single]]  # one for each shape

    def gradient(self, seeds: Array | Single) -> Single:
        """The derivative of `sum(seeds * path[1:])` by the weights."""
        parts = (
            adjoint.backward(
                weights, steps, stages, np.ascontiguousarray(seeds[..., lanes], np.float32)
            )
            for lanes, weights, steps, stages in self._records
        )
        return reduce(np.add, parts)


class Tracks:
    """Runs as one table, with a row for each Runge-Kutta step of at most `step`.

    Forecasts add to their weights what each run's shape adds to some `rates`.

    Attributes:
        starts: The rows of each run's snapshots, but for its last.
        turn: The mean step, in radians.
        longest: The steps in the longest run.
    """

    def __init__(
        self,
        scaling: Scaling,
        step: float,
        runs: Sequence[ProjectedRun],
        rates: Polynomial | None = None,
    ) -> None:
        self._shapes, self._changes = _shapes(scaling, runs, rates)
        tables, self.starts, ends, first = [], [], [-1], scaling.inputs
        for run in runs:
            gaps = np.diff(run.times)
            every = int(np.clip(step / np.median(gaps), 1, len(gaps))) if len(gaps) else 1
            times, z = run.times[::every], run.z[::every]
            rows = np.r_[0, np.cumsum(np.ceil(np.diff(times) / step * (1 - 1e-9)))].astype(int)
            halves = np.interp(np.arange(2 * rows[-1] + 2) / 2, rows, times)
            given = run.inputs(halves)[:, : z.shape[1]]
            inputs = scaling.coordinates(given)
            inputs[:, first:] = given[:, first - inputs.shape[1] :] / scaling.speed
            marks = np.zeros((rows[-1] + 1, 1 + inputs.shape[1] - first))
            marks[rows] = np.c_[np.ones(len(z)), scaling.coordinates(z)[:, first:]]
            tables.append((np.r_[np.diff(halves[::2]), 0] * scaling.frequency, inputs, marks))
            self.starts.append(ends[-1] + 1 + rows[:-1])
            ends.append(ends[-1] + len(marks))
        self._steps, self._inputs, self._marks = (
            np.concatenate(part, dtype=np.float32) for part in zip(*tables, strict=True)
        )
        self._ends, self._bound = np.array(ends), _ESCAPE * scaling.radius
        self._rows = np.concatenate(self.starts)
        self.turn = float(self._steps[self._steps > 0].mean())
        self.longest = int(np.diff(ends).max()) - 1

    def draw(self, later: Mask, runs: int, length: int, random: np.random.Generator) -> Indices:
        """Starts in the first `runs`, or in the others where `later` is set.

        Each lies up to `length` steps before a random snapshot, so that all count about equally.
        """
        rows, early = self._rows, sum(map(len, self.starts[:runs]))
        picks = rows[random.integers(early * later, np.where(later, len(rows), early))]
        firsts = self._ends[np.searchsorted(self._ends, picks) - 1] + 1
        return rows[
            rows.searchsorted(np.maximum(picks - random.integers(0, length, len(picks)), firsts))
        ]

    def states(self, starts: Indices) -> Single:
        """The snapshots (rank, starts) at some rows."""
        return self._marks[starts, 1:].T

    def forecast(
        self, weights: Array, starts: Indices, length: int, moves: Array | float = 0.0
    ) -> Forecasts:
        """Forecasts of `length` steps, or to their runs' ends. The `moves` add to their starts."""
        runs, ahead = np.searchsorted(self._ends, starts), np.c_[: 2 * length + 1]
        ends, shapes = self._ends[runs], self._shapes[runs - 1]
        halves = np.minimum(2 * starts + ahead, 2 * ends)
        rows, inputs = halves[::2] // 2, self._inputs[halves].swapaxes(1, 2).copy()
        marks, steps = self._marks[rows].swapaxes(1, 2), self._steps[rows[:-1]]
        path, counted = marks[:, 1:].copy(), marks[1:, 0] * (steps > 0)
        path[0] += moves
        records: list[tuple[Indices | slice, Single, Single, Single]] = []
        for shape in np.unique(shapes):
            lanes = slice(None) if len(self._changes) == 1 else np.flatnonzero(shapes == shape)
            given, taken, found = (
                np.ascontiguousarray(a[..., lanes]) for a in (inputs, steps, path)
            )
            stages = np.empty((4 * length, *given.shape[1:]), np.float32)
            own = (weights + self._changes[shape]).astype("f4", "C")
            adjoint.forward(own, given, taken, self._bound, stages, found)
            path[..., lanes] = found
            records.append((lanes, own, taken, stages))
        return Forecasts(path, (path - marks[:, 1:])[1:] * counted[:, None], counted, records)


def _shapes(
    scaling: Scaling, runs: Sequence[ProjectedRun], rates: Polynomial | None
) -> tuple[Indices, list[Array | float]]:
    """The number of each run's shape, and what each shape adds to the weights of the `rates`."""
    shapes, z = np.zeros(len(runs), int), np.array([run.z[0] for run in runs])
    if rates is None or rates.variation is None:
        return shapes, [0.0]
    changes: list[Array | float] = []
    for rows in rates.variation.basis.groups(z):
        shapes[rows] = len(changes)
        changes.append(scaling.weights(rates.at(z[rows][0])) - scaling.weights(rates))
    return shapes, changes
