"""PETSc's KSP, and its direct solves on one process."""

import contextlib
import itertools
import os
import sys
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.solvers.base import Layout, LibraryError, Solver
from cfrom.solvers.ordering import elimination_order

with contextlib.suppress(Exception):
    import mpi4py.MPI  # noqa: F401  (some builds of PETSc find their MPI only through it)
import petsc4py

if "petsc4py.PETSc" not in sys.modules:
    petsc4py.init(["cfrom", "-no_signal_handler"])  # or a closed pipe would read as a crash
from petsc4py import PETSc as PETSc

if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError("cfrom needs a PETSc that is built for real double precision.")

_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}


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
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
        reason = " ".join(line for line in lines if "() at " not in line)
        raise LibraryError(f"PETSc failed: {reason}. Check PETSC_OPTIONS.") from None
    finally:
        for name in ours:
            database.delValue(name)


class Ksp(Solver):
    """What the serial and the distributed solver share."""

    _ksp: PETSc.KSP
    _b: PETSc.Vec
    _x: PETSc.Vec
    _created = False  # PETSc's objects wait for the first matrix, which gives their pattern
    _limit = 1000

    def _run(self, tolerance: float, guessed: bool, limit: int | None) -> tuple[bool, int]:
        """Solve for `_x` from `_b`, and say whether that converged and in how many iterations."""
        ksp = self._ksp
        ksp.setInitialGuessNonzero(guessed and ksp.getType() != "preonly")
        with defaults({}):
            given = PETSc.Options().hasName
            ksp.setTolerances(
                rtol=None if given("ksp_rtol") else 0.0,
                atol=None if given("ksp_atol") else max(tolerance, 1e-300),
                max_it=limit or (None if given("ksp_max_it") else self._limit),
            )
            ksp.solve(self._b, self._x)
        return ksp.getConvergedReason() > 0, ksp.getIterationNumber()

    def _failure(self, iterations: int) -> str:
        reason = _REASONS.get(self._ksp.getConvergedReason(), "an unknown reason")
        return f"PETSc gives {reason} after {iterations} iterations"


class PetscDirect(Ksp):
    """LU or Cholesky in our own order, and GMRES on an old factorisation."""

    def __init__(self, layout: Layout, constant: bool) -> None:
        super().__init__(layout, constant)
        self._limit = 200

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
        pattern = (part.astype(PETSc.IntType) for part in (numbered.indptr, numbered.indices))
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
        self._pc = self._ksp.getPC()
        self._factored = self._pc.getType() in ("lu", "cholesky")
        # A factorisation is applied without the KSP, unless the user has options for that.
        self._bypass = self._factored and "-ksp_" not in os.environ.get("PETSC_OPTIONS", "")

    def _factorise(self) -> float:
        self._direct = self._bypass
        self._pc.setReusePreconditioner(False)
        try:
            self._pc.setUp()
        except PETSc.Error as error:
            with defaults({}):
                raise error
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
