"""How fast a flow's data can make it go."""

import copy

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.stepping.scheme import Problem
from cfrom.fem.stepping.stability import peak_speed

_SAMPLES = 101


class DrivingSpeed:
    """The greatest speed so far of the start and the boundary values, plus what the forces add.

    It is the scale of a sound flow, and no bound: a jet or a vortex can be about twice as fast.
    """

    def __init__(self, problem: Problem) -> None:
        projector, forcing = problem.projector, problem.forcing
        self._problem, self._projector, self._forcing = problem, projector, forcing
        self._space = space = problem.operators.space
        self._wall, self._strongest = self.peak(problem.constraints.values(0.0)), 0.0
        self._narrowed = 0.0
        self._given, self._acceleration = max(self._wall, self.peak(problem.initial)), 0.0
        buoyant = [s for s in problem.scalars if s.buoyancy.any() or s.coefficients.moving]
        for scalar in buoyant:  # at this speed, a flow begins to carry the scalar
            self._given = max(self._given, scalar.diffusivity / scalar.length)
        self._falling = max((scalar.free_fall(0.0) for scalar in buoyant), default=0.0)
        self._changing = [scalar for scalar in buoyant if not scalar.steady_data]
        # If a wall holds the fluid, viscosity stops the forcing from adding speed after this long.
        length, division = space.length, problem.constraints.division
        self._longest, self._held = length**2 / problem.viscosity, bool(division.holding("all"))
        self._length = length
        pressures, rest = forcing.pressures, 0 * problem.initial
        if forcing.steady and (forcing.field or pressures.fields):
            # What the pressure balances, as gravity, drives nothing. A profile doubles the rest.
            size = np.abs(pressures.values(0.0)).max(initial=0) / length
            size += self.peak(space.interpolate(forcing.field, 0.0)) if forcing.field else 0
            self._acceleration = 2 * self.peak(projector.solve(forcing(0.0), rest)[0]) + 1e-6 * size
        elif pressures.fields:
            owner = np.repeat(range(len(pressures.points)), [*map(len, pressures.points.values())])
            loads = (pressures.shapes @ (owner == i) for i in range(len(pressures.points)))
            responses = (self.peak(projector.solve(load, rest)[0]) for load in loads)
            self._per_pressure = max(1 / length, *responses)
            self._outlets = len(division.holding("none")) - len(pressures.fields)

    def peak(self, u: Array) -> float:
        """The greatest speed of a state, or infinity if it is not finite."""
        return self._space.group.max(peak_speed(u.reshape(-1, self._space.dimension), None))

    def catch_up(self, time: float) -> None:
        """Look at the data up to `time`, for a run that resumes there."""
        for moment in np.linspace(0, time, _SAMPLES if time else 1):
            self.at(moment, self._problem.constraints.values(moment), np.inf)

    def foreseen(self, end: float) -> float:
        """The scale that a run will have at its `end`."""
        later = copy.copy(self)
        later.catch_up(end)
        return later.at(end, self._problem.constraints.values(end), np.inf)

    def at(self, time: float, u: Array, speed: float) -> float:
        """The scale after the step to `time`, which gave a state `u` with this peak `speed`."""
        if time == np.inf:  # a steady solve takes the data at t = 0
            self.at(0.0, u, np.inf)
            return self._scale(time)
        if (law := self._problem.viscosity_law).moving:
            self._longest = max(self._longest, self._length**2 / law.at(time))
        if not self._problem.constraints.steady:
            wall = self.peak(u[self._problem.constraints.fixed])
            if self._wall < wall < np.inf:
                self._wall, self._strongest, self._given = wall, time, max(self._given, wall)
        for scalar in self._changing if speed > self._scale(time) else ():
            self._falling = max(self._falling, scalar.free_fall(time))
        if not self._forcing.steady and self._forcing.field and speed > self._scale(time):
            values = self._space.interpolate(self._forcing.field, time)
            self._acceleration = max(self._acceleration, self.peak(values))
        if not self._forcing.steady and (pressures := self._forcing.pressures).fields:
            levels = np.r_[pressures.values(time), np.zeros(self._outlets)]
            drop = np.ptp(levels) + 1e-6 * np.abs(levels).max()
            self._acceleration = max(self._acceleration, 2 * self._per_pressure * drop)
        return self._scale(time)

    def through_gaps(self, time: float, speed: float) -> float:
        """The scale with the speed that the boundary values force through the narrowest gap.

        That is the potential flow's. It costs a solve, so it is found anew only for a new `speed`.
        """
        if speed > 1.5 * self._narrowed:
            for scalar in self._changing if time < np.inf else ():
                moments = np.linspace(0, time, 10 * _SAMPLES)
                self._falling = max(self._falling, *map(scalar.free_fall, moments))
            self._narrowed, rest = speed, 0 * self._problem.initial
            for moment in sorted({self._strongest, time if time < np.inf else 0.0}):
                potential = self._projector.admissible(rest, moment)
                self._given = max(self._given, self.peak(potential))
                if self._wall and self._problem.constraints.slip.bends:
                    # Inside a slip circle, a turning wall spins the fluid faster than it moves.
                    self._given = max(self._given, self.peak(self._projector.lift(potential)))
                if not self._forcing.steady and self._forcing.pressures.fields:
                    # A pressure that varies along its boundary speeds the fluid up most beside it.
                    free = self._projector.solve(self._forcing(moment), rest)[0]
                    self._acceleration = max(self._acceleration, 2 * self.peak(free))
            self._projector.release()
        return self._scale(time)

    def _scale(self, time: float) -> float:
        span = min(time, self._longest) if self._held or time == np.inf else time
        return float(self._given + self._falling + self._acceleration * span)
