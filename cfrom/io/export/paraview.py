"""Fields for ParaView, on the elements' own cells."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, whole
from cfrom.core.parallel import ALONE, Group
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.measured import Measured
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.spaces.evaluation import Vorticity
from cfrom.io.export import vtu
from cfrom.io.files import PathLike, atomic, write_text
from cfrom.model.snapshots import Snapshots, find_times
from cfrom.reduction.pod.basis import Basis, reduced_space
from cfrom.reduction.rom.rom import Prediction


def write_vtk(
    path: PathLike,
    item: Snapshots | Prediction | Basis,
    *,
    reference: Snapshots | None = None,
    pressure: bool = False,
    frames: int | None = 100,
) -> list[Path]:
    """Write a time series or a basis for ParaView, and return the paths that were written.

    A series has the "velocity", with three components, and in 2D and 3D the "vorticity". With
    heat it has the "temperature", and it has each passive scalar under its name. Fields are in
    single precision.

    Args:
        path: A .pvd file for a series, whose frames go to a folder of the same name. A .vtu file
            for a basis.
        item: What to write.
        reference: Snapshots to compare with. The series is then at their times, with the "error"
            of the velocity, and a "NAME error" for each scalar.
        pressure: Whether a prediction gets its "pressure". Snapshots always have theirs.
        frames: The most times to write, evenly spread, or None for all.
    """
    target, model = Path(path), item.model
    if not isinstance(model, Flow | Measured):
        raise InputError("Only a model with a mesh can be written for ParaView.")
    wanted = ".vtu" if isinstance(item, Basis) else ".pvd"
    if target.suffix.lower() != wanted:
        raise InputError(f"{target}: the name must end in {wanted}.")
    writer = _flow_writer(parts_of(model)) if isinstance(model, Flow) else _data_writer(model)
    if isinstance(item, Basis):
        start = reduced_space(item).runs[0].times[0]
        fields = writer.named(item.offset(start), "offset")
        for i, mode in enumerate(item.modes.T, 1):
            fields |= writer.named(mode, f"mode {i:02}")
        return writer.write(target, fields)
    times = item.times if reference is None else reference.times
    chosen = spread(len(times), frames)
    rows = chosen if reference is None else find_times(item.times, times[chosen])
    values, written = item.values, []
    pressures = item.pressure if pressure or isinstance(item, Snapshots) else None
    for number, (frame, row) in enumerate(zip(chosen, rows, strict=True)):
        state = values[row]
        fields = writer.split(state) | writer.derived(
            state, None if pressures is None else pressures[row]
        )
        if reference is not None:
            fields |= writer.named(state - reference.values[frame], "error")
        written.append(writer.write(target.with_suffix("") / f"{number:05}.vtu", fields))
    names = [files[0].relative_to(target.parent).as_posix() for files in written]
    writer.group.once(lambda: write_text(target, vtu.pvd(list(times[chosen]), names)))
    return [target, *(file for files in written for file in files)]


def spread(count: int, most: int | None) -> Indices:
    """At most `most` of `count` indices: evenly spaced, and the last one."""
    if most is None or count <= whole("frames", most):
        return np.arange(count)
    stride = -(-(count - 1) // max(1, most - 1))
    return np.r_[0 : count - 1 : stride, count - 1][-most:]


@dataclass(frozen=True)
class _Writer:
    """`nodes` has the value that each of the grid's points gets.

    `split` gives a state's first field and then its scalars, by their names. `derived` gives the
    fields that follow from a state and any pressure.
    """

    grid: vtu.VtuGrid
    nodes: Indices
    group: Group
    split: Callable[[Array], dict[str, Array]]
    derived: Callable[[Array, Array | None], dict[str, Array]]

    def named(self, state: Array, name: str) -> dict[str, Array]:
        """The first field under a `name`, and each scalar under its own name and that one."""
        (_, first), *scalars = self.split(state).items()
        return {name: first} | {f"{own} {name}": values for own, values in scalars}

    def write(self, path: Path, fields: Mapping[str, Array]) -> list[Path]:
        """One file, or under MPI an index and a piece from each process."""
        group = self.group
        single = {name: values[self.nodes].astype(np.float32) for name, values in fields.items()}
        pieces = [path.with_suffix(f".{rank}.vtu") for rank in range(group.size)]
        with atomic(path if group.size == 1 else pieces[group.rank]) as partial:
            partial.write_bytes(self.grid.vtu(single))
        if group.size == 1:
            return [path]
        index, text = path.with_suffix(".pvtu"), self.grid.pvtu(single, [p.name for p in pieces])
        group.gather(None)  # the index must not appear before its pieces
        group.once(lambda: write_text(index, text))
        return [index, *pieces]


def _flow_writer(parts: FlowParts) -> _Writer:
    mixed, space = parts.space, parts.space.velocity
    points, cells, nodes = space.unfolded()
    curl = Vorticity(space) if mixed.dimension > 1 else None

    def split(state: Array) -> dict[str, Array]:
        scalars = {name: state[entries] for name, entries in parts.entries.items()}
        return {"velocity": _in_3d(state[: mixed.size].reshape(space.points.shape)), **scalars}

    def derived(state: Array, pressure: Array | None) -> dict[str, Array]:
        fields = {} if pressure is None else {"pressure": mixed.pressure_at_nodes @ pressure}
        return fields | ({"vorticity": curl(state[: mixed.size])} if curl else {})

    grid = vtu.VtuGrid(_in_3d(points), cells, space.shape.vtk_types[space.degree - 1])
    return _Writer(grid, nodes, mixed.group, split, derived)


def _data_writer(model: Measured) -> _Writer:
    name, data = "values" if model.name == "error" else model.name, model.grid

    def split(state: Array) -> dict[str, Array]:
        values = model.at_vertices(state)
        first = {name: _in_3d(values) if values.shape[1] in (2, 3) else np.squeeze(values)}
        return first | ({"temperature": model.temperature(state)} if model.heated else {})

    def derived(state: Array, _: Array | None) -> dict[str, Array]:
        return {} if (curl := model.vorticity(state)) is None else {"vorticity": curl}

    grid = vtu.VtuGrid(_in_3d(data.points), data.simplices, (3, 5, 10)[data.rank - 1])
    return _Writer(grid, np.arange(len(data.points)), ALONE, split, derived)


def _in_3d(vectors: Array) -> Array:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded
