"""Which process gets each cell."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.parallel import Group
from cfrom.core.routing import Route, SpreadList

_known: dict[tuple[int, int], Indices] = {}


def remembered(group: Group, count: int, words: Indices, find: Callable[[], Indices]) -> Indices:
    """This process's cells, of a mesh that has `count` of them.

    A state's entries must lie alike in all the models on one mesh, however each came by it. So the
    first partition of a mesh is kept. The mesh is known by the sum of all the processes' `words`.
    """
    key = count, int(group.sum(words.sum(dtype=np.uint64)))
    if key not in _known:
        _known[key] = find()
    return _known[key]


def cells_at_home(homes: SpreadList) -> Indices:
    """The cells, in their order, for which a list of processes names this one."""
    return Route(homes.group, homes.block).there(homes.numbers)


def partition_whole(pairs: Indices, centres: Array, parts: int) -> Indices:
    """The part (cells,) of each cell, by METIS, for the `pairs` (2, k) of neighbours.

    Where METIS is not installed, or leaves a part empty, the cells' `centres` are bisected.
    """
    try:
        import pymetis
    except ImportError:
        return _bisected(centres, parts)
    links = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(centres),) * 2)
    links.setdiag(False)
    links.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64))
    found = np.array(pymetis.part_graph(parts, adjacency)[1], np.int32)
    return found if np.bincount(found, minlength=parts).all() else _bisected(centres, parts)


def partition_spread(group: Group, count: int, pairs: Indices) -> SpreadList:
    """The process for each of `count` cells, by PT-Scotch or ParMETIS.

    Each process gives some of the `pairs` (2, k) of neighbours. With neither library, or if it
    leaves a process with no cell, each gets a stretch of the cells in their order.
    """
    from cfrom.solvers.library import PETSc, communicator, indices

    starts = count * np.arange(group.size + 1) // group.size
    first, size = starts[group.rank], starts[group.rank + 1] - starts[group.rank]
    stretches = SpreadList(group, np.full(size, group.rank, np.int32))
    if not (kind := next(filter(PETSc.Sys.hasExternalPackage, ("ptscotch", "parmetis")), None)):
        return stretches
    both = indices(np.r_[pairs.T, pairs[::-1].T])
    rows, columns = Route(group, stretches.holders(both[:, 0])).there(both).T
    links = sparse.csr_array((np.ones(len(rows)), (rows - first, columns)), (size, count))
    links.sum_duplicates()
    del both, rows, columns
    given, comm = (indices(links.indptr), indices(links.indices), links.data), communicator(group)
    graph = PETSc.Mat().createAIJ([(size, count)] * 2, csr=given, comm=comm)
    method, found = PETSc.MatPartitioning().create(comm), PETSc.IS()
    method.setAdjacency(graph)
    method.setType(kind)
    method.apply(found)
    homes = np.array(found.getIndices(), np.int32)
    for part in (method, graph, found):
        part.destroy()
    filled = group.sum(np.bincount(homes, minlength=group.size)).all()
    return SpreadList(group, homes) if filled else stretches


def _bisected(centres: Array, parts: int) -> Indices:
    """Each cut is across the longest extent."""
    owner = np.zeros(len(centres), np.int32)
    if parts > 1:
        low = parts // 2
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * low // parts])
        owner[first] = _bisected(centres[first], low)
        owner[second] = low + _bisected(centres[second], parts - low)
    return owner
