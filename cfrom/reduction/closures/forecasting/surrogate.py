"""Further training runs, from a CF-ROM with many more modes.

One run shows the closure a few frequencies of the inputs and one path through the states, and a fit
to it learns those by heart. A wide ROM needs little closure, so it stays right where the run never
went. It is too slow to be the answer, and fast enough to make examples.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.dataset import Run
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.ansatz import least_squares, linear_terms, parametric_terms
from cfrom.reduction.closures.fitting.training import Training, training_inputs
from cfrom.reduction.closures.forecasting.forecasts import (
    Forecasts,
    ForecastSteps,
    Start,
    forecast_steps,
    spread_starts,
)
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.decomposition import widened
from cfrom.reduction.rom.inputs import input_values, spline_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.projection import project

_MOST_MODES = 64  # projecting takes the square of this in evaluations of N, and a step its cube
LEFT_OUT = 0.025  # of the fluctuation. More modes than leave this much add cost and little else.
_MOST_SNAPSHOTS = 600  # for finding the further modes, which costs their square
_SOUND = 0.6  # of the bound on a forecast: an example that goes further has left the flow's range
_BAND = 0.99  # of the inputs' power, which lies below the highest frequency of the new ones
_HALF_WAY = 0.6  # of the way to another run's inputs. A little over half, so that examples overlap.
_TONES = 24  # in each new signal: enough for it to be nearly Gaussian


def wide_data(data: Training, modes: int = 0) -> Training | None:
    """The snapshots as training data for a wide ROM, unless they have too few further modes.

    It has the `modes` that are asked for, or else those that hold nearly all of the snapshots.
    """
    rank, values = data.rom.rank, data.space.singular_values
    left_out = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / len(data.z)) / data.fluctuation
    wanted = modes or max(int((left_out > LEFT_OUT).sum()), rank + rank // 2 + 2)
    # With fewer than four snapshots for each mode, even a linear closure is barely determined.
    wanted = min(wanted, _MOST_MODES, len(data.z) // 4)
    if wanted < 1.3 * rank:
        return None
    if data.space.rank >= wanted:
        space = data.space.truncated(wanted)
    else:
        every = -(-len(data.z) // _MOST_SNAPSHOTS)
        thinned = data.dataset.thinned(every)
        z = np.concatenate([run.z[::every] for run in data.runs])
        space = widened(data.rom.space, thinned, z, wanted)
    if space.rank == rank:
        return None
    rom = project(data.rom.model, space, folded=True)
    inputs = [_inputs_for(rom, data, *pair) for pair in zip(data.dataset, data.runs, strict=True)]
    return Training(rom, space, data.dataset, "d", inputs)


def _inputs_for(
    rom: ReducedModel, data: Training, snapshots: Run, run: ProjectedRun
) -> InputHistory:
    """The run's inputs for the wide `rom`. Its boundary values are slow to sample again."""
    if (known := run.inputs).steady or rom.model.loads:
        return training_inputs(rom, snapshots)
    knots = known.start + known.spacing * np.arange(len(known.table) + 1)
    values = np.zeros((len(knots), len(rom.masses)))
    values[:, : data.inputs] = known(knots)[:, : data.inputs]
    return spline_inputs(rom, knots, values)


