"""The split scheme's own numbering, and all that it needs which does not depend on the step.

The nodes are in the order of their elimination, so that a solve needs no permutation.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.fem.equations.linear.preconditioning import on_pressures
from cfrom.fem.stepping.scheme import Problem
from cfrom.fem.stepping.split.kernels import Sizes, Tables, Work
from cfrom.fem.stepping.split.laplacian import correction_matrix
from cfrom.solvers.choice import definite_solver, is_small
from cfrom.solvers.definite import Definite, room
from cfrom.solvers.ordering import definite_order
from cfrom.solvers.slices import Rows, compressed, no_slices, sliced

# The share of viscosity * div u that corrects the pressure. With an open boundary it must be below
# 2 / dimension (Guermond, Minev and Shen, 2005).
_ROTATION = 0.6


class SplitLayout:
    """The numbering, with the operators in it.

    Attributes:
        entries: A state's entries in this numbering, and `vertices` a pressure's.
        nodes: The velocity's nodes in it.
        vertex_sharing: How those are spread over the processes.
        direct: Whether the matrices are factorised.
        pressure: The solver for the correction.
        tables: The operators for the kernels, and `sizes` what their types depend on.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, operators, mixed = problem, problem.operators, problem.operators.space
        small = is_small(problem.solver, mixed.unknowns, mixed.dimension, "scalar")
        self.direct = small and mixed.group.size == 1
        restriction = self._number_velocities()
        count = self._number_pressures()
        linear, scalar = mixed.pressure, mixed.velocity.matrix(operators.mass_values)
        assert linear is not None
        lumped = on_pressures(mixed, operators.mass_values, np.arange(len(linear))).sum(1)
        gradient = sparse.csr_array(operators.gradient)[self.entries][:, self.vertices]
        # Many of its entries are zero but for round-off.
        gradient.data[abs(gradient.data) < 1e-14 * abs(gradient.data).max(initial=0)] = 0
        gradient.eliminate_zeros()
        convection = operators.convection.packed(np.argsort(self.nodes))
        self.sizes = Sizes(convection, (0,) * mixed.dimension, (0,) * self._width)
        self.tables = Tables(
            sliced(scalar[self.nodes][:, self.nodes]),
            sliced(gradient),
            restriction=no_slices() if restriction is None else sliced(restriction),
            extension=no_slices() if restriction is None else sliced(restriction.T.tocsr()),
            outputs=self._outputs(),
            rotation=_ROTATION * problem.viscosity / linear.sharing.add(lumped)[self.vertices],
            weights=mixed.sharing.owns[self.entries].astype(float),
            free=count,
        )
        self._columns = [
            matrix[:, problem.constraints.fixed][self.entries].T.tocsr()
            for matrix in (operators.mass, operators.stiffness)
        ]

    def velocity(self, step: float) -> tuple[Definite, Rows]:
        """The solver for A = 1.5 M / step + viscosity K, and A's columns for the held entries."""
        matrix, lifting = (
            1.5 / step * mass + self._problem.viscosity * stiffness
            for mass, stiffness in (self._matrices, self._columns)
        )
        matrix.sort_indices()
        given = self._problem.solver, matrix, self._sharing, self._width
        solver = definite_solver(*given, "velocity", self.direct)
        return solver, compressed(lifting)

    def velocity_vectors(self) -> tuple[Array, Array]:
        """Zeros for a velocity, and for the unknowns of its solve, which may be the same array."""
        dim = len(self.sizes.components)
        u = room(len(self.entries) // dim, dim)
        return u, u if self._width > 1 else room(self._matrices[0].shape[0], 1)

    def work(self) -> Work:
        """Vectors of zeros."""
        size, count, (u, unknowns) = len(self.entries), len(self.vertices), self.velocity_vectors()
        return Work(
            taken=np.zeros(1, int),
            differences=np.zeros((4, size)),
            momenta=np.zeros((2, len(u))),
            potentials=np.zeros((2, count)),
            pressures=np.zeros((2, count)),
            q=np.zeros(count),
            extrapolated=np.zeros(size),
            convected=np.zeros(size),
            load=np.zeros(size),
            u=u,
            unknowns=unknowns,
            divergence=np.zeros(count),
            potential=room(count, 1),
            spare=room(count, 4),
        )

    def _number_velocities(self) -> Sparse | None:
        """Gives the restriction to the unknowns, where one is needed."""
        operators, constraints = self._problem.operators, self._problem.constraints
        space, dim = operators.space.velocity, operators.space.dimension
        scalars = [space.matrix(v) for v in (operators.mass_values, operators.stiffness_values)]
        held = constraints.fixed[::dim] // dim
        free = np.setdiff1d(np.arange(len(space)), held)
        free = free[self._order(scalars[0][free][:, free])]
        self.nodes = np.r_[free, held]
        self.entries = (self.nodes[:, None] * dim + np.arange(dim)).ravel()
        if not constraints.slip.some:
            self._matrices = [matrix[free][:, free] for matrix in scalars]
            self._sharing = space.sharing.subset(constraints.number[:, 0] >= 0)
            self._sharing = self._sharing.part(np.searchsorted(np.sort(free), free))
            self._width = dim
            return None
        whole = (operators.mass, operators.stiffness)
        matrices = [constraints.restriction @ m @ constraints.extension for m in whole]
        order = self._order(abs(matrices[0]) + abs(matrices[1]))
        self._matrices = [sparse.csr_array(matrix[order][:, order]) for matrix in matrices]
        self._sharing, self._width = constraints.sharing.part(order), 1
        return constraints.restriction[order][:, self.entries]

    def _number_pressures(self) -> int:
        """Gives how many are free. The others stand for the levels of closed regions."""
        problem, linear = self._problem, self._problem.operators.space.pressure
        assert linear is not None
        keep = ~np.isin(np.arange(len(linear)), pinned := problem.gauge.pinned)
        free = np.flatnonzero(keep)
        matrix = correction_matrix(problem.operators, problem.constraints.open_sides)[free][:, free]
        order = self._order(matrix)
        self.vertices, matrix = np.r_[free[order], pinned], matrix[order][:, order]
        self.vertex_sharing = linear.sharing.part(self.vertices)
        matrix.sort_indices()
        given = problem.solver, matrix, linear.sharing.subset(keep).part(order), 1
        self.pressure = definite_solver(*given, "pressure", self.direct)
        return len(free)

    def _order(self, matrix: Sparse) -> Indices:
        return definite_order(matrix) if self.direct else np.arange(matrix.shape[0])

    def _outputs(self) -> tuple[Rows, Rows, Rows, Rows, Rows]:
        """The residual is that of the equation which the velocity solves, so it has q, not p."""
        problem = self._problem
        on_u, on_p, on_load = problem.outputs.rows(problem.viscosity)
        on_q = -on_load @ problem.operators.gradient
        on_p, on_q = (
            sparse.csr_array(problem.gauge.balance(rows.toarray()))[:, self.vertices]
            for rows in (on_p - on_q, on_q)
        )
        on_u, on_load = on_u[:, self.entries], on_load[:, self.entries]
        a, b, c, d = map(compressed, (on_u, on_load, on_p, on_q))
        return a, b, b, c, d
