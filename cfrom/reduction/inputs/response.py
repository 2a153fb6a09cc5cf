"""Numbers as smooth functions of the parameters, from their values at some runs.

Each is a power law times a Gaussian process. The power law is what dimensions give: a velocity
grows with the inflow and a pressure with its square, and what is left changes far less.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.reduction.inputs.kriging import Kriging, kernel

_CLEARLY = 0.8  # of the error on left-out runs: another form must win by this to take the place
_SMALL = 0.1  # of a quantity's usual size: where it is smaller, its error is judged against this


@dataclass(frozen=True, eq=False)
class Chart:
    """Takes the parameters to axes on which the runs span 1: each as it is, and then each by its
    logarithm. Below its `knee` a logarithm goes on as a line. A knee of 0 stands for none."""

    knees: Array
    centres: Array
    scales: Array

    @classmethod
    def of(cls, points: Array) -> "Chart":
        knees = np.maximum(points.min(0), 0) / 2
        places = cls(knees, np.zeros(1), np.ones(1))(points)
        spans = np.ptp(places, axis=0) * np.r_[np.ones(len(knees)), knees > 0]
        scales = np.divide(1, spans, out=0 * spans, where=spans > 0)
        return cls(knees, places.min(0) + spans / 2, scales)

    def __call__(self, points: Array) -> Array:
        """The places (k, 2 d) of some `points` (k, d)."""
        knees = np.where(self.knees > 0, self.knees, 1)
        logs = np.log(np.maximum(points, knees)) + np.minimum(points / knees - 1, 0)
        return (np.hstack([points, logs]) - self.centres) * self.scales

    @property
    def logarithms(self) -> Mask:
        """Which axes are the logarithms of parameters that vary."""
        return (self.scales > 0) & (np.arange(len(self.scales)) >= len(self.knees))

    @property
    def usual(self) -> Mask:
        """One axis for each parameter that varies: its logarithm, if it has one."""
        return (self.scales > 0) & ~np.roll(self.logarithms, len(self.knees))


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

    def times(self, factor: float) -> "Response":
        return replace(self, trends=factor * self.trends, weights=factor * self.weights)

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

    def shared(self, values: Array) -> Kriging:
        """One process for all the columns of some `values` (runs, columns)."""
        return Kriging.fitted(self.places[:, self.axes], values / self.sizes)

    def fitted(self, column: Array) -> tuple[Response, Array]:
        """The response for one `column` (runs,), and what it misses of each run that it leaves
        out."""
        scaled, count = column[:, None] / self.sizes, len(column)
        found = Kriging.fitted(self.places[:, self.axes], scaled, (True, False))
        trends, inverse_lengths = np.zeros(1 + len(self.axes)), np.zeros(len(self.axes))
        trends[np.r_[True, self.axes]] = found.weights[count:, 0]
        inverse_lengths[self.axes] = found.inverse_lengths
        rows = self.powers, trends, found.weights[:count, 0], inverse_lengths, 1.0 * found.rough
        misses = (found.misses(anew=True) * self.sizes)[:, 0]
        return Response(*(np.array([row]) for row in rows)), misses


def best_form(chart: Chart, points: Array, values: Array, laws: Sequence[Array]) -> Form:
    """The form that best predicts left-out `values` (runs, columns).

    `laws` are sizes (runs,) that the values may follow, the likeliest first. No law is tried too.
    """
    places, norms = chart(points), np.linalg.norm(values, axis=1)
    units = np.maximum(norms, _SMALL * np.mean(norms**2) ** 0.5) + 1e-300

    def error(form: Form) -> float:
        misses = np.linalg.norm(form.shared(values).misses() * form.sizes, axis=1)
        return float(np.linalg.norm(misses / units))

    powers = [_powers(chart, places, law) for law in laws if law.min() > 0]
    first, *others = [*powers, np.zeros(places.shape[1])]
    least = error(best := Form(places, chart.usual, first))
    for own in (own for own in others if not np.allclose(own, first)):
        if (found := error(trial := replace(best, powers=own))) < _CLEARLY * least:
            least, best = found, trial
    for axis in np.flatnonzero(chart.logarithms):
        axes = best.axes.copy()
        axes[[axis - len(chart.knees), axis]] = True, False
        if (found := error(trial := replace(best, axes=axes))) < _CLEARLY * least:
            least, best = found, trial
    return best


def _powers(chart: Chart, places: Array, sizes: Array) -> Array:
    """Those of the power law in the positive parameters that is nearest to some `sizes`."""
    centred, logs, powers = places - places.mean(0), np.log(sizes), np.zeros(places.shape[1])
    axes = chart.usual
    powers[axes] = np.linalg.lstsq(centred[:, axes], logs - logs.mean(), rcond=1e-6)[0]
    return powers * chart.logarithms
