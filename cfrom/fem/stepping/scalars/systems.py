"""The linear systems of a scalar: alone in a given flow, and together with the flow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.equations.linear.floating import SHIFT, keeping_momenta
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.stepping.newton import residual
from cfrom.fem.stepping.scheme import Problem
from cfrom.solvers.base import Blocks, Layout, no_blocks
from cfrom.solvers.choice import make_solver


class FreeBlock:
    """The matrix inertia M + A + C(u), whole and between the free nodes."""

    def __init__(self, scalar: ScalarEquation) -> None:
        self._scalar, free = scalar, scalar.boundaries.free
        self.sharing = scalar.space.sharing.subset(~scalar.boundaries.is_held)
        numbered = scalar.space.matrix(np.arange(1.0, scalar.mass.nnz + 1))[free][:, free]
        numbered.sort_indices()
        self._free, self._entries = numbered, numbered.data.astype(int) - 1
        self._whole = scalar.space.matrix(np.zeros(scalar.mass.nnz))

    def matrices(self, inertia: float, diffusion: Sparse, u: Array) -> tuple[Sparse, Sparse]:
        """The next call overwrites both matrices."""
        scalar, values = self._scalar, self._scalar.transport.matrix(u)
        values += inertia * scalar.mass.data
        values += diffusion.data
        self._whole.data, self._free.data = values, values.take(self._entries)
        return self._whole, self._free


class ScalarSystem:
    """A `FreeBlock` with its solver."""

    def __init__(self, scalar: ScalarEquation, solver: str) -> None:
        self._block, self._free = FreeBlock(scalar), scalar.boundaries.free
        self.sharing = self._block.sharing
        layout = Layout(self.sharing, len(self._free), scalar.space.shape.dimension)
        self.solver = make_solver(solver, layout, constant=False)

    def update(self, inertia: float, diffusion: Sparse, u: Array) -> Sparse:
        """Hand the solver the matrix for the velocity `u`, and give the whole one."""
        whole, free = self._block.matrices(inertia, diffusion, u)
        self.solver.update(free, no_blocks)
        return whole

    def correct(self, residual: Array, tolerance: float) -> Array:
        """The change of the scalar that takes a `residual` away from the free nodes."""
        change = np.zeros(len(residual))
        change[self._free] = self.solver.solve(residual[self._free], tolerance)
        return change


class CoupledSystem:
    """Newton's system for the velocity, the temperature and the pressure, in that order.

    A state has the velocity, and then T less the datum. The temperature's unknowns and equations
    are scaled to the velocity's, so neither the solver nor the test of convergence sees its unit.

    A steady problem may leave some `neutral` states (k, n) open. They are orthonormal in the mass,
    and keep their amounts.
    """

    def __init__(
        self, problem: Problem, heat: ScalarEquation, neutral: Array | None = None
    ) -> None:
        self._problem, self._heat, self._size = problem, heat, problem.operators.space.size
        self._flow, self._block = problem.system(0.0, "newton"), FreeBlock(heat)
        self._neutral = np.zeros((0, self._size + heat.size)) if neutral is None else neutral
        mass = sparse.block_diag([problem.operators.mass, heat.mass], format="csr")
        self._momenta = np.asarray(mass @ self._neutral.T).T
        constraints, free = problem.constraints, heat.boundaries.free
        self._first, self._last = self._flow.velocities, self._flow.velocities + len(free)
        self.sharing = constraints.sharing.join(self._block.sharing).join(self._flow.pressures)
        layout = Layout(self.sharing, self._last, problem.operators.space.dimension)
        self.solver = make_solver(problem.solver, layout, constant=False)
        self._buoyancy = self._lifting()
        links = sparse.kron(heat.space.pattern[free], np.ones((1, len(heat.buoyancy))), "csr")
        self._room = (links @ abs(constraints.extension)).tocoo()

    def follow(self, problem: Problem, heat: ScalarEquation) -> None:
        """Take the coefficients that the same problem has at another time."""
        turned = not np.array_equal(heat.buoyancy, self._heat.buoyancy)
        self._problem, self._heat = problem, heat
        if turned:
            self._buoyancy = self._lifting()

    def pose(self, inertia: float, share: float, state: Array) -> None:
        """For equations with this `inertia` and `share` of the buoyancy, near a `state`."""
        heat, viscosity = self._heat, self._problem.viscosity
        u, excess = np.split(state, [self._size])
        self._inertia, self._share = inertia, share
        self._flow.set_coefficients(inertia, viscosity)
        self._unit = 1 / (heat.speed_per_unit(u, excess + heat.datum) or 1.0)
        self._diagonal = inertia * heat.mass.diagonal() + heat.diffusion.diagonal()
        sums = heat.group.sum(
            [self._flow.diagonal.sum() / len(heat.buoyancy), self._diagonal.sum()]
        )
        self._factor = float(sums[0] / sums[1]) / self._unit

    def set_inertia(self, inertia: float) -> None:
        """Change the `inertia` alone, and keep the scales that `pose` chose."""
        self._inertia = inertia

    def residual(self, load: Array, state: Array, p: Array) -> tuple[Array, Array, float]:
        """The results of `newton.residual`, with all the terms that have no matrix for C(u) u."""
        heat, size = self._heat, self._size
        (u, excess), (force, source) = (np.split(v, [size]) for v in (state, load))
        push = self._share * heat.buoyancy_load(excess + heat.datum)
        carried = heat.transport.vector(u, excess)
        left = source - carried - heat.diffusion @ excess
        left -= self._inertia * (heat.mass @ excess)
        rows, convected, terms = residual(self._flow, force + push, u, p)
        rhs = np.insert(rows, self._first, self._factor * left[heat.boundaries.free])
        if len(self._neutral):
            unpacked = np.r_[self._problem.constraints.extend(rows[: self._first]), left]
            rhs -= self.pack(heat.group.sum(self._neutral @ unpacked) @ self._momenta)
        own = np.abs(source) + np.abs(self._diagonal * excess) + np.abs(carried)
        terms = float(np.hypot(terms, self._factor * heat.space.sharing.norm(own)))
        return rhs, np.r_[convected - push, carried], terms

    def update(self, state: Array) -> None:
        self.solver.update(*self.assemble(state))

    def assemble(self, state: Array) -> tuple[Sparse, Callable[[], Blocks]]:
        """The matrix at a `state`, and the function that gives its preconditioner's blocks."""
        heat, problem, (u, excess) = self._heat, self._problem, np.split(state, [self._size])
        shift = SHIFT / heat.length**2 * bool(len(self._neutral))
        self._flow.set_coefficients(self._inertia + shift * problem.viscosity, problem.viscosity)
        matrix, blocks = self._flow.assemble(u)
        self._flow.set_coefficients(self._inertia, problem.viscosity)
        own = self._block.matrices(self._inertia + shift * heat.diffusivity, heat.diffusion, u)[1]
        own.data *= self._factor * self._unit
        flow, scalar = matrix.tocoo(), own.tocoo()
        coupling = heat.transport.coupling(excess)[heat.boundaries.free]
        coupling, first = (coupling @ problem.constraints.extension).tocoo(), self._first
        buoyancy, room = self._buoyancy, self._room
        # The zeros keep the pattern the same at every iteration, as the solvers need.
        parts = [
            (flow.data, self._place(flow.row), self._place(flow.col)),
            (scalar.data, scalar.row + first, scalar.col + first),
            (-self._share * self._unit * buoyancy.data, buoyancy.row, buoyancy.col + first),
            (self._factor * coupling.data, coupling.row + first, coupling.col),
            (np.zeros(room.nnz), room.row + first, room.col),
        ]
        if any(lift.moving for lift in heat.coefficients.buoyancy):
            parts.append((np.zeros(room.nnz), room.col, room.row + first))
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        whole = sparse.csr_array((data, (rows, columns)), (len(self.sharing.numbers),) * 2)
        whole.sum_duplicates()  # which SciPy 1.13.0 leaves undone
        return whole, partial(_with_heat, problem, heat, blocks, own)

    def correct(self, rhs: Array, tolerance: float) -> tuple[Array, Array]:
        """The changes of the state and of p that take a residual away."""
        changes = [self._solve(rhs, tolerance)]
        for push in map(self.pack, self._momenta):
            changes.append(self._solve(push, 1e-6 * self.sharing.norm(push)))
        return keeping_momenta(changes, self._momenta, self._heat.group)

    def mass(self) -> Sparse:
        """The part of the matrix that an inertia of 1 gives, on all but the pressures."""
        constraints, free = self._problem.constraints, self._heat.boundaries.free
        flow = constraints.restriction @ self._problem.operators.mass @ constraints.extension
        own = self._factor * self._unit * self._heat.mass[free][:, free]
        return sparse.csr_array(sparse.block_diag([flow, own], format="csr"))

    def _lifting(self) -> sparse.coo_array:
        """The buoyancy's block."""
        columns = self._heat.buoyancy_matrix[:, self._heat.boundaries.free]
        return (self._problem.constraints.restriction @ columns).tocoo()

    def pack(self, load: Array) -> Array:
        """The right-hand side for shares of a `load` on the flow and the temperature."""
        (force, source), rhs = np.split(load, [self._size]), np.zeros(len(self.sharing.numbers))
        rhs[: self._first] = self._problem.constraints.restrict(force)
        rhs[self._first : self._last] = self._factor * source[self._heat.boundaries.free]
        return rhs

    def _solve(self, rhs: Array, tolerance: float) -> tuple[Array, Array]:
        return self.unpack(self.solver.solve(rhs, tolerance))

    def unpack(self, solution: Array) -> tuple[Array, Array]:
        """The state, zero where it is prescribed, and the pressure."""
        change = np.zeros(self._heat.size)
        change[self._heat.boundaries.free] = self._unit * solution[self._first : self._last]
        u, p = self._flow.unpack(np.r_[solution[: self._first], solution[self._last :]])
        return np.r_[u, change], p

    def _place(self, numbers: Indices) -> Indices:
        """Where the flow's own unknowns are among these."""
        return np.where(numbers < self._first, numbers, numbers + (self._last - self._first))


def _with_heat(
    problem: Problem, heat: ScalarEquation, blocks: Callable[[], Blocks], own: Sparse
) -> Blocks:
    """The flow's `blocks`, with the temperature's `own` matrix in the velocity's multigrid."""
    mixed, held, flow = problem.operators.space, heat.boundaries.is_held, blocks()
    linear = mixed.pressure
    assert linear is not None
    loose = np.flatnonzero(~held[mixed.vertices])
    spreading = mixed.pressure_at_nodes[heat.boundaries.free][:, loose]
    return replace(
        flow,
        velocity=sparse.csr_array(sparse.block_diag([flow.velocity, own], format="csr")),
        prolongation=sparse.csr_array(sparse.block_diag([flow.prolongation, spreading], "csr")),
        vertices=flow.vertices.join(linear.sharing.subset(~held[mixed.vertices])),
    )
