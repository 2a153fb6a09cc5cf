"""The two equations: Burgers' and Navier-Stokes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, compiled
from cfrom.core.equation import Equation, Outputs
from cfrom.core.errors import InputError, positive
from cfrom.core.limits import check_memory
from cfrom.core.parallel import processes
from cfrom.fem.equations.forces import Force, Monitors
from cfrom.fem.equations.system import System
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.constraints import Condition, Constraints
from cfrom.fem.spaces.convection import Convection
from cfrom.fem.spaces.fields import Field, FieldLike
from cfrom.fem.spaces.space import Space


class Flow(Equation):
    """A velocity field on a mesh. A state (n,) lists the components of each of `points` in turn."""

    equation: ClassVar[str]

    def __init__(
        self,
        mesh: Mesh,
        viscosity: float,
        boundaries: Mapping[str, Condition | str],
        initial: FieldLike,
        forcing: FieldLike | None,
        forces: Mapping[str, Force] | None,
        probes: Mapping[str, Sequence[float] | float] | None,
        degree: int,
        incompressible: bool,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError("mesh must be a Mesh. Get one from read_mesh, box_mesh or make_mesh.")
        positive("viscosity", viscosity)
        dim, group = mesh.dimension, processes()
        entries = len(mesh.cells) * mesh._shape.size(degree) ** 2 / group.size
        check_memory("This mesh", 40 * dim * entries, "Coarsen it, or use more machines.")
        self.mesh, self._solver = mesh, "auto"
        self._space = space = Space(mesh, degree, group)
        self._pressure = Space(mesh, 1, group) if incompressible else None
        self._constraints = Constraints(space, boundaries)
        self._enclosed = incompressible and not self._constraints.open_sides.size
        self._initial = Field("The initial field", initial, dim)
        self._source = None if forcing is None else Field("The forcing", forcing, dim)
        self._boundary_field(0.0)
        self._nodal(self._initial, 0.0)
        self._monitors = Monitors(self, forces or {}, probes or {})
        self._mass, self._stiffness, self._divergence = space.assemble(self._pressure)
        self._scalar_mass, self._convection = space.matrix(self._mass), Convection(space)
        identity = sparse.eye_array(dim, format="csr")
        mass, stiffness = (
            sparse.kron(space.matrix(values), identity, format="csr")
            for values in (self._mass, self._stiffness)
        )
        super().__init__(mass, stiffness=stiffness, viscosity=viscosity)
        self._sharing, self._fixed = space.sharing.repeat(dim), self._constraints.fixed
        self._pressures = self._divergence.shape[0]
        self._output_units = self._monitors.forces
        self._steady_boundary = self._constraints.steady
        self._steady_forcing = self._source is None or self._source.is_steady(space.all_points)
        self._kept_forcing: Array | None = None
        self.forcing(0.0)

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}({self.unknowns:,} unknowns, viscosity {self.viscosity:g}, {self.mesh!r})"

    @property
    def points(self) -> Array:
        """The velocity's nodes (nodes, dimension). Under MPI, those of this process."""
        return self._space.points

    @property
    def unknowns(self) -> int:
        """The number of velocity and pressure values, those on the boundary included."""
        return self._sharing.total + (self._pressure.sharing.total if self._pressure else 0)

    def nonlinear(self, u: Array, v: Array) -> Array:
        """N(u, v) = -((u . grad) v, phi), of shape (n,)."""
        if not np.shape(u) == np.shape(v) == (self.points.size,):
            raise InputError(f"A state of this model has {self.points.size} values.")
        return -self._convection.vector(u, v)

    def forcing(self, time: float) -> Array:
        """(f(t), phi), of shape (n,), with f interpolated at the nodes."""
        if self._kept_forcing is not None:
            return self._kept_forcing
        load = np.zeros(self.points.size)
        if self._source is not None:
            load = self.mass @ self._nodal(self._source, time)
        self._kept_forcing = load if self._steady_forcing else None
        return load

    def interpolate(self, field: FieldLike, time: float = 0.0) -> Array:
        """The state (n,) that has the field's values at the nodes."""
        return self._nodal(Field("The field", field, self.mesh.dimension), time)

    def error(self, state: Array, exact: FieldLike, time: float = 0.0) -> float:
        """The L2 norm of `state` (n,) minus the `exact` velocity at `time`."""
        field = Field("The exact velocity", exact, self.mesh.dimension)
        return evaluation.l2_error(self._space, self._vector("state", state), field, time)

    def probe(self, state: Array, points: Sequence[Sequence[float]] | Array) -> Array:
        """The velocity (points, dimension) of `state` (n,) at `points` (points, dimension)."""
        where = np.reshape(points, (-1, self.mesh.dimension))
        rows = [evaluation.point_weights([self._space], p, "A probe")[0] for p in where]
        return self._sharing.group.sum(sparse.vstack(rows) @ state.reshape(self.points.shape))

    def _nodal(self, field: Field, time: float) -> Array:
        if isinstance(field._given, np.ndarray) and field._given.size != self.points.size:
            return field(self._space.all_points, time)[self._space.sharing.numbers].ravel()
        return field(self.points, time).ravel()

    def _each(self, scalar: Sparse, u: Array) -> Array:
        """A matrix of the scalar space times each component of u."""
        result = np.empty(self.points.shape)
        _multiply(scalar.indptr, scalar.indices, scalar.data, u.reshape(result.shape), result)
        return result.ravel()

    def _boundary_field(self, time: float) -> Array:
        return self._constraints.values(time, self._pressure is not None)

    def _boundary(self, time: float) -> Array:
        return self._boundary_field(time)[self._fixed]

    def _boundary_rate(self, time: float, step: float) -> Array:
        """The boundary field's time derivative, by a one-sided difference."""
        now, soon, later = (self._boundary_field(time + k * step) for k in range(3))
        return (2 * (soon - now) - 0.5 * (later - now)) / step

    @cached_property
    def _projector(self) -> System:
        return System(self, self._solver, 1.0, 0.0, "constant")

    def _admissible(self, state: Array, time: float) -> Array:
        """The nearest state that has the boundary values, and no divergence where that counts."""
        if self._pressure is not None:
            return self._projector.solve(self.mass @ state, self._boundary_field(time))[0]
        free = self._constraints
        return free.extend(free.restrict(state)) + self._boundary_field(time)

    def _balance(self, u: Array, time: float, viscosity: float, rate: Array) -> tuple[Array, Array]:
        load = self.forcing(time) + self.nonlinear(u, u) - viscosity * (self.stiffness @ u)
        return self._projector.solve(load, self._only_boundary(rate))

    def _only_boundary(self, state: Array) -> Array:
        field = np.zeros(len(state))
        field[self._fixed] = state[self._fixed]
        return field

    def _lift(self, state: Array) -> Array:
        """The Stokes flow, or for Burgers the harmonic field, with the state's boundary values."""
        stokes = System(self, self._solver, 0.0, 1.0, "constant")
        return stokes.solve(np.zeros(len(state)), self._only_boundary(state))[0]

    def _outputs(self) -> Outputs:
        return self._monitors.outputs

    @cached_property
    def _gradient(self) -> Sparse:
        return self._divergence.T

    @cached_property
    def _vertices(self) -> Array:
        """The velocity's node at each of the pressure's."""
        assert self._pressure is not None
        vertices = np.empty(len(self._pressure), int)
        vertices[self._pressure.cells] = self._space.cells[:, : self._pressure.cells.shape[1]]
        return vertices

    @cached_property
    def _interpolation(self) -> Sparse:
        """From the pressure's nodes to the velocity's."""
        assert self._pressure is not None
        return evaluation.interpolation(self._pressure, self._space)

    @cached_property
    def _mean(self) -> Array:
        """This process's share of the weights that give a pressure's mean."""
        weights = self._interpolation.T @ self._space.matrix(self._mass).sum(1)
        return weights / self._sharing.group.sum(weights.sum())


