"""The figures that describe the history of a force, of a Nusselt number and of a whole run."""

from collections.abc import Mapping

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.domain.scales import PARTS, Force
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fv.flow import FiniteVolumes, data_of
from cfrom.model.equation import Equation
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.rom.rom import Prediction
from cfrom.study.summary import SECTION_PARTS, ForceFigures, NusseltFigures, SectionFigures

_DENSE = 25  # times in a period: with fewer, a peak between two of them is up to 1% higher
_FAINT = 1e-3  # of the drag: a lift that swings by less is a mesh's or a solver's own asymmetry
_ROUND_OFF = 1e-6  # of the lift itself, as in a file of six digits
_FORETOLD = 0.5  # of its swing, to which the values before it must give a value of the lift
_FEWEST = 7  # values from which that can be told
_FIRST = ("nusselt", "drag", "strouhal", "lift_amplitude", "lift")


def force_statistics(
    result: Snapshots | Prediction, boundary: str, start: float | None = None
) -> dict[str, float | None]:
    """The final "drag" and "lift" on a boundary, and figures over the times from `start` on.

    Those are "drag_max", "lift_max", "drag_mean", "lift_mean", "lift_amplitude" and "strouhal".
    The means and the Strouhal number cover whole periods of the lift. The last is None if it does
    not oscillate, is noise, or swings by under a thousandth of the drag. Each of "side", "moment",
    "roll" and "yaw" that is recorded has its final value and its mean too, as in "moment_mean".
    `start` is by default the first snapshot's time.
    Where a period has fewer than 25 times, the figures are those of a spline through them.
    """
    # A prediction's own model would move the whole mesh.
    forces = _force_scales(result.rom.model if isinstance(result, Prediction) else result.model)
    if f"{boundary}.drag" not in result.series:
        raise unknown("force", boundary, [f for f in forces if f"{f}.drag" in result.series])
    times = result.series["time"]
    start = result.times[0] if start is None else start
    kept = times >= start - 1e-9 * abs(start)
    if not kept.any():
        raise InputError(f"The forces end at t = {times[-1]:g}, before the start {start:g}.")
    parts = [part for part in PARTS if f"{boundary}.{part}" in result.series]
    times, table = times[kept], np.array([result.series[f"{boundary}.{p}"][kept] for p in parts])
    rises = _rises(times, table[1]) if _oscillates(*table[:2]) else np.zeros(0)
    if len(rises) > 1 and np.diff(times).mean() > np.diff(rises).mean() / _DENSE:
        from scipy.interpolate import CubicSpline

        fine = np.linspace(times[0], times[-1], _DENSE * len(times))
        times, table = fine, CubicSpline(times, table, axis=1)(fine)
        rises = _rises(times, table[1])
    drag, lift = table[:2]
    strouhal, span = None, times[[0, -1]]
    if len(rises) > 1:
        span = rises[[0, -1]]
        if force := forces.get(boundary):  # data alone have no scales
            strouhal = float((len(rises) - 1) / np.ptp(span) * force.length / force.speed)
    figures: dict[str, float | None] = {}
    for part, values in zip(parts, table, strict=True):
        figures |= {part: float(values[-1]), f"{part}_mean": _mean(times, values, *span)}
    return figures | {
        "drag_max": float(drag.max()),
        "lift_max": float(lift.max()),
        "lift_amplitude": float(np.ptp(lift) / 2),
        "strouhal": strouhal,
    }


def _force_scales(model: Equation) -> Mapping[str, Force]:
    if isinstance(model, FiniteVolumes):
        return data_of(model).forces
    return parts_of(model).outputs.forces.scales if isinstance(model, Flow) else {}


def _mean(times: Array, values: Array, first: float, last: float) -> float:
    if first == last:
        return float(values[-1])
    stops = np.r_[first, times[(first < times) & (times < last)], last]
    return float(np.trapezoid(np.interp(stops, times, values), stops) / (last - first))


