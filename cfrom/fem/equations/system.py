"""The linear system of a flow, on the unknowns that the boundary conditions leave free.

    [ T' A T    s T' B' ] [ z     ]
    [ s B T     -eps S  ] [ p / s ]        A = inertia M + viscosity K + convection

The scale s gives the two kinds of row the same size. The tiny diagonal, a fraction of the Schur
complement's, lets a factorisation do without pivoting. Burgers' equation has no pressure rows.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, compiled, dot
from cfrom.core.sharing import Sharing
from cfrom.fem.equations import preconditioning
from cfrom.solvers import Blocks, Layout, make_solver

if TYPE_CHECKING:
    from cfrom.fem.equations.flow import Flow

_EPSILON = 1e-13


class System:
    """`kind` is "constant" (no convection), "picard" or "newton"."""

    def __init__(self, flow: "Flow", solver: str, inertia: float, viscosity: float, kind: str):
        self.flow, self._newton = flow, kind == "newton"
        constraints, self._group = flow._constraints, flow._sharing.group
        self.velocities = len(constraints.nodes)
        sharing = constraints.sharing
        self._kept = np.zeros(0, int)
        if flow._pressure is not None:
            keep = _determined_pressures(flow, flow._pressure.sharing)
            self._kept = np.flatnonzero(keep[flow._pressure.sharing.numbers])
            sharing = sharing.join(flow._pressure.sharing.subset(keep))
        self.sharing = sharing
        layout = Layout(sharing, self.velocities, flow.mesh.dimension)
        self.solver = make_solver(solver, layout, kind == "constant")
        self.set_coefficients(inertia, viscosity)
        self._matrix = self._build()
        if kind == "constant":
            self.update(None)

    def set_coefficients(self, inertia: float, viscosity: float) -> None:
        self._inertia, self._viscosity = inertia, viscosity
        self._values = inertia * self.flow._mass + viscosity * self.flow._stiffness
        self._scalar = self.flow._space.matrix(self._values)
        self.diagonal = self._scalar.diagonal().repeat(self.flow.mesh.dimension)

    def apply(self, u: Array) -> Array:
        """(inertia M + viscosity K) u"""
        return self.flow._each(self._scalar, u)

    def update(self, carrier: Array | None) -> None:
        """Linearise the convection about `carrier`, and hand the matrix to the solver."""
        values, dim = self._values, self.flow.mesh.dimension
        transport, coupling = None, np.zeros((0, dim, dim))
        if carrier is not None:
            transport, coupling = self.flow._convection.matrices(carrier, self._newton)
            values = values + transport
        self._fill(self._matrix, values, coupling)
        self.solver.update(self._matrix, lambda: self._blocks(values, transport))

    def pack(self, load: Array, divergence: Array) -> Array:
        """The right-hand side for shares of a `load`, and of the wanted B u."""
        flow, rows = self.flow, self.flow._constraints.restrict(load)
        if flow._pressure is None:
            return rows
        if flow._enclosed:
            divergence = divergence - self._group.sum(divergence.sum()) * flow._mean
        return np.concatenate([rows, self._scale * divergence[self._kept]])

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        """The velocity, zero where it is prescribed, and the pressure."""
        flow = self.flow
        pressure = np.zeros(flow._pressures)
        pressure[self._kept] = self._scale * solution[self.velocities :]
        if flow._enclosed:
            pressure -= self._group.sum(dot(flow._mean, pressure))
        return flow._constraints.extend(solution[: self.velocities]), pressure

    def solve(
        self, load: Array, boundary: Array, divergence: Array | None = None
    ) -> tuple[Array, Array]:
        """u and p with A u + B' p = load, B u = divergence, and the values of `boundary`."""
        wanted = -(self.flow._divergence @ boundary) + (0 if divergence is None else divergence)
        rhs = self.pack(load - self.apply(boundary), wanted)
        size = self.sharing.norm(rhs)
        u, p = self.unpack(self.solver.solve(rhs, 1e-11 * size) if size else 0 * rhs)
        return u + boundary, p

    def _build(self) -> Sparse:
        flow, restriction = self.flow, self.flow._constraints.restriction
        velocity = self._velocity_pattern(self._newton)
        self._scale = 1.0
        if flow._pressure is None:
            return velocity
        divergence = (flow._divergence[self._kept] @ restriction.T).tocsr()
        divergence.data[abs(divergence.data) < 1e-14 * abs(divergence.data).max(initial=0)] = 0
        divergence.eliminate_zeros()
        diagonal = self.diagonal[flow._constraints.nodes * flow.mesh.dimension]
        squares = divergence.power(2)
        sums = self._group.sum([diagonal.sum(), len(diagonal), squares.sum(), len(self._kept)])
        self._scale = float(sums[0] / sums[1] / np.sqrt(sums[2] / sums[3])) if sums[2] else 1.0
        divergence *= self._scale
        schur = self._scale**2 * (squares @ (1 / diagonal))
        corner = sparse.diags_array(-_EPSILON * schur)
        rows = [[velocity, divergence.T.tocsr()], [divergence, corner.tocsr()]]
        matrix = sparse.block_array(rows, format="csr")
        matrix.sort_indices()
        return matrix

    def _velocity_pattern(self, coupled: bool) -> Sparse:
        constraints, pattern = self.flow._constraints, self.flow._space.pattern
        arguments = (pattern.indptr, pattern.indices, constraints.number, constraints.turn, coupled)
        indptr = np.zeros(self.velocities + 1, np.int32)
        _list_columns(*arguments, indptr, np.zeros(0, np.int32))
        indices = np.empty(indptr[-1], np.int32)
        _list_columns(*arguments, indptr, indices)
        return sparse.csr_array((np.ones(len(indices)), indices, indptr), (self.velocities,) * 2)

    def _fill(self, matrix: Sparse, values: Array, coupling: Array) -> None:
        constraints, pattern = self.flow._constraints, self.flow._space.pattern
        directions = (constraints.number, constraints.turn, constraints.frames)
        _fill(
            pattern.indptr,
            pattern.indices,
            values,
            coupling,
            *directions,
            matrix.indptr,
            matrix.data,
        )

    def _blocks(self, values: Array, transport: Array | None) -> Blocks:
        flow, kept, dim = self.flow, self._kept, self.flow.mesh.dimension
        velocity = self._velocity_pattern(False)
        self._fill(velocity, values, np.zeros((0, dim, dim)))
        carried = preconditioning.on_pressures(
            flow, 0 * values if transport is None else transport, kept
        )
        prolongation, vertices = preconditioning.prolongation(flow)
        return Blocks(
            velocity=velocity,
            prolongation=prolongation,
            vertices=vertices,
            mass=preconditioning.on_pressures(flow, flow._mass, kept),
            laplacian=preconditioning.laplacian(flow, kept),
            # By parts: this form carries the Robin condition that the inflow needs.
            convection=-carried.T.tocsr() / self._scale**2,
            viscosity=self._viscosity / self._scale**2,
            inertia=self._inertia / self._scale**2,
        )


