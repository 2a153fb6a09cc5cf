"""The condition that each patch amounts to. The written values decide, whatever gave them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.terminal import note
from cfrom.domain.recorded import Recorded, separated
from cfrom.fem.importing.patches import PatchTransfer
from cfrom.fem.mesh.mesh import Mesh, named_sides
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.fields import SLIDING, without_weight
from cfrom.io.foam.mixed import INFLOW, OUTFLOW, held_faces, patch_part

RECORDED = "recorded"
# The types of U that leave it free, and those of p that follow the flow, by how their names start.
_FREE = re.compile(
    "zeroGradient|fixedGradient|advective|waveTransmissive|freestream|fluxCorrected|outletInlet"
    "|pressure|rotatingPressure|inletOutlet|calculated"
)
_FOLLOWING = re.compile(
    "zeroGradient|fixedFlux|freestream|advective|outletInlet|inletOutlet|fixedMean|calculated"
)
COUPLED = re.compile("cyclic|wedge|overset|nonConformal|.*[gG]gi$|mixingPlane")  # kinds of patch
_LOOKS = 20  # times at which a patch is searched for a flow through it
_DIGITS = 2e-6  # the round-off of the six digits that are usual in a file
_ROUND_OFF = 1e-9  # of the flow's speed, or of its square


def conditions(case: FoamCase, times: Sequence[str], native: bool = False) -> dict[str, Any]:
    """Each as a case file has it: a word, or a table.

    On the `native` cells a patch needs none, and a condition gives what it prescribes.
    """
    scratch, found, anywhere = case.scratch, dict[str, Any](), case.group.any
    has_pressure = all(case.folders.has(f"{time}/p") for time in times)
    solved = "p" if case.gravity is None else "p_rgh"  # the one that has the conditions
    velocity = scratch.facts(times[-1], "U")
    given: dict[str, str] = {}  # the field that is given on a patch
    for name, kind in velocity.kinds.items():
        if (patch := case.mesh.patches[name]).kind == "cyclic":
            if (partner := patch.entry.word("neighbourPatch")) not in found:
                found[name] = {"periodic": partner}
        elif COUPLED.match(patch.kind) or name in velocity.guessed:
            continue
        elif kind in SLIDING:
            found[name] = "slip"
        elif not _FREE.match(kind) or not anywhere(
            not (held := held_faces(case, times, name)).all()
        ):
            found[name], given[name] = "no-slip", "U"
        else:
            pressure = scratch.facts(times[-1], solved).kinds[name] if has_pressure else ""
            # "open" takes the kinetic energy of what comes in, as a total pressure of zero does.
            total = pressure == "totalPressure" and not anywhere(
                scratch.on(times[-1], solved, name, True).any()
            )
            if anywhere(held.any()):
                found[name + INFLOW], given[name + INFLOW] = "no-slip", "U"
                name += OUTFLOW
            found[name] = "open" if total or kind == "inletOutlet" else "outflow"
            if pressure and not (total or _FOLLOWING.match(pressure)):
                given[name] = "p"
    parts = {name: patch_part(case, times, name) for name in given}
    values = {name: _uniform(case, times, given[name], *parts[name], native) for name in given}
    walls = [
        _faces(case, *parts[n])
        for n, v in values.items()
        if given[n] == "U" and v is not None and not v.any()
    ]
    for name, field in given.items():
        key, value = {"U": "velocity", "p": "pressure"}[field], values[name]
        faces = _faces(case, *parts[name])
        if value is None or (
            field == "U" and not native and _flows_past(case, faces, value, walls)
        ):
            found[name] = {key: RECORDED}
        elif value.any():
            found[name] = {key: (value @ case.axes).tolist() if field == "U" else float(value[0])}
    return found


def patch_values(case: FoamCase, time: str, field: str, patch: str, given: bool) -> Array:
    """The values (faces, width) on a patch, or those that it is `given`. p has no weight in it."""
    places = case.mesh.cells.face_centres[case.mesh.patches[patch].faces]
    return without_weight(
        case.scratch.on(time, field, patch, given), case.weight if field == "p" else None, places
    )


def first_value(case: FoamCase, values: Array) -> Array:
    """The first of the `values` (faces, width) that any process has."""
    return np.asarray(case.group.joined(values[:1])[0])


def crossed_patches(case: FoamCase, times: Sequence[str]) -> list[str]:
    """The patches that fluid passes through at any of some `times`."""
    found, times = [], [*times[:: -(-len(times) // _LOOKS)], times[-1]]
    speed = max(case.scratch.facts(time, "U").peak for time in times)
    for name, kind in case.scratch.facts(times[-1], "U").kinds.items():
        patch = case.mesh.patches[name]
        if patch.kind != "wedge" and kind not in SLIDING and not kind.startswith("movingWall"):
            values = np.array([case.scratch.on(time, "U", name) for time in times])
            found += [name] * bool(
                case.group.max(np.abs(values).max(initial=0)) > _DIGITS * speed
                and _crosses(case, patch.faces, values)
            )
    return found


def recorded(
    case: FoamCase, times: Sequence[str], mesh: Mesh, name: str, walls: Sequence[str] | None
) -> Recorded:
    """A patch's velocity, on a mesh that has these no-slip `walls`, or with None its pressure."""
    field, (patch, chosen) = "p" if walls is None else "U", patch_part(case, times, name)
    values = np.array([patch_values(case, time, field, patch, False)[chosen] for time in times])
    faces = _faces(case, patch, chosen)
    rims = [named_sides(mesh, wall) for wall in walls or () if _crosses(case, faces, values)]
    values = values if walls is None else values @ case.axes
    return recorded_values(case, times, mesh, name, values, rims)


