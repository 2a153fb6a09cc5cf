"""A mesh of finite volumes, as arrays of faces."""

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, unknown
from cfrom.domain.polyhedra import Polyhedra
from cfrom.fv.coupling import CellPatch, images
from cfrom.fv.kernels import Faces, add_gradient, measure_faces


class CellMesh:
    """The polyhedra `cells`, with their `patches`. A slab between empty patches is 2D.

    A field has a value at each node. The nodes are the cells, and then the faces of each patch that
    is not empty. The node of a cyclic or a wedge's face stands for the cell beyond it.

    Attributes:
        axes: (3, dimension). They take vectors and places to the model's coordinates.
        volumes: The cells' volumes. In 2D, these and the areas are for a unit of depth.
        nodes: The nodes of each patch.
        outer: The face of each node past the cells.
        images: The cells beyond each coupled patch.
        least_squares: Whether its gradients are by least squares, and not by Gauss's sum.
    """

    def __init__(
        self, cells: Polyhedra, patches: Mapping[str, CellPatch], least_squares: bool = False
    ) -> None:
        self.least_squares = least_squares
        self.cells, self.patches, self.count = cells, dict(patches), cells.count
        empty = [patch.faces for patch in patches.values() if patch.kind == "empty"]
        self.axes = cells.plane(np.concatenate(empty)) if empty else np.eye(3)
        self.dimension = self.axes.shape[1]
        self.depth = float(np.ptp(cells.points @ np.cross(*self.axes.T))) if empty else 1.0
        self.volumes = np.abs(cells.volumes) / self.depth
        if not self.volumes.min() > 0:
            where = ", ".join(f"{x:.5g}" for x in cells.centres[self.volumes.argmin()])
            raise InputError(f"The cell at ({where}) has no volume. Run checkMesh on the mesh.")
        held = {name: patch.faces for name, patch in patches.items() if patch.kind != "empty"}
        ends = (self.count + np.cumsum([0, *map(len, held.values())])).tolist()
        self.nodes = {name: slice(*ends[i : i + 2]) for i, name in enumerate(held)}
        self.size: int = ends[-1]
        found = {name: images(cells, patches, name) for name in held}
        self.images = {name: beyond for name, beyond in found.items() if beyond}
        self.faces, self.outer = self._faces(np.concatenate([np.zeros(0, int), *held.values()]))
        measure_faces(self.faces)
        for name in self.nodes.keys() - self.images.keys():
            self.faces.weights[self.faces_of(name)] = 0

    def __repr__(self) -> str:
        return f"CellMesh({self.count:,} cells in {self.dimension}D)"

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
        return centres
