"""The temperature of a case: its coefficients, its conditions, and the heat through its patches."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.domain.recorded import Recorded
from cfrom.fem.mesh.mesh import Mesh
from cfrom.io.files import naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.conditions import COUPLED, RECORDED, first_value, recorded_values
from cfrom.io.foam.mixed import crossed

FIELD = "T"
_INSULATING = re.compile("zeroGradient|symmetry|slip|advective|waveTransmissive")
_ROUND_OFF = 1e-9


def has_field(case: FoamCase, times: Sequence[str], name: str) -> bool:
    return all(case.folders.has(f"{time}/{name}") for time in times)


def scalars(case: FoamCase, times: Sequence[str]) -> list[str]:
    """T and the fields of the scalarTransport entries, if any of the `times` has them."""
    names = dict.fromkeys([FIELD, *case.transports])
    return [name for name in names if any(has_field(case, [time], name) for time in times)]


def default_scalar(case: FoamCase, times: Sequence[str]) -> str | None:
    """The name of the scalar that serves as the temperature, unless another is chosen."""
    return next((name for name in scalars(case, times) if has_field(case, times, name)), None)


def diffusivity(case: FoamCase, scalar: str, viscosity: float | None) -> float | None:
    """The diffusivity from a scalarTransport entry, or else from DT or Pr, or else None."""
    if (entry := case.transports.get(scalar)) is not None:
        law = entry.word("diffusivity", entry.word("diffusion"))
        with naming(f"The scalarTransport entry of {scalar}"):
            if law not in ("", "none", "constant", "viscosity"):
                raise InputError(f"cfrom does not know its diffusivity, '{law}'.")
            if law == "constant" or (not law and "D" in entry):
                return entry.number("D")
            # icoFoam has no model of the viscosity for the entry to take one from.
            solver = case.dictionary("system/controlDict").word("application")
            if law == "none" or solver == "icoFoam":
                return 0.0
            factor = next((entry.number(k) for k in ("alphaD", "alphal") if k in entry), 1.0)
            return viscosity and factor * viscosity
    if f"D{scalar}" in case.fluid:
        return case.fluid.number(f"D{scalar}")
    prandtl = case.fluid.number("Pr") if "Pr" in case.fluid and scalar == FIELD else 0.0
    return viscosity / prandtl if viscosity and prandtl > 0 else None


def buoyancy(case: FoamCase) -> dict[str, Any]:
    """The keys of [heat] for it, if the case has any."""
    if case.gravity is None:
        return {}
    force = -case.fluid.number("beta") * case.gravity @ case.axes
    return {"buoyancy": force.tolist(), "reference": case.fluid.number("TRef")}


def thermal_conditions(
    case: FoamCase,
    times: Sequence[str],
    scalar: str,
    conduction: float,
    native: bool = False,
    value_key: str = "temperature",
) -> dict[str, Any]:
    """Each as a case file has it, for the diffusivity `conduction`. See `conditions` too."""
    found, last = dict[str, Any](), case.scratch.facts(times[-1], scalar)
    if last.width != 1:
        raise InputError(f"{times[-1]}/{scalar} is no scalar field, so it is no temperature.")
    for name, kind in last.kinds.items():
        if COUPLED.match(case.mesh.patches[name].kind) or name in last.guessed:
            continue
        if _INSULATING.match(kind) or (
            kind == "inletOutlet" and not case.group.any(crossed(case, times, name).any())
        ):
            found[name] = "insulated"
            continue
        key, factor = ("flux", conduction) if kind == "fixedGradient" else (value_key, 1.0)
        values = (
            factor * case.scratch.on(time, scalar, name, native or key == "flux") for time in times
        )
        first = factor * float(
            first_value(case, case.scratch.on(times[0], scalar, name, native or key == "flux"))[0]
        )
        gaps = (case.group.max(np.abs(own - first).max(initial=0)) for own in values)
        uniform = all(gap <= _ROUND_OFF * abs(first) for gap in gaps)
        found[name] = {key: first} if uniform else {value_key: RECORDED}
    return {name: "insulated" if c == {"flux": 0} else c for name, c in found.items()}


def recorded_heat(
    case: FoamCase, times: Sequence[str], scalar: str, mesh: Mesh, name: str
) -> Recorded:
    """A patch's temperature, as it was written."""
    if name not in case.mesh.patches:
        raise unknown("patch", name, case.mesh.patches)
    values = np.array([case.scratch.on(time, scalar, name) for time in times])
    return recorded_values(case, times, mesh, name, values, level=float(values.mean()))


def slopes(case: FoamCase, time: str, name: str, scalar: str) -> Array:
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
