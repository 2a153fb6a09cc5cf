"""Whether a candidate ROM stays bounded long after its training window."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cfrom.reduction.closures.fitting.misfit import misfit
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.dynamics.trajectory import ProjectedRun, integrate
from cfrom.reduction.rom.inputs import mirrored
from cfrom.reduction.rom.model import ReducedModel

# The training windows over which it must stay so. The long test is far longer than a prediction is
# likely to be. The short one is for the many other starts, and for inputs that change in time.
_LONG, _SHORT = 500, 20


def is_bounded(data: Training, rom: ReducedModel) -> bool:
    """Whether the ROM stays near the size of the data for hundreds of training windows."""
    if rom.rates not in data.bounded:
        stays = all(_stays(data, rom, *start) for start in _starts(data))
        data.bounded[rom.rates] = stays and misfit(data, rom) < np.inf
    return data.bounded[rom.rates]


def _starts(data: Training) -> Iterator[tuple[ProjectedRun, int]]:
    """A run, and the snapshot to start it from.

    Each run is tried at its own swept coefficients, and half way to the next run's. Later snapshots
    are tried too, as a chaotic ROM escapes from some starts only.
    """
    swept = data.swept
    runs = sorted(data.runs, key=lambda run: run.z[0, swept].tolist())
    for run, later in zip(runs, [*runs[1:], runs[-1]], strict=True):
        rows = np.unique(np.linspace(0, len(run.z) - 1, 1 + 8 // len(runs)).astype(int))
        yield from ((run, row) for row in rows)
        if (later.z[0, swept] != run.z[0, swept]).any():
            between = {j: (run.z[0, j] + later.z[0, j]) / 2 for j in swept}
            yield replace(run, inputs=run.inputs.holding(between)), 0


def _stays(data: Training, rom: ReducedModel, run: ProjectedRun, row: int) -> bool:
    """Data that change in time are not known past the window, so they go back and forth."""
    windows = _LONG if run.inputs.steady and not row else _SHORT
    inputs = run.inputs if run.inputs.steady else mirrored(rom, run.inputs, windows + 1)
    times = run.times[row] + np.array([0, windows * (np.ptp(run.times) or 1 / data.frequency)])
    budget = np.clip(2e8 / rom.cost, 5_000, 100_000) / (5 if row else 1)
    given = (inputs, times, rom.initial_filter @ run.z[row, data.inputs :], data.peak)
    found = integrate(rom.dynamics, *given, tolerance=1e-5, bound=_headroom(data), budget=budget)
    return found.complete or found.steps > budget


def _headroom(data: Training) -> float:
    """How far a ROM may pass the data's size: little if the flow has settled, and else more."""
    for run in data.runs:
        quarters = np.array_split(run.z[:, data.inputs :], min(4, len(run.z)))
        sizes = [np.sqrt(np.sum(part**2) / len(part)) for part in quarters]
        if max(sizes) > 1.3 * min(sizes) or not run.inputs.steady:
            return 10.0
    return 2.0
