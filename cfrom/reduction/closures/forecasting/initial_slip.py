"""The coefficients from which a ROM best follows each of its training runs.

A run may start from a disturbance that the modes do not hold, and that grows into them. Its
projection is then the wrong place for the ROM to start, though it is only the floor away from the
right one. No closure can mend that without going wrong for every other start.
"""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import Forecasts, ForecastSteps
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.model import ReducedModel

_LEAD = 70.0  # the scaled time that is fitted: enough for a disturbance to grow and saturate
_NUDGE = 2e-4  # for the derivatives: well above single precision, and linear if it grows 300-fold
_ITERATIONS = 4
_GAIN = 0.7  # of the squared error. A smaller gain is not worth a start that is not the snapshot.


def with_fitted_starts(
    rom: ReducedModel, data: Training, scaling: Scaling, stepping: ForecastSteps
) -> ReducedModel:
    """`rom`, whose default start for each training run is moved if that helps much."""
    weights, runs = scaling.weights(rom.rates), list(rom.space.runs)
    for i, stored in enumerate(runs):
        for run in data.runs:
            if len(run.z) > 1 and np.allclose(
                run.z[0, data.inputs :], stored.initial, 0, 1e-8 * data.size
            ):
                slip = _slip(weights, run, data.floor / scaling.length, scaling, stepping)
                runs[i] = replace(stored, initial=stored.initial + scaling.length * slip)
    return replace(rom, space=replace(rom.space, runs=tuple(runs)))


def _slip(
    weights: Array, run: ProjectedRun, floor: float, scaling: Scaling, stepping: ForecastSteps
) -> Array:
    """Minimise the mean square gap plus the squared move, by Gauss and Newton's method."""
    rank, length = len(weights), min(stepping.intervals(_LEAD), len(run.z) - 1)
    forecasts = Forecasts(scaling, stepping, [(run, 0)] * (rank + 1), length, finer=2)
    nudges = np.c_[np.zeros(rank), _NUDGE * np.eye(rank)]
    unit = forecasts.counted[:, 0].sum() ** 0.5
    slip, tried = np.zeros(rank), []
    for _ in range(_ITERATIONS):
        gaps = forecasts.gaps(weights, slip[:, None] + nudges).reshape(-1, rank + 1) / max(unit, 1)
        tried.append((floor**2 + gaps[:, 0] @ gaps[:, 0] + slip @ slip, slip))
        if floor**2 > _GAIN * tried[0][0]:
            break
        jacobian = (gaps[:, 1:] - gaps[:, :1]).astype(float) / _NUDGE
        normal = jacobian.T @ jacobian + np.eye(rank)
        slip = slip - np.linalg.solve(normal, jacobian.T @ gaps[:, 0] + slip)
    least, slip = min(tried, key=lambda pair: pair[0])
    return slip * (least < _GAIN * tried[0][0] and slip @ slip < floor**2)
