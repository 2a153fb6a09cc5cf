"""Noticing that a flow has left physical sense under any scheme, and naming the likely cause.

A flow counts as blown up only if it is much faster than its data can explain, and also has a
source of energy that the real flow lacks: an outlet that draws fluid in, or the convection's error.
"""

from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, dot
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.spaces.open_convection import Outlet
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.scheme import Breakdown, Explicit, Problem, Scheme, State
from cfrom.fem.stepping.stability import node_spacing

# Each of these is a multiple of the driving speed.
_SUSPECT = 0.5  # backflow this fast is the likely cause of a step that fails
_SUSPECT_IF_STEADY = 0.05  # lower, as a steady flow is seen at the last viscosity that was solved
_SOUND = 1.25  # up to here, or to this much of its usual speed, a flow that later fails is good
_EDDY = 1.5  # fluid that comes in faster, beside fluid that leaves, is running away
_FAST = 3.0  # above the 2.1 of suction through a square duct, and above any ordinary jet's
_ABSURD = 100.0  # needs no further sign
_COARSE = 10.0  # a cell's Reynolds number, below which the mesh is not to blame


class BlowUpCheck:
    """Watches the states of a run. A steady one has the time infinity."""

    def __init__(
        self,
        problem: Problem,
        driving: DrivingSpeed,
    ) -> None:
        self._problem, self._driving = problem, driving
        self._space, free = problem.operators.space, problem.constraints
        unguarded = np.setdiff1d(free.open_sides, free.resisting)
        self._outlets = {
            name: Outlet(self._space.velocity, sides)
            for name, sides in free.division.sides.items()
            if self._space.part.total(np.intersect1d(sides, unguarded))
        }
        self._scale = driving.at(0.0, problem.constraints.values(0.0), 0.0)
        self._history: list[tuple[float, float]] = []
        self._last, self._reaches = problem.initial, dict.fromkeys(problem.scalars, 0.0)

    def check(self, u: Array, time: float, scheme: Scheme | None = None) -> None:
        """Raise ComputationError if the state `u` makes no sense."""
        speed = self._driving.peak(u)
        self._viscosity = self._problem.viscosity_law.at(time if time < np.inf else 0.0)
        self._scale = self._driving.at(time, u, speed)
        if not speed <= _EDDY * self._scale and self._is_senseless(u, speed):
            self._scale = self._driving.through_gaps(time, min(speed, 1e150))
            if self._is_senseless(u, speed):
                self._last = u if speed < _ABSURD * self._scale else self._last
                own = scheme.instability(time) if isinstance(scheme, Explicit) else None
                raise own or ComputationError(self._blow_up(u, speed, time))
        self._history.append((time, speed))
        self._last = u

    def check_state(self, state: State, time: float, scheme: Scheme | None = None) -> None:
        """Raise ComputationError if the velocity or a scalar makes no sense."""
        for scalar, values in zip(self._problem.scalars, state.fields, strict=True):
            if not self._is_explained(scalar, values, time if time < np.inf else 0.0):
                own = scheme.instability(time) if isinstance(scheme, Explicit) else None
                what = f"blew up by t = {time:g}" if time < np.inf else "makes no sense"
                raise own or ComputationError(
                    f"The {scalar.words.noun} {what}. The likely cause is a mesh too coarse for "
                    f"this diffusivity, or fluid that comes in where no {scalar.words.key} is "
                    "given. Refine the mesh, raise the diffusivity, or move that boundary."
                )
        self.check(state.u, time, scheme)

    def _is_explained(self, scalar: ScalarEquation, values: Array, end: float) -> bool:
        """Whether a scalar's data up to the time `end` could have brought it this far."""
        low, high = scalar.extremes(values)
        size = max(high - scalar.datum, scalar.datum - low) - 1e-6 * abs(scalar.datum)
        limit = _ABSURD * (1 + end * scalar.diffusivity / scalar.length**2)
        for count in (0, 2, 100, 5000):  # the data may have had a brief pulse
            for moment in np.linspace(0, end, 1 if scalar.steady_data else count) if count else ():
                self._reaches[scalar] = max(self._reaches[scalar], scalar.reach(moment))
            if size <= limit * self._reaches[scalar]:
                return True
        return False

    def forget(self, time: float, u: Array) -> None:
        """Go back to the state `u` at an earlier `time`."""
        while self._history and self._history[-1][0] > time:
            self._history.pop()
        self._last = u

    def explain(self, error: ComputationError, time: float) -> str:
        """The message of a failure at `time`, led by the backflow if that is its likely cause."""
        name, speed, eddy = self._backflow(
            error.calm if isinstance(error, Breakdown) else self._last
        )
        steady = time == np.inf
        if steady:
            self._scale = self._driving.at(time, self._problem.constraints.values(0.0), 0.0)
        least = _FAST if not eddy else _SUSPECT_IF_STEADY if steady else _SUSPECT
        if not speed > least * self._scale:
            return str(error)
        what = "No sound steady state was found" if steady else f"The flow blew up by t = {time:g}"
        otherwise = "" if speed > _EDDY * self._scale else f" If that does not help: {error}"
        if self._problem.constraints.division.effects[name].pressure is not None:
            return (
                f"{what}. The likely cause is that fluid comes in through '{name}' at a speed of "
                f"{speed:.3g}, and a given pressure lets it bring any amount of energy. Move it "
                "away from bodies and bends, refine the mesh beside it, or give a velocity there. "
                f'An outlet may be made "open".{otherwise}'
            )
        return (
            f"{what}. The likely cause is backflow: fluid comes in through the outlet '{name}' at "
            f'a speed of {speed:.3g}, and "outflow" lets it bring any amount of energy. Make that '
            f'boundary "open", or move it further downstream.{otherwise}'
        )

    def good_until(self, error: ComputationError, start: float) -> float:
        """The last time before the flow went wrong, for a run that was sound at `start`."""
        times, speeds = np.reshape(self._history, (-1, 2)).T
        good = speeds <= _SOUND * max(self._scale, np.median(speeds) if speeds.size else 0)
        if isinstance(error, Breakdown):
            good &= times <= error.since
        return float(times[good].max(initial=start))

    def _is_senseless(self, u: Array, speed: float) -> bool:
        if not speed <= _ABSURD * self._scale:
            return True
        _, entering, eddy = self._backflow(u)
        if entering > (_EDDY if eddy else _FAST) * self._scale:
            return True
        # Burgers' equation has a maximum principle.
        return speed > _FAST * self._scale and (
            self._space.pressure is None or self._feeds_itself(u)
        )

    def _backflow(self, u: Array) -> tuple[str, float, bool]:
        """The outlet where fluid comes in fastest, that speed, and whether some leaves it too."""
        worst, group = ("", 0.0, False), self._space.group
        for name, outlet in self._outlets.items():
            inflow = outlet.inflow(u)
            entering, leaving = (group.max(part.max(initial=0)) for part in (inflow, -inflow))
            worst = max(worst, (name, entering, leaving > 0.1 * entering), key=lambda row: row[1])
        return worst

    @cached_property
    def _rim(self) -> Outlet:
        return Outlet(self._space.velocity, self._space.part.outer)

    def _feeds_itself(self, u: Array) -> bool:
        """Whether the convection makes energy at half the rate that viscosity takes it, or more.

        It makes none in the exact flow, where it only carries energy across the boundary.
        """
        operators, space = self._problem.operators, self._space
        carried = self._rim.weights * self._rim.inflow(u) * (self._rim.values(u) ** 2).sum(-1) / 2
        made = -dot(u, operators.convection.inside.vector(u, u)) - carried.sum()
        lost = self._viscosity * dot(u, operators.stiffness @ u)
        return bool(space.group.sum(made - 0.5 * lost) > 0)

    def _blow_up(self, u: Array, speed: float, time: float) -> str:
        space = self._space.velocity
        state = u if speed < np.inf else self._last
        speeds = np.linalg.norm(state.reshape(space.points.shape), axis=1)
        node = speeds.argmax()
        mine = (speeds[node], space.points[node].tolist(), node_spacing(space)[node])
        _, point, spacing = max(self._space.group.gather(mine))
        reynolds = self._scale * spacing / self._viscosity
        where, what = ", ".join(f"{x:.3g}" for x in point), f"The flow blew up by t = {time:g}"
        cause = "a step that is too long. Try a smaller step."
        if reynolds > _COARSE or time == np.inf:
            cause = (
                f"a mesh too coarse for this viscosity: a cell's Reynolds number there is "
                f"{reynolds:,.0f}. Refine the mesh, or raise the viscosity."
            )
        return (
            f"{what if time < np.inf else 'The steady solution makes no sense'}: its speed is "
            f"{speed:.3g} near ({where}), and its data drive it at {self._scale:.3g}. The likely "
            f"cause is {cause}"
        )
