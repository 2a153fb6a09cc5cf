"""Conditions that fix a value only where the fluid enters, and the two parts of such a patch."""

import dataclasses
from collections.abc import Container, Iterable, Sequence

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Mask
from cfrom.core.errors import unknown
from cfrom.fem.mesh.mesh import Mesh, named_sides, side_points
from cfrom.io.foam.case import FoamCase

INFLOW, OUTFLOW = "-inflow", "-outflow"  # after a patch's name, for its parts
# For each type of U, the sign of the flux where it fixes a value.
_MIXED = {"freestream": -1, "freestreamVelocity": -1, "inletOutlet": -1, "outletInlet": 1}
_GRAZING = 1e-3  # of the speed on a patch: a slower flow across a face is along it


def crossed(case: FoamCase, times: Sequence[str], name: str, sign: int = -1) -> Mask:
    """The faces of a patch by which the fluid enters at any time, or leaves for a `sign` of 1."""
    areas = case.mesh.cells.areas[case.mesh.patches[name].faces]
    normals = sign * areas / np.linalg.norm(areas, axis=1, keepdims=True)
    found = np.zeros(len(areas), bool)
    for time in times:
        values = case.scratch.on(time, "U", name)
        found |= (values * normals).sum(1) > _GRAZING * case.group.max(
            np.abs(values).max(initial=0)
        )
    return found


def held_faces(case: FoamCase, times: Sequence[str], name: str) -> Mask:
    """The faces on which a mixed condition fixes a velocity that is not zero."""
    sign = _MIXED.get(case.scratch.facts(times[-1], "U").kinds[name])
    if not sign or not case.group.any(case.scratch.on(times[-1], "U", name, given=True).any()):
        return np.zeros(len(case.mesh.patches[name].faces), bool)
    return crossed(case, times, name, sign)


def patch_part(case: FoamCase, times: Sequence[str], name: str) -> tuple[str, Mask]:
    """The patch that a boundary lies on, and the faces of it that the boundary has."""
    patches = case.mesh.patches
    if name in patches:
        return name, np.ones(len(patches[name].faces), bool)
    for ending in (INFLOW, OUTFLOW):
        if (patch := name.removesuffix(ending)) in patches:
            return patch, held_faces(case, times, patch) == (ending == INFLOW)
    raise unknown("patch", name, patches)


def parts_among(names: Iterable[str], patches: Container[str]) -> list[str]:
    """The `names` that stand for a part of one of the `patches`."""
    wholes = ((name, name.removesuffix(end)) for name in names for end in (INFLOW, OUTFLOW))
    return [name for name, whole in wholes if whole in patches and name not in patches]


def with_parts(case: FoamCase, times: Sequence[str], mesh: Mesh, names: Iterable[str]) -> Mesh:
    """The mesh with a boundary for each of the `names` that is a part of a patch."""
    added = {}
    for name in parts_among(names, mesh.boundaries):
        patch, faces = patch_part(case, times, name)
        grid, sides = case.patch_grid(patch), named_sides(mesh, patch)
        tree = KDTree(grid.points[grid.simplices].mean(1))
        nearest = tree.query(side_points(mesh, sides).mean(1))[1]
        added[name] = sides[faces[np.asarray(grid.parents)[nearest]]]
    return dataclasses.replace(mesh, boundaries={**mesh.boundaries, **added}) if added else mesh
