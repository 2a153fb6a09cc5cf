"""The least-squares problem of fitting a closure's weights to the trajectory."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting import sensitivity
from cfrom.reduction.closures.fitting.training import Run, Training
from cfrom.reduction.rom.polynomial import Polynomial, monomials
from cfrom.reduction.rom.trajectory import weights_at

_MOST_SNAPSHOTS = 500  # more are thinned evenly
_WORK = 2e9  # products in the normal equations, past which they get three rows for each weight
_TURN = 0.3  # radians of the fastest motion in one Runge-Kutta step


@dataclass(frozen=True)
class _Leg:
    run: Run
    times: Array
    z: Array
    steps: Array
    terms: Array  # over the monomials, at this run's viscosity


class Shooting:
    """Weights theta (r * terms,) stand for the rates `start + theta @ terms`.

    With `pieces` above 1, each run is cut into so many, and each piece starts from the data.
    Gaps are in units that make their sum of squares the mean square misfit over the data's size.
    """

    def __init__(self, data: Training, start: Polynomial, terms: Array) -> None:
        self._data, self._start, self._terms = data, start, terms
        self.size, size = len(start.linear) * len(terms), data.z.shape[1]
        affordable = max(_WORK / self.size**2, 3 * self.size) / len(start.linear)
        stride, self._legs = int(np.ceil(len(data.z) / min(_MOST_SNAPSHOTS, affordable))), []
        most_steps = min(20_000, 10_000_000 // size**2)  # each keeps four Jacobians
        for run in (run for run in data.runs if len(run.times) > 1):
            kept = slice(None, None, min(stride, len(run.times) - 1))
            times, z = run.times[kept].copy(), run.z[kept].copy()
            slopes = self._slopes(start, run, z[:: -(-len(z) // 20)])
            fastest = np.linalg.eigvals(slopes)
            # Fast decay needs only a stable step, and fast turning an accurate one.
            pace = max(np.abs(fastest.imag).max() / _TURN, np.abs(fastest).max(), data.pace / _TURN)
            steps = np.clip(np.ceil(np.diff(times) * pace), 1, 1 + most_steps // len(times)).astype(
                int
            )
            own = terms[:, :-size].copy()
            own[:, :size] += run.viscosity * terms[:, -size:]
            self._legs.append(_Leg(run, times, z, steps, own))
        self.intervals = max((len(leg.steps) for leg in self._legs), default=0)
        self._unit = data.size * sum(len(leg.steps) for leg in self._legs) ** 0.5

    def rates(self, theta: Array) -> Polynomial:
        return self._start.plus(theta.reshape(-1, len(self._terms)) @ self._terms)

    def gaps(self, theta: Array, pieces: int) -> Array:
        rates, inputs = self.rates(theta), self._data.inputs
        gaps = [self._march(rates, leg, pieces)[0] - leg.z[1:, inputs:] for leg in self._legs]
        return np.concatenate(gaps).ravel() / self._unit

    def jacobian(self, theta: Array, pieces: int) -> Array:
        rates, parts = self.rates(theta), []
        for leg in self._legs:
            stages = self._march(rates, leg, pieces)[1]
            slopes, values = self._slopes(rates, leg.run, stages), monomials(stages) @ leg.terms.T
            given = (leg.times, leg.steps, self._restarts(leg, pieces))
            parts.append(sensitivity.derivatives(slopes, values / self._unit, *given))
        return np.concatenate(parts).reshape(-1, self.size)

    def solve(self, theta: Array, pull: float, pieces: int, iterations: int = 12) -> Array:
        """Minimise |gaps|^2 + |pull * theta|^2 by Levenberg and Marquardt's method."""

        def cost(trial: Array) -> tuple[float, Array]:
            gaps = self.gaps(trial, pieces)
            with np.errstate(all="ignore"):
                return float(gaps @ gaps + np.sum((pull * trial) ** 2)), gaps

        (value, gaps), damping = cost(theta), 0.0
        for _ in range(iterations if value < 1e4 else 0):
            jacobian = self.jacobian(theta, pieces)
            if not np.abs(jacobian).max() < 1e100:
                break
            normal, slope = jacobian.T @ jacobian, jacobian.T @ gaps + pull**2 * theta
            ridge = pull**2 + 1e-14 * normal.diagonal().max()
            for _ in range(10):
                matrix = normal + ridge * (1 + damping) * np.eye(self.size)
                trial = theta - linalg.cho_solve(
                    linalg.cho_factor(matrix, check_finite=False), slope
                )
                lower, left = cost(trial)
                if lower < value:
                    break
                damping = max(3.0, 10 * damping)
            else:
                break
            theta, gaps, gain, value = trial, left, 1 - lower / value, lower
            if gain < (0.002 if damping > 1 else 0.02):
                break
            damping /= 10
        return theta

    def _restarts(self, leg: _Leg, pieces: int) -> Array:
        return np.arange(len(leg.steps)) % -(-self.intervals // pieces) == 0

    def _march(self, rates: Polynomial, leg: _Leg, pieces: int) -> tuple[Array, Array]:
        drive, weights = leg.run.drive, weights_at(rates, leg.run.viscosity)
        given = (leg.times, leg.steps, self._restarts(leg, pieces), leg.z)
        return sensitivity.march(weights, drive.table, float(drive.start), drive.spacing, *given)

    def _slopes(self, rates: Polynomial, run: Run, z: Array) -> Array:
        """d rates / d a, (k, r, r)."""
        inputs = self._data.inputs
        both = (rates.quadratic + rates.quadratic.swapaxes(1, 2))[:, inputs:].copy()
        both[..., 0] += (rates.linear + run.viscosity * rates.viscous)[:, inputs:]
        return np.tensordot(z, both, (1, 2))
