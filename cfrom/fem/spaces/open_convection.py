"""The convection, with the terms of the boundaries that fluid may enter freely."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points
from cfrom.fem.spaces import evaluation
from cfrom.fem.spaces.convection import Convection, Packed
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface

_PECLET = 2.0  # of a cell: above it central differences wiggle


class Outlet(Surface):
    """The backflow term (s u, v) / 2 on some sides, where s = max(-w . n, 0).

    The convection of fluid that comes in at the speed s gives it just that much energy, so the two
    together give none (Bruneau and Fabrie, 1994; Braack and Mucha, 2014).
    """

    def __init__(self, space: Space, sides: Indices) -> None:
        super().__init__(space, sides)
        self._dim, rows, count = space.shape.dimension, self.nodes.ravel(), self.nodes.size
        self._add = sparse.csc_array(
            (np.ones(count), rows, np.arange(count + 1)), (len(space), count)
        )

    def values(self, u: Array) -> Array:
        """u at the quadrature points, (sides, q, dim)."""
        return self.basis @ u.reshape(-1, self._dim)[self.nodes]

    def inflow(self, w: Array) -> Array:
        """-w . n at the quadrature points, (sides, q)."""
        return np.asarray(-(self.values(w) * self.normals).sum(-1))

    def resistance(self, speeds: Array, u: Array) -> Array:
        """(s u, v) / 2 for each test function v, with the `speeds` s at the quadrature points."""
        amounts = 0.5 * self.weights * speeds.reshape(self.weights.shape)
        local = self.basis.T @ (amounts[..., None] * self.values(u))
        return np.ravel(self._add @ local.reshape(-1, self._dim))

    def add_matrices(self, w: Array, transport: Array, coupling: Array) -> None:
        """Add the term's derivatives to those that `Convection.matrices` gives."""
        space, inflow = self.space, self.inflow(w)
        cells, which = np.divmod(self.sides, len(space.shape.facets))
        local = space.shape.facet_nodes(space.degree)[which]
        slots = space.slots[cells[:, None, None], local[:, :, None], local[:, None]]
        products = self.basis[:, :, None] * self.basis[:, None]
        amounts = 0.5 * self.weights * (inflow > 0)
        np.add.at(transport, slots, np.tensordot(amounts * inflow, products, 1))
        if coupling.size:
            turns = -(amounts[..., None] * self.values(w))[..., None] * self.normals[:, :, None]
            np.add.at(coupling, slots, np.einsum("qij,sqab->sijab", products, turns))


class InletLayer:
    """The term (d du/dn, dv/dn) in the cells that touch `sides` where a pressure draws fluid in.

    Wiggles that run upstream would grow at such an inlet. The viscosity d brings each cell's
    Péclet number down to where there are none. So the term is zero on a mesh that is fine enough,
    and for a flow that does not change along the normal.
    """

    def __init__(self, space: Space, sides: Indices, viscosity: float) -> None:
        self._space, self._viscosity, shape, mesh = space, viscosity, space.shape, space.mesh
        areas = geometry.facet_integrals(shape, side_points(mesh, sides), sides)[1].sum(1)
        outward = np.zeros(space.points.shape)
        np.add.at(outward, space.side_nodes(sides), areas[:, None])
        space.sharing.complete(outward)
        self._cells = np.flatnonzero(np.count_nonzero(outward, 1)[space.cells].any(1))
        self._nodes = space.cells[self._cells]
        corners, normals = space.coordinates(self._cells), outward[self._nodes].sum(1)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        depths = np.ptp(np.einsum("ckd,cd->ck", corners, normals), axis=1, keepdims=True)
        # A cell's speed is the mean over its nodes. These are the derivatives of d in them.
        self._rises = -normals * depths / (_PECLET * space.cells.shape[1])
        points, weights = shape.quadrature(4)
        slopes = np.einsum("cqnd,cd->cqn", evaluation.gradients(space, corners, points)[0], normals)
        amounts = geometry.cell_measures(shape, corners)[:, None] * weights / weights.sum()
        self._stiffness = np.einsum("cq,cqi,cqj->cij", amounts, slopes, slopes)

    def __len__(self) -> int:
        return len(self._cells)

    def viscosities(self, w: Array) -> Array:
        """d for each cell."""
        return np.maximum((self._rises * self._local(w).sum(1)).sum(1) - self._viscosity, 0)

    def diffusion(self, viscosities: Array, u: Array) -> Array:
        result, stresses = np.zeros(self._space.points.shape), self._stiffness @ self._local(u)
        np.add.at(result, self._nodes, viscosities[:, None, None] * stresses)
        return result.ravel()

    def add_matrices(self, w: Array, transport: Array, coupling: Array) -> None:
        """Add the term's derivatives to those that `Convection.matrices` gives."""
        slots, viscosities = self._space.slots[self._cells], self.viscosities(w)[:, None, None]
        np.add.at(transport, slots, viscosities * self._stiffness)
        if coupling.size:
            stresses = (viscosities > 0) * (self._stiffness @ self._local(w))
            np.add.at(coupling, slots, np.einsum("cia,cb->ciab", stresses, self._rises)[:, :, None])

    def packed(self, place: Indices) -> tuple[Indices, Array, Array, float]:
        tables = (np.ascontiguousarray(table) for table in (self._rises, self._stiffness))
        return place[self._nodes], next(tables), next(tables), self._viscosity

    def _local(self, u: Array) -> Array:
        return u.reshape(self._space.points.shape)[self._nodes]


