"""Boussinesq's equations: a flow that carries heat, and that its heat may drive."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask, Sparse, block_diagonal
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import Dependence
from cfrom.core.formulas.formula import Tables
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.core.full_model import FullModel, Functionals, Readings, Scalar, full_model
from cfrom.core.snapshots import Snapshots
from cfrom.fem.equations.dependence import dependence_of
from cfrom.fem.equations.flow import Flow, FlowModel, parts_of, starting_fields
from cfrom.fem.equations.forces import Force
from cfrom.fem.equations.heat.conditions import ThermalCondition
from cfrom.fem.equations.heat.equation import Heat, HeatData
from cfrom.fem.equations.heat.nusselt import Nusselt
from cfrom.fem.equations.parts import assemble_flow
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField
from cfrom.fem.spaces.conditions.table import Condition
from cfrom.fem.spaces.fields import Field, FieldLike

_STILL = 0.01  # a Péclet number at which a flow carries no heat to speak of


class Boussinesq(Flow):
    """`NavierStokes` with the force $b (T - T_0)$, and $T' + u · ∇T = κ ΔT + s$.

    The temperature has quadratic elements too. A state (n,) has the velocity, as for
    `NavierStokes`, and then T at each of the `points`.

    Args:
        mesh: The mesh, with a name for each part of its boundary.
        viscosity: The kinematic viscosity ν.
        boundaries: The flow's condition for each name, as for `NavierStokes`.
        diffusivity: The thermal diffusivity κ.
        thermal_boundaries: For each boundary that is not periodic, `Temperature(...)`,
            `HeatFlux(...)`, `Insulated()` or the word "insulated".
        buoyancy: b, the force per unit of mass and per degree. It is minus the expansion
            coefficient times gravity. Without it, T is a passive scalar.
        reference: $T_0$, the temperature of no buoyancy.
        initial: The velocity at t = 0, or `Snapshots` on any mesh, to start from their last state.
        initial_temperature: T at t = 0. By default it is that of those snapshots, or else $T_0$.
        source: The field s.
        forcing: A further force f on the flow.
        forces: The boundaries whose force and moment are recorded at every step.
        nusselt: The boundaries whose Nusselt number is recorded at every step.
        probes: Named points at which u, p and T are recorded at every step.
        tables: Each `Table` that a formula may call, by its name.
        parameters: Names that any formula may use, each with a number, a formula of t or a `Table`.
            The viscosity, the diffusivity, the buoyancy and the reference may be formulas of them
            and of t.
    """

    equation = "boussinesq"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float | str,
        boundaries: Mapping[str, Condition],
        diffusivity: float | str,
        thermal_boundaries: Mapping[str, ThermalCondition],
        buoyancy: Sequence[float | str] | None = None,
        reference: float | str = 0.0,
        initial: FieldLike | Snapshots | CellField = 0.0,
        initial_temperature: FieldLike | None = None,
        source: FieldLike | None = None,
        forcing: FieldLike | None = None,
        forces: Mapping[str, Force] | None = None,
        nusselt: Mapping[str, Nusselt] | None = None,
        probes: Mapping[str, Sequence[float] | float] | None = None,
        tables: Tables | None = None,
        parameters: Definitions | None = None,
    ) -> None:
        if isinstance(mesh, Mesh) and mesh.dimension == 1:
            raise InputError("Boussinesq's equations need a 2D or 3D mesh.")
        velocity, stored = starting_fields(initial)
        start = (stored or reference) if initial_temperature is None else initial_temperature
        walls, scales = dict(thermal_boundaries), dict(nusselt or {})
        parts = assemble_flow(
            mesh,
            viscosity=viscosity,
            degree=2,
            incompressible=True,
            boundaries=boundaries,
            initial=velocity,
            forcing=forcing,
            forces=forces or {},
            probes=probes or {},
            parameters=Parameters(parameters, tables),
            heat=HeatData(diffusivity, buoyancy, reference, walls, start, source, scales),
        )
        super().__init__(parts)

    @property
    def diffusivity(self) -> float:
        """κ, at t = 0."""
        return heat_of(self).diffusivity

    def nonlinear(self, u: Array, v: Array) -> Array:
        """The transport of both fields of `v` by the velocity of `u`, of shape (n,)."""
        heat = heat_of(self)
        carried = heat.transport.vector(self.velocity(u).ravel(), self.temperature(v))
        return np.r_[super().nonlinear(u, v), -carried]

    def forcing(self, time: float) -> Array:
        """The loads of $f - b T_0$ and of s, of shape (n,)."""
        heat = heat_of(self).at(time)
        return np.r_[super().forcing(time) + heat.push(np.zeros(heat.size)), heat.source_load(time)]

    def interpolate(
        self, field: FieldLike, time: float = 0.0, temperature: FieldLike | None = None
    ) -> Array:
        """The state (n,) with a velocity `field`, and a `temperature` that is $T_0$ by default."""
        heat = heat_of(self)
        given = self._scalar(
            "The temperature", heat.reference if temperature is None else temperature
        )
        return np.r_[super().interpolate(field, time), heat.interpolate(given, time)]

    def temperature(
        self, state: Array, points: Sequence[Sequence[float]] | Array | None = None
    ) -> Array:
        """T of `state` (n,): at the nodes, or at some `points` (points, dimension)."""
        space, values = heat_of(self).space, np.asarray(state)[self.velocity(state).size :]
        return values if points is None else evaluation.point_values(space, values, points)

    def temperature_error(self, state: Array, exact: FieldLike, time: float = 0.0) -> float:
        """The L2 norm of T in `state` (n,) minus the `exact` one at `time`."""
        field = self._scalar("The exact temperature", exact)
        return evaluation.l2_error(heat_of(self).space, self.temperature(state), field, time)

    def _scalar(self, name: str, given: FieldLike) -> Field:
        return Field(name, given, self.mesh.dimension, parts_of(self).parameters.scope, scalar=True)


def heat_of(flow: Boussinesq) -> Heat:
    heat = parts_of(flow).heat
    assert heat is not None
    return heat


@full_model.register(Boussinesq)
class HeatedModel(FlowModel):
    """A flow with heat as a `FullModel`. The temperature's equations are multiplied by `weight`."""

    def __init__(self, flow: Boussinesq, weight: float = 1.0) -> None:
        super().__init__(flow)
        self._heated, self._heat, self._weight = flow, heat_of(flow), weight
        self._size = flow.points.size

    def weighted(self, weights: Sequence[float]) -> FullModel:
        return HeatedModel(self._heated, *weights)

    @cached_property
    def scalars(self) -> tuple[Scalar, ...]:
        heat = self._heat
        speed = _STILL * min(heat.diffusivity, self.viscosity) / heat.length
        stillness = speed * heat.group.sum(heat.volumes.sum()) ** 0.5
        entries = slice(self._size, self._size + heat.size)
        return (Scalar(entries, self._weight, self._weight * heat.laplacian, stillness),)

    @cached_property
    def dependence(self) -> Dependence:
        return dependence_of(self._parts, self._weight)

    @cached_property
    def mass(self) -> Sparse:
        return self._rows(super().mass)

    @cached_property
    def linear(self) -> Sparse:
        return self._rows(super().linear)

    def nonlinear(self, u: Array, v: Array) -> Array:
        return self._weights * super().nonlinear(u, v)

    def gains(self, u: Array) -> Array:
        return super().gains(u[: self._size])

    def gated(self, gains: Array, v: Array) -> Array:
        return self._padded(super().gated(gains, v[: self._size]))

    def forcing(self, time: float) -> Array:
        return self._weights * super().forcing(time)

    @property
    def steady_forcing(self) -> bool:
        given = self._heat.coefficients
        factors = [factor for axis in range(len(given.buoyancy)) for factor in given.weighs(axis)]
        steady = self._heat.steady_source and not any(factor.moving for factor in factors)
        return super().steady_forcing and steady

    @cached_property
    def load_shapes(self) -> Sparse:
        blocks = [super().load_shapes, self._weight * self._heat.boundaries.flux_shapes]
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    def load_values(self, time: float) -> Array:
        return np.r_[super().load_values(time), self._heat.boundaries.fluxes.values(time)]

    @property
    def scaled_loads(self) -> Mask:
        return np.arange(self.load_shapes.shape[1]) < super().load_shapes.shape[1]

    @property
    def steady_loads(self) -> bool:
        return super().steady_loads and self._heat.boundaries.fluxes.steady

    @cached_property
    def fixed(self) -> Indices:
        return np.r_[super().fixed, self._size + self._heat.boundaries.held]

    def boundary_values(self, time: float) -> Array:
        return np.r_[super().boundary_values(time), self._heat.boundaries.values(time)]

    @property
    def steady_boundary(self) -> bool:
        return super().steady_boundary and self._heat.boundaries.temperatures.steady

    def lift(self, state: Array) -> Array:
        return self._padded(super().lift(state[: self._size]))

    def cleaned(self, states: Array) -> Array:
        return np.c_[super().cleaned(states[:, : self._size]), states[:, self._size :]]

    def responses(self, loads: Array) -> Array:
        warming = [self._heat.response(load[self._size :] / self._weight) for load in loads]
        return np.c_[super().responses(loads[:, : self._size]), warming]

    def diffused(self, loads: Array) -> Array:
        warming = self._heat.conducted(loads[:, self._size :] / self._weight)
        return np.c_[super().diffused(loads[:, : self._size]), warming]

    @cached_property
    def outputs(self) -> Functionals:
        """A Nusselt number's test is extended so that T' drops out."""
        flow, heat, count = super().outputs, self._heat, len(self._heat.outputs.scales)
        tests, direct = (
            rows[:count].toarray() for rows in (heat.outputs.tests, heat.outputs.direct)
        )
        for test in tests:
            test[:] = -heat.response(0 * test, test[heat.boundaries.held]) / self._weight
        arrays = map(
            block_diagonal, (flow.tests, flow.viscous, flow.direct), (tests, 0 * tests, direct)
        )
        return Functionals((*flow.names, *heat.outputs.names[:count]), *arrays)

    def load_outputs(self, names: Sequence[str]) -> Array:
        """A given flux counts in the Nusselt number of its boundary."""
        weights, ours = super().load_outputs(names), self._heat.outputs
        for row, name in zip(weights, names, strict=True):
            if name in ours.names:
                row[~self.scaled_loads] = ours.fluxes[[ours.names.index(name)]].toarray()[0]
        return weights

    @property
    def readings(self) -> Readings:
        flow, outputs, count = super().readings, self._heat.outputs, len(self._heat.outputs.scales)
        matrix = sparse.block_diag([flow.matrix, outputs.direct[count:]], format="csr")
        return Readings((*flow.names, *outputs.names[count:]), sparse.csr_array(matrix))

    @property
    def output_scales(self) -> object:
        return super().output_scales, self._heat.outputs.scales

    def pressure(self, u: Array, forcing: Array, viscosity: float, rate: Array) -> Array:
        flow = slice(self._size)
        force = forcing[flow] + self._heat.buoyancy_matrix @ u[self._size :]
        return super().pressure(u[flow], force, viscosity, rate[flow])

    @cached_property
    def _weights(self) -> Array:
        return np.repeat([1.0, self._weight], [self._size, self._heat.size])

    def _rows(self, matrix: Sparse) -> Sparse:
        return sparse.csr_array(sparse.diags_array(self._weights) @ matrix)

    def _padded(self, velocity: Array) -> Array:
        return np.r_[velocity, np.zeros(self._heat.size)]
