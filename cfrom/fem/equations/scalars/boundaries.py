"""Where each condition on a scalar acts, and the values that it gives."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula, Scope, names_in
from cfrom.core.formulas.parameters import Coefficient
from cfrom.core.formulas.separation import separate
from cfrom.domain.given import FieldLike, GivenField
from cfrom.fem.equations.forcing import BoundaryData
from cfrom.fem.equations.scalars.conditions import (
    CONDITIONS,
    Flux,
    Insulated,
    Known,
    ScalarCondition,
    Transfer,
    Value,
    Wording,
    find_condition,
)
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.division import holders
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


class Exchange(NamedTuple):
    """A wall whose transfer coefficient h is `coefficient` times a `profile` on the local nodes."""

    sides: Indices
    coefficient: Coefficient
    profile: Array


class ScalarBoundaries:
    """The conditions that are `given` for one scalar, in a flow with these `constraints`.

    A wall with h (ambient - c) is split in two. The part h ambient is a supply, like a given flux.
    The part h c is one of the `exchanges`, which belong to the equation's matrix.

    Attributes:
        conditions: The condition of each boundary.
        sides: The sides on which each condition acts.
        given: The given values. `fluxes` and `ambients` are the data of the other conditions.
        supplies: The fluxes, and h ambient. Their load is `supply_shapes @ supplies.values(t)`.
        held_sides: The sides that have a given value. The scalar `holds` if any process has some.
        is_held: Whether each node lies on such a side.
        held: The nodes that have a given value. The other ones are `free`.
        means: The matrix that takes `given.values(t)` to the values of the `held` nodes.
        adrift: The regions of the mesh in which no wall sets the scalar's level.
    """

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        given: Mapping[str, ScalarCondition],
        words: Wording,
        scope: Scope,
    ) -> None:
        self._space, self._words, self._scope = space, words, scope
        self.conditions = known = {n: find_condition(words, n, c) for n, c in given.items()}
        self.sides = _divide(space.part, known, constraints, words)
        fluxes = {name: c.value for name, c in known.items() if isinstance(c, Flux)}
        walls = {name: c for name, c in known.items() if isinstance(c, Transfer)}
        for name, flux in fluxes.items():
            if (
                isinstance(flux, str)
                and words.symbol not in scope
                and names_in(flux, [words.symbol])
            ):
                raise InputError(
                    f"The flux on '{name}' can't depend on {words.symbol}. For a flux of "
                    f"h*(a - {words.symbol}), write {{ transfer = h, ambient = a }}."
                )
        values = {name: c.value for name, c in known.items() if isinstance(c, Value)}
        self.given = self._data(words.noun, values)
        self.fluxes = self._data(f"flux{words.of}", fluxes)
        self.ambients = self._data(f"ambient{words.of}", {n: c.ambient for n, c in walls.items()})
        self.exchanges = [*self._exchanges(walls)]
        gains = {name: self._gain(name, wall) for name, wall in walls.items()}
        self.supplies = self._data(f"flux{words.of}", fluxes | gains)
        self.supply_shapes = self.supplies.matrix(lambda n: Surface(space, self.sides[n]).mass())
        self.held_sides = all_of(self.sides[name] for name in values)
        self.is_held, self.holds = space.on_sides(self.held_sides), bool(values)
        self.held, self.free = np.flatnonzero(self.is_held), np.flatnonzero(~self.is_held)
        # A node where two given values meet takes their mean.
        picks = self.given.matrix(lambda _: sparse.eye_array(len(space), format="csr"))[self.held]
        self.means = sparse.csr_array(picks.multiply(1 / picks.sum(1)[:, None]))
        anchors = [self.held_sides, *(e.sides for e in self.exchanges if e.coefficient.value)]
        self.adrift = np.flatnonzero(~space.in_regions(all_of(anchors)))
        self._steady = self.history(np.zeros(1))[0]
        self.ambients.values(0.0), self.supplies.values(0.0)  # these refuse what is not finite

    def values(self, time: float) -> Array:
        """The values of the `held` nodes."""
        return self._steady if self.given.steady else self.history(np.array([time]))[0]

    def history(self, times: Array) -> Array:
        """The values (times, held) of the `held` nodes."""
        return np.ascontiguousarray((self.means @ self.given.history(times).T).T)

    def rate(self, time: float, step: float) -> Array:
        """The time derivative of the `values`, by a one-sided difference of second order."""
        return np.array([-1.5, 2, -0.5]) @ self.history(time + step * np.arange(3)) / step

    def _data(self, what: str, given: Mapping[str, FieldLike]) -> BoundaryData:
        dimension = self._space.mesh.dimension
        fields = {
            name: GivenField(f"The {what} on '{name}'", value, dimension, self._scope, scalar=True)
            for name, value in given.items()
        }
        return BoundaryData(self._space, fields, self.sides)

    def _exchanges(self, walls: Mapping[str, Transfer]) -> Iterator[Exchange]:
        """A ROM can vary h only as one number, so its profile along the wall must stay the same."""
        space, what = self._space, f"transfer{self._words.of}"
        data = self._data(what, {name: wall.transfer for name, wall in walls.items()})
        for name, field in data.fields.items():
            if field.parts is None:
                raise InputError(f"{field.name} must be a number or a formula.")
            if field(points := data.points[name], 0.0).min() < 0:
                raise InputError(f"{field.name} must not be negative.")
            (part,) = field.parts
            shapes = separate(part if isinstance(part, Formula) else Formula("1"), points)
            if shapes is None or len(shapes) > 1:
                raise InputError(
                    f"{field.name} is {part}. It must be a formula of the place times a formula "
                    "of t and the parameters, as h*(1 + x) is."
                )
            for shape in shapes:
                peak, profile = np.abs(shape).argmax(), np.zeros(len(space))
                mine = data.nodes[name] >= 0
                profile[data.nodes[name][mine]] = shape[mine] / shape[peak]
                given = walls[name].transfer, self._scope, "nonnegative", points[peak]
                coefficient = Coefficient(f"{what} on '{name}'", *given)
                yield Exchange(self.sides[name], coefficient, profile)

    def _gain(self, name: str, wall: Transfer) -> FieldLike:
        """h times the ambient value. It is a formula where it can be, which a ROM can vary."""
        ambient, transfer = self.ambients.fields[name], Formula(str(wall.transfer), self._scope)
        if ambient.parts is not None:
            return f"({transfer.text})*({getattr(ambient.parts[0], 'text', ambient.parts[0])})"
        if transfer.parameters:
            raise InputError(
                f"{ambient.name} must be a formula, since the transfer has a parameter."
            )
        steady = not transfer.timed and ambient.is_steady(points := self.ambients.points[name])
        if steady:
            return transfer(points.T) * ambient(points, 0.0)[:, 0]
        return lambda x, t: transfer(x, t) * ambient(x.T, t)[:, 0]


def _divide(
    part: MeshPart, conditions: Mapping[str, Known], flow: Constraints, words: Wording
) -> dict[str, Indices]:
    """The sides on which each condition acts."""

    def precedence(name: str) -> int:
        return [isinstance(conditions[name], kind) for kind in CONDITIONS].index(True)

    ranked = sorted(conditions, key=precedence)
    holder, needed = holders(part, ranked, patches=True), np.r_[flow.wall_sides, flow.open_sides]
    sides = {name: np.sort(needed[holder[needed] == i]) for i, name in enumerate(ranked)}
    for name in (name for name in ranked if not part.total(sides[name])):
        own = np.intersect1d(part.sides(name), needed)
        if not part.total(own):
            raise InputError(
                f"The {words.condition} on '{name}' acts nowhere: that boundary is periodic, or "
                "lies inside the domain and lets the fluid pass. Remove the condition."
            )
        rivals = [ranked[i] for i in np.unique(part.group.joined(holder[own]))]
        if not all(isinstance(conditions[n], Insulated) for n in (name, *rivals)):
            raise InputError(
                f"The {words.condition} on '{name}' acts nowhere: all its facets go to "
                f"{', '.join(map(repr, rivals))}. Remove one of the two."
            )
    if part.total(bare := needed[holder[needed] < 0]):
        names = [n for n, s in flow.division.sides.items() if part.total(np.intersect1d(s, bare))]
        raise InputError(
            f"No {words.condition} is given on the boundary {', '.join(map(repr, names))}, "
            f'{part.span(bare)}. Give each one a {words.key}, a flux, a transfer or "insulated", '
            "which suits an outlet too."
        )
    return sides
