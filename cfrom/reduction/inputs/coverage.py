"""The parameters that a ROM was trained at."""

from collections.abc import Mapping, Sequence

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.formulas.parameters import Parameters
from cfrom.reduction.pod.space import TrainingRun

# Of the range of an input. Its peaks fall between the snapshots, so training went a little further.
BETWEEN = 0.05


class Coverage:
    """Arrays have a column for each of the `parameters`. `points` has the free coefficients too.

    Attributes:
        points: The values with which each run starts.
        low: The least value in training, and `high` the greatest.
        limits: `low` and `high`, each moved out as far as a prediction may go with no warning.
        swept: The range of each parameter that is a number in each run, and differs between them
            of its own accord.
        weights: The inverse of the spread of the `points`, or zero where they have none.
    """

    def __init__(self, parameters: Parameters, runs: Sequence[TrainingRun]) -> None:
        self.names, self.coefficients = list(parameters.definitions), list(runs[0].coefficients)
        tables = [run_values(parameters, run) for run in runs]
        self.points = np.c_[
            [table[0] for table in tables], [[*run.coefficients.values()] for run in runs]
        ]
        every = np.concatenate(tables)
        self.low, self.high = every.min(0), every.max(0)
        moves = np.max([np.ptp(table, axis=0) for table in tables], axis=0)
        slack = BETWEEN * moves + 1e-9 * np.abs(every).max(0)
        self.limits = np.array([self.low - slack, self.high + slack])
        spread = np.ptp(self.points, axis=0)
        self.weights = np.divide(1, spread, out=0 * spread, where=spread > 0)
        varied = {name for name, size in zip(self.names, spread, strict=False) if size}
        free = [
            i for i, n in enumerate(self.names) if n in varied and not parameters[n].uses & varied
        ]
        self.swept = {
            self.names[i]: (float(self.low[i]), float(self.high[i])) for i in free if not moves[i]
        }
        self._free = free

    def nearest(self, point: Array) -> int:
        """The number of the run that starts nearest to a `point`."""
        gaps = (self.points - point) * self.weights
        return int(np.vecdot(gaps, gaps).argmin())

    def axes(self) -> Indices:
        """The columns of the `points` that tell the runs apart, with none that repeats another."""
        count, points = len(self.names), self.points
        free = [i for i in range(count, points.shape[1]) if self.weights[i]]
        own = (
            i
            for i in self._free
            if not any(np.allclose(points[:, i], points[:, j], 1e-9, 0) for j in free)
        )
        return np.array([*own, *free], int)

    def is_beside(self, point: Array, run: int) -> bool:
        """Whether no other run lies between a `point` and this one: in the ball that has the two
        at its poles. Runs with the same parameters do not hide each other."""
        gaps = (self.points - point) * self.weights
        others = (self.points - self.points[run]) * self.weights
        return not ((np.vecdot(gaps, others) <= 0) & others.any(1)).any()

    def distances(self, points: Array, others: Array) -> Array:
        """The distance from each point to the nearest of the `others`, in the swept parameters."""
        return np.linalg.norm(self._gaps(points, others), axis=1)

    def between(self, values: Array, curvatures: Array) -> float:
        """The error that some `curvatures` give at the `values` (k, parameters), in the mean."""
        gaps = self._gaps(values[:: -(-len(values) // 16)], self.points)
        return float(np.sqrt(np.mean(np.sum((curvatures * gaps**2) ** 2, axis=1))))

    def unbent(self, coefficients: Mapping[str, Array]) -> float:
        """The greatest relative gap to the runs, of the `coefficients` that had only two values."""
        pairs = zip(self.coefficients, self.points[:, len(self.names) :].T, strict=True)
        levels = [(coefficients[name][0], np.unique(column)) for name, column in pairs]
        gaps = (abs(two - x) / np.hypot(two, x) for x, two in levels if len(two) == 2 and x)
        return max((2**0.5 * float(own.min()) for own in gaps), default=0.0)

    def _gaps(self, points: Array, others: Array) -> Array:
        count = len(self.names)
        weights = self.weights[:count] * [name in self.swept for name in self.names]
        gaps = (points[:, None, :count] - others[:, :count]) * weights
        return gaps[np.arange(len(gaps)), np.vecdot(gaps, gaps).argmin(1)]

    def slopes(self, values: Array) -> Array:
        """The slopes (j, columns) of the plane through `values` (runs, j) at the `points`."""
        slopes, free = np.zeros((values.shape[1], len(self.weights))), self._free
        places = (self.points - self.points.mean(0))[:, free] * self.weights[free]
        fit = np.linalg.lstsq(places, values - values.mean(0), rcond=1e-6)[0]
        slopes[:, free] = fit.T * self.weights[free]
        return slopes

    def outside(self, values: Array) -> list[str]:
        """A clause for each parameter whose `values` (k, parameters) leave the training's range."""
        past, clauses = np.maximum(self.limits[0] - values, values - self.limits[1]), []
        for i in sorted({*(past > 0).nonzero()[1].tolist()}):
            value = values[past[:, i].argmax(), i]
            verb = "reaches" if np.ptp(values[:, i]) else "is"
            had = span(self.low[i], self.high[i])
            clauses.append(f"{self.names[i]} {verb} {value:g}, and training had {had}")
        return clauses


def span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def run_values(parameters: Parameters, run: TrainingRun) -> Array:
    """(times, parameters). One that the run's own model lacked has its default."""
    if parameters.definitions.keys() <= run.parameters.keys():
        values = np.empty((len(run.times), len(parameters.definitions)))
    else:
        values = parameters.at(run.times)
    for column, name in zip(values.T, parameters.definitions, strict=True):
        column[:] = run.parameters.get(name, column)
    return values
