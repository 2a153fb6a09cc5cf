"""Burgers' equation."""

from collections.abc import Mapping, Sequence

from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Tables
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.fem.equations.flow import Flow, starting_fields
from cfrom.fem.equations.parts import assemble_flow
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.carrying import CellField
from cfrom.fem.spaces.conditions import Condition
from cfrom.fem.spaces.fields import FieldLike
from cfrom.model.snapshots import Snapshots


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
    ) -> None:
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        parts = assemble_flow(
            mesh,
            viscosity=viscosity,
            degree=degree,
            incompressible=False,
            boundaries=boundaries,
            initial=starting_fields(initial)[0],
            forcing=forcing,
            forces={},
            probes=probes or {},
            parameters=Parameters(parameters, tables),
        )
        super().__init__(parts)
