"""The closure for runs under varying inputs, where the model is only close, or is missing.

A few runs show a few values or frequencies of the inputs, and a fit at a low rank learns those by
heart. A wide ROM leans on the model, and so holds between them. It makes examples under new inputs,
and the ROM is fitted to those and to the data together. With no model there are no examples.
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.choice.held_out import FOLDS, SCATTER, Fold, guarded
from cfrom.reduction.closures.choice.regime import blended_velocities, spline_rates
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.fit import ForecastFit, Stage
from cfrom.reduction.closures.forecasting.forecasts import forecast_steps
from cfrom.reduction.closures.forecasting.ridge import RidgeFit
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.closures.forecasting.surrogate import LEFT_OUT, Surrogate, wide_data
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.pod.spectrum import Truncation
from cfrom.reduction.rom.error_estimate import Drift
from cfrom.reduction.rom.error_fit import measured_drift
from cfrom.reduction.rom.model import ReducedModel

# The wide ROM's modes, of which the ROMs of the usual ranks can then share one. With more, the
# projection of a large mesh takes longer than all the rest.
_NARROWEST, WIDE_RANK = 32, 48
# The ridges to try, the strongest first. Held-out data share the training's frequencies, so they
# can't show the harm of a weak ridge under new ones. A wide ROM, which must meet those, has none.
_STRENGTHS, _FIRM = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 1e-4), (0.5, 0.1, 0.02)
_LIGHT = 0.01  # the ridge where examples leave it little to decide, or where no data can be spared
_FREE = (
    100.0  # With no model, nothing is known of the linear terms, so they may be this much freer.
)
_FEWEST = 24  # snapshots, beyond the first of each run, from which some can be held out
_EXAMPLES, _LENGTH = 32, 40.0  # the examples, and their scaled length, which is some six periods
# Forecasts of half a period bring a fit on track, and those of three periods settle its frequency.
_STAGES = (Stage(30, 4, 30), Stage(30, 20, 30), Stage(60, 20, 60))
# A wide ROM only has its frequencies set right. With more freedom it would hold on to each run.
_WIDE_STAGES = (Stage(5, 20, 5),)
_STEPS = 8000  # of all the forecasts in one iteration of their fit


class _Teacher(NamedTuple):
    """A wide ROM's data and rates, and its squared gaps on held-out data at some `leads`."""

    wide: Training
    rates: Polynomial
    leads: Array
    squares: Array


_teachers: WeakKeyDictionary[ReducedSpace, _Teacher] = WeakKeyDictionary()


def driven_closure(data: Training) -> ReducedModel:
    """`data` has the velocities to fit."""
    teacher = _teacher(data) if data.rom.rates.packed.any() and _can_fold(data) else None
    with threadpool_limits(1):  # the products are small, and the BLAS's threads slow them down
        fits = _Fits(data)
        rom = (teacher and fits.taught(teacher)) or fits.untaught()
    return guarded(rom, data, fits.scaling)


def _can_fold(data: Training) -> bool:
    return len(data.z) - len(data.runs) >= max(_FEWEST, 2 * len(data.runs))


