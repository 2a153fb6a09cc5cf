"""The unknowns that the boundary conditions leave free, and the values of the others."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import named_sides, regions, shape_of, span
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.conditions.slip import wall_normals
from cfrom.fem.spaces.conditions.table import CONDITIONS, Condition, find_condition
from cfrom.fem.spaces.division import StoredConditions, check_acting, divide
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
        sides: The sides on which each boundary's condition acts.
        patches: Whether a patch won any of them that its kind alone would have lost.
        open_sides: The sides that fluid may pass freely.
        resisting: Those of them that resist backflow.
        wall_sides: The sides at which some direction is held.
        regions: The region of each cell of the mesh.
        closed: Which regions have a pressure and no open side, so that its level is not set.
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
        stored = isinstance(given, StoredConditions)
        holder = divide(
            mesh, ranked, given.patches if isinstance(given, StoredConditions) else True
        )
        self.patches = not np.array_equal(holder, divide(mesh, ranked, patches=False))
        self.sides = {name: named_sides(mesh, name) for name in ranked}
        self.sides = {n: s[holder[s] == i] for i, (n, s) in enumerate(self.sides.items())}

        def holding(directions: str) -> dict[str, Indices]:
            return {name: self.sides[name] for name in ranked if effects[name].holds == directions}

        self.open_sides = all_of(holding("none").values())
        self.wall_sides = all_of([*holding("all").values(), *holding("normal").values()])
        self.resisting = all_of(s for n, s in self.sides.items() if effects[n].resists_backflow)
        self.regions, self._mesh = regions(mesh), mesh
        self.closed = np.full(self.regions.max() + 1, mixed.pressure is not None)
        self.closed[self.regions[self.open_sides // len(space.shape.facets)]] = False
        self.fields = {
            name: Field(f"The velocity on '{name}'", effect.velocity, mesh.dimension)
            for name, effect in effects.items()
            if effect.velocity is not None
        }
        setter = np.full(len(space.all_points), -1)
        for name, held in holding("all").items():
            setter[space.side_nodes(held)] = ranked.index(name)
        if not stored:
            check_acting(space, {name: effects[name] for name in ranked}, holder, setter)
        self.driven = {
            name: DrivenBoundary(
                space, field, self.sides[name], setter == ranked.index(name), self.regions
            )
            for name, field in self.fields.items()
            if self.sides[name].size
        }
        self.steady = all(part.field.is_steady(part.points) for part in self.driven.values())
        self._number(space, setter >= 0, holding("normal"))
        self._kept: Array | None = None
        # A file may hold a flow whose fluxes balance only over all its regions together.
        self._checks_flux = self.closed.any() and not (stored and len(self.closed) > 1)

    def values(self, time: float) -> Array:
        """The state (n,) that has the boundary values, and is zero elsewhere."""
        if self._kept is not None:
            return self._kept
        field, fluxes = np.zeros(self.number.shape), np.zeros((2, len(self.closed)))
        for part in self.driven.values():
            values = part.field(part.points, time)
            field[part.local] = values[part.kept]
            if self._checks_flux:
                terms = values * part.normals
                gross = np.abs(terms) + 1e-8 * np.abs(values).max() * np.abs(part.normals)
                fluxes += [
                    np.bincount(part.regions, t.sum(1), len(self.closed)) for t in (terms, gross)
                ]
        if (
            self._checks_flux
            and (leaks := self.closed & (abs(fluxes[0]) > _LEAK * fluxes[1])).any()
        ):
            raise self._leak(int(leaks.argmax()), -fluxes[0, leaks.argmax()], time)
        self._kept = field.ravel() if self.steady else None
        return field.ravel()

    def _leak(self, region: int, flux: float, time: float) -> InputError:
        cells = self.wall_sides // len(shape_of(self._mesh).facets)
        place = span(self._mesh, self.wall_sides[self.regions[cells] == region])
        where = f"the closed region {place}, one of {len(self.closed)} that the mesh falls into"
        return InputError(
            f"At t = {time:g} the boundary values carry a net flux of {flux:.4g} into "
            f"{where if len(self.closed) > 1 else 'the domain'}, and it has no way out. Balance "
            "them, or make a boundary an outflow."
        )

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
    """A boundary with a given velocity: its points, their regions and integrals of phi n, and our
    share."""

    def __init__(
        self, space: Space, field: Field, sides: Indices, sets: Mask, regions: Indices
    ) -> None:
        facets = space.side_nodes(sides)
        nodes, which = np.unique(facets, return_inverse=True)
        self.field, self.points = field, space.all_points[nodes]
        self.regions = np.empty(len(nodes), int)
        self.regions[which] = regions[sides // len(space.shape.facets), None]
        self.normals = np.zeros_like(self.points)
        integrals = geometry.facet_integrals(space.shape, space.all_points[facets], sides)[1]
        np.add.at(self.normals, which, integrals)
        self.kept = sets[nodes] & (space.local[nodes] >= 0)
        self.local = space.local[nodes[self.kept]]
