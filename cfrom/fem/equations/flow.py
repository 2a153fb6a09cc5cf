"""A flow as users see it."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Definition, Definitions
from cfrom.core.limits import SCALARS, check_limit
from cfrom.domain.given import FieldLike, GivenField
from cfrom.domain.scales import PARTS
from cfrom.fem.equations.parts import FlowParts, assemble_flow
from cfrom.fem.equations.scalars.conditions import TEMPERATURE, Scalar
from cfrom.fem.equations.scalars.equation import ScalarData
from cfrom.fem.equations.terms import flow_model
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField, cell_field
from cfrom.model.equation import Equation, finite_vector
from cfrom.model.full_model import FullModel
from cfrom.model.snapshots import Snapshots
from cfrom.solvers.choice import model_group

# These end the names of other series, or name other fields.
_RESERVED = {*"uvwpT", *PARTS, "nusselt"}  # the ends of the series' names
_RESERVED |= {"velocity", "pressure", TEMPERATURE, "vorticity", "error", "offset"}  # ParaView's


class Flow(Equation):
    """A velocity field on a mesh, with the scalars that it carries.

    A state (n,) lists the velocity's components at each of the `points` in turn. Then it has any
    temperature at those points, and then each passive scalar.
    """

    equation: ClassVar[str]

    def __init__(self, parts: FlowParts) -> None:
        operators, scalars = parts.operators, parts.scalars
        mass, stiffness, linear = operators.mass, operators.stiffness, None
        if scalars:
            mass = sparse.block_diag([mass, *(scalar.mass for scalar in scalars)], "csr")
            stiffness = sparse.block_diag(
                [stiffness, *(sparse.csr_array(s.mass.shape) for s in scalars)]
            )
            buoyancy = sparse.hstack([scalar.buoyancy_matrix for scalar in scalars])
            columns = sparse.vstack([buoyancy, sparse.block_diag([-s.diffusion for s in scalars])])
            linear = sparse.hstack([sparse.csr_array((mass.shape[0], parts.space.size)), columns])
        super().__init__(mass, linear=linear, stiffness=stiffness, viscosity=parts.viscosity.value)
        self.mesh, self._parts = parts.space.part.whole, parts
        self._terms: FullModel | None = None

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
        return dict(self._parts.data.parameters.definitions)

    def with_parameters(self, parameters: Definitions) -> Self:
        """A copy with other values for some parameters. Flows of one shape share their matrices."""
        parts, other = self._parts, copy.copy(self)
        data = replace(parts.data, parameters=parts.data.parameters.changed(parameters))
        # Within `sweep`, each process has whole flows, which share nothing with this one.
        like = parts if parts.space.group == model_group() else None
        Flow.__init__(other, assemble_flow(data, True, like))
        return other

    def velocity(self, state: Array) -> Array:
        """The velocity of a `state` (n,) at the `points`, of shape (nodes, dimension)."""
        if np.shape(state) != self.mass.shape[:1]:
            raise InputError(f"A state of this model has {self.mass.shape[0]} values.")
        return np.asarray(state)[: self.points.size].reshape(self.points.shape)

    @property
    def scalars(self) -> list[str]:
        """The names of the scalars in a state, in their order. Any "temperature" is the first."""
        return list(self._parts.entries)

    def scalar(
        self, state: Array, name: str, points: Sequence[Sequence[float]] | Array | None = None
    ) -> Array:
        """One scalar of a `state` (n,): at the nodes, or at some `points` (points, dimension)."""
        self.velocity(state)  # which checks the state's size
        space, values = self._parts.scalar(name).space, np.asarray(state)[self._parts.entries[name]]
        return values if points is None else evaluation.point_values(space, values, points)

    def nonlinear(self, u: Array, v: Array) -> Array:
        """The convection $N(u, v) = -((u · ∇) v, φ)$ of each field of v, of shape (n,).

        The terms for fluid that enters freely are not linear in u, and are no part of it.
        """
        parts, carrier = self._parts, self.velocity(u).ravel()
        carried = carrier if v is u else self.velocity(v).ravel()
        scalars = (s.transport.vector(carrier, self.scalar(v, s.name)) for s in parts.scalars)
        return -np.concatenate(
            [parts.operators.convection.inside.vector(carrier, carried), *scalars]
        )

    def forcing(self, time: float) -> Array:
        """The load (n,) of the force f - b T_0, and of each scalar's source."""
        scalars = [scalar.at(time) for scalar in self._parts.scalars]
        weight = sum(scalar.buoyancy_load(np.zeros(scalar.size)) for scalar in scalars)
        sources = (scalar.source_load(time) for scalar in scalars)
        return np.concatenate([self._parts.forcing.body(time) + weight, *sources])

    def interpolate(self, field: FieldLike, time: float = 0.0) -> Array:
        """The state (n,) whose velocity has the field's values at the nodes.

        Any temperature is the reference, and each passive scalar is zero.
        """
        given = GivenField(
            "The field", field, self.mesh.dimension, self._parts.data.parameters.scope
        )
        levels = (np.full(scalar.size, scalar.reference) for scalar in self._parts.scalars)
        return np.concatenate([self._parts.space.interpolate(given, time), *levels])

    def error(self, state: Array, exact: FieldLike, time: float = 0.0) -> float:
        """The L2 norm of `state` (n,) minus the `exact` velocity at `time`."""
        scope = self._parts.data.parameters.scope
        field = GivenField("The exact velocity", exact, self.mesh.dimension, scope)
        state = self.velocity(finite_vector("state", state, self.mass.shape[0]))
        return evaluation.l2_error(self._parts.space.velocity, state, field, time)

    def probe(self, state: Array, points: Sequence[Sequence[float]] | Array) -> Array:
        """The velocity (points, dimension) of `state` (n,) at `points` (points, dimension)."""
        velocity = self.velocity(np.ravel(state))
        return evaluation.point_values(self._parts.space.velocity, velocity, points)

    def _full_model(self) -> FullModel:
        # The terms hold a twin, as a cycle through this flow would keep its matrices in memory.
        self._terms = self._terms or flow_model(self._parts, copy.copy(self).with_parameters)
        return self._terms


