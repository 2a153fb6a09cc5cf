"""The spaces of a flow's unknowns."""

from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.domain.given import GivenField
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.spaces.evaluation import interpolation
from cfrom.fem.spaces.numbering import PeriodicSides
from cfrom.fem.spaces.space import Space


class MixedSpace:
    """A `velocity` space for each component, and a linear `pressure` space or None.

    With degree 2 and a pressure, these are the Taylor-Hood elements. A state (`size`,) lists the
    components of each of this process's nodes in turn, and `sharing` says how it is spread.
    `length` is the whole mesh's longest extent.
    """

    def __init__(
        self, part: MeshPart, degree: int, has_pressure: bool, periodic: PeriodicSides | None
    ) -> None:
        self.part, self.mesh, self.dimension = part, part.mesh, part.mesh.dimension
        self.group, self.velocity = part.group, Space(part, degree, periodic)
        self.pressure = Space(part, 1, periodic) if has_pressure else None
        self.length = float(self.velocity.extents.max())
        self.sharing = self.velocity.sharing.repeat(self.dimension)
        self.size = self.velocity.points.size
        self.pressure_size = 0 if self.pressure is None else len(self.pressure)

    @property
    def unknowns(self) -> int:
        """The number of velocity and pressure values on all the processes together."""
        return self.sharing.total + (0 if self.pressure is None else self.pressure.sharing.total)

    def interpolate(self, field: GivenField, time: float) -> Array:
        """The state that has the field's values at the nodes."""
        return self.velocity.interpolate(field, time).ravel()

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
