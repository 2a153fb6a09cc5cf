"""The greedy choice of training runs: each next one is where the error estimate is worst."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import RomWarning
from cfrom.model.dataset import Dataset
from cfrom.model.equation import Equation, full_model
from cfrom.model.snapshots import Snapshots, is_steady
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.smallest import expected_shares, trial_points
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.sampling import Ranges, from_unit
from cfrom.reduction.pod.basis import as_basis
from cfrom.reduction.pod.decomposition import pod_space
from cfrom.reduction.pod.diagnostics import coordinates
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.rom import reduced_model

# It is given some parameters, each with the share of error that was expected there, if any was.
# It gives their runs, with None for one that failed.
Compute = Callable[[list[tuple[dict[str, float], float | None]]], Sequence[Snapshots | None]]
_EXACT = 1e-9  # a share of error that the full model's own solves have too
_MOST_MODES = 30  # of a ROM in time that only guides the choice


@dataclass(frozen=True)
class Goal:
    """Make up to so many `runs`, a `batch` at a time, until the error is below the `tolerance`.

    A ROM in time has this `rank`, if one is given. A steady one has all the modes of its runs.
    """

    runs: int
    tolerance: float | None = None
    rank: int | None = None
    center: bool | None = None
    batch: int = 1


def greedy(model: Equation, ranges: Ranges, compute: Compute, goal: Goal) -> list[Snapshots]:
    """The runs that succeeded. The first two are at the low and the high end of all the ranges."""
    tried, runs, size = np.zeros((0, len(ranges))), list[Snapshots](), len(ranges)
    good: list[bool] = []
    while (left := goal.runs - len(tried)) > 0:
        count, shares = min(left, max(goal.batch, 2 - len(tried))), None
        points = trial_points(size, steady=not runs or is_steady(runs[0]), least=2 * goal.runs)
        points = np.r_[np.zeros((1, size)), np.ones((1, size)), points]
        if len(runs) > 1:
            shares = _shares(model, runs, goal, from_unit(ranges, points))
            # Two runs can agree by chance. In time, the estimate is too low between the runs until
            # there are enough of them to show a curvature.
            enough = size + 2 if is_steady(runs[0]) else (size + 1) * (size + 2) // 2
            worst = shares[~_doomed(points, tried, good)].max(initial=0)
            if len(runs) >= enough and worst < (goal.tolerance or _EXACT):
                break
        picks = _worst(points, shares, tried, good, count)
        expected = [None if shares is None else float(shares[i]) for i in picks]
        results = compute(list(zip(from_unit(ranges, points[picks]), expected, strict=True)))
        tried, good = np.r_[tried, points[picks]], [*good, *(r is not None for r in results)]
        runs += [run for run in results if run is not None]
    return runs


def _shares(
    model: Equation, runs: Sequence[Snapshots], goal: Goal, points: list[dict[str, float]]
) -> Array:
    """The expected errors over the fluctuation.

    A steady ROM over shapes takes as long to build as its runs, so it is asked only once a map of
    the runs alone says that the tolerance is met.
    """
    if full_model(model).shaping and is_steady(runs[0]):
        shares = _mapped_shares(Dataset.of(runs, model), points)
        if not shares.max() < (goal.tolerance or _EXACT):
            return shares
    return expected_shares(_guide(model, runs, goal), points)


def _mapped_shares(runs: Dataset, points: list[dict[str, float]]) -> Array:
    """From the distance of each run to the span of the others."""
    states, given = coordinates(runs), (run.model.parameters.definitions for run in runs)
    known = np.array([[own[name] for name in points[0]] for own in given], float)
    vectors, sizes, _ = np.linalg.svd(np.pad(states, ((0, 0), (0, len(states)))))
    gaps = 1 / np.linalg.norm(vectors / (sizes + _EXACT**1.5 * (sizes[0] or 1)), axis=1)
    errors = ErrorMap.fitted(known, gaps, states)(np.array([[*p.values()] for p in points]))
    return errors / (float(states.var(0).sum()) ** 0.5 or 1)


def _guide(model: Equation, runs: Sequence[Snapshots], goal: Goal) -> ReducedModel:
    """A ROM that is quick to build."""
    steady, full = is_steady(runs[0]), full_model(model)
    energy = None if steady or not goal.tolerance else 1 - (goal.tolerance / 3) ** 2
    rank = None if steady else goal.rank or _MOST_MODES
    space = pod_space(full, Dataset.of(runs, model), rank, energy, goal.center)
    with warnings.catch_warnings(action="ignore", category=RomWarning):
        rom = galerkin(model, as_basis(model, space))
        return reduced_model(rom if steady else calibrate(rom, runs, "cf-linear"))


def _distances(points: Array, others: Array) -> Array:
    """The distance from each of the `points` to the nearest of some `others`."""
    return np.linalg.norm(points[:, None] - others, axis=2).min(1, initial=np.inf)


def _doomed(points: Array, tried: Array, good: list[bool]) -> Mask:
    """Which lie over a third of the way from the runs that succeeded to one that failed."""
    kept = np.array(good, bool)
    return _distances(points, tried[~kept]) < 2 * _distances(points, tried[kept])


def _worst(
    points: Array, shares: Array | None, tried: Array, good: list[bool], count: int
) -> list[int]:
    """The numbers of the `points` to run next.

    A run takes away the error near it, and one that is still to be made is taken to do so too.
    An estimate past the fluctuation says only that the ROM is lost, and then the distance decides.
    """
    scores = np.ones(len(points)) if shares is None else np.minimum(shares, 1.0)
    if any(good):
        scores = np.where(_doomed(points, tried, good), 0.0, scores)
    picks: list[int] = []
    for _ in range(count):
        gaps = _distances(points, np.r_[tried, points[picks]])
        if len(tried) + len(picks) < 2:
            picks.append(len(tried) + len(picks))
        else:
            picks.append(int(np.argmax((scores + 1e-300) * gaps)))
    return picks
