"""Giving a ROM of a chaotic flow the means and the variances of its training data.

No ROM follows such a flow for long, and one that is fitted to short forecasts settles wherever its
small errors take it. So each mode gets a constant and a linear damping, of either sign, which a
fixed-point iteration tunes on long runs. A cubic damping holds the energy's excursions.

Every such term spoils the short forecasts a little. So the terms start weak, and grow only until
the statistics are as near to the data's as those are certain. All rates are in the scaled time.
"""

from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import Start, spread_starts
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.rom.model import Damping, ReducedModel
from cfrom.reduction.rom.trajectory import integrate

_RUNS = 8  # from different starts, which shows whether some fall into another state
_LENGTH = 1000  # of each: its energy is then certain to a few percent
_WORK = 4e7  # the most that the length times the polynomial's weights may be, at a high rank
_USUAL = 0.9  # the share of the data that the cubic damping does not touch
_CUBIC = 0.2  # its rate: about that of the stress, so that it holds and does not bounce
# A mode's terms are its misses times a rate. That grows from one that is barely felt to one as
# large as the whole stress usually is.
_STIFFNESSES = np.geomspace(0.01, 0.1, 24)
_RELAXATION = 0.3  # of each move: this averages out the scatter of three iterations
_NEAR_VARIANCES, _NEAR_ENERGY = 0.08, 0.04  # the scatter of the runs themselves


@dataclass(frozen=True)
class _Statistics:
    """The `means` and `variances` (runs, rank) of some runs."""

    means: Array
    variances: Array


def match_statistics(rom: ReducedModel, data: Training) -> ReducedModel:
    """`rom` with the weakest terms that give its long runs the statistics of the data."""
    frequency, a = Scaling(data).frequency, data.z[:, data.inputs :] - data.mean
    wanted = np.maximum(a.var(0), 1e-12 * data.fluctuation**2)
    # The standard errors of the data's own means and variances, from six parts of them.
    parts = np.array([[part.mean(0), np.mean(part**2, 0)] for part in np.array_split(a, 6)])
    doubts = parts.std(0, ddof=1) / 6**0.5 / [wanted**0.5, wanted]
    near = max(doubts[1] @ wanted / wanted.sum(), _NEAR_VARIANCES)
    radius = float(np.quantile(np.linalg.norm(a, axis=1), _USUAL))
    rom = replace(rom, damping=Damping(_CUBIC * frequency, radius, data.mean))
    terms, common, tried = np.zeros((2, rom.rank)), _CommonDamping(), []
    for count, stiffness in enumerate(_STIFFNESSES):
        pushes, dampings = frequency * terms[0] * wanted**0.5, frequency * (terms[1] + common.rate)
        trial, progress = _with_terms(rom, data, pushes, dampings), count / len(_STIFFNESSES)
        found = _long_runs(trial, data, spread_starts(data.runs, _RUNS, progress), frequency)
        variances, energies = found.variances.mean(0), found.variances.sum(1) / wanted.sum()
        excess, gap = (
            np.log(energies.mean() + 1e-3),
            np.abs(variances - wanted).sum() / wanted.sum(),
        )
        off = abs(excess) + energies.std()
        # Stronger terms must earn their place by more than the runs' scatter.
        tried.append((max(gap, near) + max(off, _NEAR_ENERGY) + _NEAR_ENERGY * progress, trial))
        if gap < near and off < _NEAR_ENERGY:
            break
        shifts = (data.mean - found.means.mean(0)) / wanted**0.5
        misses = np.clip([shifts, np.log(variances / wanted + 1e-3) - excess], -1, 1)
        terms += _RELAXATION * (stiffness * (misses - np.clip(misses, -doubts, doubts)) - terms)
        common.adjust(excess)
    return min(tried, key=lambda pair: pair[0])[1]


class _CommonDamping:
    """One rate for all the modes, which sets the energy. Its moves shrink when they overshoot."""

    def __init__(self) -> None:
        self.rate, self._gain, self._last = 0.0, 2 * _STIFFNESSES[0], 0.0

    def adjust(self, excess: float) -> None:
        self._gain *= 0.6 if excess * self._last < 0 else 1.2
        self.rate, self._last = self.rate + self._gain * np.clip(excess, -0.5, 0.5), excess


def _with_terms(rom: ReducedModel, data: Training, pushes: Array, dampings: Array) -> ReducedModel:
    """`rom` plus `pushes - dampings * (a - mean)`."""
    linear = rom.rates.linear.copy()
    linear[:, 0] += pushes + dampings * data.mean
    linear[:, data.inputs :] -= np.diag(dampings)
    return replace(rom, rates=replace(rom.rates, linear=linear))


def _long_runs(
    rom: ReducedModel, data: Training, starts: list[Start], frequency: float
) -> _Statistics:
    """The first fifth of each run is left out, as it still remembers its start."""
    length = int(np.clip(_WORK / rom.rates.packed.size, _LENGTH / 10, _LENGTH))
    times = np.arange(length) / frequency

    def moments(start: Start) -> Array:
        run, row = start
        given = (run.viscosity, run.inputs, times, run.z[row, data.inputs :], data.fluctuation)
        path = integrate(rom, *given, tolerance=1e-4, budget=200 * length).path
        a = path[len(path) // 5 :, data.inputs :]
        return np.array([a.mean(0), a.var(0)])

    return _Statistics(*np.stack(rom.model.sharing.group.on_cores(moments, starts), axis=1))
