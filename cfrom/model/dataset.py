"""Runs with their snapshots, whoever computed them. A single run is a dataset of one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.model.equation import Equation, full_model
from cfrom.model.fields import Field, Fields
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import VISCOSITY
from cfrom.model.snapshots import LazyArray, Snapshots, columns_of, is_steady, rows_of

_BLOCK = 2_000_000  # values in one block: 16 MB, which is enough for the BLAS to reach its speed
_THREADS, _FEW = 4, 500  # that share the blocks of up to so many snapshots


def block_size(group: Group) -> int:
    """The values that each process takes at once. Up to eight of them share one block."""
    return _BLOCK // min(group.size, 8)


@dataclass(frozen=True, eq=False)
class Run:
    """The states `values` (k, n) of a `model` at some `times` (k,). They may be on disk.

    Attributes:
        overrides: The free coefficients that the run had in the place of its model's own.
        series: The outputs that it recorded, with their "time".
        warnings: The reasons to doubt it.
        steady: Whether it is the one state of a steady solve.
        diagnostics: The values (k, m) of each of the model's diagnostic fields.
        points: The mesh's points (1, j), if it has moved them from the model's.
        growth: The rate at which a steady state's least stable mode grows, if that is known. It is
            no more than zero for a stable one. That it is positive is not among the `warnings`.
    """

    model: FullModel
    times: Array
    values: Array | LazyArray
    overrides: Mapping[str, float]
    series: Mapping[str, Array]
    warnings: tuple[str, ...]
    steady: bool
    diagnostics: Mapping[str, Array | LazyArray] = field(default_factory=dict)
    points: Array | LazyArray | None = None
    growth: float | None = None

    @classmethod
    def of(cls, snapshots: Snapshots) -> "Run":
        model, given = full_model(snapshots.model), snapshots.viscosity or 0.0
        own = model.inputs.coefficients[VISCOSITY]
        overrides = {} if own.moving and math.isclose(given, own.value) else {VISCOSITY: given}
        said, growth = snapshots.run, None
        warnings = tuple(
            text for text in said.get("warnings", ()) if text != said.get("instability")
        )
        if said.get("eigenvalues"):
            growth = min(said["eigenvalues"][0][0], 0.0 if said["stable"] else math.inf)
        facts = snapshots.series, warnings, is_steady(snapshots)
        for name in model.diagnostics.keys() - snapshots.fields.keys():
            raise InputError(f"The snapshots lack their model's field {name}.")
        beside = snapshots.fields, snapshots.points, growth
        return cls(model, snapshots.times, snapshots.values, overrides, *facts, *beside)

    def recorded(self, model: FullModel) -> dict[str, Array]:
        """The energy and the outputs at the snapshots, as far as the run has them.

        If a `model` on the same mesh has probes that the run lacked, they are read from its states.
        """
        names, series = (n for output in self.model.outputs for n in output.names), self.series
        known = (name for name in ("energy", *names) if name in series)
        found = {name: np.interp(self.times, series["time"], series[name]) for name in known}
        lacking = [one for one in model.outputs if one.direct and {*one.names} - found.keys()]
        if lacking and not model.shaping and self.points is None:
            rows = [np.hstack([one.read(own) for one in lacking]) for _, own in self.blocks()]
            values = model.fields.total(np.concatenate(rows)).T
            found = (
                dict(zip((n for one in lacking for n in one.names), values, strict=True)) | found
            )
        return found

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def coefficients(self) -> dict[str, Array]:
        """The values (k,) of each of the model's coefficients."""
        own = {n: one.history(self.times) for n, one in self.model.inputs.coefficients.items()}
        return own | {name: np.full(len(self), value) for name, value in self.overrides.items()}

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some whole snapshots at a time, with their rows. Every process takes the same ones."""
        sharing = self.model.fields.sharing
        count = max(2, block_size(sharing.group) * sharing.group.size // sharing.total)
        for start in range(0, len(self), count):
            yield slice(start, start + count), self.values[start : start + count]

    def given(self, rows: slice) -> dict[str, Array]:
        """What the terms need to know of some snapshots besides their states."""
        own = {name: values[rows] for name, values in self.coefficients.items()}
        terms = (*self.model.terms, *(t for output in self.model.outputs for t in output.terms))
        needed = {name for term in terms for name in term.needs}
        return own | {n: values[rows] for n, values in self.diagnostics.items() if n in needed}

    def diagnostic(self, name: str) -> "Run":
        """The run whose state is one diagnostic field of this one."""
        return self.with_state(self.model.diagnostics[name].field, self.diagnostics[name])

    def part(self, part: Field) -> "Run":
        """The run whose state is one field of this one's. That field is named by any model's."""
        entries = next(own for one, own in self.model.fields if one.name == part.name)
        return self.with_state(part, columns_of(self.values, entries))

    def with_state(self, state: Field, values: Array | LazyArray) -> "Run":
        model = FullModel(state.name, Fields([state]), ())
        return replace(
            self, model=model, times=self.times[: len(values)], values=values, diagnostics={}
        )


class Dataset(tuple[Run, ...]):
    """Some runs on one mesh. Its snapshots are those of each run in turn."""

    @classmethod
    def of(cls, snapshots: Snapshots | Sequence[Snapshots], model: Equation) -> "Dataset":
        """One run or several, if they all lie on the `model`'s mesh, in any of its shapes."""
        runs = list(snapshots) if isinstance(snapshots, Sequence) else [snapshots]
        if not runs or not all(isinstance(run, Snapshots) for run in runs):
            raise InputError("snapshots must be Snapshots, or a list of them, one for each run.")
        family = (ours := full_model(model).shaping) and ours.family
        for other in (run.model for run in runs if run.model is not model):
            if ours and (theirs := full_model(other).shaping) and theirs.family == family:
                continue
            mass = other.mass
            if mass.shape != model.mass.shape or not np.allclose(
                mass.diagonal(), model.mass.diagonal(), 1e-8, 0
            ):
                raise InputError("The snapshots are from another mesh than the model's.")
        return cls(map(Run.of, runs))

    @property
    def size(self) -> int:
        """The number of snapshots."""
        return sum(map(len, self))

    @property
    def steady(self) -> bool:
        if len({run.steady for run in self}) > 1:
            raise InputError(
                "Some of these runs are steady and some are in time. A ROM has one kind."
            )
        return self[0].steady

    def split(self, rows: Array) -> list[Array]:
        """Each run's part of an array that has a row for each snapshot."""
        return np.split(rows, np.cumsum([len(run) for run in self])[:-1])

    def meshes(self) -> "Dataset":
        """For runs that all have `points`: one snapshot of each, whose state is those."""
        points = [run.points for run in self if run.points is not None]
        state = Field("points", sparse.eye_array(points[0].shape[1], format="csr"))
        state.sharing = self[0].model.points()
        state.mass.data[:] = state.sharing.owns
        return Dataset(run.with_state(state, own) for run, own in zip(self, points, strict=True))

    def thinned(self, every: int) -> "Dataset":
        """The runs with one in `every` of their states."""
        rows = slice(None, None, every)
        return Dataset(
            replace(r, times=r.times[rows], values=rows_of(r.values, rows), diagnostics={})
            for r in self
        )

    def spans(self, entries: slice = slice(None)) -> list[slice]:
        """Stretches of some `entries` of a state, in which all the snapshots make a block."""
        first, last, _ = entries.indices(self[0].values.shape[1])
        width = max(256, block_size(self[0].model.fields.sharing.group) // self.size)
        return [slice(start, min(start + width, last)) for start in range(first, last, width)]

    def columns(self, which: slice | Indices) -> Array:
        """Some entries of all the snapshots."""
        if not isinstance(which, slice) and which[-1] - which[0] + 1 == len(which):
            which = slice(which[0], which[-1] + 1)
        parts = [run.values[:, which] for run in self]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def combine(self, weights: Array) -> Array:
        """`weights` (j, k) times the k snapshots, which gives j states."""
        result = np.empty((len(weights), self[0].values.shape[1]))

        def fill(span: slice) -> float:
            result[:, span] = weights @ self.columns(span)
            return 0.0

        self.sum_over_spans(fill)
        return result

    def sum_over_spans(
        self, work: Callable[[slice], Array | float], entries: slice = slice(None)
    ) -> Array:
        """The sum of `work` over the `spans`.

        Few snapshots leave the BLAS too little to do, and then a few threads share the spans.
        """
        spans = self.spans(entries)

        def total(some: list[slice]) -> Array:
            return np.asarray(sum(map(work, some)))

        if len(spans) < 2 * _THREADS or self.size > _FEW:
            return total(spans)
        with threadpool_limits(1):
            shares = [spans[i::_THREADS] for i in range(_THREADS)]
            return np.asarray(sum(self[0].model.fields.sharing.group.on_cores(total, shares)))
