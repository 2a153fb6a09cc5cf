"""The weak forms of a flow, and their matrices."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from skfem.assembly.form.form import FormExtraParams
from skfem.element import DiscreteField
from skfem.helpers import dot, grad

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.fem.mesh.mesh import order_of
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.open_convection import OpenConvection
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface

_CHUNK = 5_000  # cells assembled at once, so that scikit-fem's tables stay small


class Chunk:
    """Some `cells` of a space, with the trial functions at their quadrature points."""

    def __init__(self, space: Space, cells: slice) -> None:
        self.cells, self._space = cells, space
        shape, order = space.shape, order_of(space.mesh)
        points, weights = shape.quadrature(2 * space.degree + (order == 2))
        # Only the cells' own matrices are wanted, so the cells need not be joined.
        nodes = space.coordinates(cells)[:, np.argsort(shape.element_order(order))].T.copy()
        table = np.arange(nodes[0].size).reshape(nodes.shape[1:])
        mesh = shape.meshes[order - 1](nodes.reshape(len(nodes), -1), table, sort_t=False)
        element = shape.elements[space.degree - 1]()
        trials = skfem.Basis(mesh, element, quadrature=(points.T, weights), disable_doflocs=True)
        self._bases = {space.degree: trials}

    def matrices(self, form: skfem.BilinearForm, test_degree: int, **given: int) -> Array:
        """The matrices (cells, test, trial), with the nodes in our order."""
        shape, degree = self._space.shape, self._space.degree
        trials = self._bases[degree]
        if test_degree not in self._bases:
            self._bases[test_degree] = trials.with_element(shape.elements[test_degree - 1]())
        tests = self._bases[test_degree]
        local = form.elemental(trials, tests, **given).data.reshape(trials.Nbfun, tests.Nbfun, -1)
        return local[shape.element_order(degree)][:, shape.element_order(test_degree)].T


def chunks(space: Space) -> Iterator[Chunk]:
    for start in range(0, len(space.cells), _CHUNK):
        yield Chunk(space, slice(start, start + _CHUNK))


@skfem.BilinearForm
def _mass(u: DiscreteField, v: DiscreteField, _: FormExtraParams) -> Array:
    return u * v


@skfem.BilinearForm
def _stiffness(u: DiscreteField, v: DiscreteField, _: FormExtraParams) -> Array:
    return dot(grad(u), grad(v))


@skfem.BilinearForm
def _divergence(u: DiscreteField, q: DiscreteField, given: FormExtraParams) -> Array:
    """The part of -(q, div u) that comes from the component along `given.axis`."""
    return -q * grad(u)[given.axis]


class Operators:
    """This process's shares of the terms in `M u' + viscosity K u + C(u) u + B' p = f`, `B u = 0`.

    Attributes:
        mass: M, (n, n).
        stiffness: K, (n, n): the Laplacian, plus `shear`.
        mass_values: M for one component, as its values on the velocity space's pattern.
        stiffness_values: The Laplacian for one component, on that pattern too.
        shear: The term that frees the `curved_slip` sides of shear stress, (n, n).
        slip_flux: (q, u . n) on those sides, which is part of B.
        divergence: B, (pressures, n). It has no rows where there is no pressure.
        gradient: The transpose of B.
        convection: C, with the terms of the open boundaries.

    The Laplacian alone would set the tangential part of du/dn to zero, which is the shear stress
    on a flat wall only. And between the nodes of a curved wall u . n is not quite zero. With
    `slip_flux`, B counts no fluid as passing there, so a pressure does no work on the wall.
    """

    def __init__(self, space: MixedSpace, convection: OpenConvection, curved_slip: Indices) -> None:
        self.space, velocity = space, space.velocity
        self.mass_values, self.stiffness_values, self.divergence = _assemble(
            velocity, space.pressure
        )
        wall = Surface(velocity, curved_slip)
        stress = wall.transposed_stress()
        self.shear = sparse.csr_array((stress + stress.T) / 2)
        self.slip_flux = sparse.csr_array(self.divergence.shape)
        if space.pressure is not None and wall.sides.size:
            self.slip_flux = wall.flux(space.pressure)
            self.divergence = self.divergence + self.slip_flux
        self.gradient, self.convection = self.divergence.T, convection
        self._scalar_mass = velocity.matrix(self.mass_values)
        identity = sparse.eye_array(space.dimension, format="csr")
        self.mass, self.stiffness = (
            sparse.csr_array(sparse.kron(velocity.matrix(values), identity, format="csr"))
            for values in (self.mass_values, self.stiffness_values)
        )
        if self.shear.nnz:
            self.stiffness = self.stiffness + self.shear

    def momentum(self, u: Array) -> Array:
        """M u, more quickly than `mass @ u`."""
        return self.componentwise(self._scalar_mass, u)

    def componentwise(self, scalar: Sparse, u: Array) -> Array:
        """A matrix for one component, times each component of u."""
        result = np.empty(self.space.velocity.points.shape)
        _multiply(scalar.indptr, scalar.indices, scalar.data, u.reshape(result.shape), result)
        return result.ravel()

    def load(self, u: Array, forcing: Array, viscosity: float) -> Array:
        """f - C(u) u - viscosity K u, which M u' and the pressure must balance."""
        return forcing - self.convection.vector(u, u) - viscosity * (self.stiffness @ u)

    @cached_property
    def mean_weights(self) -> Array:
        """This process's share of the weights that give a pressure's mean."""
        weights = self.space.pressure_at_nodes.T @ self._scalar_mass.sum(1)
        return weights / self.space.group.sum(weights.sum())


def _assemble(velocity: Space, pressure: Space | None) -> tuple[Array, Array, Sparse]:
    """The values of one component's M and K, and B, from one pass over the cells."""
    values, dim = np.zeros((2, velocity.pattern.nnz)), velocity.shape.dimension
    blocks = []
    for chunk in chunks(velocity):
        slots = velocity.slots[chunk.cells].ravel()
        for row, form in zip(values, (_mass, _stiffness), strict=True):
            np.add.at(row, slots, chunk.matrices(form, velocity.degree).ravel())
        if pressure is not None:
            parts = [chunk.matrices(_divergence, pressure.degree, axis=k) for k in range(dim)]
            blocks.append(np.stack(parts, axis=-1))
    if pressure is None:
        return values[0], values[1], sparse.csr_array((0, len(velocity) * dim))
    trials = velocity.cells[:, None, :, None] * dim + np.arange(dim, dtype=np.int32)
    rows, columns = np.broadcast_arrays(pressure.cells[:, :, None, None], trials)
    entries = (np.concatenate(blocks).ravel(), (rows.ravel(), columns.ravel()))
    return values[0], values[1], sparse.csr_array(entries, (len(pressure), len(velocity) * dim))


@compiled
def _multiply(indptr: Indices, indices: Indices, data: Array, u: Array, result: Array) -> None:
    """Reads the matrix once for all the components. Indices past the last one repeat it."""
    second, third = min(1, u.shape[1] - 1), u.shape[1] - 1
    for i in range(len(result)):
        x = y = z = 0.0
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[entry]), data[entry]
            x, y, z = x + value * u[j, 0], y + value * u[j, second], z + value * u[j, third]
        result[i, 0], result[i, second], result[i, third] = x, y, z
