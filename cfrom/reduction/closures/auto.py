"""The default closure: the candidate that forecasts best. docs/method.md explains each step."""

import warnings
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core.errors import RomWarning
from cfrom.core.terminal import working
from cfrom.reduction.closures.fitting.refinement import refinements
from cfrom.reduction.closures.fitting.selection import TIE, is_bounded
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.contest import Contest
from cfrom.reduction.closures.forecasting.fit import FIRST_HORIZON, Descent, Fit, Ridge
from cfrom.reduction.closures.forecasting.harmonics import fourier_series, harmonic_rom
from cfrom.reduction.closures.forecasting.judge import LEAD, Judge, folds, is_long
from cfrom.reduction.closures.forecasting.motion import observed, without_model
from cfrom.reduction.closures.forecasting.recurrence import is_cyclic
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.statistics import is_settled, with_statistics
from cfrom.reduction.closures.forecasting.teacher import Teacher, periodic_teacher, wide_teacher
from cfrom.reduction.closures.stress_fits import linear
from cfrom.reduction.rom.drift import training_drift
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.model import ReducedModel

_ROUND_OFF = 1e-9  # of the lifts: ten times the tolerance of the full model's solves
# From a fit that is all but linear to one that follows every snapshot, in steps of about five.
_RIDGES = [Ridge(strength, freer) for freer in (100, 3) for strength in (1, 0.1, 0.02, 0.003)]
_SCATTER = 0.02  # of a score on a few held-out snapshots, within which the firmer fit wins
_CLEAR = 0.1  # of a score: a gain in the window that is worth a fit which strays long after it
# Chaos shows all its states, so it can do with a weak ridge, and it needs more than a small change.
_CHAOTIC = Descent(ridge=Ridge(0.01, 3), move=0.04)


def auto(rom: ReducedModel, data: Training) -> ReducedModel:
    lifts = np.diag(rom.masses)[: data.inputs].max() ** 0.5
    if data.size < _ROUND_OFF * lifts:
        reason = "The flow only follows its boundary values, so the modes have nothing to do."
        still = without_model(data, []).rom
        return still.with_rates(still.rates, choice="none", reason=reason)
    if all(len(run.times) < 2 for run in data.runs):
        reason = "Its runs have one snapshot each, so no forecast could test it."
        return rom.with_rates(linear(rom, data).rates, choice="cf-linear", reason=reason)
    # The products are small, and the BLAS's threads slow them down.
    with working(f"Calibrating rank {rom.rank}"), threadpool_limits(1):
        return _Choice(data).rom()


