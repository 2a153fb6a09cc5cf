"""The loads that a flow's data put on it: the body force, and the pressures that are given."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.domain.given import GivenField
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


class BoundaryData:
    """A scalar field on each of some boundaries, as values at their nodes.

    Attributes:
        fields: The field of each boundary.
        points: The nodes of each boundary, on all the processes. `values` has them in this order.
        nodes: This process's node at each of those points, or -1.
        steady: Whether the values are the same at all times.
    """

    def __init__(
        self, space: Space, fields: Mapping[str, GivenField], sides: Mapping[str, Indices]
    ) -> None:
        self.fields, self._space = fields, space
        listed = {name: space.listed(sides[name]) for name in fields}
        self.points = {name: own.points for name, own in listed.items()}
        self.nodes = {name: own.local for name, own in listed.items()}
        self.steady = all(field.is_steady(self.points[name]) for name, field in fields.items())

    def matrix(self, form: Callable[[str], Sparse], width: int = 1) -> Sparse:
        """This process's share (nodes * width, values) of a `form` on each boundary's field."""
        space = self._space
        blocks = [sparse.csr_array((len(space) * width, 0))]
        for name, nodes in self.nodes.items():
            mine = np.flatnonzero(nodes >= 0)
            entries = (np.ones(len(mine)), (nodes[mine], mine))
            blocks.append(form(name) @ sparse.csr_array(entries, (len(space), len(nodes))))
        return sparse.csr_array(sparse.hstack(blocks, format="csr"))

    def places(self, first: int = 0) -> dict[str, slice]:
        """Where the `values` have each boundary's, if they are counted from `first`."""
        ends = first + np.cumsum([0, *map(len, self.points.values())])
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(self.fields)}

    def values(self, time: float) -> Array:
        parts = (field(self.points[name], time)[:, 0] for name, field in self.fields.items())
        return np.concatenate([np.zeros(0), *parts])

    def history(self, times: Array) -> Array:
        """The `values` at several times, (times, values)."""
        parts = (field.history(self.points[n], times)[..., 0] for n, field in self.fields.items())
        return np.hstack([np.zeros((len(times), 0)), *parts])


class GivenPressures(BoundaryData):
    """The load -(P(t) n, phi) on some boundaries. This process's share is `shapes @ values(t)`."""

    def __init__(
        self, space: Space, fields: Mapping[str, GivenField], sides: Mapping[str, Indices]
    ) -> None:
        super().__init__(space, fields, sides)
        self.shapes = self.matrix(
            lambda name: -Surface(space, sides[name]).flux(space).T.tocsr(), space.shape.dimension
        )


class Forcing:
    """The whole load: (f(t), phi) for a `field` f that is interpolated at the nodes, or None for
    zero, and that of the given `pressures`."""

    def __init__(
        self, operators: Operators, field: GivenField | None, pressures: GivenPressures
    ) -> None:
        self.field, self.pressures, self._operators = field, pressures, operators
        self.steady_body = field is None or operators.space.velocity.is_steady(field)
        self.steady = self.steady_body and pressures.steady
        self._body = self._body_load(0.0)
        self._start = self._body + pressures.shapes @ pressures.values(0.0)

    def __call__(self, time: float) -> Array:
        if self.steady:
            return self._start
        if not self.pressures.fields:
            return self.body(time)
        return self.body(time) + self.pressures.shapes @ self.pressures.values(time)

    def history(self, times: Array) -> Array:
        """The loads (times, n)."""
        loads = np.array([self.body(time) for time in times])
        if self.pressures.fields:
            loads += np.asarray(self.pressures.shapes @ self.pressures.history(times).T).T
        return loads

    def body(self, time: float) -> Array:
        """The load of the body force alone."""
        return self._body if self.steady_body else self._body_load(time)

    def _body_load(self, time: float) -> Array:
        space = self._operators.space
        if self.field is None:
            return np.zeros(space.size)
        return self._operators.mass @ space.interpolate(self.field, time)
