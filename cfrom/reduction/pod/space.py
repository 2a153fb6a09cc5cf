"""A reduced space: an offset, the lifts of the boundary values, and the modes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError, whole
from cfrom.model.dataset import Run
from cfrom.model.fields import Carry, Fields
from cfrom.model.full_model import FullModel
from cfrom.model.outputs import Output
from cfrom.model.terms import Coefficients, Subspace
from cfrom.reduction.pod.expansion import Expansion, expand

_CLEAR = 1e-3  # of the first singular value


@dataclass(frozen=True)
class TrainingRun:
    """What a ROM keeps of one training run.

    Attributes:
        coefficients: The value of each free coefficient at the first snapshot.
        initial: The modes' coefficients from which a prediction starts by default.
        path: The coordinates (k, inputs + rank) of the snapshots. A file of format 1 lacks them.
        parameters: The values (k,) of each parameter.
        steady: Whether the run is the one state of a steady solve.
        warnings: The run's own warnings.
        series: The values (k,) of the energy and of each output.
        source: What gives the run's states, for as long as something else keeps them.
        growth: The rate at which a steady state's least stable mode grows, if that is known.
    """

    coefficients: Mapping[str, float]
    times: Array
    initial: Array
    path: Array | None
    parameters: Mapping[str, Array]
    steady: bool
    warnings: tuple[str, ...]
    series: Mapping[str, Array] = field(default_factory=dict)
    source: Callable[[], object] | None = None
    growth: float | None = None

    @property
    def unstable(self) -> bool:
        return self.growth is not None and self.growth > 0


@dataclass(frozen=True)
class DiagnosticModes:
    """The POD of a diagnostic field. At the training snapshots, the field is `path @ vectors`.

    The first of the `vectors` is its mean, and the others are orthonormal.
    """

    vectors: Array
    path: Array

    def expand(self, run: Run) -> Expansion:
        """For a run whose state is this field alone."""
        (found,) = expand(run.model.fields, run, self.vectors, np.ones((len(run), 1))).values()
        return found


@dataclass(frozen=True, eq=False)
class ReducedSpace:
    """A state is `z @ vectors`, for the coordinates z = (1, s, c, a).

    The weights s of the lifts follow from the boundary values, and c has the coefficients of the
    equations that can vary. With the 1, these are the ROM's inputs. The modes' weights a are its
    unknowns. A coefficient times a linear term is thus quadratic in z, as convection is.

    Attributes:
        fields: The fields of a state, with the weights of the inner product.
        vectors: (inputs + rank, n): the offset, the lifts, a zero for each coefficient, and the
            orthonormal modes, which are zero where values are prescribed.
        inputs: The length of (1, s, c).
        singular_values: The snapshots' singular values, for the modes that were dropped too.
        runs: The runs that the snapshots came from.
        bounds: The least and the greatest z in training, (2, inputs + rank).
        units: The unit in which z has each coefficient, by its name.
        diagnostics: The modes of each diagnostic field.
        shape: The modes of the mesh's points, if the runs have moved them.
    """

    fields: Fields
    vectors: Array
    inputs: int
    singular_values: Array
    runs: tuple[TrainingRun, ...]
    bounds: Array
    units: Mapping[str, float]
    diagnostics: Mapping[str, DiagnosticModes] = field(default_factory=dict)
    shape: DiagnosticModes | None = None

    @property
    def steady(self) -> bool:
        return self.runs[0].steady

    @property
    def rank(self) -> int:
        return len(self.vectors) - self.inputs

    @property
    def interval(self) -> float:
        """The mean time between the first run's snapshots, or some short time if it has one."""
        times = self.runs[0].times
        return float(times[-1] - times[0]) / max(1, len(times) - 1) or 0.01

    @property
    def lifts(self) -> Array:
        """The vectors (inputs, n) of the inputs."""
        return self.vectors[: self.inputs]

    @property
    def modes(self) -> Array:
        """(rank, n)"""
        return self.vectors[self.inputs :]

    @property
    def paths(self) -> list[Array]:
        """The coordinates of each training run's snapshots, where they are known."""
        return [run.path for run in self.runs if run.path is not None]

    @cached_property
    def places(self) -> dict[str, int]:
        """The place of each coefficient in z."""
        return {name: i for i, name in enumerate(self.units, self.inputs - len(self.units))}

    @cached_property
    def spatial(self) -> Mask:
        """Which coordinates weigh a vector, which are all but the coefficients."""
        return ~np.isin(np.arange(len(self.vectors)), [*self.places.values()])

    @cached_property
    def traces(self) -> Array:
        """The lifts' boundary values, (lifts, fixed)."""
        return self.vectors[1 : self.inputs - len(self.units), self.fields.fixed]

    @cached_property
    def scaled(self) -> Mask:
        """Which inputs a prediction's gain multiplies: the lifts of the first field."""
        reach = [np.abs(lift[self.fields.entries[self.fields.first]]).sum() for lift in self.lifts]
        return np.r_[False, self.fields.total(np.array(reach[1:])) > 0]

    @cached_property
    def carrier(self) -> int:
        """The place in z of the weight of the one steady lift, if there is one, and else 0.

        A fit that takes that weight for the number 1 scales with the flow under a gain.
        """
        single = len(self.traces) == 1 and self.scaled[1]
        return int(single and all(np.ptp(path[:, 1]) < 1e-9 for path in self.paths))

    @cached_property
    def energies(self) -> Array:
        """The inner products of the vectors' first fields."""
        vectors = self.vectors[:, self.fields.entries[self.fields.first]]
        return (Fields([self.fields.first]) if self.fields.others else self.fields).inner(
            vectors, vectors
        )

    @property
    def tests(self) -> Array:
        """The modes times the fields' weights. Their products with a load are its projection."""
        return self.modes * self.fields.entry_weights if self.fields.others else self.modes

    def subspace(self, folded: bool = False) -> Subspace:
        """What a term needs to know of this space to project itself."""
        places = {name: (place, self.units[name]) for name, place in self.places.items()}
        samples = np.concatenate(self.paths or [self.bounds])
        means = {name: own.vectors[0] for name, own in self.diagnostics.items()}
        return Subspace(self.vectors, self.inputs, places, samples, folded, means, self.carrier)

    def readings(self, outputs: Sequence[Output]) -> tuple[tuple[str, ...], Array]:
        """The names of some direct `outputs`, and their weights (names, inputs + rank) on z."""
        shares = np.hstack([self.vectors[:, :0], *(one.read(self.vectors) for one in outputs)])
        return tuple(n for one in outputs for n in one.names), self.fields.total(shares.T.copy())

    def moves(self, name: str) -> bool:
        """Whether a coefficient changes within a training run."""
        return any(np.ptp(path[:, self.places[name]]) for path in self.paths)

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

    def on(self, model: FullModel, carry: Carry | None = None) -> "ReducedSpace":
        """This space on the shape of a `model`, to which a `carry` may be at hand.

        The modes are made orthonormal in their order, so the first few span the same at any rank.
        """
        if model.fields.shape == self.fields.shape or model.shaping is None:
            return self
        fields, vectors = model.fields.weighted(self.fields.weights), self.vectors.copy()
        vectors[self.spatial] = (carry or fields.carry_from(self.fields))(vectors[self.spatial])
        modes = vectors[self.inputs :]
        modes[:] = np.linalg.inv(np.linalg.cholesky(fields.inner(modes, modes))) @ modes
        return replace(self, fields=fields, vectors=vectors)

    def fit_lifts(self, boundary: Array) -> Array:
        """The weights (k, lifts) with which the lifts come nearest to some values (k, fixed)."""
        products = (self.fields.total(self.traces @ v.T) for v in (self.traces, boundary))
        return np.asarray(np.linalg.solve(*products), float).T

    def fit_inputs(self, boundary: Array) -> Array:
        """The inputs for each of some boundary values (k, fixed), with zeros for c."""
        weights = self.fit_lifts(boundary - self.vectors[0, self.fields.fixed])
        return np.c_[np.ones(len(weights)), weights, np.zeros((len(weights), len(self.units)))]

    def unreached(self, boundary: Array) -> float:
        """How far some boundary values are from any that the space has, or 0 for round-off."""
        largest, offset = self.fields.sharing.group.max, self.vectors[0, self.fields.fixed]
        missed = self.fit_lifts(boundary - offset) @ self.traces + offset - boundary
        gap, size, level = (
            largest(np.abs(part).max(initial=0)) for part in (missed, boundary - offset, offset)
        )
        return gap if gap > 1e-6 * size + 1e-10 * level else 0.0

    def inputs_at(self, model: FullModel, times: Array) -> Array:
        """The inputs at some `times`, from the boundary values and the coefficients of `model`."""
        inputs, boundary = np.eye(1, self.inputs).repeat(len(times), 0), model.fields.boundary
        for first in range(0, len(times) if len(self.traces) else 0, 256):
            values = np.array([boundary.values(time) for time in times[first : first + 256]])
            inputs[first : first + 256] = self.fit_inputs(values)
        given = model.inputs.coefficients
        return self._with_coefficients(inputs, {n: one.history(times) for n, one in given.items()})

    def coefficients_in(self, z: Array) -> Coefficients:
        """The values (k,) that the coordinates `z` (k, inputs + rank) give each coefficient."""
        return {name: self.units[name] * z[:, place] for name, place in self.places.items()}

    def coordinates(self, states: Array) -> Array:
        """z (k, inputs + rank) for `states` (k, n), with a = Phi' M (u - u0) and zeros for c."""
        inputs = self.fit_inputs(states[:, self.fields.fixed])
        return np.c_[inputs, self._on_modes(states) - inputs @ self._lifted]

    def amplitudes(self, state: ArrayLike) -> Array:
        """The modes' weights a, for a state (n,) or for states (k, n) that a user gave."""
        states = np.asarray(state, dtype=float)
        if states.shape[-1:] != self.vectors.shape[1:] or not np.isfinite(states).all():
            raise InputError(f"A state of this model has {self.vectors.shape[1]} finite values.")
        found = self.coordinates(np.atleast_2d(states))[:, self.inputs :]
        return found.reshape(*states.shape[:-1], self.rank)

    def known_paths(self, runs: Sequence[Run]) -> tuple[list[Array], float] | None:
        """The runs' coordinates and their floor, if these are the lazy runs that the modes came
        from, and the singular values give that floor to many digits."""
        own = len(runs) == len(self.runs) and all(
            kept.source and run.values is kept.source()
            for run, kept in zip(runs, self.runs, strict=True)
        )
        dropped = float(np.linalg.norm(self.singular_values[self.rank :]))
        if not (own and dropped > _CLEAR * self.singular_values[0]):
            return None
        return self.paths, dropped / sum(map(len, runs)) ** 0.5

    def decompose(self, run: Run) -> tuple[Array, Array]:
        """The snapshots' coordinates (k, inputs + rank), and their distances (k,) to the space."""
        return self.expand(run)[:2]

    def expand(self, run: Run) -> tuple[Array, Array, dict[str, Expansion]]:
        """What `decompose` gives, and each field's expansion. Both are on the run's shape."""
        if (moved := self.on(run.model)) is not self:
            return moved.expand(run)
        fixed = self.fields.fixed
        inputs = self.fit_inputs(
            run.values[:, fixed] if len(self.traces) else np.zeros((len(run), len(fixed)))
        )
        found = expand(
            self.fields, run, self.vectors, self._with_coefficients(inputs, run.coefficients)
        )
        squares = np.r_[1, self.fields.weights] @ [own.rests for own in found.values()]
        return found[self.fields.first.name].coordinates, np.sqrt(np.abs(squares)), found

    def _with_coefficients(self, z: Array, values: Coefficients) -> Array:
        for name, place in self.places.items():
            z[:, place] = values.get(name, 0.0) / self.units[name]
        return z

    def _on_modes(self, states: Array) -> Array:
        if self.fields.diagonal is None:
            return self.fields.total(states @ self._duals.T)
        return self.fields.inner(self.modes, states).T

    @cached_property
    def _lifted(self) -> Array:
        return self._on_modes(self.lifts)

    @cached_property
    def _duals(self) -> Array:
        return self.fields.duals(self.modes)