class _Choice:
    """The rates to fit, the teacher and the judges for some data."""

    def __init__(self, data: Training) -> None:
        self._series = series = fourier_series(data)
        repeats = series.periods >= 2 if series else _shows_all(data) and is_cyclic(data)
        # With under four snapshots for each mode, none can be spared.
        self._long = is_long(data, data.runs) and len(data.z) > 4 * data.rom.rank and not repeats
        data, self._has_model, self._source = observed(data, series)
        teacher = periodic_teacher(data, series)
        self._periodic = teacher is not None
        # What a periodic flow has besides its series can only be learnt by heart.
        loose = series.misfit / (data.floor or 1) if teacher and series else 0
        open_ended = data.is_driven and (self._long or not (repeats or _is_fixed(data)))
        if open_ended and self._has_model and not teacher:
            teacher = wide_teacher(data)
        self._data = data = teacher.data if teacher else data
        self._teacher: Teacher | None = teacher
        # Held-out snapshots share the training's inputs and periods, and a teacher's runs do not.
        parts, judges = list[Training](), [teacher.judge] if teacher else []
        if not teacher and (self._long or not self._has_model):
            parts, judges = folds(data)
        self._parts, own = [*parts, data], Judge(data, lead=LEAD if self._long else np.inf)
        # The teacher of a short run has had little to learn from, so the run itself counts more.
        times = 3 if teacher and not self._long else 1
        tie = float(np.clip(loose**2 / 2, TIE, _SCATTER))
        self._contest = Contest(data, [*judges, own], times, tie)

    def rom(self) -> ReducedModel:
        data, contest = self._data, self._contest
        fits, settled = self._enter_regressions(), is_settled(data)
        start, plan = contest.entered[-1] if self._teacher else contest.best, Descent()
        irregular = settled and not self._series
        if irregular and (drift := contest.drift(0)).is_lost(data.fluctuation):
            # Forecasts of chaos must end well on track.
            lost = drift.horizon(data.fluctuation) * Scaling(data).frequency
            horizon = float(np.clip(lost / 4, FIRST_HORIZON, plan.horizon))
            start, plan = contest.best, replace(_CHAOTIC, horizon=horizon)
        if contest.is_open:
            pairs = zip(fits, start.roms[-len(fits) :], strict=True)
            contest.enter([fit.descent(own.rates, plan) for fit, own in pairs], "forecast fit")
        if not self._long:
            bases = zip(self._parts, contest.best.roms[-len(self._parts) :], strict=True)
            self._enter_trajectories([p.with_rom(p.rom.with_rates(own.rates)) for p, own in bases])
        rom, drift = replace(contest.best.roms[-1], settings=self._settings()), self._drift()
        if irregular:  # A good ROM of chaos can outlast the judge's forecasts.
            drift = drift.joined(training_drift(rom, data.runs), data.fluctuation)
            drift = replace(drift, chaotic=drift.is_lost(data.fluctuation))
        rom = rom.with_drift(drift)
        # A ROM that follows an exact model's cycles is right to go on to the one that they near.
        if irregular or (settled and not data.rom.model.exact):
            return with_statistics(rom, data, fits[-1], plan)
        return _unguarded(rom, data) if rom.settings["choice"] in ("galerkin", "cf-linear") else rom

    def _enter_regressions(self) -> list[Fit]:
        """Enter the candidates that come before the descent, and give the fits for that."""
        data, contest, fits = self._data, self._contest, [*map(Fit, self._parts)]
        if self._series and not self._has_model:  # It holds its phase and its size for all time.
            contest.enter([harmonic_rom(data, self._series)], "harmonics", _SCATTER)
        contest.enter([data.rom.rates], "galerkin")
        # With no unseen data, a tie goes to the model's own physics. But over several shapes that
        # can follow each run's cycle, and stay on a neighbour's at a shape in between.
        if len(contest.judges) == 1 and not data.rom.shape_terms:
            self._enter_trajectories(self._parts)
        contest.enter([linear(data.rom, part).rates for part in self._parts], "cf-linear")
        if not self._teacher and contest.is_open:
            contest.enter_regression(fits, _RIDGES, _SCATTER)
            if self._has_model and self._long and not data.is_driven and contest.is_open:
                self._teacher = wide_teacher(data)
        if self._teacher and contest.is_open:
            fits = [Fit(data, self._teacher.examples)]
            contest.enter_regression(fits, self._teacher.ridges, TIE)
        return fits

    def _enter_trajectories(self, parts: list[Training]) -> None:
        """A short run can be so sensitive to its start that only Gauss and Newton's method follows
        it. With no model, that would learn the noise of a run that is near its floor already."""
        contest, paths = self._contest, zip(*map(refinements, parts), strict=False)
        enough = 0 if self._has_model else np.log(2) / 2
        while contest.is_open and contest.best.score > enough and (roms := next(paths, None)):
            lead = 0.0 if is_bounded(parts[-1], roms[-1]) else -_CLEAR
            contest.enter([own.rates for own in roms], "cf-trajectory", lead)

    def _drift(self) -> Drift:
        """The greater of the best candidate's drifts: on unseen data, and on the training data."""
        data, teacher, series = self._data, self._teacher, self._series
        new, old = self._contest.drift(0), self._contest.drift(-1)
        if teacher and data.is_driven:
            # The teacher is taken to be as far from the flow as the ROM is from it. That of a short
            # run says little, as its new inputs are unlike any that the run had.
            share = 2 * self._long * data.floor / (teacher.examples.floor or 1)
            gaps = np.minimum(share * new.gaps, max(new.gaps[-1], data.fluctuation))
            new = Drift(new.leads, gaps, share * new.slip)
        # A few periods show a slip poorly, and the series' many show it well.
        old = replace(old, slip=0.0) if self._periodic else old
        # The standard error of a series' frequency is an error of phase that no forecast shows.
        misfit = series.misfit / data.rom.rank**0.5 if series else 0  # the part along the path
        slip = misfit * (12 / len(data.z)) ** 0.5 / max(np.ptp(run.times) for run in data.runs)
        phase = Drift(new.leads, slip * new.leads, slip)
        return old.joined(new, data.fluctuation).joined(phase, data.fluctuation)

    def _settings(self) -> dict[str, float | str]:
        contest, teacher = self._contest, self._teacher
        settings = {**contest.best.roms[-1].settings}
        plain = next(c for c in contest.entered if c.roms[-1].settings["choice"] == "galerkin")
        unseen = ", and data that their fits did not see" * (len(contest.judges) > 1)
        ours, theirs = (f"{c.error:,.{3 * (c.error < 10)}f}" for c in (contest.best, plain))
        settings["reason"] = (
            f"{self._source}{teacher.note if teacher else ''}It is the best of "
            f"{len(contest.entered)} candidates at forecasting the training data{unseen}: "
            f"{ours} times the floor, where the Galerkin ROM has {theirs}."
        )
        settings |= {"period": 2 * np.pi / self._series.frequency} if self._series else {}
        return settings | (teacher.settings if teacher else {})


def _is_fixed(data: Training) -> bool:
    """One run with no parameter is likely to be predicted under the inputs that it had."""
    return len(data.runs) == 1 and not data.rom.model.parameters


def _shows_all(data: Training) -> bool:
    """Whether runs that are on their cycles would leave a wide teacher nothing to add."""
    steady = all(run.inputs.steady for run in data.runs)
    return _is_fixed(data) or (steady and data.rom.model.exact and len(data.runs) > 2)


def _unguarded(rom: ReducedModel, data: Training) -> ReducedModel:
    """A ROM that keeps the model's own products holds far outside its data, so it is not damped."""
    free = replace(rom, dynamics=replace(rom.dynamics, damping=None))
    if not is_bounded(data, free):
        message = "No candidate stays bounded long past the training window. Stay within it."
        warnings.warn(message, RomWarning, stacklevel=5)
        return rom
    return free
