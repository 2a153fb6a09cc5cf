"""Data with jumps, kinks or short pulses, as cubics on uneven pieces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array

# Of the snapshots' interval. The exported C has the same two numbers.
_SUDDEN = 0.1  # a change that takes less time than this is a jump
NUDGE = 1e-4  # for a central difference
_NODES = np.array([0, 0.25, 0.75, 1])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_NARROW = 1e-12  # of the time: a piece that is no wider has too few floats for a cubic
_MOST = 200_000  # pieces that are halved in search of a smoothness which the data may lack


@dataclass(frozen=True)
class Pieces:
    """Between the `knots`, the coefficients (pieces, 4, columns) of 1, x, x^2 and x^3.

    `interval` is that of the snapshots.
    """

    knots: Array
    table: Array
    interval: float

    def __call__(self, times: Array) -> Array:
        """The columns (k, columns) at `times`."""
        piece = np.clip(np.searchsorted(self.knots, times) - 1, 0, len(self.table) - 1)
        powers = (times - self.knots[piece])[:, None] ** np.arange(4)
        return np.einsum("kp,kpc->kc", powers, self.table[piece])

    def rates(self, times: Array) -> Array:
        """The columns' time derivatives, without the impulse of any jump.

        Within a jump, the rate is far above the mean one around it, and gives way to one beside it.
        """
        reach = _SUDDEN * self.interval
        nudge = NUDGE * self.interval
        spans = (-nudge, nudge), (-reach, reach), (-2 * reach, -reach), (reach, 2 * reach)
        own, around, before, after = (self._chords(times + a, times + b) for a, b in spans)
        return np.where(abs(own) > 2 * abs(around), np.median([own, before, after], 0), own)

    def means(self, times: Array, width: float) -> Array:
        """The columns' means over this `width` about each of the `times`."""
        ends = np.clip([times - width / 2, times + width / 2], *self.knots[[0, -1]])
        return (self._integrals(ends[1]) - self._integrals(ends[0])) / np.diff(ends.T)

    def _chords(self, first: Array, last: Array) -> Array:
        """The slopes between these times. A span past an end has the slope zero."""
        first, last = np.clip([first, last], *self.knots[[0, -1]])
        return (self(last) - self(first)) / np.where(last > first, last - first, np.inf)[:, None]

    def _integrals(self, times: Array) -> Array:
        piece = np.clip(np.searchsorted(self.knots, times) - 1, 0, len(self.table) - 1)
        return self._sums[piece] + _integrated(times - self.knots[piece], self.table[piece])

    @cached_property
    def _sums(self) -> Array:
        wholes = _integrated(np.diff(self.knots), self.table)
        return np.cumsum(np.r_[0 * wholes[:1], wholes], axis=0)


def fit_pieces(
    sample: Callable[[Array], Array], grid: Array, corners: Array, tolerance: float, interval: float
) -> Pieces:
    """Cut the pieces of a `grid` until each meets the data at its middle and at its `corners`.

    A piece is cut at a corner if it has one, and otherwise halved. That also finds the jumps of a
    function that has no formula.
    """
    marked = sample(corners) if corners.size else sample(grid[:1])[:0]
    first, last, done, sizes = grid[:-1], grid[1:], [], np.abs(marked).max(0, initial=0)
    while first.size:
        widths = last - first
        nodes = np.c_[
            first, first[:, None] + widths[:, None] * [0.25, 0.75], last, first + widths / 2
        ]
        values = sample(nodes.ravel()).reshape(*nodes.shape, -1)
        sizes = np.maximum(sizes, np.abs(values).max((0, 1)))
        fits = _FIT @ (values[:, :4] - values[:, :1])
        fits[narrow := widths <= _NARROW * np.abs(grid).max()] = 0
        fits[narrow, 1], fits[:, 0] = values[narrow, 3] - values[narrow, 0], values[:, 0]
        allowed = tolerance * (sizes + 1e-6 * sizes.max())
        bad = (abs(0.5 ** np.arange(4) @ fits - values[:, 4]) > allowed).any(1) & ~narrow
        bad &= len(first) < _MOST
        home = np.searchsorted(first, corners) - 1
        inner = np.flatnonzero((home >= 0) & (corners < last[home]))
        home, shares = home[inner], (corners[inner] - first[home[inner]]) / widths[home[inner]]
        there = np.einsum("kp,kpc->kc", shares[:, None] ** np.arange(4), fits[home])
        bad[home[(abs(there - marked[inner]) > allowed).any(1)]] = True
        cuts, central = nodes[:, 4], np.argsort(-abs(shares - 0.5))
        cuts[home[central]] = corners[inner[central]]
        done.append((first[~bad], fits[~bad] / widths[~bad, None, None] ** np.arange(4)[:, None]))
        first, last = np.c_[first, cuts][bad].ravel(), np.c_[cuts, last][bad].ravel()
    starts, table = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts)
    return Pieces(np.r_[starts[order], grid[-1]], table[order], interval)


def _integrated(widths: Array, table: Array) -> Array:
    powers = np.arange(1, 5)
    return np.einsum("kp,kpc->kc", widths[:, None] ** powers / powers, table)
