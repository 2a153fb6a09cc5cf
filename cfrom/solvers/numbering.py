"""PETSc's numbers for the entries that the processes share."""

import numpy as np

from cfrom.core.arrays import Sparse
from cfrom.core.sharing import Sharing
from cfrom.solvers.petsc import PETSc


class Numbering:
    """PETSc's numbers for some local entries: each process's own ones, one after the other."""

    used_world = False  # a sweep's processes may not all have come here, and must not wait

    def __init__(self, sharing: Sharing) -> None:
        self.sharing, group = sharing, sharing.group
        self.comm = PETSc.COMM_SELF if group.size == 1 else PETSc.COMM_WORLD
        Numbering.used_world |= group.size > 1
        counts = group.gather(int(sharing.owns.sum()))
        self.sizes, self.first = (counts[group.rank], sum(counts)), sum(counts[: group.rank])
        own = np.where(sharing.owns, self.first + np.cumsum(sharing.owns) - 1, 0)
        self.numbers = sharing.add(own).astype(PETSc.IntType)

    def matrix(
        self, shares: Sparse, columns: "Numbering | None" = None, into: PETSc.Mat | None = None
    ) -> PETSc.Mat:
        """The sum of the processes' shares, as a new matrix or `into` one of the same pattern."""
        columns = columns or self
        if into is None:
            # SciPy may have chosen another type of index on each process.
            owns, local = self.sharing.owns, np.diff(shares.indptr).astype(np.int64)
            inside = np.r_[0, np.cumsum(columns.sharing.owns[shares.indices], dtype=np.int64)]
            total = self.sharing.add(local)
            outside = total - np.diff(inside[shares.indptr])
            own, every = columns.sizes
            bounds = (np.minimum(total, own)[owns], np.minimum(outside, every - own)[owns])
            nnz = tuple(bound.astype(PETSc.IntType) for bound in bounds)
            into = PETSc.Mat().createAIJ((self.sizes, columns.sizes), nnz=nnz, comm=self.comm)
            into.setLGMap(
                *(PETSc.LGMap().create(n.numbers, comm=self.comm) for n in (self, columns))
            )
        into.zeroEntries()
        pattern = (
            part.astype(PETSc.IntType, copy=False) for part in (shares.indptr, shares.indices)
        )
        into.setValuesLocalCSR(*pattern, shares.data, addv=PETSc.InsertMode.ADD_VALUES)
        into.assemble()
        return into

    def scatter(self, whole: PETSc.Vec) -> tuple[PETSc.Scatter, PETSc.Vec]:
        """The way from a `whole` vector to one of the local entries, and that vector."""
        local = PETSc.Vec().createSeq(len(self.numbers), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers, comm=PETSc.COMM_SELF)
        return PETSc.Scatter().create(whole, wanted, local, None), local