class PackedOpen(NamedTuple):
    inside: Packed
    outlet: tuple[Indices, Array, Array, Array]
    inlet: tuple[Indices, Array, Array, float]


class OpenConvection:
    """C(w) u with the terms of the `resisting` sides and of an `inlet`. It is linear in u.

    Attributes:
        inside: The part that is linear in w too. The rest is `backflow_term(gains(w), u)`.
    """

    def __init__(self, space: Space, resisting: Indices, inlet: InletLayer | None) -> None:
        self.inside, self._outlet = Convection(space), Outlet(space, resisting)
        self._inlet = inlet

    def with_inlet(self, inlet: InletLayer | None) -> "OpenConvection":
        """A copy with another inlet layer, as another viscosity needs."""
        other = copy.copy(self)
        vars(other).update(_inlet=inlet)
        return other

    def gains(self, w: Array) -> Array:
        """The backflow's speed at each point of the resisting sides, then the inlet's d."""
        speeds = np.maximum(self._outlet.inflow(w), 0).ravel() if self._outlet.sides.size else w[:0]
        return np.r_[speeds, self._inlet.viscosities(w)] if self._inlet else speeds

    def backflow_term(self, gains: Array, u: Array) -> Array:
        speeds, viscosities = np.split(gains, [self._outlet.weights.size])
        result = self._outlet.resistance(speeds, u)
        return result + self._inlet.diffusion(viscosities, u) if self._inlet else result

    def vector(self, w: Array, u: Array) -> Array:
        self.add_backflow(w, u, result := self.inside.vector(w, u))
        return result

    def add_backflow(self, w: Array, u: Array, result: Array) -> None:
        if (self._outlet.sides.size or self._inlet) and (gains := self.gains(w)).any():
            result += self.backflow_term(gains, u)

    def packed(self, place: Indices) -> PackedOpen:
        """The tables for the compiled loops, on fields that have each node at its `place`."""
        outlet, place = self._outlet, place.astype(np.int64)
        basis, normals, weights = map(
            np.ascontiguousarray, (outlet.basis, outlet.normals, outlet.weights)
        )
        none = np.zeros((0, 0), np.int64), np.zeros((0, 0)), np.zeros((0, 0, 0)), 0.0
        return PackedOpen(
            self.inside.packed(place),
            (np.ascontiguousarray(place[outlet.nodes]), basis, normals, weights),
            self._inlet.packed(place) if self._inlet else none,
        )

    def matrices(self, w: Array, newton: bool) -> tuple[Array, Array]:
        transport, coupling = self.inside.matrices(w, newton)
        if self._outlet.sides.size:
            self._outlet.add_matrices(w, transport, coupling)
        if self._inlet:
            self._inlet.add_matrices(w, transport, coupling)
        return transport, coupling


@compiled
def add_open_terms(packed: PackedOpen, w: Array, result: Array) -> None:
    """result += the open boundaries' part of C(w) w, for a loop that is compiled itself."""
    dim, value = len(packed.inside.sizes[2]), np.empty(3)
    nodes, basis, normals, weights = packed.outlet
    for side in range(len(nodes)):
        for q in range(len(basis)):
            inflow = 0.0
            for c in range(dim):
                value[c] = 0.0
                for n in range(nodes.shape[1]):
                    value[c] += basis[q, n] * w[nodes[side, n] * dim + c]
                inflow -= value[c] * normals[side, q, c]
            for n in range(nodes.shape[1] if inflow > 0 else 0):
                amount = 0.5 * inflow * weights[side, q] * basis[q, n]
                for c in range(dim):
                    result[nodes[side, n] * dim + c] += amount * value[c]
    nodes, rises, stiffness, viscosity = packed.inlet
    for cell in range(len(nodes)):
        added = -viscosity
        for n in range(nodes.shape[1]):
            for c in range(dim):
                added += rises[cell, c] * w[nodes[cell, n] * dim + c]
        for i in range(nodes.shape[1] if added > 0 else 0):
            for n in range(nodes.shape[1]):
                amount = added * stiffness[cell, i, n]
                for c in range(dim):
                    result[nodes[cell, i] * dim + c] += amount * w[nodes[cell, n] * dim + c]
