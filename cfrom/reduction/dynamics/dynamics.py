"""The right-hand side of a ROM."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial


@dataclass(frozen=True, eq=False)
class Damping:
    """The term `-(rate * past(|d| / radius) + mode_rates * past(d / ranges)) * d` of a'.

    Here `d = a - centre` and `past(x) = max(x^2 - 1, 0)`. It is cubic, so far enough out it wins
    against any quadratic term, and no run can blow up.
    """

    rate: float
    radius: float
    centre: Array
    mode_rates: Array
    ranges: Array

    @classmethod
    def outside(cls, radius: float, centre: Array, rate: float) -> "Damping":
        """The damping that depends on the distance alone, and not on each mode's own range."""
        return cls(rate, radius, centre, np.zeros_like(centre), np.full_like(centre, radius))

    @cached_property
    def packed(self) -> Array:
        return np.r_[self.rate, self.radius, self.centre, self.mode_rates, self.ranges]

    def __call__(self, a: Array) -> Array:
        d = a - self.centre
        past = np.maximum(np.sum(d**2, axis=-1, keepdims=True) / self.radius**2 - 1, 0)
        return -(self.rate * past + self.mode_rates * np.maximum((d / self.ranges) ** 2 - 1, 0)) * d

    def jacobians(self, a: Array) -> Array:
        """The derivatives (k, rank, rank) at `a` (k, rank)."""
        d = a - self.centre
        whole, each = np.sum(d**2, -1, keepdims=True) / self.radius**2, (d / self.ranges) ** 2
        diagonal = self.rate * (whole - 1) * (whole > 1)
        diagonal = diagonal + self.mode_rates * (3 * each - 1) * (each > 1)
        outward = 2 * self.rate / self.radius**2 * (whole > 1) * d
        return -diagonal[:, None] * np.eye(d.shape[1]) - d[:, :, None] * outward[:, None]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equation `a' = rates(z) + damping(a) + load(t)`, for the coordinates z = (inputs, a).

    `trajectory.integrate` follows it in time, and `newton.root` finds where it is at rest. The
    inputs and the load come from an `InputHistory`. Most ROMs have no damping.
    """

    rates: Polynomial
    damping: Damping | None = None

    @property
    def rank(self) -> int:
        return len(self.rates.linear)

    def __call__(self, z: Array) -> Array:
        """a' (k, rank) at the coordinates `z` (k, n), without the load."""
        rates = self.rates(z)
        return rates + self.damping(z[:, -self.rank :]) if self.damping else rates

    def jacobians(self, z: Array) -> Array:
        """The derivatives (k, rank, rank) of a' by a."""
        slopes = self.rates.jacobians(z, z.shape[1] - self.rank)
        return slopes + self.damping.jacobians(z[:, -self.rank :]) if self.damping else slopes
