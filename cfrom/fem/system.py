"""The linear system of a flow, on the unknowns that the boundary conditions leave free.

    [ T' A T    s T' B' ] [ z     ]
    [ s B T     -eps S  ] [ p / s ]        A = inertia M + viscosity K + convection

The scale s gives the two kinds of row the same size. The tiny diagonal, a fraction of the Schur
complement's, lets a factorisation do without pivoting. Burgers' equation has no pressure rows.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, compiled, dot
from cfrom.fem.mesh import side_nodes
from cfrom.solvers import Blocks, Layout, make_solver

if TYPE_CHECKING:
    from cfrom.fem.flow import Flow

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
            # An enclosed flow's pressure is held at one vertex, and shifted afterwards.
            keep = np.arange(flow._pressure.sharing.total) >= flow._enclosed
            self._kept = np.flatnonzero(keep[flow._pressure.sharing.numbers])
            self._pressures = flow._pressure.sharing.subset(keep)
            sharing = sharing.join(self._pressures)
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
        pressure[flow._pressures - len(self._kept) :] = self._scale * solution[self.velocities :]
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
        # A pressure that acts on no free velocity, as in a corner cell, is left at zero.
        idle = self._pressures.add(schur) == 0
        corner = sparse.diags_array(np.where(idle, -diagonal.max(initial=1), -_EPSILON * schur))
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
        flow, constraints, dim = self.flow, self.flow._constraints, self.flow.mesh.dimension
        velocity = self._velocity_pattern(False)
        self._fill(velocity, values, np.zeros((0, dim, dim)))
        linear = flow._interpolation[:, self._kept]
        # Convection by parts: this form carries the Robin condition that the inflow needs.
        carried = flow._space.matrix(0 * values if transport is None else -transport).T
        on_vertices = np.zeros(len(constraints.all_free), bool)
        on_vertices[flow._space.all_cells[:, : flow._space.shape.size(1)]] = True
        coarse = np.flatnonzero(on_vertices[flow._space.sharing.numbers[constraints.nodes]])
        spread = sparse.kron(flow._interpolation, sparse.eye_array(dim), format="csr")
        vertex_entries = (flow._vertices[:, None] * dim + np.arange(dim)).ravel()
        return Blocks(
            velocity,
            (
                constraints.restriction @ spread @ constraints.extension[vertex_entries][:, coarse]
            ).tocsr(),
            constraints.sharing.subset(on_vertices[np.nonzero(constraints.all_free)[0]]),
            (linear.T @ flow._space.matrix(flow._mass) @ linear).tocsr(),
            self._laplacian,
            (linear.T @ carried @ linear).tocsr() / self._scale**2,
            self._viscosity / self._scale**2,
            self._inertia / self._scale**2,
        )

    @cached_property
    def _laplacian(self) -> Sparse:
        """The pressure's, held near zero at the outflow."""
        flow, space = self.flow, self.flow._space
        matrix = flow._interpolation.T @ space.matrix(flow._stiffness) @ flow._interpolation
        outflow = side_nodes(space.shape, space.all_cells, flow._constraints.open_sides)
        held = np.isin(space.sharing.numbers[flow._vertices], outflow)
        matrix = (matrix + sparse.diags_array(4 * held * matrix.diagonal())).tocsr()
        return matrix[self._kept][:, self._kept]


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
