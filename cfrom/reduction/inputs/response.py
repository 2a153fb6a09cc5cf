"""Numbers as smooth functions of the parameters, from their values at some runs.

Each is a power law times a Gaussian process. The power law is what dimensions give: a velocity
grows with the inflow and a pressure with its square, and what is left changes far less.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.reduction.inputs.kriging import Kriging, kernel

# Of the error on left-out runs: another form must win by this to take the place. For one column
# that error rests on few numbers, and says less.
_CLEARLY, _SURELY = 0.8, 0.5
_Choice = tuple[tuple[int, ...], tuple[float, ...]]  # each parameter's kind of axis, and the powers
_SHIFT = 0.3  # of a parameter's range
_KNEE = 0.01  # of the least value in training
_LOGARITHM = 1  # its place among a parameter's axes
_SMALL = 0.1  # of a quantity's usual size: where it is smaller, its error is judged against this


@dataclass(frozen=True, eq=False)
class Chart:
    """Takes the parameters to axes on which the runs span 1, and has three axes for each.

    Those are the parameter itself, its logarithm, and the logarithm of its sum with a shift, which
    lies between the two. Below its knee a logarithm goes on as a line. An axis with a knee of 0 has
    no logarithm, and one with a scale of 0 is of no use.
    """

    shifts: Array
    knees: Array
    centres: Array
    scales: Array

    @classmethod
    def of(cls, points: Array) -> "Chart":
        low, none = points.min(0), np.zeros(points.shape[1])
        shifts = np.r_[none, none, _SHIFT * np.ptp(points, axis=0)]
        knees = _KNEE * (np.tile(low, 3) + shifts) * np.r_[none, low > 0, low > 0]
        places = cls(shifts, knees, np.zeros(1), np.ones(1))(points)
        spans = np.ptp(places, axis=0) * np.r_[none + 1, low > 0, low > 0]
        scales = np.divide(1, spans, out=0 * spans, where=spans > 0)
        return cls(shifts, knees, places.min(0) + spans / 2, scales)

    def __call__(self, points: Array) -> Array:
        """The places (k, 3 d) of some `points` (k, d)."""
        x, knees = np.tile(points, 3) + self.shifts, np.where(self.knees > 0, self.knees, 1)
        logs = np.log(np.maximum(x, knees)) + np.minimum(x / knees - 1, 0)
        return (np.where(self.knees > 0, logs, x) - self.centres) * self.scales

    def axes(self, kinds: Indices | int = _LOGARITHM) -> Mask:
        """One axis for each parameter that varies: that of its kind, or else its plain one."""
        useful = (self.scales > 0).reshape(3, -1)
        return (useful & (np.c_[:3] == kinds * useful[_LOGARITHM])).ravel()


@dataclass(frozen=True, eq=False)
class Response:
    """At the place f, a column is `exp(powers @ f) * (trends @ (1, f) + weights @ kernel)`.

    Each array has a row for each column. The kernel is taken between f and each run's place.
    """

    powers: Array
    trends: Array
    weights: Array
    inverse_lengths: Array
    rough: Array

    @classmethod
    def joined(cls, parts: Sequence["Response"], like: "Response") -> "Response":
        """The columns of all the `parts`, which may be none. They are for runs `like` these."""
        rows = (
            [getattr(like, f.name)[:0], *(getattr(p, f.name) for p in parts)] for f in fields(cls)
        )
        return cls(*map(np.concatenate, rows))

    def column(self, number: int, factor: float = 1.0) -> "Response":
        """One of the columns, times a `factor`."""
        own = Response(*(getattr(self, f.name)[number : number + 1] for f in fields(self)))
        return replace(own, trends=factor * own.trends, weights=factor * own.weights)

    def __call__(self, place: Array, runs: Array) -> Array:
        """The columns at a `place`, for the places of the `runs`."""
        values = kernel(self.inverse_lengths**2 @ ((runs - place) ** 2).T, self.rough[:, None] > 0)
        trends = self.trends[:, 0] + self.trends[:, 1:] @ place
        return np.exp(self.powers @ place) * (np.vecdot(values, self.weights) + trends)


@dataclass(frozen=True, eq=False)
class Form:
    """How a quantity is fitted at the runs' `places`: on some `axes`, and over a power law."""

    places: Array
    axes: Mask
    powers: Array

    @property
    def sizes(self) -> Array:
        """The power law (runs, 1)."""
        return np.exp(self.places @ self.powers)[:, None]

    def process(self, values: Array, quick: bool = False) -> Kriging:
        """One for all the columns of some `values` (runs, columns), over the power law."""
        return Kriging.fitted(self.places[:, self.axes], values / self.sizes, quick)

    def fitted(self, values: Array) -> tuple[Response, Array]:
        """The response of one `process`, and what it misses of each run that it leaves out."""
        found, (count, columns) = self.process(values), values.shape
        trends, inverse = np.zeros((columns, 1 + len(self.axes))), np.zeros(len(self.axes))
        trends[:, np.r_[True, self.axes]], inverse[self.axes] = (
            found.weights[count:].T,
            found.inverse_lengths,
        )
        powers, inverses = (np.tile(row, (columns, 1)) for row in (self.powers, inverse))
        rough = np.full(columns, float(found.rough))
        response = Response(powers, trends, found.weights[:count].T, inverses, rough)
        return response, found.misses(anew=True) * self.sizes


