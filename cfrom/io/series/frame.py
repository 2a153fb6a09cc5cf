"""What every reader of a series gives."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.importing.transfer import Samples
from cfrom.fem.mesh.grid import Grid, scattered
from cfrom.io.files import naming
from cfrom.io.series.components import named, usual_vector
from cfrom.io.series.flags import flags_among, with_gaps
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

    def field(self, name: str | Sequence[str] | None, kind: str = "velocity") -> Samples:
        """The field that is named, or whose components are, or else the one of that `kind`."""
        with naming(self.source):
            pieces = [piece for read in self.parts for piece in read("fields")]
            fields = {k: v for piece in pieces for k, v in {**piece.data, **piece.on_cells}.items()}
            if not fields:
                raise InputError("It has no field on its points or on its cells.")
            names = named(name, list(fields), "field") if name else _usual(fields, kind)
            # Where a file has both, the values on the points are most often averages of the others.
            on_cells = any(names[0] in piece.on_cells for piece in pieces)
            stores = [piece.on_cells if on_cells else piece.data for piece in pieces]
            if not (having := [i for i, store in enumerate(stores) if {*names} <= store.keys()]):
                raise InputError(f"Some of {', '.join(names)} are on points, and some on cells.")

            def joined(name: str) -> Array:
                return np.concatenate([stores[i][name] for i in having])

            values = joined(names[0]) if len(names) == 1 else np.column_stack([*map(joined, names)])
            common = set.intersection(*({*stores[i]} for i in having))
            if flags := flags_among(common, certain=True):
                marks = [(key, flag, joined(key)) for key, flag in flags.items()]
                values = with_gaps(values.reshape(len(values), -1), marks).reshape(values.shape)
        points = np.concatenate([pieces[i].points for i in having])
        counts = {i: len(stores[i][names[0]]) for i in having} if on_cells else None
        return Samples(points, values, on_cells, lambda: self._grid(having, counts), names[0])

    def others(self, name: str | Sequence[str] | None) -> list[str]:
        """The names of its fields, but for the one that `field` gives for this `name`."""
        with naming(self.source):
            pieces = [piece for read in self.parts for piece in read("fields")]
            fields = {k: v for piece in pieces for k, v in {**piece.data, **piece.on_cells}.items()}
            used = named(name, list(fields), "field") if name else _usual(fields, "velocity")
        flags = flags_among(set(fields), certain=True)
        return [key for key in fields if key not in (*used, *flags) and not key.startswith("vtk")]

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


def _usual(fields: Mapping[str, Array], kind: str) -> list[str]:
    found = usual_name(fields, kind)
    if kind == "velocity" and not (found and fields[found[0]].ndim > 1):
        whole = [key for key, values in fields.items() if values.shape[1:] in ((2,), (3,))]
        if (found or not whole) and (parts := usual_vector(k for k in fields if k not in whole)):
            return parts
        found = found or whole or list(fields)
    if len(found) != 1:
        raise InputError(f"Say which field is the {kind}: {', '.join(fields)}.")
    return found


def usual_name(names: Collection[str], kind: str = "velocity") -> list[str]:
    """The likeliest of `names` for a `kind` of field, if any is usual."""
    return [key for wanted in _USUAL[kind] for key in sorted(names) if key.lower() == wanted][:1]
