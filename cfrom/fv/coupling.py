"""The cells beyond a cyclic patch or a wedge, which are images of cells within the mesh."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cfrom.core.arrays import Array, Indices
from cfrom.domain.polyhedra import Polyhedra

_MATCH = 0.05  # of a face's width, within which its partner must lie


class CellPatch(NamedTuple):
    """Some boundary `faces`, with OpenFOAM's word for their `kind`.

    A cyclic patch has a `partner`, and the `axis` of the rotation to it, if that is known.
    """

    faces: Indices
    kind: str
    partner: str = ""
    axis: tuple[float, ...] = ()


class Images(NamedTuple):
    """Beyond each face of a patch lies one of the `cells`, turned by the `rotation` (3, 3).

    The images have these `centres`.
    """

    cells: Indices
    rotation: Array
    centres: Array


def images(cells: Polyhedra, patches: Mapping[str, CellPatch], name: str) -> Images | None:
    """None for a plain boundary, or for a coupled one whose other side does not match it."""
    patch = patches[name]
    if patch.kind == "cyclic" and patch.partner in patches:
        return _cyclic(cells, patch, patches[patch.partner])
    others = [other for n, other in patches.items() if other.kind == "wedge" and n != name]
    return _wedge(cells, patch, others) if patch.kind == "wedge" and others else None


def _cyclic(cells: Polyhedra, ours: CellPatch, theirs: CellPatch) -> Images | None:
    """The faces are paired by their places, since a decomposed case has them in any order."""
    sizes = [np.linalg.norm(cells.areas[patch.faces], axis=1) for patch in (ours, theirs)]
    here, there = (cells.face_centres[patch.faces] for patch in (ours, theirs))
    middles = [np.average(places, 0, own) for places, own in zip((here, there), sizes, strict=True)]
    turned = _rotation(-_normal(cells, theirs), _normal(cells, ours), ours.axis)
    for rotation in (turned, np.eye(3)):
        gaps, nearest = KDTree((there - middles[1]) @ rotation.T).query(here - middles[0])
        partners = theirs.faces[nearest]
        misses = np.linalg.norm(
            cells.areas[partners] @ rotation.T + cells.areas[ours.faces], axis=1
        )
        if (gaps < _MATCH * sizes[0] ** 0.5).all() and (misses < _MATCH * sizes[0]).all():
            arms = cells.centres[cells.owner[partners]] - cells.face_centres[partners]
            return Images(cells.owner[partners], rotation, here + arms @ rotation.T)
    return None


def _wedge(cells: Polyhedra, ours: CellPatch, others: list[CellPatch]) -> Images:
    """Two reflections, in the wedge's middle plane and then in its side, turn a cell on by one."""
    normal, own = _normal(cells, ours), cells.owner[ours.faces]
    middle = normal - min((_normal(cells, other) for other in others), key=lambda n: n @ normal)
    first, second = (np.eye(3) - 2 * np.outer(n, n) / (n @ n) for n in (middle, normal))
    heights = (cells.face_centres[ours.faces] - cells.centres[own]) @ normal
    return Images(own, second @ first, cells.centres[own] + 2 * np.outer(heights, normal))


def _normal(cells: Polyhedra, patch: CellPatch) -> Array:
    total = cells.areas[patch.faces].sum(0)
    return total / (np.linalg.norm(total) or 1.0)


def _rotation(start: Array, end: Array, axis: tuple[float, ...]) -> Array:
    """The rotation about the `axis` that turns `start` to `end`. With none, the smallest."""
    unit = np.array(axis or np.cross(start, end), float)
    unit /= np.linalg.norm(unit) or 1.0
    angle = np.arctan2(unit @ np.cross(start, end), start @ end - (start @ unit) * (end @ unit))
    return np.asarray(Rotation.from_rotvec(angle * unit).as_matrix())
