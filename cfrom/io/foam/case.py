"""An OpenFOAM case: which of its times can be used, its mesh, and its fields."""

import contextlib
import dataclasses
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.core.parallel import ALONE, Group
from cfrom.core.terminal import note
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.mending import Survey, survey
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points, twin_sides
from cfrom.fem.mesh.polyhedra import SplitCells, flat_split, solid_split
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.dictionaries.syntax import read_dictionary
from cfrom.io.foam.fields import VolumeField
from cfrom.io.foam.folders import Folders, layouts
from cfrom.io.foam.polymesh import PolyMesh, read_polymesh
from cfrom.io.foam.scratch import Scratch

# The .org line's file, and then the .com line's.
FLUID = ("constant/physicalProperties", "constant/transportProperties")
_LONE = 5.0  # times the usual interval: an early time this far ahead of the next stands alone
_LAST, _LEAP = 5, 20.0  # Among so many last times, a speed that leaps by this factor has blown up.
_HUGE = 1e30


class FoamCase:
    """The case in a `folder`. Nothing is read until it is needed, and nothing is ever written.

    Attributes:
        group: The processes that share its cells. Only one that is alone can split them.
        notices: What the user has been told of the case.
        divergence: The warning of a run whose last times blew up, once its times are known.
    """

    def __init__(self, folder: Path, group: Group = ALONE) -> None:
        self.folder, self.group = folder, group
        self._dictionaries: dict[str, Entries] = {}
        self._fields: dict[str, VolumeField] = {}
        self._usable: dict[str, list[str]] = {}
        self.notices: list[str] = []
        self.divergence: str | None = None

    @cached_property
    def whole(self) -> "FoamCase":
        """The case with all its cells on this process."""
        if self.group.size == 1:
            return self
        other = FoamCase(self.folder)
        other.notices = self.notices
        return other

    def tell(self, notice: str) -> None:
        """Print it, unless that has been done."""
        if notice not in self.notices:
            self.notices.append(notice)
            note(notice)

    def dictionary(self, name: str) -> Entries:
        """A file such as "system/controlDict". It is empty if the case has none."""
        if name not in self._dictionaries:
            self._dictionaries[name] = read_dictionary(self.folder / name, self.folder)
        return self._dictionaries[name]

    @property
    def fluid(self) -> Entries:
        return next(filter(None, map(self.dictionary, FLUID)), Entries())

    @cached_property
    def functions(self) -> dict[str, Entries]:
        """The case's function objects, without those that are switched off."""
        control = self.dictionary("system/controlDict")
        found = {**self.dictionary("system/functions"), **control.table("functions")}
        listed = control.get("functions")
        if isinstance(listed, list) and listed and type(listed[-1]) is list:
            found |= dict(zip(map(str, listed[-1][::2]), listed[-1][1::2], strict=False))
        return {n: e for n, e in found.items() if isinstance(e, Entries) and e.is_on("enabled")}

    @cached_property
    def transports(self) -> dict[str, Entries]:
        """The case's scalarTransport entries, by the field that each solves for."""
        entries = (e for e in self.functions.values() if e.word("type") == "scalarTransport")
        return {entry.word("field", "s"): entry for entry in entries}

    @cached_property
    def time_unit(self) -> float:
        """The seconds for each unit of the folders' names, which an engine has in degrees."""
        clock = self.dictionary("system/controlDict").table("userTime")
        if clock.word("type", "real") not in ("real", "engine"):
            raise InputError(f"cfrom does not know its userTime, of the type {clock.word('type')}.")
        if clock.word("type") != "engine":
            clock = self.dictionary("constant/engineGeometry")
            if "rpm" not in clock:
                return 1.0
        with naming("The engine's speed"):
            key = "omega" if "omega" in clock else "rpm"
            in_rpm = key == "rpm" and not "".join(clock.units(key)).isalpha()
            if not 0 < (speed := clock.number(key) * (np.pi / 30 if in_rpm else 1)) < np.inf:
                raise InputError("It must be positive.")
        return float(1 / np.degrees(speed))

    def seconds(self, names: Sequence[str]) -> Array:
        """The times of some folders."""
        return np.array(names, float) * self.time_unit

    @cached_property
    def gravity(self) -> Array | None:
        """The gravity of a case which solves Boussinesq's equations, and None for any other."""
        if not ({"beta", "TRef"} <= self.fluid.keys() and self.folders.times_with("p_rgh")):
            return None
        with naming("constant/g"):
            if (gravity := self.dictionary("constant/g").numbers("value")).shape != (3,):
                raise InputError("Its value must be a vector of three numbers.")
        return gravity

    @cached_property
    def weight(self) -> Array | None:
        """With `gravity`, g and then c, for the part g . x + c of p that is the fluid's weight."""
        if self.gravity is None:
            return None
        height = self.dictionary("constant/hRef")
        return np.r_[
            self.gravity, np.linalg.norm(self.gravity) * (height.number("value") if height else 0)
        ]

    @cached_property
    def folders(self) -> Folders:
        """The folders of the whole case or of a decomposed form, whichever has the most results."""
        found = [f for f in layouts(self.folder, self.group) if self._instances(f, "faces")]
        if not found:
            regions = [p.parent.name for p in self.folder.glob("constant/*/polyMesh")]
            raise InputError(
                f"It has several regions ({', '.join(sorted(regions))}), which is not supported."
                if regions
                else "It has no mesh in constant/polyMesh. Mesh and run the case first."
            )
        times = [set(folders.times_with("U")) for folders in found]
        best = int(np.argmax([len(names) for names in times]))
        if left := sorted(filter(float, set().union(*times) - times[best]), key=float):
            note(
                f"{self.folder}: {found[best].roots[0].name if best else 'The whole case'} has the "
                f"most times, and is read. It lacks {len(left)}, from t = {left[0]} to {left[-1]}. "
                "To use them all, run reconstructPar."
            )
        return found[best]

    @cached_property
    def mesh(self) -> PolyMesh:
        topology, points = (self._instances(self.folders, name) for name in ("faces", "points"))
        # A mesh that moves is taken where it first stood.
        first = [name for name in points if _rank(name) >= _rank(topology[-1])] or topology[-1:]
        return read_polymesh(self.folders, topology[-1], first[-1 if len(first) < 3 else 0])

    @property
    def moves(self) -> bool:
        faces = self._instances(self.folders, "faces")[-1]
        return sum(_rank(n) > _rank(faces) for n in self._instances(self.folders, "points")) > 1

    @cached_property
    def axes(self) -> Array:
        """(3, dimension). They take vectors and places to the model's coordinates."""
        return np.eye(3) if self.mesh.plane is None else self.mesh.plane

    @cached_property
    def depth(self) -> float:
        """The thickness of a 2D case, and otherwise 1."""
        if (plane := self.mesh.plane) is None:
            return 1.0
        return float(self.mesh.part.extents(self.mesh.cells.points @ np.cross(*plane.T)))

    @cached_property
    def split(self) -> SplitCells:
        cells, plane = self.mesh.cells, self.mesh.plane
        return solid_split(cells) if plane is None else flat_split(cells, self.mesh.empty, plane)

    @cached_property
    def survey(self) -> Survey:
        """The mesh for the finite elements, with a boundary for each patch."""
        split, kind = self.split, ("triangle", "tetra")[self.axes.shape[1] - 2]
        if split.folded.size:
            where = ", ".join(f"{x:.5g}" for x in self.mesh.cells.centres[split.folded[0]])
            raise InputError(
                f"{len(split.folded):,} cell(s), as at ({where}), are too concave or warped to be "
                "split into simplices."
            )
        block = (kind, split.grid.simplices) if split.quads is None else ("quad", split.quads)
        facets = {
            name: [split.facets[np.isin(split.part_of, patch.faces)]]
            for name, patch in self.mesh.patches.items()
            if patch.kind != "empty"
        }
        found = survey(split.grid.points, [block], facets)
        own = {name: self._own_faces(found.mesh, name) for name in found.mesh.boundaries}
        return dataclasses.replace(found, mesh=dataclasses.replace(found.mesh, boundaries=own))

    def patch_grid(self, name: str, chosen: Mask | slice = slice(None)) -> Grid:
        """A patch's faces, or the `chosen` ones, as cells in the order of its values."""
        faces, split = self.mesh.patches[name].faces[chosen], self.split
        number = np.full(len(self.mesh.cells.owner), -1)
        number[faces] = np.arange(len(faces))
        own = number[split.part_of] >= 0
        centres = self.mesh.cells.face_centres[faces] @ self.axes
        return Grid(split.grid.points, split.facets[own], number[split.part_of[own]], centres)

    def field(self, time: str, name: str) -> VolumeField:
        """The last three stay in memory. With `gravity`, p is without the fluid's own weight."""
        if (key := f"{time}/{name}") not in self._fields:
            self._fields = dict(list(self._fields.items())[-2:])
            self._fields[key] = VolumeField(self.folder, self.folders, self.mesh, key)
            self._fields[key].take_off(self.weight if name == "p" else None)
        return self._fields[key]

    @cached_property
    def scratch(self) -> Scratch:
        """The fields as they were written."""
        given = self.folder, self.folders, self.mesh
        return Scratch(
            lambda time, name: VolumeField(*given, f"{time}/{name}"), self.mesh, self.axes
        )

    def usable(self, field: str = "U") -> list[str]:
        """The times that have a field on the present mesh, but for a last one that is cut off."""
        if field not in self._usable:
            self._usable[field] = self._whole(field)
        return self._usable[field]

    def first_of_use(self, field: str = "U") -> str:
        """Time 0 has a guess and no solution. A lone early time is where a longer run restarted."""
        names = self.usable(field)
        names = [name for name in names if float(name)] if float(names[0]) == 0 else names
        if not names:
            raise InputError("It has no results, only the time 0. Run the solver first.")
        gaps = np.diff([float(name) for name in names])
        early = range(min(len(gaps) // 2, 1000))
        return names[
            1 + max((i for i in early if gaps[i] > _LONE * np.median(gaps[i + 1 :])), default=-1)
        ]

    def _whole(self, field: str) -> list[str]:
        folders, having = self.folders, self.folders.times_with(field)
        if not having:
            raise InputError(f"No time folder has the field {field}. Run the solver first.")
        meshes = self._instances(folders, "faces")
        names = [name for name in having if _rank(name) >= _rank(meshes[-1])]
        if len(names) < 2 < len(having):
            raise InputError("Its mesh changes its cells in time, which is not supported.")
        if before := [name for name in having if name not in names and float(name)]:
            note(
                f"{self.folder}: The times up to {before[-1]} have another mesh, and are left out."
            )
        if lacking := [name for name in folders.names if name not in having and float(name)]:
            note(
                f"{self.folder}: {len(lacking)} time folder(s), up to {lacking[-1]}, have no "
                f"{field}, and are skipped."
            )
        scratch = self.scratch  # a fault of the mesh is none of the last time's
        if len(names) > 1 and float(names[-2]):
            others = ["p", "T", *self.transports] if field == "U" else []
            others = [name for name in others if folders.has(f"{names[-2]}/{name}")]
            try:
                for name in (field, *others):
                    scratch.facts(names[-1], name)
            except InputError as error:
                note(f"The last time, {names.pop()}, is not whole, and is skipped. {error}")
        return self._before_divergence(names, field)

    def _before_divergence(self, names: list[str], field: str) -> list[str]:
        """A run that blows up may write a few times before it stops."""

        def peak(time: str, name: str = field) -> float:
            return self.scratch.facts(time, name).peak

        def is_finite(time: str) -> bool:
            return all(
                peak(time, n) < _HUGE for n in (field, "p") if self.folders.has(f"{time}/{n}")
            )

        count = len(names)
        with contextlib.suppress(InputError):  # a damaged time is an error only if it is wanted
            while count > 1 and not is_finite(names[count - 1]):
                count -= 1
            # The first of these is a yardstick only if the flow has had time to start.
            last = [peak(time) for time in names[max(1, count - _LAST) : count]]
            leaps = (i for i in range(1, len(last)) if min(last[i:]) > _LEAP * max(last[:i]) > 0)
            count -= len(last) - next(leaps, len(last))
        if count < len(names):
            self.divergence = (
                f"The run diverged: from t = {names[count]} on, its fields are not finite or are "
                "far too large. Those times are left out, and the ones before may be affected."
            )
            self.tell(f"Warning: {self.divergence}")
        return names[:count]

    @staticmethod
    def _instances(folders: Folders, file: str) -> list[str]:
        return ["constant"] * folders.has(f"constant/polyMesh/{file}") + folders.times_with(
            f"polyMesh/{file}"
        )

    def _own_faces(self, mesh: Mesh, name: str) -> Indices:
        """The two faces of a baffle share their points, and each belongs to a patch of its own."""
        sides, cells = mesh.boundaries[name], self.mesh.cells
        if (twin_sides(mesh)[sides] < 0).all():
            return sides
        faces, corners = self.mesh.patches[name].faces, side_points(mesh, sides)
        theirs = cells.areas[faces] @ self.axes
        theirs /= np.linalg.norm(theirs, axis=1, keepdims=True)
        ours = geometry.unit_normals(shape_of(mesh), corners, sides)
        shift = 1e-3 * np.ptp(corners, axis=1).max(1).min()
        tree = KDTree(cells.face_centres[faces] @ self.axes + shift * theirs)
        return sides[(ours * theirs[tree.query(corners.mean(1) + shift * ours)[1]]).sum(1) > 0]


def _rank(instance: str) -> float:
    return -np.inf if instance == "constant" else float(instance)
