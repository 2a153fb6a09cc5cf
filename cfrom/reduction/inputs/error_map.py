"""The error between some runs, from their errors when each is left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.reduction.inputs.kriging import Kriging
from cfrom.reduction.inputs.response import Chart
from cfrom.reduction.inputs.sampling import Ranges, closed_points, from_unit

_NOISE = -9.0  # the logarithm of the kernel's noise, which keeps its variances clear of round-off
_NEAR = 0.3  # of the runs' span. All the runs within about this distance count alike.
_LUCK = 3.0  # the most by which a run may beat the upper quartile, and that the worst run
_OPEN = 1e4  # a variance that only the trend can give
_CANDIDATES = 400


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """A Gaussian process says how the error grows away from the runs at `points` (runs, d).

    The `errors` (runs,) of the nearest ones, each when it was left out, say how large it is. The
    kernel has the logarithms `lengths` along the chart's usual `axes`.
    """

    points: Array
    errors: Array
    lengths: Array

    @classmethod
    def plain(cls, points: Array, errors: Array) -> "ErrorMap":
        """For runs that say nothing of how fast the flow changes with each parameter."""
        return cls(points, errors, np.zeros(Chart.of(points).axes().sum()))

    @classmethod
    def fitted(cls, points: Array, errors: Array, values: Array) -> "ErrorMap":
        """With the lengths over which the runs' `values` (runs, j) change."""
        places = (chart := Chart.of(points))(points)[:, chart.axes()]
        lengths = Kriging.fitted(places, values, quick=True).logs[:-1]
        return cls(points, errors + 1e-50, lengths).without_luck()

    def through(self, points: Array, errors: Array) -> "ErrorMap":
        """The map that is scaled to some `errors` which are known at `points` between the runs."""
        logs, places = np.log((errors + 1e-50) / self(points)), self._places(points)
        gaps = self._process.places[:, None] - places
        weights = (np.vecdot(gaps, gaps) + _NEAR**2) ** -3
        return replace(self, errors=self.errors * np.exp(weights @ logs / weights.sum(1)))

    def without_luck(self) -> "ErrorMap":
        """A run may be in the others' span by chance, as one in a straight duct is. That says
        nothing of its surroundings, so none counts as far better than most."""
        usual = max(np.quantile(self._logs, 0.75), self._logs.max() - 2 * np.log(_LUCK))
        lacking = usual - 2 * np.log(_LUCK) - self._logs
        return replace(self, errors=self.errors * np.exp(np.maximum(lacking, 0) / 2))

    def with_levels(self, errors: Callable[[Indices], Array]) -> "ErrorMap":
        """The map that also knows the `errors` of runs that are left out together.

        On a grid, a run is predicted well by those that share its values, though nothing is known
        between those values. So all the runs at one value of a parameter are left out too.
        """
        found, alone = self.errors.copy(), self._process.left_out_variances
        for column in self.points.T:
            levels = np.unique(column)
            for rows in (np.flatnonzero(column == level) for level in levels if len(levels) > 2):
                if len(rows) > 1:
                    shares = np.sqrt(alone[rows] / self._process.without(rows)[1])
                    found[rows] = np.maximum(found[rows], shares * errors(rows))
        return replace(self, errors=found)

    def __call__(self, points: Array) -> Array:
        places = self._places(points)
        return self._sizes(places) * np.sqrt(np.abs(self._process.variances(places)))

    def most_helpful(self, names: list[str]) -> dict[str, float]:
        """The point, within the runs' ranges, whose run would most lower the mean square error."""
        ends = zip(self.points.min(0).tolist(), self.points.max(0).tolist(), strict=True)
        ranges: Ranges = dict(zip(names, ends, strict=True))
        trials = from_unit(ranges, closed_points(_CANDIDATES, len(ranges)))
        places = self._places(np.array([[*point.values()] for point in trials]))
        covariances = self._process.covariances(places)
        variances = np.abs(covariances.diagonal()) + np.exp(2 * _NOISE)
        return trials[int(np.argmax(covariances**2 @ self._sizes(places) ** 2 / variances))]

    def arrays(self) -> dict[str, Array | Mask | float]:
        """All that a program in another language needs to evaluate it."""
        chart, process = {k.upper(): v for k, v in vars(self._chart).items()}, self._process
        own = {"places": process.places, "inverseLengths": process.inverse_lengths}
        return (
            chart
            | own
            | {"system": process.system, "axes": self._axes, "logs": self._logs, "near": _NEAR}
        )

    def _sizes(self, places: Array) -> Array:
        """The error for each unit of the process's own, as a mean over the runs around."""
        gaps = places[:, None] - self._process.places
        weights = (np.vecdot(gaps, gaps) + _NEAR**2) ** -3
        return np.exp(weights @ self._logs / weights.sum(1) / 2)

    @cached_property
    def _logs(self) -> Array:
        """The logarithm of each run's squared error, for each unit of the process's variance.

        Too few runs leave the trend open when one is left out. Half way to the next run, the error
        is then taken to be a quarter of that run's.
        """
        variances, runs = self._process.left_out_variances, self._process.places
        if len(runs) > 1 and (unknown := variances > _OPEN).any():
            nearest = np.linalg.norm(runs[:, None] - runs, axis=2).argsort(1)[:, 1]
            halfway = np.abs(self._process.variances((runs + runs[nearest]) / 2))
            variances = np.where(unknown, 16 * halfway, variances)
        return np.log(np.maximum(self.errors**2 / variances, 1e-200))

    @cached_property
    def _axes(self) -> Mask:
        return self._chart.axes()

    def _places(self, points: Array) -> Array:
        return self._chart(points)[:, self._axes]

    @cached_property
    def _chart(self) -> Chart:
        return Chart.of(self.points)

    @cached_property
    def _process(self) -> Kriging:
        places = self._places(self.points)
        return Kriging(places, places[:, :0], True, np.r_[self.lengths, _NOISE])
