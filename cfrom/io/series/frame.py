"""What every reader of a series gives."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.fem.importing.transfer import Samples
from cfrom.fem.mesh.grid import Grid, scattered
from cfrom.io.files import naming
from cfrom.io.vtk_grids import Block, Wanted

_USUAL = {  # the names of each kind of field, the likeliest first
    "velocity": ("velocity", "u", "vel", "v", "solution"),
    "temperature": ("temperature", "t", "temp", "theta"),
}


@dataclass(frozen=True)
class Frame:
    """One time of a series. None of its `parts` is read until `field` is called.

    `names` are those of its fields, if they are known without reading it.
    """

    source: Path
    time: float | None
    parts: Sequence[Callable[[Wanted], list[Block]]]
    names: frozenset[str] | None = None

    def field(self, name: str | None, kind: str = "velocity") -> Samples:
        """The field that is named, or else the one of that `kind`."""
        with naming(self.source):
            pieces = [piece for read in self.parts for piece in read("fields")]
            fields = {k: v for piece in pieces for k, v in {**piece.data, **piece.on_cells}.items()}
            if not fields:
                raise InputError("It has no field on its points or on its cells.")
            vectors = [key for key, values in fields.items() if values.shape[1:] in ((2,), (3,))]
            others = (vectors or list(fields)) if kind == "velocity" else []
            candidates = [name] if name else usual_name(fields, kind) or others
            if len(candidates) != 1:
                raise InputError(f"Say which field is the {kind}: {', '.join(fields)}.")
            if (name := candidates[0]) not in fields:
                raise unknown("field", name, fields)
        # Where a file has both, the values on the points are most often averages of the others.
        on_cells = any(name in piece.on_cells for piece in pieces)
        stores = [piece.on_cells if on_cells else piece.data for piece in pieces]
        having = [i for i, store in enumerate(stores) if name in store]
        points = np.concatenate([pieces[i].points for i in having])
        values = [stores[i][name] for i in having]
        counts = dict(zip(having, map(len, values), strict=True)) if on_cells else None
        return Samples(
            points, np.concatenate(values), on_cells, lambda: self._grid(having, counts), name
        )

    def _grid(self, having: list[int], counts: dict[int, int] | None) -> Grid:
        """Blocks of a lower dimension than the rest, which are boundaries, get no simplices."""
        pieces = [piece for read in self.parts for piece in read("simplices")]
        points = np.concatenate([pieces[i].points for i in having]).astype(float)
        size = max(pieces[i].nodes.shape[1] for i in having)
        if size < 2 and counts is None:
            return scattered(points)
        simplices, parents, point, cell = [], [], 0, 0
        for piece, i in ((pieces[i], i) for i in having):
            if piece.nodes.shape[1] == size:
                simplices.append(piece.nodes + point)
                parents.append(piece.parents + cell)
            point, cell = point + len(piece.points), cell + (counts[i] if counts else 0)
        grid = Grid(points, np.concatenate(simplices))
        return grid if counts is None else grid.on_cells(np.concatenate(parents), cell)


def usual_name(names: Collection[str], kind: str = "velocity") -> list[str]:
    """The likeliest of `names` for a `kind` of field, if any is usual."""
    return [key for wanted in _USUAL[kind] for key in sorted(names) if key.lower() == wanted][:1]
