"""The equations of a small disturbance of a steady flow: M x' = -J x - B' p, with B x = 0.

J is Newton's matrix. The pressure is no part of x, and the boundary values of x are zero. So
neither has a mode of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cfrom.core.arrays import Array, Complex
from cfrom.core.sharing import Sharing
from cfrom.fem.stability.blocks import field_systems
from cfrom.fem.stability.neutral import NeutralModes
from cfrom.fem.stability.rates import fastest_rates, slowest_rate
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.solvers.base import Solver
from cfrom.solvers.choice import factorises_repeated, repeated_solver
from cfrom.solvers.complex import complex_solver
from cfrom.solvers.eigen.problem import ComplexOperator, norm

COMPLEX_COSTS = {1: 20.0, 2: 50.0, 3: 500.0}  # of a complex factorisation, in solves
_EXACT = 1e-10  # the residual of a solve, against its right-hand side
_UNRESOLVED = 0.75  # the roughness of a wave that is two cells long
_Values = NDArray[Any]  # real or complex


class Disturbances:
    """The `Eigenproblem` of a steady `state`.

    A vector has the entries of a disturbance that this process owns. They are weighted so that its
    norm is about the root of its energy, with each scalar made as large as the velocity.

    Attributes:
        shift: That of the latest `inverse`.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        space, pairs = problem.operators.space, [*zip(problem.scalars, state.fields, strict=True)]
        self._sharing = reduce(Sharing.join, (s.space.sharing for s, _ in pairs), space.sharing)
        self._space, self.group, self.total = space, space.group, self._sharing.total
        self.numbers = self._sharing.numbers[self._sharing.owns]
        self.slowest = slowest_rate(problem)
        self.fastest, self.natural = fastest_rates(problem, state)
        masses = [problem.operators.mass, *(scalar.mass for scalar in problem.scalars)]
        self._mass = sparse.csr_array(sparse.block_diag(masses, format="csr"))
        units = [np.full(s.size, s.speed_per_unit(state.u, values) or 1.0) for s, values in pairs]
        self._weights = np.concatenate([np.ones(space.size), *units])
        self._weights *= np.sqrt(self._sharing.add(self._mass.diagonal()))
        self._neutral = NeutralModes(problem, state, self._mass)
        self._systems = field_systems(problem, state)
        self._solvers = [repeated_solver(problem.solver, one.layout) for one in self._systems]
        direct = factorises_repeated(problem.solver, self._systems[0].layout)
        self.complex_cost = COMPLEX_COSTS[space.dimension] if direct else np.inf
        self.shift = 0.0

    def inverse(self, shift: float) -> Callable[[Array], Array]:
        if shift != self.shift:
            self.shift = shift
            for system, solver in zip(self._systems, self._solvers, strict=True):
                solver.update(*system.assemble(shift))
        return lambda vector: self.vector(self.respond(vector)[0])

    def complex_inverse(self, shift: complex) -> ComplexOperator:
        solves = []
        for system in self._systems:
            matrix, mass = system.assemble(shift.real)[0], system.mass()
            pressures = sparse.csr_array((matrix.shape[0] - mass.shape[0],) * 2)
            mass = sparse.csr_array(sparse.block_diag([mass, pressures], format="csr"))
            solves.append(complex_solver(system.layout, matrix, shift.imag * mass))
        return lambda vector: self.vector(self._respond(solves, shift * vector)[0])

    def admits(self, value: complex, vector: Callable[[], Complex]) -> bool:
        """A mode is left out if it is neutral, or is a wave that lives on the mesh's own scale."""
        if abs(value) < self.slowest:
            return not self._neutral.has(value, self.state(vector()))
        if self._space.pressure is None or abs(value.imag) < -value.real:
            return True
        return self._roughness(vector()) < _UNRESOLVED

    def respond(self, vector: _Values) -> tuple[_Values, _Values]:
        """The state and the pressure that the latest `inverse` makes of a `vector`."""
        solves = [partial(_by_parts, partial(_solve, solver)) for solver in self._solvers]
        return self._respond(solves, self.shift * vector)

    def vector(self, state: _Values) -> _Values:
        weighted = state * self._weights
        return weighted[self._sharing.owns] if self._sharing.connect else weighted

    def state(self, vector: _Values) -> _Values:
        if not self._sharing.connect:
            return vector / self._weights
        shares = np.zeros(len(self._weights), vector.dtype)
        shares[self._sharing.owns] = vector
        return _by_parts(self._sharing.add, shares) / self._weights

    def _roughness(self, vector: Complex) -> float:
        """The share of a mode that is lost if only its values at the cells' corners are kept."""
        space, state = self._space, self.state(vector)
        fields = np.c_[
            state[: space.size].reshape(-1, space.dimension),
            state[space.size :].reshape(-1, len(space.velocity)).T,
        ]
        linear = space.pressure_at_nodes @ fields[space.vertices]
        kept = np.r_[linear[:, : space.dimension].ravel(), linear[:, space.dimension :].T.ravel()]
        return norm(self, vector - self.vector(kept)) / norm(self, vector)

    def _respond(
        self, solves: Sequence[Callable[[_Values], _Values]], vector: _Values
    ) -> tuple[_Values, _Values]:
        load = self._mass @ self.state(vector)
        state, pressures = np.zeros_like(load), []
        for system, solve in zip(self._systems, solves, strict=True):
            solution = solve(_by_parts(system.pack, load, state))
            own, pressure = system.unpack(solution.real)
            if np.iscomplexobj(solution):
                others = system.unpack(solution.imag)
                own, pressure = own + 1j * others[0], pressure + 1j * others[1]
            state[system.entries] = own
            pressures.append(pressure)
        return state, pressures[0]


def _by_parts(linear: Callable[..., Array], *given: _Values) -> _Values:
    """A real linear function of arrays that may be complex."""
    if not np.iscomplexobj(given[0]):
        return linear(*given)
    return linear(*(a.real.copy() for a in given)) + 1j * linear(*(a.imag.copy() for a in given))


def _solve(solver: Solver, rhs: Array) -> Array:
    size = solver.layout.sharing.norm(rhs)
    return solver.solve(rhs, _EXACT * size) if size else 0 * rhs
