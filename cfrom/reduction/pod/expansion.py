"""Snapshots as combinations of some vectors, and what those leave of each field."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.model.dataset import Dataset, Run
from cfrom.model.fields import Fields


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


def products(fields: Fields, run: Run, vectors: Array) -> Array:
    """The inner products (k, j) of the snapshots with some `vectors`, for a diagonal mass."""
    assert fields.diagonal is not None
    parts = (
        run.values[:, span] @ (vectors[:, span] * fields.diagonal[span]).T
        for span in Dataset([run]).spans()
    )
    return fields.total(sum(parts, np.zeros((len(run), len(vectors)))))


def expand(fields: Fields, run: Run, vectors: Array, coordinates: Array) -> dict[str, Expansion]:
    """Each field of the snapshots, which have these `coordinates` (k, j) on the `vectors`."""
    alone = {field: Fields([field]) for field, _ in fields}
    sums = {field: np.zeros((len(run), 1 + len(vectors))) for field in alone}
    if fields.diagonal is None:
        for rows, states in run.blocks():
            rests = states - coordinates[rows] @ vectors
            for field, entries in fields:
                duals = alone[field].duals(rests[:, entries])
                sums[field][rows] = np.c_[
                    np.einsum("kn,kn->k", duals, rests[:, entries]), duals @ vectors[:, entries].T
                ]
    else:  # a stretch of all the snapshots at a time, so that the vectors are read only once
        for field, entries in fields:
            for span in Dataset([run]).spans(entries):
                rests = coordinates @ vectors[:, span]
                np.subtract(run.values[:, span], rests, out=rests)
                masses = field.mass.data[span.start - entries.start : span.stop - entries.start]
                sums[field][:, 0] += np.einsum("kn,kn,n->k", rests, rests, masses)
                sums[field][:, 1:] += rests @ (vectors[:, span] * masses).T
    found = {}
    for field, entries in fields:
        table, gram = (
            fields.total(sums[field]),
            alone[field].inner(vectors[:, entries], vectors[:, entries]),
        )
        found[field.name] = Expansion(coordinates, gram, table[:, 1:], table[:, 0])
    return found
