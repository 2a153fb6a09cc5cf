"""The steady runs between which the flow separates. No interpolation follows that change."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.study.sweeps.plan import Point, label

_FEW = 0.002  # of the cells: less backflow is that of a corner
_LEAP = 5.0  # times as much backflow as the next run has


def backflow(velocity: Array, weights: Array, group: Group) -> float:
    """The share of the places with `weights` at which the flow runs against its own mean."""
    inside = velocity[: len(weights)]
    against = inside @ group.sum(weights @ inside) < 0
    return float(group.sum(against.sum()) / group.sum(len(against)))


def separation_warnings(points: Sequence[Point], shares: Sequence[float]) -> list[list[str]]:
    """For each run, a sentence if it has far more backflow than a run right beside it."""
    places = np.array([[*point.values()] for point in points], float)
    places /= np.where(np.ptp(places, axis=0) > 0, np.ptp(places, axis=0), 1)
    found = []
    for place, share in zip(places, shares, strict=True):
        ways = places - place
        # Two runs are beside each other if no third lies in the ball that has them at its poles.
        beside = (np.vecdot(ways, ways) - ways @ ways.T >= -1e-12).all(1)
        attached = np.flatnonzero(beside & (_LEAP * np.array(shares) < share) & (share > _FEW))
        nearest = attached[np.argsort(np.vecdot(ways, ways)[attached])[:1]]
        found.append(
            [
                f"The flow separates between this run and that at {label(points[i])}. It runs "
                f"backwards in {share:.1%} of the cells here, and in {shares[i]:.1%} there."
                for i in nearest
            ]
        )
    return found
