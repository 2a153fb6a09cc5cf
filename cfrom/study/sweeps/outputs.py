"""The numbers that stand for one run of a sweep."""

import numpy as np

from cfrom.model.snapshots import Snapshots
from cfrom.reduction.rom.rom import Prediction
from cfrom.study.force_statistics import all_forces

_FIRST = ("nusselt", "drag", "strouhal", "lift_amplitude", "lift")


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
