"""What kind of motion the training data show."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.choice.harmonics import FourierSeries, fourier_series
from cfrom.reduction.closures.fitting.misfit import misfit
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import LEAST_NOISE
from cfrom.reduction.closures.stress_fits import linear
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.error_estimate import LOST, Drift

# A sixth of the data is held out in one piece. To be a forecast, that must move about as far as the
# flow's own size, three times over, and have some ten snapshots.
_SHORTEST_PATH, _FEWEST_SNAPSHOTS = 18, 60
_RETURN = 0.05  # of the fluctuation: a return this near is within the error of a spline through it
_FIRST_PERIOD = 400  # snapshots, within which a period is looked for
_SETTLED = 2.0  # the factor within which a settled flow's energy stays, from one third to the next
_RESOLVED = 0.5  # of the fluctuation: over a longer move, the trapezoidal rule says little
_GIVEN = 0.5  # of a move. A model gives all of it, or more where it is stiff, and no model none.


def can_hold_out(data: Training) -> bool:
    paths = [run.z[:, data.inputs :] for run in data.runs]
    length = sum(np.linalg.norm(np.diff(a, axis=0), axis=1).sum() for a in paths)
    radius = np.linalg.norm(np.concatenate(paths) - data.mean, axis=1).max()
    intervals = len(data.z) - len(data.runs)
    return bool(length > _SHORTEST_PATH * radius and intervals >= _FEWEST_SNAPSHOTS)


def repeats(data: Training) -> bool:
    """Whether every run is periodic, or the only one stays near a periodic path throughout."""
    exactly = all(_is_periodic(run.times, run.z[:, data.inputs :], data) for run in data.runs)
    # The search for a series is slow, and is of no use if the flow has grown or decayed much.
    growing = _energy_ratio(data.z[:, data.inputs :]) > _SETTLED**2
    if exactly or growing or (series := fourier_series(data)) is None:
        return exactly
    # A series of less than two periods fits a transient too.
    return bool(series.frequency * np.ptp(data.runs[0].times) > 4 * np.pi)


def is_nearly_exact(data: Training) -> bool:
    """Whether the floor is very low, and the linear stress fit stays within it for a whole run."""
    low = data.floor < LEAST_NOISE * data.fluctuation
    steady = all(run.inputs.steady for run in data.runs)
    return low and steady and misfit(data, linear(data.rom, data)) < data.floor


def is_chaotic(data: Training, drift: Drift) -> bool:
    """Whether the flow has settled under steady inputs, never repeats, and defeats the forecasts.

    `drift` is that of the best closure, on data that its fit did not see.
    """
    return drift.gaps[-1] > LOST * data.fluctuation and wanders(data)


def wanders(data: Training) -> bool:
    """Whether each run keeps about one energy under steady inputs, and is not periodic."""
    return all(run.inputs.steady and _wanders(run, data) for run in data.runs)


def _wanders(run: ProjectedRun, data: Training) -> bool:
    a, late = run.z[:, data.inputs :], 2 * len(run.z) // 3
    if len(a) < 6:
        return False
    return _energy_ratio(a) < _SETTLED and not _is_periodic(run.times[late:], a[late:], data)


def _energy_ratio(a: Array) -> float:
    """The greatest energy of a third of the path `a`, over the least."""
    energies = [float(part.var(0).sum()) for part in np.array_split(a, 3)]
    return max(energies) / min(energies) if min(energies) else np.inf


def _is_periodic(times: Array, a: Array, data: Training) -> bool:
    """Try as the period each of the times at which the path comes back nearest to its start."""
    from scipy.interpolate import CubicSpline

    if len(times) < 4:
        return False
    path, near = CubicSpline(times, a), _RETURN * data.fluctuation
    known = times[: min(_FIRST_PERIOD, 2 * len(times) // 3 + 1)]
    fine = np.linspace(known[0], known[-1], 32 * len(known))
    distances = np.linalg.norm(path(fine) - a[0], axis=1)
    dips = 1 + np.flatnonzero(np.diff(np.sign(np.diff(distances))) > 0)
    dips = dips[np.maximum.accumulate(distances)[dips] > 10 * near]
    for period in fine[dips[np.argsort(distances[dips])[:3]]] - times[0]:
        early = times + period <= times[-1]
        if np.mean(np.sum((path(times[early] + period) - a[early]) ** 2, axis=1)) < near**2:
            return True
    return False


def is_explained(data: Training) -> bool:
    """Whether the model's velocities give most of the moves from each snapshot to the next."""
    if all(len(run.times) < 2 for run in data.runs):
        return True
    within = np.concatenate([np.arange(len(run.times)) > 0 for run in data.runs])[1:]
    gaps = np.concatenate([np.diff(run.times) for run in data.runs])
    moves, velocities = np.diff(data.z[:, data.inputs :], axis=0)[within], data.velocities
    squares = np.sum(moves**2, axis=1)
    if not velocities.any():
        return not squares.any()
    given = gaps * np.sum(moves * (velocities[1:] + velocities[:-1])[within], axis=1) / 2
    # A flow at rest has only round-off to explain. The median is deaf to a sudden start.
    clear = (1e-4 * squares.mean() < squares) & (squares < (_RESOLVED * data.fluctuation) ** 2)
    return not clear.any() or bool(np.median(given[clear] / squares[clear]) > _GIVEN)


def observed_velocities(data: Training, series: FourierSeries | None) -> Array:
    """a' (k, rank) from the snapshots alone: by their Fourier `series`, or else by a spline."""
    from scipy.interpolate import CubicSpline

    if series:
        return series(data.runs[0].times - data.runs[0].times[0], order=1)
    velocities = [
        CubicSpline(run.times, run.z)(run.times, 1) if len(run.z) > 1 else 0 * run.z
        for run in data.runs
    ]
    return np.concatenate(velocities)[:, data.inputs :]


def blended_velocities(data: Training, observed: Array) -> Array:
    """The model's a', moved towards the `observed` a' as far as each mode's snapshots show it.

    A spline's slope is about as uncertain as twice its gap to that of a spline of higher degree.
    """
    from scipy.interpolate import make_interp_spline

    def doubt(run: ProjectedRun) -> Array:
        if len(run.times) < 6:
            return np.full(run.z.shape, data.frequency * data.size)
        low, high = (make_interp_spline(run.times, run.z, k)(run.times, 1) for k in (3, 5))
        return np.asarray(2 * (high - low))

    doubts = np.mean(np.concatenate([*map(doubt, data.runs)]) ** 2, axis=0)[data.inputs :]
    gaps = observed - data.velocities
    squares = np.mean(gaps**2, axis=0)
    return data.velocities + squares / (squares + doubts + 1e-300) * gaps


def spline_rates(runs: Sequence[ProjectedRun], first: int) -> Array:
    """The rates of the coordinates from the `first` on, by a spline of up to the fifth degree."""
    from scipy.interpolate import make_interp_spline

    def rates(times: Array, a: Array) -> Array:
        degree = min(5, len(times) - 1)
        return np.asarray(make_interp_spline(times, a, degree)(times, 1)) if degree else 0 * a

    return np.concatenate([rates(run.times, run.z[:, first:]) for run in runs])
