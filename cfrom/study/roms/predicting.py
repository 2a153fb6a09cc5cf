"""The files of one prediction."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.measured import Measured
from cfrom.io.export.paraview import write_vtk
from cfrom.reduction.rom.rom import Prediction
from cfrom.study.folder import Folder
from cfrom.study.force_statistics import all_forces
from cfrom.study.heat_statistics import all_nusselt
from cfrom.study.summary import final_probes, probe_names


def prediction_summary(prediction: Prediction, typed: Mapping[str, float | str]) -> dict[str, Any]:
    """The keys of prediction.json. `typed` has the parameters as a user gave them."""
    rom, series = prediction.rom, prediction.series
    return {
        "method": rom.method,
        "rank": rom.rank,
        "viscosity": prediction.viscosity,
        "parameters": {
            name: typed.get(name, value if isinstance(value, float | str) else "a table")
            for name, value in prediction.parameters.items()
        },
        "start": float(prediction.times[0]),
        "end": float(prediction.times[-1]),
        "forces": all_forces(prediction) if isinstance(rom.model, Flow) else {},
        "nusselt": all_nusselt(prediction),
        "probes": final_probes(series, probe_names(series)),
        "expected_error": float(np.sqrt(np.mean(prediction.expected_errors**2))),
        "warnings": prediction.warnings,
    }


def write_prediction(folder: Folder, prediction: Prediction, frames: int, pressure: bool) -> None:
    """Its series, and its fields for ParaView."""
    modes = {f"mode {i + 1}": a for i, a in enumerate(prediction.coefficients.T)}
    expected = {"expected error": prediction.expected_errors}
    folder.write_csv("prediction.csv", {**prediction.series, **modes, **expected})
    if frames and isinstance(prediction.model, Flow | Measured):
        path = folder.path / "prediction.pvd"
        folder.add(write_vtk(path, prediction, pressure=pressure, frames=frames))
