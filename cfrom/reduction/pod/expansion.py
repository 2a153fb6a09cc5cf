"""Snapshots as combinations of some vectors, and what those leave of each field."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.model.dataset import Dataset, Run
from cfrom.model.fields import Field, Fields

# Of a snapshot's squared distance from the offset and the lifts. A smaller rest loses its digits as
# a difference, and takes a second pass over the snapshots.
_CLEAR = 1e-8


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

    def moved(self, coordinates: Array) -> "Expansion":
        """The expansion of the same snapshots at other `coordinates`."""
        overlaps = self.overlaps + (self.coordinates - coordinates) @ self.gram
        return Expansion(coordinates, self.gram, overlaps, self.squared_errors(coordinates))

    def share(self, path: Array, rows: Mask) -> float | None:
        """The L2 error over some `rows`, as a share of the field's own norm there."""
        error, norm = (self.squared_errors(own)[rows].sum() for own in (path, path[:, :0]))
        return float(np.sqrt(error / norm if norm else min(error, 1))) if rows.any() else None


def expand(fields: Fields, run: Run, vectors: Array, inputs: Array) -> dict[str, Expansion]:
    """Each field of the snapshots. The first vectors have the weights `inputs` (k, j), and the
    others are orthonormal modes, on which the snapshots are projected."""
    z, weights = (
        np.pad(inputs, ((0, 0), (0, len(vectors) - inputs.shape[1]))),
        np.r_[1, fields.weights],
    )
    first = _at(fields, run, vectors, z)
    overlaps = np.tensordot(weights, [own.overlaps for own in first.values()], 1)
    z = np.c_[inputs, overlaps[:, inputs.shape[1] :]]
    found = {name: own.moved(z) for name, own in first.items()}
    clear = all((found[name].rests >= _CLEAR * own.rests).all() for name, own in first.items())
    return found if clear else _at(fields, run, vectors, z)


def _at(fields: Fields, run: Run, vectors: Array, coordinates: Array) -> dict[str, Expansion]:
    found = {}
    for field, entries in fields:
        alone, own = Fields([field]), vectors[:, entries]
        table = fields.total(
            (_by_snapshots if alone.diagonal is None else _by_spans)(
                field, entries, run, vectors, coordinates
            )
        )
        found[field.name] = Expansion(coordinates, alone.inner(own, own), table[:, 1:], table[:, 0])
    return found


def _by_snapshots(
    field: Field, entries: slice, run: Run, vectors: Array, coordinates: Array
) -> Array:
    """For each snapshot, the squared norm of its rest, and the rest's products with the vectors."""
    rows = []
    for some, states in run.blocks():
        rests = states[:, entries] - coordinates[some] @ vectors[:, entries]
        duals = (field.mass @ rests.T).T
        rows.append(np.c_[np.einsum("kn,kn->k", duals, rests), duals @ vectors[:, entries].T])
    return np.concatenate(rows)


def _by_spans(field: Field, entries: slice, run: Run, vectors: Array, coordinates: Array) -> Array:
    """`_by_snapshots` for a diagonal mass, which reads the vectors only once."""

    def shares(span: slice) -> Array:
        masses = field.mass.data[span.start - entries.start : span.stop - entries.start]
        rests = coordinates @ vectors[:, span]
        np.subtract(run.values[:, span], rests, out=rests)
        overlaps = rests @ (vectors[:, span] * masses).T
        return np.c_[np.square(rests, out=rests) @ masses, overlaps]

    return Dataset([run]).sum_over_spans(shares, entries)
