"""Choosing a closure's settings, from the training data alone."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.errors import RomWarning
from cfrom.reduction.closures.fitting.misfit import misfit, training_error
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.dynamics.trajectory import ProjectedRun, integrate
from cfrom.reduction.rom.inputs import mirrored
from cfrom.reduction.rom.model import ReducedModel

# The training windows over which a ROM must stay bounded. The long test outlasts any likely
# prediction. The short one is for the many other starts, and for inputs that change in time.
_LONG, _SHORT = 500, 20
TIE = 0.001  # errors this close count as equal, and then the simpler ROM wins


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


def simplest_good(
    data: Training, candidates: Iterable[ReducedModel], pieces: int = 1
) -> tuple[ReducedModel, int]:
    """The first bounded candidate that ties with the best one, and how many were unbounded.

    Candidates come in the order of their complexity, and are built only until one ties with the
    floor, since none can do better.
    """
    tried: list[tuple[float, bool, ReducedModel]] = []
    for rom in candidates:
        error = training_error(data, rom, pieces)
        if error <= min((e for e, bounded, _ in tried if bounded), default=np.inf):
            tried.append((error, error < np.inf and is_bounded(data, rom), rom))
            if tried[-1][1] and error <= (1 + TIE) * data.floor:
                break
    safe = [entry for entry in tried if entry[1]]
    if not safe:
        message = "No candidate stays bounded long past the training window. Stay within it."
        warnings.warn(message, RomWarning, stacklevel=4)
    best = min(error for error, _, _ in safe or tried)
    chosen = next(rom for error, _, rom in safe or tried if error <= (1 + TIE) * best)
    return chosen, len(tried) - len(safe)


def search_range(given: float | None, low: float, high: float) -> tuple[float, float]:
    """A range for `search`: from `low` to `high`, unless the user has `given` the setting."""
    return (low, high) if given is None else (given, given)


def search(
    data: Training, build: Callable[..., ReducedModel], ranges: Sequence[tuple[float, float]]
) -> ReducedModel:
    """The ROM with the least training error, by a logarithmic scan that narrows round the best.

    A range of one value is a setting that the user gave.
    """
    ends, best = np.log(ranges), None
    for count in (25 if np.count_nonzero(np.ptp(ends, axis=1)) < 2 else 13, 7, 5, 5):
        axes = [np.unique(np.linspace(low, high, count)) for low, high in ends]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(ends))
        points = points if best is None else np.r_[[best], points]
        best = min(points, key=lambda point: misfit(data, build(*np.exp(point).tolist())))
        ends = best[:, None] + np.ptp(ends, axis=1)[:, None] / (count - 1) * [-1, 1]
    assert best is not None
    return build(
        *(r[0] if r[0] == r[1] else float(np.exp(x)) for r, x in zip(ranges, best, strict=True))
    )