def typical(squares: Array, values: Array) -> float:
    """The usual share of some `values` (runs, columns) that their errors' `squares` (runs,) are.

    The runs at the ends of a range are always missed by the most, so this mean gives them little
    weight.
    """
    sizes = np.sum(values**2, axis=1)
    units = np.maximum(sizes, _SMALL**2 * sizes.mean()) + 1e-300
    return float(np.mean((squares / units) ** 0.25) ** 2)


def best_form(chart: Chart, points: Array, values: Array, laws: Sequence[Array]) -> Form:
    """The form that best predicts left-out `values` (runs, columns).

    `laws` are sizes (runs,) that the values may follow, the likeliest first. No law is tried too.
    """
    places, margin = chart(points), _CLEARLY if values.shape[1] > 1 else _SURELY

    @cache
    def error(kinds: tuple[int, ...], powers: tuple[float, ...]) -> float:
        form = Form(places, chart.axes(np.array(kinds)), np.array(powers))
        misses = form.process(values, quick=True).misses() * form.sizes
        return typical(np.sum(misses**2, axis=1), values)

    def better(best: _Choice, others: Iterable[_Choice]) -> _Choice:
        other = min(others, key=lambda one: error(*one), default=best)
        return other if error(*other) < margin * error(*best) else best

    found = [tuple(_powers(chart, places, law).tolist()) for law in laws if law.min() > 0]
    found.append((0.0,) * places.shape[1])
    logged = (chart.scales > 0).reshape(3, -1)[_LOGARITHM].tolist()
    alike = [tuple(kind * own for own in logged) for kind in (_LOGARITHM, 0, 2)]
    kinds, powers = better((alike[0], found[0]), itertools.product(alike, found))
    for i in np.flatnonzero(logged):
        others = (((*kinds[:i], kind, *kinds[i + 1 :]), powers) for kind in range(3))
        kinds, powers = better((kinds, powers), others)
    return Form(places, chart.axes(np.array(kinds)), np.array(powers))


def _powers(chart: Chart, places: Array, sizes: Array) -> Array:
    """Those of the power law in the positive parameters that is nearest to some `sizes`.

    The exponents that dimensions give are whole, and any other has a branch point at zero.
    """
    centred, logs, powers = places - places.mean(0), np.log(sizes), np.zeros(places.shape[1])
    axes = chart.axes()
    powers[axes] = np.linalg.lstsq(centred[:, axes], logs - logs.mean(), rcond=1e-6)[0]
    exponents = np.round(powers * chart.scales)
    return np.divide(exponents, chart.scales, out=0 * powers, where=axes & (chart.knees > 0))
