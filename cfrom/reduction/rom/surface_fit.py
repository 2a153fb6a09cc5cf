"""A steady ROM from runs alone: the POD of each field, and a response for each mode."""

import heapq
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, RomWarning, whole
from cfrom.model.dataset import Dataset
from cfrom.model.equation import Equation, full_model
from cfrom.model.fields import Field
from cfrom.model.polynomial import Polynomial
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.dynamics.dynamics import Dynamics
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.response import Chart, Response, best_form, typical
from cfrom.reduction.inputs.surface import ResponseSurface
from cfrom.reduction.pod.basis import as_basis
from cfrom.reduction.pod.decomposition import check_rank, space_of
from cfrom.reduction.pod.diagnostics import coordinates
from cfrom.reduction.pod.lifting import balanced
from cfrom.reduction.pod.space import DiagnosticModes, ReducedSpace
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.rom import Rom, as_rom

_ROUND_OFF = 1e-9  # of a field's first singular value, below which a mode is not clean
# A run that is left out is missed by far more than a point between all the runs is, so only the
# slightest gain on it counts as none.
_TIE = 1.001
_MOST_MODES = 60  # that are taken unasked


def interpolate(runs: Sequence[Snapshots], rank: int | None = None) -> Rom:
    """A steady ROM that interpolates between steady runs, and needs no equation.

    Each field is divided by a power law in the parameters, and then has its own POD. A Gaussian
    process gives each mode's weight, and each of the runs' `series`.

    Args:
        runs: The training runs of a list, from `read_runs`.
        rank: The number of the state's modes. By default it has those that help to predict each run
            from the others.
    """
    if not isinstance(runs, Sequence) or not all(isinstance(run, Snapshots) for run in runs):
        raise InputError("interpolate takes a list of steady runs, as read_runs gives it.")
    fit = SurfaceFit(runs)
    check_rank(rank := fit.best_rank() if rank is None else whole("rank", rank), fit.rank)
    return fit.rom(rank)


@dataclass(frozen=True)
class LeftOut:
    """How well each run is predicted from the others. Each array has a value for each run.

    Attributes:
        errors: The state's L2 errors.
        fields: Each field's error, as a share of its norm.
        outputs: The predictions of each output.
    """

    errors: Array
    fields: Mapping[str, Array]
    outputs: Mapping[str, Array]


class _FieldFit:
    """One field of some `runs`, whose snapshots are that field alone.

    Attributes:
        path: The runs' coordinates (runs, modes), and `sizes` the norm of each of its columns.
        response: A column for each mode.
        count: The number of modes that help to predict a run from the others.
    """

    def __init__(
        self, runs: Dataset, points: Array, speeds: Array | None, degrees: Sequence[float]
    ) -> None:
        self._runs, values = runs, coordinates(runs)
        self.norms = np.linalg.norm(values, axis=1)
        laws = [self.norms] if speeds is None else [*(speeds**d for d in degrees), self.norms]
        self.form = form = best_form(Chart.of(points), points, values, laws)
        left, sizes, _ = np.linalg.svd(values / form.sizes, full_matrices=False)
        kept = sizes > _ROUND_OFF * sizes.max(initial=0)
        self.path = left[:, kept] * sizes[kept] * form.sizes
        self._mix = (left[:, kept] / sizes[kept] / form.sizes).T
        self.sizes = np.linalg.norm(self.path, axis=0)
        self.response, self._misses = form.fitted(self.path)
        self.count = _least_rank(self.squares, self.path)
        if self.count > 1:
            self._fit_each_mode()

    def _fit_each_mode(self) -> None:
        """Give each mode a kernel of its own, if that predicts better. With a shared one the modes'
        errors cancel, and with their own each can ignore the parameters that it does not feel."""
        shared, count, before = self.response, self.count, self.squares(self.count)
        own, misses = zip(*(self.form.fitted(self.path[:, [k]]) for k in range(count)), strict=True)
        trial = np.hstack([*misses, self._misses[:, count:]])
        if typical(self.squares(count, trial), self.path) < typical(before, self.path):
            rest = map(shared.column, range(count, len(self.sizes)))
            self.response, self._misses = Response.joined([*own, *rest], shared), trial

    def modes(self, count: int) -> Array:
        return self._runs.combine(self._mix[:count])

    def squares(self, count: int, misses: Array | None = None) -> Array:
        """The squared error of so many modes at each run, when that run is left out."""
        misses = self._misses if misses is None else misses
        return np.sum(misses[:, :count] ** 2, axis=1) + np.sum(self.path[:, count:] ** 2, axis=1)

    def shares(self, count: int) -> Array:
        return np.sqrt(self.squares(count)) / (self.norms + 1e-300)


