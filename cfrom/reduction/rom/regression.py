"""The diagnostic fields and the sampled outputs, as functions of a ROM's coordinates.

Each is a quadratic polynomial in z, plus a linear term in the rates of the lifts, since an inflow
that speeds up takes a pressure. Its products have a ridge, which is chosen by cross-validation over
stretches of the training snapshots.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial, monomials
from cfrom.reduction.pod.space import ReducedSpace

_RIDGES = (np.inf, *10.0 ** (-np.arange(-1, 9) / 2))  # against the size of the products
_STRETCHES, _FOLDS = 15, 5  # Snapshots in a row are alike, so they are held out together.
_MOST_FACTORS = 24  # coordinates in the products, whose fit costs the fourth power of this
_SLOWEST = 0.05  # of the greatest speed. A flow that all but stops does not scale with its speed.
# The size of an input in the products, against the modes'. An input takes few values, between which
# its products are free to do anything, so they must be the last resort.
_INPUTS = 0.3
_CLEAR = 1e-7  # of the largest singular value of the linear terms: a smaller one is round-off


@dataclass(frozen=True, eq=False)
class Regression:
    """The values `polynomial(z) + rates @ z'[:inputs]`."""

    polynomial: Polynomial
    rates: Array

    def __call__(self, z: Array, rates: Array) -> Array:
        """The values (k, rows) at `z`, whose inputs change at these `rates` (k, inputs)."""
        return self.polynomial(z) + rates @ self.rates.T


def fitted_outputs(model: FullModel, space: ReducedSpace) -> dict[str, Regression]:
    """Each output that has a degree: its terms' projection, and a fit to what that lacks."""
    found, outputs = {}, [output for output in model.outputs if output.degree]
    fits, subspace = cache(partial(_Fit, space)), space.subspace()
    for output in outputs:
        picks, fit = np.eye(len(output.names)), fits(output.degree > 1)
        own = Polynomial.zero(len(picks), len(space.vectors))
        own = sum((term.project(picks, subspace) for term in output.terms), own)
        for row, name in enumerate(output.names):
            if all(name in run.series for run in space.runs):
                values, known = (
                    np.concatenate([r.series[name] for r in space.runs]),
                    own[row : row + 1],
                )
                rest = fit(values[:, None] - known(fit.z), output.degree)
                found[name] = Regression(known + rest.polynomial, rest.rates)
    return found


def fitted_diagnostics(model: FullModel, space: ReducedSpace) -> dict[str, Regression]:
    """The weights of each diagnostic field's vectors."""
    fits = cache(partial(_Fit, space))
    return {
        name: fits(own.degree > 1)(space.diagnostics[name].path, 2)
        for name, own in model.diagnostics.items()
        if own.reduced and name in space.diagnostics
    }


def stacked(parts: Iterable[Regression], space: ReducedSpace) -> Regression:
    """One regression with the rows of all the `parts`."""
    rows = [
        Regression(Polynomial.zero(0, len(space.vectors)), np.zeros((0, space.inputs))),
        *parts,
    ]
    linear = np.concatenate([row.polynomial.linear for row in rows])
    quadratic = np.concatenate([row.polynomial.quadratic for row in rows])
    return Regression(Polynomial(linear, quadratic), np.concatenate([row.rates for row in rows]))


