"""The forces, the probes, the sections and the Nusselt numbers of a flow on finite volumes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.domain.scales import coefficients
from cfrom.fv import operators
from cfrom.fv.data import PRESSURE, CellData
from cfrom.fv.fields import NodeField, hydrostatic
from cfrom.fv.mesh import CellMesh
from cfrom.fv.terms import Diffusive, Products
from cfrom.model.outputs import Output, Probing
from cfrom.model.polynomial import Polynomial
from cfrom.model.terms import Coefficients, Linear, Subspace, Term


def flow_outputs(
    data: CellData, velocity: NodeField, scalars: Sequence[NodeField]
) -> Iterator[Output]:
    weight = hydrostatic(data)
    if data.forces:
        yield _forces(data, velocity)
    yield from _probes(data, velocity, scalars, weight)
    yield from _sections(data, velocity, weight)
    for heat in (one for one in scalars if one.name == data.temperature and data.nusselt):
        yield _nusselt(data, heat)


def cell_probing(data: CellData, fields: Sequence[NodeField]) -> Probing:
    """The `fields` are the velocity, and then each scalar."""
    count = data.mesh.count

    def split(state: Array) -> dict[str, Array]:
        return {one.name: one.of(state)[:count] for one in fields}

    def beside(values: Array) -> Array:
        return values.reshape(data.mesh.size, -1)[:count]

    def outputs(points: Mapping[str, Array]) -> Iterator[Output]:
        probed = replace(data, probes={name: point.tolist() for name, point in points.items()})
        return (one for one in _probes(probed, fields[0], fields[1:], 0.0) if one.direct)

    return Probing(data.mesh.faces.centres[:count], split, outputs, beside)


@dataclass(frozen=True, eq=False)
class PressureReading(Term):
    """`matrix @ (p - weight)`, which is all sampled."""

    matrix: Sparse
    weight: Array | float
    needs: tuple[str, ...] = field(default=(PRESSURE,), kw_only=True)
    sampled = True

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        return np.array([self.matrix @ p - self._offset for p in coefficients[PRESSURE]])

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        return Polynomial.zero(len(tests), len(space.vectors))

    @cached_property
    def _offset(self) -> Array:
        return self.matrix @ np.broadcast_to(self.weight, self.matrix.shape[1])


@dataclass(frozen=True, eq=False)
class WallFlux(Diffusive):
    """`matrix` times what diffuses out of a field through the faces of some boundary `nodes`."""

    nodes: Indices
    matrix: Sparse

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        rows = enumerate(map(self._flux, states))
        return np.array([flux(*self.diffusivities(coefficients, row)) for row, flux in rows])

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result = Polynomial.zero(self.matrix.shape[0], len(space.vectors))
        for column, vector in enumerate(space.vectors):
            self.add_diffusion(result, space, column, self._flux(vector))
        return result.mapped(tests, np.eye(len(space.vectors)))

    def _flux(self, state: Array) -> Products:
        mesh, used, places = self._near
        slopes = operators.gradient(mesh, values := self.field.of(state)[used])

        def products(molecular: float, eddy: Array | None) -> Array:
            loads, eddy = np.zeros(values.shape), None if eddy is None else eddy[used]
            operators.add_transport(mesh, loads, values, slopes, molecular=molecular, eddy=eddy)
            return self.matrix @ loads[places].ravel()

        return products

    @cached_property
    def _near(self) -> tuple[CellMesh, Indices, Indices]:
        """The mesh beside the `nodes`, all its own nodes, and the places of the `nodes` there."""
        mesh, used = self.field.mesh.beside(self.nodes)
        return mesh, used, np.searchsorted(used, self.nodes)


@dataclass(frozen=True, eq=False)
class RelativeFlux(WallFlux):
    """A `WallFlux` over the molecular diffusivity."""

    def diffusivities(self, given: Coefficients, row: int) -> tuple[float, Array | None]:
        molecular, eddy = super().diffusivities(given, row)
        return 1.0, None if eddy is None else eddy / molecular

    def add_diffusion(
        self, result: Polynomial, space: Subspace, column: int, products: Products
    ) -> None:
        means = {name: mean[None] for name, mean in space.means.items()}
        result.linear[:, column] = products(*self.diffusivities(means, 0))


def _forces(data: CellData, velocity: NodeField) -> Output:
    """Each face's force is its whole pressure and its viscous stress, as OpenFOAM sums them."""
    mesh, names, blocks = data.mesh, list[str](), []
    for name, force in data.forces.items():
        _check_plain(mesh, name, "force")
        places = mesh.faces.places[mesh.faces_of(name)]
        units = np.tile(np.eye(3)[: mesh.dimension], (len(places), 1))
        arms = np.pad(places, ((0, 0), (0, 3 - mesh.dimension))).repeat(mesh.dimension, 0)
        parts = coefficients(name, force, mesh.dimension, units, np.cross(arms, units))
        names += [f"{name}.{part}" for part in parts]
        blocks.append(sparse.csr_array(np.array([*parts.values()])))
    nodes, matrix = (
        np.concatenate([*map(mesh.nodes_of, data.forces)]),
        sparse.csr_array(sparse.block_diag(blocks, "csr")),
    )
    areas = mesh.faces.areas[mesh.outer[nodes - mesh.count]]
    entries = (areas.ravel(), (np.arange(areas.size), nodes.repeat(mesh.dimension)))
    pushes = matrix @ sparse.csr_array(entries, (areas.size, mesh.size))
    terms = (
        WallFlux("viscous stress", velocity, nodes, matrix, coefficient=velocity.diffusivity),
        PressureReading("pressure", pushes, 0.0),
    )
    return Output(tuple(names), terms[: 1 + (PRESSURE in data.diagnostics)], degree=2)


