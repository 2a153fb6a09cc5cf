"""PETSc's numbers for the entries that the processes share."""

import math

import numpy as np

from cfrom.core.arrays import Sparse
from cfrom.core.limits import check_indices
from cfrom.core.sharing import Sharing
from cfrom.solvers.library import PETSc, communicator, indices


class Numbering:
    """PETSc's numbers for some local entries: each process's own ones, one after the other."""

    def __init__(self, sharing: Sharing) -> None:
        self.sharing, group, self.comm = sharing, sharing.group, communicator(sharing.group)
        counts = group.gather(int(sharing.owns.sum()))
        self.sizes, self.first = (counts[group.rank], sum(counts)), sum(counts[: group.rank])
        indices(np.array(self.sizes))
        own = np.where(sharing.owns, self.first + np.cumsum(sharing.owns) - 1, 0)
        self.numbers = sharing.add(indices(own))

    def matrix(
        self, shares: Sparse, columns: "Numbering | None" = None, into: PETSc.Mat | None = None
    ) -> PETSc.Mat:
        """The sum of the processes' shares, as a new matrix or `into` one of the same pattern."""
        columns = columns or self
        self.sharing.group.begin()
        if into is None:
            # SciPy may have chosen another type of index on each process.
            owns, local = self.sharing.owns, np.diff(shares.indptr).astype(np.int64)
            inside = np.r_[0, np.cumsum(columns.sharing.owns[shares.indices], dtype=np.int64)]
            total = self.sharing.add(local)
            outside = total - np.diff(inside[shares.indptr])
            own, every = columns.sizes
            bounds = (np.minimum(total, own)[owns], np.minimum(outside, every - own)[owns])
            nnz = tuple(map(indices, bounds))
            check_indices(self.sharing.group.max(sum(bound.sum() for bound in bounds)))
            into = PETSc.Mat().createAIJ((self.sizes, columns.sizes), nnz=nnz, comm=self.comm)
            # PETSc sets this only where there are rows, and then the assembly would hang.
            into.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
            into.setLGMap(
                *(PETSc.LGMap().create(n.numbers, comm=self.comm) for n in (self, columns))
            )
        into.zeroEntries()
        pattern = map(indices, (shares.indptr, shares.indices))
        into.setValuesLocalCSR(*pattern, shares.data, addv=PETSc.InsertMode.ADD_VALUES)
        into.assemble()
        return into

    def scatter(self, whole: PETSc.Vec) -> tuple[PETSc.Scatter, PETSc.Vec]:
        """The way from a `whole` vector to one of the local entries, and that vector."""
        local = PETSc.Vec().createSeq(len(self.numbers), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers, comm=PETSc.COMM_SELF)
        return PETSc.Scatter().create(whole, wanted, local, None), local


def matrix_unit(matrix: Sparse, sharing: Sharing) -> float:
    """A power of two near a matrix's largest entry, by which it is divided for PETSc.

    PETSc's limits on pivots and breakdowns are absolute, and would depend on the units.
    """
    return unit_of(sharing.group.max(np.abs(matrix.data).max(initial=0)))


def unit_of(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1])
