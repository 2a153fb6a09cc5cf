"""The incompressible Navier-Stokes equations."""

from collections.abc import Mapping, Sequence

from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Tables
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.fem.equations.flow import Flow, passive_scalars, starting_fields
from cfrom.fem.equations.forces import Force
from cfrom.fem.equations.parts import assemble_flow
from cfrom.fem.equations.scalars.conditions import Scalar
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.carrying import CellField
from cfrom.fem.spaces.conditions import Condition
from cfrom.fem.spaces.fields import FieldLike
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
    ) -> None:
        if isinstance(mesh, Mesh) and mesh.dimension == 1:
            raise InputError("Navier-Stokes needs a 2D or 3D mesh.")
        velocity, stored = starting_fields(initial)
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
            scalars=passive_scalars(scalars, stored),
        )
        super().__init__(parts)
