"""Values that are NaN: where a view is masked, and where a measurement failed now and then."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.importing.transfer import Samples
from cfrom.fem.mesh.grid import Grid
from cfrom.io.series.spool import Spool

_SEEN = 0.5  # of the times: a place with fewer values is masked throughout


class Filled:
    """The `fields` of a series, read once, at the places that are `kept` on their `whole` grid.

    A gap there gets the place's mean in time, and the smoothest departure from it that the values
    around allow.
    """

    def __init__(
        self, fields: Iterable[Samples], times: Array, source: Callable[[int], str]
    ) -> None:
        for index, field in enumerate(fields):
            if not index:
                self.first, self.whole = field, field.grid()
                self._shape = (len(field.values), field.values[0].size)
                self._spool, sums, seen = Spool(field.values.size), 0.0, 0
            if not field.lie_as(self.first):
                raise InputError(f"{source(index)}: Its mesh is not that of the first snapshot.")
            values = field.values.reshape(self._shape).astype(float)
            if np.isinf(values).any() or np.isnan(values).any(1).all():
                raise InputError(f"The snapshot at t = {times[index]:g} is not finite.")
            good = ~np.isnan(values).any(1)
            sums, seen = sums + np.where(good[:, None], values, 0), seen + good
            self._spool.append(values)
        self.kept: Mask = np.asarray(seen) > _SEEN * len(times)
        self.grid, counts = self.whole.only(self.kept), np.asarray(seen)[self.kept]
        if not self.grid.simplices.size:
            raise InputError("Nearly all the values are NaN at most of the times.")
        self._mean = np.asarray(sums)[self.kept] / counts[:, None]
        if masked := int((~self.kept).sum()):
            note(
                f"{masked:,} of the {len(self.kept):,} places are masked: they are NaN at half of the times or more."
            )
        if gaps := int((len(times) - counts).sum()):
            share = gaps / len(times) / len(counts)
            note(
                f"{gaps:,} other values ({share:.2%}) are NaN, and are filled in from those around them."
            )
            self._roughness = _roughness(self.grid)

    def __call__(self, index: int) -> Array:
        """(places, components)"""
        values = self._spool.read(np.array([index]), None).reshape(self._shape)[self.kept]
        if (gaps := np.isnan(values).any(1)).any():
            rows = self._roughness[np.flatnonzero(gaps)]
            known = rows @ np.where(gaps[:, None], 0, values - self._mean)
            found = spsolve(rows[:, np.flatnonzero(gaps)].tocsc(), -known)
            values[gaps] = self._mean[gaps] + np.reshape(found, known.shape)
        return values


def _roughness(grid: Grid) -> sparse.csr_array:
    """L' L for the graph's Laplacian L, and a little more, so that a lone place gets its mean."""
    cells = grid.incidence.astype(float)
    links = sparse.csr_array(cells.T @ cells if grid.parents is None else cells @ cells.T).sign()
    laplacian = sparse.diags_array(links.sum(1)) - links
    return sparse.csr_array(laplacian @ laplacian + 1e-6 * sparse.eye_array(links.shape[0]))
