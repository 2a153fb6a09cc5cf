"""A flow as users see it, and as the reduction does."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.equation import Equation, finite_vector
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import Dependence
from cfrom.core.formulas.parameters import Definition, Definitions
from cfrom.core.full_model import EquationModel, Functionals, Readings, full_model
from cfrom.core.parallel import processes
from cfrom.core.sharing import Sharing
from cfrom.core.snapshots import Snapshots
from cfrom.fem.equations.dependence import dependence_of
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField, cell_field
from cfrom.fem.spaces.fields import Field, FieldLike

_ROUGH = 0.01  # a response gives only a direction in which to measure a residual


class Flow(Equation):
    """A velocity field on a mesh. A state (n,) lists the components of each of `points` in turn."""

    equation: ClassVar[str]

    def __init__(self, parts: FlowParts) -> None:
        mass, stiffness, linear = parts.operators.mass, parts.operators.stiffness, None
        if heat := parts.heat:
            nothing = sparse.csr_array(heat.mass.shape)
            columns = sparse.vstack([heat.buoyancy_matrix, -heat.diffusivity * heat.laplacian])
            linear = sparse.hstack([sparse.csr_array((columns.shape[0], mass.shape[0])), columns])
            mass, stiffness = (
                sparse.block_diag(pair, "csr") for pair in ([mass, heat.mass], [stiffness, nothing])
            )
        super().__init__(mass, linear=linear, stiffness=stiffness, viscosity=parts.viscosity.value)
        self.mesh, self._parts = parts.space.mesh, parts

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}({self.unknowns:,} unknowns, viscosity {self.viscosity:g}, {self.mesh!r})"

    @property
    def points(self) -> Array:
        """The velocity's nodes (nodes, dimension). Under MPI, those of this process."""
        return self._parts.space.velocity.points

    @property
    def unknowns(self) -> int:
        """The number of values in a state and a pressure, those on the boundary included."""
        space = self._parts.space
        return space.unknowns + self._parts.sharing.total - space.sharing.total

    @property
    def parameters(self) -> dict[str, Definition]:
        """The number, the formula or the table of each of its parameters."""
        return dict(self._parts.parameters.definitions)

    def with_parameters(self, parameters: Definitions) -> Self:
        """The same flow with other values for some parameters. The two share their matrices."""
        parts, other = self._parts, copy.copy(self)
        changed = parts.parameters.changed(parameters)
        if parts.space.group == processes():
            Flow.__init__(other, parts.again(parameters=changed, like=parts.operators))
        else:  # as within `sweep`, where each process has whole flows of its own
            Flow.__init__(other, parts.again(parameters=changed))
        return other

    def velocity(self, state: Array) -> Array:
        """That of `state` (n,) at the `points`, of shape (nodes, dimension)."""
        if np.shape(state) != self.mass.shape[:1]:
            raise InputError(f"A state of this model has {self.mass.shape[0]} values.")
        return np.asarray(state)[: self.points.size].reshape(self.points.shape)

    def nonlinear(self, u: Array, v: Array) -> Array:
        """The convection $N(u, v) = -((u · ∇) v, φ)$ for each basis function φ, of shape (n,).

        The terms for fluid that enters freely are not linear in u, and are no part of it.
        """
        carrier = self.velocity(u).ravel()
        carried = carrier if v is u else self.velocity(v).ravel()
        return -self._parts.operators.convection.inside.vector(carrier, carried)

    def forcing(self, time: float) -> Array:
        """The load $(f(t), φ)$, of shape (n,), with f interpolated at the nodes."""
        return self._parts.forcing.body(time)

    def interpolate(self, field: FieldLike, time: float = 0.0) -> Array:
        """The state (n,) that has the field's values at the nodes."""
        given = Field("The field", field, self.mesh.dimension, self._parts.parameters.scope)
        return self._parts.space.interpolate(given, time)

    def error(self, state: Array, exact: FieldLike, time: float = 0.0) -> float:
        """The L2 norm of `state` (n,) minus the `exact` velocity at `time`."""
        scope = self._parts.parameters.scope
        field = Field("The exact velocity", exact, self.mesh.dimension, scope)
        state = self.velocity(finite_vector("state", state, self.mass.shape[0]))
        return evaluation.l2_error(self._parts.space.velocity, state, field, time)

    def probe(self, state: Array, points: Sequence[Sequence[float]] | Array) -> Array:
        """The velocity (points, dimension) of `state` (n,) at `points` (points, dimension)."""
        velocity = self.velocity(np.ravel(state))
        return evaluation.point_values(self._parts.space.velocity, velocity, points)


