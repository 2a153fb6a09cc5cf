"""What turns a model's states into files for ParaView."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.parallel import Group
from cfrom.io.export import vtu
from cfrom.io.files import atomic, write_text

_THIN = 0.2  # of the next side of a domain, as a wedge is. It is then seen along its thin side.


@dataclass(frozen=True)
class Writer:
    """`nodes` has the value that each of the grid's points gets.

    `split` gives a state's first field and then its scalars, by their names. `derived` gives the
    fields that follow from a state and any pressure. `cells` gives those that lie on the cells,
    from a state and the fields beside it. `beside` gives such fields where they lie on the points.
    """

    grid: vtu.VtuGrid
    nodes: Indices
    group: Group
    split: Callable[[Array], dict[str, Array]]
    derived: Callable[[Array, Array | None], dict[str, Array]]
    cells: Callable[[Array, Mapping[str, Array]], dict[str, Array]] = lambda *_: {}
    beside: Callable[[Mapping[str, Array]], dict[str, Array]] = lambda _: {}

    def named(self, state: Array, name: str) -> dict[str, Array]:
        """The first field under a `name`, and each scalar under its own name and that one."""
        (_, first), *scalars = self.split(state).items()
        return {name: first} | {f"{own} {name}": values for own, values in scalars}

    def labelled(self, state: Array, others: Mapping[str, Array], label: str) -> dict[str, Array]:
        """The fields on the cells, each with a `label` after its name."""
        return {f"{name} {label}": values for name, values in self.cells(state, others).items()}

    def write(
        self, path: Path, fields: Mapping[str, Array], on_cells: Mapping[str, Array]
    ) -> list[Path]:
        """One file, or under MPI an index and a piece from each process."""
        group = self.group
        single = {name: values[self.nodes].astype(np.float32) for name, values in fields.items()}
        pieces = [path.with_suffix(f".{rank}.vtu") for rank in range(group.size)]
        cells = {name: values.astype(np.float32) for name, values in on_cells.items()}
        # The index must not appear before its pieces.
        with group.agreeing(), atomic(path if group.size == 1 else pieces[group.rank]) as partial:
            partial.write_bytes(self.grid.vtu(single, cells))
        if group.size == 1:
            return [path]
        index, text = (
            path.with_suffix(".pvtu"),
            self.grid.pvtu(single, cells, [p.name for p in pieces]),
        )
        group.once(lambda: write_text(index, text))
        return [index, *pieces]


def in_3d(vectors: Array) -> Array:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def viewing_axis(sides: Array) -> int:
    """The axis along which a solid domain with these `sides` (3,) is seen."""
    return int(sides.argmin()) if sides.min() < _THIN * np.median(sides) else 2
