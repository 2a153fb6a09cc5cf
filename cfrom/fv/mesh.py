"""A mesh of finite volumes, as arrays of faces."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, unknown
from cfrom.core.sharing import Sharing
from cfrom.domain.cell_parts import CellPart
from cfrom.domain.polyhedra import Polyhedra
from cfrom.fv.coupling import Beyond, CellPatch, images
from cfrom.fv.kernels import Faces, add_gradient, measure_faces
from cfrom.solvers.choice import connect


class PatchNodes(NamedTuple):
    """Some boundary nodes of all the processes. Each process lists them all, in one order.

    They have these `numbers` in the whole mesh, and their faces lie at the `points`. This process's
    are at the `places` in the list. `joined` lists each process's values for its own.
    """

    numbers: Indices
    points: Array
    places: Indices
    joined: Callable[[Array], Array]


class CellMesh:
    """One process's polyhedra `cells`, with their `patches`. A slab between empty patches is 2D.

    A field has a value at each node. The nodes are the cells, then the faces of each patch that is
    not empty, and then the `seams` to other processes. The node of a seam, or of a cyclic or a
    wedge's face, stands for the cell beyond it.

    Attributes:
        part: Where the cells lie in the whole mesh, which a `group` of processes shares.
        axes: (3, dimension). They take vectors and places to the model's coordinates.
        volumes: The cells' volumes. In 2D, these and the areas are for a unit of depth.
        nodes: The nodes of each patch.
        outer: The face of each node past the cells.
        images: The cells beyond each coupled patch.
        coupled: The nodes that stand for cells, and `beyond` what fetches those cells' values.
        least_squares: Whether its gradients are by least squares, and not by Gauss's sum.
    """

    def __init__(
        self,
        cells: Polyhedra,
        patches: Mapping[str, CellPatch],
        least_squares: bool = False,
        part: CellPart | None = None,
    ) -> None:
        self.part = part = part or CellPart.of_all(cells, {n: p.faces for n, p in patches.items()})
        self.least_squares, self.group = least_squares, part.group
        self.cells, self.patches, self.count = cells, dict(patches), cells.count
        empty = [patch.faces for patch in patches.values() if patch.kind == "empty"]
        self.axes = part.plane(cells, np.concatenate(empty)) if empty else np.eye(3)
        self.dimension = self.axes.shape[1]
        self.depth = float(part.extents(cells.points @ np.cross(*self.axes.T))) if empty else 1.0
        with self.group.agreeing():
            self.volumes = np.abs(cells.volumes) / self.depth
            if not self.volumes.min() > 0:
                where = ", ".join(f"{x:.5g}" for x in cells.centres[self.volumes.argmin()])
                raise InputError(f"The cell at ({where}) has no volume. Run checkMesh on the mesh.")
        held = {name: patch.faces for name, patch in patches.items() if patch.kind != "empty"}
        ends = (self.count + np.cumsum([0, *map(len, held.values()), len(part.seams)])).tolist()
        self.nodes = {name: slice(*ends[i : i + 2]) for i, name in enumerate(held)}
        self.seams = slice(*ends[-2:])
        self.size: int = ends[-1]
        found = {name: images(cells, part, patches, name) for name in held}
        self.images = {name: beyond for name, beyond in found.items() if beyond}
        outer = np.concatenate([*held.values(), part.seams])
        self.coupled = np.concatenate([*map(self.nodes_of, self.images), np.arange(*ends[-2:])])
        wanted = [
            *((own.cells, own.homes) for own in self.images.values()),
            (part.beyond, part.homes),
        ]
        rim = np.unique(cells.owner[outer[self.coupled - self.count]])
        self.beyond: Callable[[Array], Array] = Beyond(
            part, rim, *map(np.concatenate, zip(*wanted, strict=True))
        )
        self.faces, self.outer = self._faces(outer)
        measure_faces(self.faces)
        for name in self.nodes.keys() - self.images.keys():
            self.faces.weights[self.faces_of(name)] = 0

    def __repr__(self) -> str:
        return f"CellMesh({self.part.cells.total:,} cells in {self.dimension}D)"

    @cached_property
    def sharing(self) -> Sharing:
        """That of the nodes. A seam's is a ghost of the cell beyond it."""
        part, rank = self.part, self.group.rank
        if self.group.size == 1:
            return Sharing.alone(self.size)
        numbers, total = [part.cells.numbers], part.cells.total
        for own in map(part.patches.__getitem__, self.nodes):
            numbers, total = [*numbers, total + own.numbers], total + own.total
        owners = np.r_[np.full(self.seams.start, rank, np.int32), part.homes]
        return Sharing(
            self.group, np.concatenate([*numbers, part.beyond]), total, total, owners, connect
        )

    def listed(self, nodes: Indices) -> PatchNodes:
        """Some boundary `nodes`, which increase, with those of the other processes."""
        group, own = self.group, self.sharing.numbers[nodes]
        order = np.argsort(numbers := group.joined(own))

        def joined(values: Array) -> Array:
            return group.joined(values)[order]

        points = joined(self.faces.places[self.outer[nodes - self.count]])
        return PatchNodes(numbers[order], points, np.searchsorted(numbers[order], own), joined)

    def nodes_of(self, name: str) -> Indices:
        if name not in self.nodes:
            raise unknown("patch", name, self.nodes)
        return np.arange(self.nodes[name].start, self.nodes[name].stop)

    def faces_of(self, name: str) -> Indices:
        """A patch's places among the `faces`."""
        return self.outer[self.nodes_of(name) - self.count]

    def normals(self, name: str) -> Array:
        """A patch's outward unit normals."""
        areas = self.faces.areas[self.faces_of(name)]
        return areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-300)

    @property
    def mirrors(self) -> list[str]:
        """The patches of symmetry."""
        return [name for name in self.nodes if self.patches[name].kind.startswith("symmetry")]

    def around(self, cells: Indices) -> Indices:
        """All the faces of some cells."""
        chosen = np.zeros(self.size, bool)
        chosen[cells] = True
        return np.flatnonzero(chosen[self.faces.owner] | chosen[self.faces.other])

    def beside(self, nodes: Indices) -> tuple["CellMesh", Indices]:
        """The few faces that give the slopes on some plain boundary `nodes`, and their own nodes.

        The result serves the operators alone, and has no patches.
        """
        faces, part = self.faces, copy.copy(self)
        own = self.around(faces.owner[self.outer[nodes - self.count]])
        used, ends = np.unique([faces.owner[own], faces.other[own]], return_inverse=True)
        owner, other = ends.reshape(2, -1).astype(np.int32)
        part.count, part.size = int(np.searchsorted(used, self.count)), len(used)
        areas, places, weights, conductances = (column[own] for column in faces[2:6])
        part.faces = Faces(owner, other, areas, places, weights, conductances, faces.centres[used])
        part.volumes, part.images, part.nodes = self.volumes[used[: part.count]], {}, {}
        part.coupled, part.beyond = used[:0], lambda values: values[:0]
        vars(part).pop("fit", None)
        part.outer = np.searchsorted(own, self.outer[used[part.count :] - self.count])
        return part, used

    @cached_property
    def fit(self) -> tuple[Faces, Array]:
        """For least squares: the faces, whose areas are the weighted lines across them, and the
        inverse (cells, dimension, dimension) of each cell's sum for the coordinates themselves."""
        faces, axes = self.faces, (0,) * self.dimension
        lines = faces.centres[faces.other] - faces.centres[faces.owner]
        squares = np.maximum(np.sum(lines**2, axis=1), 1e-300)
        lines *= (np.linalg.norm(faces.areas, axis=1) / squares)[:, None]
        faces, moments = faces._replace(areas=lines), np.zeros((self.size, len(axes), len(axes)))
        add_gradient(faces, faces.centres, moments, axes, axes)
        # This keeps a cell on the rim of a part of a mesh from being singular.
        slight = 1e-14 * np.trace(moments, axis1=1, axis2=2)[:, None, None] + 1e-150
        return faces, np.linalg.inv((moments + slight * np.eye(len(axes)))[: self.count])

    def rotation(self, name: str) -> Array:
        """What turns a vector in a cell into that in its image beyond a coupled patch."""
        return self.axes.T @ self.images[name].rotation @ self.axes

    def _faces(self, outer: Indices) -> tuple[Faces, Indices]:
        """The faces that are not empty, and the places of the `outer` ones among them."""
        cells, centres = self.cells, self._centres(outer)
        owner, other = cells.owner.astype(np.int32, copy=False), cells.neighbour.astype(np.int32)
        other[outer] = np.arange(self.count, self.size)
        areas, places = cells.areas, cells.face_centres
        if self.dimension == 2:
            kept = np.flatnonzero(other >= 0)
            owner, other, outer = owner[kept], other[kept], np.searchsorted(kept, outer)
            areas, places = areas[kept] @ self.axes / self.depth, places[kept] @ self.axes
            centres = centres @ self.axes
        weights, conductances = np.empty((2, len(owner)))
        return Faces(owner, other, areas, places, weights, conductances, centres), outer

    def _centres(self, outer: Indices) -> Array:
        """As in OpenFOAM, the node of a plain face lies at the foot of its cell's centre."""
        cells = self.cells
        own, areas = cells.centres[cells.owner[outer]], cells.areas[outer]
        heights = np.sum((cells.face_centres[outer] - own) * areas, axis=1)
        squares = np.maximum(np.sum(areas**2, axis=1), 1e-300)
        centres = np.r_[cells.centres, own + areas * (heights / squares)[:, None]]
        for name, beyond in self.images.items():
            centres[self.nodes[name]] = beyond.centres
        centres[self.seams] = self.beyond(cells.centres)[self.coupled >= self.seams.start]
        return centres
