"""What the splitting leaves out: its measure, and a coupled step from the same two solvers.

A split step solves the momentum equation, and leaves a divergence B u. The coupled step's pressure
is the old one plus S^-1 B u, for the Schur complement S = B A^-1 B'. The split step takes
P^-1 = 1.5 L^-1 / step + 0.6 viscosity / (lumped mass) for that inverse, which is far off in a slow,
viscous flow. But P is a good preconditioner for S (Cahouet and Chabard, 1988).
"""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.stepping.imex import Imex
from cfrom.fem.stepping.scheme import Defect, Problem, State
from cfrom.fem.stepping.split.layout import SplitLayout
from cfrom.fem.stepping.split.run import ROUGH
from cfrom.solvers.definite import Definite, room
from cfrom.solvers.operators import conjugate_gradients
from cfrom.solvers.slices import multiply

_ITERATIONS = 2000  # a channel that is n widths long takes some 30 + 5 n
_INNER, _OUTER = 1e-11, 1e-9  # the tolerances of a coupled step's two nested solves
_CLEAR = 10.0  # times what a split step itself corrects, which its error stays below
_MEASURED = 0.05  # the share of its residual to which the splitting's error is measured


class Schur:
    """Solves with S. Vectors are in the flow's numbering, and `velocity` solves with A."""

    def __init__(
        self, problem: Problem, layout: SplitLayout, velocity: Definite, step: float
    ) -> None:
        self._problem, self._layout, self._velocity, self.step = problem, layout, velocity, step

    def flow(self, load: Array, tolerance: float) -> Array:
        """A^-1 times a `load`, with no boundary values."""
        layout, tables = self._layout, self._layout.tables
        u, unknowns = layout.velocity_vectors()
        u[: len(load)] = load[layout.entries]
        multiply(tables.restriction, u, unknowns, (0,))
        self._velocity.solve(unknowns, 0 * unknowns, tolerance)
        multiply(tables.extension, unknowns, u, (0,))
        flow = np.empty(len(load))
        flow[layout.entries] = u[: len(load)]
        flow[self._problem.constraints.fixed] = 0
        return flow

    def divergence(self, u: Array) -> Array:
        return self._problem.gauge.balance(self._problem.operators.divergence @ u)

    def preconditioned(self, divergence: Array) -> tuple[Array, Array]:
        """The two terms of P^-1 times a `divergence`: that of the inertia, and the viscous one."""
        layout, count = self._layout, len(divergence)
        potential = room(count, 1)
        ordered = divergence[layout.vertices]
        terms = np.zeros((2, count))
        potential[:count] = ordered
        layout.pressure.solve(potential, 0 * potential, ROUGH)
        terms[0, layout.vertices[: layout.tables.free]] = potential[: layout.tables.free]
        terms[1, layout.vertices] = layout.tables.rotation * layout.vertex_sharing.add(ordered)
        return 1.5 / self.step * terms[0], terms[1]

    def solve(self, u: Array, tolerance: float, floor: float, inner: float) -> tuple[Array, Array]:
        """The changes of u and of the pressure that take u's divergence away.

        It stops once r' P^-1 r for the residual r is below `floor`, or has fallen by `tolerance`^2.
        """
        operators, space = self._problem.operators, self._problem.operators.space.pressure
        assert space is not None

        def flow(p: Array) -> Array:
            return self.flow(operators.gradient @ p, inner)

        p = conjugate_gradients(
            space.sharing,
            lambda direction: self.divergence(flow(direction)),
            lambda residual: np.add(*self.preconditioned(residual)),
            self.divergence(u),
            (tolerance, floor**0.5),
            _ITERATIONS,
        )
        if p is None:
            raise ComputationError("The pressure's solve did not converge. Check the mesh.")
        return -flow(p), self._problem.gauge.settle(p)


class SplittingError:
    """Measures how far split steps are from coupled ones, as a share of the flow so far.

    The velocity, the pressure and each force count.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, count = problem, len(problem.outputs.forces.names)
        self._rows = [matrix[:count] for matrix in problem.outputs.rows(problem.viscosity)]
        self._group, self._scales = problem.operators.space.group, np.zeros(3)
        space = problem.operators.space
        volume = self._group.sum(problem.operators.mass_values.sum())
        self._per_speed = 1 / (space.length * volume**0.5)

    def __call__(self, schur: Schur, state: State, outputs: Array, limit: float) -> Defect:
        """For the `state` that a split step gave, and its `outputs`.

        An error that is well below the `limit` may be given as zero, which spares a solve.
        """
        step = schur.step
        problem, group, count = self._problem, self._group, self._rows[0].shape[0]
        operators, weights = problem.operators, problem.operators.mean_weights

        def spread(p: Array) -> float:
            return float(group.sum(weights @ (p - group.sum(weights @ p)) ** 2)) ** 0.5

        speed = float(group.sum(state.u @ state.momentum)) ** 0.5
        # A flow may have no pressure at all, as a plain shear has not.
        stress = problem.viscosity * speed * self._per_speed
        force = np.abs(outputs[1 : 1 + count]).max(initial=0)
        sizes = speed, max(spread(state.p), stress), force
        self._scales = np.maximum(self._scales, sizes)
        if not self._scales[0]:
            return Defect()
        divergence = schur.divergence(state.u)
        inertial, viscous = schur.preconditioned(divergence)
        slip = abs(group.sum(divergence @ inertial) * step / 1.5) ** 0.5
        if _CLEAR * max(slip / self._scales[0], spread(viscous) / self._scales[1]) < limit:
            return Defect(scales=self._scales)
        du, dp = schur.solve(state.u, _MEASURED, 0.0, 1e-4)
        momentum, lag = operators.momentum(du), dp - inertial - viscous
        on_u, on_p, on_load = self._rows
        forces = on_u @ du + on_p @ dp - 1.5 / step * (on_load @ momentum)
        force_error = np.abs(group.sum(forces)).max(initial=0)
        errors = [float(group.sum(du @ momentum)) ** 0.5, spread(lag), force_error]
        return Defect(np.array(errors), self._scales)


class Iterated(Imex):
    """The scheme imex, for a model that is too large to factorise whole."""

    def __init__(self, problem: Problem, step: float, layout: SplitLayout) -> None:
        self._layout = layout
        super().__init__(problem, step)

    def _prepare(self, step: float) -> None:
        self._schur = Schur(self._problem, self._layout, self._layout.velocity(step)[0], step)

    def _solve(self, load: Array, time: float, pressure: Array) -> tuple[Array, Array, Array]:
        problem, operators, schur = self._problem, self._problem.operators, self._schur
        boundary = problem.constraints.values(time)
        load = load - self._a_columns @ boundary[problem.constraints.fixed]
        u = boundary + schur.flow(load - operators.gradient @ pressure, _INNER)
        energy = 1.5 / self._step * u @ operators.momentum(u)
        energy = operators.space.group.sum(
            energy + problem.viscosity * u @ (operators.stiffness @ u)
        )
        if not energy < 1e300:
            raise self._stability.failure(time)
        du, dp = schur.solve(u, 0.0, _OUTER**2 * float(energy), _INNER)
        return u + du, pressure + dp, operators.momentum(u + du)
