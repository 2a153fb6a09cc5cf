"""Data assimilation as users see it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cfrom.core import errors, limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, positive
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.reduction.rom.linearization import chosen
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.rom import Prediction, Rom, as_prediction, reduced_model, solution_of
from cfrom.reduction.rom.series import series_names
from cfrom.reduction.rom.shapes import check_shape
from cfrom.reduction.rom.solution import warn_of
from cfrom.reduction.sensors.plant import Further, MovingPlant, Plant, SteadyPlant
from cfrom.reduction.sensors.solution import FilteredSolution
from cfrom.reduction.sensors.tracking import Memory, Tracker


def assimilate(
    rom: Rom,
    times: ArrayLike,
    readings: Mapping[str, ArrayLike],
    *,
    noise: float | Mapping[str, float],
    unknown: Sequence[str] = (),
    parameters: Definitions | None = None,
    probes: Mapping[str, ArrayLike] | None = None,
    previous: Prediction | None = None,
) -> Prediction:
    """Estimate the whole flow at each of some times, from the readings of a few sensors so far.

    It needs no initial state, and learns how far to trust the ROM from the training data and from
    the readings. A reading that the ROM can't explain is set aside, and is marked in the result's
    `outliers`.

    Args:
        rom: A ROM in time, or a steady one with some `unknown` parameters.
        times: The times (k,) of the readings. They must increase, and need not be even.
        readings: The values (k,) of each sensor, by its name in a prediction's `series`. NaN is a
            gap.
        noise: The standard deviation of the sensors' own errors, or one for each name.
        unknown: The parameters to estimate, which may change in time. Each joins the result's
            `series` and `series_errors`, and is a `Table` among its `parameters`.
        parameters: The values of parameters that are known, as for `predict`.
        probes: The points of probes that the ROM was built without, by their names. Each adds the
            series that a probe has, but for its pressure.
        previous: The result for earlier times, from the same sensors. The estimate goes on from it.

    Warns:
        RomWarning: There is a reason not to trust it. `Prediction.warnings` lists them.
    """
    if not isinstance(rom, Rom):
        raise InputError(f"assimilate takes a Rom, not a {type(rom).__name__}.")
    reduced, moments = reduced_model(rom), _times(times)
    if not reduced.space.paths:
        raise InputError(
            "This ROM has no record of its training path. Build it again from the snapshots."
        )
    earlier = None if previous is None else _earlier(previous, reduced, moments[0])
    span = (earlier.memory.time if earlier else float(moments[0])), float(moments[-1])
    names = chosen("parameter", unknown or (), [*reduced.model.parameters.definitions])
    kind = SteadyPlant if reduced.space.steady else MovingPlant
    given = _parameters(reduced, parameters, names)
    plant = kind(reduced, given, (*names,), further_readings(reduced, probes or {}), span)
    columns = _readings(plant, readings, len(moments))
    sensors = earlier.sensors if earlier else (*columns,)
    if earlier and ({*sensors} != {*columns} or earlier.plant.unknown != plant.unknown):
        raise InputError(
            f"previous had the readings {', '.join(sensors)}, and the unknown parameters "
            f"{[*earlier.plant.unknown]}. Give the same ones, with NaN for a gap."
        )
    _check_size(plant, moments, len(sensors))
    memory: Memory | None = earlier.memory if earlier else None
    tracker = Tracker(plant, sensors, _noise(noise, sensors), memory)
    rows = np.transpose([columns[name] for name in sensors])
    with threadpool_limits(1):  # the matrices are small
        found = [tracker.take(time, row) for time, row in zip(moments.tolist(), rows, strict=True)]
    solution = FilteredSolution.of(plant, sensors, moments, found, tracker.memory)
    warn_of([solution])
    return as_prediction(rom, solution)


def _times(times: ArrayLike) -> Array:
    moments = _numbers("times", times)
    if moments.ndim != 1 or not moments.size or not np.isfinite(moments).all():
        raise InputError("times must be a list of one or more finite numbers.")
    limits.check_limit("The number of times", len(moments), limits.SNAPSHOTS)
    for i in np.flatnonzero(np.diff(moments) <= 0)[:1]:
        raise InputError(
            f"The times must increase, and are out of order: {moments[i + 1]:.10g} follows "
            f"{moments[i]:.10g}, in row {i + 2}."
        )
    return moments


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        return np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan), ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None


def _earlier(previous: Prediction, rom: ReducedModel, start: float) -> FilteredSolution:
    solution = solution_of(previous) if isinstance(previous, Prediction) else None
    if not isinstance(solution, FilteredSolution) or solution.rom is not rom:
        raise InputError("previous must be a result of assimilate, for this same ROM.")
    if not start > solution.memory.time:
        raise InputError(
            f"The times must increase, and are out of order: {start:.10g} follows "
            f"{solution.memory.time:.10g}, which is the last time of previous."
        )
    return solution


def _parameters(rom: ReducedModel, known: Definitions | None, unknown: list[str]) -> Parameters:
    """The parameters, with some number for each of the `unknown` ones."""
    cover = rom.data.coverage
    if rom.space.steady and not unknown:
        raise InputError(
            "A steady ROM's flow follows from its parameters, so say which of them are unknown. "
            f"The choices are: {', '.join(cover.names)}."
        )
    for name in unknown:
        column = cover.names.index(name)
        if name in (known or {}):
            raise InputError(f"The parameter {name} is both given and unknown.")
        if name in ("time", "energy"):
            raise InputError(f"The parameter {name} has the name of a series. Rename it.")
        if cover.low[column] == cover.high[column] and (
            not rom.model.exact or name in rom.fixed_shape
        ):
            raise InputError(
                f"All the ROM's runs had {name} = {cover.low[column]:g}, so it can't tell another."
            )
    firsts = {name: float(cover.points[0, cover.names.index(name)]) for name in unknown}
    check_shape(rom, parameters := rom.model.parameters.changed(known).changed(firsts))
    return parameters


def further_readings(rom: ReducedModel, probes: Mapping[str, ArrayLike]) -> Further:
    """What some `probes` read that the ROM was built without."""
    if not probes:
        return Further(*rom.space.readings([]))
    if rom.model.probing is None:
        raise InputError("This ROM's model has no places in space, so it takes no probes.")
    if rom.shape_terms or rom.shape:
        raise InputError("This ROM's mesh moves, so build it with its probes in its model.")
    points = {str(name): _numbers(f"The probe '{name}'", point) for name, point in probes.items()}
    found = Further(*rom.space.readings([*rom.model.probing.outputs(points)]))
    for name in sorted({*found.names} & {*series_names(rom)}):
        raise InputError(f"The ROM has the series {name} already. Give the new probe another name.")
    return found


def _readings(plant: Plant, readings: Mapping[str, ArrayLike], count: int) -> dict[str, Array]:
    if not hasattr(readings, "items"):
        raise InputError(
            'readings must map names of series to their values, as {"wake.u": [...]} does.'
        )
    columns = {}
    for name, values in readings.items():
        if name in plant.parameters.definitions and name not in plant.names:
            raise InputError(f"{name} is a parameter, and no series. Give it among the parameters.")
        if name not in plant.names:
            raise errors.unknown("series", name, plant.names)
        columns[name] = own = _numbers(f"The readings of {name}", values)
        if own.shape != (count,):
            raise InputError(
                f"There are {count:,} times, and the readings of {name} have the shape {own.shape}."
            )
    if not columns:
        raise InputError(f"There are no readings. The choices are: {', '.join(plant.names)}.")
    return columns


def _noise(noise: float | Mapping[str, float], sensors: Sequence[str]) -> Array:
    if not isinstance(noise, Mapping):
        return np.full(len(sensors), positive("noise", noise))
    for name in (name for name in noise if name not in sensors):
        raise errors.unknown("sensor", name, sensors)
    if lacking := [name for name in sensors if name not in noise]:
        raise InputError(f"noise has no value for {', '.join(lacking)}.")
    return np.array([positive(f"The noise of {name}", noise[name]) for name in sensors])


def _check_size(plant: Plant, times: Array, sensors: int) -> None:
    limits.check_limit("The number of sensors", sensors, limits.SENSORS)
    steps = plant.step_counts(np.diff(np.r_[plant.span[0], times])).sum()
    if steps > limits.FILTER_STEPS:
        raise InputError(
            f"The readings span {times[-1] - plant.span[0]:g} units of time, for which the filter "
            f"needs {steps:,.0f} steps. The limit is {limits.FILTER_STEPS:,}. Are their times in "
            "the model's unit?"
        )
