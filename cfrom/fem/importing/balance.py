"""The terms of the momentum balance of imported states, on finite elements.

The tests are made from the mean flow, and from the departures from it of a few snapshots.
"""

from collections.abc import Callable

import numpy as np

from cfrom.core.arrays import Array
from cfrom.domain.balance import Verdict, judge_balance
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.mesh.topology import all_of

_DEPARTURES = 6
_STEADY = 1e-4  # of the mean: a smaller departure may be a file's round-off
_ROUNDS = 6  # of fading, since making a test free of divergence spreads it to the boundary again
_SWEEPS = 5  # of averaging, which fade a test out over some two cells from the boundary


class Balance:
    def __init__(
        self, parts: FlowParts, velocity: Callable[[int], Array], count: int, mean: Array
    ) -> None:
        """For `count` snapshots, of which a function gives each `velocity`."""
        self._total, self._rows = parts.space.group.sum, list[Array]()
        self._tests = _tests(parts, velocity, count, mean)
        operators = parts.operators
        self._mass = np.array([operators.momentum(w) for w in self._tests]).reshape(-1, len(mean))

    def add(self, u: Array, driving: Array, viscous: Array) -> None:
        """A state, with its f + N(u, u) and its -K u."""
        terms = [self._mass @ u, self._tests @ driving, self._tests @ viscous]
        terms += [np.abs(self._tests) @ np.abs(load) for load in (driving, viscous)]
        self._rows.append(self._total(np.array(terms)))

    def verdict(self, times: Array, viscosity: float, change: float) -> Verdict:
        return judge_balance(np.array(self._rows), times, viscosity, change)


def _tests(parts: FlowParts, velocity: Callable[[int], Array], count: int, mean: Array) -> Array:
    """Orthonormal fields (j, n) that fade out near the boundary, where schemes differ most."""
    space, operators, free = parts.space.velocity, parts.operators, parts.constraints
    rim = space.on_sides(all_of([free.wall_sides, free.open_sides]))
    fade = inside = np.where(rim, 0.0, 1.0)[:, None]
    for _ in range(_SWEEPS):
        fade = space.averaged(fade) * inside
    rows = np.unique(np.linspace(0, count - 1, _DEPARTURES + 2).round().astype(int)[1:])
    total, tests = parts.space.group.sum, list[Array]()

    def norm(w: Array) -> float:
        return float(total(w @ operators.momentum(w))) ** 0.5

    for w in (mean, *(velocity(row) - mean for row in rows)):
        if norm(w) <= _STEADY * norm(mean):
            continue
        for _ in range(_ROUNDS):
            nodal = space.averaged(space.averaged(w.reshape(space.points.shape)) * inside)
            w = parts.projector.nearest((fade**2 * nodal).ravel(), np.zeros(len(w)), 0.03)
        whole = norm(w)
        for other in tests:
            w = w - total(other @ operators.momentum(w)) * other
        if norm(w) > 0.05 * whole:
            tests.append(w / norm(w))
    return np.reshape(tests, (-1, len(mean)))