class _Fit:
    """Fits to the training snapshots of a space. They share the decompositions of the terms.

    What is `squared` is a constant, such as an outlet's pressure, plus a part that grows as the
    square of the flow's speed. It has a part in proportion to the speed too, unless the runs have
    only two speeds, which can't tell the three apart.
    """

    def __init__(self, space: ReducedSpace, squared: bool) -> None:
        self._space, first = space, space.inputs
        self.z = z = np.concatenate(space.paths)
        inputs = [j for j in range(1, first) if np.ptp(z[:, j]) > 1e-9]
        axes = np.eye(z.shape[1])
        unit, known = axes[space.carrier] / z[0, space.carrier], axes[:0]
        self._level, self._proportional = np.zeros((len(z), 1)), True
        if squared and (speed := _speed(space, z)) is not None:
            unit, known = speed, np.array([axes[0] - speed])
            self._level, self._proportional = z[:, :1], _has_middle(z @ speed)
        own, base = axes[[*inputs, *range(first, z.shape[1])]], np.r_[[unit], known]
        centred = np.r_[known, own - np.linalg.lstsq(z @ base.T, z @ own.T)[0].T @ base]
        # The modes share one scale, so that the products of faint ones are the first to go.
        sizes, count = (z @ centred.T).std(0), len(known) + len(inputs)
        sizes[count:] = np.linalg.norm(sizes[count:])
        sizes[sizes <= _CLEAR * np.abs(z @ np.r_[known, own].T).max(0)] = np.inf
        sizes[:count] /= _INPUTS
        # This takes z to the unit, which is 1 in the mean, and to x.
        self._scaled = np.r_[[unit], centred / sizes[:, None]]
        self._folds = np.arange(len(z)) * min(_STRETCHES, len(z)) // len(z) % _FOLDS
        # A ROM strays from the snapshots by about its floor, which must not upset the products.
        values = space.singular_values
        least = np.linalg.norm(values[space.rank :]) / np.linalg.norm(values) / space.rank
        self._ridges = [ridge for ridge in _RIDGES if ridge >= least]
        self._parts: dict[int, _Ridge] = {}

    def __call__(self, values: Array, degree: int) -> Regression:
        """The fit to some `values` (k, rows), which share one ridge."""
        x, (rates, units) = self.z @ self._scaled.T, self._rates()
        j, k = np.triu_indices(x.shape[1])
        chosen = (j > 0) & (k <= _MOST_FACTORS) & (degree > 1)
        linear, products = np.c_[x * x[:, :1], self._level, rates], monomials(x)[:, chosen]
        linear[:, 1] *= self._proportional
        errors = np.zeros(len(self._ridges))
        for fold in np.unique(self._folds) if chosen.any() and len(x) > 2 else ():
            held = self._folds == fold
            if fold not in self._parts:
                self._parts[fold] = _Ridge(linear[~held], products[~held])
            for i, ridge in enumerate(self._ridges):
                weights = self._parts[fold](values[~held], ridge)
                errors[i] += np.sum((np.c_[linear, products][held] @ weights - values[held]) ** 2)
        weights = _Ridge(linear, products)(values, self._ridges[errors.argmin()]).T
        ends = x.shape[1], x.shape[1] + 1, linear.shape[1]
        on_x, level, on_rates, on_products = np.split(weights, ends, axis=1)
        result = Polynomial.zero(len(weights), x.shape[1])
        (result.quadratic[:, 0] if degree > 1 else result.linear)[:] = on_x
        result.quadratic[:, j[chosen], k[chosen]] = on_products
        result = result.mapped(np.eye(len(weights)), self._scaled)
        result.linear[:, :1] += level
        return Regression(result, on_rates @ units)

    def _rates(self) -> tuple[Array, Array]:
        """The scaled rates (k, j) of the lifts that move, and the map (j, inputs) to them."""
        from scipy.interpolate import CubicSpline

        space, parts = self._space, []
        for run, path in zip(space.runs, space.paths, strict=True):
            lifts = path[:, : space.inputs] * space.scaled
            moves = len(path) > 3 and np.ptp(lifts, axis=0) > 1e-9
            parts.append(
                moves * CubicSpline(run.times, lifts)(run.times, 1) if np.any(moves) else 0 * lifts
            )
        sizes = (rates := np.concatenate(parts)).std(0)
        moving = sizes > 1e-3 * np.abs(rates).max(0)  # an even rate can't be told from a constant
        units = np.eye(space.inputs)[moving] / sizes[moving, None]
        return rates @ units.T, units


def _speed(space: ReducedSpace, z: Array) -> Array | None:
    """The weights on `z` that give the flow of the offset and the lifts as a multiple of its mean,
    if that multiple varies and stays well above zero."""
    driven = np.r_[True, space.scaled[1:], np.zeros(space.rank)]
    weights = driven * (space.energies @ (driven * z.mean(0)))
    speeds = z @ weights
    varies = speeds.min() > _SLOWEST * speeds.max() and np.ptp(speeds) > 1e-6 * speeds.max()
    return weights / speeds.mean() if varies else None


def _has_middle(speeds: Array) -> bool:
    """Whether any of them lie in the middle half of their range."""
    return bool((np.abs(speeds - (speeds.min() + speeds.max()) / 2) < np.ptp(speeds) / 4).any())


class _Ridge:
    """Least squares on some `linear` terms (k, j), and with a ridge on some `products`."""

    def __init__(self, linear: Array, products: Array) -> None:
        self._inverse = np.linalg.pinv(linear, _CLEAR)
        self._explained = self._inverse @ products
        self._svd = np.linalg.svd(products - linear @ self._explained, full_matrices=False)

    def __call__(self, values: Array, ridge: float) -> Array:
        """The weights (terms, rows) of the linear terms, and then those of the products."""
        left, sizes, right = self._svd
        kept = sizes / (sizes**2 + ridge**2 * len(values))
        on_products = right.T @ (kept[:, None] * (left.T @ values))
        return np.r_[self._inverse @ values - self._explained @ on_products, on_products]
