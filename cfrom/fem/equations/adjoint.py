"""The adjoint of a steady flow: how much a residual at each place changes an output."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.fem.equations.linear.system import System
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.solvers.base import Blocks, Layout, Solver, no_blocks
from cfrom.solvers.choice import make_solver

_TOLERANCE = 1e-9
_FRICTION = 1e-3  # of the viscosity over the squared length: it holds what no wall does


def adjoint_tests(parts: FlowParts, state: Array, tests: Array, gradients: Array) -> Array:
    """The `tests` (k, n) of some outputs, changed so that no small error of the `state` shows.

    The outputs' own terms have these `gradients` (k, n). The scalars must not act on the flow.
    """
    space, flow = parts.space, slice(parts.space.size)
    u, tests, pushes = state[flow], tests.copy(), gradients[:, flow].copy()
    for scalar in parts.scalars:
        own = parts.entries[scalar.name]
        tests[:, own] = _of_scalar(scalar, u, tests[:, own], gradients[:, own])
        pushes -= tests[:, own] @ scalar.transport.coupling(state[own])
    viscosity = parts.viscosity.value
    given = parts.operators, parts.constraints, parts.gauge, "auto"
    system = System(*given, _FRICTION * viscosity / space.length**2, viscosity, "newton")
    matrix, blocks = system.assemble(u)
    system.solver.update(sparse.csr_array(matrix.T), lambda: _transposed(blocks()))
    jacobian = _convection(parts, u) + viscosity * parts.operators.stiffness
    for test, load in zip(tests[:, flow], pushes - tests[:, flow] @ jacobian, strict=True):
        rhs = system.pack(load, np.zeros(space.pressure_size))
        test += system.unpack(_solved(system.solver, rhs))[0]
    return tests


def _of_scalar(scalar: ScalarEquation, u: Array, tests: Array, gradients: Array) -> Array:
    space, free, tests = scalar.space, scalar.boundaries.free, tests.copy()
    matrix = space.matrix(scalar.transport.matrix(u) + scalar.diffusion.data)
    held = matrix + _FRICTION * scalar.diffusivity / scalar.length**2 * scalar.mass
    sharing = space.sharing.subset(~scalar.boundaries.is_held)
    solver = make_solver("auto", Layout(sharing, len(free), space.shape.dimension), constant=False)
    solver.update(sparse.csr_array(held[free][:, free].T).sorted_indices(), no_blocks)
    for test, load in zip(tests, gradients - tests @ matrix, strict=True):
        test[free] += _solved(solver, load[free])
    return tests


def _transposed(blocks: Blocks) -> Blocks:
    velocity, convection = (sparse.csr_array(m.T) for m in (blocks.velocity, blocks.convection))
    return replace(blocks, velocity=velocity, convection=convection)


def _convection(parts: FlowParts, u: Array) -> Sparse:
    """The derivative of C(u) u."""
    velocity, dim = parts.space.velocity, parts.space.dimension
    transport, coupling = parts.operators.convection.matrices(u, True)
    blocks = coupling.reshape(-1, dim, dim) + transport[:, None, None] * np.eye(dim)
    pattern = velocity.pattern.indices, velocity.pattern.indptr
    return sparse.csr_array(sparse.bsr_array((blocks, *pattern)))


def _solved(solver: Solver, rhs: Array) -> Array:
    size = solver.layout.sharing.norm(rhs)
    return solver.solve(rhs, _TOLERANCE * size) if size else 0 * rhs
