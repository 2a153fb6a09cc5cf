"""Where each thermal condition acts, and the values that it gives."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Scope
from cfrom.fem.equations.forcing import BoundaryData
from cfrom.fem.equations.heat.conditions import (
    THERMAL_CONDITIONS,
    HeatFlux,
    Insulated,
    Temperature,
    ThermalCondition,
    find_thermal,
)
from cfrom.fem.mesh.mesh import Mesh, named_sides, span
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.division import holders
from cfrom.fem.spaces.fields import Field
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


class ThermalBoundaries:
    """The conditions that are `given`, for a flow with these `constraints`.

    Attributes:
        conditions: That of each boundary.
        sides: The sides on which each acts.
        temperatures: The given ones.
        fluxes: The given ones, whose load is `flux_shapes @ fluxes.values(t)`.
        held_sides: The sides that have a given temperature.
        all_held: Which nodes they have, on all the processes.
        held: Those of this process, and `free` its others.
        means: The matrix that takes the given temperatures' values to those of the `held` nodes.
        adrift: The regions of the mesh that have no given temperature.
    """

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        given: Mapping[str, ThermalCondition],
        scope: Scope,
    ) -> None:
        self._space = space
        self.conditions = {name: find_thermal(name, value) for name, value in given.items()}
        self.sides = _divide(space.mesh, self.conditions, constraints)

        def data(kind: type[Temperature | HeatFlux], what: str) -> BoundaryData:
            fields = {
                name: Field(f"The {what} on '{name}'", c.value, space.mesh.dimension, scope, True)
                for name, c in self.conditions.items()
                if isinstance(c, kind)
            }
            return BoundaryData(space, fields, self.sides)

        self.temperatures, self.fluxes = data(Temperature, "temperature"), data(HeatFlux, "flux")
        self.held_sides = all_of(self.sides[name] for name in self.temperatures.fields)
        self.all_held = np.zeros(len(space.all_points), bool)
        self.all_held[space.side_nodes(self.held_sides)] = True
        mine = self.all_held[space.sharing.numbers]
        self.held, self.free = np.flatnonzero(mine), np.flatnonzero(~mine)
        # A node where two given temperatures meet takes their mean.
        picks = self.temperatures.matrix(lambda _: sparse.eye_array(len(space), format="csr"))[
            self.held
        ]
        self.means = sparse.csr_array(picks.multiply(1 / picks.sum(1)[:, None]))
        self.flux_shapes = self.fluxes.matrix(lambda name: Surface(space, self.sides[name]).mass())
        anchored = constraints.regions[self.held_sides // len(space.shape.facets)]
        self.adrift = np.setdiff1d(constraints.regions, anchored)
        self._steady = self.history(np.zeros(1))[0]
        self.fluxes.values(0.0)

    def values(self, time: float) -> Array:
        """The temperatures of the `held` nodes."""
        return self._steady if self.temperatures.steady else self.history(np.array([time]))[0]

    def history(self, times: Array) -> Array:
        """The same for several times, (times, held)."""
        return np.ascontiguousarray((self.means @ self.temperatures.history(times).T).T)

    def rate(self, time: float, step: float) -> Array:
        """Their time derivative, by a one-sided difference of second order."""
        return np.array([-1.5, 2, -0.5]) @ self.history(time + step * np.arange(3)) / step


def _divide(
    mesh: Mesh, conditions: Mapping[str, Insulated | HeatFlux | Temperature], flow: Constraints
) -> dict[str, Indices]:
    ranked = sorted(conditions, key=lambda name: THERMAL_CONDITIONS.index(type(conditions[name])))
    holder, needed = holders(mesh, ranked, patches=True), np.r_[flow.wall_sides, flow.open_sides]
    sides = {name: np.sort(needed[holder[needed] == i]) for i, name in enumerate(ranked)}
    for name in (name for name in ranked if not sides[name].size):
        own = np.intersect1d(named_sides(mesh, name), needed)
        if not own.size:
            raise InputError(
                f"The thermal condition on '{name}' acts nowhere: that boundary is periodic, or "
                "lies inside the domain and lets the fluid pass. Remove the condition."
            )
        rivals = [ranked[i] for i in np.unique(holder[own])]
        if not all(isinstance(conditions[n], Insulated) for n in (name, *rivals)):
            raise InputError(
                f"The thermal condition on '{name}' acts nowhere: all its facets go to "
                f"{', '.join(map(repr, rivals))}. Remove one of the two."
            )
    if (bare := needed[holder[needed] < 0]).size:
        names = [n for n in flow.division.sides if np.isin(flow.division.sides[n], bare).any()]
        raise InputError(
            f"No thermal condition is given on the boundary {', '.join(map(repr, names))}, "
            f'{span(mesh, bare)}. Give each one a temperature, a flux or "insulated", which suits '
            "an outlet too."
        )
    return sides
