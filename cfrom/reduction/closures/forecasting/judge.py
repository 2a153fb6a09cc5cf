"""Scoring a closure by its forecasts."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Mask
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.drift import Forecast, forecast
from cfrom.reduction.rom.error_estimate import LOST
from cfrom.reduction.rom.model import ReducedModel

# The tenths of the data that each fold holds out: two within them, and then the end, which a
# prediction of later times is most like.
_HELD = ((2, 5), (8, 9))
_SHORTEST = 18  # times its radius: the path of some three periods
LEAD = 80.0  # radians in a forecast: some twelve periods, which shows an error of phase
_STARTS, _WORK = 12, 8e6  # forecasts, and the most for their radians times the ROM's cost


class Judge:
    """Its forecasts of the `data` are scored on the snapshots that are `counted`, or else on all.

    They start just before those, at even distances, and are `lead` radians long. With no limit on
    that, each is the replay of a whole run.
    """

    def __init__(self, data: Training, counted: Mask | None = None, lead: float = LEAD) -> None:
        self._data, self._lead = data, lead / Scaling(data).frequency
        self._counted = np.ones(len(data.z), bool) if counted is None else counted
        self._places = [(run, row) for run in data.runs for row in range(len(run.times))]
        rows, effort = np.array([row for _, row in self._places]), LEAD if lead == np.inf else lead
        able = np.flatnonzero(self._counted & (rows == 1 if lead == np.inf else rows > 0)) - 1
        count = min(
            len(able), int(np.clip(_WORK / data.rom.cost, 3 * LEAD, _STARTS * LEAD) / effort) or 1
        )
        self._starts = able[np.arange(count) * len(able) // count]

    def forecasts(self, rom: ReducedModel) -> Iterator[Forecast]:
        for run, row in map(self._places.__getitem__, self._starts):
            last = np.searchsorted(run.times, run.times[row] + self._lead)
            yield forecast(rom, run, slice(row, last + 1), self._data.peak, budget=2e4)

    def score(self, rom: ReducedModel) -> float:
        """The logarithm of the error so far over the floor, as a mean over all the snapshots.

        A forecast that is lost counts as no worse, or else a ROM at rest would win in chaos. A
        replay's last error counts alone too, or a bad start would hide a wrong steady state.
        """
        size, errors = self._data.fluctuation, []
        for start, found in zip(self._starts, self.forecasts(rom), strict=True):
            gaps = found.gaps[1:][self._counted[start + 1 : start + len(found.gaps)]]
            squares = np.minimum(gaps, LOST * size) ** 2
            errors += [np.cumsum(squares) / np.arange(1, len(gaps) + 1)]
            errors += [squares[-1:]] * bool(self._lead == np.inf)
        floor = max(self._data.floor, 1e-9 * size)
        return float(np.log1p(np.concatenate(errors) / floor**2).mean() / 2)


def is_long(data: Training, runs: list[ProjectedRun]) -> bool:
    """Whether some `runs` go round often enough to show a range, and to spare some snapshots."""
    paths = [run.z[:, data.inputs :] for run in runs]
    length = sum(np.linalg.norm(np.diff(a, axis=0), axis=1).sum() for a in paths)
    whole = np.concatenate(paths)
    return bool(length > _SHORTEST * np.linalg.norm(whole - whole.mean(0), axis=1).max())


def folds(data: Training) -> tuple[list[Training], list[Judge]]:
    """The data without some snapshots, and the judge of those, for each fold that has any."""
    later = np.concatenate([np.arange(len(run.times)) > 0 for run in data.runs])
    masks = [later & np.isin(np.arange(len(later)) * 10 // len(later), own) for own in _HELD]
    masks = [held for held in masks if 0 < held.sum() < later.sum()]
    return [data.only(~held) for held in masks], [Judge(data, held) for held in masks]
