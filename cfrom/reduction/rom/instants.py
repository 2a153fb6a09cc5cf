"""What a ROM is given at single times, with no history between them."""

import contextlib
from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.dynamics.history import SampledHistory
from cfrom.reduction.rom.inputs import Setting, combined
from cfrom.reduction.rom.model import ReducedModel

_NUDGE = 1e-6  # of the snapshots' interval, over which an input's rate is taken


def setting_at(rom: ReducedModel, parameters: Parameters, time: float) -> Setting:
    """The setting at one `time`. At a jump or a kink, an input has the lesser of its two rates."""
    data, times, count = rom.data, np.array([float(time)]), rom.space.inputs
    values = parameters.at(times)
    readings = data.readings(times, values)
    columns = combined(rom, data.at(times, readings))[:, : len(rom.masses)]
    sides, nudge = [], _NUDGE * rom.space.interval + 1e-12 * abs(time)
    for other in (times - nudge, times + nudge) if data.vary(parameters) else ():
        with contextlib.suppress(InputError):  # a table may begin or end at this time
            beside = combined(rom, data.at(other, data.readings(other, parameters.at(other))))
            sides.append((beside[:, : len(rom.masses)] - columns) / (other - times))
    rates = np.median([*sides, *sides[:1] * (2 - len(sides)), 0 * columns], axis=0)
    if sides and not rom.space.steady:
        columns[0, count:] -= rom.inertia(columns[0]) @ rates[0, :count]
    history = SampledHistory.of(times, columns, rates, count)
    given = history, parameters, values, data.coefficients(readings), np.ones_like
    return Setting(*given, *data.doubts(readings))


def joined(settings: Sequence[Setting], times: Array, parameters: Parameters) -> Setting:
    """One setting from those of each of the `times`. It has the cautions of the worst."""
    columns, rates = (
        np.concatenate(
            [one.history(np.array([t]), rate) for one, t in zip(settings, times, strict=True)]
        )
        for rate in (False, True)
    )
    history = SampledHistory.of(times, columns, rates, settings[0].history.count)
    coefficients = {
        name: np.concatenate([one.coefficients[name] for one in settings])
        for name in settings[0].coefficients
    }
    values: Array = np.concatenate([one.values for one in settings])
    worst = max(settings, key=lambda one: one.missed)
    return Setting(
        history, parameters, values, coefficients, np.ones_like, worst.missed, worst.cautions
    )
