"""PETSc's KSP, and its direct solves on one process."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.core.terminal import note
from cfrom.solvers.base import LibraryError, Solver, out_of_memory
from cfrom.solvers.library import PETSc, indices
from cfrom.solvers.options import WHERE, option_names
from cfrom.solvers.ordering import elimination_order

_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}
_NO_MEMORY = 55  # PETSc's code for an allocation that failed
# MUMPS's codes for an allocation that failed, or a work array or a buffer that is too small.
_MUMPS_LACKS = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)
_SLACK = 10.0  # times its tolerance, by which a true residual may pass a method's own measure
_ROUND_OFF = 1e-9  # of the right-hand side: a true residual may not fall below this
_LOOSE = 1e-4  # of the right-hand side: a user's tolerance that leaves more earns a warning
_ROUNDS = 3  # of solves, for a method whose own measure is not the true residual
_told: set[str] = set()


@contextlib.contextmanager
def defaults(options: Mapping[str, object]) -> Iterator[None]:
    """Set the options that the user has not set, and report PETSc's errors as failed solves."""
    database = PETSc.Options()
    ours = list(itertools.filterfalse(database.hasName, options))
    for name in ours:
        database.setValue(name, options[name])
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == _NO_MEMORY:
            raise LibraryError(
                "PETSc ran out of memory. Use more machines, or a coarser mesh."
            ) from None
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
        reason = " ".join(line for line in lines if "() at " not in line)
        raise LibraryError(f"PETSc failed: {reason}. Check any {WHERE}.") from None
    finally:
        for name in ours:
            database.delValue(name)


