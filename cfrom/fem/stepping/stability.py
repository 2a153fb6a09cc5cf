"""Noticing that explicit convection has gone unstable."""

import weakref
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cfrom.core.arrays import Array, compiled
from cfrom.fem.spaces.space import Space
from cfrom.fem.stepping.scheme import Breakdown, Instability, Problem, State, breakdown

_ROUGH = 0.1  # a second difference in time, against the largest speed so far
_CLEAN = 0.01  # a second difference up to which a state has no trace of a later instability
_PATIENCE = 5  # rough steps in a row; a sudden start or a jump in the data makes one or two
SAFE_COURANT = 0.15  # below twice this, roughness has another cause
_PER_RADIAN = 0.5  # a step may take about twice as many radians of buoyancy as it may cross nodes
_SPACINGS: weakref.WeakKeyDictionary[Space, Array] = weakref.WeakKeyDictionary()


class StabilityCheck:
    """Stops a run whose states stay rough in time while its Courant number is high.

    The scalars' buoyancy `frequencies` count towards that number, since buoyancy is explicit too.
    """

    def __init__(
        self,
        problem: Problem,
        step: float,
        scheme: str,
        frequencies: Sequence[Callable[[], float]] = (),
    ) -> None:
        self._problem, self._step, self._scheme = problem, step, scheme
        self._frequencies = frequencies
        self._space = problem.operators.space.velocity
        self._rough, self._peak, self._clean = 0, 0.0, 0.0
        self._calm: Array | None = None

    def check(self, u: Array, extrapolated: Array, time: float) -> None:
        self._note(time, *map(self._space.sharing.group.max, _extremes(u, extrapolated)))
        if self._rough > _PATIENCE and self._courant(u) > 2 * SAFE_COURANT:
            raise self.failure(time)
        if not self._rough:
            self._calm = u

    def check_batch(self, u: Array, times: Array, misses: Array, speeds: Array) -> None:
        """Check the steps that led to `u`, from the largest entries of each."""
        if misses.max() <= _CLEAN * max(self._peak, speeds[0]) < np.inf:
            self._note(times[-1], 0.0, speeds.max())
        else:
            for time, miss, speed in zip(times, misses, speeds, strict=True):
                self._note(time, miss, speed)
                lasting = self._rough > _PATIENCE and not self._courant(u) <= 2 * SAFE_COURANT
                if lasting or not speed < 1e150:
                    raise self.failure(time)
        if not self._rough:
            self._calm = u

    def is_suspect(self) -> bool:
        """Whether the latest state is rough, or the step too long for the last calm one."""
        return self._rough > 0 or self._calm is None or self._courant(self._calm) > 2 * SAFE_COURANT

    def failure(self, time: float) -> Breakdown:
        problem, calm = self._problem, self._calm
        if calm is None or not self._courant(calm) < 1e6:
            calm = problem.initial + 2 * problem.constraints.values(time)
        message = (
            f"The {self._scheme} scheme went unstable at t = {time:g}: the step {self._step:g} is "
            "too long for explicit convection."
        )
        return breakdown(message, calm, self._clean, Instability)

    def _note(self, time: float, miss: float, speed: float) -> None:
        self._peak = max(self._peak, speed)
        self._rough = self._rough + 1 if miss > _ROUGH * self._peak else 0
        if miss <= _CLEAN * self._peak:
            self._clean = time

    def _courant(self, u: Array) -> float:
        turning = max((frequency() for frequency in self._frequencies), default=0.0)
        return self._step * max(crossing_rate(self._space, u), _PER_RADIAN * turning)


def first_complaint(checks: Iterable[StabilityCheck], time: float) -> Breakdown | None:
    return next((check.failure(time) for check in checks if check.is_suspect()), None)


def courant_rate(problem: Problem, state: State) -> float:
    """The Courant number of a step of 1, by the velocity or by the buoyancy."""
    pairs = zip(problem.scalars, state.fields, strict=True)
    turning = max((s.frequency(values, problem.viscosity) for s, values in pairs), default=0.0)
    return max(crossing_rate(problem.operators.space.velocity, state.u), _PER_RADIAN * turning)


def crossing_rate(space: Space, u: Array) -> float:
    """The greatest speed over the distance between nodes: the Courant number of a step of 1."""
    if space not in _SPACINGS:
        _SPACINGS[space] = node_spacing(space)
    return space.sharing.group.max(peak_speed(u.reshape(space.points.shape), _SPACINGS[space]))


def node_spacing(space: Space) -> Array:
    """For each node, about the least distance between the nodes of its cells."""
    corners = space.coordinates()[:, : space.shape.size(1)]
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).min(1)
    spacing = np.full(len(space.points), np.inf)
    np.minimum.at(spacing, space.cells, shortest[:, None] / space.degree)
    return spacing


@compiled
def _extremes(u: Array, extrapolated: Array) -> tuple[float, float]:
    miss = speed = 0.0
    for i in range(len(u)):
        miss, speed = max(miss, abs(u[i] - extrapolated[i])), max(speed, abs(u[i]))
    return miss, speed


@compiled
def peak_speed(vectors: Array, lengths: Array | None) -> float:
    """The greatest norm of some `vectors`, each over its one of any `lengths`, or else infinity."""
    largest = total = 0.0
    for i in range(len(vectors)):
        square = 0.0
        for k in range(vectors.shape[1]):
            square += vectors[i, k] ** 2
        if lengths is not None:
            square /= lengths[i] ** 2
        largest, total = max(largest, square), total + square
    return largest**0.5 if total < np.inf else np.inf
