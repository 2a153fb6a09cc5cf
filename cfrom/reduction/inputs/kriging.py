"""A Gaussian process with a linear trend, through values at some places.

The kernel is Matérn's of the order 5/2, or else the inverse multiquadric, which is smooth. Its
length along each axis and its noise are those of the greatest restricted likelihood.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack, lu_factor

from cfrom.core.arrays import Array, Indices, Mask

# The logarithms of a length, where the places span 1, and of the noise over the signal.
_LENGTHS, _NOISES = (-4.0, 5.0), (-17.0, 0.0)
# The least length, in the usual gaps between an axis's values. On a grid, the runs that repeat one
# another would otherwise make a length too short to join two levels.
_RESOLVED = 2.0
_USUAL, _SPREAD = 0.5, 1.5  # of a length's logarithm, which few values say little about
_STARTS, _FIRST_NOISE = (0.0, 1.5), -6.0
_WIDE = 1e8  # the trend's variance over the kernel's. It is finite, so that any places will do.
_MOST = 96  # places in the search for the lengths, each step of which costs their cube
_FEW = 24  # Among more places, no single one has much say in the lengths.


def kernel(squares: Array, rough: Mask | bool) -> Array:
    """Its values at some squared distances, each in units of the lengths."""
    r = np.sqrt(5 * squares)
    return np.where(rough, (1 + r + r * r / 3) * np.exp(-r), (1 + squares) ** -0.5)


@dataclass(frozen=True, eq=False)
class Kriging:
    """For `values` (k, columns) at `places` (k, axes). The columns share the kernel.

    `logs` has the logarithm of each length, and then that of the noise.
    """

    places: Array
    values: Array
    rough: bool
    logs: Array

    @classmethod
    def fitted(cls, places: Array, values: Array, quick: bool = False) -> "Kriging":
        """The likeliest one. A `quick` search has one start, and only the smooth kernel."""
        rows = np.unique(np.linspace(0, len(places) - 1, _MOST // (1 + quick)).astype(int))
        trials: Iterable[tuple[bool, float]] = (
            [(False, 0.0)] if quick else itertools.product((False, True), _STARTS)
        )
        starts = (
            (rough, np.r_[np.full(places.shape[1], log), _FIRST_NOISE]) for rough, log in trials
        )
        found = [cls(places[rows], values[rows], *start).tuned() for start in starts]
        best = replace(min(found, key=lambda one: one.cost()[0]), places=places, values=values)
        return best if quick else best.without_repeats()

    def without_repeats(self) -> "Kriging":
        """Places that differ only along axes with no effect repeat one value, which the likelihood
        takes for so many successes. So the other lengths are found from one of each."""
        felt = self.logs[:-1] < _LENGTHS[1]
        rows = np.unique(self.places[:, felt], axis=0, return_index=True)[1]
        if not felt.any() or len(rows) == len(self.places):
            return self
        own, logs = Kriging.fitted(self.places[rows][:, felt], self.values[rows]), self.logs.copy()
        logs[:-1][felt] = own.logs[:-1]
        return replace(self, rough=own.rough, logs=logs)

    @property
    def inverse_lengths(self) -> Array:
        return np.exp(-self.logs[:-1])

    @cached_property
    def weights(self) -> Array:
        """A row for each place, and then for each term of the trend."""
        padded = np.pad(self.values, ((0, len(self.system) - len(self.values)), (0, 0)))
        return np.asarray(np.linalg.solve(self.system, padded), float)

    def __call__(self, places: Array) -> Array:
        return self._rows(places) @ self.weights

    def covariances(self, places: Array) -> Array:
        """Those (j, j) of the errors at some `places`, over the kernel's variance."""
        rows = self._rows(places)
        return self._kernel(places, places) - rows @ np.linalg.solve(self.system, rows.T)

    def variances(self, places: Array) -> Array:
        """The diagonal of the `covariances`."""
        rows, (factors, pivots) = self._rows(places), self._factors
        weights = lapack.dgetrs(factors, np.array(pivots, np.int32), rows.T)[0]
        return np.asarray(1 - np.vecdot(rows, weights.T))

    @property
    def left_out_variances(self) -> Array:
        """The variance at each of its own places, if the value there is left out."""
        return 1 / np.abs(self._precision.diagonal())

    def misses(self, anew: bool = False) -> Array:
        """Each value less its prediction from the others, with the lengths found `anew` or not."""
        count = len(self.places)
        if not anew or not 2 < count <= _FEW:
            return self.weights[:count] * self.left_out_variances[:, None]
        found = np.empty(self.values.shape)
        for i, kept in enumerate(~np.eye(count, dtype=bool)):
            others = replace(self, places=self.places[kept], values=self.values[kept]).tuned()
            found[i] = self.values[i] - others(self.places[i : i + 1])[0]
        return found

    def without(self, rows: Indices) -> tuple[Array, Array]:
        """The misses and the variances at some of its places, if all of those are left out."""
        covariances = np.linalg.pinv(self._precision[np.ix_(rows, rows)])
        return covariances @ self.weights[rows], np.abs(covariances.diagonal())

    def tuned(self) -> "Kriging":
        from scipy.optimize import minimize

        gaps = (np.diff(np.unique(axis)) for axis in self.places.T)
        least = (np.log(_RESOLVED * np.median(own)) if len(own) else -np.inf for own in gaps)
        bounds: Any = [*((max(log, _LENGTHS[0]), _LENGTHS[1]) for log in least), _NOISES]
        stop: Any = {"ftol": 1e-4, "maxfun": 60}

        def cost(logs: Array) -> tuple[float, Array]:
            return replace(self, logs=logs).cost()

        found = minimize(cost, self.logs, jac=True, method="L-BFGS-B", bounds=bounds, options=stop)
        return replace(self, logs=found.x)

    def cost(self) -> tuple[float, Array]:
        """Minus the logarithm of the likelihood and of the lengths' prior, and its gradient.

        The columns count as one draw, so the largest of them decide.
        """
        (count, axes), precision = self.places.shape, self._precision
        weights, freedom = precision @ self.values, max(count - axes - 1, 0)
        square = abs(float(np.sum(weights * self.values))) + 1e-300
        gaps = (self.logs[:-1] - _USUAL) / _SPREAD
        value = np.linalg.slogdet(self.system)[1] + freedom * np.log(square) + gaps @ gaps
        by_kernel = (precision - freedom * (weights / square) @ weights.T) / 2
        parts = ((self.places[:, None] - self.places) * self.inverse_lengths) ** 2
        r = np.sqrt(5 * parts.sum(2))
        slopes = 5 / 3 * (1 + r) * np.exp(-r) if self.rough else (1 + r * r / 5) ** -1.5
        by_lengths = np.einsum("ij,ija->a", by_kernel * slopes, parts) + gaps / _SPREAD
        by_noise = 2 * np.exp(2 * self.logs[-1]) * np.trace(by_kernel)
        return float(value / 2), np.append(by_lengths, by_noise)

    def _kernel(self, places: Array, others: Array) -> Array:
        gaps = (places[:, None] - others) * self.inverse_lengths
        return kernel(np.vecdot(gaps, gaps), self.rough)

    def _rows(self, places: Array) -> Array:
        return np.hstack([self._kernel(places, self.places), np.ones((len(places), 1)), places])

    @cached_property
    def system(self) -> Array:
        """The matrix of the equations for the `weights`."""
        rows, count = self._rows(self.places), len(self.places)
        system = -np.eye(rows.shape[1]) / _WIDE
        system[:count], system[count:, :count] = rows, rows[:, count:].T
        system[range(count), range(count)] += np.exp(2 * self.logs[-1])
        return system

    @cached_property
    def _factors(self) -> tuple[Array, Indices]:
        return lu_factor(self.system)

    @cached_property
    def _precision(self) -> Array:
        count = len(self.places)
        return np.asarray(np.linalg.inv(self.system)[:count, :count], float)
