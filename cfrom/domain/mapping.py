"""Carrying values from some places to others, where no cells are needed for it."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Mask, Sparse

_NEIGHBOURS = (3, 12, 26)  # by the dimension: enough to span it where the cells are stretched
_BLOCK = 50_000  # targets at a time
_BEYOND = 1.5  # times the reach of a source's neighbours, past which a target has no data near it


def mapping(sources: Array, targets: Array) -> tuple[Sparse, Mask]:
    """The matrix from values at the `sources` to the `targets`, and which of those lie outside.

    A target gets the nearest value, plus a slope that is fitted to those around. So the matrix is
    exact for linear fields, and for places that are the same in another order.
    """
    tree, count = KDTree(sources), min(_NEIGHBOURS[sources.shape[1] - 1], len(sources))
    blocks, outside = [], []
    for some in np.array_split(targets, 1 + len(targets) // _BLOCK):
        near = np.asarray(tree.query(some, np.arange(1, count + 1))[1])
        arms, ways = sources[near] - sources[near[:, :1]], some - sources[near[:, 0]]
        squares = np.sum(arms**2, axis=2, keepdims=True)
        weighted = np.divide(arms, squares, out=0 * arms, where=squares > 0)
        moments = arms.swapaxes(1, 2) @ weighted
        reach = np.asarray(tree.query(sources[near[:, 0]], [count])[0])[:, 0]
        outside.append(far := np.linalg.norm(ways, axis=1) > _BEYOND * reach)
        solved = np.linalg.pinv(moments, 1e-3, hermitian=True) @ (ways * ~far[:, None])[..., None]
        weights = (weighted @ solved)[..., 0]
        weights[:, 0] = 1 - weights.sum(1)
        entries = weights.ravel(), near.ravel(), count * np.arange(len(some) + 1)
        blocks.append(sparse.csr_array(entries, (len(some), len(sources))))
    return sparse.csr_array(sparse.vstack(blocks, "csr")), np.concatenate(outside)