def _teacher(data: Training) -> _Teacher | None:
    """The ROMs of one basis share it, if that basis has all its modes."""
    values, known = data.space.singular_values, _teachers.get(data.space)
    held = int(np.clip(Truncation(None, 1 - LEFT_OUT**2).rank(values), _NARROWEST, WIDE_RANK))
    modes = max(held, 4 * data.rom.rank // 3)
    if known and known.wide.rom.rank == modes and known.wide.is_of(data):
        return known
    if (wide := wide_data(data, modes)) is None:
        return None
    wide = wide.with_velocities(blended_velocities(wide, spline_rates(wide.runs, wide.inputs)))
    with threadpool_limits(1):
        fits = _Fits(wide)
        strength, _, squares = fits.best_ridge(_FIRM, (1.0,))
        closure = fits.refined(wide, fits.ridge(wide)(strength), stages=_WIDE_STAGES)
    found = _Teacher(wide, fits.rom(closure).rates, fits.leads(squares), fits.unscaled(squares))
    if wide.rom.rank <= data.space.rank:
        _teachers[data.space] = found
    return found


class _Fits:
    """The fits to some data. A closure is given as its weights in their `scaling`."""

    def __init__(self, data: Training) -> None:
        self._data, self.scaling = data, Scaling(data)
        self._stepping = forecast_steps(data, self.scaling, self.rom(self.ridge(data)(0.1)).rates)
        blocks = FOLDS if _can_fold(data) else ()
        self._folds = [Fold(data, self.scaling, self._stepping, own) for own in blocks]

    def rom(self, closure: Array, **settings: float | str) -> ReducedModel:
        rom = self._data.rom
        return rom.with_rates(self.scaling.plus(rom.rates, closure), **settings)

    def leads(self, squares: Array) -> Array:
        return self._stepping.times(len(squares))[1:]

    def unscaled(self, squares: Array) -> Array:
        return squares * self.scaling.length**2

    def ridge(
        self, data: Training, freer: float = 1.0, examples: Sequence[ProjectedRun] = ()
    ) -> RidgeFit:
        """The `data` count about as much as all the `examples` together."""
        runs, first = [*data.runs, *examples], data.inputs
        z = np.concatenate([run.z for run in runs])
        loads = np.concatenate([run.inputs(run.times)[:, first : z.shape[1]] for run in runs])
        rates = np.concatenate([data.velocities, *(spline_rates([e], first) for e in examples)])
        again = np.tile(np.arange(len(data.z)), max(0, len(z) // len(data.z) // 2 - 1))
        rows = np.r_[again, np.arange(len(z))]
        return RidgeFit(self.scaling, data.rom.rates, z[rows], (rates - loads)[rows], freer)

    def refined(
        self,
        data: Training,
        closure: Array,
        examples: Sequence[ProjectedRun] = (),
        stages: Sequence[Stage] = _STAGES,
    ) -> Array:
        fit, first = ForecastFit(data, self.scaling, self._stepping, examples, _STEPS), closure
        for i, stage in enumerate(stages):
            closure = fit.refine(closure, stage, i / len(stages), first)
        return closure

    def best_ridge(
        self, strengths: Sequence[float], freedoms: Sequence[float]
    ) -> tuple[float, float, Array]:
        """Its strength and freedom, and the squared gaps of its forecasts of held-out data."""
        found = []
        for freer in freedoms:
            fits = [self.ridge(own, freer) for own in self._parts]
            for strength in strengths:
                score, squares = self._judged([fit(strength) for fit in fits])
                found.append((score, strength, freer, squares))
        return min(found, key=lambda one: one[0])[1:]

    def taught(self, teacher: _Teacher) -> ReducedModel | None:
        """The fit with a teacher's examples, unless most of those leave the flow's range."""
        data, length = self._data, self._stepping.intervals(_LENGTH)
        surrogate = Surrogate(teacher.wide, data.rom.rank, self._stepping, teacher.rates)
        if 2 * len(examples := surrogate.examples(_EXAMPLES, length, 0, True)) < _EXAMPLES:
            return None
        modes, closure = teacher.wide.rom.rank, self.ridge(data, examples=examples)(_LIGHT)
        reason = (
            f"It was fitted to forecasts of the data, and of {len(examples)} runs that a ROM of "
            f"rank {modes} made under other inputs."
        )
        closure = self.refined(data, closure, examples)
        rom = self.rom(closure, choice="forecast fit", surrogate_rank=modes, reason=reason)
        steady = all(run.inputs.steady for run in data.runs)
        if steady or not (fresh := surrogate.examples(_EXAMPLES // 2, length, 1)):
            return rom
        # Under a new signal the ROM strays from its teacher, and the teacher from the flow.
        squares = self._folds[0].squares_on(rom, fresh)
        own, theirs = self._drift(squares), measured_drift(teacher.leads, teacher.squares)
        gaps = np.hypot(own.gaps, np.interp(own.leads, theirs.leads, theirs.gaps))
        return rom.with_drift(measured_drift(own.leads[1:], gaps[1:, None] ** 2))

    def untaught(self) -> ReducedModel:
        """The best regression, or its fit to forecasts if that is clearly better."""
        data = self._data
        if not self._folds:
            reason = "The snapshots are too few to hold any out, so it has not been tested."
            return self.rom(self.ridge(data, _FREE)(_LIGHT), choice="regression", reason=reason)
        strength, freer, _ = self.best_ridge(_STRENGTHS, (1.0, _FREE))
        closures = [self.ridge(own, freer)(strength) for own in self._parts]
        (score, squares), choice = self._judged(closures), "regression"
        if score > SCATTER:
            refined = [self.refined(*pair) for pair in zip(self._parts, closures, strict=True)]
            if (found := self._judged(refined))[0] < score - SCATTER:
                closures, squares, choice = refined, found[1], "forecast fit"
        reason = "Its ridge was chosen by forecasts of training data, with and without their fit."
        rom = self.rom(closures[0], choice=choice, strength=strength, reason=reason)
        return rom.with_drift(self._drift(squares))

    @property
    def _parts(self) -> list[Training]:
        """All the data, and then those that each fold sees."""
        return [self._data, *(fold.seen for fold in self._folds)]

    def _judged(self, closures: Sequence[Array]) -> tuple[float, Array]:
        """The score of a fit to each of the `_parts`, and the squared gaps of the folds' own.

        A held-out run lies further from the data than a prediction between two runs does, and a
        run that was seen lies nearer. So the score is the mean for the two kinds.
        """
        whole, *others = map(self.rom, closures)
        squares = [fold.squares(rom) for fold, rom in zip(self._folds, others, strict=True)]
        scores = [fold.score(own) for fold, own in zip(self._folds, squares, strict=True)]
        scores += [fold.score(fold.squares(whole)) for fold in self._folds]
        return float(np.mean(scores)), np.hstack(squares)

    def _drift(self, squares: Array) -> Drift:
        return measured_drift(self.leads(squares), self.unscaled(squares))
