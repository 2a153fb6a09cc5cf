"""A reduced space: an offset, the lifts of the boundary values, and the modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError, whole
from cfrom.core.full_model import FullModel, first_field
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.coefficients import coefficient_values, run_coefficients


@dataclass(frozen=True)
class TrainingRun:
    """What a ROM keeps of one training run.

    `viscosity` is that of its first snapshot.
    `initial` has the coefficients that a prediction starts from by default. `path` has the
    coordinates (k, inputs + rank) of the snapshots. A file of format 1 lacks it. `parameters` has
    the values (k,) of each. A `steady` run is the one state of a steady solve. `warnings` are
    the run's own.
    """

    viscosity: float
    times: Array
    initial: Array
    path: Array | None
    parameters: Mapping[str, Array] = field(default_factory=dict)
    steady: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ReducedSpace:
    """A state is `z @ vectors`, for the coordinates z = (1, s, a).

    Attributes:
        model: The model whose mass matrix gives the inner product.
        vectors: (inputs + rank, n). The first is the offset. The next ones are the lifts, whose
            weights s(t) follow from the boundary values. The rest are the M-orthonormal modes,
            which are zero where values are prescribed.
        inputs: The length of (1, s).
        singular_values: Those of the snapshots, for the modes that were dropped too.
        runs: The runs that the snapshots came from.
        bounds: The least and the greatest z in training, (2, inputs + rank).
        scales: The unit of each coefficient of the equations that is an input. Those are the
            last of s, and their vectors are zero, so that their terms are quadratic in z too.
    """

    model: FullModel
    vectors: Array
    inputs: int
    singular_values: Array
    runs: tuple[TrainingRun, ...]
    bounds: Array
    scales: Mapping[str, float] = field(default_factory=dict)

    @property
    def steady(self) -> bool:
        return self.runs[0].steady

    @property
    def rank(self) -> int:
        return len(self.vectors) - self.inputs

    @property
    def lifts(self) -> Array:
        """The offset and the lifts, (inputs, n)."""
        return self.vectors[: self.inputs]

    @property
    def modes(self) -> Array:
        """(rank, n)"""
        return self.vectors[self.inputs :]

    @cached_property
    def traces(self) -> Array:
        """The lifts' boundary values, (lifts, fixed)."""
        return self.vectors[1 : self.inputs - len(self.scales), self.model.fixed]

    def term_place(self, name: str) -> int:
        """Where a coefficient is in z."""
        return self.inputs - len(self.scales) + list(self.scales).index(name)

    @cached_property
    def scaled(self) -> Mask:
        """Which of (1, s) a prediction may scale: the lifts of the first field."""
        reach = np.abs(self.lifts[1:, first_field(self.model)]).sum(1)
        return np.r_[False, inner_products.total(self.model, reach) > 0]

    @cached_property
    def energies(self) -> Array:
        """The M products of the vectors' first fields."""
        vectors = self.vectors.copy()
        vectors[:, first_field(self.model).stop :] = 0
        return inner_products.inner(self.model, vectors, vectors)

    def truncated(self, rank: int, what: str = "rank") -> "ReducedSpace":
        """The space of the first `rank` modes. An error calls that number `what`."""
        if whole(what, rank) > self.rank:
            raise InputError(
                f"The {what} is {rank}, and the basis has only {self.rank} modes. Lower it, or "
                "build the basis with more modes or from more snapshots."
            )
        size = self.inputs + rank
        runs = tuple(
            replace(
                run,
                initial=run.initial[:rank],
                path=None if run.path is None else run.path[:, :size],
            )
            for run in self.runs
        )
        return replace(self, vectors=self.vectors[:size], runs=runs, bounds=self.bounds[:, :size])

    def fit_lifts(self, boundary: Array) -> Array:
        """The weights (k, lifts) with which the lifts come nearest to some values (k, fixed)."""
        products = (
            inner_products.total(self.model, self.traces @ v.T) for v in (self.traces, boundary)
        )
        return np.asarray(np.linalg.solve(*products), float).T

    def fit_inputs(self, boundary: Array) -> Array:
        """The (1, s) for each of some boundary values (k, fixed), with no coefficients."""
        weights = self.fit_lifts(boundary - self.vectors[0, self.model.fixed])
        return np.c_[np.ones(len(weights)), weights, np.zeros((len(weights), len(self.scales)))]

    def unreached(self, boundary: Array) -> float:
        """How far some boundary values are from any that the space has, or 0 for round-off."""
        largest, offset = self.model.sharing.group.max, self.vectors[0, self.model.fixed]
        missed = self.fit_lifts(boundary - offset) @ self.traces + offset - boundary
        gap, size, level = (
            largest(np.abs(part).max(initial=0)) for part in (missed, boundary - offset, offset)
        )
        return gap if gap > 1e-6 * size + 1e-10 * level else 0.0

    def inputs_at(self, model: FullModel, times: Array) -> Array:
        """(1, s) at `times`, from the boundary values and the coefficients of `model`."""
        if self.inputs == 1:
            return np.ones((len(times), 1))
        pieces = np.array_split(times, 1 + len(times) // 256)
        values = (np.array([model.boundary_values(t) for t in piece]) for piece in pieces)
        inputs = np.concatenate([self.fit_inputs(block) for block in values])
        return self._with_terms(inputs, coefficient_values(self.model, model, times))

    def coordinates(self, states: Array) -> Array:
        """z (k, inputs + rank) for `states` (k, n), with a = Phi' M (u - u0)."""
        inputs, lifted = self.fit_inputs(states[:, self.model.fixed]), self.lifts @ self._tests.T
        modal = inner_products.total(self.model, states @ self._tests.T - inputs @ lifted)
        return np.c_[inputs, modal]

    def coefficients(self, state: ArrayLike) -> Array:
        """a alone, for a state (n,) or for states (k, n) that a user gave."""
        states = np.asarray(state, dtype=float)
        if states.shape[-1:] != self.vectors.shape[1:] or not np.isfinite(states).all():
            raise InputError(f"A state of this model has {self.vectors.shape[1]} finite values.")
        found = self.coordinates(np.atleast_2d(states))[:, self.inputs :]
        return found.reshape(*states.shape[:-1], self.rank)

    def decompose(self, run: Snapshots) -> tuple[Array, Array]:
        """The snapshots' coordinates (k, inputs + rank), and their distances (k,) to the space."""
        parts = []
        for _, states in inner_products.blocks(run):
            z = self.coordinates(states)
            parts.append((z, inner_products.norms(self.model, states - z @ self.vectors)))
        coordinates, distances = (np.concatenate(part) for part in zip(*parts, strict=True))
        return self._with_terms(coordinates, run_coefficients(self.model, run)), distances

    def _with_terms(self, z: Array, values: Mapping[str, Array]) -> Array:
        for name, scale in self.scales.items():
            z[:, self.term_place(name)] = values[name] / scale
        return z

    @cached_property
    def _tests(self) -> Array:
        return inner_products.weighted(self.model, self.modes)
