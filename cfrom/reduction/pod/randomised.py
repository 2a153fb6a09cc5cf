"""The leading modes of many large snapshots, by a block Krylov method with a random start.

Each round reads the snapshots twice, so the cost is linear in both their number and their size.
It ends when the residual of every wanted mode is small against that mode's singular value.
"""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.fields import Fields
from cfrom.reduction.pod.spectrum import Fluctuations, Spectrum, Truncation

_LARGE = 1000  # snapshots and values: below this, all the singular values take under a second
_SHARE = 8  # times more snapshots than vectors in a block, or else this method is no faster
_TOLERANCE = 1e-4  # of a residual, which gives a singular value to some eight digits
_SPARE = 20  # vectors past the wanted ones, which speed the convergence
_PROBES = 6  # random combinations of the snapshots, which measure what the modes have missed
_NEGLIGIBLE = 1e-3  # of the dropped energy: so much may rest on the probes' estimate
_KEPT = 4  # blocks in the search space


def leading_spectrum(data: Fluctuations, wanted: Truncation) -> Spectrum | None:
    """The wanted modes, or None if it is quicker to find them all.

    The singular values past the block are given as equal ones, which have the right energy.
    """
    fields, smaller = data.fields, min(len(data), data.fields.sharing.total)
    width = _SPARE + (wanted.most or 0 if wanted.energy is None else min(wanted.most or 32, 32))
    if smaller <= _LARGE or wanted == (None, None) or width > smaller // _SHARE:
        return None
    block = data.combine(np.random.default_rng(0).normal(size=(_PROBES + width, len(data))))
    noise = data.noise(float(np.mean(fields.norms(block) ** 2)))
    probes, block = block[:_PROBES], block[_PROBES:]
    vectors, products, energy = block[:0], np.zeros((0, len(data))), None
    for _ in range(smaller // (2 * width)):
        fresh = _new_directions(fields, block, vectors, noise / 100)
        if not len(vectors := np.r_[vectors, fresh]):
            return Spectrum(np.zeros(0), products)
        mix, sizes, turn = np.linalg.svd(np.r_[products, data.inner(fresh)].T, full_matrices=False)
        mix, sizes, vectors = mix.T[: _KEPT * width], sizes[: _KEPT * width], turn @ vectors
        vectors, products = vectors[: len(sizes)], sizes[:, None] * mix
        rest = float(np.mean(fields.norms(_outside(fields, probes, vectors)) ** 2))
        dropped = np.sum(sizes[wanted.rank(sizes, rest) :] ** 2)
        if rest > max(_NEGLIGIBLE * dropped, 1e-10 * sizes[0] ** 2):
            energy = energy or data.energy()
            rest = max(energy - np.sum(sizes**2), 0.0)
        rank = wanted.rank(sizes, rest)
        if (width := max(width, rank + _SPARE)) > smaller // _SHARE:
            return None
        block = data.combine(mix[:width]) - sizes[:width, None] * vectors[:width]
        unsettled = fields.norms(block) > _TOLERANCE * sizes[:width] + noise / 10
        if not unsettled[:rank].any() and (len(sizes) > rank or rest <= noise**2):
            rest, sizes = rest + np.sum(sizes[width:] ** 2), sizes[:width]
            sizes = np.r_[sizes, _even(rest, smaller - len(sizes), sizes[-1], noise)]
            return Spectrum(sizes[sizes > noise], mix, vectors)
        block = block[unsettled]
        if len(sizes) < width:
            random = np.random.default_rng(width).normal(size=(width - len(sizes), len(data)))
            block = np.r_[block, data.combine(random)]
    return None


def _even(energy: float, count: int, largest: float, noise: float) -> Array:
    """Up to `count` equal values, clear of the noise, whose squares add up to `energy`."""
    count = int(min(count, energy / (4 * noise**2)))
    return np.full(count, min(np.sqrt(energy / max(count, 1)), largest))


def _outside(fields: Fields, block: Array, vectors: Array) -> Array:
    return block - fields.inner(vectors, block).T @ vectors


def _new_directions(fields: Fields, block: Array, vectors: Array, least: float) -> Array:
    """Orthonormal ones that `block` has outside of `vectors`, if they are longer than `least`.

    A Gram matrix resolves lengths over only six decades, so they are found in two such ranges.
    """
    known = len(vectors)
    for _ in range(2):
        block = _outside(fields, block, vectors)
        squares, turn = np.linalg.eigh(fields.inner(block, block))
        clear = squares > max(1e-12 * squares.max(initial=0), least**2)
        fresh, block = (turn[:, clear] / np.sqrt(squares[clear])).T @ block, turn.T[~clear] @ block
        fresh = _outside(fields, fresh, vectors)
        squares, turn = np.linalg.eigh(fields.inner(fresh, fresh))
        sound = squares > 0.25
        vectors = np.r_[vectors, (turn[:, sound] / np.sqrt(squares[sound])).T @ fresh]
    return vectors[known:]
