"""The velocities a' of data that their model does not explain, such as measurements."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.choice.harmonics import FourierSeries
from cfrom.reduction.closures.fitting.training import Training

_RESOLVED = 0.5  # of the fluctuation: over a longer move, the trapezoidal rule says little
_GIVEN = 0.5  # of a move. A model gives all of it, or more where it is stiff, and no model none.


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
