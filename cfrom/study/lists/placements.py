"""Where the values of a run lie, and its fields by their names, whatever its model is."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.measured import Measured
from cfrom.fem.mesh.grid import Grid, scattered
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of
from cfrom.model.snapshots import Snapshots

FIRST = ""  # the name under which a run has its first field, which is the velocity of a flow
_TEMPERATURE = "temperature"


@dataclass(frozen=True, eq=False)
class Placement:
    """A run's fields at its `places`, of which the first have the `weights` of its volumes.

    Attributes:
        groups: The places of each boundary that has values of its own. The rest have the name "".
        points: The mesh's points, flattened, as the model's `move` takes them.
        numbering: A digest that two meshes share if they differ only in their points.
        grid: The function that gives the cells around the places, for data alone.
        widths: The number of each field's components.
        read: The function that gives each field (places, width) of the snapshot with a number.
    """

    places: Array
    weights: Array
    groups: Mapping[str, Indices]
    points: Array
    numbering: tuple[int, ...]
    grid: Callable[[], Grid]
    widths: Mapping[str, int]
    read: Callable[[int], dict[str, Array]]


def placement_of(run: Snapshots, plain: bool = False) -> Placement:
    """With `plain`, finite volumes have their cells alone, as data with no equation do."""
    if isinstance(model := run.model, FiniteVolumes):
        return _as_cloud(_of_volumes(run, model)) if plain else _of_volumes(run, model)
    if isinstance(model, Flow):
        return _as_cloud(_of_elements(run, model))
    assert isinstance(model, Measured)
    return _of_data(run, model)


def _digest(*arrays: Indices) -> tuple[int, ...]:
    return tuple(zlib.crc32(np.ascontiguousarray(array, np.int64).data) for array in arrays)


def _of_volumes(run: Snapshots, model: FiniteVolumes) -> Placement:
    data, fields = data_of(model), fields_of(model)
    mesh, cells, names = data.mesh, data.mesh.cells, [FIRST, *model.scalars]
    places = mesh.faces.centres.copy()
    places[mesh.count :] = mesh.faces.places[mesh.outer]

    def read(row: int) -> dict[str, Array]:
        state = run.values[row]
        own = {name: field.of(state) for name, field in zip(names, fields, strict=True)}
        return own | {n: values[row].reshape(mesh.size, -1) for n, values in run.fields.items()}

    groups = {"": np.arange(mesh.count), **{name: mesh.nodes_of(name) for name in mesh.nodes}}
    own = _digest(cells.owner, cells.neighbour, cells.faces.nodes, mesh.outer)
    numbering = sum(mesh.group.gather(own), ())
    widths = {name: field.width for name, field in zip(names, fields, strict=True)}
    widths |= {name: own.width for name, own in data.diagnostics.items()}
    given = cells.points.ravel(), numbering, lambda: scattered(model.points), widths, read
    return Placement(places, mesh.volumes, groups, *given)


def _of_data(run: Snapshots, model: Measured) -> Placement:
    count = len(model.weights)

    def read(row: int) -> dict[str, Array]:
        first, warmth = np.split(run.values[row], [count * model.components])
        own = {FIRST: first, **({_TEMPERATURE: warmth} if model.heated else {})}
        own |= {name: values[row] for name, values in run.fields.items()}
        return {name: values.reshape(count, -1) for name, values in own.items()}

    widths = {
        FIRST: model.components,
        **({_TEMPERATURE: 1} if model.heated else {}),
        **model.others,
    }
    # Cells may be split, and scattered points joined, in other ways once the points have moved.
    numbering = count, *model.grid.points.shape, int(model.grid.centres is None)
    given = model.mesh_points, numbering, lambda: model.grid, widths, read
    return Placement(model.points, model.weights, {"": np.arange(count)}, *given)


def _of_elements(run: Snapshots, model: Flow) -> Placement:
    places, pressure = model.points, run.pressure

    def read(row: int) -> dict[str, Array]:
        state = run.values[row]
        own = {name: model.scalar(state, name) for name in model.scalars}
        if pressure is not None:
            own["pressure"] = parts_of(model).space.pressure_at_nodes @ pressure[row]
        return {FIRST: model.velocity(state)} | {n: values[:, None] for n, values in own.items()}

    names = [*model.scalars, *["pressure"] * (pressure is not None)]
    widths = {FIRST: places.shape[1], **dict.fromkeys(names, 1)}
    weights = model.mass.diagonal()[: places.size : places.shape[1]]
    return Placement(places, weights, {}, places, (), lambda: scattered(places), widths, read)


def _as_cloud(placement: Placement) -> Placement:
    """The values that have weights, as data at scattered points."""
    places, count = placement.places[: len(placement.weights)], len(placement.weights)
    return replace(
        placement,
        places=places,
        groups={"": np.arange(count)},
        points=places.ravel(),
        numbering=(count, *places.shape, 1),
        read=lambda row: {name: values[:count] for name, values in placement.read(row).items()},
    )
