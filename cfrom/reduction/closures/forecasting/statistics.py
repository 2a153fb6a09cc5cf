"""Giving a ROM of a chaotic flow the means and the variances of its training data.

No ROM follows such a flow for long, and one that is fitted to short forecasts settles wherever its
small errors take it. So each mode gets a constant and a linear damping, of either sign, which a
fixed-point iteration tunes on long runs. A cubic damping holds the energy's excursions.

Every such term spoils the short forecasts a little. So the terms start weak, and grow only until
the statistics are as near to the data's as those are certain. All rates are in the scaled time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import Start, spread_starts
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.dynamics.trajectory import integrate
from cfrom.reduction.rom.model import ReducedModel

_RUNS = 8  # from different starts, which shows whether some fall into another state
_LENGTH = 1000  # of each: its energy is then certain to a few percent
_WORK = 4e7  # the most that the length times the polynomial's weights may be, at a high rank
_USUAL = 0.9  # the share of the data that the cubic damping does not touch
_CUBIC = 0.2  # the cubic damping's rate: near the stress's own, so that it does not bounce
# A weak mode can be far outside its own range while the energy is usual. If it must be held, that
# is past this share of its data, and firmly: a wall far out spoils less than a spring further in.
_MODE_USUAL, _MODE_CUBIC = 0.98, 3.0
# A mode's terms are its misses times a rate. That grows from one that is barely felt to one as
# large as the whole stress usually is.
_STIFFNESSES = np.geomspace(0.01, 0.1, 24)
_RELAXATION = 0.3  # of each move: this averages out the scatter of three iterations
_NEAR_VARIANCES, _NEAR_ENERGY = 0.08, 0.04  # the scatter of the runs themselves
_LENIENCE = 2.5  # times that scatter, past which a miss is no longer chance


@dataclass(frozen=True)
class _Statistics:
    """The `means` and `variances` (runs, rank) of some runs."""

    means: Array
    variances: Array


@dataclass(frozen=True)
class Match:
    """A ROM, and the share of the energy by which its statistics `miss`: 0 if they are met."""

    rom: ReducedModel
    miss: float


def matches(rom: ReducedModel, data: Training) -> Iterator[Match]:
    """`rom` with the data's statistics: first with the energy held, and then each mode too.

    The second keeps a run from false states of rest, but it costs more of the short forecasts.
    """
    target = _Target(data)
    radius = float(np.quantile(np.linalg.norm(target.a, axis=1), _USUAL))
    damping = Damping.outside(radius, data.mean, _CUBIC * target.frequency)
    yield target.match(rom.with_damping(damping))
    ranges = np.maximum(np.quantile(np.abs(target.a), _MODE_USUAL, axis=0), target.wanted**0.5)
    rates = np.full(rom.rank, _MODE_CUBIC * target.frequency)
    yield target.match(rom.with_damping(replace(damping, mode_rates=rates, ranges=ranges)))


def keeps_energy(rom: ReducedModel, data: Training) -> bool:
    """Whether the long runs of `rom` have the energy of the data's fluctuation."""
    found = _long_runs(rom, data, spread_starts(data.runs, 2, 0.0), Scaling(data).frequency)
    energies = found.variances.sum(1) / data.fluctuation**2
    return bool(np.abs(energies - 1).max() < _LENIENCE * _NEAR_ENERGY)


class _Target:
    """The data's statistics, and how certain they are."""

    def __init__(self, data: Training) -> None:
        self._data, self.frequency = data, Scaling(data).frequency
        self.a = a = data.z[:, data.inputs :] - data.mean
        self.wanted = wanted = np.maximum(a.var(0), 1e-12 * data.fluctuation**2)
        # The standard errors of the data's own means and variances, from six parts of them.
        parts = np.array([[part.mean(0), np.mean(part**2, 0)] for part in np.array_split(a, 6)])
        self._doubts = parts.std(0, ddof=1) / 6**0.5 / [wanted**0.5, wanted]
        self._near = max(self._doubts[1] @ wanted / wanted.sum(), _NEAR_VARIANCES)
        energies = parts[:, 1].sum(1) / wanted.sum()
        self._near_energy = max(energies.std(ddof=1) / 6**0.5, _NEAR_ENERGY)

    def match(self, rom: ReducedModel) -> Match:
        """Fit a ROM, and judge it on new runs, as the best of many trials was also lucky."""
        rom = self._tune(rom)
        found = self._runs(rom, offset=1 - 0.5 / len(_STIFFNESSES))
        gap = self._distances(found)[0]
        off = np.abs(found.variances.sum(1) / self.wanted.sum() - 1).max()
        met = gap < _LENIENCE * self._near and off < _LENIENCE * self._near_energy
        return Match(rom, 0.0 if met else float(max(gap, off)))

    def _tune(self, rom: ReducedModel) -> ReducedModel:
        """`rom` with the weakest terms that give its long runs the statistics."""
        data, wanted, near, doubts = self._data, self.wanted, self._near, self._doubts
        terms, common, tried = np.zeros((2, rom.rank)), _CommonDamping(), []
        for count, stiffness in enumerate(_STIFFNESSES):
            scaled = np.array([terms[0] * wanted**0.5, terms[1] + common.rate])
            trial = _with_terms(rom, data, *self.frequency * scaled)
            progress = count / len(_STIFFNESSES)
            found = self._runs(trial, progress)
            gap, off = self._distances(found)
            # Stronger terms must earn their place by more than the runs' scatter.
            tried.append((max(gap, near) + max(off, _NEAR_ENERGY) + _NEAR_ENERGY * progress, trial))
            if gap < near and off < _NEAR_ENERGY:
                break
            # A run that is at rest in a false state has no variance, but it needs more damping.
            squares = found.variances.mean(0) + found.means.var(0)
            excess = np.log(squares.sum() / wanted.sum() + 1e-3)
            shifts = (data.mean - found.means.mean(0)) / wanted**0.5
            misses = np.clip([shifts, np.log(squares / wanted + 1e-3) - excess], -1, 1)
            terms += _RELAXATION * (stiffness * (misses - np.clip(misses, -doubts, doubts)) - terms)
            common.adjust(excess)
        return min(tried, key=lambda pair: pair[0])[1]

    def _runs(self, rom: ReducedModel, offset: float) -> _Statistics:
        starts = spread_starts(self._data.runs, _RUNS, offset)
        return _long_runs(rom, self._data, starts, self.frequency)

    def _distances(self, found: _Statistics) -> tuple[float, float]:
        """How far the variances and the energy are from the data's, as shares of the energy."""
        energies = found.variances.sum(1) / self.wanted.sum()
        gap = np.abs(found.variances.mean(0) - self.wanted).sum() / self.wanted.sum()
        return gap, abs(np.log(energies.mean() + 1e-3)) + energies.std()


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
    return rom.with_rates(replace(rom.rates, linear=linear), **rom.settings)


def _long_runs(
    rom: ReducedModel, data: Training, starts: list[Start], frequency: float
) -> _Statistics:
    """The first fifth of each run is left out, as it still remembers its start."""
    length = int(np.clip(_WORK / rom.cost, _LENGTH / 10, _LENGTH))
    times = np.arange(length) / frequency

    def moments(start: Start) -> Array:
        run, row = start
        given = (run.inputs, times, run.z[row, data.inputs :], data.fluctuation)
        path = integrate(rom.dynamics, *given, tolerance=1e-4, budget=200 * length).path
        a = path[len(path) // 5 :, data.inputs :]
        return np.array([a.mean(0), a.var(0)])

    return _Statistics(*np.stack(rom.space.fields.sharing.group.on_cores(moments, starts), axis=1))