def _least_rank(squares: Callable[[int], Array], path: Array) -> int:
    """The least rank whose errors' `squares` tie with the best, for runs with this `path`."""
    ranks = range(1, 1 + min(path.shape[1], _MOST_MODES))
    errors = [typical(squares(rank), path) for rank in ranks]
    return next((r for r, e in zip(ranks, errors, strict=True) if e <= _TIE * min(errors)), 0)


class SurfaceFit:
    """The fits to some steady runs, from which ROMs of any rank are cut.

    A mode lies in one field of the state, and the modes are in the order of their sizes.
    """

    def __init__(self, snapshots: Sequence[Snapshots]) -> None:
        self._runs = runs = _checked(snapshots)
        self._model: Equation = snapshots[0].model
        model = full_model(self._model)
        self._points = np.concatenate([run.model.parameters.at(run.times) for run in runs])
        if not np.ptp(self._points, axis=0).any():
            raise InputError("A steady ROM needs two or more runs that differ in a parameter.")
        self._fields = balanced(model.fields, runs)
        with threadpool_limits(1):  # the systems are small, and the BLAS's threads slow them down
            first = _FieldFit(self._part(model.fields.first), self._points, None, ())
            given = self._points, first.norms
            self._state = [
                first,
                *(_FieldFit(self._part(f), *given, (0,)) for f in model.fields.others),
            ]
            self._diagnostics = {
                name: _FieldFit(Dataset(r.diagnostic(name) for r in runs), *given, (own.degree, 1))
                for name, own in model.diagnostics.items()
                if own.reduced
            }
            self._outputs = dict(self._fitted_outputs(first.norms))
        self._weights = np.sqrt([1, *self._fields.weights])
        listed = [
            [(-weight * size, i) for size in fit.sizes]
            for i, (weight, fit) in enumerate(zip(self._weights, self._state, strict=True))
        ]
        # A field's own modes stay in their order, so a rank takes the first few of each field.
        self._owners = [i for _, i in heapq.merge(*listed)][: limits.RANK]
        check_rank(1, self.rank)

    @property
    def rank(self) -> int:
        """The most modes that a ROM can have."""
        return len(self._owners)

    def best_rank(self, tolerance: float | None = None) -> int:
        """The least rank that predicts left-out runs as well as any, or to a `tolerance`."""
        if not tolerance:
            return _least_rank(self._squares, self._path(self.rank))
        shares = [self._share(rank) for rank in range(1, self.rank + 1)]
        if min(shares) < tolerance:
            return 1 + int(np.argmax(np.array(shares) < tolerance))
        rank = self.best_rank()
        warnings.warn(
            f"No rank is expected to meet the tolerance {tolerance:g}. The best is rank {rank}, "
            f"with {shares[rank - 1]:.3g}. Add runs.",
            RomWarning,
            stacklevel=2,
        )
        return rank

    def left_out(self, rank: int) -> LeftOut:
        pairs = zip(self._fields, self._state, self._taken(rank), strict=True)
        fields = {field.name: fit.shares(count) for (field, _), fit, count in pairs}
        fields |= {name: fit.shares(fit.count) for name, fit in self._diagnostics.items()}
        outputs = {name: predicted for name, (_, predicted) in self._outputs.items()}
        return LeftOut(np.sqrt(self._squares(rank)), fields, outputs)

    def rom(self, rank: int) -> Rom:
        with threadpool_limits(1):
            surface = self._surface(rank)
        model, space = full_model(self._model), self._space(rank)
        size, count = len(space.vectors), len(self._runs)
        share = self._share(rank)
        reason = (
            f"It interpolates between {count} runs. Each of them, when it is left out, is missed "
            f"by {share:.2g} of the runs' spread, in the root mean square."
        )
        reduced = ReducedModel(
            model,
            space,
            Dynamics(Polynomial.zero(rank, size)),
            outputs=Polynomial.zero(0, size),
            output_names=(),
            output_tests=space.vectors[:0],
            masses=space.fields.inner(space.vectors, space.vectors),
            initial_filter=np.eye(rank),
            settings={"choice": "gaussian process", "reason": reason},
            estimate=replace(
                bare_estimate(space), fluctuation=self._spread, gains=self._gains(rank)
            ),
            surface=surface,
        )
        return as_rom(self._model, as_basis(self._model, space), "auto", reduced)

    def _part(self, field: Field) -> Dataset:
        return Dataset(run.part(field) for run in self._runs)

    def _fitted_outputs(self, speeds: Array) -> Iterator[tuple[str, tuple[Response, Array]]]:
        """Each with its predictions of the left-out runs."""
        runs, chart = self._runs, Chart.of(self._points)
        for name in (name for name in runs[0].series if all(name in r.series for r in runs)):
            if name not in ("time", "correction"):
                values = np.array([run.series[name][-1] for run in runs])
                laws = [values * np.sign(values[0]), speeds**2, speeds]
                form = best_form(chart, self._points, values[:, None], laws)
                response, misses = form.fitted(values[:, None])
                yield name, (response, values - misses[:, 0])

    def _taken(self, rank: int) -> list[int]:
        """How many modes of each field a rank has."""
        return [self._owners[:rank].count(i) for i in range(len(self._state))]

    def _modes(self, rank: int) -> Iterator[tuple[int, int]]:
        """The number of each mode's field, and its number there."""
        counters = [itertools.count() for _ in self._state]
        return ((i, next(counters[i])) for i in self._owners[:rank])

    def _squares(self, rank: int) -> Array:
        """The `squares` of the whole state."""
        parts = [fit.squares(n) for fit, n in zip(self._state, self._taken(rank), strict=True)]
        return np.tensordot(self._weights**2, parts, 1)

    def _share(self, rank: int) -> float:
        """The root mean square error on left-out runs, over the runs' spread."""
        return float(self._squares(rank).mean() ** 0.5 / self._spread)

    def _gains(self, rank: int) -> Array:
        """Each output's error on the left-out runs, for each unit of the state's."""
        misses = [
            np.linalg.norm(predicted - [run.series[name][-1] for run in self._runs])
            for name, (_, predicted) in self._outputs.items()
        ]
        return np.array(misses) / (self._squares(rank).sum() ** 0.5 or 1)

    def _path(self, rank: int) -> Array:
        return np.transpose(
            [self._weights[i] * self._state[i].path[:, k] for i, k in self._modes(rank)]
        )

    @cached_property
    def _spread(self) -> float:
        path = self._path(self.rank)
        return float(max(path.var(0).sum() ** 0.5, _ROUND_OFF * np.abs(path).max()))

    def _surface(self, rank: int) -> ResponseSurface:
        state = [self._state[i].response.column(k, self._weights[i]) for i, k in self._modes(rank)]
        others = {
            name: Response.joined([*map(fit.response.column, range(fit.count))], state[0])
            for name, fit in self._diagnostics.items()
        }
        outputs = Response.joined([response for response, _ in self._outputs.values()], state[0])
        errors = self._error_map(rank)
        return ResponseSurface(
            Response.joined(state, state[0]), outputs, tuple(self._outputs), others, errors
        )

    def _error_map(self, rank: int) -> ErrorMap:
        form, path = self._state[0].form, self._state[0].path
        norms, own = np.linalg.norm(self._path(rank), axis=1) + 1e-300, form.process(path)
        lengths = replace(form, axes=Chart.of(self._points).axes()).process(path).logs[:-1]

        def shares(rows: Indices) -> Array:
            return np.linalg.norm(own.without(rows)[0] * form.sizes[rows], axis=1) / norms[rows]

        plain = ErrorMap(self._points, np.sqrt(self._squares(rank)) / norms, lengths)
        return plain.with_levels(shares)

    def _space(self, rank: int) -> ReducedSpace:
        fields, runs, ones = self._fields, self._runs, np.ones((len(self._runs), 1))
        modes, owners = np.zeros((rank, fields.size)), np.array(self._owners[:rank])
        for i, (fit, count) in enumerate(zip(self._state, self._taken(rank), strict=True)):
            entries = [*fields.entries.values()][i]
            modes[owners == i, entries] = fit.modes(count) / self._weights[i]
        others = {}
        for name, fit in self._diagnostics.items():
            vectors = np.pad(fit.modes(fit.count), ((1, 0), (0, 0)))
            others[name] = DiagnosticModes(vectors, np.c_[ones, fit.path[:, : fit.count]])
        sizes = np.linalg.norm(self._path(self.rank), axis=0)
        given = ones, np.zeros((1, fields.size)), self._path(rank), modes
        space = space_of(full_model(self._model), fields, runs, *given, sizes)
        return replace(space, diagnostics=others)


def _checked(snapshots: Sequence[Snapshots]) -> Dataset:
    runs = Dataset.of(snapshots, snapshots[0].model) if snapshots else Dataset()
    if not (runs and runs.steady):
        raise InputError("interpolate takes steady runs. For runs in time, use pod and calibrate.")
    names = [list(run.model.parameters.definitions) for run in runs]
    if any(own != names[0] for own in names):
        raise InputError("The runs must all have the same parameters.")
    return runs