class CheckedKsp:
    """Solves with a `ksp` whose options are set, and trusts only the residual that it leaves.

    The user's tolerances and `max_it` count in the place of cfrom's, which has a usual `limit`.

    Attributes:
        iterations: Those of the last solve.
        failure: What went wrong in the last solve, as a phrase.
    """

    def __init__(self, ksp: PETSc.KSP, group: Group, limit: int) -> None:
        self._ksp, self._group, prefix = ksp, group, ksp.getOptionsPrefix() or ""
        rtol, atol, _, most = ksp.getTolerances()
        self._rtol, self._atol, self._limit = (
            value if PETSc.Options().hasName(f"{prefix}ksp_{name}") else None
            for name, value in (("rtol", rtol), ("atol", atol), ("max_it", most))
        )
        self._usual, self.iterations, self.failure = limit, 0, ""
        self._residual: PETSc.Vec | None = None

    def solve(
        self, b: PETSc.Vec, x: PETSc.Vec, tolerance: float, guessed: bool, limit: int | None = None
    ) -> bool:
        """Whether `x` now leaves a residual below the `tolerance`, within any lower `limit`."""
        ksp, self.iterations = self._ksp, 0
        self._group.begin()
        most = min(filter(None, (limit, self._limit)), default=self._usual)
        with defaults({}):
            size = b.norm()
            asked = max((self._rtol or 0) * size, tolerance if self._atol is None else self._atol)
            aim, once = max(asked, 1e-300), ksp.getType() == "preonly"
            for turn in range(1 if once else _ROUNDS):
                ksp.setInitialGuessNonzero(bool(guessed or turn) and not once)
                ksp.setTolerances(rtol=0.0, atol=aim, divtol=1e300, max_it=most)
                ksp.solve(b, x)
                self.iterations += ksp.getIterationNumber()
                if (reason := ksp.getConvergedReason()) < 0:
                    check_factors(ksp.getPC())
                    said = _REASONS.get(reason, "an unknown reason")
                    self.failure = f"PETSc gives {said} after {self.iterations} iterations"
                    return False
                if (left := self._left(b, x)) <= max(_SLACK * asked, _ROUND_OFF * size):
                    if left > max(_SLACK * tolerance, _LOOSE * size):
                        _warn_once()
                    return True
                aim *= min(asked / left, 1) if left < np.inf else 1
        self.failure = (
            f"PETSc's {ksp.getType()} reports success, and leaves a residual of "
            f"{left / (size or 1):.1g} times the right-hand side"
        )
        return False

    def _left(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """Plain conjugate gradients carry the residual along, and spare this product."""
        ksp, norms = self._ksp, PETSc.KSP.NormType
        if ksp.getType() == "cg" and ksp.getNormType() == norms.UNPRECONDITIONED:
            return float(ksp.getResidualNorm())
        self._residual = self._residual or b.duplicate()
        ksp.getOperators()[0].mult(x, self._residual)
        self._residual.axpy(-1.0, b)
        return float(self._residual.norm())


def _warn_once() -> None:
    if "loose" not in _told:
        _told.add("loose")
        note(
            f"Warning: The tolerance in {WHERE} leaves residuals of over {_LOOSE:g} of the "
            "right-hand side. The results may be wrong by as much at every step."
        )


def check_factors(pc: PETSc.PC) -> None:
    """A factorisation that lacks memory fails as one of a singular matrix does. Name the cause."""
    if not (reason := pc.getFailedReason()):
        return
    package = pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else None
    if package == "mumps" and pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_LACKS:
        cure = " If the machine has room to spare, raise -mat_mumps_icntl_14 in PETSC_OPTIONS."
        raise out_of_memory("MUMPS", cure)
    if reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise out_of_memory("SuperLU" if "superlu" in (package or "") else "PETSc")


class Ksp(Solver):
    """What the serial and the distributed solver share."""

    _ksp: PETSc.KSP
    _checked: CheckedKsp
    _b: PETSc.Vec
    _x: PETSc.Vec
    _created = False  # PETSc's objects wait for the first matrix, which gives their pattern

    def _run(self, tolerance: float, guessed: bool, limit: int | None) -> tuple[bool, int]:
        """Solve for `_x` from `_b`, and say whether that converged and in how many iterations."""
        converged = self._checked.solve(self._b, self._x, tolerance, guessed, limit)
        return converged, self._checked.iterations

    def _failure(self, iterations: int) -> str:
        return self._checked.failure


class PetscDirect(Ksp):
    """LU or Cholesky in our own order, and GMRES on an old factorisation."""

    def _load(self) -> None:
        if not self._created:
            self._create()
            self._created = True
        self._matrix.data.take(self._entries, out=self._values)
        self._operator.assemble()

    def _create(self) -> None:
        matrix = self._matrix
        self._order = order = elimination_order(matrix, self.layout)
        self._back = np.argsort(order)
        numbered = sparse.csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
        numbered = numbered[order][:, order]
        numbered.sort_indices()
        self._entries, self._values = numbered.data, np.zeros(matrix.nnz)
        pattern = map(indices, (numbered.indptr, numbered.indices))
        # PETSc works on these arrays themselves, so new values need no call.
        self._operator = PETSc.Mat().createAIJWithArrays(
            matrix.shape, (*pattern, self._values), comm=PETSc.COMM_SELF
        )
        self._arrays = np.zeros((2, len(order)))
        self._b, self._x = (
            PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in self._arrays
        )
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOperators(self._operator)
        factor = "cholesky" if self.constant else "lu"
        options = {
            "ksp_type": "fgmres",
            "pc_type": factor,
            "pc_factor_mat_ordering_type": "natural",
            "pc_factor_zeropivot": 1e-300,  # PETSc's own limit is absolute, so depends on the units
        }
        with defaults(options):
            self._ksp.setFromOptions()
        self._checked = CheckedKsp(self._ksp, self.layout.sharing.group, 200)
        self._pc = self._ksp.getPC()
        self._factored = self._pc.getType() in ("lu", "cholesky")
        # A factorisation is applied without the KSP, unless the user has options for that.
        self._bypass = self._factored and not any(n.startswith("ksp_") for n in option_names())

    def _factorise(self) -> float:
        self._direct = self._bypass
        self._pc.setReusePreconditioner(False)
        try:
            self._pc.setUp()
        except PETSc.Error as error:
            with defaults({}):
                raise error
        check_factors(self._pc)
        self._pc.setReusePreconditioner(True)
        if self.layout.dimension == 1 or not self._factored or self._ksp.getType() == "preonly":
            return 1.0
        return float(self._pc.getFactorMatrix().getInfo()["nz_used"] / (4 * len(self._order)))

    def _substitute(self, rhs: Array, guess: Array | None) -> Array:
        rhs.take(self._order, out=self._arrays[0], mode="clip")
        self._pc.apply(self._b, self._x)
        return self._arrays[1].take(self._back)

    def _iterate(
        self, rhs: Array, tolerance: float, guess: Array | None, limit: int | None
    ) -> tuple[Array | None, int]:
        # Through `array`, so that PETSc forgets the norms that it has cached.
        self._b.array[:] = rhs[self._order]
        if guess is not None:
            self._x.array[:] = guess[self._order]
        converged, count = self._run(tolerance, guess is not None, limit)
        return self._arrays[1].take(self._back) if converged else None, count
