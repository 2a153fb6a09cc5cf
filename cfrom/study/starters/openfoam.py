"""The case file that an OpenFOAM case amounts to."""

import contextlib
import textwrap
from typing import Any

import numpy as np

from cfrom.core.errors import InputError
from cfrom.fem.mesh.pairing import pair_sides
from cfrom.io.foam import heat, physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.coefficients import RecordedCoefficients, force_entries
from cfrom.io.foam.conditions import RECORDED, conditions
from cfrom.io.foam.mixed import parts_among
from cfrom.io.foam.notices import about_times, other_fields, unused
from cfrom.model.snapshots import window_rows
from cfrom.study.schema import Sampling
from cfrom.study.starters.toml_text import key, table

_RANKS = (4, 8)
_NO_DIFFUSION = 1e-9  # of the viscosity


def case_text(case: FoamCase, place: str, chosen: Sampling | None = None) -> str:
    """`place` is the case's folder, as the file is to name it. The notices are printed too.

    The times and the temperature may have been `chosen` already.
    """
    names, steady, chosen = case.usable(), physics.is_steady(case), chosen or Sampling()
    start, end = chosen.start or None, np.inf if chosen.end is None else chosen.end
    first = case.seconds([case.first_of_use()])[0] if start is None else start
    times = names[window_rows(case.seconds(names), first, end, 1)][-1 if steady else 0 :]
    notices, tables = list[str](), list[str]()
    if steady:
        notices.append(
            "The case is steady, so its folders are iterations. Only the last is read, and there "
            "is no ROM."
        )
    elif start is None and (left := names[: names.index(times[0])]):
        early = f"times up to {left[-1]} are" if len(left) > 1 else f"time {left[0]} is"
        notices.append(f"The early {early} left out. snapshots.start sets the first time.")
    notices += about_times(case, times)
    scalar = _scalar(case, times, chosen.temperature, notices)
    if not (causes := physics.departures(case, times[-1], scalar)):
        case.split  # noqa: B018  (a damaged mesh is an error, and no cause)
        boundaries = conditions(case, times)
        if not (causes := _faults(case, boundaries)):
            tables = _flow(case, place, boundaries, notices)
            tables += _heat(case, times, scalar, notices) if scalar else []
            notices += unused(case, scalar)
    if causes:
        notices.append(
            f"cfrom has no equation for this case, since {' and '.join(causes)}. So the ROM is "
            f"learnt from the velocity{' and the temperature' * bool(scalar)} alone, and has no "
            "forces."
        )
    sampling = {"source": place, "start": max(float(case.seconds(times)[0]), 0)}
    sampling |= {"temperature": scalar} if scalar not in (None, heat.FIELD) else {}
    tables.append(table("snapshots", sampling))
    if len(times) > 2:
        ranks = sorted({min(rank, len(times) // 2) for rank in _RANKS})
        tables.append(table("rom", {"ranks": ranks}) + "center = true\n")
    elif not steady:
        notices.append(f"{len(times)} time(s) are too few for a ROM. Write the fields more often.")
    for sentence in notices:
        case.tell(sentence)
    lines = ["An OpenFOAM case, as cfrom reads it.", *notices]
    comments = (f"# {part}\n" for line in lines for part in textwrap.wrap(repr(line)[1:-1], 98))
    return "".join(comments) + "\n" + "\n".join(tables)


def _scalar(case: FoamCase, times: list[str], chosen: str | None, notices: list[str]) -> str | None:
    """The field that serves as the temperature."""
    scalar = chosen or heat.default_scalar(case, times)
    found = dict.fromkeys(heat.scalars(case, times) + other_fields(case, times[-1]))
    others = [name for name in found if name != scalar]
    whole = [name for name in others if heat.has_field(case, times, name)]
    if chosen and not heat.has_field(case, times, chosen):
        has = f" Each has {', '.join(whole)}." if whole else ""
        raise InputError(f"Not every time has the field {chosen}.{has}")
    if scalar not in (chosen, heat.FIELD):
        notices.append(f"The transported scalar {scalar} is taken as the temperature.")
    for name in (name for name in others if name not in whole):
        role = "the temperature" if name == heat.FIELD else "it"
        notices.append(f"Not every time has a {name}, so {role} is left out.")
    if whole:
        notices.append(
            f"The ROM leaves out {', '.join(whole)}. snapshots.temperature picks a scalar, as in "
            f"--set snapshots.temperature={whole[0]}."
        )
    return scalar


def _faults(case: FoamCase, boundaries: dict[str, Any]) -> list[str]:
    """What keeps the finite elements off this mesh, as clauses."""
    try:
        found = case.survey
        if found.faults:
            return [
                f"its cells {'overlap' if found.faults[0].kind == 'overlap' else 'do not match'}"
            ]
        for name, condition in boundaries.items():
            if isinstance(condition, dict) and (partner := condition.get("periodic")):
                sides = found.mesh.boundaries
                pair_sides(found.mesh, (name, partner), sides[name], sides[partner])
    except InputError as error:
        return [f"it can't use the mesh ({str(error).split('. ')[0].rstrip('.')})"]
    return []


def _flow(case: FoamCase, place: str, boundaries: dict[str, Any], notices: list[str]) -> list[str]:
    model: dict[str, Any] = {"equation": "navier-stokes", "mesh": place}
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


def _heat(case: FoamCase, times: list[str], scalar: str, notices: list[str]) -> list[str]:
    """Each wall that conducts heat gets a Nusselt number, for the length of its force."""
    viscosity = None
    with contextlib.suppress(InputError):  # it has had its notice
        viscosity = physics.viscosity(case)
    if (diffusivity := heat.diffusivity(case, scalar, viscosity)) is None:
        diffusivity = viscosity or 1.0
        notices.append(
            f"The case gives {scalar} no diffusivity, so it is taken as {diffusivity:g}. Give it "
            "as heat.diffusivity."
        )
    elif not diffusivity:
        diffusivity = float(f"{_NO_DIFFUSION * (viscosity or 1.0):.6g}")
        notices.append(
            f"{scalar} does not diffuse. cfrom's equation needs a diffusivity above 0, so it has "
            f"a negligible one, {diffusivity:g}."
        )
    boundaries = heat.thermal_conditions(case, times, scalar, diffusivity)
    given = [c["temperature"] for c in boundaries.values() if "temperature" in c]
    last = case.field(times[-1], scalar)
    values = [last.on(name) for name, c in boundaries.items() if "temperature" in c]
    spread = np.ptp(np.concatenate(values)) if given else 0.0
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
