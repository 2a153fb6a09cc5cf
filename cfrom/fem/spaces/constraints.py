"""Boundary conditions by name, and the unknowns that they leave free."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, side_nodes
from cfrom.fem.spaces.fields import Field, FieldLike
from cfrom.fem.spaces.space import Space


@dataclass(frozen=True)
class NoSlip:
    """u = 0. It wins at the nodes that it shares with any other condition."""


@dataclass(frozen=True)
class Velocity:
    """u = `value`: numbers, formulas, or a function of the points (dimension, n) and the time."""

    value: FieldLike


@dataclass(frozen=True)
class Slip:
    """u . n = 0 with no shear, on straight walls and planes of symmetry."""


@dataclass(frozen=True)
class Outflow:
    """viscosity du/dn - p n = 0."""


Condition = NoSlip | Velocity | Slip | Outflow
NAMED: dict[str, Condition] = {
    "no-slip": NoSlip(),
    "outflow": Outflow(),
    "slip": Slip(),
    "symmetry": Slip(),
}
_PRECEDENCE = (Outflow, Slip, Velocity, NoSlip)
_LEAK = 0.01  # the net flux, over the gross, that is put down to interpolation and spread out
_CORNER = np.radians(30)  # a smaller angle at every corner of a facet means a curved wall


class Constraints:
    """A field is `extension @ unknowns + values(t)`, with the unknowns numbered node by node.

    `number` (nodes, dimension) gives the unknown of each direction, or -1. The directions are the
    axes, except at a node on a slanted slip wall, where they are the columns of `frames[turn]`.
    """

    def __init__(self, space: Space, given: Mapping[str, Condition | str]) -> None:
        self._space, mesh, dim = space, space.mesh, space.shape.dimension
        self.conditions = {name: _condition(name, value) for name, value in given.items()}
        ranked = sorted(self.conditions, key=lambda n: _PRECEDENCE.index(type(self.conditions[n])))
        holder = np.full(len(mesh.cells) * len(space.shape.facets), -1, np.int32)
        for i, name in enumerate(ranked):
            holder[mesh._sides(name)] = i
        _check_covered(mesh, mesh._outer[holder[mesh._outer] < 0])
        self._sides = {name: mesh._outer[holder[mesh._outer] == i] for i, name in enumerate(ranked)}
        self.open_sides = self._sides_of(Outflow)
        self.fields = {
            name: Field(f"The velocity on '{name}'", condition.value, dim)
            for name, condition in self.conditions.items()
            if isinstance(condition, Velocity)
        }
        setter = np.full(len(space.all_points), -1)
        for i, name in enumerate(ranked):
            if isinstance(self.conditions[name], NoSlip | Velocity):
                setter[self._nodes(self._sides[name])] = i
        self._driven = [
            _Driven(space, field, self._sides[name], setter == ranked.index(name))
            for name, field in self.fields.items()
            if self._sides[name].size
        ]
        self.steady = all(part.field.is_steady(part.points) for part in self._driven)
        self._number(setter >= 0)
        self._kept: Array | None = None

    def values(self, time: float, incompressible: bool) -> Array:
        """A field (n,) that has the boundary values, and is zero elsewhere."""
        if self._kept is not None:
            return self._kept
        field, fluxes = np.zeros(self.number.shape), np.zeros(2)
        for part in self._driven:
            values = part.field(part.points, time)
            field[part.local] = values[part.kept]
            if incompressible and not self.open_sides.size:
                fluxes += (values * part.normals).sum(), np.abs(values * part.normals).sum()
                fluxes[1] += 1e-8 * np.abs(values).max() * np.abs(part.normals).sum()
        if abs(fluxes[0]) > _LEAK * fluxes[1]:
            raise InputError(
                f"At t = {time:g} the boundary values carry a net flux of {-fluxes[0]:.4g} into "
                "the domain, and it has no way out. Balance them, or make a boundary an outflow."
            )
        self._kept = field.ravel() if self.steady else None
        return field.ravel()

    def restrict(self, field: Array) -> Array:
        """`restriction @ field`, by plain indexing where no node is turned."""
        return field.take(self._entries) if len(self.frames) == 1 else self.restriction @ field

    def extend(self, unknowns: Array) -> Array:
        """`extension @ unknowns`, likewise."""
        if len(self.frames) > 1:
            return self.extension @ unknowns
        field = np.zeros(self.number.size)
        field[self._entries] = unknowns
        return field

    def _nodes(self, sides: Array) -> Array:
        return side_nodes(self._space.shape, self._space.all_cells, sides)

    def _sides_of(self, kind: type) -> Array:
        chosen = [s for name, s in self._sides.items() if isinstance(self.conditions[name], kind)]
        return np.concatenate([np.zeros(0, int), *chosen])

    def _number(self, held: Array) -> None:
        space, dim = self._space, self._space.shape.dimension
        free = np.repeat(~held[:, None], dim, axis=1)
        nodes, spread, frames = self._slip_directions()
        straight: Any = (np.abs(spread - spread * np.eye(dim)) < 1e-12).all((1, 2))
        blocked = np.linalg.eigvalsh(spread) > 1e-8
        free[nodes] &= ~np.where(straight[:, None], spread.diagonal(0, 1, 2) > 1e-8, blocked)
        turn = np.zeros(len(held), np.int32)
        turn[nodes[~straight]] = 1 + np.arange((~straight).sum())
        self.frames = np.r_[np.eye(dim)[None], frames[~straight]]
        self.all_free, mine = free, space.sharing.numbers
        self.sharing = space.sharing.repeat(dim).subset(free.ravel())
        self.turn, free = turn[mine], free[mine]
        self.number = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1).astype(np.int32)
        self.fixed = np.flatnonzero(np.repeat(held[mine], dim))
        self.nodes, direction = np.nonzero(free)
        columns = self.frames[self.turn[self.nodes], :, direction]
        unknown_, axis = np.nonzero(columns)
        entries = (columns[unknown_, axis], (self.nodes[unknown_] * dim + axis, unknown_))
        self.extension = sparse.csr_array(entries, (free.size, len(self.nodes)))
        self.restriction = self.extension.T.tocsr()
        self._entries = self.nodes * dim + direction

    def _slip_directions(self) -> tuple[Array, Array, Array]:
        """The nodes on slip walls, the mean of n n' at each, and the eigenvectors of that."""
        mesh, sides = self._space.mesh, self._sides_of(Slip)
        dim = mesh.dimension
        if not sides.size:
            return sides, np.zeros((0, dim, dim)), np.zeros((0, dim, dim))
        coordinates = mesh.points[side_nodes(mesh._shape, mesh.cells, sides)]
        measures, integrals = geometry.facet_integrals(mesh._shape, coordinates, sides)
        normals = integrals.sum(1) / measures[:, None]
        nodes, which = np.unique(self._nodes(sides), return_inverse=True)
        spread = np.zeros((len(nodes), dim, dim))
        np.add.at(spread, which, (normals[:, :, None] * normals[:, None])[:, None])
        spread /= np.bincount(which.ravel())[:, None, None]
        sizes, frames = np.linalg.eigh(spread)
        kinked = ((sizes > 1e-8) & (sizes < np.sin(_CORNER / 2) ** 2)).any(1)
        curved = kinked[which[:, :dim]].all(1) | (np.linalg.norm(normals, axis=1) < 1 - 1e-8)
        if curved.any():
            name = next(n for n, s in self._sides.items() if sides[curved][0] in s)
            raise InputError(f"Slip needs straight walls, and '{name}' is curved.")
        return nodes, spread, frames


