"""The ROM of the least rank that is expected to meet a tolerance."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, RomWarning, positive
from cfrom.core.formulas.parameters import Definitions
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.table import find_method
from cfrom.reduction.inputs.sampling import closed_points, from_unit
from cfrom.reduction.pod.basis import Basis, reduced_space
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.prediction import predictor
from cfrom.reduction.rom.rom import Rom, reduced_model

# Times the tolerance. With a floor above the first, no estimate is low enough. Below the second,
# the modes are not what is lacking, and more of them seldom help.
_HIGHEST_FLOOR, _LOWEST_FLOOR = 1.5, 0.1
_TRIALS = {True: 200, False: 20}  # predictions for each parameter: steady, and in time


@dataclass(frozen=True)
class _Attempt:
    """A ROM, its expected error over the fluctuation, and what its calibration warned of."""

    rom: Rom
    share: float
    warnings: list[Warning | str]


def smallest_rom(
    basis: Basis,
    snapshots: Snapshots | Sequence[Snapshots],
    tolerance: float,
    method: str = "auto",
    *,
    times: ArrayLike | None = None,
    stress_rank: int | str = "d",
    **options: float | str | None,
) -> Rom:
    """The calibrated ROM of the least rank whose expected error is below a tolerance.

    The error is the root mean square of `Prediction.expected_errors`, over that of the training
    snapshots' distance from their mean. Ranks are tried in turn, with no test snapshot. If the runs
    differ in their parameters, the error is the worst over the ranges that they span.

    Args:
        basis: A basis from `pod`. Its model is the ROM's, and its rank is the highest to try.
        snapshots: The runs to calibrate on.
        tolerance: A share between 0 and 1, such as 0.01.
        method: The closure, as for `calibrate`.
        times: The times (k,) that the ROM is wanted for. By default they are those of the training.
        stress_rank: As for `calibrate`.
        **options: As for `calibrate`.

    Warns:
        RomWarning: No rank meets the tolerance. The ROM is then the one that comes nearest.
    """
    if not isinstance(basis, Basis):
        raise InputError("basis must come from pod.")
    if positive("tolerance", tolerance) >= 1:
        raise InputError(f"tolerance is a share between 0 and 1, such as 0.01, not {tolerance}.")
    most = min(basis.rank, find_method(method, 1, options).highest_rank)
    most = min(most, int(stress_rank)) if str(stress_rank).isdigit() else most

    def attempt(rank: int) -> _Attempt:
        with warnings.catch_warnings(record=True, action="always", category=RomWarning) as caught:
            rom = galerkin(basis.model, basis, rank)
            rom = calibrate(rom, snapshots, method, stress_rank=stress_rank, **options)
        swept = reduced_model(rom).data.coverage.swept
        points = from_unit(swept, trial_points(len(swept), space.steady))
        share = expected_shares(reduced_model(rom), points, times).max()
        return _Attempt(rom, float(share), [w.message for w in caught or ()])

    space, size, tried = reduced_space(basis), None, list[_Attempt]()
    if space.steady:
        size = reduced_model(galerkin(basis.model, basis, 1)).estimate.fluctuation
    for rank in _ranks(space, tolerance, max(1, most), size):
        tried.append(attempt(rank))
        if tried[-1].share < tolerance:
            skipped = range(tried[-2].rom.rank + 1, rank) if len(tried) > 1 else ()
            tried = [next((a for a in map(attempt, skipped) if a.share < tolerance), tried[-1])]
            break
    best = min(tried, key=lambda found: found.share)
    for message in best.warnings:
        warnings.warn(message, stacklevel=2)
    if not best.share < tolerance:
        nearest = f"{best.share:.3g}" if best.share < np.inf else "a blow-up"
        warnings.warn(
            f"No rank up to {rank} is expected to meet the tolerance {tolerance:g}. The nearest is "
            f"rank {best.rom.rank}, with {nearest}.",
            RomWarning,
            stacklevel=2,
        )
    return best.rom


def trial_points(parameters: int, steady: bool, least: int = 0) -> Array:
    """The points of the unit cube at which the worst error is looked for."""
    return closed_points(max(least, _TRIALS[steady] * min(parameters, 5)), parameters)


def expected_shares(
    rom: ReducedModel, points: Sequence[Definitions], times: ArrayLike | None = None
) -> Array:
    """The expected error over the fluctuation at each of some parameters, or infinity."""
    runs = (predictor(rom, Query(times=times), point).run() for point in points)
    errors = [np.inf if run.diverged else np.mean(run.expected_errors**2) ** 0.5 for run in runs]
    return np.array(errors) / rom.estimate.fluctuation


def _ranks(space: ReducedSpace, tolerance: float, most: int, size: float | None) -> list[int]:
    """The ranks worth trying. Past 16 they go up by an eighth, as the error then falls slowly.

    `size` is the fluctuation of steady runs, for which the last try has all the modes.
    """
    paths = [path[:, space.inputs :] for path in space.paths]
    floors = np.array([bare_estimate(space.truncated(r)).floor for r in range(1, most + 1)])
    if size is None and paths:
        size = np.hypot(np.concatenate(paths).var(0).sum() ** 0.5, bare_estimate(space).floor)
    size = size or bare_estimate(space).fluctuation
    first, last = (
        min(most, 1 + int((floors > share * tolerance * size).sum()))
        for share in (_HIGHEST_FLOOR, _LOWEST_FLOOR)
    )
    # Where the floor falls slowly, twice the modes must do.
    ranks, last = [first], min(max(last, first + 4), 2 * first + 8, most)
    while ranks[-1] < last:
        ranks.append(min(last, ranks[-1] + max(1, ranks[-1] // 8)))
    return [*ranks, most] if space.steady and last < most else ranks
