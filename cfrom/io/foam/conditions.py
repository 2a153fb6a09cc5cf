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
from cfrom.io.foam.fields import SLIDING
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
_DIGITS = 2e-6  # the round-off of the six digits that are usual in a file
_ROUND_OFF = 1e-9  # of the flow's speed, or of its square


def conditions(case: FoamCase, times: Sequence[str]) -> dict[str, Any]:
    """Each as a case file has it: a word, or a table."""
    velocity, found = case.field(times[-1], "U"), dict[str, Any]()
    has_pressure = all(case.folders.has(f"{time}/p") for time in times)
    solved = "p" if case.gravity is None else "p_rgh"  # the one that has the conditions
    given: dict[str, str] = {}  # the field that is given on a patch
    for name, patch in ((n, p) for n, p in case.mesh.patches.items() if p.kind != "empty"):
        if patch.kind == "cyclic":
            if (partner := patch.entry.word("neighbourPatch")) not in found:
                found[name] = {"periodic": partner}
        elif (kind := velocity.kind(name)) in SLIDING:
            found[name] = "slip"
        elif not _FREE.match(kind) or (held := held_faces(case, times, name)).all():
            found[name], given[name] = "no-slip", "U"
        else:
            entry = case.field(times[-1], solved).condition(name) if has_pressure else None
            if held.any():
                found[name + INFLOW], given[name + INFLOW] = "no-slip", "U"
                name += OUTFLOW
            # "open" takes the kinetic energy of what comes in, as a total pressure of zero does.
            total = (
                entry and entry.word("type") == "totalPressure" and not entry.numbers("p0").any()
            )
            found[name] = "open" if total or kind == "inletOutlet" else "outflow"
            if entry and not (total or _FOLLOWING.match(entry.word("type"))):
                given[name] = "p"
    speed = float(np.abs(case.field(times[0], "U").inside()).max())
    parts = {name: patch_part(case, times, name) for name in given}
    values = _uniform_values(case, given, parts, times, speed)
    walls = [_faces(case, *parts[n]) for n, v in values.items() if given[n] == "U" and not v.any()]
    for name, field in given.items():
        key, value = {"U": "velocity", "p": "pressure"}[field], values.get(name)
        faces = _faces(case, *parts[name])
        if value is None or (field == "U" and _flows_past(case, faces, value, walls)):
            found[name] = {key: RECORDED}
        elif value.any():
            found[name] = {key: (value @ case.axes).tolist() if field == "U" else float(value[0])}
    return found


def recorded(
    case: FoamCase, times: Sequence[str], mesh: Mesh, name: str, walls: Sequence[str] | None
) -> Recorded:
    """A patch's velocity, on a mesh that has these no-slip `walls`, or with None its pressure."""
    field, (patch, chosen) = "p" if walls is None else "U", patch_part(case, times, name)
    values = np.array([case.field(time, field).on(patch)[chosen] for time in times])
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


def _uniform_values(
    case: FoamCase,
    fields: dict[str, str],
    parts: dict[str, tuple[str, Mask]],
    times: Sequence[str],
    speed: float,
) -> dict[str, Array]:
    """For the patches on which their field has one value at all times, that value."""
    found, uniform = dict[str, Array](), list(fields)
    for time, name in ((time, name) for time in times for name in list(uniform)):
        values = case.field(time, fields[name]).on(parts[name][0])[parts[name][1]]
        noise = _ROUND_OFF * speed ** (2 if fields[name] == "p" else 1)
        first = found.setdefault(name, values[0] * (np.abs(values[0]) > noise))
        if not np.abs(values - first).max() <= noise:
            uniform.remove(name)
    return {name: found[name] for name in uniform}


def _faces(case: FoamCase, patch: str, chosen: Mask) -> Indices:
    return case.mesh.patches[patch].faces[chosen]


def _crosses(case: FoamCase, faces: Indices, velocities: Array) -> bool:
    """Whether the fluid passes through a patch, which is otherwise a wall that moves."""
    areas = case.mesh.cells.areas[faces]
    products = velocities * areas
    gross = np.linalg.norm(velocities, axis=-1) * np.linalg.norm(areas, axis=-1)
    return bool(np.abs(products.sum(-1)).sum() > 0.01 * gross.sum())


def _flows_past(case: FoamCase, faces: Indices, velocity: Array, walls: list[Indices]) -> bool:
    """Whether an inflow has a wall on its rim. Only recorded values keep its flux then."""
    polygons = case.mesh.cells.faces
    touches = any(np.isin(polygons.take(w).nodes, polygons.take(faces).nodes).any() for w in walls)
    return touches and _crosses(case, faces, velocity)
