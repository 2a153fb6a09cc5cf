"""The default closure, which picks among the others."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.choice.driven import driven_closure
from cfrom.reduction.closures.choice.harmonics import fourier_series, harmonic_rom
from cfrom.reduction.closures.choice.held_out import held_out_choices
from cfrom.reduction.closures.choice.in_sample import choose_in_sample
from cfrom.reduction.closures.choice.recurrence import cycles_differ
from cfrom.reduction.closures.choice.regime import (
    blended_velocities,
    can_hold_out,
    is_chaotic,
    is_explained,
    is_nearly_exact,
    observed_velocities,
    repeats,
    spline_rates,
    wanders,
)
from cfrom.reduction.closures.fitting.misfit import training_error
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.statistics import keeps_energy, matches
from cfrom.reduction.rom.model import ReducedModel

# A fit with more freedom always gains something in the window. It must gain more than this over a
# Fourier series, which is sure to hold its phase and its size after the window too.
_SURE = 1.06
_ROUND_OFF = 1e-11  # of the lifts
_CLEARLY = 1.4  # the factor on the error, by which a fit with less of the model must win
_CLOSE = 0.2  # of the observed rates: a model that is nearer to them is corrected mode by mode


def auto(rom: ReducedModel, data: Training) -> ReducedModel:
    """The closure that forecasts best. For chaos, it is then given the data's statistics."""
    if (
        not rom.model.exact
        and data.size < _ROUND_OFF * np.diag(rom.masses)[: data.inputs].max() ** 0.5
    ):
        reason = "The flow only follows its boundary values, so the modes have nothing to do."
        still = _without_model(rom, [])
        return still.with_rates(still.rates, choice="none", reason=reason)
    if is_explained(data):
        return _choose(data, has_model=True) if rom.model.exact else _correct_model(data)
    note = "The model does not give the snapshots' motion, so it was learnt from them."
    if data.unexplained:
        data = data.with_rom(_without_model(rom, []))
        data = data.with_velocities(spline_rates(data.runs, data.inputs))
        return _explained(driven_closure(data), before=note)
    return _explained(_first_good(_learn_dynamics, _with_and_without_model(data)), before=note)


def _correct_model(data: Training) -> ReducedModel:
    """The closure of a model that is close to its runs, and never exact."""
    observed = observed_velocities(data, fourier_series(data))
    gap = float(np.linalg.norm(observed - data.velocities) / (np.linalg.norm(observed) or 1))
    note = f"The model's rates are {gap:.1%} from the observed ones, so it learnt from both."
    choose = partial(_choose, has_model=False)
    # A short run under inputs that no prediction will change is best fitted as it stands.
    varied = data.is_driven and (bool(data.rom.model.parameters) or can_hold_out(data))
    if data.unexplained or (gap < _CLOSE and varied):
        rates = blended_velocities(data, spline_rates(data.runs, data.inputs))
        return _explained(driven_closure(data.with_velocities(rates)), before=note)
    if gap < _CLOSE:
        data = data.with_velocities(blended_velocities(data, observed))
        chosen = _first_good(choose, _with_and_without_model(data))
        return _explained(_with_energy(chosen, data), before=note)
    # Either the model lacks much, or the snapshots lie too far apart to show their rates.
    trials = _with_and_without_model(data.with_velocities(observed))
    return _explained(_first_good(choose, itertools.chain(trials, [data])), before=note)


def _with_and_without_model(data: Training) -> Iterator[Training]:
    """Without it, the ROM keeps only the terms of a coefficient, which a prediction may change."""
    yield data
    if not data.rom.model.exact and data.rom.rates.packed.any():
        yield data.with_rom(_without_model(data.rom, [*data.space.places.values()]))


def _without_model(rom: ReducedModel, kept: list[int]) -> ReducedModel:
    """The ROM with no inertia of its lifts, and only the terms of the coordinates `kept`."""
    rates, masses, first = (
        Polynomial.zero(*rom.rates.linear.shape),
        rom.masses.copy(),
        rom.space.inputs,
    )
    rates.quadratic[:, kept] = rom.rates.quadratic[:, kept]
    masses[first : first + rom.rank, :first] = 0
    return replace(rom.with_rates(rates), masses=masses)


def _first_good(
    fit: Callable[[Training], ReducedModel], trials: Iterable[Training]
) -> ReducedModel:
    """The first fit that is near the floor or was judged by its forecasts, or else the nearest.

    The trials come in the order of how much they know, so a later one must be clearly nearer.
    """
    fits: list[tuple[float, ReducedModel]] = []
    for data in trials:
        error = training_error(data, rom := fit(data))
        fits.append((error * (_CLEARLY if fits else 1), rom))
        if rom.estimate.drift or error <= _SURE * data.floor:
            break
    best = min(fits, key=lambda pair: pair[0])[1]
    alone = best.masses is not fits[0][1].masses
    return _explained(best, after="It did better without the model's convection." * alone)


def _with_energy(rom: ReducedModel, data: Training) -> ReducedModel:
    """A fit to a few cycles that differ may carry their trend on, far past the data's energy."""
    chaotic = rom.estimate.drift and rom.estimate.drift.chaotic
    if chaotic or not (wanders(data) and cycles_differ(data)) or keeps_energy(rom, data):
        return rom
    note = "Its long runs lost the data's energy, so it was then fitted to their variances."
    return _explained(min(matches(rom, data), key=lambda match: match.miss).rom, after=note)


def _learn_dynamics(data: Training) -> ReducedModel:
    series = fourier_series(data)
    data = data.with_velocities(observed_velocities(data, series))
    if series is None:
        return _choose(data, has_model=False)
    harmonic = harmonic_rom(data, series)
    error = training_error(data, harmonic)
    if error <= _SURE * data.floor:
        return harmonic
    fitted = choose_in_sample(data.rom, data)
    return fitted if _SURE * training_error(data, fitted) < error else harmonic


def _choose(data: Training, has_model: bool) -> ReducedModel:
    if not can_hold_out(data) or repeats(data) or is_nearly_exact(data):
        return choose_in_sample(data.rom, data)
    choices = held_out_choices(data, has_model)
    chosen = next(choices)
    if chosen.estimate.drift and is_chaotic(data, chosen.estimate.drift):
        return _for_chaos(itertools.chain([chosen], choices), data)
    return chosen


def _for_chaos(choices: Iterable[ReducedModel], data: Training) -> ReducedModel:
    """The first that can be given the data's statistics, or else the one that comes nearest.

    The best at short forecasts may still come to rest in a long run, whatever its damping is.
    """
    tried = []
    for match in (match for rom in choices for match in matches(rom, data)):
        tried.append(match)
        if not match.miss:
            break
    best = min(tried, key=lambda match: match.miss)
    drift = best.rom.estimate.drift
    rom = best.rom.with_drift(drift and replace(drift, chaotic=True, miss=best.miss))
    note = "The data are chaotic, so it was then fitted to their means and variances."
    if rom.settings["reason"] != tried[0].rom.settings["reason"]:
        note += " The better candidates did not take them."
    return _explained(rom, after=note)


def _explained(rom: ReducedModel, before: str = "", after: str = "") -> ReducedModel:
    reason = f"{before} {rom.settings['reason']} {after}".strip()
    return replace(rom, settings={**rom.settings, "reason": reason})
