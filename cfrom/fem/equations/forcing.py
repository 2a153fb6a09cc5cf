"""The body force."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.fields import Field


class Forcing:
    """The load (f(t), phi) of a `field` f that is interpolated at the nodes. None is zero."""

    def __init__(self, operators: Operators, field: Field | None) -> None:
        self.field, self._operators = field, operators
        self.steady = field is None or field.is_steady(operators.space.velocity.all_points)
        self._start = self._load(0.0)

    def __call__(self, time: float) -> Array:
        return self._start if self.steady else self._load(time)

    def _load(self, time: float) -> Array:
        space = self._operators.space
        if self.field is None:
            return np.zeros(space.size)
        return self._operators.mass @ space.interpolate(self.field, time)
