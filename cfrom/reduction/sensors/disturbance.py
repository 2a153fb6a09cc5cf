"""What a ROM lacks of its training data, as a noise that has a memory.

The modes that were left out push the others, and show at the sensors too. So the ROM's errors of
one step and its misfits at the sensors are one process, of which a filter can learn the course.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.reduction.dynamics.trajectory import Integrator, ProjectedRun
from cfrom.reduction.pod.space import ReducedSpace, TrainingRun
from cfrom.reduction.rom.inputs import remembered_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import series_along

_TURN = 0.2  # of the ROM's memory, which is two radians of the flow's motion: the filter's step
_FEWEST, _MOST = 40, 4000  # steps of the training that the noise is fitted to
_RIDGE = 0.02  # the least share of each variance that the others do not explain


@dataclass(frozen=True)
class Autoregression:
    """A stationary noise with this `covariance`, of which the `matrix` keeps a part in one step."""

    matrix: Array
    covariance: Array

    @classmethod
    def fitted(cls, chains: Sequence[Array]) -> "Autoregression":
        """By Yule and Walker's equations, for some `chains` (steps, n). Few steps earn a ridge."""
        count, size = sum(map(len, chains)), chains[0].shape[1]
        covariance = sum(chain.T @ chain for chain in chains) / count
        lagged = np.sum([chain[1:].T @ chain[:-1] for chain in chains], axis=0) / count
        scales = np.sqrt(np.diagonal(covariance)) + 1e-150
        ridge = _RIDGE + size / count
        correlation = covariance / np.outer(scales, scales) + ridge * np.eye(size)
        matrix = np.linalg.solve(correlation, lagged.T / np.outer(scales, scales)).T
        return cls(matrix * scales[:, None] / scales, correlation * np.outer(scales, scales))

    def over(self, share: float) -> tuple[Array, Array]:
        """The matrix for a `share` of a step, and the covariance of what is new after it."""
        matrix = share * self.matrix + (1 - share) * np.eye(len(self.matrix))
        return matrix, self.covariance - matrix @ self.covariance @ matrix.T

    def with_own(self, places: Indices, variances: Array, kept: float) -> "Autoregression":
        """With independent noises at some `places`, of which a share is `kept` in each step."""
        matrix, covariance = self.matrix.copy(), self.covariance.copy()
        matrix[places] = matrix[:, places] = covariance[places] = covariance[:, places] = 0
        matrix[places, places], covariance[places, places] = kept, variances
        return Autoregression(matrix, covariance)


def stride(rom: ReducedModel) -> int:
    """The number of snapshots in one step of a filter."""
    count = sum(len(run.times) for run in rom.space.runs)
    shortest = min((len(run.times) for run in rom.space.runs if len(run.times) > 1), default=2)
    wanted = round(_TURN * rom.estimate.memory / rom.space.interval)
    return max(1, min(wanted, count // _FEWEST, shortest - 1))


def own_states(rom: ReducedModel, z: Array) -> Array:
    """The coordinates (k, n) that the ROM has for those of some snapshots."""
    first = rom.space.inputs
    return np.hstack([z[:, :first], z[:, first:] @ rom.initial_filter.T])


def step_errors(rom: ReducedModel, names: Sequence[str]) -> Iterator[Array]:
    """For each training run, rows with the ROM's error in the next step, and then the misfits of
    the series with these `names`. A series that the run did not record has the misfit NaN."""
    every, runs = stride(rom), [run for run in rom.space.runs if len(run.times) > 1]
    for run in runs:
        assert run.path is not None
        rows = np.arange(0, len(run.times), every)[-max(2, _MOST // len(runs)) :]
        times, z = run.times[rows], own_states(rom, run.path[rows])
        history, first = remembered_inputs(rom, run), rom.space.inputs
        advance, errors = Integrator(rom.short_term, history), []
        for k, gap in enumerate(np.diff(times)):
            path = advance(times[k : k + 2], z[k, first:], rom.size, None, rom.tolerance).path
            errors.append((z[k + 1] - path[-1])[first:] * every * rom.space.interval / gap)
        series = series_along(rom, ProjectedRun(times, z, history))
        misfits = _misfits(run, rows, series, names)
        # A run's first snapshot may have the impulse of a sudden start.
        yield np.hstack([errors, misfits[:-1]])[int(len(errors) > 1) :]


def _misfits(
    run: TrainingRun, rows: Indices, series: Mapping[str, Array], names: Sequence[str]
) -> Array:
    none = np.full(len(rows), np.nan)
    known = run.series.keys() & series.keys()
    gaps = [run.series[n][rows] - series[n] if n in known else none for n in names]
    return np.reshape(gaps, (len(names), len(rows))).T


def unresolved(space: ReducedSpace, weights: Array) -> Array:
    """A guess at the variances (...) that the modes miss of readings with these `weights`
    (..., inputs + rank). The modes that were left out are taken to be like the others."""
    count = sum(len(run.times) for run in space.runs)
    energy = np.sum(space.singular_values[space.rank :] ** 2) / count
    return energy * np.mean(weights[..., space.inputs :] ** 2, axis=-1)
