"""The figures that describe a Nusselt number's history."""

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.rom.rom import Prediction
from cfrom.study.summary import NusseltFigures


def nusselt_statistics(
    result: Snapshots | Prediction, boundary: str, start: float | None = None
) -> dict[str, float]:
    """The final "value" of a boundary's Nusselt number, and its "mean" in time from `start` on.

    `start` is by default the first snapshot's time.
    """
    if boundary not in (known := _boundaries(result)):
        raise unknown("Nusselt number", boundary, known)
    times, values = result.series["time"], result.series[f"{boundary}.nusselt"]
    start = result.times[0] if start is None else start
    if not (kept := times >= start - 1e-9 * abs(start)).any():
        raise InputError(f"The series ends at t = {times[-1]:g}, before the start {start:g}.")
    times, values = times[kept], values[kept]
    mean = np.trapezoid(values, times) / np.ptp(times) if len(times) > 1 else values[0]
    return {"value": float(values[-1]), "mean": float(mean)}


def all_nusselt(result: Snapshots | Prediction) -> NusseltFigures:
    return {name: nusselt_statistics(result, name) for name in _boundaries(result)}


def _boundaries(result: Snapshots | Prediction) -> list[str]:
    return [key.removesuffix(".nusselt") for key in result.series if key.endswith(".nusselt")]
