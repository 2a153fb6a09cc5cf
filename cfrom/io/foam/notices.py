"""What a case has that may bear on its physics, times or forces, and that cfrom does not use.

The lists here are of what is understood, or is known to do nothing. All else is named.
"""

import re
from collections.abc import Iterator, Sequence

from cfrom.core.errors import InputError
from cfrom.io.foam.case import FLUID, FoamCase
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.physics import SOURCES, TURBULENCE, is_steady, terms

_SOLVERS = (
    "|(ico|piso|pimple|simple|pimpleDyM|nonNewtonianIco|buoyantBoussinesq(Pimple|Simple))Foam"
    "|foamRun|incompressibleFluid"
)
_FILES = (
    "(transport|physical|turbulence|RAS|LES|MRF|SRF|porosity|rotatingZone)Properties"
    "|dynamicMeshDict"
)
_FLUID = "nu|(transport|viscosity)Model|.*Coeffs|beta|TRef|Prt?|DT|rho(Ref|Inf|0)?|Cp(Ref|0)?"
# The function objects that only look at the flow.
_OBSERVERS = (
    "force.*|.*[pP]robes|sets|surfaces|.*(Surface|surfaceFieldValue|[sS]tream[lL]ine|[gG]raph).*"
    "|(field|vol|patch|faceZone|cell|wall|turbulence|write|stopAt|adjustTimeStep|flowRate).*"
    "|.*([pP]ressure.*|Write)|residuals|solverInfo|continuityError|minMax.*|yPlus|vorticity|Q"
    "|Lambda2|enstrophy|CourantNo|PecletNo|mag(Sqr)?|components|grad|div|ddt|add|subtract|divide"
    "|multiply|log|streamFunction|shearStress|age|particles|flux|momentum|binField|valueAverage"
    "|time(Info|Step)?|setTimeStep|runTime(Control|PostPro.*)|abort|readFields|checkMesh"
    "|remove.*|nearWallFields|processorField|histogram|.*DMD|reference|scalarTransport"
    "|uniform|tr|power|reconstruct|cylindrical|ddt2|flowType|LambVector|blendingFactor|Curle"
    "|columnAverage|energySpectrum|momentumError|derivedFields|mapFields|foamReport|norm|pow"
)
_CONTROLS = (
    "type|libs|functionObjectLibs|name|funcName|enabled|log|verbose|errors|useUserTime|precision"
    "|write|(write|execute|output|time|trigger|control|update)[A-Z].*|(start|end)Time|fields?|objects"
)
_FORCES = (
    "patch(es)?|magUInf|lRef|Aref|(drag|lift)Dir|pitchAxis|CofR|coordinate(System|Rotation)|origin"
    "|rotation|e[123]|axis|angles?|degrees|order|rho(Inf|Name)?|binData|coefficients"
)
_TRANSPORT = (
    "D|alpha(D|Dt|l|t)|diffusi(vity|on)|schemesField|solverField|nCorr(ectors)?|tolerance"
    "|resetOnStartUp|bounded01|fvOptions"
)
_USUAL = {"p": "p", "pName": "p", "U": "U", "UName": "U", "phi": "phi", "pRef": "0(\\.0*)?"}
_USUAL |= dict.fromkeys(("porosity", "directForceDensity"), "no|off|false")
_FIELDS = r"U|p|p_rgh|phi|Uf|nut|nuTilda|k|epsilon|omega|alphat|V|C[xyz]?|cell.*|point.*|.*\..*"


def unused(case: FoamCase, scalar: str | None) -> list[str]:
    """Notices, for a case that cfrom takes to solve its own equations."""
    things = [*_in_the_files(case), *_in_the_functions(case, scalar)]
    return [f"cfrom does not use {thing}, which may bear on the results." for thing in things]


def other_fields(case: FoamCase, time: str) -> list[str]:
    """The fields of a `time` that had a start too, so that the solver may transport them."""
    first = case.folders.files(case.folders.names[0]) if case.folders.names[0] == "0" else set()
    return sorted(n for n in first & case.folders.files(time) if not re.fullmatch(_FIELDS, n))


def about_times(case: FoamCase, times: Sequence[str]) -> Iterator[str]:
    if case.time_unit != 1:
        yield (
            f"The folders are named in degrees of crank angle, each {case.time_unit:.6g} s. All "
            "times here are in seconds."
        )
    control = case.dictionary("system/controlDict")
    try:
        end = control.number("endTime")
        # A run may step past its end.
        slack = max(control.number(key) for key in ("deltaT", "maxDeltaT") if key in control)
    except (InputError, ValueError):
        return
    late = [time for time in times if float(time) > end + 0.999 * slack]
    if late and control.word("stopAt", "endTime") == "endTime" and not is_steady(case):
        yield (
            f"Warning: {len(late)} time folder(s), from {late[0]} on, lie past the endTime of "
            f"{end:g} in system/controlDict, and may be left from an earlier run. "
            f"snapshots.end={end * case.time_unit:g} leaves them out."
        )


def told_of_times(case: FoamCase, times: Sequence[str]) -> list[str]:
    """The warnings about the folders' times, which it prints unless that has been done."""
    for notice in (notices := list(about_times(case, times))):
        case.tell(notice)
    warnings = [text.removeprefix("Warning: ") for text in notices if text.startswith("Warning: ")]
    return [case.divergence, *warnings] if case.divergence else warnings


def _in_the_files(case: FoamCase) -> Iterator[str]:
    control = case.dictionary("system/controlDict")
    solver = control.word("solver") or control.word("application")
    if not re.fullmatch(_SOLVERS, solver):
        yield f"what the solver {solver} adds to the Navier-Stokes equations"
    for file in sorted(path.name.removesuffix(".gz") for path in case.folder.glob("constant/*")):
        if file.endswith(("Properties", "Dict")) and not re.fullmatch(_FILES, file):
            yield f"constant/{file}"
    motion = case.dictionary("constant/dynamicMeshDict")
    if motion and motion.word("dynamicFvMesh") != "staticFvMesh":
        yield "constant/dynamicMeshDict"
    diffusivities = {f"D{field}" for field in case.folders.files("0")}
    if others := [key for key in case.fluid.others(_FLUID) if key not in diffusivities]:
        yield f"the fluid's {', '.join(others)}"
    for name in SOURCES:
        yield from (f"the {kind} in {name}" for kind in terms(case.dictionary(name)))
    for name in (*FLUID, *TURBULENCE):
        yield from (f"{text} in {name}" for text in case.dictionary(name).all_unread())
    lists = {"system/controlDict": control, "functions": control.table("functions")}
    lists["system/functions"] = case.dictionary("system/functions")
    yield from (f"{text} in {name}" for name, entries in lists.items() for text in entries.unread)


def _in_the_functions(case: FoamCase, scalar: str | None) -> Iterator[str]:
    for name, entry in case.functions.items():
        kind = entry.word("type")
        if kind.startswith("forceCoeffs") or entry is case.transports.get(scalar or ""):
            own = _TRANSPORT if kind == "scalarTransport" else _FORCES
            if others := [*_unusual(entry, f"{_CONTROLS}|{own}"), *entry.all_unread()]:
                yield f"{', '.join(others)} in the function object '{name}'"
        elif (kind or entry.unread) and not re.fullmatch(_OBSERVERS, kind):
            yield f"the function object '{name}' ({kind or entry.unread[0]})"


def _unusual(entry: Entries, known: str) -> list[str]:
    usual = [key for key, pattern in _USUAL.items() if re.fullmatch(pattern, entry.word(key))]
    return [key for key in entry.others(known) if key not in usual]
