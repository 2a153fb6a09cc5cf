"""SLEPc's Krylov-Schur method, for a complex operator and a PETSc that is built for reals.

SLEPc sees a complex vector as twice as many reals. That operator has each eigenvalue of the
complex one, and its conjugate too.
"""

from cfrom.core.arrays import Complex
from cfrom.solvers.eigen.problem import ComplexOperator, Eigenpair, Eigenproblem, norm
from cfrom.solvers.library import PETSc, communicator
from cfrom.solvers.petsc import defaults

# isort: split
from slepc4py import SLEPc  # which would otherwise start PETSc in its own way


class _Shell:
    def __init__(self, operator: ComplexOperator) -> None:
        self._operator = operator

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._operator(x.array_r.view(complex)).view(float)


def dominant(
    problem: Eigenproblem,
    operator: ComplexOperator,
    start: Complex,
    counts: tuple[int, int],
    tolerance: float,
) -> Eigenpair | None:
    """The largest eigenvalue, if it converges. The `counts` are of the vectors and the restarts."""
    comm, sizes = communicator(problem.group), (2 * len(start), 2 * problem.total)
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(operator), comm)
    matrix.setUp()
    (real, imaginary), solver, pairs = matrix.createVecs(), SLEPc.EPS().create(comm), []
    real.array[:] = start.view(float)
    solver.setOperators(matrix)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setDimensions(2, 2 * counts[0])
    solver.setTolerances(tolerance, counts[1])
    solver.setInitialSpace(real)
    with defaults({}):
        solver.solve()
    for number in range(solver.getConverged()):
        value = solver.getEigenpair(number, real, imaginary)
        vector = real.array_r.view(complex) + 1j * imaginary.array_r.view(complex)
        if (size := norm(problem, vector)) > 0.5:  # for a conjugate, the two parts cancel
            pairs.append(Eigenpair(complex(value), vector / size))
    solver.destroy()
    matrix.destroy()
    return pairs[0] if pairs else None
