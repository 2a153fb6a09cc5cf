"""Forecasts of known runs, and how a ROM strays from those runs or comes back to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.dynamics.trajectory import ProjectedRun, integrate
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.model import ReducedModel

_STARTS, _WORK = 5, 3e7  # forecasts, and the most for their number times snapshots times weights
_ASTRAY = 10.0  # times the data's size, where a forecast counts as blown up
_LEADS = 64  # in the table of the drift


def followed(
    rom: ReducedModel, run: ProjectedRun, times: Array, a: Array, size: float, budget: float = 1e6
) -> Array:
    """The path from the coefficients `a` at `times[0]`, as far as it does not go astray."""
    given = (run.inputs, times, rom.initial_filter @ a, size)
    return integrate(
        rom.dynamics, *given, tolerance=rom.tolerance, bound=_ASTRAY, budget=budget
    ).path


@dataclass(frozen=True)
class Forecast:
    """Its `gaps` (k,) to some data at the `leads` since its start, and the `slip` of its phase."""

    leads: Array
    gaps: Array
    slip: float


def forecast(
    rom: ReducedModel, run: ProjectedRun, rows: slice, size: float, budget: float = 1e6
) -> Forecast:
    """The forecast of some `rows` of a run, from the first of them."""
    times, a = run.times[rows], run.z[rows, rom.space.inputs :]
    path = followed(rom, run, times, a[0], size, budget)[:, rom.space.inputs :]
    gaps, leads = path - a[: len(path)], times - times[0]
    ahead = np.gradient(a, axis=0)[: len(path)]
    # An error of phase is a gap along the path, which grows in proportion to the time.
    along = np.sum(gaps * ahead, axis=1) / (np.linalg.norm(ahead, axis=1) + 1e-300)
    norms = np.r_[np.linalg.norm(gaps, axis=1), np.full(len(a) - len(path), _ASTRAY * size)]
    return Forecast(leads, norms, float(abs(along @ leads[: len(path)]) / (leads @ leads)))


def measured_drift(forecasts: Sequence[Forecast]) -> Drift:
    """The mean of their gaps. In that of the squares, one bad start would stand for all."""
    ends = np.array([one.leads[-1] for one in forecasts])
    leads = ends.max() * np.linspace(0, 1, _LEADS + 1) ** 2
    gaps = [np.interp(leads, one.leads, one.gaps) for one in forecasts]
    typical = np.average(gaps, axis=0, weights=leads <= ends[:, None])
    slip = np.average([one.slip for one in forecasts], weights=ends**2)
    return Drift(leads, np.maximum.accumulate(typical), float(slip))


def training_drift(rom: ReducedModel, runs: Sequence[ProjectedRun]) -> Drift:
    """The drift of forecasts to a run's end, from even distances through its first half."""
    count = int(np.clip(_WORK / (max(len(run.times) for run in runs) * rom.cost), 1, _STARTS))
    size = max(np.linalg.norm(run.z[:, rom.space.inputs :], axis=1).max() for run in runs)
    found = []
    for which, part in (divmod(i * len(runs), count) for i in range(count)):
        row = part * (len(runs[which].times) - 1) // (2 * count)
        found.append(forecast(rom, runs[which], slice(row, None), size))
    return measured_drift(found)


def recovery(rom: ReducedModel, run: ProjectedRun) -> float:
    """The rate at which a start that is moved along its path comes back, if it does."""
    a = run.z[:, rom.space.inputs :]
    move, size = a[1] - a[0], np.linalg.norm(a, axis=1).max()
    move *= 0.01 * size / (np.linalg.norm(move) or 1)
    one, other = (followed(rom, run, run.times, start, size, 2e4) for start in (a[0], a[0] + move))
    if min(len(one), len(other)) < len(a):
        return 0.0
    apart = np.flatnonzero(np.linalg.norm(one - other, axis=1) > 0.1 * np.linalg.norm(move))
    if not apart.size or apart[-1] + 1 == len(a):
        return 0.0
    return float(np.log(10) / (run.times[apart[-1] + 1] - run.times[0]))
