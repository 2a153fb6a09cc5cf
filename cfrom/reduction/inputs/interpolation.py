"""A formula's values all over a mesh, from those at a few points: the empirical interpolation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula, Values
from cfrom.core.formulas.separation import separate
from cfrom.model.inputs import Signal
from cfrom.reduction.inputs.sampling import Ranges, closed_points, from_unit, unit_points

ROUGHEST = 1e-3  # of a formula's size: an error that begins to show beside a good ROM's own
_AIM = 1e-7  # of the samples' size, which the shapes may leave out
_SAMPLES, _TRIALS = 3 * limits.SHAPES, 60
_CHECKS = 12  # further points, at which a prediction compares the formula with its interpolant


@dataclass(frozen=True)
class Interpolant:
    """The values at all m points are `shapes @ v`, for the values v at the `chosen` ones.

    Attributes:
        chosen: (j,)
        shapes: (m, j). The columns of the points that serve only as checks are zero.
        misses: The matrix that takes v to the error at each of those.
        error: The greatest on trial values, over the formula's size. It is None if it is exact.
    """

    chosen: Indices
    shapes: Array
    misses: Array
    error: float | None = None


def exact_interpolant(signal: Signal) -> Interpolant | None:
    """The exact interpolant, or None if the formula does not separate and has many points."""
    shapes = separate(signal.formula, signal.points)
    if shapes is None and len(signal.points) > limits.SHAPES:
        return None
    return _interpolant(np.eye(len(signal.points)) if shapes is None else shapes)


def fitted_interpolant(signal: Signal, ranges: Ranges) -> Interpolant:
    """An interpolant from samples over the `ranges` of "t" and of the formula's parameters."""
    used = {n: ranges[n] for n in ranges if n in {"t", *signal.formula.parameters}}
    limits.check_memory(signal.name, 30 * _SAMPLES * len(signal.points), "Coarsen the mesh.")
    samples = _samples(signal, used, closed_points(_SAMPLES, len(used)))
    _, sizes, shapes = np.linalg.svd(samples, full_matrices=False)
    shapes = shapes[: min(int((sizes > _AIM * sizes[0]).sum()), limits.SHAPES)]
    found = _interpolant(shapes)
    trials = _samples(signal, used, unit_points(_TRIALS, len(used), skip=10 * _SAMPLES))
    gaps = trials[:, found.chosen] @ found.shapes.T - trials
    error = float(np.linalg.norm(gaps, axis=1).max())
    if error > ROUGHEST:
        varying = ", ".join(sorted(signal.formula.parameters | (signal.formula.variables & {"t"})))
        raise InputError(
            f"{signal.name} is {signal.formula}, whose dependence on {varying} can't be separated "
            f"from space: {len(shapes)} shapes leave an error of {error:.2g} of its size, and the "
            f"limit is {ROUGHEST:g}. Make it smoother, narrow the ranges, or write it as a sum of "
            "terms such as q*f(x, y)."
        )
    # Half the checks lie where the trials erred most, and half are spread over all the points.
    worst = np.argsort(np.abs(gaps).max(0))[-_CHECKS // 2 :]
    spread = (len(signal.points) * unit_points(_CHECKS // 2, 1)[:, 0]).astype(int)
    checks = np.setdiff1d(np.r_[worst, spread], found.chosen)
    return Interpolant(
        np.r_[found.chosen, checks],
        np.pad(found.shapes, ((0, 0), (0, len(checks)))),
        np.c_[found.shapes[checks], -np.eye(len(checks))],
        error,
    )


def moved_shapes(signal: Signal, chosen: Indices, points: Array, ranges: Ranges) -> Array:
    """The matrix (m, j) that gives a signal's formula at other `points`, from its `chosen` ones."""
    both = replace(signal, points=np.r_[signal.points[chosen], points])
    if (rows := separate(both.formula, both.points)) is None:
        used = {n: ranges[n] for n in ranges if n in {"t", *signal.formula.parameters}}
        rows = _samples(both, used, closed_points(_SAMPLES, len(used)))
    known, wanted = np.hsplit(rows, [len(chosen)])
    shapes = np.linalg.lstsq(known, wanted, rcond=_AIM)[0]
    if np.linalg.norm(known @ shapes - wanted) > ROUGHEST * np.linalg.norm(rows):
        raise InputError(
            f"{signal.name} is {signal.formula}, whose values on the moved mesh do not follow "
            "from those on the model's own. Write it as a sum of terms such as q*f(x, y), or give "
            "the shape's parameters other defaults."
        )
    return np.asarray(shapes.T, float)


def _interpolant(shapes: Array) -> Interpolant:
    """Pivoting picks the points at which the `shapes` (j, m) are told apart best."""
    if not len(shapes):
        return Interpolant(np.zeros(0, int), shapes.T, np.zeros((0, 0)))
    chosen = linalg.qr(shapes, mode="r", pivoting=True)[1][: len(shapes)]
    cardinal = np.asarray(np.linalg.solve(shapes[:, chosen], shapes), float)
    return Interpolant(chosen, cardinal.T, shapes[:0, chosen])


def _samples(signal: Signal, ranges: Ranges, points: Array) -> Array:
    """The formula (k, m) at some points of the unit cube, with each row scaled to the norm 1."""
    rows = from_unit(ranges, points)
    known: Values = {name: np.array([[row[name]] for row in rows]) for name in ranges}
    values = signal.formula.history(signal.points.T, np.zeros(len(rows)), known)
    if not np.isfinite(values).all():
        where = rows[int(np.isfinite(values).all(1).argmin())]
        shown = ", ".join(f"{name} = {value:g}" for name, value in where.items())
        raise InputError(f"{signal.name} is not finite at {shown}.")
    sizes = np.linalg.norm(values, axis=1, keepdims=True)
    return values / np.maximum(sizes, 1e-3 * sizes.max() or 1)


@dataclass(frozen=True)
class Sensor:
    """A formula that is read at a few `points` (dimension, j). Its readings have a `place`."""

    name: str
    formula: Formula
    points: Array
    place: slice
    positive: bool = False

    @cached_property
    def coordinates(self) -> Values:
        """The points' coordinates, which for a lone point are plain numbers."""
        rows = self.points[:, 0].tolist() if self.points.shape[1] == 1 else self.points
        return dict(zip("xyz", rows, strict=False))


@dataclass(frozen=True)
class Check:
    """`what` is wrong once a share of some data that the ROM misses is past the `limit`.

    The squares of that part and of the whole are the two quadratic `forms` in (1, readings).
    """

    what: str
    forms: Array
    limit: float

    def share(self, readings: Array) -> float:
        """The greatest miss at some `readings` (k, j), over the greatest size."""
        v = np.hstack([np.ones((len(readings), 1)), readings])
        gap, size = np.abs(np.vecdot(v @ self.forms, v)).max(1)
        return float(gap / size) ** 0.5 if size else 0.0
