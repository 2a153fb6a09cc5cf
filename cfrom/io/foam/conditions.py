"""The condition that each patch amounts to. The written values decide, whatever gave them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.terminal import note
from cfrom.fem.importing.patches import PatchTransfer
from cfrom.fem.mesh.mesh import Mesh, named_sides
from cfrom.fem.spaces.conditions.recorded import Recorded, separated
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.fields import SLIDING

RECORDED = "recorded"
# The types of U that leave it free, by the start of their names.
_FREE = ("zeroGradient", "fixedGradient", "advective", "waveTransmissive", "freestream", "fluxCorr")
_FREE += ("outlet", "pressure", "rotatingPressure", "inletOutlet", "calculated")
# The types of p that follow the flow, and so are no input to it.
_FOLLOWING = ("zeroGradient", "fixedFlux", "freestream", "advective", "outletInlet", "inletOutlet")
_FOLLOWING += ("fixedMean", "calculated")
_ROUND_OFF = 1e-9  # of the flow's speed or of its square


def conditions(case: FoamCase, times: Sequence[str]) -> dict[str, Any]:
    """Each as a case file has it: a word, or a table. One that cfrom lacks is an InputError."""
    found: dict[str, Any] = {}
    velocity, patches = case.field(times[-1], "U"), case.mesh.patches
    speed, watched = float(np.abs(velocity.inside()).max()), dict[str, str]()
    has_pressure = all(case.folders.has(f"{time}/p") for time in times)
    for name, patch in ((n, p) for n, p in patches.items() if p.kind != "empty"):
        kind, pressure = velocity.kind(name), case.field(times[-1], "p") if has_pressure else None
        if patch.kind == "cyclic":
            if {kind, pressure.kind(name) if pressure else kind} != {"cyclic"}:
                raise InputError(f"The flow has a jump across the cyclic patch '{name}'.")
            if (partner := patch.entry.word("neighbourPatch")) not in found:
                found[name] = {"periodic": partner}
        elif kind in SLIDING or kind == "noSlip":
            found[name] = "no-slip" if kind == "noSlip" else "slip"
        elif not kind.startswith(_FREE):
            found[name], watched[name] = None, "U"
        else:
            entry = pressure.condition(name) if pressure else None
            total = (
                entry and entry.word("type") == "totalPressure" and not entry.numbers("p0").any()
            )
            found[name] = "open" if total or kind == "inletOutlet" else "outflow"
            if entry and not (total or entry.word("type").startswith(_FOLLOWING)):
                watched[name] = "p"
    for name, value in _uniform_values(case, watched, times, speed).items():
        key = "velocity" if watched[name] == "U" else "pressure"
        if value is None:
            found[name] = {key: RECORDED}
        elif value.any():
            found[name] = {
                key: [float(f"{x:.12g}") + 0 for x in value @ case.axes]
                if key == "velocity"
                else float(value[0])
            }
        elif key == "velocity":
            found[name] = "no-slip"
    walls = [name for name, condition in found.items() if condition == "no-slip"]
    for name in (name for name in watched if watched[name] == "U" and name not in walls):
        if found[name]["velocity"] != RECORDED and _flows_past(
            case, name, found[name]["velocity"], walls
        ):
            found[name] = {"velocity": RECORDED}
    return found


def recorded(
    case: FoamCase, times: Sequence[str], mesh: Mesh, name: str, walls: Sequence[str] | None
) -> Recorded:
    """A patch's velocity, on a mesh that has these no-slip `walls`, or with None its pressure."""
    if name not in case.mesh.patches:
        raise unknown("patch", name, case.mesh.patches)
    values = np.array([case.field(time, "p" if walls is None else "U").on(name) for time in times])
    values = values if walls is None else values @ case.axes
    signals, patterns, missed = separated(values.reshape(len(times), -1))
    if missed > 0.01:
        note(
            f"Warning: The values on '{name}' change in more than {len(patterns)} ways, and "
            f"{missed:.0%} of them is left out."
        )
    rims = [named_sides(mesh, wall) for wall in walls or () if _crosses(case, name, values)]
    transfer = PatchTransfer(case.patch_grid(name), mesh, named_sides(mesh, name), rims)
    nodal = np.array([transfer(pattern.reshape(values.shape[1:])) for pattern in patterns])
    return Recorded(transfer.points, nodal, np.array(times[: len(signals)], float), signals)


def _uniform_values(
    case: FoamCase, fields: dict[str, str], times: Sequence[str], speed: float
) -> dict[str, Array | None]:
    """For each patch the one value that its field has there at all times, or None."""
    found: dict[str, Array | None] = {}
    for time in times:
        for name in (name for name in fields if found.get(name, True) is not None):
            values, noise = (
                case.field(time, fields[name]).on(name),
                _ROUND_OFF * speed ** (1 + (fields[name] == "p")),
            )
            first = found.setdefault(name, values[0] * (np.abs(values[0]) > noise))
            found[name] = first if np.abs(values - first).max() <= noise else None
    return found


def _crosses(case: FoamCase, name: str, velocities: Array) -> bool:
    """Whether the fluid passes through a patch, which is otherwise a wall that moves."""
    areas = case.mesh.cells.areas[case.mesh.patches[name].faces] @ case.axes
    products = velocities * areas
    gross = np.linalg.norm(velocities, axis=-1) * np.linalg.norm(areas, axis=-1)
    return bool(np.abs(products.sum(-1)).sum() > 0.01 * gross.sum())


def _flows_past(case: FoamCase, name: str, velocity: list[float], walls: list[str]) -> bool:
    """Whether an inflow has a wall on its rim. Only recorded values keep its flux then."""
    faces, patches = case.mesh.cells.faces, case.mesh.patches
    own = faces.take(patches[name].faces).nodes
    touches = any(np.isin(faces.take(patches[wall].faces).nodes, own).any() for wall in walls)
    return touches and _crosses(case, name, np.array(velocity))
