"""How much the modes lack between the parameters of runs in time."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.model.dataset import Dataset
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.pod.gram import gram
from cfrom.reduction.pod.space import ReducedSpace

_MOST_SNAPSHOTS = 300  # of all the runs. Each trial below costs their cube.
_MOST_TRIALS = 8  # for each parameter


def curvatures(
    space: ReducedSpace, cover: Coverage, runs: Dataset, paths: Sequence[Array]
) -> Array:
    """For each parameter, c in the error c d^2 at the distance d from the nearest run.

    The runs at one value of it are left out, and are projected on as many modes of the others.
    That is done for several values in turn. `paths` has the runs' coordinates.
    """
    if not cover.swept or len(runs) != len(cover.points):
        return np.zeros(0)
    every = -(-max(map(len, runs)) // max(1, _MOST_SNAPSHOTS // len(runs)))
    thinned = runs.thinned(every)
    weights = np.concatenate([path[::every, : space.inputs] for path in paths])
    products = gram(space.fields, thinned, (weights, space.lifts))
    owners = np.repeat(np.arange(len(runs)), list(map(len, thinned)))
    usual, found = _floors(products, owners >= 0, space.rank), np.zeros(len(cover.names))
    for i in map(cover.names.index, cover.swept):
        values, trials = cover.points[:, i], []
        levels = np.unique(values)
        for level in levels[:: -(-len(levels) // _MOST_TRIALS)]:
            out = values == level
            excess = (_floors(products, ~out[owners], space.rank) - usual)[out[owners]].mean()
            gap = cover.distances(cover.points[out], cover.points[~out]).mean()
            # Past the end of the other runs, a parabola is off by twice as much as between them.
            trials.append(max(excess, 0) ** 0.5 / gap**2 / (1 + (level in levels[[0, -1]])))
        found[i] = np.median(trials)
    return found


def _floors(products: Array, kept: Mask, rank: int) -> Array:
    """Each snapshot's squared distance to the leading modes of those that are `kept`."""
    squares, mix = (part[..., -rank:] for part in np.linalg.eigh(products[np.ix_(kept, kept)]))
    real = squares > 1e-12 * squares[-1]
    return products.diagonal() - np.sum(
        (products[:, kept] @ mix[:, real]) ** 2 / squares[real], axis=1
    )
