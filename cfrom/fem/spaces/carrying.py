"""Carrying a finite-element field over to another mesh."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.mesh.locating import locate, mapped
from cfrom.fem.mesh.mesh import Mesh, shape_of
from cfrom.fem.spaces.space import Space

_INWARD = 1e-9  # of the way to a cell's centre: a node on a thin wall then finds its own face
_OUTSIDE = 0.25  # of a cell's size: two meshes of one curved wall differ by less


@dataclass(frozen=True, eq=False)
class CellField:
    """A field's `values` (cells, nodes, components) at the nodes of each cell of its `mesh`.

    The components of a whole state are the velocity's, and then one for each of the `scalars`.
    """

    mesh: Mesh
    values: Array
    scalars: tuple[str, ...] = ()

    def split(self) -> tuple["CellField", dict[str, "CellField"]]:
        """The velocity of a whole state, and each scalar by its name."""
        ends = self.mesh.dimension + np.arange(len(self.scalars))
        velocity, *rest = (CellField(self.mesh, v) for v in np.split(self.values, ends, axis=2))
        return velocity, dict(zip(self.scalars, rest, strict=True))


def cell_field(mesh: Mesh, nodes: Indices, state: Array, scalars: Iterable[str]) -> CellField:
    """A whole `state`, with the velocity first, for the cells' `nodes`."""
    count = int(nodes.max()) + 1
    velocity, rest = np.split(state, [count * mesh.dimension])
    values = np.c_[velocity.reshape(count, -1), rest.reshape(-1, count).T]
    return CellField(mesh, values[nodes], tuple(scalars))


def carry(field: CellField, space: Space, quiet: bool = False) -> Array:
    """The field at all the nodes of a space. Those outside its mesh get the values nearby."""
    source, shape, points = field.mesh, shape_of(field.mesh), space.all_points
    if source.dimension != space.mesh.dimension:
        raise InputError(
            f"The run to start from is {source.dimension}D, and this mesh is "
            f"{space.mesh.dimension}D."
        )
    if field.values.shape[:2] == space.all_cells.shape and all(
        np.array_equal(getattr(source, key), getattr(space.mesh, key))
        for key in ("cells", "points")
    ):
        values = np.empty((len(points), field.values.shape[2]))
        values[space.all_cells] = field.values
        return values
    owner, local = np.divmod(np.unique(space.all_cells, return_index=True)[1], space.cells.shape[1])
    inside = space.shape.nodes + _INWARD * (space.shape.centre - space.shape.nodes)
    points = mapped(space.mesh, owner, inside[local])
    cells, places = locate(source, points)
    coordinates = source.points[source.cells[cells]]
    gaps = np.linalg.norm(mapped(source, cells, places) - points, axis=1)
    if not quiet:
        _tell_outside(source, (gaps > _OUTSIDE * np.ptp(coordinates, axis=1).max(1)).mean())
    weights = shape.basis(shape.degree_of(field.values), places)[0]
    return np.einsum("nk,nkd->nd", weights, field.values[cells])


def _tell_outside(source: Mesh, share: float) -> None:
    low, high = (end.round(12).tolist() for end in (source.points.min(0), source.points.max(0)))
    fact = f"{share:.1%} of this mesh's nodes lie outside that of the run to start from"
    if share > 0.9:
        raise InputError(f"{fact}, which spans {low} to {high}. Check the place and the units.")
    if share:
        note(f"Warning: {fact}. They start with the values at its nearest boundary.")
