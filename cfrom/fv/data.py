"""All that describes a flow on finite volumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cfrom.core.arrays import Array, Indices
from cfrom.core.formulas.parameters import Parameters
from cfrom.domain.given import FieldLike
from cfrom.domain.scales import Force, Nusselt
from cfrom.fv.kernels import Upwinding
from cfrom.fv.mesh import CellMesh

VELOCITY, PRESSURE, EDDY_VISCOSITY = "U", "p", "nut"


class Profiles(NamedTuple):
    """Boundary values that are a sum of `patterns` (m, nodes, components), each times a formula."""

    patterns: Array
    formulas: Sequence[str]


class Given(NamedTuple):
    """The `value` of a `quantity`, such as "velocity", on some `nodes` of a `boundary`.

    The nodes are this process's. The value is for those of all the processes.
    """

    boundary: str
    quantity: str
    nodes: Indices
    value: FieldLike | Profiles


class Transported(NamedTuple):
    """A field of the state.

    Attributes:
        diffusivity: The molecular one, which for the velocity is the viscosity, if it is known.
        eddy: The name of the diagnostic field that adds to it, if there is one.
        given: What its boundaries are given. These are the inputs of a ROM.
    """

    name: str
    diffusivity: float | str | None = None
    eddy: str | None = None
    scheme: Upwinding = Upwinding()
    given: Sequence[Given] = ()


class WrittenField(NamedTuple):
    """A diagnostic field of `width` components, which scales as the velocity to its `degree`.

    One that is not `reduced` serves only the terms and the outputs.
    """

    width: int
    degree: float
    reduced: bool = True


@dataclass(frozen=True, eq=False)
class CellData:
    """With no viscosity the flow has no terms, and a ROM learns all its motion.

    Attributes:
        temperature: The name of the scalar that serves as the temperature.
        buoyancy: The force for each degree above the `reference`.
        weight: g, and then the level c, if p has the fluid's own weight g . x + c in it.
        inputs: The parameters that no condition or coefficient has, and whose effect a ROM learns.
    """

    mesh: CellMesh
    velocity: Transported
    scalars: Sequence[Transported] = ()
    diagnostics: Mapping[str, WrittenField] = field(default_factory=dict)
    temperature: str | None = None
    buoyancy: Sequence[float] = ()
    reference: float = 0.0
    weight: Sequence[float] = ()
    forces: Mapping[str, Force] = field(default_factory=dict)
    nusselt: Mapping[str, Nusselt] = field(default_factory=dict)
    sections: Sequence[str] = ()
    probes: Mapping[str, Sequence[float]] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=Parameters)
    inputs: Sequence[str] = ()
