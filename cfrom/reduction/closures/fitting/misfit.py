"""How far a candidate ROM strays from its training data."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.dynamics.trajectory import integrate
from cfrom.reduction.rom.model import ReducedModel


def misfit(data: Training, rom: ReducedModel, pieces: int = 1) -> float:
    """The root mean square distance to the snapshots' projections; infinite for a blow-up."""
    return float(np.sqrt(np.concatenate(_squared_gaps(data, rom, pieces)).mean()))


def _squared_gaps(data: Training, rom: ReducedModel, pieces: int) -> list[Array]:
    """Each run's squared gaps. With several `pieces`, the ROM starts from the data for each."""
    intervals = max(len(run.times) - 1 for run in data.runs)
    gaps, length = [np.zeros(len(run.times)) for run in data.runs], max(1, -(-intervals // pieces))
    for run, squares in zip(data.runs, gaps, strict=True):
        for first in range(0, len(run.times) - 1, length):
            times, z = (part[first : first + length + 1] for part in (run.times, run.z))
            given = run.inputs, times, rom.initial_filter @ z[0, data.inputs :], data.peak
            found = integrate(rom.dynamics, *given, tolerance=1e-7, bound=100, budget=1e6)
            if not found.complete:
                return [np.full(1, np.inf)]
            squares[first : first + len(z)] += np.sum(
                (found.path - z)[:, data.inputs :] ** 2, axis=1
            )
    return gaps


def training_error(data: Training, rom: ReducedModel, pieces: int = 1) -> float:
    """The root mean square L2 error over the training snapshots."""
    return float(np.hypot(data.floor, misfit(data, rom, pieces)))
