"""One split of the training data, and every candidate's fit and score on it."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import Forecasts, ForecastSteps
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.surrogate import Surrogate
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.model import ReducedModel

_BLOCKS = 6
# The blocks that each fold holds out. They lie apart, so that a fit still sees each phase of a
# transient. The first block is always seen, as nothing else in a run is like its start.
FOLDS = ((1, 4), (2, 5))
_STARTS = 16  # of the forecasts that give a score: two vector registers
_LEAD = 80.0  # their scaled length: some twelve periods, which shows an error of phase
_EXAMPLES, _EXAMPLE_LENGTH = 24, 60.0  # both folds together give each long forecast its own
_CHECK = 40.0  # the length of the forecasts that show whether the surrogate is sound: about a block
# By how much its score may be worse than the best stress fit's. That fit is at home in these data,
# and the surrogate is wanted for where it is not.
_SLACK = np.log(1.6)


class Fold:
    """The data without some `blocks`, and forecasts that start in those and are scored on them.

    Attributes:
        seen: The data for the fits.
    """

    def __init__(
        self, data: Training, scaling: Scaling, stepping: ForecastSteps, blocks: tuple[int, ...]
    ) -> None:
        self._scaling, self._stepping, self._seed = scaling, stepping, blocks[0]
        self._held = held = np.isin(np.arange(len(data.z)) * _BLOCKS // len(data.z), blocks)
        self.seen, self._noise = data.only(~held), max(data.floor / data.fluctuation, 1e-3)
        places = np.array([(i, j) for i, run in enumerate(data.runs) for j in range(len(run.z))])
        able = np.flatnonzero(held[:-1] & held[1:] & (places[1:, 1] > 0))
        firsts = able[np.arange(_STARTS) * len(able) // _STARTS]
        self._places = places[firsts]
        starts = [(data.runs[i], row) for i, row in self._places]
        self._forecasts = found = Forecasts(
            scaling, stepping, starts, stepping.intervals(_LEAD), finer=2
        )
        self._unseen = found.counted * held[found.rows[1:] - found.rows[0] + firsts]

    def squares(self, rom: ReducedModel) -> Array:
        """The forecasts' squared gaps (intervals, starts), and NaN past the end of a run."""
        return self._forecasts.squares(self._scaling.weights(rom.rates))

    def squares_on(self, rom: ReducedModel, runs: list[ProjectedRun]) -> Array:
        """The same for other runs, each from its start."""
        given = ([(run, 0) for run in runs[:_STARTS]], len(self._unseen))
        found = Forecasts(self._scaling, self._stepping, *given, finer=2)
        return found.squares(self._scaling.weights(rom.rates))

    def score(self, squares: Array, reach: int | None = None) -> float:
        """The mean logarithm of the error over the floor, on the snapshots that were held out.

        Only the first `reach` intervals of each forecast count.
        """
        counts = self._unseen[:reach].sum(0) + 1e-9
        errors = np.nansum(squares[:reach] * self._unseen[:reach], axis=0) / counts
        return float(counts @ np.log1p(errors / self._noise**2) / counts.sum() / 2)

    def examples(self, wide: Training, rival: Array) -> list[ProjectedRun]:
        """The surrogate's runs, unless it forecasts much worse than the `rival`'s squares show."""
        surrogate = Surrogate(wide.only(~self._held), self.seen.rom.rank, self._stepping)
        starts = [(wide.runs[i], row) for i, row in self._places]
        gaps = surrogate.gaps(starts, self._stepping.intervals(_CHECK)) / self._scaling.length
        theirs = self.score(rival, len(gaps))
        if self.score(np.sum(gaps**2, axis=1), len(gaps)) > theirs + _SLACK:
            return []
        return surrogate.examples(_EXAMPLES, self._stepping.intervals(_EXAMPLE_LENGTH), self._seed)
