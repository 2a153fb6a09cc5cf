"""Whether a flow was still moving on to new states when its training ended, and how fast."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.dynamics.trajectory import ProjectedRun

_NEW = 0.5  # of the fluctuation: a state this far from all the earlier ones is new
_HELD = 0.1  # of the fluctuation. An arc of any path fits a linear map more roughly than this.


def onward_speed(run: ProjectedRun, first: int, floor: float, fluctuation: float) -> float:
    """The speed at the run's end, if the flow was then developing, and else 0.

    It was if it had not come back to where it had been, and at that speed would soon be far from
    there. A flow that has gone round many times is taken to have shown its range.
    """
    a = run.z[:, first:]
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(a, axis=0), axis=1))]
    speed = (lengths[-1] - lengths[-2]) / (run.times[-1] - run.times[-2])
    # The nearest point on each chord of the path, up to where it was last a fluctuation away.
    count = np.searchsorted(lengths, lengths[-1] - fluctuation)
    chords, offsets = np.diff(a, axis=0)[:count], a[-1] - a[:count]
    shares = np.sum(chords * offsets, axis=1) / (np.sum(chords**2, axis=1) + 1e-300)
    distances = np.linalg.norm(offsets - np.clip(shares, 0, 1)[:, None] * chords, axis=1)
    # A chord cuts its curve by this.
    slack = np.linalg.norm(chords, axis=1) ** 2 / (4 * fluctuation)
    new = (distances - slack).min(initial=np.inf) > _NEW * fluctuation
    moving, brief = speed * np.ptp(run.times) > _NEW * fluctuation, lengths[-1] < 30 * fluctuation
    if not (run.inputs.steady and new and moving and brief):
        return 0.0
    return float(min([speed, *_linear_speeds(run.times, a, floor, fluctuation)]))


def _linear_speeds(times: Array, a: Array, floor: float, fluctuation: float) -> Iterator[float]:
    """How fast a path leaves a linear map of its leading modes, for each such map that holds.

    A wave that only fades has one. The map is fitted to three quarters of the path, must meet its
    end within a few floors, and must not grow for twice as long again.
    """
    from scipy.interpolate import make_interp_spline

    count, seen = min(len(a), 400), 3 * min(len(a), 400) // 4
    even = make_interp_spline(times, a, min(3, len(a) - 1))(np.linspace(times[0], times[-1], count))
    for rank in range(1, min(a.shape[1], seen // 2 - 1) + 1):
        left = np.hypot(floor, a[:, rank:].var(0).sum() ** 0.5)
        x = np.c_[np.ones(count), even[:, :rank]]
        step = np.linalg.lstsq(x[:seen], x[1 : seen + 1])[0]
        with np.errstate(all="ignore"):
            end, far = (
                x[seen] @ np.linalg.matrix_power(step, n - seen) for n in (count - 1, 3 * count)
            )
            gap, reach = np.linalg.norm(end - x[-1]), np.linalg.norm(far - x.mean(0))
        if gap < 3 * left + 1e-6 * fluctuation < _HELD * fluctuation and reach < 3 * fluctuation:
            yield float(4 * gap / np.ptp(times))
