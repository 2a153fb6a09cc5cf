"""The maximum principle: the range that the temperature can't leave, and a warning if it does."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.snapshots import Snapshots
from cfrom.fem.equations.heat.equation import Heat

_SAMPLES = 201  # times at which the data are looked at
_MOST_SNAPSHOTS = 40  # that are read, so that a stored run still opens at once
_FELT = 0.01  # of the range: a smaller overshoot does not show in a picture


def bounds(heat: Heat, end: float, steady: bool = False) -> tuple[float, float]:
    """The least and the greatest of the data up to `end`. A side that heat passes is infinite."""
    given, fluxes = heat.boundaries.temperatures, heat.boundaries.fluxes
    moments = np.linspace(0, end, _SAMPLES)
    values = [given.history(moments[: 1 if given.steady else None]).ravel()]
    if not steady or heat.boundaries.adrift.size:
        values.append(heat.start)
    gains = [np.zeros(1), fluxes.history(moments[: 1 if fluxes.steady else None]).ravel()]
    if heat.source is not None:
        for time in moments[: 1 if heat.steady_source else None : 5]:
            gains.append(np.array(heat.extremes(heat.interpolate(heat.source, time))))
    (low, high), (cooling, heating) = (heat.extremes(np.concatenate(v)) for v in (values, gains))
    return -np.inf if cooling else low, np.inf if heating else high


def overshoot(heat: Heat, snapshots: Snapshots) -> str | None:
    """A sentence, if some of the snapshots pass those bounds."""
    count, end = len(snapshots), float(snapshots.times[-1])
    steady = snapshots.run.get("scheme") == "steady"
    rows = np.unique(np.linspace(0, count - 1, _MOST_SNAPSHOTS).round().astype(int))
    low, high = bounds(heat, end, steady)
    if low == -np.inf and high == np.inf:
        return None
    ranges = np.array([heat.extremes(snapshots.values[row][-heat.size :]) for row in rows])
    # The given values may peak between the times that were looked at.
    given = heat.boundaries.temperatures.history(snapshots.times[rows])
    low, high = given.min(initial=low), given.max(initial=high)
    spread = min(high, ranges.max()) - max(low, ranges.min())
    spread = high - low if high - low < np.inf else spread
    excess = np.maximum(low - ranges[:, 0], ranges[:, 1] - high)
    if not (passed := excess > _FELT * spread + 1e-9 * np.abs(ranges).max()).any():
        return None
    row = rows[excess.argmax()]
    value, place = _worst(heat, snapshots.values[row][-heat.size :], low, high)
    when = "" if steady else f" at t = {snapshots.times[row]:g}"
    after = snapshots.times[rows[np.flatnonzero(passed)[-1] + 1 :]]
    later = f" It is within them from t = {after[0]:g} on." if after.size else ""
    share = f" by {excess.max() / spread:.0%} of its range" if spread else ""
    return (
        f"The temperature overshoots its bounds{share}: it is {value:.6g} near ({place}){when}, "
        f"and its data keep it {'below' if value > high else 'above'} "
        f"{high if value > high else low:.6g}. The mesh is too coarse for the thermal layer. "
        f"Refine it there.{later}"
    )


def _worst(heat: Heat, temperature: Array, low: float, high: float) -> tuple[float, str]:
    """The value that is furthest outside, and its place."""
    excess = np.maximum(low - temperature, temperature - high)
    node = excess.argmax()
    mine = (excess[node], float(temperature[node]), heat.space.points[node].tolist())
    _, value, point = max(heat.group.gather(mine))
    return value, ", ".join(f"{x:.3g}" for x in point)
