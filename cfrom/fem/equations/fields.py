"""A flow's velocity and scalars, as the fields of its state."""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, embedded
from cfrom.core.formulas.formula import Formula
from cfrom.domain.given import GivenField, Placed, given_data
from cfrom.fem.equations.forcing import BoundaryData
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.shape.piola import piola
from cfrom.fem.spaces.space import Space
from cfrom.model.fields import Carry, Field
from cfrom.model.inputs import Signal

_ROUGH = 0.01  # the tolerance of a solve that gives only a direction in which to measure a residual
_STILL = 0.01  # a Péclet number at which a flow carries no scalar to speak of


def at_nodes(field: GivenField, space: Space, width: int) -> Placed:
    """A field of `width` components, whose data are its values at this process's nodes.

    A formula that changes is a signal, which needs the nodes of all the processes.
    """

    def matrix(component: int) -> Sparse:
        rows = np.arange(len(space)) * width + component
        return _picks(rows, space.sharing.numbers, (len(space) * width, space.sharing.total))

    formulas = (part for part in field.parts or () if isinstance(part, Formula))
    changes = any(formula.parameters or "t" in formula.variables for formula in formulas)
    return Placed(field, space.all_points if changes else space.points, matrix)


def on_boundaries(given: BoundaryData, mix: Sparse | None = None) -> list[Placed]:
    """The fields whose data are `given.values`, or the matrix `mix` times those values."""
    size = sum(map(len, given.points.values()))

    def placed(name: str, place: slice) -> Placed:
        own = embedded(sparse.eye_array(place.stop - place.start, format="csr"), place.start, size)
        return Placed(
            given.fields[name], given.points[name], lambda _: own if mix is None else mix @ own
        )

    return [placed(*pair) for pair in given.places().items()]


class VelocityField(Field):
    def __init__(self, parts: FlowParts) -> None:
        super().__init__("velocity", parts.operators.mass, parts.operators.stiffness)
        self._parts, space, free = parts, parts.space, parts.constraints
        self.sharing, self.fixed = space.sharing, free.fixed
        driven = map(self._driven, free.driven)
        self.boundary = given_data(lambda time: free.values(time)[free.fixed], free.steady, driven)
        self.initial = _initial(parts.initial, space.velocity, space.dimension)
        self.space = space.velocity
        if parts.motion:
            self.shape = tuple(parts.motion.values(parts.data.parameters).values())

    def carry_from(self, source: Field) -> Carry:
        """Piola's map, and then the least change of the gradient that makes a velocity admissible.

        A change that is least in the mass would leave a layer of one cell on each wall.
        """
        assert isinstance(source, VelocityField)
        parts, free = self._parts, self._parts.constraints
        if parts.space.pressure is None:
            return lambda values: np.reshape(
                [free.extend(free.restrict(u)) + free.on_boundary(u) for u in values], values.shape
            )
        maps, stokes = piola(source.space, self.space), parts.projector.stokes(parts.space.length)

        def carry(values: Array) -> Array:
            mapped = np.einsum("nij,knj->kni", maps, values.reshape(-1, *maps.shape[:2]))
            pairs = zip(mapped.reshape(values.shape), values, strict=True)
            found = [stokes.solve(stokes.apply(v), free.on_boundary(u))[0] for v, u in pairs]
            return np.reshape(found, values.shape)

        return carry

    def lift(self, values: Array) -> Array:
        return self._parts.projector.lift(values)

    def project(self, values: Array) -> Array:
        return np.array([self._parts.projector.nearest(u, 0 * u) for u in values])

    def free_part(self, values: Array) -> Array:
        """A velocity with a pressure is projected at the start, which no mode sees."""
        if self._parts.space.pressure is not None:
            return values
        free = self._parts.constraints
        return np.array([free.extend(free.restrict(u)) for u in values])

    def solve_mass(self, loads: Array) -> Array:
        projector = self._parts.projector
        rates = np.array([projector.solve(load, 0 * load, None, _ROUGH)[0] for load in loads])
        projector.release()
        return rates

    def solve_diffusion(self, loads: Array) -> Array:
        parts = self._parts
        return parts.projector.solve_stokes(loads, parts.viscosity.value, parts.space.length)

    def _driven(self, name: str) -> Placed:
        wall, dimension = self._parts.constraints.driven[name], self._parts.space.dimension

        def matrix(component: int) -> Sparse:
            rows = np.searchsorted(self.fixed, wall.local * dimension + component)
            return _picks(rows, np.flatnonzero(wall.kept), (len(self.fixed), len(wall.points)))

        return Placed(wall.field, wall.points, matrix)


class ScalarField(Field):
    def __init__(self, scalar: ScalarEquation, viscosity: float) -> None:
        super().__init__(scalar.name, scalar.mass, scalar.laplacian)
        self._scalar, walls = scalar, scalar.boundaries
        self.sharing, self.fixed = scalar.space.sharing, walls.held
        given = on_boundaries(walls.given, walls.means)
        self.boundary = given_data(walls.values, walls.given.steady, given)
        self.initial = _initial(scalar.initial, scalar.space, 1)
        speed = _STILL * min(scalar.diffusivity, viscosity) / scalar.length
        self.stillness = speed * scalar.volume**0.5

    def solve_mass(self, loads: Array) -> Array:
        return np.array([self._scalar.solve_mass(load) for load in loads])

    def solve_diffusion(self, loads: Array) -> Array:
        return self._scalar.solve_diffusion(loads)


def _initial(field: GivenField, space: Space, width: int) -> tuple[Signal, ...]:
    _, points, matrix = at_nodes(field, space, width)
    return tuple(
        Signal(field.name, formula, points, matrix(component))
        for component, formula in enumerate(field.parts or ())
        if isinstance(formula, Formula) and formula.parameters
    )


def _picks(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
