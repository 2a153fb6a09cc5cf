"""The spaces of a flow's unknowns."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.parallel import Group
from cfrom.domain.given import GivenField
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.mesh.pairing import Pairs
from cfrom.fem.spaces.evaluation import interpolation
from cfrom.fem.spaces.space import Space


class MixedSpace:
    """A `velocity` space for each component, and a linear `pressure` space or None.

    With degree 2 and a pressure, these are the Taylor-Hood elements. A state (`size`,) lists the
    components of each of this process's nodes in turn, and `sharing` says how it is spread.
    """

    def __init__(
        self, mesh: Mesh, degree: int, has_pressure: bool, group: Group, pairs: Sequence[Pairs]
    ) -> None:
        self.mesh, self.dimension, self.group = mesh, mesh.dimension, group
        self.velocity = Space(mesh, degree, group, pairs)
        self.pressure = Space(mesh, 1, group, pairs) if has_pressure else None
        self.sharing = self.velocity.sharing.repeat(self.dimension)
        self.size = self.velocity.points.size
        self.pressure_size = 0 if self.pressure is None else len(self.pressure)

    @property
    def unknowns(self) -> int:
        """The number of velocity and pressure values on all the processes together."""
        return self.sharing.total + (0 if self.pressure is None else self.pressure.sharing.total)

    def interpolate(self, field: GivenField, time: float) -> Array:
        """The state that has the field's values at the nodes."""
        space = self.velocity
        if field.nodal_size not in (None, self.size):  # values for the nodes of all the processes
            return field(space.all_points, time)[space.sharing.numbers].ravel()
        return field(space.points, time).ravel()

    @cached_property
    def vertices(self) -> Indices:
        """The velocity's node at each of the pressure's."""
        assert self.pressure is not None
        vertices = np.empty(len(self.pressure), int)
        vertices[self.pressure.cells] = self.velocity.cells[:, : self.pressure.cells.shape[1]]
        return vertices

    @cached_property
    def pressure_at_nodes(self) -> Sparse:
        """The matrix that interpolates from the pressure's nodes to the velocity's."""
        assert self.pressure is not None
        return interpolation(self.pressure, self.velocity)
