"""The linear system of a flow, on the unknowns that the boundary conditions leave free.

    [ T' A T    s T' B' ] [ z     ]
    [ s B T     -eps S  ] [ p / s ]        A = inertia M + viscosity K + convection

The scale s gives the two kinds of row the same size. The tiny diagonal, a fraction of the Schur
complement's, lets a factorisation do without pivoting. Burgers' equation has no pressure rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.equations.linear import preconditioning
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.velocity_block import block_pattern, fill_block, find_entries
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints
from cfrom.solvers.base import Blocks, Layout, Levels
from cfrom.solvers.choice import make_solver

Linearisation = Literal["none", "picard", "newton"]
_EPSILON = 1e-13  # above round-off, so that it can be a pivot, and below the solves' tolerance


class System:
    """The matrix above with its solver, for unknowns that are spread as `sharing` says.

    The `linearisation` of the convection is "none", which gives one constant matrix, "picard",
    which has only the transport by a given field, or "newton".
    """

    def __init__(
        self,
        operators: Operators,
        constraints: Constraints,
        gauge: Gauge,
        solver: str,
        inertia: float,
        viscosity: float,
        linearisation: Linearisation,
    ) -> None:
        self.operators, self._constraints, self._space = operators, constraints, operators.space
        self._newton, self._group = linearisation == "newton", self._space.group
        self.velocities, self.sharing = len(constraints.nodes), constraints.sharing
        self._gauge = gauge
        self._kept: Indices = np.zeros(0, int)
        if (pressure := self._space.pressure) is not None:
            self._kept = np.flatnonzero(gauge.keep)
            self.pressures = pressure.sharing.subset(gauge.keep)
            self.sharing = self.sharing.join(self.pressures)
        layout = Layout(self.sharing, self.velocities, self._space.dimension)
        self.solver = make_solver(solver, layout, constant=linearisation == "none")
        self.set_coefficients(inertia, viscosity)
        self._matrix = self._build()
        self._shear = find_entries(self._matrix, constraints, operators.shear)
        if linearisation == "none":
            self.update(None)

    def set_coefficients(self, inertia: float, viscosity: float) -> None:
        """The solver sees the change at the next `update`."""
        operators, self._inertia, self._viscosity = self.operators, inertia, viscosity
        self._values = inertia * operators.mass_values + viscosity * operators.stiffness_values
        self._scalar = self._space.velocity.matrix(self._values)
        self.diagonal = self._scalar.diagonal().repeat(self._space.dimension)

    def apply(self, u: Array) -> Array:
        """(inertia M + viscosity K) u"""
        product, shear = self.operators.componentwise(self._scalar, u), self.operators.shear
        return product + self._viscosity * (shear @ u) if shear.nnz else product

    def update(self, carrier: Array | None) -> None:
        """Linearise the convection about `carrier`, and hand the matrix to the solver."""
        self.solver.update(*self.assemble(carrier))

    def assemble(self, carrier: Array | None) -> tuple[Sparse, Callable[[], Blocks]]:
        """The system's matrix, and the function that gives its preconditioner's blocks."""
        values, transport, coupling = self._values, None, None
        if carrier is not None:
            transport, coupling = self.operators.convection.matrices(carrier, self._newton)
            values = values + transport
        fill_block(self._matrix, self._scalar, self._constraints, values, coupling)
        self._matrix.data[self._shear[0]] += self._viscosity * self._shear[1]
        parts = self.operators, self._constraints, self._gauge
        terms = values, transport, self._viscosity, self._inertia
        return self._matrix, partial(_blocks, parts, self._scale, *terms)

    def pack(self, load: Array, divergence: Array) -> Array:
        """The right-hand side for shares of a `load`, and of the wanted B u."""
        rows = self._constraints.restrict(load)
        if self._space.pressure is None:
            return rows
        return np.concatenate([rows, self._scale * self._gauge.balance(divergence)[self._kept]])

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        """The velocity, zero where it is prescribed, and the pressure."""
        pressure = np.zeros(self._space.pressure_size)
        pressure[self._kept] = self._scale * solution[self.velocities :]
        return self._constraints.extend(solution[: self.velocities]), self._gauge.settle(pressure)

    def correct(self, rhs: Array, tolerance: float) -> tuple[Array, Array]:
        """The changes of u and p that take a packed residual away."""
        return self.unpack(self.solver.solve(rhs, tolerance))

    def solve(
        self, load: Array, boundary: Array, divergence: Array | None = None
    ) -> tuple[Array, Array]:
        """u and p with A u + B' p = load, B u = divergence, and the values of `boundary`."""
        wanted = -(self.operators.divergence @ boundary) + (0 if divergence is None else divergence)
        rhs = self.pack(load - self.apply(boundary), wanted)
        size = self.sharing.norm(rhs)
        u, p = self.unpack(self.solver.solve(rhs, 1e-11 * size) if size else 0 * rhs)
        return u + boundary, p

    def _build(self) -> Sparse:
        constraints = self._constraints
        velocity = block_pattern(self._scalar, constraints, self._newton)
        self._scale = 1.0
        if self._space.pressure is None:
            return velocity
        divergence = (self.operators.divergence[self._kept] @ constraints.restriction.T).tocsr()
        divergence.data[abs(divergence.data) < 1e-14 * abs(divergence.data).max(initial=0)] = 0
        divergence.eliminate_zeros()
        diagonal = self.diagonal[constraints.nodes * self._space.dimension]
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


def _blocks(
    parts: tuple[Operators, Constraints, Gauge],
    scale: float,
    values: Array,
    transport: Array | None,
    viscosity: float,
    inertia: float,
) -> Blocks:
    """This is no method, since a solver that held its system would keep its factors alive."""
    operators, constraints, gauge = parts
    space, kept = operators.space, np.flatnonzero(gauge.keep)
    scalar = space.velocity.matrix(values)
    velocity = block_pattern(scalar, constraints, coupled=False)
    fill_block(velocity, scalar, constraints, values, None)
    transport = 0 * values if transport is None else transport
    every = np.arange(space.pressure_size)
    mass = preconditioning.on_pressures(space, operators.mass_values, every)
    # By parts: this form carries the Robin condition that the inflow needs.
    carried = preconditioning.on_pressures(space, transport, every).T.tocsr()[kept]
    carried.data /= -(scale**2)
    members, pinned = gauge.levels, gauge.pinned
    masses = space.group.sum(mass.diagonal()[pinned] @ members[pinned])
    prolongation, vertices = preconditioning.prolongation(space, constraints)
    return Blocks(
        velocity=velocity,
        prolongation=prolongation,
        vertices=vertices,
        mass=mass[kept][:, kept],
        laplacian=preconditioning.laplacian(operators, constraints.open_sides, kept),
        convection=carried[:, kept],
        viscosity=viscosity / scale**2,
        inertia=inertia / scale**2,
        levels=Levels(members[kept], masses, carried[:, pinned] @ members[pinned]),
    )
