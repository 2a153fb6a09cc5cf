"""Whether a case solves the equations that cfrom has, and with what viscosity."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.errors import InputError
from cfrom.io.files import naming
from cfrom.io.foam.case import FLUID, FoamCase
from cfrom.io.foam.entries import Entries
from cfrom.io.foam.syntax import existing

# The .org line's file, and then the .com line's.
_TURBULENCE = ("constant/momentumTransport", "constant/turbulenceProperties")
_SOURCES = ("constant/fvModels", "system/fvConstraints", "constant/fvOptions", "system/fvOptions")
_FRAMES = ("constant/MRFProperties", "constant/porosityProperties")
_UNITS = {
    "": 1.0,
    "m^2/s": 1.0,
    "m^2s^-1": 1.0,
    "St": 1e-4,
    "cm^2/s": 1e-4,
    "cSt": 1e-6,
    "mm^2/s": 1e-6,
}
_PATCHES = {
    "wedge": "it is axisymmetric",
    "overset": "its meshes overlap",
    **dict.fromkeys(
        ("cyclicAMI", "cyclicACMI", "cyclicPeriodicAMI", "cyclicRepeatAMI", "nonConformalCyclic"),
        "it joins patches whose faces do not match",
    ),
}


def is_steady(case: FoamCase) -> bool:
    """Whether its folders count iterations, and are no times."""
    scheme = case.dictionary("system/fvSchemes").table("ddtSchemes").word("default")
    return scheme in ("steadyState", "localEuler")


def viscosity(case: FoamCase) -> float:
    name = next((name for name in FLUID if "nu" in case.dictionary(name)), None)
    if name is None:
        raise InputError(f"Neither {' nor '.join(FLUID)} gives nu.")
    with naming(name):
        value, units = case.dictionary(name).number("nu"), case.dictionary(name).units("nu")
        if (unit := "" if units[:3] == ["0", "2", "-1"] else "".join(units)) not in _UNITS:
            raise InputError(f"nu has the unit [{' '.join(units)}], and m^2/s is expected.")
        if not 0 < value < np.inf:
            raise InputError(f"nu is {value:g}, and must be positive.")
    return value * _UNITS[unit]


def departures(case: FoamCase, time: str) -> list[str]:
    """How the case differs from laminar, incompressible flow on a fixed mesh, as clauses."""
    return [
        *dict.fromkeys(
            [*_in_the_fluid(case, time), *_in_the_loads(case), *_in_the_mesh(case, time)]
        )
    ]


def _first(case: FoamCase, names: tuple[str, ...]) -> Entries:
    return next(filter(None, map(case.dictionary, names)), Entries())


def _in_the_fluid(case: FoamCase, time: str) -> Iterator[str]:
    fluid, transport = case.fluid, _first(case, _TURBULENCE)
    kind = transport.word(
        "simulationType", "RAS" if case.dictionary("constant/RASProperties") else "laminar"
    )
    closure = transport.table(kind.removesuffix("Model")) or case.dictionary(
        "constant/RASProperties"
    )
    model = closure.word("model") or closure.word(f"{kind.removesuffix('Model')}Model")
    if kind != "laminar" and model != "laminar":
        yield f"it is turbulent ({f'{kind} {model}'.strip()})"
    elif kind == "laminar" and model not in ("", "Stokes", "laminar"):
        yield f"its fluid is not Newtonian ({model})"
    law = fluid.word("viscosityModel") or fluid.word("transportModel")
    pressure = case.field(time, "p").dimensions if case.folders.has(f"{time}/p") else []
    if "phases" in fluid or existing(case.folder / "constant/phaseProperties"):
        yield "it has several phases"
    elif (
        "thermoType" in fluid
        or existing(case.folder / "constant/thermophysicalProperties")
        or pressure[:1] in (["1"], ["Pa"], ["pressure"])
    ):
        yield "it is compressible"
    elif law not in ("", "Newtonian", "constant"):
        yield f"its fluid is not Newtonian ({law})"
    elif case.folders.has(f"{time}/p_rgh") and (
        case.gravity is None or not case.folders.has(f"{time}/T")
    ):
        yield "it has buoyancy, and does not give its beta, TRef and T"
    elif "DT" in fluid and "nu" not in fluid:
        yield "its flow is frozen"


def _in_the_loads(case: FoamCase) -> Iterator[str]:
    def active(entries: Entries) -> list[Entries]:
        found = (entries.table("options") or entries).values()
        return [entry for entry in found if isinstance(entry, Entries) and entry.is_on("active")]

    for name in _SOURCES:
        for kind in (entry.word("type") for entry in active(case.dictionary(name))):
            if kind and not kind.startswith("limit"):
                yield f"{name} adds a term ({kind})"
    yield from (f"{name} adds a term" for name in _FRAMES if active(case.dictionary(name)))
    if case.dictionary("constant/SRFProperties"):
        yield "its frame rotates"


def _in_the_mesh(case: FoamCase, time: str) -> Iterator[str]:
    if case.moves:
        yield "its mesh moves (the results are shown where it first stood)"
    yield from (_PATCHES[p.kind] for p in case.mesh.patches.values() if p.kind in _PATCHES)
    fields = [case.field(time, name) for name in "Up" if case.folders.has(f"{time}/{name}")]
    for name, patch in case.mesh.patches.items():
        if patch.kind == "cyclic" and any(field.kind(name) != "cyclic" for field in fields):
            yield "its flow jumps across a cyclic patch"
