"""The fit of a quadratic closure to many overlapping forecasts.

With the mean square gap e of each forecast, it minimises

    (noise / 2)^2 mean(log(1 + e / (0.3 noise)^2)) + |weights / prior|^2.

The logarithm keeps a few forecasts from ruling the fit. Some must fail whatever the closure is:
those that start from a disturbance that the modes do not hold, or that meet a slip of the phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import monomials
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import Forecasts, ForecastSteps, spread_starts
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.model import ReducedModel

_LINEAR = 1e3  # the prior of the linear terms, which the data determine well enough without one
_FIRST_FREEDOM = 3.0  # a safe freedom for the quadratic terms of the stress fit to start from
LEAST_NOISE = 0.02  # of the fluctuation: a lower floor says little about how well one can forecast
_ITERATIONS = 22  # going on gains little, and starts to fit what is peculiar to these forecasts
_LANES = 8  # forecasts in one vector register
FEWEST_FORECASTS = 32  # with fewer, a fit learns their starts and fails from others
_MOST_FORECASTS = 96  # more overlap so much that they add nothing
_MADE = 0.7  # the examples' share of them. The rest, on the real data, take off the examples' bias.
_SMALL = 0.3  # of the noise: a gap that adds under 5% to the error, and counts as its plain square
# A partial preconditioner. The full one, 1, lets the terms that the data barely show move too soon.
_WHITENING = 0.3


@dataclass(frozen=True)
class Stage:
    """The prior of the quadratic weights, the forecasts' scaled length, and the linear prior."""

    freedom: float
    horizon: float
    linear: float = _LINEAR


class ForecastFit:
    """A closure is given as its weights in the `scaling`.

    `examples` are further runs to forecast. `steps` is how many an iteration may take in all.
    """

    def __init__(
        self,
        data: Training,
        scaling: Scaling,
        stepping: ForecastSteps,
        examples: Sequence[ProjectedRun],
        steps: float,
    ) -> None:
        self._data, self._scaling, self._stepping = data, scaling, stepping
        self._examples, self._steps = examples, steps
        self._galerkin = scaling.weights(data.rom.rates)
        y = scaling.coordinates(data.z)
        self._values = monomials(y) / len(y) ** 0.5
        self._noise = max(data.floor / scaling.length, LEAST_NOISE)
        # The stress falls mostly on the last, faint modes, so their prior is wider: by nearly the
        # inverse of their size.
        rows = np.maximum(y[:, scaling.inputs :].std(0), 1e-3)[:, None] ** -0.75
        self._rows = rows / np.sqrt(np.mean(rows**2))

    def rom(self, closure: Array) -> ReducedModel:
        return self._data.rom.with_rates(self._scaling.plus(self._data.rom.rates, closure))

    def start(self) -> Array:
        """The fit to the stress."""
        prior = self._scaling.sizes(_LINEAR, _FIRST_FREEDOM)
        squares, directions = self._directions(prior)
        stress = self._data.stress / (self._scaling.speed * len(self._values) ** 0.5)
        return (stress.T @ self._values * prior @ directions.T / (1 + squares)) @ directions * prior

    def refine(
        self, closure: Array, stage: Stage, offset: float, centre: Array | float = 0.0
    ) -> Array:
        """A better closure, by L-BFGS. Another `offset`, from 0 to 1, gives other starts.

        The prior draws the weights towards those of the `centre`.
        """
        from scipy.optimize import minimize

        forecasts = self._forecasts(stage, offset)
        prior = self._scaling.sizes(stage.linear, stage.freedom)
        forecasts.correct(self._galerkin + closure)
        squares, directions = self._directions(prior)
        shrink = 1 - (1 + _WHITENING * squares) ** -0.5
        counts = forecasts.counted.sum(0) + 1e-9
        inverse = np.divide(1, prior, 0 * prior, where=prior > 0)
        shares, small = counts / counts.sum() * (self._noise / 2) ** 2, (_SMALL * self._noise) ** 2

        def precondition(x: Array) -> Array:
            """Shorten the moves along the terms that are large on the data."""
            return x - (x @ directions.T * shrink) @ directions

        def moved(x: Array) -> Array:
            return closure + precondition(x.reshape(closure.shape)) * prior

        def cost(x: Array) -> tuple[float, Array]:
            trial = moved(x)
            gaps = forecasts.gaps(self._galerkin + trial)
            relative = (trial - centre) * inverse / self._rows
            errors = small + np.einsum("kib,kib->b", gaps, gaps, dtype=float) / counts
            seeds = gaps * (2 * shares / counts / errors).astype(np.float32)
            slope = forecasts.gradient(self._galerkin + trial, seeds) * prior
            slope = np.nan_to_num(slope, posinf=0, neginf=0) + 2 * relative / self._rows
            return shares @ np.log(errors / small) + np.sum(relative**2), precondition(
                slope
            ).ravel()

        # The method's first move has the length 1. In these units it aims at a third of the cost.
        value, slope = cost(np.zeros(closure.size))
        unit = value / (3 * np.linalg.norm(slope) + 1e-300)

        def scaled(x: Array) -> tuple[float, Array]:
            found = cost(unit * x) if x.any() else (value, slope)
            return found[0] / value, found[1] * unit / value

        stop: Any = {"maxfun": _ITERATIONS, "maxcor": _ITERATIONS, "ftol": 0, "gtol": 0, "maxls": 6}
        found = minimize(scaled, 0 * slope, jac=True, method="L-BFGS-B", options=stop)
        return moved(unit * found.x)

    def _directions(self, prior: Array) -> tuple[Array, Array]:
        """The terms' squared singular values over the data, and their directions as rows."""
        values = self._values * prior
        if len(values) > len(prior):
            squares, vectors = np.linalg.eigh(values.T @ values)
            return np.maximum(squares, 0), vectors.T
        squares, vectors = np.linalg.eigh(values @ values.T)
        seen = squares > 1e-13 * squares[-1]
        return squares[seen], (vectors[:, seen] / np.sqrt(squares[seen])).T @ values

    def _forecasts(self, stage: Stage, offset: float) -> Forecasts:
        """As many forecasts as the steps allow. They are shortened if there would be too few."""
        intervals = self._steps / self._stepping.steps
        length = max(
            1, min(self._stepping.intervals(stage.horizon), int(intervals / FEWEST_FORECASTS))
        )
        count = int(np.clip(intervals / length, FEWEST_FORECASTS, _MOST_FORECASTS))
        count -= count % _LANES
        made = int(count * _MADE) if self._examples else 0
        starts = spread_starts(self._data.runs, count - made, offset)
        # Each example is first taken from its start, where it is furthest from the data.
        rounds = -(-made // max(1, len(self._examples)))
        spare = [
            (run, max(0, len(run.times) - 1 - length) * i // rounds)
            for run in self._examples
            for i in range(rounds)
        ]
        starts += [spare[int((i + offset) * len(spare) / made)] for i in range(made)]
        return Forecasts(self._scaling, self._stepping, starts, length)
