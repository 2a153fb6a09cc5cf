"""The temperature of a case: its coefficients, its conditions, and the heat through its patches."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.conditions.recorded import Recorded
from cfrom.io.files import naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.coefficients import function_entries
from cfrom.io.foam.conditions import RECORDED, recorded_values

FIELD = "T"
# The types that conduct no heat, or that do so only where the flow turns back.
_INSULATING = re.compile("zeroGradient|symmetry|slip|inletOutlet|advective|waveTransmissive")
_ROUND_OFF = 1e-9


def has_temperature(case: FoamCase, times: Sequence[str]) -> bool:
    return all(case.folders.has(f"{time}/{FIELD}") for time in times)


def diffusivity(case: FoamCase, viscosity: float | None) -> float | None:
    """From a scalarTransport entry, or else from DT or Pr. It is None if the case gives none."""
    for name, entry in function_entries(case).items():
        if entry.word("type") == "scalarTransport" and entry.word("field", "s") == FIELD:
            with naming(f"The entry '{name}'"):
                if "D" in entry:
                    return entry.number("D")
                factor = next((entry.number(k) for k in ("alphaD", "alphal") if k in entry), 1.0)
                return viscosity and factor * viscosity
    if "DT" in case.fluid:
        return case.fluid.number("DT")
    prandtl = case.fluid.number("Pr") if "Pr" in case.fluid else 0.0
    return viscosity / prandtl if viscosity and prandtl > 0 else None


def buoyancy(case: FoamCase) -> dict[str, Any]:
    """The keys of [heat] for it, if the case has any."""
    if case.gravity is None:
        return {}
    force = -case.fluid.number("beta") * case.gravity @ case.axes
    return {"buoyancy": force.tolist(), "reference": case.fluid.number("TRef")}


def thermal_conditions(case: FoamCase, times: Sequence[str], conduction: float) -> dict[str, Any]:
    """Each as a case file has it, for the diffusivity `conduction`."""
    found: dict[str, Any] = {}
    for time in times:
        field = case.field(time, FIELD)
        for name, patch in case.mesh.patches.items():
            if patch.kind in ("empty", "cyclic") or not patch.faces.size:
                continue
            if _INSULATING.match(field.kind(name)):
                found[name] = "insulated"
                continue
            key, values = "temperature", field.on(name)
            if field.kind(name) == "fixedGradient":
                key, values = "flux", conduction * slopes(case, time, name)
            first = found.setdefault(name, {key: float(values.flat[0])})
            known = first.get(key) if isinstance(first, dict) else None
            if not isinstance(known, float) or np.abs(values - known).max() > _ROUND_OFF * abs(
                known
            ):
                found[name] = {"temperature": RECORDED}
    return {name: "insulated" if c == {"flux": 0} else c for name, c in found.items()}


def recorded_heat(case: FoamCase, times: Sequence[str], mesh: Mesh, name: str) -> Recorded:
    """A patch's temperature, as it was written."""
    if name not in case.mesh.patches:
        raise unknown("patch", name, case.mesh.patches)
    values = np.array([case.field(time, FIELD).on(name) for time in times])
    return recorded_values(case, times, mesh, name, values, level=float(values.mean()))


def slopes(case: FoamCase, time: str, name: str, scalar: str = FIELD) -> Array:
    """dT/dn on a patch's faces, as OpenFOAM takes it: from each face to the centre of its cell."""
    field, faces = case.field(time, scalar), case.mesh.patches[name].faces
    if field.width != 1:
        raise InputError(f"{time}/{scalar} is no scalar field, so it is no temperature.")
    if field.kind(name) == "fixedGradient":
        return field.listed(name, "gradient")[:, 0]
    rises = field.on(name) - field.inside()[case.mesh.cells.owner[faces]]
    return rises[:, 0] / field.heights(faces)


def mean_slope(case: FoamCase, time: str, name: str, scalar: str) -> float:
    areas = np.linalg.norm(case.mesh.cells.areas[case.mesh.patches[name].faces], axis=1)
    return float(np.average(slopes(case, time, name, scalar), weights=areas))
