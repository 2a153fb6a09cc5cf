"""How long a ROM's path holds past its training, by how well the data meet their own past.

A closure that learns from the observed motion follows its training window closely, so its errors
there say little of what comes after. Two things do: how far the last cycle of the data is from the
one before, and how fast the ROM leaves that cycle if the cycle goes on.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.harmonics import fourier_series
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.drift import followed
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.model import ReducedModel

_REPEATS = 0.05  # of the fluctuation: a cycle this near to the one before repeats it
_LAST, _FINER = 400, 16  # snapshots in which a cycle is looked for, and lags for each of them
_POINTS = 32  # on a cycle, at which two are compared


def later_drift(rom: ReducedModel, data: Training, drift: Drift) -> Drift:
    """The `drift` in the training window, with its growth after that."""
    run = max(data.runs, key=lambda run: len(run.times))
    if drift.chaotic or (cycle := _cycle(run, data)) is None:
        return drift
    period, change = cycle
    slip = np.hypot(change / period, _departure(rom, data, run, period))
    # Forecasts of a teacher's cycles, which all repeat, say nothing of the time past the window.
    leads = drift.leads * min(1, np.ptp(run.times) / drift.leads[-1])
    return replace(
        drift,
        leads=leads,
        gaps=drift(leads, data.fluctuation),
        slip=max(drift.slip, float(slip)),
        repeats=change < _REPEATS * data.fluctuation,
    )


def is_cyclic(data: Training) -> bool:
    """Whether each run is on a cycle at its end, and at its start."""
    back = [replace(run, times=-run.times[::-1], z=run.z[::-1]) for run in data.runs]
    cycles = (_last_cycle(run, data) for run in (*data.runs, *back))
    return all(cycle and cycle[1] < _REPEATS * data.fluctuation for cycle in cycles)


def _cycle(run: ProjectedRun, data: Training) -> tuple[float, float] | None:
    """`_last_cycle`, whose spline is far off between few snapshots. A Fourier series is not."""
    if not run.inputs.steady or (cycle := _last_cycle(run, data)) is None:
        return None
    if (series := fourier_series(data)) and series.periods > 2:
        return cycle[0], min(cycle[1], 2**0.5 * series.misfit)
    return cycle


def _last_cycle(run: ProjectedRun, data: Training) -> tuple[float, float] | None:
    """The lag at which the run's end best meets its past, and the distance that is left there.

    It is None for a flow that does not swing, such as one that settles.
    """
    from scipy.interpolate import CubicSpline

    times, a = run.times[-_LAST:], run.z[-_LAST:, data.inputs :]
    if len(times) < 8:
        return None
    path, span = CubicSpline(times, a), np.ptp(times)
    lags = np.linspace(0, 0.8 * span, _FINER * len(times))
    ends = times[-1] - np.minimum(lags, span - lags)[:, None] * np.linspace(0, 1, _POINTS)
    gaps = np.array(
        [_distance(path(own), path(own - lag)) for own, lag in zip(ends, lags, strict=True)]
    )
    dips = 1 + np.flatnonzero(np.diff(np.sign(np.diff(gaps))) > 0)
    if not (dips := dips[np.maximum.accumulate(gaps)[dips] > data.fluctuation]).size:
        return None
    best = dips[gaps[dips].argmin()]
    # The squared distance is a parabola near its least value, which lies between two lags.
    before, least, after = gaps[best - 1 : best + 2] ** 2
    shift = (before - after) / (2 * (before - 2 * least + after))
    return float(lags[best] + shift * lags[1]), max(least - shift * (before - after) / 4, 0) ** 0.5


def _departure(rom: ReducedModel, data: Training, run: ProjectedRun, period: float) -> float:
    """The rate at which the ROM moves away from the run's last cycle, over another window."""
    a, last = run.z[:, data.inputs :], run.times > run.times[-1] - period
    later = period * np.ceil(np.ptp(run.times) / period)
    times = np.r_[run.times[0], run.times[last], run.times[last] + later]
    if len(path := followed(rom, run, times, a[0], data.peak)) < len(times):
        return data.fluctuation / later
    now, then = (_distance(own, a[last]) for own in np.split(path[1:, data.inputs :], 2))
    return max(then - now, 0) / later


def _distance(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean(np.sum((first - second) ** 2, axis=1))))