def parts_of(flow: Flow) -> FlowParts:
    return flow._parts  # noqa: SLF001


def undivided(flow: Flow, mesh: Mesh) -> Flow:
    """A copy of the flow with all of its unmoved `mesh` on this process, which must be `alone`."""
    whole = copy.copy(flow)
    Flow.__init__(whole, assemble_flow(replace(parts_of(flow).data, mesh=mesh), quiet=True))
    return whole


def with_start(flow: Flow, start: Snapshots | CellField) -> Flow:
    """A copy of the flow whose velocity and scalars all begin as in a state of it."""
    (velocity, fields), parts, other = starting_fields(start), parts_of(flow), copy.copy(flow)
    scalars = [replace(scalar, initial=fields[scalar.name]) for scalar in parts.data.scalars]
    data = replace(parts.data, initial=velocity, scalars=scalars)
    Flow.__init__(other, assemble_flow(data, True, parts))
    return other


def starting_fields(
    initial: FieldLike | Snapshots | CellField,
) -> tuple[FieldLike | CellField, dict[str, CellField]]:
    """The initial velocity, and each scalar that the run to start from has."""
    if isinstance(initial, Snapshots):
        initial = _last_state(initial)
    return initial.split() if isinstance(initial, CellField) else (initial, {})


def passive_scalars(
    given: Mapping[str, Scalar] | None, stored: Mapping[str, CellField]
) -> list[ScalarData]:
    """The data of the scalars that a user has `given`. They start from any `stored` fields."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError('scalars must map names to Scalars, as in {"dye": Scalar(...)}.')
    check_limit("The number of scalars", len(given), SCALARS)
    found = []
    for name, scalar in given.items():
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w-]*", name)):
            raise InputError(
                f"The scalar {name!r} needs a name of letters, digits, _ and -, that starts with "
                "a letter."
            )
        if name in _RESERVED:
            raise InputError(f"'{name}' names another result. Give the scalar another name.")
        if not isinstance(scalar, Scalar):
            raise InputError(f"The scalar '{name}' must be a Scalar(diffusivity, boundaries).")
        start = stored.get(name, 0.0) if scalar.initial is None else scalar.initial
        walls = dict(scalar.boundaries)
        found.append(ScalarData(name, scalar.diffusivity, walls, start, scalar.source))
    return found


def _last_state(initial: Snapshots) -> CellField:
    if not isinstance(initial.model, Flow):
        raise InputError("Snapshots can start a flow only if they have a mesh.")
    parts, times, state = parts_of(initial.model), initial.times, initial.values[-1]
    # The end of a run lies less than an interval past its last snapshot. A window's need not.
    if initial.final is not None and "time" in initial.series and len(times) > 1:
        whole = initial.series["time"][-1] - times[-1] < (1 - 1e-6) * (times[-1] - times[-2])
        state = initial.final if whole else state
    space, whole = parts.space, parts.sharing.collect(state)
    nodes = space.group.joined(space.velocity.all_cells().block)
    return cell_field(space.part.gathered(), nodes, whole, parts.entries)
