"""A case's fields, each parsed once and then kept on disk."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.foam.fields import VolumeField
from cfrom.io.foam.polymesh import PolyMesh
from cfrom.io.spool import Spool
from cfrom.model.snapshots import LazyArray


class Facts(NamedTuple):
    """What is kept in memory of one field at one time.

    Attributes:
        rows: Its rows in the spools: of the cells, of the patches, and of what those prescribe.
        kinds: The type of its condition on each patch.
        guessed: The patches that have no values that cfrom can know, and so have their cells'.
        peak: The greatest size of a value in the cells, which is NaN if any is.
    """

    rows: tuple[int, int, int]
    width: int
    dimensions: list[str]
    kinds: dict[str, str]
    guessed: list[str]
    peak: float


class Scratch:
    """`read` parses a field of a time. The cells have U in the `axes` (3, dimension) of the model.

    The boundary values are those of each patch that is not empty, in turn.
    """

    def __init__(
        self, read: Callable[[str, str], VolumeField], mesh: PolyMesh, axes: Array
    ) -> None:
        self._read, self._mesh, self._axes = read, mesh, axes
        sizes = {name: len(p.faces) for name, p in mesh.patches.items() if p.kind != "empty"}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self._places = {name: slice(*ends[i : i + 2]) for i, name in enumerate(sizes)}
        self._facts: dict[tuple[str, str], Facts] = {}
        self._spools: dict[str, tuple[int, Spool, Spool]] = {}

    def facts(self, time: str, name: str) -> Facts:
        if (time, name) not in self._facts:
            with self._mesh.part.group.agreeing():
                own = self._stored(time, name)
            self._facts[time, name] = self._agreed(own)
        return self._facts[time, name]

    def inside(self, times: Sequence[str], name: str) -> LazyArray:
        """The values (times, cells * width)."""
        rows = [self.facts(time, name).rows[0] for time in times]
        return self._spools[name][1].rows(rows)

    def outside(self, time: str, name: str, given: bool = False) -> Array:
        """The boundary values (faces, width), or else what the conditions are `given`."""
        facts = self.facts(time, name)
        return self._spools[name][2].rows()[facts.rows[1 + given]].reshape(-1, facts.width)

    def on(self, time: str, name: str, patch: str, given: bool = False) -> Array:
        """One patch's part of `outside`."""
        facts, place = self.facts(time, name), self._places[patch]
        columns = slice(facts.width * place.start, facts.width * place.stop)
        return self._spools[name][2].rows()[facts.rows[1 + given], columns].reshape(-1, facts.width)

    def _agreed(self, own: Facts) -> Facts:
        """With what all the processes have found."""
        every = self._mesh.part.group.gather(own)
        kinds = {patch: kind for theirs in reversed(every) for patch, kind in theirs.kinds.items()}
        return own._replace(
            kinds={patch: kinds[patch] for patch in self._places},
            guessed=[patch for patch in self._places if any(patch in f.guessed for f in every)],
            peak=float(np.max([theirs.peak for theirs in every])),
        )

    def _stored(self, time: str, name: str) -> Facts:
        field, mesh, guessed = self._read(time, name), self._mesh, []
        inside, kinds = field.inside(), {}
        size = max((place.stop for place in self._places.values()), default=0)
        written, given = np.empty((2, size, field.width))
        for patch, place in (pair for pair in self._places.items() if mesh.patches[pair[0]].pieces):
            kinds[patch] = field.kind(patch)
            written[place] = inside[mesh.cells.owner[mesh.patches[patch].faces]]
            try:
                if mesh.patches[patch].kind != "cyclic":
                    written[place] = field.on(patch)
            except InputError:
                if "value" in field.condition(patch):
                    raise
                guessed.append(patch)
            given[place] = written[place]
            with contextlib.suppress(InputError):  # what the solver made of it will do
                if (own := field.given(patch)) is not None:
                    given[place] = own
        if name == "U" and field.width == 3 > self._axes.shape[1]:
            inside = inside @ self._axes
        if name not in self._spools:  # two threads may be here, and then the first one counts
            self._spools.setdefault(name, (field.width, Spool(inside.size), Spool(written.size)))
        width, cells, patches = self._spools[name]
        if field.width != width:
            raise InputError(f"{time}/{name} is another kind of field than at other times.")
        rows = cells.append(inside), patches.append(written), patches.append(given)
        peak = float(np.max([inside.max(), -inside.min(), 0 * written.sum()]))
        return Facts(rows, width, field.dimensions, kinds, guessed, peak)
