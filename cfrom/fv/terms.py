"""The terms of a flow on finite volumes.

At a snapshot each term has its whole value, from the fields that the solver wrote. Its projection
is the part that is a polynomial in the state. The rest is sampled, and joins the subfilter stress.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array
from cfrom.core.parallel import ALONE
from cfrom.fv import operators
from cfrom.fv.data import PRESSURE, CellData
from cfrom.fv.fields import CellField, hydrostatic
from cfrom.model.inputs import Data
from cfrom.model.polynomial import Polynomial
from cfrom.model.terms import Coefficients, Linear, Load, Subspace, Term

Products = Callable[[float, Array | None], Array]  # of a molecular and an eddy diffusivity
_THREADS = 4  # Each holds the slopes of a field, and the loops wait on memory.


def flow_terms(data: CellData, velocity: CellField, scalars: Sequence[CellField]) -> Iterator[Term]:
    for field in (velocity, *scalars):
        eddy = field.transported.eddy
        own = {
            "rows": field.entries,
            "coefficient": field.diffusivity,
            "needs": (eddy,) if eddy else (),
        }
        yield Transport(f"transport of {field.name}", field, velocity, **own)  # type: ignore[arg-type]
    needs = (PRESSURE,) * (PRESSURE in data.diagnostics)
    name = "pressure" + " and the changes of its eddy viscosity" * bool(velocity.transported.eddy)
    yield PressureGradient(name, velocity, hydrostatic(data), rows=velocity.entries, needs=needs)
    for heat in (
        field for field in scalars if field.name == data.temperature and any(data.buoyancy)
    ):
        pushes = sparse.kron(heat.mass, np.array(data.buoyancy)[:, None], "csr")
        (matrix := sparse.csr_array(pushes)).resize((velocity.mass.shape[0], heat.mass.shape[0]))
        yield Linear("buoyancy", matrix, heat.entries, rows=velocity.entries)
        level = Data(lambda _: np.array([-data.reference]))
        shapes = sparse.csr_array(matrix.sum(1)[:, None])
        yield Load("reference of the buoyancy", shapes, level, shared=True, rows=velocity.entries)


@dataclass(frozen=True, eq=False)
class Diffusive(Term):
    """A term with the diffusion of a `field`, by its coefficient and any eddy diffusivity.

    The projection has the mean of the eddy diffusivity, the walls' own included, and so is linear.
    """

    field: CellField

    def diffusivities(self, given: Coefficients, row: int) -> tuple[float, Array | None]:
        """The molecular one and the eddy one, for one of some states."""
        molecular, eddy = (
            self.coefficient.value if self.coefficient else 0.0,
            self.field.transported.eddy,
        )
        if self.coefficient and self.coefficient.name in given:
            molecular = float(given[self.coefficient.name][row])
        return molecular, given[eddy][row] if eddy in given else None

    def add_diffusion(
        self, result: Polynomial, space: Subspace, column: int, products: Products
    ) -> None:
        """Put in the `products` of one of the space's vectors."""
        molecular, mean = (
            self.diffusivities({}, 0)[0],
            space.means.get(self.field.transported.eddy or ""),
        )
        if self.coefficient and self.coefficient.name in space.places:
            place, unit = space.places[self.coefficient.name]
            result.quadratic[:, place, column], molecular = products(unit, None), 0.0
        if molecular or mean is not None:
            result.linear[:, column] = products(molecular, mean)


@dataclass(frozen=True, eq=False)
class Transport(Diffusive):
    """The convection of a field by the `velocity`, and its diffusion. One loop gives both.

    The projection takes each face's upwind side from the mean flow, so its convection is bilinear.
    """

    velocity: CellField

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        field, loads = self.field, np.empty(states[:, self.rows].shape)

        def add(row: int) -> None:
            values, (molecular, eddy) = field.of(states[row]), self.diffusivities(coefficients, row)
            loads[row] = 0
            operators.add_transport(
                field.mesh,
                field.nodal(loads[row]),
                values,
                operators.gradient(field.mesh, values),
                velocity=self.velocity.of(states[row]),
                scheme=field.transported.scheme,
                molecular=molecular,
                eddy=eddy,
            )
            field.nodal(loads[row])[field.mesh.count :] = 0

        ALONE.on_cores(add, range(len(states)), _THREADS)
        return loads

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        field, mesh, vectors = self.field, self.field.mesh, space.vectors
        result, nodal = Polynomial.zero(len(tests), len(vectors)), [*map(field.nodal, tests)]
        mean = self.velocity.of(space.samples.mean(0) @ vectors[: space.samples.shape[1]])
        moving = [j for j, vector in enumerate(vectors) if self.velocity.of(vector).any()]
        carriers = [self.velocity.of(vectors[j]) for j in moving]

        def add(column: int) -> None:
            slopes = operators.gradient(mesh, values := field.of(vectors[column]))

            def products(molecular: float, eddy: Array | None) -> Array:
                loads = field.nodal(flat := operators.blank(tests.shape[1]))
                operators.add_transport(mesh, loads, values, slopes, molecular=molecular, eddy=eddy)
                loads[mesh.count :] = 0
                return tests @ flat

            self.add_diffusion(result, space, column, products)
            if carriers:
                given = values, slopes, field.transported.scheme, mean
                result.quadratic[:, moving, column] = operators.convection_products(
                    mesh, nodal, carriers, *given
                )

        with threadpool_limits(1):
            ALONE.on_cores(add, [j for j, v in enumerate(vectors) if field.of(v).any()], _THREADS)
        return result


@dataclass(frozen=True, eq=False)
class PressureGradient(Term):
    """Minus the gradient of p, without the fluid's own `weight`.

    The projection has only the pressures that boundaries are given, which are in the state.
    """

    velocity: CellField
    weight: Array | float
    sampled = True

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        if PRESSURE not in coefficients:
            return np.array([self._given() @ state[self.rows] for state in states])
        field, loads = self.velocity, np.zeros(states[:, self.rows].shape)

        def add(row: int) -> None:
            falls = self.weight - coefficients[PRESSURE][row]
            field.nodal(loads[row])[:] = operators.integrated_gradient(field.mesh, falls)

        ALONE.on_cores(add, range(len(states)), _THREADS)
        return loads

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result, given = Polynomial.zero(len(tests), len(space.vectors)), self._given()
        result.linear[:] = (tests[:, given.row] * given.data) @ space.vectors[:, given.col].T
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
