"""Inner products, and every other sum over the entries of full-size vectors.

Snapshots are read a block at a time, and each sum is added up over the processes. So the rest of
the reduction neither knows nor cares whether the data are in memory, on disk or spread out.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.full_model import FullModel, full_model
from cfrom.core.lanes import LANES, lane, load, spread, store
from cfrom.core.snapshots import Snapshots

_BLOCK = 2_000_000  # values in one block: 16 MB, which is enough for the BLAS to reach its speed
_TILE = 2 * LANES  # snapshots that the vector registers take side by side
_STRIP = 256  # snapshots in one strip of a Gram matrix, of which only one triangle is computed
_u = np.uint64


def total(model: FullModel, share: Array) -> Array:
    """The sum of every process's share."""
    return model.sharing.group.sum(share)


def weighted(model: FullModel, vectors: Array) -> Array:
    """M v for each of `vectors` (k, n)."""
    return (model.mass @ vectors.T).T


def inner(model: FullModel, left: Array, right: Array) -> Array:
    """The M inner products (j, k) of `left` (j, n) and `right` (k, n)."""
    return total(model, left @ (model.mass @ right.T))


def norms(model: FullModel, vectors: Array) -> Array:
    """The M norms (k,) of `vectors` (k, n)."""
    return np.sqrt(np.abs(total(model, np.einsum("kn,kn->k", vectors, weighted(model, vectors)))))


def directions(model: FullModel, vectors: Array, least: float) -> Array:
    """An M-orthonormal basis of some `vectors` (k, n), down to the singular value `least`."""
    squares, mix = np.linalg.eigh(inner(model, vectors, vectors))
    real = squares > least**2
    return (mix[:, real] / np.sqrt(squares[real])).T @ vectors


def blocks(run: Snapshots) -> Iterator[tuple[slice, Array]]:
    """Some whole snapshots at a time. Every process takes the same ones."""
    sharing = full_model(run.model).sharing
    count = max(1, _BLOCK * sharing.group.size // sharing.total)
    for start in range(0, len(run), count):
        yield slice(start, start + count), run.values[start : start + count]


def combine(runs: Sequence[Snapshots], weights: Array) -> Array:
    """`weights` (j, k) times the k snapshots of all the runs: (j, n)."""
    result = np.empty((len(weights), runs[0].values.shape[1]))
    for span in _spans(runs):
        result[:, span] = weights @ _columns(runs, span)
    return result


def gram(
    model: FullModel,
    runs: Sequence[Snapshots],
    shift: tuple[Array, Array],
    mix: Array | None = None,
) -> Array:
    """Y M Y', where Y is `mix` (j, k) times the snapshots less `shift[0] @ shift[1]`."""
    size = len(shift[0] if mix is None else mix)
    result = np.zeros((size, size))
    for span in _spans(runs):
        rows = model.mass[span]
        touched = np.union1d(rows.indices, np.arange(span.start, span.stop))
        if touched[-1] - touched[0] < 1.5 * len(touched):
            touched = np.arange(touched[0], touched[-1] + 1)
        block = _columns(runs, touched).T
        block = block - shift[1][:, touched].T @ shift[0].T if shift[0].any() else block.copy()
        if mix is not None:
            block = block @ mix.T
        first = int(np.searchsorted(touched, span.start))
        own, product = block[first : first + rows.shape[0]], rows[:, touched] @ block
        for i in range(0, size, _STRIP):
            result[i : i + _STRIP, : i + _STRIP] += (
                own[:, i : i + _STRIP].T @ product[:, : i + _STRIP]
            )
    return total(model, np.tril(result) + np.tril(result, -1).T)


def energy(model: FullModel, runs: Sequence[Snapshots], shift: tuple[Array, Array]) -> float:
    """The trace of `gram`."""
    half = sparse.csr_array(sparse.triu(model.mass) + sparse.triu(model.mass, 1))
    rows, lifts = (half.indptr, half.indices, half.data), np.ascontiguousarray(shift[1].T)
    weights = np.split(shift[0], np.cumsum(list(map(len, runs)))[:-1])
    count = _TILE * max(1, _BLOCK // (_TILE * len(lifts)))

    def block(item: tuple[Snapshots, Array, int]) -> float:
        run, mine, first = item
        some = slice(first, first + count)
        states = np.ascontiguousarray(run.values[some])
        return _squares(*rows, states, np.ascontiguousarray(mine[some]), lifts)

    items = [(r, w, i) for r, w in zip(runs, weights, strict=True) for i in range(0, len(r), count)]
    return float(total(model, np.sum(model.sharing.group.on_cores(block, items))))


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


def _spans(runs: Sequence[Snapshots]) -> list[slice]:
    size, width = runs[0].values.shape[1], max(256, _BLOCK // sum(map(len, runs)))
    return [slice(start, min(start + width, size)) for start in range(0, size, width)]


def _columns(runs: Sequence[Snapshots], which: slice | Indices) -> Array:
    if not isinstance(which, slice) and which[-1] - which[0] + 1 == len(which):
        which = slice(which[0], which[-1] + 1)
    parts = [run.values[:, which] for run in runs]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
