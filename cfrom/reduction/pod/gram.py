"""The Gram matrix of some snapshots, and its trace.

The snapshots are read a block at a time, and each sum is added up over the processes. So the data
may be in memory, on disk or spread out.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.lanes import LANES, lane, load, spread, store
from cfrom.model.dataset import Dataset, Run, block_size
from cfrom.model.fields import Fields

_TILE = 2 * LANES  # snapshots that the vector registers take side by side
_STRIP = 256  # snapshots in one strip of a Gram matrix, of which only one triangle is computed
_u = np.uint64


def gram(
    fields: Fields,
    runs: Dataset,
    shift: tuple[Array, Array],
    mix: Array | None = None,
) -> Array:
    """Y M Y', where Y is `mix` (j, k) times the snapshots less `shift[0] @ shift[1]`."""
    if (diagonal := fields.diagonal) is not None and diagonal.min() >= 0:

        def products(span: slice) -> Array:
            block = shift[0] @ shift[1][:, span]
            block = np.subtract(runs.columns(span), block, out=block)
            block = block if mix is None else mix @ block
            block *= np.sqrt(diagonal[span])
            return block @ block.T

        return fields.total(runs.sum_over_spans(products))
    size = len(shift[0] if mix is None else mix)
    result = np.zeros((size, size))
    for span in runs.spans():
        rows = fields.mass[span]
        touched = np.union1d(rows.indices, np.arange(span.start, span.stop))
        if touched[-1] - touched[0] < 1.5 * len(touched):
            touched = np.arange(touched[0], touched[-1] + 1)
        block = runs.columns(touched).T
        block = block - shift[1][:, touched].T @ shift[0].T if shift[0].any() else block.copy()
        if mix is not None:
            block = block @ mix.T
        first = int(np.searchsorted(touched, span.start))
        own, product = block[first : first + rows.shape[0]], rows[:, touched] @ block
        for i in range(0, size, _STRIP):
            result[i : i + _STRIP, : i + _STRIP] += (
                own[:, i : i + _STRIP].T @ product[:, : i + _STRIP]
            )
    return fields.total(np.tril(result) + np.tril(result, -1).T)


def gram_trace(fields: Fields, runs: Dataset, shift: tuple[Array, Array]) -> float:
    """The trace of `gram`."""
    half = sparse.csr_array(sparse.triu(fields.mass) + sparse.triu(fields.mass, 1))
    rows, lifts = (half.indptr, half.indices, half.data), np.ascontiguousarray(shift[1].T)
    weights = runs.split(shift[0])
    count = _TILE * max(1, block_size(fields.sharing.group) // (_TILE * len(lifts)))

    def block(item: tuple[Run, Array, int]) -> float:
        run, mine, first = item
        some = slice(first, first + count)
        states = np.ascontiguousarray(run.values[some])
        return _squares(*rows, states, np.ascontiguousarray(mine[some]), lifts)

    items = [(r, w, i) for r, w in zip(runs, weights, strict=True) for i in range(0, len(r), count)]
    group = fields.sharing.group
    return float(group.sum(np.sum(group.on_cores(block, items))))


@compiled
def _squares(
    indptr: Indices, indices: Indices, data: Array, states: Array, weights: Array, lifts: Array
) -> float:
    """The sum of y' A y over the rows y of `states - weights @ lifts.T`."""
    size, total, last = len(lifts), 0.0, len(states) - 1
    tile = np.empty(size * _TILE)
    for first in range(0, len(states), _TILE):
        for i in range(size):
            for k in range(_TILE):
                tile[_u(i * _TILE + k)] = states[min(first + k, last), i]
        for m in range(lifts.shape[1]):
            shares = weights[:, m].take(np.minimum(np.arange(first, first + _TILE), last))
            low, high = load(shares, 0), load(shares, LANES)
            for i in range(size):
                at, lift = _u(i * _TILE), spread(-lifts[i, m])
                store(tile, at, load(tile, at) + lift * low)
                store(tile, at + _u(LANES), load(tile, at + _u(LANES)) + lift * high)
        low = high = spread(0.0)
        for i in range(size):
            a = b = spread(0.0)
            for entry in range(_u(indptr[i]), _u(indptr[i + 1])):
                value, at = spread(data[entry]), _u(_TILE) * _u(indices[entry])
                a, b = a + value * load(tile, at), b + value * load(tile, at + _u(LANES))
            at = _u(i * _TILE)
            low, high = low + a * load(tile, at), high + b * load(tile, at + _u(LANES))
        for k in range(min(_TILE, len(states) - first)):
            total += lane(low, k) if k < LANES else lane(high, k - LANES)
    return total
