"""Fields for ParaView, on the model's own cells."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, whole
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.measured import Measured
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.spaces.evaluation import Vorticity
from cfrom.fem.stability.eigenmodes import Eigenmodes
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.export import vtu
from cfrom.io.export.volumes import volume_writer
from cfrom.io.export.writer import Writer, in_3d
from cfrom.io.files import PathLike, write_text
from cfrom.model.equation import Equation
from cfrom.model.snapshots import Snapshots, find_times, on_own_mesh
from cfrom.reduction.pod.basis import Basis, reduced_space
from cfrom.reduction.rom.rom import Prediction


def write_vtk(
    path: PathLike,
    item: Snapshots | Prediction | Basis | Eigenmodes,
    *,
    reference: Snapshots | None = None,
    pressure: bool = False,
    frames: int | None = 100,
) -> list[Path]:
    """Write a time series, a basis or eigenmodes for ParaView, and return the paths written.

    A series has the "velocity", with three components, and in 2D and 3D the "vorticity". With
    heat it has the "temperature", and it has each passive scalar under its name. On finite
    volumes, the cells have every field too, under OpenFOAM's names. All are in single precision.

    Args:
        path: A .pvd file for a series, whose frames go to a folder of the same name. A .vtu file
            for a basis or for eigenmodes.
        item: What to write.
        reference: Snapshots to compare with. The series is then at their times, with the "error"
            of the velocity, and a "NAME error" for each scalar.
        pressure: Whether a prediction gets its "pressure". Snapshots always have theirs.
        frames: The most times to write, evenly spread, or None for all.
    """
    item = on_own_mesh(item) if isinstance(item, Snapshots) else item
    target = Path(path)
    writer = writer_of(item.steady.model if isinstance(item, Eigenmodes) else item.model)
    wanted = ".vtu" if isinstance(item, Basis | Eigenmodes) else ".pvd"
    if target.suffix.lower() != wanted:
        raise InputError(f"{target}: the name must end in {wanted}.")
    if isinstance(item, Eigenmodes):
        return writer.write(target, _eigenmode_fields(writer, item), {})
    if isinstance(item, Basis):
        start = reduced_space(item).runs[0].times[0]
        states = {"offset": item.offset(start)} | {
            f"mode {i:02}": mode for i, mode in enumerate(item.modes.T, 1)
        }
        fields, on_cells = dict[str, Array](), dict[str, Array]()
        for label, state in states.items():
            fields |= writer.named(state, label)
            on_cells |= writer.labelled(state, {}, label)
        return writer.write(target, fields, on_cells)
    times = item.times if reference is None else reference.times
    chosen = spread(len(times), frames)
    rows = chosen if reference is None else find_times(item.times, times[chosen])
    values, others, written = item.values, item.fields, []
    pressures = item.pressure if pressure or others or isinstance(item, Snapshots) else None
    for number, (frame, row) in enumerate(zip(chosen, rows, strict=True)):
        state = values[row]
        fields = writer.split(state) | writer.derived(
            state, None if pressures is None else pressures[row]
        )
        on_cells = writer.cells(state, beside := {name: own[row] for name, own in others.items()})
        fields |= writer.beside(beside)
        if reference is not None:
            gaps = {n: beside[n] - own[frame] for n, own in reference.fields.items() if n in beside}
            fields |= writer.named(gap := state - reference.values[frame], "error")
            on_cells |= writer.labelled(gap, gaps, "error")
        written.append(writer.write(target.with_suffix("") / f"{number:05}.vtu", fields, on_cells))
    names = [files[0].relative_to(target.parent).as_posix() for files in written]
    writer.group.once(lambda: write_text(target, vtu.pvd(list(times[chosen]), names)))
    return [target, *(file for files in written for file in files)]


def _eigenmode_fields(writer: Writer, item: Eigenmodes) -> dict[str, Array]:
    """The "steady" state, and each "mode 01". One that oscillates has a "mode 01 imaginary" too."""
    steady = item.steady
    states = {"steady": (steady.values[0], None if steady.pressure is None else steady.pressure[0])}
    for i, (mode, pressure) in enumerate(zip(item.modes.T, item.pressures.T, strict=True)):
        for name, part in [("", np.real), (" imaginary", np.imag)][
            : 1 + bool(item.eigenvalues[i].imag)
        ]:
            states[f"mode {i + 1:02}{name}"] = part(mode), part(pressure) if len(pressure) else None
    fields: dict[str, Array] = {}
    for label, (state, pressure) in states.items():
        derived = {f"{name} {label}": own for name, own in writer.derived(state, pressure).items()}
        fields |= writer.named(state, label) | derived
    return fields


def spread(count: int, most: int | None) -> Indices:
    """At most `most` of `count` indices: evenly spaced, and the last one."""
    if most is None or count <= whole("frames", most):
        return np.arange(count)
    stride = -(-(count - 1) // max(1, most - 1))
    return np.r_[0 : count - 1 : stride, count - 1][-most:]


def writer_of(model: Equation) -> Writer:
    if isinstance(model, Flow):
        return _flow_writer(parts_of(model))
    if isinstance(model, FiniteVolumes):
        return volume_writer(model)
    if isinstance(model, Measured):
        return _data_writer(model)
    raise InputError("Only a model with a mesh can be written for ParaView.")


def _flow_writer(parts: FlowParts) -> Writer:
    mixed, space = parts.space, parts.space.velocity
    points, cells, nodes = space.unfolded()
    curl = Vorticity(space) if mixed.dimension > 1 else None

    def split(state: Array) -> dict[str, Array]:
        scalars = {name: state[entries] for name, entries in parts.entries.items()}
        return {"velocity": in_3d(state[: mixed.size].reshape(space.points.shape)), **scalars}

    def derived(state: Array, pressure: Array | None) -> dict[str, Array]:
        fields = {} if pressure is None else {"pressure": mixed.pressure_at_nodes @ pressure}
        return fields | ({"vorticity": curl(state[: mixed.size])} if curl else {})

    grid = vtu.VtuGrid(
        in_3d(points), vtu.uniform_cells(cells, space.shape.vtk_types[space.degree - 1])
    )
    return Writer(grid, nodes, mixed.group, split, derived)


def _data_writer(model: Measured) -> Writer:
    name, data = "values" if model.name == "error" else model.name, model.grid

    def shown(state: Array, other: str | None = None) -> Array:
        values = model.at_vertices(state, other)
        return in_3d(values) if values.shape[1] in (2, 3) else np.squeeze(values)

    def beside(others: Mapping[str, Array]) -> dict[str, Array]:
        return {other: shown(values, other) for other, values in others.items()}

    def split(state: Array) -> dict[str, Array]:
        first = {name: shown(state)}
        return first | ({"temperature": model.temperature(state)} if model.heated else {})

    def derived(state: Array, _: Array | None) -> dict[str, Array]:
        return {} if (curl := model.vorticity(state)) is None else {"vorticity": curl}

    own = np.array_split(data.simplices, model.group.size)[model.group.rank]
    cells: Indices
    used, cells = np.unique(own, return_inverse=True)
    if model.group.size == 1:  # a point that is in no cell stays
        used, cells = np.arange(len(data.points)), own
    table = vtu.uniform_cells(cells.reshape(own.shape), (3, 5, 10)[data.rank - 1])
    grid = vtu.VtuGrid(in_3d(data.points[used]), table)
    return Writer(grid, used, model.group, split, derived, beside=beside)
