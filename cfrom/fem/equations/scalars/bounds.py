"""The maximum principle: the range that a scalar can't leave, and a warning if it does."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.forcing import BoundaryData
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.model.snapshots import Snapshots

_SAMPLES = 201  # times at which the data are looked at
_MOST_SNAPSHOTS = 40  # the most snapshots that are read, so that a stored run still opens at once
_FELT = 0.01  # of the range: a smaller overshoot does not show in a picture


def bounds(scalar: ScalarEquation, end: float, steady: bool = False) -> tuple[float, float]:
    """The least and the greatest of the data up to `end`.

    A flux or a source that adds to the scalar makes the upper bound infinite, and one that takes
    from it the lower bound.
    """
    walls, moments = scalar.boundaries, np.linspace(0, end, _SAMPLES)

    def sampled(data: BoundaryData) -> Array:
        return data.history(moments[: 1 if data.steady else None]).ravel()

    values = [sampled(walls.given), sampled(walls.ambients)]
    gains = [np.zeros(1), sampled(walls.fluxes)]
    if not steady or walls.adrift.size:
        values.append(scalar.start)
    if scalar.source is not None:
        for time in moments[: 1 if scalar.steady_source else None : 5]:
            gains.append(np.array(scalar.extremes(scalar.interpolate(scalar.source, time))))
    (low, high), (loss, gain) = (scalar.extremes(np.concatenate(v)) for v in (values, gains))
    return -np.inf if loss else low, np.inf if gain else high


def overshoot(scalar: ScalarEquation, entries: slice, snapshots: Snapshots) -> str | None:
    """A warning, if these `entries` of some of the snapshots pass the scalar's `bounds`."""
    count, end = len(snapshots), float(snapshots.times[-1])
    steady = snapshots.run.get("scheme") == "steady"
    rows = np.unique(np.linspace(0, count - 1, _MOST_SNAPSHOTS).round().astype(int))
    low, high = bounds(scalar, end, steady)
    if low == -np.inf and high == np.inf:
        return None
    ranges = np.array([scalar.extremes(snapshots.values[row][entries]) for row in rows])
    # The given values may peak between the times that were looked at.
    given = scalar.boundaries.given.history(snapshots.times[rows])
    low, high = given.min(initial=low), given.max(initial=high)
    spread = min(high, ranges.max()) - max(low, ranges.min())
    spread = high - low if high - low < np.inf else spread
    excess = np.maximum(low - ranges[:, 0], ranges[:, 1] - high)
    if not (passed := excess > _FELT * spread + 1e-9 * np.abs(ranges).max()).any():
        return None
    row = rows[excess.argmax()]
    value, place = _worst(scalar, snapshots.values[row][entries], low, high)
    when = "" if steady else f" at t = {snapshots.times[row]:g}"
    after = snapshots.times[rows[np.flatnonzero(passed)[-1] + 1 :]]
    later = f" It is within them from t = {after[0]:g} on." if after.size else ""
    share = f" by {excess.max() / spread:.0%} of its range" if spread else ""
    side, bound = ("below", high) if value > high else ("above", low)
    return (
        f"The {scalar.words.noun} overshoots its bounds{share}: it is {value:.6g} near ({place})"
        f"{when}, and its data keep it {side} {bound:.6g}. The mesh is too coarse for the "
        f"{scalar.words.layer}. Refine it there.{later}"
    )


def _worst(scalar: ScalarEquation, values: Array, low: float, high: float) -> tuple[float, str]:
    """The value that is furthest outside, and its place."""
    excess = np.maximum(low - values, values - high)
    node = excess.argmax()
    mine = (excess[node], float(values[node]), scalar.space.points[node].tolist())
    _, value, point = max(scalar.group.gather(mine))
    return value, ", ".join(f"{x:.3g}" for x in point)