def _determined_pressures(flow: "Flow", sharing: Sharing) -> Array:
    """Which of all the pressures are unknowns. The others stay at zero.

    Those are any that act on no free velocity, as in a cell with every node on a wall, and in an
    enclosed flow one more, which fixes the constant until the mean is taken off.
    """
    free, whole = (
        sharing.collect(sharing.add(matrix.power(2).sum(1)))
        for matrix in (flow._divergence @ flow._constraints.extension, flow._divergence)
    )
    keep = free > 1e-20 * whole
    keep[free.argmax()] &= not flow._enclosed
    return keep


@compiled
def _list_columns(
    starts: Array,
    neighbours: Array,
    number: Array,
    turn: Array,
    coupled: bool,
    indptr: Array,
    indices: Array,
) -> None:
    """Count the entries of T' A T into `indptr`, and list them too if `indices` has room."""
    at, dim = 0, number.shape[1]
    for i in range(len(number)):
        for a in range(dim):
            if number[i, a] < 0:
                continue
            for j in neighbours[starts[i] : starts[i + 1]]:
                for b in range(dim):
                    if number[j, b] >= 0 and (coupled or a == b or turn[i] or turn[j]):
                        if len(indices):
                            indices[at] = number[j, b]
                        at += 1
            indptr[number[i, a] + 1] = at


@compiled
def _fill(
    starts: Array,
    neighbours: Array,
    values: Array,
    coupling: Array,
    number: Array,
    turn: Array,
    frames: Array,
    indptr: Array,
    data: Array,
) -> None:
    """Write T' A T at the start of each row, in the order of `_list_columns`."""
    dim, coupled, u = number.shape[1], len(coupling) > 0, np.uint64
    for i in range(u(len(number))):
        for a in range(u(dim)):
            if number[i, a] < 0:
                continue
            at = u(indptr[number[i, a]])
            for entry in range(u(starts[i]), u(starts[i + u(1)])):
                j = u(neighbours[entry])
                turned = len(frames) > 1 and (turn[i] > 0 or turn[j] > 0)
                for b in range(u(0), u(dim)) if coupled or turned else range(a, a + u(1)):
                    if number[j, b] < 0:
                        continue
                    if turned:
                        value = 0.0
                        for c in range(dim):
                            for e in range(dim):
                                term = (c == e) * values[entry]
                                term += coupling[entry, c, e] if coupled else 0.0
                                value += frames[turn[i], c, a] * term * frames[turn[j], e, b]
                    else:
                        value = values[entry] if a == b else 0.0
                        value += coupling[entry, a, b] if coupled else 0.0
                    data[at] = value
                    at += u(1)
