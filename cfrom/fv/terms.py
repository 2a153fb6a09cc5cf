"""The terms of a flow on finite volumes.

At a snapshot each term has its whole value, from the fields that the solver wrote. Its projection
is the part that is a polynomial in the state. The rest is sampled, and joins the subfilter stress.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array, embedded
from cfrom.fv import operators
from cfrom.fv.data import PRESSURE, CellData
from cfrom.fv.fields import NodeField, hydrostatic
from cfrom.model.inputs import Data
from cfrom.model.polynomial import Polynomial
from cfrom.model.terms import Coefficients, Linear, Load, Subspace, Term

Products = Callable[[float, Array | None], Array]  # of a molecular and an eddy diffusivity
_THREADS = 2  # Each holds the slopes of a field, and the loops wait on memory.


def flow_terms(data: CellData, velocity: NodeField, scalars: Sequence[NodeField]) -> Iterator[Term]:
    eddy = velocity.transported.eddy
    yield Momentum(
        "pressure" + " and the changes of its eddy viscosity" * bool(eddy),
        velocity,
        velocity,
        hydrostatic(data),
        rows=velocity.entries,
        coefficient=velocity.diffusivity,
        needs=tuple(name for name in (PRESSURE, eddy) if name and name in data.diagnostics),
    )
    for scalar in scalars:
        rows, needs = scalar.entries, tuple(filter(None, [scalar.transported.eddy]))
        name = f"transport of {scalar.name}"
        yield CellTransport(
            name, scalar, velocity, rows=rows, coefficient=scalar.diffusivity, needs=needs
        )
    for heat in (
        field for field in scalars if field.name == data.temperature and any(data.buoyancy)
    ):
        volumes, force = heat.mass[: data.mesh.count], np.array(data.buoyancy)[:, None]
        matrix = embedded(
            sparse.csr_array(sparse.kron(volumes, force, "csr")), 0, velocity.mass.shape[0]
        )
        yield Linear("buoyancy", matrix, heat.entries, rows=velocity.entries)
        level = Data(lambda _: np.array([-data.reference]))
        shapes = sparse.csr_array(matrix.sum(1)[:, None])
        yield Load("reference of the buoyancy", shapes, level, shared=True, rows=velocity.entries)


@dataclass(frozen=True, eq=False)
class Diffusive(Term):
    """A term with the diffusion of a `field`, by its coefficient and any eddy diffusivity.

    The projection has the mean of the eddy diffusivity, the walls' own included, and so is linear.
    That mean grows with a gain on the inflow, as it does in flows that differ only in their speed.
    """

    field: NodeField

    def diffusivities(self, given: Coefficients, row: int) -> tuple[float, Array | None]:
        """The molecular one and the eddy one, for one of some states."""
        molecular, eddy = (
            self.coefficient.value if self.coefficient else 0.0,
            self.field.transported.eddy,
        )
        if self.coefficient and self.coefficient.name in given:
            molecular = float(given[self.coefficient.name][row])
        return molecular, given[eddy][row] if eddy and eddy in given else None

    def add_diffusion(
        self, result: Polynomial, space: Subspace, column: int, products: Products
    ) -> None:
        """Put in the `products` of one of the space's vectors."""
        if (given := self.coefficient) and given.name in space.places:
            place, unit = space.places[given.name]
            result.quadratic[:, place, column] += products(unit, None)
        elif given:
            result.linear[:, column] += products(given.value, None)
        if (mean := space.means.get(self.field.transported.eddy or "")) is not None:
            own = result.quadratic[:, space.carrier] if space.carrier else result.linear
            own[:, column] += products(0.0, mean) / space.samples[0, space.carrier]


