"""A flow on another solver's own cells, as users see it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.parameters import Coefficient, Definition, Definitions
from cfrom.fv.data import CellData
from cfrom.fv.fields import NodeField, cell_mass
from cfrom.fv.mesh import CellMesh
from cfrom.fv.operators import point_weights
from cfrom.fv.outputs import cell_probing, flow_outputs
from cfrom.fv.terms import flow_terms
from cfrom.model.equation import Equation
from cfrom.model.fields import Diagnostic, Field, Fields
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import VISCOSITY
from cfrom.model.terms import Learnt, Linear, Term


class FiniteVolumes(Equation):
    """The model of an OpenFOAM case on its own cells. Get one from `read_openfoam`.

    A state lists the velocity's components in each cell in turn, then on each boundary face, and
    then the values that boundaries are given. Each transported scalar follows in the same form. The
    other `fields` of snapshots and predictions list their values in the cells and on those faces.
    """

    equation = "finite-volume"

    def __init__(self, data: CellData) -> None:
        self._data, mesh, scope = data, data.mesh, data.parameters.scope
        self._fields = fields = [
            NodeField(mesh, data.velocity, mesh.dimension, 0, scope, VISCOSITY)
        ]
        for scalar in data.scalars:
            first, name = fields[-1].entries.stop, f"diffusivity of {scalar.name}"
            fields.append(NodeField(mesh, scalar, 1, first, scope, name))
        viscosity = fields[0].diffusivity
        super().__init__(Fields(fields).mass, viscosity=viscosity.value if viscosity else 1.0)
        self._outputs = list(flow_outputs(data, fields[0], fields[1:]))
        widths = {written.width for written in data.diagnostics.values()}
        shared = {width: Field("diagnostic", cell_mass(mesh, width)) for width in widths}
        for width, field in shared.items():
            field.sharing = mesh.sharing.repeat(width)
        self._points = mesh.part.point_sharing()
        self._diagnostics = {
            n: Diagnostic(shared[w.width], w.degree, w.reduced) for n, w in data.diagnostics.items()
        }

    def __repr__(self) -> str:
        names = ", ".join([*(field.name for field in self._fields), *self._data.diagnostics])
        return f"FiniteVolumes({names} on {self._data.mesh.part.cells.total:,} cells)"

    @property
    def points(self) -> Array:
        """The cells' centres (cells, dimension). Under MPI, those of this process."""
        return self._data.mesh.faces.centres[: self._data.mesh.count]

    @property
    def volumes(self) -> Array:
        """The cells' volumes, which in 2D are for a unit of depth."""
        return self._data.mesh.volumes

    @property
    def unknowns(self) -> int:
        """The number of values that all the fields have in the cells."""
        others = sum(written.width for written in self._data.diagnostics.values())
        return self._data.mesh.part.cells.total * (
            others + sum(field.width for field in self._fields)
        )

    @property
    def parameters(self) -> dict[str, Definition]:
        """The number, the formula or the table of each of its parameters."""
        return dict(self._data.parameters.definitions)

    def with_parameters(self, parameters: Definitions) -> "FiniteVolumes":
        """A copy with other values for some parameters. The two share their mesh and matrices."""
        other, changed = copy.copy(self), self._data.parameters.changed(parameters)
        fields = [field.in_scope(changed.scope) for field in self._fields]
        vars(other).pop("_terms", None)
        vars(other).update(_data=replace(self._data, parameters=changed), _fields=fields)
        other.viscosity = fields[0].diffusivity.value if fields[0].diffusivity else self.viscosity
        return other

    @property
    def scalars(self) -> list[str]:
        """The names of the scalars in a state, in their order."""
        return [field.name for field in self._fields[1:]]

    @property
    def diffusivity(self) -> float | None:
        """The temperature's diffusivity, if the case has one."""
        found = (
            field.diffusivity for field in self._fields if field.name == self._data.temperature
        )
        return next((coefficient.value for coefficient in found if coefficient), None)

    def velocity(self, state: Array) -> Array:
        """The velocity of a `state` (n,) in the cells, of shape (cells, dimension)."""
        return self._values(state, self._fields[0])[: len(self.points)]

    def scalar(self, state: Array, name: str) -> Array:
        """One scalar of a `state` (n,) in the cells."""
        if name not in self.scalars:
            raise unknown("scalar", name, self.scalars)
        return self._values(state, self._fields[1 + self.scalars.index(name)])[
            : len(self.points), 0
        ]

    def probe(self, state: Array, points: Sequence[Sequence[float]] | Array) -> Array:
        """The velocity (points, dimension) of `state` (n,) at `points` (points, dimension)."""
        mesh, values = self._data.mesh, self._values(state, self._fields[0])
        places = np.array(points, float).reshape(-1, mesh.dimension)
        rows = [(point_weights(mesh, place, "A probe") @ values)[0] for place in places]
        return mesh.group.sum(np.array(rows))

    def _values(self, state: Array, field: NodeField) -> Array:
        if np.shape(state) != self.mass.shape[:1]:
            raise InputError(f"A state of this model has {self.mass.shape[0]} values.")
        return field.of(np.asarray(state, float))

    def _full_model(self) -> FullModel:
        return self._terms

    @cached_property
    def _terms(self) -> FullModel:
        data, (velocity, *scalars) = self._data, self._fields
        terms: list[Term] = [
            Linear("diffusion", self.stiffness, coefficient=Coefficient(VISCOSITY, 1))
        ]
        if velocity.diffusivity:
            terms = list(flow_terms(data, velocity, scalars))
        terms += [Learnt.of(name, data.parameters.scope) for name in data.inputs]
        given = self, Fields(self._fields), terms, self._outputs, data.parameters
        return FullModel(
            *given,
            diagnostics=self._diagnostics,
            exact=False,
            move=self._moved,
            points=lambda: self._points.repeat(3),
            probing=cell_probing(data, self._fields),
        )

    def _moved(self, points: Array) -> "FiniteVolumes":
        """It has no probes, since they might lie outside."""
        mesh = self._data.mesh
        cells = replace(mesh.cells, points=points.reshape(-1, 3))
        moved = CellMesh(cells, mesh.patches, mesh.least_squares, mesh.part)
        return FiniteVolumes(replace(self._data, mesh=moved, probes={}))


def data_of(flow: FiniteVolumes) -> CellData:
    return flow._data  # noqa: SLF001


def fields_of(flow: FiniteVolumes) -> list[NodeField]:
    """The velocity, and then each scalar."""
    return flow._fields
