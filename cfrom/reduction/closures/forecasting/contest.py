"""The candidates for a closure, and their scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import Fit, Ridge
from cfrom.reduction.closures.forecasting.judge import Judge
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.rom.drift import measured_drift
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.model import ReducedModel

_GUARD = 4.0  # times the data's greatest fluctuation. A sudden start can be half as far out.


@dataclass(frozen=True)
class Candidate:
    """A ROM for each judge, of which the last is fitted to all the data.

    Its `error` is over the floor. Its `score` is the logarithm of that, less any lead that it has.
    """

    roms: list[ReducedModel]
    error: float
    score: float


class Contest:
    """The candidates so far, each damped far outside the data, and scored by all the `judges`.

    The last judge has the training data themselves, and its score counts `times` over. Scores
    within the `tie` count as equal.
    """

    def __init__(self, data: Training, judges: list[Judge], times: float, tie: float) -> None:
        self._weights, self._tie = [1.0] * (len(judges) - 1) + [times], tie
        self.judges, self.entered, scaling = judges, list[Candidate](), Scaling(data)
        guard = _GUARD * scaling.radius * scaling.length
        self._rom = data.rom.with_damping(Damping.outside(guard, data.mean, scaling.frequency))

    def _scored(self, rates: Sequence[Polynomial], choice: str, **settings: float) -> Candidate:
        """There are `rates` for each judge, or one for all."""
        roms = [self._rom.with_rates(own, choice=choice, **settings) for own in rates]
        roms *= len(self.judges) // len(roms)
        score = float(np.average([*map(Judge.score, self.judges, roms)], weights=self._weights))
        return Candidate(roms, float(np.exp(score)), score)

    def enter(self, rates: Sequence[Polynomial], choice: str, lead: float = 0.0) -> None:
        """A candidate with a `lead` must be beaten by that much."""
        found = self._scored(rates, choice)
        self.entered.append(replace(found, score=max(found.score - lead, 0)))

    def enter_regression(self, fits: list[Fit], ridges: Sequence[Ridge], tie: float) -> None:
        tried = [
            self._scored([fit.regression(r) for fit in fits], "regression", strength=r.strength)
            for r in ridges
        ]
        self.entered.append(_simplest(tried, tie))

    @property
    def best(self) -> Candidate:
        """The first that ties with the floor, or else with the best."""
        ties = (candidate for candidate in self.entered if candidate.score <= self._tie)
        return next(ties, None) or _simplest(self.entered, self._tie)

    @property
    def is_open(self) -> bool:
        """Whether another candidate could win. None can do better than the floor."""
        return self.best.score > self._tie

    def drift(self, judge: int) -> Drift:
        """That of the best candidate, on the forecasts of one judge."""
        return measured_drift([*self.judges[judge].forecasts(self.best.roms[judge])])


def _simplest(candidates: list[Candidate], tie: float) -> Candidate:
    """The first that ties with the best. They come in the order of their freedom."""
    least = min(candidate.score for candidate in candidates)
    return next(candidate for candidate in candidates if candidate.score <= least + tie)
