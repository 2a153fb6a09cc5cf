"""Whether a case solves the equations that cfrom has, and with what viscosity."""

import re
from collections.abc import Iterator

import numpy as np

from cfrom.core.errors import InputError
from cfrom.fv.kernels import Upwinding
from cfrom.io.files import naming
from cfrom.io.foam.case import FLUID, FoamCase
from cfrom.io.foam.dictionaries.entries import Entries, matches
from cfrom.io.foam.dictionaries.syntax import existing

# The .org line's file, and then the .com line's.
TURBULENCE = ("constant/momentumTransport", "constant/turbulenceProperties")
SOURCES = ("constant/fvModels", "system/fvConstraints", "constant/fvOptions", "system/fvOptions")
_FRAMES = ("constant/MRFProperties", "constant/porosityProperties")
_KINEMATIC = re.compile(r"(02-1.*|[cmu]?m\^2(/s|s\^-1)|c?St|kinematicViscosity)?")
_PATCHES = {
    "overset": "its meshes overlap",
    "cyclic.*A.?MI|nonConformal|.*[gG]gi$|mixingPlane": "it joins patches whose faces do not match",
}
_SCHEMES = {
    "upwind": Upwinding(1.0, 0.0),
    "linearUpwind": Upwinding(1.0, 1.0),
    "linearUpwindV": Upwinding(1.0, 1.0),
    "LUST": Upwinding(0.25, 1.0),
}


def is_steady(case: FoamCase) -> bool:
    """Whether its folders count iterations, and are no times."""
    schemes = case.dictionary("system/fvSchemes").table("ddtSchemes")
    words = schemes.words("ddt(U)") or schemes.words("default")
    return bool({"steadyState", "localEuler"}.intersection(words))


def viscosity(case: FoamCase) -> float:
    name = next((name for name in FLUID if "nu" in case.dictionary(name)), None)
    if name is None:
        raise InputError(f"Neither {' nor '.join(FLUID)} gives nu.")
    with naming(name):
        units = case.dictionary(name).units("nu")
        if not _KINEMATIC.fullmatch("".join(units)):
            raise InputError(f"nu has the unit [{' '.join(units)}], and m^2/s is expected.")
        if not 0 < (value := case.dictionary(name).number("nu")) < np.inf:
            raise InputError(f"nu is {value:g}, and must be positive.")
    return value


def departures(case: FoamCase, time: str, scalar: str | None) -> list[str]:
    """How the case differs from laminar, incompressible flow on a fixed mesh, as clauses.

    The `scalar` is the field that serves as the temperature, if any does.
    """
    causes = [f"it is turbulent ({model})"] if (model := turbulence(case)) else []
    causes += [*_in_the_fluid(case, time), *_in_the_loads(case, scalar), *_in_the_mesh(case, time)]
    causes += ["it is axisymmetric"] * any(p.kind == "wedge" for p in case.mesh.patches.values())
    return [*dict.fromkeys([*causes, *_moving(case)] or _in_the_conditions(case, time, scalar))]


def other_equations(case: FoamCase, time: str) -> list[str]:
    """Why the finite volumes have no equation for the case, as clauses."""
    return [*_in_the_fluid(case, time), *_moving(case)]


def other_terms(case: FoamCase, time: str, scalar: str | None) -> list[str]:
    """What the finite volumes' equation lacks of the case's own, as clauses."""
    causes = (
        *_in_the_loads(case, scalar),
        *_in_the_mesh(case, time),
        *_in_the_conditions(case, time, scalar),
    )
    return [*dict.fromkeys(causes)]


def turbulence(case: FoamCase) -> str | None:
    """The name of the case's model of turbulence, if it has one."""
    kind, model = _closure(case)
    return f"{kind} {model}".strip() if kind != "laminar" and model != "laminar" else None


def convection_scheme(case: FoamCase, field: str) -> Upwinding:
    """The nearest to the case's own. A limited scheme is linear wherever the field is smooth."""
    words = _scheme(case, "divSchemes", f"div(phi,{field})")
    return next((_SCHEMES[word] for word in words if word in _SCHEMES), Upwinding())


def has_least_squares(case: FoamCase) -> bool:
    """Whether the case takes the velocity's gradient by least squares."""
    return any(
        word.lower().endswith("leastsquares") for word in _scheme(case, "gradSchemes", "grad(U)")
    )


