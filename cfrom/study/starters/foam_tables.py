"""The tables of an OpenFOAM case's file, on finite volumes and on finite elements alike.

Each function adds what the user should know to some `notices`.
"""

import contextlib
import textwrap
from typing import Any

import numpy as np

from cfrom.core.errors import InputError
from cfrom.io.foam import heat, physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.coefficients import RecordedCoefficients, force_entries
from cfrom.io.foam.conditions import RECORDED
from cfrom.io.foam.mixed import parts_among
from cfrom.io.foam.notices import about_times
from cfrom.model.snapshots import window_rows
from cfrom.study.schema import Sampling
from cfrom.study.starters.toml_text import key, table

_RANKS = (4, 8)
_NO_DIFFUSION = 1e-9  # of the viscosity


def chosen_times(case: FoamCase, chosen: Sampling, notices: list[str]) -> list[str]:
    """The names of the time folders to read."""
    names, steady = case.usable(), physics.is_steady(case)
    start, end = chosen.start or None, np.inf if chosen.end is None else chosen.end
    first = case.seconds([case.first_of_use()])[0] if start is None else start
    times = names[window_rows(case.seconds(names), first, end, 1)][-1 if steady else 0 :]
    if steady:
        notices.append(
            "The case is steady, so its folders are iterations. Only the last is read. A ROM takes "
            "a list of such runs."
        )
    elif start is None and (left := names[: names.index(times[0])]):
        early = f"times up to {left[-1]} are" if len(left) > 1 else f"time {left[0]} is"
        notices.append(f"The early {early} left out. snapshots.start sets the first time.")
    notices += about_times(case, times)
    return times


def sampling_tables(
    case: FoamCase, place: str, times: list[str], scalar: str | None, notices: list[str]
) -> list[str]:
    """[snapshots], and [rom] if the `times` are enough for one."""
    sampling = {"source": place, "start": max(float(case.seconds(times)[0]), 0)}
    sampling |= {"temperature": scalar} if scalar not in (None, heat.FIELD) else {}
    tables = [table("snapshots", sampling)]
    if len(times) > 2:
        ranks = sorted({min(rank, len(times) // 2) for rank in _RANKS})
        tables.append(table("rom", {"ranks": ranks}) + "center = true\n")
    elif not physics.is_steady(case):
        notices.append(f"{len(times)} time(s) are too few for a ROM. Write the fields more often.")
    return tables


def commented(case: FoamCase, notices: list[str], tables: list[str]) -> str:
    """The file's text, with the `notices` at its head. They are printed too."""
    for sentence in notices:
        case.tell(sentence)
    lines = ["An OpenFOAM case, as cfrom reads it.", *case.notices]
    comments = (f"# {part}\n" for line in lines for part in textwrap.wrap(repr(line)[1:-1], 98))
    return "".join(comments) + "\n" + "\n".join(tables)


def flow_tables(
    case: FoamCase, equation: str, place: str, boundaries: dict[str, Any], notices: list[str]
) -> list[str]:
    model: dict[str, Any] = {"equation": equation, "mesh": place}
    try:
        model["viscosity"] = physics.viscosity(case)
    except InputError as error:
        notices.append(f"{error} Give it as model.viscosity, as with --set model.viscosity=1e-5.")
    if parts := parts_among(boundaries, case.mesh.patches):
        notices.append(
            "A mixed condition fixes the velocity where the fluid enters, so a patch is in two "
            f"parts: {', '.join(parts)}."
        )
    entries = force_entries(case)
    listed = {name: entry for entry in reversed(entries) for name in entry.patches}
    forces = [
        table(
            f"forces.{key(name)}", _scales(case, listed.get(name, entries[0] if entries else None))
        )
        for name, patch in case.mesh.patches.items()
        if patch.kind == "wall" or (name in listed and patch.kind not in ("empty", "cyclic"))
    ]
    return [table("model", model), table("boundaries", boundaries), *forces]


def heat_tables(
    case: FoamCase, times: list[str], scalar: str, notices: list[str], native: bool = False
) -> list[str]:
    """Each wall that conducts heat gets a Nusselt number, for the length of its force."""
    diffusivity = diffusivity_of(case, scalar, "heat", notices)
    boundaries = heat.thermal_conditions(case, times, scalar, diffusivity, native)
    given = [c["temperature"] for c in boundaries.values() if "temperature" in c]
    values = [
        case.scratch.on(times[-1], scalar, name, native)
        for name, c in boundaries.items()
        if "temperature" in c
    ]
    spread = np.ptp(case.group.joined(np.concatenate(values))) if given else 0.0
    scales = {
        "length": next((entry.length for entry in force_entries(case)), 1),
        "difference": float(f"{spread:.9g}") if spread and RECORDED not in given else 1,
    }
    walls = [
        n for n, c in boundaries.items() if case.mesh.patches[n].kind == "wall" and c != "insulated"
    ]
    return [
        table("heat", {"diffusivity": diffusivity, **heat.buoyancy(case)}),
        table("heat.boundaries", boundaries),
        *(table(f"nusselt.{key(name)}", scales) for name in walls),
    ]


def diffusivity_of(case: FoamCase, scalar: str, home: str, notices: list[str]) -> float:
    """`home` is the table of a case file that has it."""
    viscosity = None
    with contextlib.suppress(InputError):  # it has had its notice
        viscosity = physics.viscosity(case)
    if (diffusivity := heat.diffusivity(case, scalar, viscosity)) is None:
        diffusivity = viscosity or 1.0
        notices.append(
            f"The case gives {scalar} no diffusivity, so it is taken as {diffusivity:g}. Give it "
            f"as {home}.diffusivity."
        )
    elif not diffusivity:
        diffusivity = float(f"{_NO_DIFFUSION * (viscosity or 1.0):.6g}")
        notices.append(
            f"{scalar} does not diffuse. cfrom's equation needs a diffusivity above 0, so it has "
            f"a negligible one, {diffusivity:g}."
        )
    return diffusivity


def _scales(case: FoamCase, entry: RecordedCoefficients | None) -> dict[str, Any]:
    if entry is None:
        return {"speed": 1, "length": 1}
    scales: dict[str, Any] = {"speed": entry.speed, "length": entry.length}
    scales["area"] = entry.area / case.depth
    drag, lift = entry.directions @ case.axes
    if np.linalg.norm(drag) > 0.5:
        scales["direction"] = drag.tolist()
        lift = lift - (lift @ drag) / (drag @ drag) * drag
        if np.linalg.norm(lift) > 0.5:
            scales["lift_direction"] = lift.round(12).tolist()
    if entry.centre is not None:
        scales["center"] = (entry.centre @ case.axes).tolist()
    return scales
