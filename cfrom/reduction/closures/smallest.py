"""The ROM of the least rank that is expected to meet a tolerance."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.errors import InputError, RomWarning, positive
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis.basis import Basis, reduced_space
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.table import find_method
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.prediction import Predictor
from cfrom.reduction.rom.rom import Rom, reduced_model

# Times the tolerance. With a floor above the first, no estimate is low enough. Below the second,
# the modes are not what is lacking, and more of them seldom help.
_HIGHEST_FLOOR, _LOWEST_FLOOR = 1.5, 0.1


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
    snapshots' distance from their mean. Ranks are tried in turn, with no test snapshot.

    Args:
        basis: A basis from `pod`. Its model is the ROM's, and its rank is the highest to try.
        snapshots: Those for `calibrate`.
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
        run = Predictor(reduced_model(rom), times=times).run()
        error = np.inf if run.diverged else np.sqrt(np.mean(run.expected_errors**2))
        return _Attempt(
            rom, error / run.rom.estimate.fluctuation, [w.message for w in caught or ()]
        )

    tried: list[_Attempt] = []
    for rank in _ranks(reduced_space(basis), tolerance, max(1, most)):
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


def _ranks(space: ReducedSpace, tolerance: float, most: int) -> list[int]:
    """Those worth trying. Past 16 they go up by an eighth, as the error then falls slowly."""
    paths = [run.path[:, space.inputs :] for run in space.runs if run.path is not None]
    floors = np.array([bare_estimate(space.truncated(r)).floor for r in range(1, most + 1)])
    size = bare_estimate(space).fluctuation
    if paths:
        size = np.hypot(np.concatenate(paths).var(0).sum() ** 0.5, bare_estimate(space).floor)
    first, last = (
        min(most, 1 + int((floors > share * tolerance * size).sum()))
        for share in (_HIGHEST_FLOOR, _LOWEST_FLOOR)
    )
    # Where the floor falls slowly, twice the modes must do.
    ranks, last = [first], min(max(last, first + 4), 2 * first + 8, most)
    while ranks[-1] < last:
        ranks.append(min(last, ranks[-1] + max(1, ranks[-1] // 8)))
    return ranks
