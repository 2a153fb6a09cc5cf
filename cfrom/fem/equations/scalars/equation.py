"""The equation of one scalar, and the buoyancy that the temperature gives the flow."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Scope
from cfrom.core.formulas.parameters import Coefficient
from cfrom.domain.given import FieldLike, GivenField
from cfrom.domain.scales import Nusselt
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.outputs import Probes
from cfrom.fem.equations.scalars.boundaries import ScalarBoundaries
from cfrom.fem.equations.scalars.conditions import ScalarCondition, wording
from cfrom.fem.equations.scalars.outputs import OutputRows, ScalarOutputs
from cfrom.fem.equations.scalars.transport import Transport
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField, carry
from cfrom.fem.spaces.constraints import Constraints
from cfrom.fem.spaces.surface import Surface
from cfrom.solvers.choice import definite_solver
from cfrom.solvers.definite import Definite, room

_STILL = 100.0  # a layer's own Rayleigh number, below which diffusion stops it from moving


@dataclass(frozen=True)
class ScalarData:
    """All that a user gives for one scalar. Only the temperature has the last three fields."""

    name: str
    diffusivity: float | str
    boundaries: Mapping[str, ScalarCondition]
    initial: FieldLike | CellField
    source: FieldLike | None
    buoyancy: Sequence[float | str] | None = None
    reference: float | str = 0.0
    nusselt: Mapping[str, Nusselt] = field(default_factory=dict)


@dataclass(frozen=True)
class ScalarCoefficients:
    """Each coefficient may be a formula of the time and the parameters."""

    diffusivity: Coefficient
    buoyancy: list[Coefficient]
    reference: Coefficient
    transfers: list[Coefficient]

    @property
    def moving(self) -> list[Coefficient]:
        """The coefficients that change in time."""
        every = (self.diffusivity, *self.buoyancy, self.reference, *self.transfers)
        return [coefficient for coefficient in every if coefficient.moving]


class ScalarEquation:
    """This process's shares of the terms in `M c' + A c + C(u) c = f(t)`.

    The scalar c lies on the velocity's nodes. The schemes solve for c less the `datum`, so that
    their tolerances do not depend on its zero. The coefficients are those of t = 0, and `at` gives
    the equation with those of another time.

    Attributes:
        mass: M.
        laplacian: K. The `diffusion` A is diffusivity * K, plus each transfer times its exchange.
        exchanges: The matrix (profile c, v) of each wall that has a transfer.
        volumes: M times a field of ones, and `volume` its sum over all the processes.
        buoyancy: b (dimension,) in the flow's load (b (c - reference), phi). It may be zero.
        start: The values at t = 0, with the boundary values.
        datum: The middle of the range of those values.
        length: The mesh's longest extent, and `width` its shortest.
        steady: Whether f is the same at all times.
        steady_data: Whether f, the boundary values and the coefficients all are.
    """

    def __init__(
        self,
        operators: Operators,
        constraints: Constraints,
        probes: Probes,
        data: ScalarData,
        scope: Scope,
    ) -> None:
        self.name, self.words = data.name, wording(data.name)
        self.space = space = operators.space.velocity
        dim, self.group, self.size = space.shape.dimension, space.sharing.group, len(space)
        walls = ScalarBoundaries(space, constraints, data.boundaries, self.words, scope)
        self.boundaries, self.coefficients = walls, _coefficients(data, walls, dim, scope)
        self._set_coefficients(0.0)
        if isinstance(initial := data.initial, CellField):
            initial = carry(initial, space, quiet=True)  # the velocity has had any warning
        self.initial = GivenField(f"The initial {self.words.noun}", initial, dim, scope, True)
        self.source: GivenField | None = None
        if data.source is not None:
            self.source = GivenField(f"The {self.words.source}", data.source, dim, scope, True)
        self.outputs = ScalarOutputs(space, walls, data.nusselt, probes, self.words.symbol)
        self.transport = Transport(space, operators.convection.inside)
        self.mass, self.laplacian = map(
            space.matrix, (operators.mass_values, operators.stiffness_values)
        )
        self.exchanges = [Surface(space, e.sides).mass(e.profile) for e in walls.exchanges]
        self.volumes, extents = self.mass.sum(1), space.extents
        self.volume = float(self.group.sum(self.volumes.sum()))
        self.length, self.width = float(extents.max()), float(extents.min())
        with self.group.agreeing():
            self.start = self.interpolate(self.initial, 0.0)
        self.start[walls.held] = walls.values(0.0)
        low, high = self.extremes(self.start)
        self.datum, self._first_range = (low + high) / 2, high - low
        self._open = constraints.is_open
        self.steady_source = self.source is None or space.is_steady(self.source)
        self.steady = self.steady_source and walls.supplies.steady
        self.steady_data = self.steady and walls.given.steady and not self.coefficients.moving
        self._source = self._source_load(0.0)
        self._forcing = self._source + self._boundary_load(0.0)

    def at(self, time: float) -> "ScalarEquation":
        if not self.coefficients.moving:
            return self
        self._slopes, self._mass_solver, self._slots  # noqa: B018  (so that the copies share them)
        other = copy.copy(self)
        other._set_coefficients(time)  # noqa: SLF001
        return other

    @cached_property
    def diffusion(self) -> Sparse:
        """A, on the same pattern as M."""
        values = self.diffusivity * self.laplacian.data
        for h, matrix, slots in zip(self.transfers, self.exchanges, self._slots, strict=True):
            np.add.at(values, slots, h * matrix.data)  # SciPy 1.13 may leave an entry repeated
        return self.space.matrix(values)

    @cached_property
    def output_rows(self) -> OutputRows:
        return self.outputs.at(self.diffusivity, self.transfers)

    def interpolate(self, field: GivenField, time: float) -> Array:
        """The nodal values of a scalar field."""
        return self.space.interpolate(field, time)[:, 0]

    def forcing(self, time: float) -> Array:
        """f for c less the datum: the load of the source and of the boundaries."""
        return self._forcing if self.steady else self.source_load(time) + self._boundary_load(time)

    def source_load(self, time: float) -> Array:
        return self._source if self.steady_source else self._source_load(time)

    def load(self, u: Array, values: Array, time: float) -> Array:
        """f - C(u) c - A c, which M c' must balance."""
        excess = values - self.datum
        return self.forcing(time) - self.transport.vector(u, excess) - self.diffusion @ excess

    def buoyancy_load(self, values: Array) -> Array:
        """The load on the flow."""
        return np.outer(self.mass @ (values - self.reference), self.buoyancy).ravel()

    @cached_property
    def buoyancy_matrix(self) -> Sparse:
        """The derivative of the `buoyancy_load` in c."""
        return sparse.csr_array(sparse.kron(self.mass, self.buoyancy[:, None], format="csr"))

    def solve_mass(self, load: Array, boundary: Array | float = 0.0) -> Array:
        """The field x with M x = load at the free nodes, and the `boundary` values elsewhere."""
        free, field = self.boundaries.free, np.zeros_like(self.start)
        field[self.boundaries.held] = boundary
        rhs = room(len(free), 1)
        rhs[: len(free)] = (load - self.mass @ field).take(free)
        self._mass_solver.solve(rhs, 0 * rhs, 1e-13)
        field.put(free, rhs[: len(free)])
        return field

    def solve_diffusion(self, loads: Array) -> Array:
        """The fields x (k, size) with no boundary values, for which A x is nearly `loads`.

        A slight loss everywhere fixes the level where no wall does.
        """
        free, fields = self.boundaries.free, np.zeros(loads.shape)
        solver = self._solver(self.diffusion + self.diffusivity / self.length**2 * self.mass)
        for x, load in zip(fields, loads, strict=True):
            rhs = room(len(free), 1)
            rhs[: len(free)] = load.take(free)
            solver.solve(rhs, 0 * rhs, 1e-6)
            x.put(free, rhs[: len(free)])
        return fields

    def measure(self, values: Array, residual: Array, time: float) -> Array:
        """The outputs, for the `residual` M c' - `load`."""
        rows = self.output_rows
        shares = rows.tests @ residual + rows.direct @ (values - self.datum)
        return self.whole_outputs(np.array([shares]), np.array([time]))[0]

    def whole_outputs(self, shares: Array, times: Array) -> Array:
        """The outputs (times, names), from shares of their parts in the residual and in c."""
        steady = self.boundaries.supplies.steady
        return self.group.sum(shares + (self._steady_offset if steady else self._offsets(times)))

    def instant(self, u: Array, values: Array, time: float, step: float) -> Array:
        """The outputs of a lone state, for the c' that the equation gives it.

        The boundary values' rate is taken over a short `step`, or as zero if the step is zero.
        """
        load = self.load(u, values, time)
        rate = self.boundaries.rate(time, step) if step else 0.0
        return self.measure(values, self.mass @ self.solve_mass(load, rate) - load, time)

    def extremes(self, values: Array) -> tuple[float, float]:
        return -self.group.max(-values.min()), self.group.max(values.max())

    def difference(self, values: Array) -> float:
        """The scale of the scalar's differences: its range now or at the start, above round-off."""
        low, high = self.extremes(values)
        return max(high - low, self._first_range, 1e-7 * max(-low, high))

    def speed_per_unit(self, u: Array, values: Array) -> float:
        """The factor that makes the scalar as large as the velocity."""
        speed = max(self.group.max(np.abs(u).max()), self.diffusivity / self.length)
        return speed / (self.difference(values) or np.inf)

    def reach(self, time: float) -> float:
        """How far from the datum the data of a `time` could bring c, with diffusion alone."""
        walls, then = self.boundaries, self.at(time)
        gain = np.abs(walls.fluxes.values(time)).max(initial=0)
        if self.source is not None:
            gain += self.length * np.abs(self.interpolate(self.source, time)).max()
        resistance = self.length / then.diffusivity
        if not walls.holds and any(then.transfers):
            conductance = self.group.sum(then.exchange_load(time).sum())
            resistance += self.length ** (self.space.shape.dimension - 1) / conductance
        levels = np.r_[walls.values(time), walls.ambients.values(time)]
        given = np.abs(levels - self.datum).max(initial=self._first_range / 2)
        return self.group.max(given + gain * resistance)

    def exchange_load(self, time: float) -> Array:
        """What the walls with a transfer take from a field of ones."""
        pairs = zip(self.coefficients.transfers, self.exchanges, strict=True)
        return sum((h.at(time) * matrix.sum(1) for h, matrix in pairs), np.zeros(self.size))

    def free_fall(self, time: float) -> float:
        """The speed that the buoyancy of the `reach` would give, with no viscosity."""
        then = self.at(time)
        difference = 2 * self.reach(time) + self._open * abs(self.datum - then.reference)
        return float(2 * np.linalg.norm(then.buoyancy) * difference * self.length) ** 0.5

    def frequency(self, values: Array, viscosity: float) -> float:
        """The greatest rate at which buoyancy turns the fluid over, or makes it oscillate.

        The rate is the root of |b . grad c|, outside the layers that are too thin to move.
        """
        if not self.buoyancy.any():
            return 0.0
        lift = float(np.linalg.norm(self.buoyancy)) * self.difference(values)
        thinnest = lift ** (4 / 3) / (_STILL * viscosity * self.diffusivity) ** (1 / 3)
        squares = np.abs(self._stratification @ values)
        return self.group.max(squares.max(initial=0, where=squares < thinnest)) ** 0.5

    def _set_coefficients(self, time: float) -> None:
        given = self.coefficients
        self.diffusivity, self.reference = given.diffusivity.at(time), given.reference.at(time)
        self.buoyancy = np.array([component.at(time) for component in given.buoyancy])
        self.transfers = [transfer.at(time) for transfer in given.transfers]
        for name in (
            "diffusion",
            "output_rows",
            "buoyancy_matrix",
            "_stratification",
            "_steady_offset",
        ):
            vars(self).pop(name, None)

    def _offsets(self, times: Array) -> Array:
        """What the supplies and the datum add to the outputs, (times, names)."""
        rows, supplies = self.output_rows, self.boundaries.supplies.history(times)
        return (rows.supplies @ supplies.T).T + rows.direct @ np.full(self.size, self.datum)

    @cached_property
    def _steady_offset(self) -> Array:
        return self._offsets(np.zeros(1))

    @cached_property
    def _slots(self) -> list[Indices]:
        """Where the entries of each of the `exchanges` are among those of M."""
        numbered = self.space.matrix(np.arange(self.mass.nnz, dtype=float))
        entries = (matrix.tocoo() for matrix in self.exchanges)
        return [numbered[e.row, e.col].astype(int) if e.nnz else e.row for e in entries]

    @cached_property
    def _slopes(self) -> Array:
        """The basis functions' gradients at the centre of each cell."""
        space = self.space
        return evaluation.gradients(space, space.coordinates(), space.shape.centre[None])[0]

    @cached_property
    def _stratification(self) -> Sparse:
        """The matrix that gives b . grad c at the centre of each cell."""
        space = self.space
        starts = np.arange(0, space.cells.size + 1, space.cells.shape[1])
        entries = ((self._slopes @ self.buoyancy).ravel(), space.cells.ravel(), starts)
        return sparse.csr_array(entries, (len(space.cells), self.size))

    @cached_property
    def _mass_solver(self) -> Definite:
        return self._solver(self.mass)

    def _solver(self, whole: Sparse) -> Definite:
        free, sharing = self.boundaries.free, self.space.sharing.subset(~self.boundaries.is_held)
        return definite_solver("auto", whole[free][:, free], sharing, 1, "conduction", direct=False)

    def _source_load(self, time: float) -> Array:
        if self.source is None:
            return np.zeros(self.size)
        return self.mass @ self.interpolate(self.source, time)

    def _boundary_load(self, time: float) -> Array:
        load = self.boundaries.supply_shapes @ self.boundaries.supplies.values(time)
        return load - self.datum * self.exchange_load(time) if self.exchanges else load


def _coefficients(
    data: ScalarData, walls: ScalarBoundaries, dimension: int, scope: Scope
) -> ScalarCoefficients:
    lifts = [0.0] * dimension if data.buoyancy is None else data.buoyancy
    if not isinstance(lifts, list | tuple | np.ndarray) or np.shape(lifts) != (dimension,):
        raise InputError(f"buoyancy needs {dimension} finite numbers on this mesh, not {lifts!r}.")
    return ScalarCoefficients(
        Coefficient(f"diffusivity{wording(data.name).of}", data.diffusivity, scope),
        [
            Coefficient(f"buoyancy along {axis}", lift, scope, "number")
            for axis, lift in zip("xyz", lifts, strict=False)
        ],
        Coefficient("reference", data.reference, scope, "temperature"),
        [exchange.coefficient for exchange in walls.exchanges],
    )
