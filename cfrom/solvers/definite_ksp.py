"""PETSc's conjugate gradients for definite matrices, on any number of processes."""

from collections.abc import Callable

import numpy as np

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import ComputationError
from cfrom.core.lanes import LANES
from cfrom.core.sharing import Sharing
from cfrom.solvers.definite import HUGE, ONE_AT_A_TIME, PATIENCE, Definite, RelaxedSolver
from cfrom.solvers.library import PETSc, indices
from cfrom.solvers.numbering import Numbering, matrix_unit
from cfrom.solvers.options import WHERE
from cfrom.solvers.petsc import CheckedKsp, defaults
from cfrom.solvers.recipes import AMG, COARSEST, EXACT, RELAXATION, prefixed
from cfrom.solvers.relaxation import Relaxed

_CG: dict[str, object] = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
_ITERATIONS = 1000  # with multigrid, which mostly takes under 30


def _ksp(operator: PETSc.Mat, role: str, options: dict[str, object]) -> PETSc.KSP:
    """A solver whose options have the `role` as their prefix."""
    ksp = PETSc.KSP().create(operator.getComm())
    ksp.setOptionsPrefix(f"{role}_")
    operator.setOption(PETSc.Mat.Option.SPD, True)
    ksp.setOperators(operator)
    with defaults(prefixed(f"{role}_", options | _CG)):
        ksp.setFromOptions()
        ksp.setUp()
    return ksp


class _Shell:
    """A `Relaxed` operator as PETSc's matrix, on vectors that are like the `ghosted` one."""

    def __init__(self, operator: Relaxed, ghosted: PETSc.Vec) -> None:
        self._operator, self._ghosted = operator, ghosted

    def createVecs(self, _: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._ghosted.duplicate(), self._ghosted.duplicate()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with x.localForm() as given, y.localForm() as found:
            self._operator.multiply(given.array_r, found.array)
        y.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)


class KspGradients(RelaxedSolver):
    """PETSc's own matrices would read their entries once for each component, so this is a shell."""

    def __init__(
        self,
        matrix: Sparse,
        sharing: Sharing,
        width: int,
        role: str,
        fallback: Callable[[], Definite],
    ) -> None:
        super().__init__(operator := Relaxed(matrix, sharing, width), fallback)
        numbering = Numbering(sharing.part(operator.order))
        numbers, sizes = numbering.numbers, indices(width * np.array(numbering.sizes))
        # The sweeps read past their last row, so a few more ghosts stand there, which add zero.
        ghosts = np.r_[numbers[numbering.sizes[0] :], numbers[:1].repeat(LANES)]
        self._x = PETSc.Vec().createGhost(ghosts, tuple(sizes), width, numbering.comm)
        self._b = self._x.duplicate()
        shell = _Shell(operator, self._x.duplicate())
        system = PETSc.Mat().createPython([tuple(sizes)] * 2, shell, numbering.comm).setUp()
        self._ksp = CheckedKsp(_ksp(system, role, {"pc_type": "none"}), sharing.group, PATIENCE)

    def _converges(self, x: Array, guess: Array, tolerance: float) -> bool:
        with ONE_AT_A_TIME:
            with self._b.localForm() as local:
                self._operator.residual(x, guess, local.array)
            self._b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            converged = self._ksp.solve(self._b, self._x, tolerance, guessed=False)
            self.iterations += self._ksp.iterations
            if converged:
                self._x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
                with self._x.localForm() as local:
                    self._operator.solution(local.array_r, guess, x)
        return converged


