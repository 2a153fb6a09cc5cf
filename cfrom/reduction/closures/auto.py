"""The default closure: the candidate that forecasts best, and then its fit to forecasts."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core.errors import RomWarning
from cfrom.core.terminal import working
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.selection import TIE, is_bounded
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import FIRST_HORIZON, Descent, Fit, Ridge
from cfrom.reduction.closures.forecasting.harmonics import fourier_series, harmonic_rom
from cfrom.reduction.closures.forecasting.judge import Judge, folds
from cfrom.reduction.closures.forecasting.motion import observed, without_model
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.statistics import is_settled, with_statistics
from cfrom.reduction.closures.forecasting.teacher import Teacher, periodic_teacher, wide_teacher
from cfrom.reduction.closures.stress_fits import linear
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.rom.error_estimate import LOST, Drift
from cfrom.reduction.rom.error_fit import measured_drift
from cfrom.reduction.rom.model import ReducedModel

_ROUND_OFF = 1e-11  # of the lifts
_GUARD = 4.0  # times the data's greatest fluctuation. A sudden start can be half as far out.
# From a fit that is all but linear to one that follows every snapshot, in steps of about five.
_RIDGES = [Ridge(strength, freer) for freer in (100, 3) for strength in (1, 0.1, 0.02, 0.003)]
_SCATTER = 0.02  # of a score on a few held-out snapshots, within which the firmer ridge wins


@dataclass(frozen=True)
class _Candidate:
    """A ROM for each judge, of which the last is fitted to all the data."""

    roms: list[ReducedModel]
    score: float


class _Contest:
    """The candidates so far, each scored by all the `judges`, and damped far outside the data."""

    def __init__(self, data: Training, judges: list[Judge]) -> None:
        self.judges, self.entered, scaling = judges, list[_Candidate](), Scaling(data)
        guard = _GUARD * scaling.radius * scaling.length
        self._rom = data.rom.with_damping(Damping.outside(guard, data.mean, scaling.frequency))

    def scored(self, rates: Sequence[Polynomial], choice: str, **settings: float) -> _Candidate:
        """There are `rates` for each judge, or one for all."""
        roms = [self._rom.with_rates(own, choice=choice, **settings) for own in rates]
        roms *= len(self.judges) // len(roms)
        return _Candidate(roms, float(np.mean([*map(Judge.score, self.judges, roms)])))

    def enter(self, rates: Sequence[Polynomial], choice: str, lead: float = 0.0) -> None:
        """A candidate with a `lead` must be beaten by that much."""
        found = self.scored(rates, choice)
        self.entered.append(replace(found, score=max(found.score - lead, 0)))

    def enter_regression(self, fits: list[Fit], ridges: Sequence[Ridge], tie: float) -> None:
        tried = [
            self.scored([fit.regression(r) for fit in fits], "regression", strength=r.strength)
            for r in ridges
        ]
        self.entered.append(_simplest(tried, tie))

    @property
    def best(self) -> _Candidate:
        return _simplest(self.entered, TIE)

    @property
    def is_open(self) -> bool:
        """Whether another candidate could win. None can do better than the floor."""
        return self.best.score > TIE

    def drift(self, judge: int) -> Drift:
        """That of the best candidate, on the forecasts of one judge."""
        return measured_drift([*self.judges[judge].forecasts(self.best.roms[judge])])


def _simplest(candidates: list[_Candidate], tie: float) -> _Candidate:
    """The first that ties with the best. They come in the order of their freedom."""
    least = min(candidate.score for candidate in candidates)
    return next(candidate for candidate in candidates if candidate.score <= least + tie)


def auto(rom: ReducedModel, data: Training) -> ReducedModel:
    """docs/method.md explains each step."""
    lifts = np.diag(rom.masses)[: data.inputs].max() ** 0.5
    if not rom.model.exact and data.size < _ROUND_OFF * lifts:
        reason = "The flow only follows its boundary values, so the modes have nothing to do."
        still = without_model(data, []).rom
        return still.with_rates(still.rates, choice="none", reason=reason)
    if all(len(run.times) < 2 for run in data.runs):
        reason = "Its runs have one snapshot each, so no forecast could test it."
        return rom.with_rates(linear(rom, data).rates, choice="cf-linear", reason=reason)
    # The products are small, and the BLAS's threads slow them down.
    with working(f"Calibrating rank {rom.rank}"), threadpool_limits(1):
        return _chosen(data)


def _chosen(data: Training) -> ReducedModel:
    series = fourier_series(data)
    data, has_model, source = observed(data, series)
    if teacher := periodic_teacher(data, series):
        data = teacher.data
    elif has_model and data.is_driven:
        teacher = wide_teacher(data)
    # Held-out snapshots share the training's inputs and periods, and a teacher's new runs do not.
    parts, judges = ([], [teacher.judge]) if teacher else folds(data)
    parts, contest = [*parts, data], _Contest(data, [*judges, Judge(data)])
    if series and not has_model:  # It is sure to hold its phase and its size for all time.
        contest.enter([harmonic_rom(data, series)], "harmonics", _SCATTER)
    contest.enter([data.rom.rates], "galerkin")
    contest.enter([linear(data.rom, part).rates for part in parts], "cf-linear")
    fits = [Fit(part) for part in parts]
    if not teacher and contest.is_open:
        contest.enter_regression(fits, _RIDGES, _SCATTER)
        if has_model and not data.is_driven and contest.is_open:
            teacher = wide_teacher(data)
    settled, start, plan = is_settled(data), contest.best, Descent()
    if teacher and contest.is_open:
        contest.enter_regression(fits := [Fit(data, teacher.examples)], teacher.ridges, TIE)
        start = contest.entered[-1]
    if settled and (drift := contest.drift(0)).gaps[-1] > LOST * data.fluctuation:
        # Chaos shows all its states, so the ridge is weak. Its forecasts must end well on track.
        lost, start = drift.horizon(data.fluctuation) * Scaling(data).frequency, contest.best
        horizon = float(np.clip(lost / 4, FIRST_HORIZON, plan.horizon))
        plan = Descent(horizon=horizon, ridge=Ridge(0.01, 3), move=0.04)
    if contest.is_open:
        pairs = zip(fits, start.roms[-len(fits) :], strict=True)
        contest.enter([fit.descent(own.rates, plan) for fit, own in pairs], "forecast fit")
    rom = _described(contest, data, teacher, source)
    if series:
        rom = replace(rom, settings={**rom.settings, "period": 2 * np.pi / series.frequency})
    if settled:
        return with_statistics(rom, data, fits[-1], plan)
    return _unguarded(rom, data) if rom.settings["choice"] in ("galerkin", "cf-linear") else rom


def _described(
    contest: _Contest, data: Training, teacher: Teacher | None, source: str
) -> ReducedModel:
    """The best ROM, with its drift and the reason for it."""
    best, new, old = contest.best, contest.drift(0), contest.drift(-1)
    if teacher and data.is_driven:  # It is taken to be as far from the flow as the ROM is from it.
        new = replace(new, gaps=np.minimum(2 * new.gaps, max(new.gaps[-1], data.fluctuation)))
    plain = next(own for own in contest.entered if own.roms[-1].settings["choice"] == "galerkin")
    reason = (
        f"{source}{teacher.note if teacher else ''}It is the best of {len(contest.entered)} kinds "
        f"of closure at forecasting the training data, and data that their fits did not see: "
        f"{np.exp(best.score):.3f} times the floor, where the Galerkin ROM has "
        f"{np.exp(plain.score):.2f}."
    )
    settings = {**best.roms[-1].settings, **(teacher.settings if teacher else {}), "reason": reason}
    drift = max(new, old, key=lambda own: own(old.leads, data.fluctuation).sum())
    return replace(best.roms[-1], settings=settings).with_drift(drift)


def _unguarded(rom: ReducedModel, data: Training) -> ReducedModel:
    """A ROM that keeps the model's own products holds far outside its data, so it is not damped."""
    free = replace(rom, dynamics=replace(rom.dynamics, damping=None))
    if not is_bounded(data, free):
        message = "No candidate stays bounded long past the training window. Stay within it."
        warnings.warn(message, RomWarning, stacklevel=5)
        return rom
    return free
