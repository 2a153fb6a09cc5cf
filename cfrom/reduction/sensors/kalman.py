"""A bank of Kalman filters for one nonlinear system, which sets faulty readings aside.

The filters differ only in the noise that they expect. They are mixed as in Blom and Bar-Shalom's
interacting multiple models, so the readings choose among them. All share one linear fit of each
nonlinear function, which comes from the divided differences of Nørgaard, Poulsen and Ravn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask

_REACH = 3**0.5  # standard deviations, at which the differences match a Gaussian's fourth moment
_NARROWEST = (
    1e-3  # of a state's usual size. A shorter difference would show the integrator's error.
)


class LinearFit(NamedTuple):
    """Near the `centre`, a function is `mean + slopes @ (x - centre)` plus noise of the covariance
    `remainder`. At the centre itself it is `value`."""

    centre: Array
    value: Array
    mean: Array
    slopes: Array
    remainder: Array

    def __call__(self, states: Array) -> Array:
        return self.mean + (states - self.centre) @ self.slopes.T

    def rows(self, which: Indices) -> "LinearFit":
        parts = self.value[which], self.mean[which], self.slopes[which]
        return LinearFit(self.centre, *parts, self.remainder[which][:, which])


def linear_fit(function: Callable[[Array], Array], mean: Array, covariance: Array) -> LinearFit:
    """The fit over a Gaussian. The `function` takes states (k, n), whose entries have the size 1.

    Only 2 j + 1 of those states differ in their first j entries.
    """
    size = len(mean)
    root = np.linalg.cholesky(covariance + _NARROWEST**2 * np.eye(size))
    values = function(mean + _REACH * np.concatenate([np.zeros((1, size)), root.T, -root.T]))
    ahead, behind = values[1 : 1 + size], values[1 + size :]
    slopes = np.linalg.solve(root.T, (ahead - behind) / (2 * _REACH)).T
    bends = (ahead + behind - 2 * values[0]) / (2 * _REACH**2)
    remainder = (_REACH**2 - 1) * bends.T @ bends
    return LinearFit(mean, values[0], values[0] + bends.sum(0), slopes, remainder)


@dataclass(frozen=True, eq=False)
class Belief:
    """The `weights` (filters,), the `means` (filters, n) and the `covariances` of the filters."""

    weights: Array
    means: Array
    covariances: Array

    @cached_property
    def mean(self) -> Array:
        return self.weights @ self.means

    @cached_property
    def covariance(self) -> Array:
        gaps = self.means - self.mean
        own = (self.weights @ self.covariances.reshape(len(gaps), -1)).reshape(gaps.shape[1], -1)
        return own + gaps.T * self.weights @ gaps

    def mixed(self, chances: Array, share: float) -> "Belief":
        """The belief after this `share` of each filter has drawn a new one, by the `chances`."""
        weights = (1 - share) * self.weights + share * chances
        drawn, gaps = (share * chances / weights)[:, None], self.mean - self.means
        apart = (1 - drawn[..., None]) * gaps[:, None] * gaps[..., None]
        moves = self.covariance - self.covariances + apart
        return Belief(
            weights, self.means + drawn * gaps, self.covariances + drawn[..., None] * moves
        )

    def moved(self, matrix: Array, shift: Array, noises: Array) -> "Belief":
        """After the step `matrix @ x + shift`, with each filter's own noise (filters, n, n)."""
        covariances = matrix @ self.covariances @ matrix.T + noises
        return Belief(self.weights, self.means @ matrix.T + shift, covariances)


class Faults(NamedTuple):
    """Each reading is faulty with one of the `chances`. It then lies anywhere in its `widths`."""

    chances: Array
    widths: Array


def updated(
    belief: Belief, matrix: Array, values: Array, noise: Array, faults: Faults
) -> tuple[Belief, Mask]:
    """The belief after reading `values = matrix @ x` with a noise of this covariance, and the
    readings that the likeliest filter took for faulty.

    A reading is judged against what the state and all the other readings make of it. The least
    likely one goes first.
    """
    count, own = len(belief.weights), np.arange(len(values))
    gains = matrix @ belief.covariances
    spreads, gaps = gains @ matrix.T + noise, values - belief.means @ matrix.T
    # On the scale of the sensors' own spread, readings in any units are alike.
    scales = np.sqrt(spreads[:, own, own])
    gains, gaps = gains / scales[..., None], np.clip(gaps / scales, -1e6, 1e6)
    spreads /= scales[:, None] * scales[..., None]
    widths = np.maximum(faults.widths / scales, 10.0) / (2 * np.pi) ** 0.5
    costs = 2 * np.log(widths * (1 - faults.chances) / faults.chances)
    faulty = np.zeros(gaps.shape, bool)
    while True:
        inverses = np.linalg.inv(spreads)
        pulls, weights = np.vecdot(inverses, gaps[:, None]), inverses[:, own, own]
        excess = np.where(faulty, 0, pulls**2 / weights - np.log(weights) - costs)
        rows = np.flatnonzero(excess.max(1) > 0)
        if not rows.size:
            break
        worst = excess[rows].argmax(1)
        faulty[rows, worst] = True
        gains[rows, worst] = gaps[rows, worst] = spreads[rows, worst] = spreads[rows, :, worst] = 0
        spreads[rows, worst, worst] = 1
    misfits = np.vecdot(pulls, gaps) + np.linalg.slogdet(spreads)[1]
    misfits += np.vecdot(faulty, costs) + 2 * np.log(scales).sum(1)
    logs = np.log(belief.weights + 1e-300) - misfits / 2
    weights = np.exp(logs - logs.max())
    means = belief.means + (pulls[:, None] @ gains).reshape(count, -1)
    covariances = belief.covariances - gains.mT @ inverses @ gains
    covariances = (covariances + covariances.mT) / 2
    return Belief(weights / weights.sum(), means, covariances), faulty[weights.argmax()]
