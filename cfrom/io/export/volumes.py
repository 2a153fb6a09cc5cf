"""The fields of finite volumes for ParaView.

The cells have each field as it is. The points have the velocity, the pressure and the temperature
too, since streamlines and contours need them there.
"""

from collections.abc import Mapping

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.fv.fields import hydrostatic
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of
from cfrom.fv.operators import gradient
from cfrom.io.export import vtu
from cfrom.io.export.polyhedra import vtk_cells
from cfrom.io.export.writer import Writer, in_3d


def volume_writer(flow: FiniteVolumes) -> Writer:
    data, (velocity, *scalars) = data_of(flow), fields_of(flow)
    mesh, weight = data.mesh, hydrostatic(data)
    points, cells, sharing = vtk_cells(mesh)
    corners, ends = cells["connectivity"], cells["offsets"]
    counts = np.maximum(sharing.add(np.bincount(corners, minlength=len(points))), 1)[:, None]

    def at_points(values: Array, slopes: Array | None = None) -> Array:
        """The mean of what the cells give each point, within the field's own range."""
        slopes = gradient(mesh, values) if slopes is None else slopes
        sums = _extrapolated(corners, ends, points, mesh.faces.centres, values, slopes)
        low, high = mesh.group.greatest([-values.min(0), values.max(0)])
        return np.clip(sharing.add(sums) / counts, -low, high)

    def split(state: Array) -> dict[str, Array]:
        fields = {"velocity": in_3d(at_points(velocity.of(state)))}
        for heat in (field for field in scalars if field.name == data.temperature):
            fields["temperature"] = at_points(heat.of(state))[:, 0]
        return fields

    def derived(state: Array, pressure: Array | None) -> dict[str, Array]:
        slopes = gradient(mesh, velocity.of(state))
        pairs = [(0, 1)] if mesh.dimension == 2 else [(1, 2), (2, 0), (0, 1)]
        curl = np.column_stack([slopes[:, i, j] - slopes[:, j, i] for i, j in pairs])
        fields = {"vorticity": np.squeeze(at_points(curl, slopes[:, :0]))}
        return (
            fields
            if pressure is None
            else {"pressure": at_points((pressure - weight)[:, None])[:, 0]} | fields
        )

    def on_cells(state: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        fields = {velocity.name: in_3d(flow.velocity(state))}
        fields |= {field.name: flow.scalar(state, field.name) for field in scalars}
        for name in (name for name in others if data.diagnostics[name].reduced):
            fields[name] = _turned(others[name].reshape(mesh.size, -1)[: mesh.count], mesh.axes)
        return fields

    return Writer(
        vtu.VtuGrid(points, cells), np.arange(len(points)), mesh.group, split, derived, on_cells
    )


def _turned(values: Array, axes: Array) -> Array:
    """A written field (cells, width), with its components along the model's `axes`.

    OpenFOAM lists a symmetric tensor row by row, and VTK lists its diagonal first.
    """
    turn = axes if axes.shape[1] == 3 else np.c_[axes, np.cross(*axes.T)]
    if values.shape[1] < 6:
        return values[:, 0] if values.shape[1] == 1 else values @ turn
    whole = values if values.shape[1] == 9 else values[:, [0, 1, 2, 1, 3, 4, 2, 4, 5]]
    whole = whole @ np.kron(turn, turn)
    return whole if values.shape[1] == 9 else whole[:, [0, 4, 8, 1, 5, 2]]


@compiled
def _extrapolated(
    corners: Indices, ends: Indices, points: Array, centres: Array, values: Array, slopes: Array
) -> Array:
    sums = np.zeros((len(points), values.shape[1]))
    for cell in range(len(ends)):
        for point in corners[ends[cell - 1] if cell else 0 : ends[cell]]:
            for c in range(values.shape[1]):
                value = values[cell, c]
                for i in range(slopes.shape[1]):
                    value += (points[point, i] - centres[cell, i]) * slopes[cell, i, c]
                sums[point, c] += value
    return sums