@dataclass(frozen=True, eq=False)
class CellTransport(Diffusive):
    """The convection of a field by the `velocity`, and its diffusion. One loop gives both.

    The projection takes each face's upwind side from the mean flow, so its convection is bilinear.
    """

    velocity: NodeField

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        loads = np.empty(states[:, self.rows].shape)
        self._fill(loads, states, coefficients, [None] * _THREADS)
        return loads

    def tested(self, tests: Array) -> Callable[[Array, Coefficients], Array]:
        """It keeps its large arrays from call to call, since fresh memory is slow."""
        spares: list[Array | None] = [None] * _THREADS
        loads = np.zeros((0, tests.shape[1]))

        def products(states: Array, coefficients: Coefficients) -> Array:
            nonlocal loads
            loads = loads if len(loads) == len(states) else np.empty((len(states), tests.shape[1]))
            self._fill(loads, states, coefficients, spares)
            return loads @ tests.T

        return products

    def _fill(
        self, loads: Array, states: Array, given: Coefficients, spares: list[Array | None]
    ) -> None:
        field = self.field

        def fill(row: int) -> None:
            slopes, loads[row] = (
                operators.gradient(field.mesh, field.of(states[row]), spares.pop()),
                0,
            )
            self.add(field.nodal(loads[row]), states[row], slopes, given, row)
            field.nodal(loads[row])[field.mesh.count :] = 0
            spares.append(slopes)

        field.mesh.group.on_cores(fill, range(len(states)), _THREADS)

    def add(self, loads: Array, state: Array, slopes: Array, given: Coefficients, row: int) -> None:
        """Add the term to some `loads` (nodes, width). The `state` is that of one `row`."""
        mesh, values, scheme = self.field.mesh, self.field.of(state), self.field.transported.scheme
        molecular, eddy = self.diffusivities(given, row)
        operators.add_transport(
            mesh,
            loads,
            values,
            slopes,
            velocity=self.velocity.of(state),
            scheme=scheme,
            molecular=molecular,
            eddy=eddy,
        )

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        field, mesh, vectors = self.field, self.field.mesh, space.vectors
        result, nodal = Polynomial.zero(len(tests), len(vectors)), [*map(field.nodal, tests)]

        def used(own: NodeField) -> list[int]:
            return [j for j, vector in enumerate(vectors) if mesh.group.any(own.of(vector).any())]

        moving = used(self.velocity)
        carriers = [self.velocity.of(vectors[j]) for j in moving]
        mean = space.samples.mean(0) @ vectors[: space.samples.shape[1]]
        outwards = operators.fluxes(mesh, self.velocity.of(mean)) >= 0
        del mean

        def add(column: int) -> None:
            slopes = operators.gradient(mesh, values := field.of(vectors[column]))

            def products(molecular: float, eddy: Array | None) -> Array:
                loads = field.nodal(flat := np.full(tests.shape[1], 0.0))
                operators.add_transport(mesh, loads, values, slopes, molecular=molecular, eddy=eddy)
                loads[mesh.count :] = 0
                return tests @ flat

            self.add_diffusion(result, space, column, products)
            given = values, slopes, field.transported.scheme, outwards
            result.quadratic[:, moving, column] += operators.convection_products(
                mesh, nodal, carriers, *given
            )

        with threadpool_limits(1):
            mesh.group.on_cores(add, used(field), _THREADS)
        return result


@dataclass(frozen=True, eq=False)
class Momentum(CellTransport):
    """The transport of the velocity, less the gradient of p without the fluid's own `weight`.

    Of the pressure, the projection has only what boundaries are given, which is in the state. The
    term's name is that of its sampled part.
    """

    weight: Array | float
    sampled = True

    def add(self, loads: Array, state: Array, slopes: Array, given: Coefficients, row: int) -> None:
        super().add(loads, state, slopes, given, row)
        if PRESSURE in given:
            operators.add_gradient(self.field.mesh, loads, self.weight - given[PRESSURE][row])
        else:
            pushes = self._given()
            np.add.at(loads.reshape(-1), pushes.row, pushes.data * state[pushes.col])

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result, pushes = super().project(tests, space), self._given()
        result.linear[:] += (tests[:, pushes.row] * pushes.data) @ space.vectors[:, pushes.col].T
        return result

    def _given(self) -> sparse.coo_array:
        """The matrix from the velocity's entries to the push of its given pressures."""
        field, mesh, none = self.velocity, self.velocity.mesh, np.zeros(0, int)
        pairs = zip(field.transported.given, field.places, strict=True)
        found = [(none, none), *((g.nodes, at) for g, at in pairs if g.quantity == "pressure")]
        nodes, places = (np.concatenate(part) for part in zip(*found, strict=True))
        faces, width = mesh.outer[nodes - mesh.count], mesh.dimension
        rows = width * mesh.faces.owner[faces, None] + np.arange(width)
        entries = (-mesh.faces.areas[faces].ravel(), (rows.ravel(), places.repeat(width)))
        return sparse.coo_array(entries, field.mass.shape)
