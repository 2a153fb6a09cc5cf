"""All the singular values of some snapshots, from whichever side of their matrix is smaller."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.dataset import Dataset
from cfrom.model.fields import Fields
from cfrom.reduction.pod.gram import gram, gram_trace

ONE_PASS = 1e-4  # a Gram matrix gives singular values down to this share to eight digits
_VISIBLE = 1e-7  # and those down to this share to two
_NOISE = 1e-12  # singular values below this share of the data's norm do not count


@dataclass(frozen=True)
class Fluctuations:
    """Y (k, n): the snapshots less `weights @ lifts`. It is never formed."""

    fields: Fields
    runs: Dataset
    weights: Array
    lifts: Array

    def __len__(self) -> int:
        return len(self.weights)

    def combine(self, mix: Array) -> Array:
        """`mix` (j, k) times Y, with no round-off where values are prescribed."""
        vectors, lifted = self.runs.combine(mix), mix @ self.weights
        for span in self.fields.spans:
            vectors[:, span] -= lifted @ self.lifts[:, span]
        vectors[:, self.fields.fixed] = 0
        return vectors

    def inner(self, vectors: Array) -> Array:
        """The M inner products (j, k) of `vectors` (j, n) with the rows of Y."""
        tests = self.fields.duals(vectors)
        parts = [tests @ states.T for run in self.runs for _, states in run.blocks()]
        shares = np.hstack(parts) - (tests @ self.lifts.T) @ self.weights.T
        return self.fields.total(shares)

    def gram(self, mix: Array | None = None) -> Array:
        return gram(self.fields, self.runs, (self.weights, self.lifts), mix)

    def energy(self) -> float:
        """The sum of all the squared singular values."""
        return gram_trace(self.fields, self.runs, (self.weights, self.lifts))

    def noise(self, energy: float) -> float:
        """The size of round-off in the singular values, whose squares add up to `energy`."""
        if not np.isfinite(energy):
            raise InputError("The snapshots have values that are not finite, or are too large.")
        return _NOISE * float(np.sqrt(abs(energy + self._lifted)))

    @cached_property
    def _lifted(self) -> float:
        products = self.fields.inner(self.lifts, self.lifts)
        return float(np.sum((self.weights.T @ self.weights) * products))


class Truncation(NamedTuple):
    """The `most` modes to keep, and the share of the `energy` that is enough."""

    most: int | None
    energy: float | None

    def rank(self, sizes: Array, rest: float = 0.0) -> int:
        """For these singular values, and further ones whose squares add up to `rest`."""
        count = len(sizes)
        if self.energy is not None and count:
            left = np.cumsum(sizes[::-1] ** 2)[::-1] + rest
            count = max(1, int((left > (1 - self.energy) * left[0]).sum()))
        return min(self.most or count, count)


class Spectrum(NamedTuple):
    """Falling singular values, the leading vectors (j, k) in time, and perhaps those in space."""

    sizes: Array
    mix: Array
    modes: Array | None = None


def whole_spectrum(data: Fluctuations, wanted: Truncation) -> Spectrum:
    found = _by_values(data) if data.fields.sharing.total < len(data) else None
    return found or _by_snapshots(data, wanted)


def _by_values(data: Fluctuations) -> Spectrum | None:
    """The SVD of Y L, for M = L L'. It is None if M has no such factor."""
    fields, sharing = data.fields, data.fields.sharing
    limits.check_memory("The POD", 48 * len(data) * sharing.total, "Train on fewer snapshots.")
    mass, whole = np.zeros((sharing.total,) * 2), np.zeros((len(data), sharing.total))
    mass[np.ix_(sharing.numbers, sharing.numbers)] = fields.mass.toarray()
    mine = np.concatenate([run.values[:] for run in data.runs]) - data.weights @ data.lifts
    whole[:, sharing.numbers[sharing.owns]] = mine[:, sharing.owns]
    try:
        factor = np.linalg.cholesky(fields.total(mass))
    except np.linalg.LinAlgError:
        return None
    whole = fields.total(whole) @ factor
    noise = data.noise(float(np.einsum("kn,kn", whole, whole)))
    left, sizes, _ = np.linalg.svd(whole, full_matrices=False)
    return Spectrum(sizes[sizes > noise], left.T)


def _by_snapshots(data: Fluctuations, wanted: Truncation) -> Spectrum:
    """Sirovich's method, with a second pass if small values are wanted."""
    limits.check_memory("The POD", 48 * len(data) ** 2, "Train on fewer snapshots.")
    gram = data.gram()
    noise = data.noise(np.trace(gram) if np.isfinite(gram).all() else np.inf)
    squares, mix = np.linalg.eigh(gram)  # SciPy's would wake a second pool of BLAS threads
    sizes, mix = np.sqrt(np.abs(squares[::-1])), mix[:, ::-1].T
    if sizes[wanted.rank(sizes) - 1] > ONE_PASS * sizes[0]:
        noise = max(noise, _VISIBLE * sizes[0])
    elif sizes[0] > noise:
        sizes, mix = _refine(data.gram(np.ascontiguousarray(mix)), mix)
    return Spectrum(np.sort(sizes[sizes > noise])[::-1], mix)


def _refine(gram: Array, mix: Array) -> tuple[Array, Array]:
    """Singular values and vectors to full precision, from the Gram matrix of the rotated data.

    Its entries are each accurate against their own row and column, not just against the largest.
    Scaled to a unit diagonal it has a good square root, whose SVD keeps the small values.
    """
    scale = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    squares, vectors = linalg.eigh(gram / scale / scale[:, None], driver="evd")
    left, sizes, _ = linalg.svd(scale[:, None] * vectors * np.sqrt(np.maximum(squares, 0)))
    return sizes, left.T @ mix
