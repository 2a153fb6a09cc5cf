"""The case file that an OpenFOAM case amounts to, on its own cells."""

from cfrom.fv.flow import FiniteVolumes
from cfrom.io.foam import heat, inventory, physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.conditions import conditions, crossed_patches
from cfrom.io.foam.notices import unused
from cfrom.study.schema import Output, Sampling
from cfrom.study.starters import foam_tables
from cfrom.study.starters.openfoam import case_text
from cfrom.study.starters.toml_text import key, table

_FEW_CELLS = 30_000  # Finite elements take a minute or two for so many.
_FRAME_VALUES = 20_000_000  # in all the frames of one series for ParaView, which take some 300 MB


def folder_text(
    case: FoamCase, place: str, chosen: Sampling | None = None, listed: bool = False
) -> str:
    """As `case_text`, but on finite volumes, unless only the elements can give the forces.

    A case that is `listed` among others is always on finite volumes, and has no output of its own.
    """
    chosen, notices = chosen or Sampling(), list[str]()
    times = foam_tables.chosen_times(case, chosen, notices)
    notices = [] if listed and physics.is_steady(case) else notices  # that it has no ROM
    scalar, last = chosen.temperature or heat.default_scalar(case, times), times[-1]
    small = case.mesh.part.cells.total <= _FEW_CELLS and not (chosen.fields or listed)
    if small and not (heat.has_field(case, times, "p") or physics.departures(case, last, scalar)):
        case.tell("Not every time has a p, so the case goes on finite elements, which find one.")
        return case_text(case.whole, place, chosen)
    names = inventory.whole_fields(case, times, chosen.fields, chosen.temperature)
    scalar = scalar if scalar in names else None
    if scalar not in (chosen.temperature, heat.FIELD, None):
        notices.append(f"The transported scalar {scalar} is taken as the temperature.")
    notices += filter(None, [lacking(case, last, scalar)])
    tables = [table("model", {"equation": FiniteVolumes.equation, "mesh": place})]
    if not physics.other_equations(case, last):
        tables = _equations(case, place, times, names, scalar, notices)
    tables += [table(f"sections.{key(name)}", {}) for name in crossed_patches(case, times)]
    tables += foam_tables.sampling_tables(case, place, times, scalar, notices)
    values = case.mesh.part.cells.total * sum(
        case.scratch.facts(last, name).width for name in names
    )
    if (frames := max(2, _FRAME_VALUES // values)) < min(
        len(times), Output().frames
    ) and not listed:
        tables.append(table("output", {"frames": frames}))
        notices.append(
            f"The mesh is large, so ParaView gets {frames} times, unless output.frames is set."
        )
    return foam_tables.commented(case, notices, tables)


def lacking(case: FoamCase, time: str, scalar: str | None) -> str | None:
    """A sentence on what the finite volumes lack of the case's equations, if anything."""
    if causes := physics.other_equations(case, time):
        return (
            f"cfrom has no equation for this case, since {' and '.join(causes)}. So the ROM "
            "learns all its fields from the snapshots alone, and has no forces."
        )
    if causes := physics.other_terms(case, time, scalar):
        return (
            f"cfrom's equation lacks a part of this case's, since {' and '.join(causes)}. The "
            "closure learns that part from the snapshots."
        )
    return None


def _equations(
    case: FoamCase,
    place: str,
    times: list[str],
    names: list[str],
    scalar: str | None,
    notices: list[str],
) -> list[str]:
    boundaries = conditions(case, times, native=True)
    tables = foam_tables.flow_tables(case, FiniteVolumes.equation, place, boundaries, notices)
    tables += foam_tables.heat_tables(case, times, scalar, notices, native=True) if scalar else []
    for name in (n for n in (heat.FIELD, *case.transports) if n in names and n != scalar):
        home = f"scalars.{key(name)}"
        diffusivity = foam_tables.diffusivity_of(case, name, home, notices)
        walls = heat.thermal_conditions(case, times, name, diffusivity, True, "value")
        tables += [table(home, {"diffusivity": diffusivity}), table(f"{home}.boundaries", walls)]
    notices += unused(case, scalar)
    return tables