def parts_of(flow: Flow) -> FlowParts:
    return flow._parts  # noqa: SLF001


def undivided(flow: Flow) -> Flow:
    """The same flow with all of its mesh on this process, which must be `alone`."""
    whole = copy.copy(flow)
    Flow.__init__(whole, parts_of(flow).again())
    return whole


def starting_fields(
    initial: FieldLike | Snapshots | CellField,
) -> tuple[FieldLike | CellField, CellField | None]:
    """An initial field as it is, or the velocity and any temperature that a run ended with."""
    if isinstance(initial, Snapshots):
        initial = _last_state(initial)
    if not isinstance(initial, CellField):
        return initial, None
    velocity, rest = np.split(initial.values, [initial.mesh.dimension], axis=2)
    return CellField(initial.mesh, velocity), CellField(initial.mesh, rest) if rest.size else None


def _last_state(initial: Snapshots) -> CellField:
    if not isinstance(initial.model, Flow):
        raise InputError("Snapshots can start a flow only if they have a mesh.")
    parts, times, state = parts_of(initial.model), initial.times, initial.values[-1]
    # The end of a run lies less than an interval past its last snapshot. A window's need not.
    if initial.final is not None and "time" in initial.series and len(times) > 1:
        whole = initial.series["time"][-1] - times[-1] < (1 - 1e-6) * (times[-1] - times[-2])
        state = initial.final if whole else state
    return cell_field(
        parts.space.mesh, parts.space.velocity.all_cells, parts.sharing.collect(state)
    )


@full_model.register(Flow)
class FlowModel(EquationModel):
    """A flow as a `FullModel`."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self._parts = parts_of(flow)

    @property
    def sharing(self) -> Sharing:
        return self._parts.sharing

    def gains(self, u: Array) -> Array:
        return self._parts.operators.convection.gains(u)

    def gated(self, gains: Array, v: Array) -> Array:
        return -self._parts.operators.convection.gated(gains, v)

    @property
    def steady_forcing(self) -> bool:
        return self._parts.forcing.steady_body

    @property
    def load_shapes(self) -> Sparse:
        return self._parts.forcing.pressures.shapes

    def load_values(self, time: float) -> Array:
        return self._parts.forcing.pressures.values(time)

    @property
    def steady_loads(self) -> bool:
        return self._parts.forcing.pressures.steady

    @cached_property
    def dependence(self) -> Dependence:
        return dependence_of(self._parts)

    @property
    def fixed(self) -> Indices:
        return self._parts.constraints.fixed

    def boundary_values(self, time: float) -> Array:
        return self._parts.constraints.values(time)[self._parts.constraints.fixed]

    @property
    def steady_boundary(self) -> bool:
        return self._parts.constraints.steady

    def lift(self, state: Array) -> Array:
        return self._parts.projector.lift(state)

    def cleaned(self, states: Array) -> Array:
        return np.array([self._parts.projector.nearest(state, 0 * state) for state in states])

    def responses(self, loads: Array) -> Array:
        projector = self._parts.projector
        rates = np.array([projector.solve(load, 0 * load, None, _ROUGH)[0] for load in loads])
        projector.release()
        return rates

    def diffused(self, loads: Array) -> Array:
        length = float(np.ptp(self._parts.space.mesh.points, axis=0).max())
        return self._parts.projector.creeping(loads, self.viscosity, length)

    @property
    def outputs(self) -> Functionals:
        return self._parts.outputs.functionals

    @property
    def readings(self) -> Readings:
        return self._parts.outputs.readings

    @property
    def output_scales(self) -> object:
        outputs = self._parts.outputs
        return outputs.forces.scales, {n: p.tolist() for n, p in outputs.probes.points.items()}

    @property
    def pressure_sharing(self) -> Sharing | None:
        pressure = self._parts.space.pressure
        return None if pressure is None else pressure.sharing

    def pressure(self, u: Array, forcing: Array, viscosity: float, rate: Array) -> Array:
        parts = self._parts
        load = parts.operators.load(u, forcing, viscosity)
        return parts.projector.solve(load, parts.constraints.on_boundary(rate))[1]