class _Driven:
    """A boundary with a given velocity: its points, their integrals of phi n, and our share."""

    def __init__(self, space: Space, field: Field, sides: Array, sets: Array) -> None:
        facets = side_nodes(space.shape, space.all_cells, sides)
        nodes, which = np.unique(facets, return_inverse=True)
        self.field, self.points = field, space.all_points[nodes]
        self.normals = np.zeros_like(self.points)
        integrals = geometry.facet_integrals(space.shape, space.all_points[facets], sides)[1]
        np.add.at(self.normals, which, integrals)
        self.kept = sets[nodes] & (space.local[nodes] >= 0)
        self.local = space.local[nodes[self.kept]]


def _condition(name: str, given: object) -> Condition:
    if isinstance(given, str):
        if given not in NAMED:
            raise unknown(f"condition on '{name}':", given, NAMED)
        return NAMED[given]
    if not isinstance(given, Condition):
        raise InputError(
            f"The condition on '{name}' must be NoSlip(), Velocity(...), Slip() or Outflow()."
        )
    return given


def _check_covered(mesh: Mesh, bare: Array) -> None:
    if not bare.size:
        return
    names = [f"'{name}'" for name, sides in mesh.boundaries.items() if np.isin(sides, bare).any()]
    if names:
        raise InputError(
            f"No condition is given on the boundary {', '.join(names)}. "
            "Give each one no-slip, slip, outflow or a velocity."
        )
    points = mesh.points[side_nodes(mesh._shape, mesh.cells, bare).ravel()]
    low, high = (", ".join(f"{x:g}" for x in end) for end in (points.min(0), points.max(0)))
    raise InputError(
        f"{len(bare)} facet(s) of the boundary, between ({low}) and ({high}), have no name and no "
        "condition. Name them in the mesh file, or pick them by a formula such as "
        'walls = { where = "y < 1e-9", type = "no-slip" }.'
    )