class _Cycle:
    """Conjugate gradients with algebraic multigrid, on vectors of the local entries."""

    def __init__(self, operator: PETSc.Mat, numbering: Numbering, role: str) -> None:
        self._sharing, self._role, self.iterations = numbering.sharing, role, 0
        self._x, self._b = operator.createVecs()
        self._scatter, self._local = numbering.scatter(self._x)
        options = AMG | RELAXATION | (EXACT if numbering.sizes[1] <= COARSEST else {})
        self._ksp = CheckedKsp(_ksp(operator, role, options), self._sharing.group, _ITERATIONS)

    def solve(self, shares: Array, guess: Array | None, relative: float, absolute: float) -> Array:
        """The solution for some `shares` of a right-hand side, to either tolerance."""
        with ONE_AT_A_TIME:
            self._sharing.group.begin()
            self._local.array[:] = shares
            self._b.zeroEntries()
            self._scatter.scatter(self._local, self._b, addv=True, mode=True)
            if not 0 < (size := self._b.norm()) < HUGE:
                return np.full(len(shares), size)
            self._b.scale(1 / size)
            if guess is not None:
                self._x.array[:] = guess[self._sharing.owns] / size
            tolerance = max(relative, absolute / size)
            if not self._ksp.solve(self._b, self._x, tolerance, guess is not None):
                raise ComputationError(
                    f"The {self._role}'s solve did not converge ({self._ksp.failure}). Check the "
                    f"mesh and any {WHERE}."
                )
            self.iterations += self._ksp.iterations
            self._scatter.scatter(self._x, self._local)
            return self._local.array * size


class KspMultigrid:
    """A `Definite` solver with algebraic multigrid, which takes each component in turn."""

    def __init__(self, matrix: Sparse, sharing: Sharing, width: int, role: str) -> None:
        numbering, self._width, self._size = Numbering(sharing), width, matrix.shape[0] * width
        self._unit = matrix_unit(matrix, sharing)
        # PETSc's ordering can loop for ever if round-off has left an entry on one side alone.
        even = (matrix + matrix.T).tocsr() / (2 * self._unit)
        diagonal = np.sqrt(sharing.add(even.diagonal()))
        # Right angles leave many entries at round-off, and those would only slow the cycles.
        sizes = diagonal[even.indices] * diagonal.repeat(np.diff(even.indptr))
        even.data[abs(even.data) < 1e-13 * sizes] = 0
        even.eliminate_zeros()
        operator = numbering.matrix(even)
        self._cycle = _Cycle(operator, numbering, role)
        self.iterations = self.solves = 0

    def solve(self, x: Array, guess: Array, tolerance: float) -> None:
        self.solves += 1
        parts, starts = (v[: self._size].reshape(-1, self._width).T for v in (x, guess))
        for part, start in zip(parts, starts, strict=True):
            part[:] = self._cycle.solve(part, start * self._unit, tolerance, 0.0) / self._unit
        self.iterations = self._cycle.iterations


class KspLaplaceSolver:
    """As `LaplaceSolver`, for B B'. It takes this process's share of B, and of each side."""

    def __init__(self, shares: Sparse, rows: Sharing, columns: Sharing) -> None:
        self._sharing, numbering = rows, Numbering(rows)
        with defaults({}):
            factor = numbering.matrix(shares, Numbering(columns))
            transposed = factor.transpose(PETSc.Mat())
            product = factor.matMult(transposed)
            operator = product.duplicate(copy=True)  # the product keeps its factors
            for matrix in (product, factor, transposed):
                matrix.destroy()
            level = operator.getDiagonal()
            level.sqrtabs()
            (scale := level.copy()).reciprocal()
            operator.diagonalScale(scale, scale)
            level.normalize()
            operator.setNearNullSpace(
                PETSc.NullSpace().create(vectors=[level], comm=numbering.comm)
            )
        self._scale = np.zeros(len(rows.numbers))
        self._scale[rows.owns] = scale.array_r
        rows.complete(self._scale)
        self._cycle = _Cycle(operator, numbering, "projection")

    @property
    def iterations(self) -> int:
        return self._cycle.iterations

    def norm(self, rhs: Array) -> float:
        return self._sharing.norm(self._scale * rhs)

    def solve(self, rhs: Array, tolerance: float) -> Array:
        return self._scale * self._cycle.solve(self._scale * rhs, None, 1e-13, tolerance)
