"""Points that fill a box of parameters evenly."""

import itertools
from collections.abc import Mapping

import numpy as np

from cfrom.core.arrays import Array

Ranges = Mapping[str, tuple[float, float]]
_WIDE = 2.0  # a range whose ends differ by more than this factor is filled evenly in the logarithm
_MOST_CORNERS = 6  # parameters. With more, the corners would outnumber all the other points.


def unit_points(count: int, dimension: int, skip: int = 0) -> Array:
    """Points (count, dimension) in the unit cube, of which any stretch is evenly spread.

    They are the multiples of the powers of 1 / x, less their whole parts, where x^(d + 1) = x + 1.
    """
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(skip, skip + count), root ** -np.arange(1, dimension + 1))) % 1


def closed_points(count: int, dimension: int) -> Array:
    """The corners, and so many points that reach the cube's faces, where a ROM errs the most."""
    inside = np.clip(1.2 * unit_points(count, dimension) - 0.1, 0, 1)
    ends = itertools.product((0.0, 1.0), repeat=dimension) if dimension <= _MOST_CORNERS else ()
    points = [*dict.fromkeys([*ends, *map(tuple, inside)])]
    return np.reshape(points, (len(points), dimension))


def is_wide(low: float, high: float) -> bool:
    return low * high > 0 and max(high / low, low / high) > _WIDE


def from_unit(ranges: Ranges, points: Array) -> list[dict[str, float]]:
    """The parameters at some `points` (k, ranges) of the unit cube."""
    columns = []
    for (low, high), x in zip(ranges.values(), points.T, strict=True):
        values = low * (high / low) ** x if is_wide(low, high) else low + (high - low) * x
        columns.append(np.where(x == 1, high, values))
    rows = np.reshape(columns, (len(ranges), len(points))).T
    return [dict(zip(ranges, row, strict=True)) for row in rows.tolist()]
