"""The temperature's equation, and the buoyancy that it gives the flow."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Scope
from cfrom.core.formulas.parameters import Coefficient
from cfrom.fem.equations.heat.boundaries import ThermalBoundaries
from cfrom.fem.equations.heat.conditions import ThermalCondition
from cfrom.fem.equations.heat.nusselt import HeatOutputs, Nusselt
from cfrom.fem.equations.heat.transport import Transport
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.probes import Probes
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField, carry
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.fields import Field, FieldLike
from cfrom.solvers.choice import definite_solver
from cfrom.solvers.definite import Definite, room

_STILL = 100.0  # a layer's own Rayleigh number, below which diffusion stops it from moving


@dataclass(frozen=True)
class HeatData:
    """What a user gives. The fields are the arguments of `Boussinesq`."""

    diffusivity: float | str
    buoyancy: Sequence[float | str] | None
    reference: float | str
    boundaries: Mapping[str, ThermalCondition]
    initial: FieldLike | CellField
    source: FieldLike | None
    nusselt: Mapping[str, Nusselt]


@dataclass(frozen=True)
class HeatCoefficients:
    """Each may be a formula of the time and the parameters."""

    diffusivity: Coefficient
    buoyancy: list[Coefficient]
    reference: Coefficient

    @property
    def moving(self) -> list[Coefficient]:
        """Those that change in time."""
        return [one for one in (self.diffusivity, *self.buoyancy, self.reference) if one.moving]

    def weighs(self, axis: int) -> list[Coefficient]:
        """The factors of the force -b T_0 along an axis, or none if b is always zero there."""
        lift = self.buoyancy[axis]
        return [lift, self.reference] if lift.variable or lift.value else []


class Heat:
    """This process's shares of the terms in `M T' + diffusivity K T + C(u) T = f(t)`.

    T lies on the velocity's nodes. The schemes solve for T less the `datum`, so that their
    tolerances do not depend on its zero. The coefficients are those of t = 0, and `at` gives the
    equation with those of another time.

    Attributes:
        mass: M, and `laplacian` K.
        volumes: M times a field of ones.
        buoyancy: b (dimension,) in the flow's load (b (T - reference), phi). It may be zero.
        start: The temperature at t = 0, with its boundary values.
        datum: The middle of its range.
        length: The mesh's longest extent, and `width` its shortest.
        steady: Whether f is the same at all times.
        steady_data: Whether the given temperatures and the coefficients are too.
    """

    def __init__(
        self,
        operators: Operators,
        constraints: Constraints,
        probes: Probes,
        data: HeatData,
        scope: Scope,
    ) -> None:
        self.space = space = operators.space.velocity
        dim, self.group, self.size = space.shape.dimension, space.sharing.group, len(space)
        self.coefficients = given = _coefficients(data, dim, scope)
        self._set_coefficients(0.0)
        self.boundaries = ThermalBoundaries(space, constraints, data.boundaries, scope)
        if isinstance(initial := data.initial, CellField):
            initial = carry(initial, space, quiet=True)  # the velocity has had any warning
        self.initial = Field("The initial temperature", initial, dim, scope, scalar=True)
        self.source: Field | None = None
        if data.source is not None:
            self.source = Field("The heat source", data.source, dim, scope, scalar=True)
        self.outputs = HeatOutputs(space, self.boundaries, self.diffusivity, data.nusselt, probes)
        self.transport = Transport(space, operators.convection.inside)
        self.mass, self.laplacian = map(
            space.matrix, (operators.mass_values, operators.stiffness_values)
        )
        self.volumes, extents = self.mass.sum(1), np.ptp(space.mesh.points, axis=0)
        self.length, self.width = float(extents.max()), float(extents.min())
        self.start = self.interpolate(self.initial, 0.0)
        self.start[self.boundaries.held] = self.boundaries.values(0.0)
        low, high = self.extremes(self.start)
        self.datum, self._first_range = (low + high) / 2, high - low
        self._open = bool(constraints.open_sides.size)
        self.steady_source = self.source is None or self.source.is_steady(space.all_points)
        self.steady = self.steady_source and self.boundaries.fluxes.steady
        self.steady_data = self.steady and self.boundaries.temperatures.steady and not given.moving
        self._source = self._source_load(0.0)
        self._forcing = self._source + self._flux_load(0.0)

    def at(self, time: float) -> "Heat":
        if not self.coefficients.moving:
            return self
        self._slopes, self._mass_solver  # noqa: B018  (so that the copies share them)
        other = copy.copy(self)
        other._set_coefficients(time)  # noqa: SLF001
        other.outputs = self.outputs.scaled(self.diffusivity / other.diffusivity)
        return other

    def interpolate(self, field: Field, time: float) -> Array:
        """The nodal values of a scalar field."""
        if field.nodal_size not in (None, self.size):  # values for the nodes of all the processes
            return field(self.space.all_points, time)[self.space.sharing.numbers, 0]
        return field(self.space.points, time)[:, 0]

    def forcing(self, time: float) -> Array:
        """f: the load of the source and of the given fluxes."""
        return self._forcing if self.steady else self.source_load(time) + self._flux_load(time)

    def source_load(self, time: float) -> Array:
        return self._source if self.steady_source else self._source_load(time)

    def load(self, u: Array, temperature: Array, time: float) -> Array:
        """f - C(u) T - diffusivity K T, which M T' must balance."""
        excess = temperature - self.datum
        conducted = self.diffusivity * (self.laplacian @ excess)
        return self.forcing(time) - self.transport.vector(u, excess) - conducted

    def push(self, temperature: Array) -> Array:
        """The buoyancy's load on the flow."""
        return np.outer(self.mass @ (temperature - self.reference), self.buoyancy).ravel()

    @cached_property
    def buoyancy_matrix(self) -> Sparse:
        """Its derivative in T."""
        return sparse.csr_array(sparse.kron(self.mass, self.buoyancy[:, None], format="csr"))

    def response(self, load: Array, boundary: Array | float = 0.0) -> Array:
        """The field x with M x = load at the free nodes, and the `boundary` values elsewhere."""
        free, field = self.boundaries.free, np.zeros_like(self.start)
        field[self.boundaries.held] = boundary
        rhs = room(len(free), 1)
        rhs[: len(free)] = (load - self.mass @ field).take(free)
        self._mass_solver.solve(rhs, 0 * rhs, 1e-13)
        field.put(free, rhs[: len(free)])
        return field

    def conducted(self, loads: Array) -> Array:
        """The fields (k, size) with no boundary values whose conduction balances `loads`.

        A slight loss everywhere fixes the level where no temperature is given.
        """
        free, fields = self.boundaries.free, np.zeros(loads.shape)
        solver = self._solver(self.diffusivity * (self.laplacian + self.mass / self.length**2))
        for field, load in zip(fields, loads, strict=True):
            rhs = room(len(free), 1)
            rhs[: len(free)] = load.take(free)
            solver.solve(rhs, 0 * rhs, 1e-6)
            field.put(free, rhs[: len(free)])
        return fields

    def measure(self, temperature: Array, residual: Array, time: float) -> Array:
        """The outputs, for the `residual` M T' - `load`."""
        outputs = self.outputs
        shares = outputs.tests @ residual + outputs.direct @ (temperature - self.datum)
        return outputs.values(np.array([shares]), np.array([time]), self.datum)[0]

    def instant(self, u: Array, temperature: Array, time: float, step: float) -> Array:
        """The outputs of a lone state, for the T' that it has. The given temperatures' rate is
        taken over a short `step`, unless that is zero."""
        load = self.load(u, temperature, time)
        rate = self.boundaries.rate(time, step) if step else 0.0
        return self.measure(temperature, self.mass @ self.response(load, rate) - load, time)

    def extremes(self, temperature: Array) -> tuple[float, float]:
        return -self.group.max(-temperature.min()), self.group.max(temperature.max())

    def difference(self, temperature: Array) -> float:
        """The scale of its differences: its range now or at the start, and above round-off."""
        low, high = self.extremes(temperature)
        return max(high - low, self._first_range, 1e-7 * max(-low, high))

    def speed_per_degree(self, u: Array, temperature: Array) -> float:
        """The factor that makes the temperature as large as the velocity."""
        speed = max(self.group.max(np.abs(u).max()), self.diffusivity / self.length)
        return speed / (self.difference(temperature) or np.inf)

    def reach(self, time: float) -> float:
        """How far from the datum the data of a `time` could bring T, with conduction alone."""
        gain = np.abs(self.boundaries.fluxes.values(time)).max(initial=0)
        if self.source is not None:
            gain += self.length * np.abs(self.interpolate(self.source, time)).max()
        given = np.abs(self.boundaries.values(time) - self.datum).max(initial=self._first_range / 2)
        return self.group.max(given + gain * self.length / self.at(time).diffusivity)

    def free_fall(self, time: float) -> float:
        """The speed that the buoyancy of such a T would give, with no viscosity."""
        then = self.at(time)
        difference = 2 * self.reach(time) + self._open * abs(self.datum - then.reference)
        return float(2 * np.linalg.norm(then.buoyancy) * difference * self.length) ** 0.5

    def frequency(self, temperature: Array, viscosity: float) -> float:
        """The greatest rate at which buoyancy turns the fluid over, or makes it oscillate.

        That is the root of |b . grad T|, outside the layers that are too thin to move.
        """
        if not self.buoyancy.any():
            return 0.0
        lift = float(np.linalg.norm(self.buoyancy)) * self.difference(temperature)
        thinnest = lift ** (4 / 3) / (_STILL * viscosity * self.diffusivity) ** (1 / 3)
        squares = np.abs(self._stratification @ temperature)
        return self.group.max(squares.max(initial=0, where=squares < thinnest)) ** 0.5

    def _set_coefficients(self, time: float) -> None:
        given = self.coefficients
        self.diffusivity, self.reference = given.diffusivity.at(time), given.reference.at(time)
        self.buoyancy = np.array([component.at(time) for component in given.buoyancy])
        for name in ("buoyancy_matrix", "_stratification"):
            vars(self).pop(name, None)

    @cached_property
    def _slopes(self) -> Array:
        """The basis functions' gradients at the centre of each cell."""
        space = self.space
        return evaluation.gradients(space, space.coordinates(), space.shape.centre[None])[0]

    @cached_property
    def _stratification(self) -> Sparse:
        """b . grad there."""
        space = self.space
        starts = np.arange(0, space.cells.size + 1, space.cells.shape[1])
        entries = ((self._slopes @ self.buoyancy).ravel(), space.cells.ravel(), starts)
        return sparse.csr_array(entries, (len(space.cells), self.size))

    @cached_property
    def _mass_solver(self) -> Definite:
        return self._solver(self.mass)

    def _solver(self, whole: Sparse) -> Definite:
        free, sharing = self.boundaries.free, self.space.sharing.subset(~self.boundaries.all_held)
        return definite_solver("auto", whole[free][:, free], sharing, 1, "conduction", direct=False)

    def _source_load(self, time: float) -> Array:
        if self.source is None:
            return np.zeros(self.size)
        return self.mass @ self.interpolate(self.source, time)

    def _flux_load(self, time: float) -> Array:
        return self.boundaries.flux_shapes @ self.boundaries.fluxes.values(time)


def _coefficients(data: HeatData, dimension: int, scope: Scope) -> HeatCoefficients:
    lifts = [0.0] * dimension if data.buoyancy is None else data.buoyancy
    if not isinstance(lifts, list | tuple | np.ndarray) or np.shape(lifts) != (dimension,):
        raise InputError(f"buoyancy needs {dimension} finite numbers on this mesh, not {lifts!r}.")
    return HeatCoefficients(
        Coefficient("diffusivity", data.diffusivity, scope),
        [Coefficient("Each component of the buoyancy", b, scope, "number") for b in lifts],
        Coefficient("reference", data.reference, scope, "temperature"),
    )
