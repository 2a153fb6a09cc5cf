"""The least-squares problem of fitting a closure's weights to the trajectory."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.model.polynomial import Polynomial, monomials
from cfrom.reduction.closures.fitting import sensitivity
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.dynamics.history import InputHistory

_MOST_SNAPSHOTS = 500  # more add cost and little else, so they are thinned evenly
_WORK = 2e9  # products in the normal equations, past which they get three rows for each weight
_TURN = 0.3  # radians of the fastest motion in one Runge-Kutta step


@dataclass(frozen=True)
class _ThinnedRun:
    """The snapshots of a run that the fit uses, and the Runge-Kutta steps between each two."""

    inputs: InputHistory
    times: Array
    z: Array
    steps: Indices


class Shooting:
    """Weights theta (r * terms,) stand for the rates `start + theta @ terms`.

    With `pieces` above 1, each run is cut into so many shooting intervals, which each start from
    the data.
    Gaps are in units that make their sum of squares the mean square misfit over the data's size.
    """

    def __init__(self, data: Training, start: Polynomial, terms: Array) -> None:
        self._data, self._start, self._terms = data, start, terms
        self.size, size = len(start.linear) * len(terms), data.z.shape[1]
        affordable = max(_WORK / self.size**2, 3 * self.size) / len(start.linear)
        stride, self._runs = int(np.ceil(len(data.z) / min(_MOST_SNAPSHOTS, affordable))), []
        most_steps = min(20_000, 10_000_000 // size**2)  # each keeps four Jacobians
        for run in (run for run in data.runs if len(run.times) > 1):
            kept = slice(None, None, min(stride, len(run.times) - 1))
            times, z = run.times[kept].copy(), run.z[kept].copy()
            jacobians = start.jacobians(z[:: -(-len(z) // 20)], data.inputs)
            fastest = np.linalg.eigvals(jacobians)
            # Fast decay needs only a stable step, and fast turning an accurate one.
            rate = max(
                np.abs(fastest.imag).max() / _TURN, np.abs(fastest).max(), data.frequency / _TURN
            )
            steps = np.clip(np.ceil(np.diff(times) * rate), 1, 1 + most_steps // len(times))
            self._runs.append(_ThinnedRun(run.inputs, times, z, steps.astype(int)))
        self.intervals = max((len(run.steps) for run in self._runs), default=0)
        self._unit = data.size * sum(len(run.steps) for run in self._runs) ** 0.5

    def rates(self, theta: Array) -> Polynomial:
        return self._start.plus(theta.reshape(-1, len(self._terms)) @ self._terms)

    def gaps(self, theta: Array, pieces: int) -> Array:
        rates, inputs = self.rates(theta), self._data.inputs
        gaps = [self._march(rates, run, pieces)[0] - run.z[1:, inputs:] for run in self._runs]
        return np.concatenate(gaps).ravel() / self._unit

    def jacobian(self, theta: Array, pieces: int) -> Array:
        rates, parts = self.rates(theta), []
        for run in self._runs:
            stages = self._march(rates, run, pieces)[1]
            jacobians = rates.jacobians(stages, self._data.inputs)
            values = monomials(stages) @ self._terms.T
            given = (run.times, run.steps, self._restarts(run, pieces))
            parts.append(sensitivity.derivatives(jacobians, values / self._unit, *given))
        return np.concatenate(parts).reshape(-1, self.size)

    def solve(
        self, theta: Array, regularisation: float, pieces: int, iterations: int = 12
    ) -> Array:
        """Minimise |gaps|^2 + |regularisation * theta|^2 by Levenberg and Marquardt's method.

        With SciPy's `least_squares`, `auto` finds the same errors in 3 to 10 times as long.
        """

        def cost(trial: Array) -> tuple[float, Array]:
            gaps = self.gaps(trial, pieces)
            with np.errstate(all="ignore"):
                return float(gaps @ gaps + np.sum((regularisation * trial) ** 2)), gaps

        (value, gaps), damping = cost(theta), 0.0
        for _ in range(iterations if value < 1e4 else 0):
            jacobian = self.jacobian(theta, pieces)
            if not np.abs(jacobian).max() < 1e100:
                break
            normal, slope = jacobian.T @ jacobian, jacobian.T @ gaps + regularisation**2 * theta
            ridge = regularisation**2 + 1e-14 * normal.diagonal().max()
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

    def _restarts(self, run: _ThinnedRun, pieces: int) -> Mask:
        return np.arange(len(run.steps)) % -(-self.intervals // pieces) == 0

    def _march(self, rates: Polynomial, run: _ThinnedRun, pieces: int) -> tuple[Array, Array]:
        inputs, weights = run.inputs, rates.at(run.z[0]).packed
        given = (run.times, run.steps, self._restarts(run, pieces), run.z)
        return sensitivity.march(weights, inputs.table, float(inputs.start), inputs.spacing, *given)
