"""A reduced space: an offset, the lifts of the boundary values, and the modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError, whole
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products as rows


@dataclass(frozen=True)
class Anchor:
    """What a ROM keeps of one training run: its viscosity, its times and its first coefficients."""

    viscosity: float
    times: Array
    initial: Array


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """M-orthonormal `modes` (n, rank), and the `singular_values` of the snapshots behind them.

    A state is `z @ _vectors` for the coordinates z = (1, s, a). The first vector is the offset.
    The next ones are lifts, whose weights s(t) follow from the boundary values. The rest are the
    modes, which are zero where values are prescribed.
    """

    model: Equation
    singular_values: Array
    _vectors: Array
    _inputs: int  # the length of (1, s)
    _anchors: tuple[Anchor, ...]
    _bounds: Array  # the least and the greatest z in training

    def __repr__(self) -> str:
        energy = self.singular_values**2
        return (
            f"Basis({self.rank} modes of {self.model._sharing.total:,} values, "
            f"with {energy[: self.rank].sum() / energy.sum():.4%} of the energy)"
        )

    @property
    def rank(self) -> int:
        return len(self._vectors) - self._inputs

    @property
    def modes(self) -> Array:
        return self._vectors[self._inputs :].T

    def offset(self, time: float = 0.0) -> Array:
        """u0 (n,): the mean or the lifting, with the boundary values of `time`."""
        return self._drivers(self.model, np.array([time]))[0] @ self._vectors[: self._inputs]

    def project(self, state: ArrayLike) -> Array:
        """a = Phi' M (u - u0): (rank,) for a state (n,), and (k, rank) for states (k, n)."""
        states = np.asarray(state, dtype=float)
        if states.shape[-1:] != self._vectors.shape[1:] or not np.isfinite(states).all():
            raise InputError(f"A state of this model has {self._vectors.shape[1]} finite values.")
        found = self._coordinates(np.atleast_2d(states))[:, self._inputs :]
        return found.reshape(*states.shape[:-1], self.rank)

    def _leading(self, rank: int, what: str = "rank") -> "Basis":
        if whole(what, rank) > self.rank:
            raise InputError(
                f"The {what} is {rank}, and the basis has only {self.rank} modes. Lower it, or "
                "build the basis with more modes or from more snapshots."
            )
        anchors = tuple(replace(a, initial=a.initial[:rank]) for a in self._anchors)
        size = self._inputs + rank
        return replace(
            self, _vectors=self._vectors[:size], _anchors=anchors, _bounds=self._bounds[:, :size]
        )

    @cached_property
    def _tests(self) -> Array:
        return rows.weighted(self.model, self._vectors[self._inputs :])

    @cached_property
    def _traces(self) -> Array:
        return self._vectors[1 : self._inputs, self.model._fixed]

    def _fit(self, boundary: Array) -> Array:
        """(1, s) for boundary values (k, fixed)."""
        traces, model = self._traces, self.model
        products = rows.total(model, traces @ traces.T), rows.total(model, traces @ boundary.T)
        return np.c_[np.ones(len(boundary)), np.linalg.solve(*products).T]

    def _drivers(self, model: Equation, times: Array) -> Array:
        """(1, s) at `times`, from the model's boundary values."""
        if self._inputs == 1:
            return np.ones((len(times), 1))
        pieces = np.array_split(times, 1 + len(times) // 256)
        return np.concatenate(
            [self._fit(np.array([model._boundary(t) for t in p])) for p in pieces]
        )

    def _coordinates(self, states: Array) -> Array:
        inputs = self._fit(states[:, self.model._fixed])
        lifted = self._vectors[: self._inputs] @ self._tests.T
        return np.c_[inputs, rows.total(self.model, states @ self._tests.T - inputs @ lifted)]

    def _decompose(self, run: Snapshots) -> tuple[Array, Array]:
        """The snapshots' coordinates (k, inputs + rank), and their distances (k,) to the space."""
        parts = []
        for _, states in rows.blocks(run):
            z = self._coordinates(states)
            parts.append((z, rows.norms(self.model, states - z @ self._vectors)))
        coordinates, distances = (np.concatenate(part) for part in zip(*parts, strict=True))
        return coordinates, distances
