"""The unknowns that the boundary conditions leave free, and the values of the others."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, named_sides, outer_sides, shape_of, side_points
from cfrom.fem.spaces.conditions.slip import wall_normals
from cfrom.fem.spaces.conditions.table import CONDITIONS, Condition, find_condition
from cfrom.fem.spaces.fields import Field
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.space import Space

_LEAK = 0.01  # the net flux, over the gross, that is put down to interpolation and spread out


class Constraints:
    """A state is `extension @ unknowns + values(t)`, with the unknowns numbered node by node.

    Attributes:
        kinds: The row of the table of conditions, for each boundary.
        fields: The velocity of each boundary that has one.
        driven: The same with their points, for those that another condition does not cover.
        open_sides: The sides that fluid may pass freely.
        enclosed: Whether there is a pressure and no open side, so that its level is not set.
        steady: Whether the values are the same at all times.
        fixed: The entries of a state at the nodes where all directions are held.
        number: The unknown (nodes, dimension) of each direction at each node, or -1.
        frames: The directions at a node are the columns of `frames[turn[node]]`. They are the
            axes, except on a slanted slip wall.
        nodes: The node of each unknown.
        all_free: Which directions are free (nodes, dimension), on all the processes.
    """

    def __init__(self, mixed: MixedSpace, given: Mapping[str, Condition]) -> None:
        space, mesh = mixed.velocity, mixed.mesh
        found = {name: find_condition(name, condition) for name, condition in given.items()}
        self.kinds = {name: kind for name, (kind, _) in found.items()}
        effects = {name: effect for name, (_, effect) in found.items()}
        ranked = sorted(given, key=lambda name: CONDITIONS.index(self.kinds[name]))
        sides = _divide_boundary(mesh, ranked)

        def holding(directions: str) -> dict[str, Indices]:
            return {name: sides[name] for name in ranked if effects[name].holds == directions}

        self.open_sides = np.concatenate([np.zeros(0, int), *holding("none").values()])
        self.enclosed = mixed.pressure is not None and not self.open_sides.size
        self.fields = {
            name: Field(f"The velocity on '{name}'", effect.velocity, mesh.dimension)
            for name, effect in effects.items()
            if effect.velocity is not None
        }
        setter = np.full(len(space.all_points), -1)
        for name, held in holding("all").items():
            setter[space.side_nodes(held)] = ranked.index(name)
        self.driven = {
            name: DrivenBoundary(space, field, sides[name], setter == ranked.index(name))
            for name, field in self.fields.items()
            if sides[name].size
        }
        self.steady = all(part.field.is_steady(part.points) for part in self.driven.values())
        self._number(space, setter >= 0, holding("normal"))
        self._kept: Array | None = None

    def values(self, time: float) -> Array:
        """The state (n,) that has the boundary values, and is zero elsewhere."""
        if self._kept is not None:
            return self._kept
        field, fluxes = np.zeros(self.number.shape), np.zeros(2)
        for part in self.driven.values():
            values = part.field(part.points, time)
            field[part.local] = values[part.kept]
            if self.enclosed:
                fluxes += (values * part.normals).sum(), np.abs(values * part.normals).sum()
                fluxes[1] += 1e-8 * np.abs(values).max() * np.abs(part.normals).sum()
        if abs(fluxes[0]) > _LEAK * fluxes[1]:
            raise InputError(
                f"At t = {time:g} the boundary values carry a net flux of {-fluxes[0]:.4g} into "
                "the domain, and it has no way out. Balance them, or make a boundary an outflow."
            )
        self._kept = field.ravel() if self.steady else None
        return field.ravel()

    def rate(self, time: float, step: float) -> Array:
        """The time derivative of `values`, by a one-sided difference of second order."""
        now, soon, later = (self.values(time + k * step) for k in range(3))
        return (2 * (soon - now) - 0.5 * (later - now)) / step

    def on_boundary(self, state: Array) -> Array:
        """The state that agrees with `state` at the `fixed` entries, and is zero elsewhere."""
        field = np.zeros(len(state))
        field[self.fixed] = state[self.fixed]
        return field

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

    def _number(self, space: Space, held: Mask, slip_walls: Mapping[str, Indices]) -> None:
        dim = space.shape.dimension
        free = np.repeat(~held[:, None], dim, axis=1)
        nodes, spread, frames = wall_normals(space, slip_walls)
        straight = np.abs(spread - spread * np.eye(dim)).max((1, 2)) < 1e-12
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


class DrivenBoundary:
    """A boundary with a given velocity: its points, their integrals of phi n, and our share."""

    def __init__(self, space: Space, field: Field, sides: Indices, sets: Mask) -> None:
        facets = space.side_nodes(sides)
        nodes, which = np.unique(facets, return_inverse=True)
        self.field, self.points = field, space.all_points[nodes]
        self.normals = np.zeros_like(self.points)
        integrals = geometry.facet_integrals(space.shape, space.all_points[facets], sides)[1]
        np.add.at(self.normals, which, integrals)
        self.kept = sets[nodes] & (space.local[nodes] >= 0)
        self.local = space.local[nodes[self.kept]]


def _divide_boundary(mesh: Mesh, ranked: Sequence[str]) -> dict[str, Indices]:
    """The sides that each boundary keeps, when a later one takes those that they share."""
    outer = outer_sides(mesh)
    holder = np.full(len(mesh.cells) * len(shape_of(mesh).facets), -1, np.int32)
    for i, name in enumerate(ranked):
        holder[named_sides(mesh, name)] = i
    _check_covered(mesh, outer[holder[outer] < 0])
    return {name: outer[holder[outer] == i] for i, name in enumerate(ranked)}


def _check_covered(mesh: Mesh, bare: Indices) -> None:
    if not bare.size:
        return
    names = [f"'{name}'" for name, sides in mesh.boundaries.items() if np.isin(sides, bare).any()]
    if names:
        raise InputError(
            f"No condition is given on the boundary {', '.join(names)}. "
            "Give each one no-slip, slip, outflow or a velocity."
        )
    points = side_points(mesh, bare).reshape(-1, mesh.dimension)
    low, high = (", ".join(f"{x:g}" for x in end) for end in (points.min(0), points.max(0)))
    raise InputError(
        f"{len(bare)} facet(s) of the boundary, between ({low}) and ({high}), have no name and no "
        "condition. Name them in the mesh file, or pick them by a formula such as "
        'walls = { where = "y < 1e-9", type = "no-slip" }.'
    )