def _oscillates(drag: Array, lift: Array) -> bool:
    """Whether the later half of a lift swings enough to count, and is no noise.

    A few values of an oscillation foretell the next, however far apart they lie. Noise does not,
    unless it is a solver's that changes its sign in every step.
    """
    drag, lift = drag[len(drag) // 2 :], lift[len(lift) // 2 :]
    if np.ptp(lift) / 2 <= max(_FAINT * np.abs(drag).mean(), _ROUND_OFF * np.abs(lift).max()):
        return False
    if len(lift) < _FEWEST:
        return True
    turns = np.diff(lift)[1:] * np.diff(lift)[:-1] < 0
    rows = np.lib.stride_tricks.sliding_window_view(lift - lift.mean(), 3 + 2 * (len(lift) > 30))
    past = np.c_[np.ones(len(rows)), rows[:, :-1] / np.ptp(lift)]
    misses = rows[:, -1] - past @ np.linalg.lstsq(past, rows[:, -1])[0]
    foretold = misses @ misses / (len(rows) - past.shape[1]) < _FORETOLD**2 * rows[:, -1].var()
    return bool(foretold and not turns.all())


def _rises(times: Array, signal: Array) -> Array:
    """When the signal climbs through its middle, on its way from well below to well above.

    The levels come from its later half, so that the spike of a sudden start does not set them.
    """
    later = signal[len(signal) // 2 :]
    centred, band = signal - np.median(signal), 0.1 * np.ptp(later)
    clear = np.flatnonzero(np.abs(centred) > band)
    tops = clear[1:][np.diff(np.sign(centred[clear])) > 0]
    crossings = np.flatnonzero((centred[:-1] <= 0) & (centred[1:] > 0))
    i = crossings[np.searchsorted(crossings, tops) - 1]
    return times[i] - centred[i] * (times[i + 1] - times[i]) / (centred[i + 1] - centred[i])


def all_forces(result: Snapshots | Prediction) -> ForceFigures:
    names = [key.removesuffix(".drag") for key in result.series if key.endswith(".drag")]
    return {name: force_statistics(result, name) for name in names}


def nusselt_statistics(
    result: Snapshots | Prediction, boundary: str, start: float | None = None
) -> dict[str, float]:
    """The final "value" of a boundary's Nusselt number, and its "mean" in time from `start` on.

    `start` is by default the first snapshot's time.
    """
    if boundary not in (known := _boundaries(result)):
        raise unknown("Nusselt number", boundary, known)
    return _last_and_mean(result, f"{boundary}.nusselt", start)


def _last_and_mean(
    result: Snapshots | Prediction, name: str, start: float | None
) -> dict[str, float]:
    times, values = result.series["time"], result.series[name]
    start = result.times[0] if start is None else start
    if not (kept := times >= start - 1e-9 * abs(start)).any():
        raise InputError(f"The series ends at t = {times[-1]:g}, before the start {start:g}.")
    times, values = times[kept], values[kept]
    mean = np.trapezoid(values, times) / np.ptp(times) if len(times) > 1 else values[0]
    return {"value": float(values[-1]), "mean": float(mean)}


def all_nusselt(result: Snapshots | Prediction) -> NusseltFigures:
    return {name: nusselt_statistics(result, name) for name in _boundaries(result)}


def all_sections(result: Snapshots | Prediction) -> SectionFigures:
    figures: SectionFigures = {}
    for key in result.series:
        name, _, part = key.rpartition(".")
        if part in SECTION_PARTS:
            last, mean = _last_and_mean(result, key, None).values()
            figures.setdefault(name, {}).update({part: last, f"{part}_mean": mean})
    return figures


def _boundaries(result: Snapshots | Prediction) -> list[str]:
    return [key.removesuffix(".nusselt") for key in result.series if key.endswith(".nusselt")]


def run_outputs(result: Snapshots | Prediction) -> dict[str, float | None]:
    """Each series of a steady run. In time, the mean of each from the first snapshot on, and the
    lift's amplitude and Strouhal number. The Nusselt numbers and the forces come first."""
    outputs, places = _outputs(result), {part: i for i, part in enumerate(_FIRST)}
    names = sorted(outputs, key=lambda name: places.get(name.rpartition(".")[2], len(places)))
    return {name: outputs[name] for name in names}


def _outputs(result: Snapshots | Prediction) -> dict[str, float | None]:
    series = dict(result.series)
    if len(times := series.pop("time")) == 1:
        return {name: float(values[0]) for name, values in series.items()}
    kept = times >= min(result.times[0] * (1 - 1e-9), times[-2])
    outputs: dict[str, float | None] = {
        name: float(np.trapezoid(values[kept], times[kept]) / np.ptp(times[kept]))
        for name, values in series.items()
    }
    for boundary, figures in all_forces(result).items():
        for key, value in figures.items():
            if key.endswith("_mean") or key in ("lift_amplitude", "strouhal"):
                outputs[f"{boundary}.{key.removesuffix('_mean')}"] = value
    return outputs
