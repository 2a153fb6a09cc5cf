"""Values that are NaN: where a view is masked, and where a measurement failed now and then."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.importing.transfer import Samples
from cfrom.fem.mesh.grid import Grid
from cfrom.io.spool import Spool

_LOPSIDED = 100  # times less, for how a place with all its neighbours on one side counts
_PASSES = 2  # over the filled fields, as a mean that lacks some times is out of step with the rest
_SEEN = 0.5  # of the times: a place with fewer values is masked throughout


class Filled:
    """The `fields` of a series, read once, at the places that are `kept` on their `whole` grid.

    A gap there gets the place's mean in time, and the smoothest departure from it that the values
    around allow.
    """

    def __init__(self, fields: Iterable[Samples], times: Array, sources: Sequence[Path]) -> None:
        rest = iter(fields)
        self.first = first = next(rest)
        self.whole, self._shape = first.grid(), (len(first.values), first.values[0].size)
        self._spool, sums = Spool(first.values.size), np.zeros(self._shape)
        seen = np.zeros(len(sums), int)
        for index, field in enumerate(itertools.chain([first], rest)):
            if not field.lie_as(first):
                raise InputError(f"{sources[index]}: Its mesh is not that of the first snapshot.")
            values = field.values.reshape(self._shape).astype(float)
            good = ~np.isnan(values.sum(1))
            if not (good.any() and np.nanmax(np.abs(values)) < 1e100):
                fault = (
                    "is not finite" if good.any() else "has no value that is finite and unflagged"
                )
                raise InputError(f"The snapshot at t = {times[index]:g} {fault}.")
            sums[good], seen = sums[good] + values[good], seen + good
            self._spool.append(values)
        self.kept: Mask = seen > _SEEN * len(times)
        self.grid, counts = self.whole.only(self.kept), seen[self.kept]
        if not self.grid.simplices.size:
            raise InputError(
                "Nearly all the values are NaN, or flagged as bad, at most of the times."
            )
        self._mean = sums[self.kept] / counts[:, None]
        if masked := int((~self.kept).sum()):
            note(
                f"{masked:,} of the {len(self.kept):,} places are masked, as they have no value at "
                "half of the times or more."
            )
        if gaps := int((len(times) - counts).sum()):
            note(
                f"{gaps:,} values ({gaps / len(times) / len(counts):.2%}) are gaps, "
                "and are filled in from those around them."
            )
            self._roughness = _roughness(self.grid)
            for _ in range(_PASSES):
                self._mean = sum(map(self, range(len(times))), 0 * self._mean) / len(times)

    def __call__(self, index: int) -> Array:
        """(places, components)"""
        values = self._spool.rows([index])[0].reshape(self._shape)[self.kept]
        if (gaps := np.isnan(values.sum(1))).any():
            rows = self._roughness[np.flatnonzero(gaps)]
            known = rows @ np.where(gaps[:, None], 0, values - self._mean)
            found = spsolve(rows[:, np.flatnonzero(gaps)].tocsc(), -known)
            values[gaps] = self._mean[gaps] + np.reshape(found, known.shape)
        return values


def _roughness(grid: Grid) -> sparse.csr_array:
    """L W L for the graph's Laplacian L, and a little more, so that a lone place gets its mean."""
    cells = grid.incidence.astype(float)
    links = sparse.csr_array(cells.T @ cells if grid.parents is None else cells @ cells.T).sign()
    laplacian = sparse.diags_array(links.sum(1)) - links
    # At an edge the neighbours lie to one side, and a plain slope would pass for roughness.
    starts, ends = links.nonzero()
    arms = grid.places[ends] - grid.places[starts]
    drifts = sum(np.bincount(starts, arm, len(grid.places)) ** 2 for arm in arms.T)
    spreads = np.bincount(starts, (arms**2).sum(1), len(grid.places))
    trust = sparse.diags_array(1 / (1 + _LOPSIDED * drifts / (spreads + 1e-300)))
    return sparse.csr_array(laplacian @ trust @ laplacian + 1e-8 * sparse.eye_array(links.shape[0]))