def _probes(
    data: CellData, velocity: NodeField, scalars: Sequence[NodeField], weight: Array | float
) -> Iterator[Output]:
    if not (names := list(data.probes)):
        return
    found = (
        operators.point_weights(data.mesh, np.array(p, float, ndmin=1), f"The probe '{n}'")
        for n, p in data.probes.items()
    )
    rows = sparse.csr_array(sparse.vstack(list(found), "csr"))
    for one in (velocity, *scalars):
        own = "T" if one.name == data.temperature else one.name
        parts = "uvw"[: one.width] if one is velocity else [own]
        reading = Linear("probes", one.spread(rows), one.entries)
        yield Output(tuple(f"{name}.{part}" for name in names for part in parts), (reading,))
    if PRESSURE in data.diagnostics:
        yield Output(
            tuple(f"{n}.p" for n in names), (PressureReading("probes", rows, weight),), degree=2
        )


def _sections(data: CellData, velocity: NodeField, weight: Array | float) -> Iterator[Output]:
    """A run may have the solver's own flow rates, which its velocities give only nearly."""
    mesh = data.mesh
    for name in data.sections:
        values, areas = operators.face_values(mesh, name), mesh.faces.areas[mesh.faces_of(name)]
        parts = zip(areas.T, np.eye(mesh.dimension), strict=True)
        first, *rest = (velocity.spread(_row(own) @ values, axis[None]) for own, axis in parts)
        yield Output(
            (f"{name}.flow_rate",), (Linear("flux", sum(rest, first), velocity.entries),), degree=1
        )
        if PRESSURE in data.diagnostics:
            mean = PressureReading("pressure", _row(_shares(mesh, name)) @ values, weight)
            yield Output((f"{name}.pressure",), (mean,), degree=2)


def _nusselt(data: CellData, heat: NodeField) -> Output:
    """The mean heat flux, with that of any wall function, over the molecular diffusivity."""
    mesh, rows = data.mesh, []
    for name, scales in data.nusselt.items():
        _check_plain(mesh, name, "Nusselt number")
        area = np.linalg.norm(mesh.faces.areas[mesh.faces_of(name)], axis=1)
        factor = -scales.length / scales.difference / mesh.group.sum(area.sum())
        rows.append(_row(np.full(len(area), factor)))
    nodes, matrix = (
        np.concatenate([*map(mesh.nodes_of, data.nusselt)]),
        sparse.csr_array(sparse.block_diag(rows, "csr")),
    )
    flux = RelativeFlux("heat flux", heat, nodes, matrix, coefficient=heat.diffusivity)
    return Output(
        tuple(f"{name}.nusselt" for name in data.nusselt),
        (flux,),
        degree=1 + bool(heat.transported.eddy),
    )


def _check_plain(mesh: CellMesh, name: str, what: str) -> None:
    if name in mesh.images:
        raise InputError(f"There is no {what} on '{name}': the flow goes on beyond that patch.")


def _shares(mesh: CellMesh, name: str) -> Array:
    areas = np.linalg.norm(mesh.faces.areas[mesh.faces_of(name)], axis=1)
    return areas / mesh.group.sum(areas.sum())


def _row(values: Array) -> Sparse:
    return sparse.csr_array(values[None])