class Surrogate:
    """The ROM of the data `wide`, as seen on `rank` modes.

    It has these `rates`, or else a linear closure. It meets its data at the same times as forecasts
    with this `stepping` do.
    """

    def __init__(
        self, wide: Training, rank: int, stepping: ForecastSteps, rates: Polynomial | None = None
    ) -> None:
        self._wide, self._rank, self._scaling = wide, rank, Scaling(wide)
        if rates is None:
            terms = np.r_[linear_terms(wide), parametric_terms(wide)]
            # A light ridge, as the last modes are too faint in the data to be given a free weight.
            rates = wide.rom.rates.plus(least_squares(wide, terms, wide.stress, ridge=0.01))
        own = forecast_steps(wide, self._scaling, rates)
        self._weights = self._scaling.weights(rates)
        # Nothing corrects the error of these steps, so they are half as long as a fit's.
        steps = max(2 * stepping.steps, int(np.ceil(own.steps * stepping.interval / own.interval)))
        self._stepping = replace(stepping, steps=steps, bound=own.bound)

    def gaps(self, starts: list[Start], length: int) -> Array:
        """The forecasts of some wide runs less their data, (length, rank, starts)."""
        gaps = Forecasts(self._scaling, self._stepping, starts, length).gaps(self._weights)
        return self._scaling.length * gaps[:, : self._rank].astype(float)

    def examples(
        self, count: int, length: int, seed: int, between: bool = False
    ) -> list[ProjectedRun]:
        """Runs from new states, under new inputs if those of the training changed in time.

        With `between`, constant inputs are moved towards those of another run.
        """
        random, first = np.random.default_rng(seed), self._wide.inputs
        times, resting = self._stepping.times(length), []
        for run, row in spread_starts(self._wide.runs, count):
            inputs = _new_inputs(self._wide.rom, run.inputs, times, random)
            z = np.tile(self._mix(run, row, random), (len(times), 1))
            other = (
                self._wide.runs[random.integers(len(self._wide.runs))].inputs if between else inputs
            )
            if between and inputs.steady and other.steady:
                gap = other.table - inputs.table
                inputs = replace(inputs, table=inputs.table + _HALF_WAY * random.random() * gap)
                z[:, first:] = run.z[row, first:]
            z[:, :first] = inputs(times)[:, :first]
            resting.append(ProjectedRun(times, z, inputs))
        # The gaps to a run that rests at its start are the moves from that start.
        moves, runs = self.gaps([(run, 0) for run in resting], length), []
        for run, move in zip(resting, moves.transpose(2, 0, 1), strict=True):
            z = run.z[:, : first + self._rank].copy()
            z[1:, first:] += move
            far = np.linalg.norm(z[:, first:] - self._wide.mean[: self._rank], axis=1).max()
            stopped = np.array_equal(move[-1], move[-2])
            if far < _SOUND * self._stepping.bound * self._scaling.length and not stopped:
                runs.append(replace(run, z=z))
        return runs

    def _mix(self, run: ProjectedRun, row: int, random: np.random.Generator) -> Array:
        """A state between a snapshot and a later one, up to a period on.

        The flow could be there, with another amplitude and phase than it had.
        """
        ahead = 2 * np.pi / self._scaling.frequency * random.random()
        later = min(int(np.searchsorted(run.times, run.times[row] + ahead)), len(run.z) - 1)
        return run.z[row] + random.random() * (run.z[later] - run.z[row])


def _new_inputs(
    rom: ReducedModel, known: InputHistory, times: Array, random: np.random.Generator
) -> InputHistory:
    """Noise with the mean and the covariance of the `known` inputs, even over their whole band."""
    if known.steady:
        return known
    count = len(known.table)
    values = input_values(rom, known, known.start + known.spacing * np.arange(count))
    signals, sizes, shapes = np.linalg.svd(values - values.mean(0), full_matrices=False)
    real = sizes > 1e-6 * sizes[0]
    power = np.abs(np.fft.rfft(signals[:, real] * np.hanning(count)[:, None], axis=0)) ** 2
    top = 1 + np.searchsorted(np.cumsum(power.sum(1)), _BAND * power.sum())
    band = 2 * np.pi * top / (count * known.spacing)
    tones, phases = random.random((2, real.sum(), _TONES))
    knots = np.linspace(0, times[-1], 4 + max(len(times), int(2 * band * times[-1])))
    noise = np.cos(knots[:, None, None] * band * tones + 2 * np.pi * phases).sum(2)
    amplitudes = (sizes[:, None] * shapes)[real] * np.sqrt(2 / _TONES / count)
    return spline_inputs(rom, knots, values.mean(0) + noise @ amplitudes)
