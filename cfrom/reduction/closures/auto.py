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
from cfrom.reduction.closures.forecasting.fit import Descent, Fit, Ridge
from cfrom.reduction.closures.forecasting.harmonics import fourier_series, harmonic_rom
from cfrom.reduction.closures.forecasting.judge import Judge, folds
from cfrom.reduction.closures.forecasting.motion import observed, without_model
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.statistics import is_settled, with_statistics
from cfrom.reduction.closures.forecasting.teacher import periodic_teacher, wide_teacher
from cfrom.reduction.closures.stress_fits import linear
from cfrom.reduction.dynamics.dynamics import Damping
from cfrom.reduction.rom.error_estimate import LOST
from cfrom.reduction.rom.error_fit import measured_drift
from cfrom.reduction.rom.model import ReducedModel

_ROUND_OFF = 1e-11  # of the lifts
_DIV = 4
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

    def enter(self, rates: Sequence[Polynomial], choice: str, **settings: float) -> None:
        self.entered.append(self.scored(rates, choice, **settings))

    def enter_regression(self, fits: list[Fit], ridges: Sequence[Ridge], tie: float) -> None:
        tried = [
            self.scored([fit.regression(r) for fit in fits], "regression", strength=r.strength)
            for r in ridges
        ]
        self.entered.append(_simplest(tried, tie))

    @property
    def best(self) -> _Candidate:
        return _simplest(self.entered, TIE)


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
    teacher = periodic_teacher(data, series)
    data = teacher.data if teacher else data
    if not teacher and has_model and data.is_driven:
        teacher = wide_teacher(data)
    # Held-out snapshots share the training's inputs and phases, and a teacher's new runs do not.
    parts, judges = ([], [teacher.judge]) if teacher else folds(data)
    parts, contest = [*parts, data], _Contest(data, [*judges, Judge(data)])
    if series and not has_model:
        harmonic = harmonic_rom(data, series)
        contest.enter([harmonic], "harmonics")
    contest.enter([data.rom.rates], "galerkin")
    contest.enter([linear(data.rom, part).rates for part in parts], "cf-linear")
    fits = [Fit(part) for part in parts]
    if not teacher and contest.best.score > TIE:
        contest.enter_regression(fits, _RIDGES, _SCATTER)
        if has_model and not data.is_driven and contest.best.score > TIE:
            teacher = wide_teacher(data)
    if teacher and contest.best.score > TIE:
        fits = [Fit(data, teacher.examples)]
        contest.enter_regression(fits, teacher.ridges, TIE)
    settled, plan = is_settled(data), None
    drift = measured_drift([*contest.judges[0].forecasts(contest.best.roms[0])])
    if chaotic := settled and drift.gaps[-1] > LOST * data.fluctuation:
        lost = drift.horizon(data.fluctuation) * Scaling(data).frequency
        plan = Descent(horizon=float(np.clip(lost / _DIV, 4, 24)), ridge=Ridge(0.01, 3), move=1)
        source += f"lost {lost:.0f} "
    if contest.best.score > TIE:
        starts = (contest.best if chaotic or not teacher else contest.entered[-1]).roms[
            -len(fits) :
        ]
        pairs = zip(fits, starts, strict=True)
        contest.enter([fit.descent(start.rates, plan) for fit, start in pairs], "forecast fit")
    best = contest.best
    scores = {own.roms[-1].settings["choice"]: np.exp(own.score) for own in contest.entered}
    reason = (
        f"{source}It is the best of {len(contest.entered)} kinds of fit at forecasting the "
        f"training data{teacher.clause if teacher else ''}, and data that the fits did not see: "
        f"{np.exp(best.score):.3f} times the floor, where the Galerkin ROM has "
        f"{scores['galerkin']:.2f}."
    )
    settings = {**best.roms[-1].settings, **(teacher.settings if teacher else {}), "reason": reason}
    settings |= {"period": 2 * np.pi / series.frequency} if series else {}
    judged = [*zip(contest.judges, best.roms, strict=True)]
    new, old = (measured_drift([*judge.forecasts(own)]) for judge, own in (judged[0], judged[-1]))
    if teacher and data.is_driven:  # It is taken to be as far from the flow as the ROM is from it.
        new = replace(new, gaps=np.minimum(2 * new.gaps, max(new.gaps[-1], data.fluctuation)))
    drift = max(new, old, key=lambda own: own(old.leads, data.fluctuation).sum())
    rom = replace(best.roms[-1], settings=settings).with_drift(drift)
    if is_settled(data):
        return with_statistics(rom, data, fits[-1])
    return _unguarded(rom, data) if settings["choice"] in ("galerkin", "cf-linear") else rom


def _unguarded(rom: ReducedModel, data: Training) -> ReducedModel:
    """A ROM that keeps the model's own products holds far outside its data, so it is not damped."""
    free = replace(rom, dynamics=replace(rom.dynamics, damping=None))
    if not is_bounded(data, free):
        message = "No candidate stays bounded long past the training window. Stay within it."
        warnings.warn(message, RomWarning, stacklevel=5)
        return rom
    return free
