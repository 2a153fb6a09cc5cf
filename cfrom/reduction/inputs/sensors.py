"""The few values from which a ROM knows its data, and the checks on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.formula import Formula, Values


@dataclass(frozen=True)
class Sensor:
    """A formula that is read at a few `points` (dimension, j). Its readings have a `place`."""

    name: str
    formula: Formula
    points: Array
    place: slice
    positive: bool = False

    @cached_property
    def coordinates(self) -> Values:
        """Those of a lone point are plain numbers."""
        rows = self.points[:, 0].tolist() if self.points.shape[1] == 1 else self.points
        return dict(zip("xyz", rows, strict=False))


@dataclass(frozen=True)
class Check:
    """`what` is wrong once a share of some data that the ROM misses is past the `limit`.

    The squares of that part and of the whole are the two quadratic `forms` in (1, readings).
    """

    what: str
    forms: Array
    limit: float

    def share(self, readings: Array) -> float:
        """The greatest miss at some `readings` (k, j), over the greatest size."""
        v = np.hstack([np.ones((len(readings), 1)), readings])
        gap, size = np.abs(np.vecdot(v @ self.forms, v)).max(1)
        return float(gap / size) ** 0.5 if size else 0.0
