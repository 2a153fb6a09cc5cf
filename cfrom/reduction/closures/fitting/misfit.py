"""Trial runs of a candidate ROM against its training data."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Run, Training
from cfrom.reduction.rom.rom import Rom
from cfrom.reduction.rom.trajectory import fly

_LONG, _SHORT = 500, 20  # training windows over which a closure must stay bounded


def misfit(data: Training, rom: Rom, pieces: int = 1) -> float:
    """The root mean square distance to the snapshots' projections; infinite for a blow-up."""
    return float(np.sqrt(np.concatenate(_squared_gaps(data, rom, pieces)).mean()))


def late_error(data: Training, rom: Rom, pieces: int) -> float:
    """`error` over the last quarter of each run, which is where a prediction takes over."""
    gaps = [part[3 * len(part) // 4 :] for part in _squared_gaps(data, rom, pieces)]
    return float(np.hypot(data.floor, np.sqrt(np.concatenate(gaps).mean())))


def _squared_gaps(data: Training, rom: Rom, pieces: int) -> list[Array]:
    """For each run. With several `pieces`, the ROM starts again from the data for each."""
    intervals = max(len(run.times) - 1 for run in data.runs)
    gaps, length = [np.zeros(len(run.times)) for run in data.runs], max(1, -(-intervals // pieces))
    for run, squares in zip(data.runs, gaps, strict=True):
        for first in range(0, len(run.times) - 1, length):
            times, z = (part[first : first + length + 1] for part in (run.times, run.z))
            given = (run.viscosity, run.drive, times, rom._entry @ z[0, data.inputs :], data.peak)
            flight = fly(rom._rates, *given, tolerance=1e-7, bound=100, budget=1e6)
            if not flight.complete:
                return [np.full(1, np.inf)]
            squares[first : first + len(z)] += np.sum(
                (flight.path - z)[:, data.inputs :] ** 2, axis=1
            )
    return gaps


def error(data: Training, rom: Rom, pieces: int = 1) -> float:
    """The root mean square L2 error over the training snapshots."""
    return float(np.hypot(data.floor, misfit(data, rom, pieces)))


def is_bounded(data: Training, rom: Rom) -> bool:
    """Whether the ROM stays near the size of the data for hundreds of training windows."""
    if rom._rates not in data.verdicts:
        stays = all(_stays(data, rom, *start) for start in _starts(data))
        data.verdicts[rom._rates] = stays and misfit(data, rom) < np.inf
    return data.verdicts[rom._rates]


def _starts(data: Training) -> Iterator[tuple[Run, float, int]]:
    """A run, a viscosity and a snapshot to start from.

    Each run is tried at its viscosity and half way to the next. Later snapshots are tried too, as
    a chaotic ROM escapes from some starts only.
    """
    runs = sorted(data.runs, key=lambda run: run.viscosity)
    for run, later in zip(runs, [*runs[1:], runs[-1]], strict=True):
        for viscosity in {run.viscosity, (run.viscosity + later.viscosity) / 2}:
            yield run, viscosity, 0
        rows = np.unique(np.linspace(0, len(run.z) - 1, 1 + 8 // len(runs)).astype(int))
        yield from ((run, run.viscosity, row) for row in rows[1:])


def _stays(data: Training, rom: Rom, run: Run, viscosity: float, row: int) -> bool:
    """Data that change in time are not known past the window, so they go back and forth."""
    windows = _LONG if run.drive.steady and not row else _SHORT
    drive = run.drive if run.drive.steady else run.drive.mirrored(windows + 1)
    times = run.times[row] + np.array([0, windows * (np.ptp(run.times) or 1 / data.pace)])
    budget = np.clip(2e8 / rom._rates.packed.size, 5_000, 100_000) / (5 if row else 1)
    given = (viscosity, drive, times, rom._entry @ run.z[row, data.inputs :], data.peak)
    flight = fly(rom._rates, *given, tolerance=1e-5, bound=_headroom(data), budget=budget)
    return flight.complete or flight.steps > budget


def _headroom(data: Training) -> float:
    """How far a ROM may pass the data's size: little if the flow has settled, and else more."""
    for run in data.runs:
        quarters = np.array_split(run.z[:, data.inputs :], min(4, len(run.z)))
        sizes = [np.sqrt(np.sum(part**2) / len(part)) for part in quarters]
        if max(sizes) > 1.3 * min(sizes) or not run.drive.steady:
            return 10.0
    return 2.0