class Burgers(Flow):
    """u' + (u . grad) u - viscosity lap u = f, in one, two or three dimensions.

    `boundaries` gives a condition for each name. `initial` and `forcing` are fields: one number
    or formula for each component, a function of the points (dimension, n) and the time, or nodal
    values. `degree` is 1 or 2. The velocity at the `probes` is recorded at every step.
    """

    equation = "burgers"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float,
        boundaries: Mapping[str, Condition | str],
        initial: FieldLike = 0.0,
        forcing: FieldLike | None = None,
        probes: Mapping[str, Sequence[float] | float] | None = None,
        degree: int = 1,
    ) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        super().__init__(mesh, viscosity, boundaries, initial, forcing, {}, probes, degree, False)


class NavierStokes(Flow):
    """u' + (u . grad) u - viscosity lap u + grad p = f and div u = 0, on Taylor-Hood elements.

    The arguments are those of `Burgers`. The initial field is projected to have no divergence.
    The `forces` on named boundaries are recorded at every step. The pressure is the kinematic
    one, and has zero mean in a flow with no outflow.
    """

    equation = "navier-stokes"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float,
        boundaries: Mapping[str, Condition | str],
        initial: FieldLike = 0.0,
        forcing: FieldLike | None = None,
        forces: Mapping[str, Force] | None = None,
        probes: Mapping[str, Sequence[float] | float] | None = None,
    ) -> None:
        if isinstance(mesh, Mesh) and mesh.dimension == 1:
            raise InputError("Navier-Stokes needs a 2D or 3D mesh.")
        super().__init__(mesh, viscosity, boundaries, initial, forcing, forces, probes, 2, True)


@compiled
def _multiply(indptr: Array, indices: Array, data: Array, u: Array, result: Array) -> None:
    """Reads the matrix once for all the components. Indices past the last one repeat it."""
    second, third = min(1, u.shape[1] - 1), u.shape[1] - 1
    for i in range(len(result)):
        x = y = z = 0.0
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[entry]), data[entry]
            x, y, z = x + value * u[j, 0], y + value * u[j, second], z + value * u[j, third]
        result[i, 0], result[i, second], result[i, third] = x, y, z
