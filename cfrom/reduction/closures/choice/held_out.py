"""Choosing a closure by its forecasts of training data that its fit did not see."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import FEWEST_FORECASTS, ForecastFit, Stage
from cfrom.reduction.closures.forecasting.forecasts import Forecasts, ForecastSteps, forecast_steps
from cfrom.reduction.closures.forecasting.initial_slip import with_fitted_starts
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.surrogate import Surrogate, wide_data
from cfrom.reduction.closures.stress_fits import (
    QUADRATIC_STRENGTHS,
    linear,
    quadratic,
    quadratic_fits,
)
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.error_estimate import LOST, Drift
from cfrom.reduction.rom.error_fit import measured_drift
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
# Each fit starts from the one before. The forecasts grow from one period to ten, about threefold at
# a time, so that each starts on track. The prior widens as they do, since they then say more.
_STAGES = (Stage(10, 6), Stage(20, 20), Stage(60, 60))
# The scatter of a score, which is the logarithm of an error. Stages this near to the best count
# nearly as much. A stress fit must win by more, as it never saw its own errors add up.
SCATTER = 0.1
# Multiplications in one iteration, for each snapshot. It keeps the whole choice to about a tenth of
# a 2D run with forty steps between snapshots. Changing inputs add a whole response to learn.
_WORK, _DRIVEN = 3e5, 5
_STEP_OVERHEAD = 14_000  # what a step costs besides its products, in multiplications
_GUARD = 2.0  # times the data's greatest fluctuation, past which the closure is damped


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
        """The `squares` for other runs, each from its start."""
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


@dataclass(frozen=True)
class _Trial:
    """What one fold found: the plain fits, and the weights after each stage.

    `squares` has the squared gaps of the fold's forecasts for each of those in turn.
    """

    fold: Fold
    plain: list[ReducedModel]
    examples: list[ProjectedRun]
    fit: ForecastFit
    closures: list[Array]
    squares: list[Array]


def held_out_choices(data: Training, has_model: bool) -> Iterator[ReducedModel]:
    """Each kind of closure, fitted again to all the data. The best at forecasting comes first.

    `has_model` is whether the full model is good enough to make further examples from.
    """
    choice = _Choice(data, has_model)
    # The products are small, so a fold on each core is faster than the BLAS's own threads.
    with threadpool_limits(1):
        trials = data.space.fields.sharing.group.on_cores(choice.trial, FOLDS)
    ranked = choice.ranked(trials)
    while True:
        with threadpool_limits(1):
            chosen = next(ranked, None)
        if chosen is None:
            return
        yield guarded(chosen, data, choice.scaling)


def guarded(rom: ReducedModel, data: Training, scaling: Scaling) -> ReducedModel:
    """The ROM with a damping that begins far outside the data."""
    radius = np.linalg.norm(data.z[:, data.inputs :] - data.mean, axis=1).max()
    return rom.with_damping(Damping.outside(_GUARD * radius, data.mean, scaling.frequency))


class _Choice:
    def __init__(self, data: Training, has_model: bool) -> None:
        self._data, self.scaling = data, Scaling(data)
        self._stepping = forecast_steps(data, self.scaling, linear(data.rom, data).rates)
        self._driven = not all(run.inputs.steady for run in data.runs)
        work = _WORK * np.clip(len(data.z), 400, 600) * (_DRIVEN if self._driven else 1)
        # A step has four stages, each with one product forwards and two backwards.
        self._steps = work / (12 * data.rom.cost + _STEP_OVERHEAD)
        # At a high rank, or for a stiff ROM, the work may not reach for forecasts of any length.
        affordable = (
            self._steps > FEWEST_FORECASTS * self._stepping.steps * self._stepping.intervals(1)
        )
        self._stages = _STAGES if affordable else ()
        self._wide = wide_data(data) if has_model and affordable else None

    def trial(self, blocks: tuple[int, ...]) -> _Trial:
        fold = Fold(self._data, self.scaling, self._stepping, blocks)
        rom, seen = self._data.rom, fold.seen
        plain = [rom, linear(rom, seen), *map(quadratic_fits(rom, seen), QUADRATIC_STRENGTHS)]
        squares = [fold.squares(candidate) for candidate in plain]
        examples = fold.examples(self._wide, min(squares, key=fold.score)) if self._wide else []
        fit = ForecastFit(seen, self.scaling, self._stepping, examples, self._steps)
        closures: list[Array] = []
        for i, stage in enumerate(self._stages):
            last = closures[-1] if closures else fit.start()
            closures.append(fit.refine(last, stage, offset=i / len(_STAGES)))
        squares += [fold.squares(fit.rom(closure)) for closure in closures]
        return _Trial(fold, plain, examples, fit, closures, squares)

    def ranked(self, trials: list[_Trial]) -> Iterator[ReducedModel]:
        """The forecast fit and the best stress fit, the better first, and then the linear fit."""
        reach = _reach(trials)
        every = np.mean([[t.fold.score(found, reach) for found in t.squares] for t in trials], 0)
        plain, scores = np.split(every, [len(trials[0].plain)])
        order: list[int | None] = list(dict.fromkeys([int(plain.argmin()), 1]))
        if len(scores):
            order.insert(int(scores.min() > plain.min() + SCATTER), None)
        for place, index in enumerate(order):
            if index is None:
                (chosen, judged), score = self._forecast_fit(trials, scores), scores.min()
            else:
                chosen, score = self._plain(index), plain[index]
                judged = [trial.plain[index] for trial in trials]
            reason = (
                f"It is the {'next ' * bool(place)}best of {len(every)} candidates at forecasting "
                f"training data that their fits did not see: {np.exp(score):.2f} times the floor, "
                f"where the linear stress fit has {np.exp(plain[1]):.2f} and the Galerkin ROM "
                f"{np.exp(plain[0]):.2f}."
            )
            drift = self._drift(trials, judged)
            if drift.gaps[-1] < LOST * self.scaling.length:
                chosen = with_fitted_starts(chosen, self._data, self.scaling, self._stepping)
            yield replace(chosen.with_drift(drift), settings={**chosen.settings, "reason": reason})

    def _forecast_fit(
        self, trials: list[_Trial], scores: Array
    ) -> tuple[ReducedModel, list[ReducedModel]]:
        """The fit to the forecasts of all the data, and one such fit for each fold."""
        # The stages err in different ways, so their mean is a better start than any one.
        shares = np.exp((scores.min() - scores) / SCATTER)
        means = [np.average(trial.closures, axis=0, weights=shares) for trial in trials]
        judged = [trial.fit.rom(mean) for trial, mean in zip(trials, means, strict=True)]
        # Of stages that tie, the last has seen the longest forecasts.
        last = np.flatnonzero(scores < scores.min() + SCATTER)[-1]
        return self._refit(trials, np.mean(means, axis=0), self._stages[last]), judged

    def _drift(self, trials: list[_Trial], judged: list[ReducedModel]) -> Drift:
        """The drift of each fold's fit. The other fold's examples show it under new inputs."""
        squares = [trial.fold.squares(rom) for trial, rom in zip(trials, judged, strict=True)]
        leads = self._stepping.times(len(squares[0]))[1:]
        for trial, other, rom in zip(trials, trials[::-1], judged, strict=True):
            if self._driven and other.examples:
                squares.append(trial.fold.squares_on(rom, other.examples))
        return measured_drift(leads, np.hstack(squares) * self.scaling.length**2)

    def _plain(self, index: int) -> ReducedModel:
        """The candidate at this place in a trial's `plain`, from all the data."""
        data, rom = self._data, self._data.rom
        if index > 1:
            rom = quadratic(rom, data, strength=QUADRATIC_STRENGTHS[index - 2])
        elif index:
            rom = linear(rom, data)
        choice = ("galerkin", "cf-linear", "cf-quadratic")[min(index, 2)]
        return rom.with_rates(rom.rates, choice=choice, **rom.settings)

    def _refit(self, trials: list[_Trial], closure: Array, stage: Stage) -> ReducedModel:
        examples = [run for trial in trials for run in trial.examples]
        fit = ForecastFit(self._data, self.scaling, self._stepping, examples, self._steps)
        rates = fit.rom(fit.refine(closure, stage, offset=1 / 3)).rates
        return self._data.rom.with_rates(
            rates,
            choice="forecast fit",
            freedom=stage.freedom,
            horizon=stage.horizon / self.scaling.frequency,
            surrogate_rank=self._wide.rom.rank if self._wide and examples else 0,
        )


def _reach(trials: list[_Trial]) -> int:
    """The intervals for which some candidate stays on track. Later gaps only reward a dead ROM."""
    squares = np.concatenate([trial.squares for trial in trials], axis=2)
    counts = np.isfinite(squares[0]).sum(1)
    lost = np.nansum(squares, axis=2) > LOST**2 * counts
    return max(1, int(np.cumprod(~lost, axis=1).sum(1).max()))