def recorded_values(
    case: FoamCase,
    times: Sequence[str],
    mesh: Mesh,
    name: str,
    values: Array,
    rims: Sequence[Indices] = (),
    level: float = 0.0,
) -> Recorded:
    """Record a patch's `values` (times, faces, components). A `level` is kept apart from them."""
    rows = values.reshape(len(times), -1)
    signals, patterns, missed = separated(rows - level, _DIGITS * abs(level) * rows.size**0.5)
    if level:
        signals = np.c_[signals, np.ones(len(signals))]
        patterns = np.r_[patterns, np.full((1, rows.shape[1]), level)]
    if missed > 0.01:
        note(
            f"Warning: The values on '{name}' change in more than {len(patterns)} ways, and "
            f"{missed:.0%} of them is left out."
        )
    grid = case.patch_grid(*patch_part(case, times, name))
    transfer = PatchTransfer(grid, mesh, named_sides(mesh, name), list(rims))
    nodal = np.array([transfer(pattern.reshape(values.shape[1:])) for pattern in patterns])
    return Recorded(transfer.points, nodal, case.seconds(times[: len(signals)]), signals)


def _uniform(
    case: FoamCase, times: Sequence[str], field: str, patch: str, chosen: Mask, given: bool
) -> Array | None:
    """The one value that a field has on the `chosen` faces of a patch at all times, if it has."""
    noise = _ROUND_OFF * case.scratch.facts(times[0], "U").peak ** (2 if field == "p" else 1)
    first = first_value(case, patch_values(case, times[0], field, patch, given)[chosen])
    first = first * (np.abs(first) > noise)
    gaps = (patch_values(case, time, field, patch, given)[chosen] - first for time in times)
    alike = all(case.group.max(np.abs(gap).max(initial=0)) <= noise for gap in gaps)
    return first if alike else None


def _faces(case: FoamCase, patch: str, chosen: Mask) -> Indices:
    return case.mesh.patches[patch].faces[chosen]


def _crosses(case: FoamCase, faces: Indices, velocities: Array) -> bool:
    """Whether the fluid passes through a patch, which is otherwise a wall that moves."""
    areas = case.mesh.cells.areas[faces]
    products = velocities * areas
    gross = np.linalg.norm(velocities, axis=-1) * np.linalg.norm(areas, axis=-1)
    return bool(case.group.sum(np.abs(products.sum(-1)).sum() - 0.01 * gross.sum()) > 0)


def _flows_past(case: FoamCase, faces: Indices, velocity: Array, walls: list[Indices]) -> bool:
    """Whether an inflow has a wall on its rim. Only recorded values keep its flux then."""
    polygons = case.mesh.cells.faces
    touches = any(np.isin(polygons.take(w).nodes, polygons.take(faces).nodes).any() for w in walls)
    return touches and _crosses(case, faces, velocity)
