"""T' A T: a matrix on the velocity's nodes, restricted to the directions that are free."""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse, compiled
from cfrom.core.limits import check_indices
from cfrom.fem.spaces.constraints import Constraints


def block_pattern(scalar: Sparse, constraints: Constraints, coupled: bool) -> Sparse:
    """Room for T' A T, where A has the `scalar` pattern. Its components may be `coupled`."""
    size = len(constraints.nodes)
    arguments = (scalar.indptr, scalar.indices, constraints.number, constraints.turn, coupled)
    indptr = np.zeros(size + 1, np.int64)
    _list_columns(*arguments, indptr, np.zeros(0, np.int32))
    check_indices(indptr[-1])
    indices = np.empty(indptr[-1], np.int32)
    _list_columns(*arguments, indptr, indices)
    return sparse.csr_array((np.ones(len(indices)), indices, indptr.astype(np.int32)), (size, size))


def fill_block(
    matrix: Sparse, scalar: Sparse, constraints: Constraints, values: Array, coupling: Array | None
) -> None:
    """Write T' A T into the first rows and columns of `matrix`, which have `block_pattern`.

    On the `scalar` pattern, A has `values` (entries,) for each component, plus any `coupling`
    (entries, dimension, dimension) between them.
    """
    coupling = np.zeros((0, 0, 0)) if coupling is None else coupling
    directions = (constraints.number, constraints.turn, constraints.frames)
    _fill(scalar.indptr, scalar.indices, values, coupling, *directions, matrix.indptr, matrix.data)


def find_entries(matrix: Sparse, constraints: Constraints, term: Sparse) -> tuple[Indices, Array]:
    """The places in `matrix.data` and the values of T' S T, for a `term` S among turned nodes."""
    if not term.nnz or not (free := (constraints.restriction @ term @ constraints.extension)).nnz:
        return np.zeros(0, int), np.zeros(0)
    entries = free.tocoo()
    places = sparse.csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
    return np.asarray(places[entries.row, entries.col]).ravel(), entries.data


@compiled
def _list_columns(
    starts: Indices,
    neighbours: Indices,
    number: Indices,
    turn: Indices,
    coupled: bool,
    indptr: Indices,
    indices: Indices,
) -> None:
    """Count the entries of T' A T into `indptr`, and list them too if `indices` has room."""
    at, dim = 0, number.shape[1]
    for i in range(len(number)):
        for a in range(dim):
            if number[i, a] < 0:
                continue
            for j in neighbours[starts[i] : starts[i + 1]]:
                for b in range(dim):
                    if number[j, b] >= 0 and (coupled or a == b or turn[i] or turn[j]):
                        if len(indices):
                            indices[at] = number[j, b]
                        at += 1
            indptr[number[i, a] + 1] = at


@compiled
def _fill(
    starts: Indices,
    neighbours: Indices,
    values: Array,
    coupling: Array,
    number: Indices,
    turn: Indices,
    frames: Array,
    indptr: Indices,
    data: Array,
) -> None:
    """Write T' A T at the start of each row, in the order of `_list_columns`."""
    dim, coupled, u = number.shape[1], len(coupling) > 0, np.uint64
    for i in range(u(len(number))):
        for a in range(u(dim)):
            if number[i, a] < 0:
                continue
            at = u(indptr[number[i, a]])
            for entry in range(u(starts[i]), u(starts[i + u(1)])):
                j = u(neighbours[entry])
                turned = len(frames) > 1 and (turn[i] > 0 or turn[j] > 0)
                for b in range(u(0), u(dim)) if coupled or turned else range(a, a + u(1)):
                    if number[j, b] < 0:
                        continue
                    if turned:
                        value = 0.0
                        for c in range(dim):
                            for e in range(dim):
                                term = (c == e) * values[entry]
                                term += coupling[entry, c, e] if coupled else 0.0
                                value += frames[turn[i], c, a] * term * frames[turn[j], e, b]
                    else:
                        value = values[entry] if a == b else 0.0
                        value += coupling[entry, a, b] if coupled else 0.0
                    data[at] = value
                    at += u(1)
