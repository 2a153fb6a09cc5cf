"""Boundary values that another solver has written, at its own times."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.tables import Table

# Of the values' size. Six digits are usual in a file, and their round-off must not pass for a
# pattern of its own, since each pattern is one more input of a ROM.
_NOISE = 3e-5
_MOST_PATTERNS = 12
_FINER = 16  # rows of a table for each interval of a record
_REPEATED = 0.01  # of its swing, within which a periodic record meets itself a period later
_FEWEST, _MOST_LAGS = 8, 2000  # times from which a period can be told, and lags that are tried


class Recorded:
    """A field for `Velocity` or `Pressure`: a sum of `patterns` (m, nodes, components) at `points`.

    Their weights are cubic splines through the `signals` (k, m) at `times`. Before the first time
    it has its first values. With one time, it is steady.
    """

    def __init__(self, points: Array, patterns: Array, times: Array, signals: Array) -> None:
        from scipy.interpolate import CubicSpline

        self.points, self.patterns, self.times, self.signals = points, patterns, times, signals
        self._spline = CubicSpline(times, signals) if len(times) > 1 else None
        self._tree, self._asked = KDTree(points), points
        self._nearest: Indices = np.arange(len(points))

    def __call__(self, points: Array, time: float) -> Array:
        if not np.array_equal(points.T, self._asked):
            self._asked, self._nearest = points.T.copy(), np.asarray(self._tree.query(points.T)[1])
        if self._spline is None:
            return np.tensordot(self.signals[0], self.patterns, 1)[self._nearest].T
        if time > self.times[-1] + 0.01 * (self.times[-1] - self.times[-2]):
            time = self.stand_in(time)
        weights = self._spline(max(time, self.times[0]))
        return np.tensordot(weights, self.patterns, 1)[self._nearest].T

    def stand_in(self, time: float) -> float:
        """The time whose values stand for those at a `time` past the record."""
        raise InputError(
            f"The recorded boundary values end at t = {self.times[-1]:g}, and are needed at "
            f'{time:g}. To go past them, give a formula in the place of "recorded".'
        )


class Continued(Recorded):
    """A record that goes on past its end: with its `period` if it has one, and else as it ended."""

    def stand_in(self, time: float) -> float:
        last = float(self.times[-1])
        return last - (last - time) % self.period if self.period else last

    def formulas(self) -> Iterator[Formula]:
        """Each pattern's weight, as a fine table of its spline that goes on as the record does."""
        if self._spline is None:
            return
        first, last, period = float(self.times[0]), float(self.times[-1]), self.period
        fine = np.interp(
            np.arange(_FINER * (len(self.times) - 1) + 1) / _FINER,
            np.arange(len(self.times)),
            self.times,
        )
        time = f"t - {period!r}*ceil(max(t - {last!r}, 0)/{period!r})" if period else "t"
        for values in self._spline(fine).T:
            yield Formula(
                f"record(min(max({time}, {first!r}), {last!r}))", {"record": Table(fine, values)}
            )

    @cached_property
    def period(self) -> float | None:
        from scipy.optimize import minimize_scalar

        times, spline = self.times, self._spline
        if spline is None or len(times) < _FEWEST:
            return None

        def misfit(lag: float) -> float:
            early = times + lag <= times[-1]
            return float(np.mean((spline(times[early] + lag) - self.signals[early]) ** 2))

        lags = np.linspace(0, 0.75 * np.ptp(times), min(2 * len(times), _MOST_LAGS))
        dips = 1 + np.flatnonzero(np.diff(np.sign(np.diff([*map(misfit, lags)]))) > 0)
        found = (
            minimize_scalar(
                misfit, bounds=(lags[i - 1], lags[i + 1]), options={"xatol": 1e-9 * lags[-1]}
            )
            for i in dips
        )
        near = _REPEATED**2 * self.signals.var(0).mean()
        return next((float(lag.x) for lag in found if lag.fun < near), None)


def separated(values: Array, noise: float = 0.0) -> tuple[Array, Array, float]:
    """The fewest signals (k, m) and patterns (m, n) for `values` (k, n), and the share they miss.

    Steady values have one signal, with one row. What is below the `noise` is left out.
    """
    noise = max(noise, _NOISE * float(np.linalg.norm(values)))
    if np.linalg.norm(values - values.mean(0)) <= noise:
        return np.ones((1, 1)), values.mean(0, keepdims=True), 0.0
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    count = min(int((sizes > noise).sum()), _MOST_PATTERNS)
    missed = float(np.linalg.norm(sizes[count:]) / np.linalg.norm(sizes))
    return left[:, :count] * sizes[:count], right[:count], missed
