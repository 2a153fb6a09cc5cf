"""What a time scheme is given, and what it must do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.core.formulas.parameters import Coefficient
from cfrom.fem.equations.forcing import Forcing
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.projection import Projector
from cfrom.fem.equations.linear.system import Linearisation, System
from cfrom.fem.equations.operators import Operators
from cfrom.fem.equations.outputs import Outputs
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.spaces.constraints import Constraints
from cfrom.model.inputs import Inputs


@dataclass(frozen=True)
class Problem:
    """The equations `M u' + viscosity K u + C(u) u + B' p = f(t)` and `B u = 0` to solve.

    `initial` (n,) is the user's initial field at the nodes. `solver` names the linear solver. Each
    of the `scalars` has an equation of its own, and only the first may give the flow a buoyancy.
    The coefficients are those of t = 0, and `at` gives the problem with those of another time.
    """

    operators: Operators
    constraints: Constraints
    gauge: Gauge
    projector: Projector
    viscosity: float
    forcing: Forcing
    outputs: Outputs
    initial: Array
    solver: str
    viscosity_law: Coefficient
    inputs: Inputs
    scalars: tuple[ScalarEquation, ...]

    def at(self, time: float) -> "Problem":
        scalars = tuple(scalar.at(time) for scalar in self.scalars)
        return replace(self, viscosity=self.viscosity_law.at(time), scalars=scalars)

    def system(self, inertia: float, linearisation: Linearisation) -> System:
        """The linear system for `inertia M + viscosity K`, plus the linearised convection."""
        parts = self.operators, self.constraints, self.gauge
        return System(*parts, self.solver, inertia, self.viscosity, linearisation)

    def buoyancy_load(self, scalars: Iterable[Array]) -> Array | float:
        """The load that these values of the `scalars` put on the flow."""
        pairs = zip(self.scalars, scalars, strict=True)
        return sum((s.buoyancy_load(values) for s, values in pairs if s.buoyancy.any()), 0.0)


@dataclass(frozen=True)
class ScalarState:
    """The nodal `values` of one scalar, with the values of its equation's `outputs`."""

    values: Array
    outputs: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class State:
    """Velocity, pressure, the `momentum` M u, and the `load` f + N - M u' that forces need."""

    u: Array
    p: Array
    momentum: Array
    load: Array
    scalars: tuple[ScalarState, ...] = ()

    @property
    def fields(self) -> list[Array]:
        """The values of each scalar."""
        return [scalar.values for scalar in self.scalars]

    @property
    def values(self) -> Array:
        """The state as users see it: the velocity, and then each scalar."""
        return np.concatenate([self.u, *self.fields])


def restored(operators: Operators, values: Array, p: Array) -> State:
    """A state with these `values`, for a scheme to go on from. It has no load and no outputs."""
    u, rest = np.split(values, [operators.space.size])
    scalars = tuple(map(ScalarState, rest.reshape(-1, len(operators.space.velocity))))
    return State(u, p, operators.momentum(u), np.zeros(len(u)), scalars)


def monitor(outputs: Outputs, viscosity: float) -> Callable[..., Array]:
    """The function that gives a state's row of the series, at this viscosity or at another."""
    measure = outputs.monitor(viscosity)

    def row(state: State, viscosity: float = viscosity) -> Array:
        flow = measure(state.u, state.p, state.momentum, state.load, viscosity)
        return np.concatenate([flow, *(scalar.outputs for scalar in state.scalars)])

    return row


class Scheme(Protocol):
    """A time scheme is made from a `Problem` and a step, and then gives one state after another.

    A checkpoint holds u, p and the scalars of the last two states. So whatever else a scheme
    remembers may save work, but must not change its result by more than the tolerance of its
    solves. It is taken to be of second order, unless it has an `order`.
    """

    def advance(self, now: State, before: State | None, time: float) -> State:
        """The state at `time`, one step after `now`. On the first step there is no `before`."""


class StepBatch(NamedTuple):
    """The last two states of some steps, and for each step its outputs and its `differences`."""

    now: State
    before: State
    rows: Array
    measures: Array


def joined(batches: list[StepBatch]) -> StepBatch:
    rows, measures = zip(*((batch.rows, batch.measures) for batch in batches), strict=True)
    return batches[-1]._replace(rows=np.concatenate(rows), measures=np.concatenate(measures))


@runtime_checkable
class Marching(Protocol):
    """A scheme may take many steps in one call, with a velocity that keeps a little divergence."""

    def march(self, now: State, before: State | None, times: Array) -> StepBatch:
        """A step to each of the `times`."""

    def solenoidal(self, u: Array) -> Array:
        """The velocity `u` with its divergence taken off, for a snapshot."""


class Defect(NamedTuple):
    """The `errors` of the velocity, the pressure and the forces, and their `scales` so far."""

    errors: Array = np.zeros(3)
    scales: Array = np.zeros(3)

    @property
    def share(self) -> float:
        return float(np.max(self.errors / np.where(self.scales > 0, self.scales, np.inf)))


@runtime_checkable
class Splitting(Protocol):
    """A scheme that finds the velocity and the pressure in turn has an error from that."""

    def splitting_error(self, state: State, outputs: Array, limit: float) -> Defect:
        """The error in the latest `state`. One that is well below the `limit` may be zero."""

    def coupled(self, step: float) -> Scheme:
        """A scheme that takes the same steps without the splitting."""


@runtime_checkable
class Adjustable(Protocol):
    """A scheme may change its step for less work than it takes to make a new one."""

    def set_step(self, step: float) -> None:
        """The next two states that it is given are this far apart."""


class Breakdown(ComputationError):
    """A failure that knows the last `calm` velocity, and the time `since` which all is spoilt."""

    calm: Array
    since: float


class Instability(Breakdown):
    """Explicit convection went unstable at a step that is too long. The message lacks the cure."""


def breakdown(
    message: str, calm: Array, since: float, kind: type[Breakdown] = Breakdown
) -> Breakdown:
    error = kind(message)
    error.calm, error.since = calm, since
    return error


@runtime_checkable
class Explicit(Protocol):
    """A scheme with a limit on its step may also say whether a blow-up is its own fault."""

    def instability(self, time: float) -> Breakdown | None:
        """The scheme's failure, if its latest steps have shown signs of an instability."""
