"""The case file that an OpenFOAM case amounts to, on finite elements or as data alone."""

from typing import Any

from cfrom.core.errors import InputError
from cfrom.fem.mesh.pairing import pair_sides
from cfrom.io.foam import heat, physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.conditions import conditions
from cfrom.io.foam.notices import other_fields, unused
from cfrom.study.schema import Sampling
from cfrom.study.starters.foam_tables import (
    chosen_times,
    commented,
    flow_tables,
    heat_tables,
    sampling_tables,
)


def case_text(case: FoamCase, place: str, chosen: Sampling | None = None) -> str:
    """For the finite elements, or for data alone. The notices are printed too.

    `place` is the case's folder, as the file is to name it. The times and the temperature may have
    been `chosen` already.
    """
    chosen, notices, tables = chosen or Sampling(), list[str](), list[str]()
    times = chosen_times(case, chosen, notices)
    scalar = _scalar(case, times, chosen.temperature, notices)
    if not (causes := physics.departures(case, times[-1], scalar)):
        case.split  # noqa: B018  (a damaged mesh is an error, and no cause)
        boundaries = conditions(case, times)
        if not (causes := _faults(case, boundaries)):
            tables = flow_tables(case, "navier-stokes", place, boundaries, notices)
            tables += heat_tables(case, times, scalar, notices) if scalar else []
            notices += unused(case, scalar)
    if causes:
        notices.append(
            f"cfrom has no equation for this case, since {' and '.join(causes)}. So the ROM is "
            f"learnt from the velocity{' and the temperature' * bool(scalar)} alone, and has no "
            "forces."
        )
    tables += sampling_tables(case, place, times, scalar, notices)
    return commented(case, notices, tables)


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
