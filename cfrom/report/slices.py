"""The fields of finite volumes on one plane, which is all that their picture needs."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.routing import Route
from cfrom.fv.data import PRESSURE
from cfrom.fv.fields import hydrostatic
from cfrom.fv.flow import FiniteVolumes, data_of
from cfrom.fv.mesh import CellMesh
from cfrom.io.export import vtu
from cfrom.io.export.writer import in_3d, viewing_axis
from cfrom.model.snapshots import Snapshots, find_times
from cfrom.reduction.rom.rom import Prediction

_QUANTILES = np.linspace(0, 1, 101)


def write_slices(
    folder: Path, full: Snapshots, predictions: Mapping[str, Prediction], times: Array
) -> dict[str, str]:
    """A .pvd file in the `folder` for the `full` model and for each prediction, by its name.

    Each process cuts its own cells, and the first one writes.
    """
    flow = full.model
    assert isinstance(flow, FiniteVolumes)
    data, files = data_of(flow), {}
    (corners, cells), group = _cut(data.mesh), data.mesh.group
    corners = (to_first := Route(group, 0 * cells)).there(corners)
    grid = vtu.VtuGrid(in_3d(corners), vtu.uniform_cells(np.arange(len(corners)).reshape(-1, 3), 5))

    def fields(state: Array) -> dict[str, Array]:
        names = {"temperature" if name == data.temperature else name: name for name in flow.scalars}
        return {"velocity": flow.velocity(state)} | {
            label: flow.scalar(state, name) for label, name in names.items()
        }

    stamps = times if len(full) > 1 else 0 * times  # the time of a steady case counts iterations
    results: dict[str, Snapshots | Prediction] = {"full": full, **predictions}
    for number, (name, result) in enumerate(results.items()):
        frames = [f"{number}-{frame}.vtu" for frame in range(len(times))]
        for file, row, own in zip(
            frames, find_times(result.times, times), find_times(full.times, times), strict=True
        ):
            shown = fields(state := result.values[row])
            if result is not full:
                (_, first), *scalars = fields(state - full.values[own]).items()
                shown |= {"error": first} | {f"{label} error": values for label, values in scalars}
            elif PRESSURE in full.fields:
                shown["pressure"] = full.fields[PRESSURE][row] - hydrostatic(data)
            single = {n: to_first.there(v[cells].astype(np.float32)) for n, v in shown.items()}
            group.once(partial((folder / file).write_bytes, grid.vtu(single, {})))
        files[name] = str(index := folder / f"{number}.pvd")
        group.once(partial(index.write_text, vtu.pvd(stamps.tolist(), frames)))
    return files


def _cut(mesh: CellMesh) -> tuple[Array, Indices]:
    """The corners (3 n, 2) of n triangles that fill a plane through the cells, and their cells."""
    cells, axes = mesh.cells, mesh.axes
    if mesh.dimension == 3:
        axes = np.delete(axes, viewing_axis(mesh.part.extents(cells.points)), axis=1)
    normal = np.cross(*axes.T)
    # Each process gives some quantiles of its cells, and the plane goes through their median.
    levels = cells.centres @ normal
    levels = levels if mesh.group.size == 1 else np.quantile(levels, _QUANTILES, method="lower")
    heights = cells.points @ normal - np.quantile(mesh.group.joined(levels), 0.5, method="lower")
    above = (heights > 0)[cells.faces.nodes]
    some, every = (
        rule.reduceat(above, cells.faces.starts[:-1]) for rule in (np.logical_or, np.logical_and)
    )
    polygons = cells.faces.take(faces := np.flatnonzero(some & ~every))
    edges = (heights[polygons.nodes] > 0) != (heights[polygons.ahead] > 0)
    first, second = polygons.nodes[edges], polygons.ahead[edges]
    shares = (heights[first] / (heights[first] - heights[second]))[:, None]
    ends = (((1 - shares) * cells.points[first] + shares * cells.points[second]) @ axes).reshape(
        -1, 2, 2
    )
    # Each segment lies in two cells, and makes a triangle with the middle of each one's segments.
    faces = faces[polygons.face_of[edges][::2]]
    holders = np.r_[cells.owner[faces], cells.neighbour[faces]]
    ends, holders = np.r_[ends, ends][holders >= 0], holders[holders >= 0]
    sums = np.transpose([np.bincount(holders, own)[holders] for own in ends.mean(1).T])
    middles = sums / np.bincount(holders)[holders, None]
    return np.concatenate([ends, middles[:, None]], axis=1).reshape(-1, 2), holders.repeat(3)
