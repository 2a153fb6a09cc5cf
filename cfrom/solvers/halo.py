"""The exchange between neighbours, by PETSc's star forest."""

import functools

import numpy as np
from mpi4py import MPI

from cfrom.core.arrays import Indices
from cfrom.core.routing import Items, Route
from cfrom.core.sharing import Rule, Sharing
from cfrom.solvers.library import PETSc, communicator, indices


class StarForest:
    """A `Halo`. Each ghost is a leaf, whose root is the same entry on the process that owns it."""

    def __init__(self, sharing: Sharing) -> None:
        self._group, self._ghosts = sharing.group, np.flatnonzero(~sharing.owns)
        roots = np.c_[sharing.owners[self._ghosts], self._places(sharing)]
        self._forest = PETSc.SF().create(communicator(sharing.group))
        self._forest.setGraph(len(sharing.numbers), None, indices(roots).ravel())
        self._forest.setUp()

    def __call__(self, values: Items, rule: Rule) -> None:
        """The owner combines the values and sends the result back, so all have the same bits."""
        self._group.begin()
        if not (width := int(np.prod(values.shape[1:]))):
            return
        roots, leaves = np.ascontiguousarray(values), np.ascontiguousarray(values[self._ghosts])
        row, how = _row_type(values.dtype.name, width), MPI.SUM if rule == "sum" else MPI.MAX
        self._forest.reduceBegin(row, leaves, roots, how)
        self._forest.reduceEnd(row, leaves, roots, how)
        self._forest.bcastBegin(row, roots, leaves, MPI.REPLACE)
        self._forest.bcastEnd(row, roots, leaves, MPI.REPLACE)
        roots[self._ghosts] = leaves
        if roots is not values:
            values[:] = roots

    def _places(self, sharing: Sharing) -> Indices:
        """Where the owner of each ghost has it."""
        route, own = Route(self._group, sharing.owners[self._ghosts]), np.flatnonzero(sharing.owns)
        own = own[np.argsort(sharing.numbers[own], kind="stable")]
        asked = route.there(sharing.numbers[self._ghosts].astype(np.int64))
        return route.back(own[np.searchsorted(sharing.numbers[own], asked)])


@functools.cache
def _row_type(kind: str, width: int) -> MPI.Datatype:
    """PETSc combines only the types that it knows, and those are C's."""
    number = {"float64": MPI.DOUBLE, "int32": MPI.INT, "int64": MPI.INT64_T}[kind]
    return number if width == 1 else number.Create_contiguous(width).Commit()
