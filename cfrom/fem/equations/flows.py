"""The equations that cfrom solves, as users state them."""

from collections.abc import Mapping, Sequence

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Tables
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.domain.given import FieldLike, GivenField
from cfrom.domain.scales import Force, Nusselt
from cfrom.fem.equations.flow import Flow, parts_of, passive_scalars, starting_fields
from cfrom.fem.equations.parts import FlowData, assemble_flow
from cfrom.fem.equations.scalars.conditions import TEMPERATURE, Scalar, ScalarCondition
from cfrom.fem.equations.scalars.equation import ScalarData
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.shape.motion import Displacements
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.carrying import CellField
from cfrom.fem.spaces.conditions import Condition
from cfrom.model.snapshots import Snapshots


class NavierStokes(Flow):
    """The equations $u' + (u · ∇) u - ν Δu + ∇p = f$ and $∇ · u = 0$, on Taylor-Hood elements.

    The pressure is the kinematic one, and has zero mean in each region with no outlet. A field is
    one number or formula for each component, a function of the points (dimension, n) and the time,
    or an array of nodal values.

    Args:
        mesh: The mesh, with a name for each part of its boundary.
        viscosity: The kinematic viscosity ν.
        boundaries: A condition for each name: `NoSlip()`, `Velocity(...)`, `Slip()`,
            `Periodic(...)`, `Pressure(...)`, `Outflow()` or `Open()`, or one of the words
            "no-slip", "slip", "symmetry", "outflow" and "open". A name inside the domain becomes a
            thin wall if it has a condition.
        initial: The field u at t = 0, or `Snapshots` on any mesh, to start from their last state.
            It is projected so that it has no divergence.
        forcing: The field f.
        forces: The boundaries whose force and moment are recorded at every step.
        probes: Named points at which u, p and the scalars are recorded at every step.
        tables: Each `Table` that a formula may call, by its name.
        parameters: Names that any formula may use, each with a number, a formula of t or a `Table`.
            The viscosity may be a formula of them and of t.
        scalars: Each passive `Scalar` that the flow carries, by its name.
        sections: The boundaries whose flow rate and mean pressure are recorded at every step.
        shape: The displacement of some boundaries, each as a formula of the parameters for each
            component, or the word "slide". The other boundaries stay. The name "domain" moves
            every point. The flow's own `mesh` is the moved one.
    """

    equation = "navier-stokes"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float | str,
        boundaries: Mapping[str, Condition],
        initial: FieldLike | Snapshots | CellField = 0.0,
        forcing: FieldLike | None = None,
        forces: Mapping[str, Force] | None = None,
        probes: Mapping[str, Sequence[float] | float] | None = None,
        tables: Tables | None = None,
        parameters: Definitions | None = None,
        scalars: Mapping[str, Scalar] | None = None,
        sections: Sequence[str] = (),
        shape: Displacements | None = None,
    ) -> None:
        if isinstance(mesh, Mesh) and mesh.dimension == 1:
            raise InputError("Navier-Stokes needs a 2D or 3D mesh.")
        velocity, stored = starting_fields(initial)
        named, carried = Parameters(parameters, tables), passive_scalars(scalars, stored)
        given = mesh, viscosity, boundaries, velocity, forcing, probes or {}, named, forces or {}
        super().__init__(assemble_flow(FlowData(*given, carried, sections=sections, shape=shape)))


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
            `HeatFlux(...)`, `Transfer(...)`, `Insulated()` or the word "insulated".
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
        scalars: Each passive `Scalar` that the flow carries too, by its name.
        sections: The boundaries whose flow rate and mean pressure are recorded at every step.
        shape: The displacements of the mesh, as for `NavierStokes`.
    """

    equation = "boussinesq"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float | str,
        boundaries: Mapping[str, Condition],
        diffusivity: float | str,
        thermal_boundaries: Mapping[str, ScalarCondition],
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
        scalars: Mapping[str, Scalar] | None = None,
        sections: Sequence[str] = (),
        shape: Displacements | None = None,
    ) -> None:
        if isinstance(mesh, Mesh) and mesh.dimension == 1:
            raise InputError("Boussinesq's equations need a 2D or 3D mesh.")
        velocity, stored = starting_fields(initial)
        default = stored.get(TEMPERATURE, reference)
        start = default if initial_temperature is None else initial_temperature
        walls, scales = dict(thermal_boundaries), dict(nusselt or {})
        heat = ScalarData(
            TEMPERATURE, diffusivity, walls, start, source, buoyancy, reference, scales
        )
        named, carried = Parameters(parameters, tables), [heat, *passive_scalars(scalars, stored)]
        given = mesh, viscosity, boundaries, velocity, forcing, probes or {}, named, forces or {}
        super().__init__(assemble_flow(FlowData(*given, carried, sections=sections, shape=shape)))

    @property
    def diffusivity(self) -> float:
        """κ, at t = 0."""
        return parts_of(self).scalar(TEMPERATURE).diffusivity

    def interpolate(
        self, field: FieldLike, time: float = 0.0, temperature: FieldLike | None = None
    ) -> Array:
        """The state (n,) with a velocity `field`, and a `temperature` that is $T_0$ by default."""
        parts, state = parts_of(self), super().interpolate(field, time)
        if temperature is not None:
            given = self._scalar("The temperature", temperature)
            state[parts.entries[TEMPERATURE]] = parts.scalar(TEMPERATURE).interpolate(given, time)
        return state

    def temperature(
        self, state: Array, points: Sequence[Sequence[float]] | Array | None = None
    ) -> Array:
        """T of `state` (n,): at the nodes, or at some `points` (points, dimension)."""
        return self.scalar(state, TEMPERATURE, points)

    def temperature_error(self, state: Array, exact: FieldLike, time: float = 0.0) -> float:
        """The L2 norm of T in `state` (n,) minus the `exact` one at `time`."""
        field = self._scalar("The exact temperature", exact)
        return evaluation.l2_error(
            parts_of(self).space.velocity, self.temperature(state), field, time
        )

    def _scalar(self, name: str, given: FieldLike) -> GivenField:
        return GivenField(
            name, given, self.mesh.dimension, parts_of(self).data.parameters.scope, scalar=True
        )


class Burgers(Flow):
    """The equation $u' + (u · ∇) u - ν Δu = f$, in one, two or three dimensions.

    Args:
        mesh: The mesh, with a name for each part of its boundary.
        viscosity: The number ν.
        boundaries: A condition for each name, as for `NavierStokes`.
        initial: The field u at t = 0, or `Snapshots` on any mesh, to start from their last state.
        forcing: The field f.
        probes: Named points at which u is recorded at every step.
        degree: The degree of the elements, 1 or 2.
        tables: Each `Table` that a formula may call, by its name.
        parameters: Names that any formula may use, each with a number, a formula of t or a `Table`.
            The viscosity may be a formula of them and of t.
        shape: The displacements of the mesh, as for `NavierStokes`.
    """

    equation = "burgers"

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float | str,
        boundaries: Mapping[str, Condition],
        initial: FieldLike | Snapshots | CellField = 0.0,
        forcing: FieldLike | None = None,
        probes: Mapping[str, Sequence[float] | float] | None = None,
        degree: int = 1,
        tables: Tables | None = None,
        parameters: Definitions | None = None,
        shape: Displacements | None = None,
    ) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        velocity, named = starting_fields(initial)[0], Parameters(parameters, tables)
        given = mesh, viscosity, boundaries, velocity, forcing, probes or {}, named
        super().__init__(
            assemble_flow(FlowData(*given, {}, (), degree, pressure=False, shape=shape))
        )
