"""The error of each field of a prediction, from one pass over the snapshots."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.model.dataset import Run
from cfrom.model.fields import Field, Fields
from cfrom.reduction.pod.space import ReducedSpace


@dataclass(frozen=True)
class Expansion:
    """One field of k snapshots, as `coordinates @ vectors` and a rest.

    Attributes:
        gram: The inner products of the vectors.
        overlaps: Those (k, vectors) of the rests with the vectors.
        rests: The squared norms (k,) of the rests.
    """

    coordinates: Array
    gram: Array
    overlaps: Array
    rests: Array

    def squared_errors(self, path: Array) -> Array:
        """(k,), for a prediction that has these weights (k, j) of the first j vectors."""
        gaps = self.coordinates - np.pad(path, ((0, 0), (0, len(self.gram) - path.shape[1])))
        return np.abs(self.rests + np.sum(gaps * (2 * self.overlaps + gaps @ self.gram), axis=1))

    def share(self, path: Array, rows: Mask) -> float | None:
        """The L2 error over some `rows`, as a share of the field's own norm there."""
        error, norm = (self.squared_errors(own)[rows].sum() for own in (path, path[:, :0]))
        return float(np.sqrt(error / norm if norm else min(error, 1))) if rows.any() else None


def expand_state(space: ReducedSpace, run: Run) -> tuple[Array, Array, dict[str, Expansion]]:
    """What `ReducedSpace.decompose` gives, and the expansion of each field of the state."""
    found = [_Sums(field, space.vectors[:, entries]) for field, entries in space.fields]
    paths = []
    for _, states in run.blocks():
        paths.append(space.coordinates(states))
        for sums, (_, entries) in zip(found, space.fields, strict=True):
            sums.add(states[:, entries], paths[-1])
    z = space.with_coefficients(np.concatenate(paths), run.coefficients)
    fields = {
        field.name: sums.expansion(z) for sums, (field, _) in zip(found, space.fields, strict=True)
    }
    squares = np.r_[1, space.fields.weights] @ [own.rests for own in fields.values()]
    return z, np.sqrt(np.abs(squares)), fields


def expand_diagnostic(space: ReducedSpace, run: Run, name: str) -> Expansion:
    own, vectors, paths = run.diagnostic(name), space.diagnostics[name].vectors, []
    fields = own.model.fields
    sums = _Sums(fields.first, vectors)
    for _, values in own.blocks():
        paths.append(np.c_[np.ones(len(values)), fields.inner(vectors[1:], values - vectors[0]).T])
        sums.add(values, paths[-1])
    return sums.expansion(np.concatenate(paths))


class _Sums:
    def __init__(self, field: Field, vectors: Array) -> None:
        self._alone, self._vectors, self._rows = Fields([field]), vectors, list[Array]()

    def add(self, values: Array, coordinates: Array) -> None:
        rests = values - coordinates @ self._vectors
        self._rows.append(
            np.c_[self._alone.norms(rests) ** 2, self._alone.inner(self._vectors, rests).T]
        )

    def expansion(self, coordinates: Array) -> Expansion:
        table, gram = np.concatenate(self._rows), self._alone.inner(self._vectors, self._vectors)
        return Expansion(coordinates, gram, table[:, 1:], table[:, 0])
