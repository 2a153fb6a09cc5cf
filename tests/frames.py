"""A known wave on a small grid, for the readers of measured data."""

import numpy as np
import pytest

T, Y, X = 0.25 * np.arange(12), np.linspace(1, -1, 5), np.linspace(0, 3, 7)


def wave(t, x, y):
    """Each component is linear in space, so a gap that is filled from around it is near it."""
    return 2 + 0.1 * x * np.cos(t) + 0 * y, 0.2 * y * np.sin(t) + 0.05 * x + 0.1


U, V = wave(T[:, None, None], X, Y[:, None])
# One place is masked at all times, and another has a bad vector in one frame.
MASKED, BAD = np.zeros((2, *U.shape), bool)
MASKED[:, 0, 0], BAD[3, 2, 3] = True, True
SPOILT = [np.where(MASKED | BAD, 77.0, part) for part in (U, V)]


def rows(index, *more, spoilt=False):
    """x, y, u and v of a frame, and the same frame of any `more` arrays."""
    parts = (*(SPOILT if spoilt else (U, V)), *more)
    return np.column_stack([a.ravel() for a in (*np.meshgrid(X, Y), *(p[index] for p in parts))])


def lines(table, separator=" "):
    return "".join(separator.join(f"{value:.8g}" for value in row) + "\n" for row in table)


def check(snapshots, times=T, gaps=False, frames=T):
    assert snapshots.times == pytest.approx(times)
    points = snapshots.model.points
    assert len(points) == U[0].size - gaps
    for time, state in zip(frames, snapshots.values[:], strict=True):
        found = state.reshape(len(points), -1)
        assert found[:, :2] == pytest.approx(
            np.transpose(wave(time, *points.T)), abs=5e-3 if gaps else 1e-4
        )
