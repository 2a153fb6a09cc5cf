"""The unknowns that the boundary conditions leave free, and the values of the others."""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Scope
from cfrom.domain.given import GivenField
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.division import Division
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.slip_walls import SlipWalls, slip_walls
from cfrom.fem.spaces.space import Space

_LEAK = 0.01  # the net flux, over the gross, that is put down to interpolation and spread out


class Constraints:
    """A state is `extension @ unknowns + values(t)`, with the unknowns numbered node by node.

    Attributes:
        fields: The velocity of each boundary that has one.
        driven: Each such boundary with its points, unless another condition covers it.
        division: The conditions, and the sides on which each acts.
        open_sides: The sides that fluid may pass freely.
        resisting: The open sides that resist backflow.
        wall_sides: The sides at which some direction is held.
        slip: The nodes and the normals of the slip walls.
        is_open: Whether any process has an open side.
        closed: The regions that have a pressure and no open side, so that its level is not set.
        steady: Whether the values are the same at all times.
        fixed: The entries of a state at the nodes where all directions are held.
        number: The unknown (nodes, dimension) of each direction at each node, or -1.
        frames: The directions at a node are the columns of `frames[turn[node]]`. They are the
            axes, except on a slanted or curved slip wall.
        nodes: The node of each unknown.
    """

    def __init__(self, mixed: MixedSpace, division: Division, scope: Scope) -> None:
        space, mesh, self.division = mixed.velocity, mixed.mesh, division
        effects, sides, holding = division.effects, division.sides, division.holding
        ranked = list(effects)
        self.open_sides = all_of(holding("none").values())
        self.wall_sides = all_of([*holding("all").values(), *holding("normal").values()])
        self.resisting = all_of(s for n, s in sides.items() if effects[n].resists_backflow)
        self._space, opened = space, space.in_regions(self.open_sides)
        self.closed, self.is_open = ~opened & (mixed.pressure is not None), bool(opened.any())
        self.fields = {
            name: GivenField(f"The velocity on '{name}'", velocity, mesh.dimension, scope)
            for name in division.kinds
            if (velocity := effects[name].velocity) is not None
        }
        setter = np.full(len(space), -1, np.int32)
        for name, held in holding("all").items():
            setter[space.side_nodes(held)] = ranked.index(name)
        setter = space.sharing.greatest(setter)
        if not division.stored:
            division.check_acting(space, setter)
        self.driven = {
            name: DrivenBoundary(space, field, sides[name], setter == ranked.index(name))
            for name, field in self.fields.items()
            if division.counts[name]
        }
        self.steady = all(part.field.is_steady(part.points) for part in self.driven.values())
        self.slip = slip_walls(space, all_of(holding("normal").values()))
        self._number(space, setter >= 0, self.slip)
        held_nodes = self.fixed[:: mesh.dimension] // mesh.dimension
        self._places = {n: np.searchsorted(held_nodes, d.local) for n, d in self.driven.items()}
        self._kept: Array | None = None
        # A file may hold a flow whose fluxes balance only over all its regions together.
        self._checks_flux = self.closed.any() and not (division.stored and len(self.closed) > 1)

    def values(self, time: float) -> Array:
        """The state (n,) that has the boundary values, and is zero elsewhere."""
        if self._kept is not None:
            return self._kept
        field = np.zeros(self.number.size)
        field[self.fixed] = self.history(np.array([time]))[0]
        self._kept = field if self.steady else None
        return field

    def history(self, times: Array) -> Array:
        """The values (times, fixed) of the `fixed` entries."""
        dim, count = self.number.shape[1], len(times)
        field = np.zeros((count, len(self.fixed) // dim, dim))
        net, gross = np.zeros((2, len(self.closed), count))
        for name, part in self.driven.items():
            values = part.field.history(part.points, times)
            field[:, self._places[name]] = values[:, part.kept]
            if self._checks_flux:
                terms, largest = values * part.normals, np.abs(values).max((1, 2), keepdims=True)
                net += part.regions @ terms.sum(2).T
                gross += part.regions @ (abs(terms) + 1e-8 * largest * abs(part.normals)).sum(2).T
        if self._checks_flux and (leaks := self.closed & (abs(net) > _LEAK * gross).T).any():
            first, region = np.argwhere(leaks)[0]
            raise self._leak(region, -net[region, first], times[first])
        return field.reshape(count, -1)

    def _leak(self, region: int, flux: float, time: float) -> InputError:
        space, walls = self._space, self.wall_sides
        where = "the domain"
        if len(self.closed) > 1:
            own = walls[space.regions[0][space.side_nodes(walls)[:, 0]] == region]
            where = (
                f"the closed region {space.part.span(own)}, one of {len(self.closed)} that the "
                "mesh falls into"
            )
        return InputError(
            f"At t = {time:g} the boundary values carry a net flux of {flux:.4g} into "
            f"{where}, and it has no way out. Balance "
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
        """`extension @ unknowns`, by plain indexing where no node is turned."""
        if len(self.frames) > 1:
            return self.extension @ unknowns
        field = np.zeros(self.number.size)
        field[self._entries] = unknowns
        return field

    def _number(self, space: Space, held: Mask, walls: SlipWalls) -> None:
        dim = space.shape.dimension
        free = np.repeat(~held[:, None], dim, axis=1)
        free[walls.nodes] &= ~walls.blocked
        turn = np.zeros(len(held), np.int32)
        turn[walls.nodes[walls.turned]] = 1 + np.arange(walls.turned.sum())
        self.frames = np.r_[np.eye(dim)[None], walls.frames[walls.turned]]
        self.sharing, self.turn = space.sharing.repeat(dim).subset(free.ravel()), turn
        self.number = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1).astype(np.int32)
        self.fixed = np.flatnonzero(np.repeat(held, dim))
        self.nodes, direction = np.nonzero(free)
        columns = self.frames[self.turn[self.nodes], :, direction]
        unknown_, axis = np.nonzero(columns)
        entries = (columns[unknown_, axis], (self.nodes[unknown_] * dim + axis, unknown_))
        self.extension = sparse.csr_array(entries, (free.size, len(self.nodes)))
        self.restriction = self.extension.T.tocsr()
        self._entries = self.nodes * dim + direction


class DrivenBoundary:
    """A boundary with a given velocity, which each process lists whole.

    Attributes:
        points: Its nodes, and `normals` their integrals of phi n.
        regions: The matrix that sums over the nodes of each region.
        kept: The nodes that this process has, and that no other condition `sets`. They are its
            `local` ones.
    """

    def __init__(self, space: Space, field: GivenField, sides: Indices, sets: Mask) -> None:
        (self.points, local, which), self.field = space.listed(sides), field
        (labels, count), group, places = space.regions, space.part.group, np.arange(len(local))
        region = group.greatest(np.where(local < 0, -1, labels[local])).astype(int)
        self.regions = sparse.csr_array(
            (np.ones(len(local)), (region, places)), (count, len(local))
        )
        normals = np.zeros_like(self.points)
        rule = geometry.facet_rule(space.shape, side_points(space.mesh, sides), sides, space.degree)
        np.add.at(normals, which, rule[0].T @ rule[1])
        self.normals, self.kept = group.sum(normals), sets[local] & (local >= 0)
        self.local = local[self.kept]
