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
    """The field at the nodes of a space. Those outside its mesh get the values nearby."""
    source, shape, part = field.mesh, shape_of(field.mesh), space.part
    if source.dimension != space.mesh.dimension:
        raise InputError(
            f"The run to start from is {source.dimension}D, and this mesh is "
            f"{space.mesh.dimension}D."
        )
    if not part.group.any(not _lies_on(field, space)):
        values = np.empty((len(space), field.values.shape[2]))
        values[space.cells] = field.values[part.cells]
        return values
    owner, local = np.divmod(np.unique(space.cells, return_index=True)[1], space.cells.shape[1])
    inside = space.shape.nodes + _INWARD * (space.shape.centre - space.shape.nodes)
    points = mapped(space.mesh, owner, inside[local])
    cells, places = locate(source, points)
    coordinates = source.points[source.cells[cells]]
    gaps = np.linalg.norm(mapped(source, cells, places) - points, axis=1)
    if not quiet:
        outside = (gaps > _OUTSIDE * np.ptp(coordinates, axis=1).max(1))[space.sharing.owns]
        _tell_outside(source, part.group.sum(outside.sum()) / space.sharing.total)
    weights = shape.basis(shape.degree_of(field.values), places)[0]
    values = np.einsum("nk,nkd->nd", weights, field.values[cells])
    return space.sharing.add(values * space.sharing.owns[:, None])


def _lies_on(field: CellField, space: Space) -> bool:
    source, part = field.mesh, space.part
    sizes = *field.values.shape[:2], len(source.points)
    return (
        sizes == (part.count, space.cells.shape[1], part.point_count)
        and np.array_equal(source.cells[part.cells], part.points[part.mesh.cells])
        and np.array_equal(source.points[part.points], part.mesh.points)
    )


def _tell_outside(source: Mesh, share: float) -> None:
    low, high = (end.round(12).tolist() for end in (source.points.min(0), source.points.max(0)))
    fact = f"{share:.1%} of this mesh's nodes lie outside that of the run to start from"
    if share > 0.9:
        raise InputError(f"{fact}, which spans {low} to {high}. Check the place and the units.")
    if share:
        note(f"Warning: {fact}. They start with the values at its nearest boundary.")
