"""What a time scheme is given, and what it must do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.system import Linearisation, System
from cfrom.fem.equations.operators import Operators
from cfrom.fem.spaces.constraints import Constraints


@dataclass(frozen=True)
class Problem:
    """The equations `M u' + viscosity K u + C(u) u + B' p = f(t)` and `B u = 0` to solve.

    `initial` (n,) is the user's initial field at the nodes. `solver` names the linear solver.
    """

    operators: Operators
    constraints: Constraints
    gauge: Gauge
    viscosity: float
    forcing: Callable[[float], Array]
    initial: Array
    solver: str

    def system(self, inertia: float, linearisation: Linearisation) -> System:
        """The linear system for `inertia M + viscosity K`, plus the linearised convection."""
        parts = self.operators, self.constraints, self.gauge
        return System(*parts, self.solver, inertia, self.viscosity, linearisation)


@dataclass(frozen=True)
class State:
    """Velocity, pressure, the `momentum` M u, and the `load` f + N - M u' that forces need."""

    u: Array
    p: Array
    momentum: Array
    load: Array


class Scheme(Protocol):
    """A time scheme is made from a `Problem` and a step, and then gives one state after another.

    A checkpoint holds u and p of the last two states. So whatever else a scheme remembers may save
    work, but must not change its result by more than the tolerance of its solves.
    """

    def advance(self, now: State, before: State | None, time: float) -> State:
        """The state at `time`, one step after `now`. On the first step there is no `before`."""


class Breakdown(ComputationError):
    """A failure that knows the last `calm` velocity, and the time `since` which all is spoilt."""

    calm: Array
    since: float


def breakdown(message: str, calm: Array, since: float) -> Breakdown:
    error = Breakdown(message)
    error.calm, error.since = calm, since
    return error


@runtime_checkable
class Explicit(Protocol):
    """A scheme with a limit on its step may also say whether a blow-up is its own fault."""

    def instability(self, time: float) -> Breakdown | None:
        """Its complaint, if its latest steps have shown signs of one."""