def _scheme(case: FoamCase, table: str, term: str) -> list[str]:
    schemes = case.dictionary("system/fvSchemes").table(table)
    return schemes.words(next((key for key in reversed(schemes) if matches(key, term)), "default"))


def terms(entries: Entries) -> list[str]:
    """The types of the active entries in a dictionary of sources or constraints."""
    found = (entries.table("options") or entries).items()
    return [
        entry.word("type", name)
        for name, entry in found
        if isinstance(entry, Entries) and entry.is_on("active") and not _is_macro(entries, name)
    ]


def _is_macro(entries: Entries, name: str) -> bool:
    return name in entries.macros and "type" not in entries.table(name)


def _is_frozen(case: FoamCase) -> bool:
    loops = [case.dictionary("system/fvSolution").table(name) for name in ("PIMPLE", "PISO")]
    return case.dictionary("system/controlDict").word("solver") == "functions" or any(
        loop.is_on("frozenFlow", "off") or not loop.is_on("flow") for loop in loops
    )


def _first(case: FoamCase, names: tuple[str, ...]) -> Entries:
    return next(filter(None, map(case.dictionary, names)), Entries())


def _closure(case: FoamCase) -> tuple[str, str]:
    """The kind of simulation, and its model of the stress."""
    transport = _first(case, TURBULENCE)
    kind = transport.word(
        "simulationType", "RAS" if case.dictionary("constant/RASProperties") else "laminar"
    )
    closure = transport.table(kind.removesuffix("Model")) or case.dictionary(
        "constant/RASProperties"
    )
    return kind, closure.word("model") or closure.word(f"{kind.removesuffix('Model')}Model")


def _in_the_fluid(case: FoamCase, time: str) -> Iterator[str]:
    fluid, (kind, model) = case.fluid, _closure(case)
    if kind == "laminar" and model not in ("", "Stokes", "laminar"):
        yield f"its fluid is not Newtonian ({model})"
    law = fluid.word("viscosityModel") or fluid.word("transportModel")
    pressure = case.scratch.facts(time, "p").dimensions if case.folders.has(f"{time}/p") else []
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
    elif ("DT" in fluid and "nu" not in fluid) or _is_frozen(case):
        yield "its flow is frozen"


def _in_the_loads(case: FoamCase, scalar: str | None) -> Iterator[str]:
    sources = {name: case.dictionary(name) for name in SOURCES}
    if scalar in case.transports:
        sources[f"the fvOptions of {scalar}"] = case.transports[scalar].table("fvOptions")
    for name, entries in sources.items():
        kinds = [kind for kind in terms(entries) if not kind.startswith("limit")]
        unread = [*entries.unread, *entries.table("options").unread]
        yield from (f"{name} adds a term ({kind})" for kind in (*kinds, *unread))
    yield from (f"{name} adds a term" for name in _FRAMES if terms(case.dictionary(name)))
    if case.gravity is not None and scalar not in ("T", None):
        yield f"its buoyancy comes from T, and not from {scalar}"
    if case.dictionary("constant/SRFProperties"):
        yield "its frame rotates"


def _moving(case: FoamCase) -> Iterator[str]:
    if case.moves:
        yield "its mesh moves (the results are shown where it first stood)"


def _in_the_mesh(case: FoamCase, time: str) -> Iterator[str]:
    # A couple that is made as the case runs has no faces in its files.
    kinds = [kind for kind in case.mesh.faceless if kind.startswith("nonConformal")]
    for kind in (*kinds, *(patch.kind for patch in case.mesh.patches.values())):
        yield from (cause for pattern, cause in _PATCHES.items() if re.match(pattern, kind))
    fields = [case.scratch.facts(time, name) for name in "Up" if case.folders.has(f"{time}/{name}")]
    for name, patch in case.mesh.patches.items():
        if patch.kind == "cyclic" and any(
            not field.kinds[name].lower().endswith("cyclic") for field in fields
        ):
            yield "its flow jumps across a cyclic patch"


def _in_the_conditions(case: FoamCase, time: str, scalar: str | None) -> Iterator[str]:
    for name in (n for n in ("U", "p", scalar) if n and case.folders.has(f"{time}/{n}")):
        field = case.scratch.facts(time, name)
        for patch in field.guessed:
            yield (
                f"{name} has no written value on '{patch}', and cfrom can't compute one for this "
                f"{field.kinds[patch]}"
            )
