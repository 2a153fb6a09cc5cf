"""Choosing a closure's settings, from the training data alone."""

import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cfrom.core.errors import RomWarning
from cfrom.reduction.closures.fitting.boundedness import is_bounded
from cfrom.reduction.closures.fitting.misfit import misfit, training_error
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel

TIE = 0.001  # errors this close count as equal, and then the simpler ROM wins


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
