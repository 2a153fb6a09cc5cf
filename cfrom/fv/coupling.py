"""The cells beyond a cyclic patch or a wedge, or beyond the seam to another process."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cfrom.core.arrays import Array, Indices
from cfrom.core.sharing import Sharing
from cfrom.domain.cell_parts import CellPart
from cfrom.domain.polyhedra import Polyhedra
from cfrom.solvers.choice import connect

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
    """Beyond each face of a patch lies one of the whole mesh's `cells`, turned by the `rotation`.

    The images have these `centres`, and the processes at their `homes` have those cells.
    """

    cells: Indices
    homes: Indices
    rotation: Array
    centres: Array


class Beyond:
    """Fetches the values of some `cells` of the whole mesh from the processes at their `homes`.

    Each of them is among the `rim` of its process, which are the cells that have a coupled face.
    """

    def __init__(self, part: CellPart, rim: Indices, cells: Indices, homes: Indices) -> None:
        group, own, total = part.group, part.cells.numbers[rim], part.cells.total
        away, self._rim = homes != group.rank, rim
        ghosts, first, which = np.unique(cells[away], return_index=True, return_inverse=True)
        self._places = np.searchsorted(own, cells)
        self._places[away] = len(own) + which
        owners = np.r_[np.full(len(own), group.rank), homes[away][first]]
        linked = connect if group.size > 1 else None
        self._sharing = Sharing(group, np.r_[own, ghosts], total, total, owners, linked)

    def __call__(self, values: Array) -> Array:
        """For each process's `values` in its cells."""
        known = np.zeros((len(self._sharing.numbers), *values.shape[1:]))
        known[: len(self._rim)] = values[self._rim]
        self._sharing.complete(known)
        return known[self._places]


def images(
    cells: Polyhedra, part: CellPart, patches: Mapping[str, CellPatch], name: str
) -> Images | None:
    """None for a plain boundary, or for a coupled one whose other side does not match it."""
    patch = patches[name]
    if patch.kind == "cyclic" and patch.partner in patches:
        return _cyclic(cells, part, patch, patches[patch.partner])
    others = [other for n, other in patches.items() if other.kind == "wedge" and n != name]
    return _wedge(cells, part, patch, others) if patch.kind == "wedge" and others else None


def _cyclic(cells: Polyhedra, part: CellPart, ours: CellPatch, theirs: CellPatch) -> Images | None:
    """The faces are paired by their places, since a decomposed case has them in any order."""
    group, own = part.group, cells.owner[theirs.faces]
    areas, there = (
        group.joined(every[theirs.faces]) for every in (cells.areas, cells.face_centres)
    )
    here, sizes = cells.face_centres[ours.faces], np.linalg.norm(cells.areas[ours.faces], axis=1)
    middle = group.sum(sizes @ here) / group.sum(sizes.sum())
    offsets = there - np.average(there, 0, np.linalg.norm(areas, axis=1))
    turned = _rotation(-_normal(cells, part, theirs), _normal(cells, part, ours), ours.axis)
    for rotation in (turned, np.eye(3)):
        gaps, partners = KDTree(offsets @ rotation.T).query(here - middle)
        misses = np.linalg.norm(areas[partners] @ rotation.T + cells.areas[ours.faces], axis=1)
        if not group.any(not ((gaps < _MATCH * sizes**0.5) & (misses < _MATCH * sizes)).all()):
            lists = part.cells.numbers[own], np.full(len(own), group.rank), cells.centres[own]
            numbers, homes, centres = (group.joined(items)[partners] for items in lists)
            return Images(numbers, homes, rotation, here + (centres - there[partners]) @ rotation.T)
    return None


def _wedge(cells: Polyhedra, part: CellPart, ours: CellPatch, others: list[CellPatch]) -> Images:
    """Two reflections, in the wedge's middle plane and then in its side, turn a cell on by one."""
    normal, own = _normal(cells, part, ours), cells.owner[ours.faces]
    middle = normal - min((_normal(cells, part, o) for o in others), key=lambda n: n @ normal)
    first, second = (np.eye(3) - 2 * np.outer(n, n) / (n @ n) for n in (middle, normal))
    heights = (cells.face_centres[ours.faces] - cells.centres[own]) @ normal
    centres, homes = (
        cells.centres[own] + 2 * np.outer(heights, normal),
        np.full(len(own), part.group.rank),
    )
    return Images(part.cells.numbers[own], homes, second @ first, centres)


def _normal(cells: Polyhedra, part: CellPart, patch: CellPatch) -> Array:
    total = part.group.sum(cells.areas[patch.faces].sum(0))
    return total / (np.linalg.norm(total) or 1.0)


def _rotation(start: Array, end: Array, axis: tuple[float, ...]) -> Array:
    """The rotation about the `axis` that turns `start` to `end`. With none, the smallest."""
    unit = np.array(axis or np.cross(start, end), float)
    unit /= np.linalg.norm(unit) or 1.0
    angle = np.arctan2(unit @ np.cross(start, end), start @ end - (start @ unit) * (end @ unit))
    return np.asarray(Rotation.from_rotvec(angle * unit).as_matrix())
