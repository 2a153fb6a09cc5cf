"""A picture of a mesh with its boundaries named."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from cfrom.core.arrays import Array
from cfrom.fem.mesh.conformity import Fault
from cfrom.fem.mesh.mesh import Mesh, shape_of, side_points, unnamed_sides
from cfrom.report.plots import drawing, plain

_MOST_CELLS = 200_000  # more would only paint the picture grey


def draw_mesh(path: Path, mesh: Mesh, faults: Sequence[Fault] = ()) -> None:
    groups = {plain(name): sides for name, sides in mesh.boundaries.items()}
    if (unnamed := unnamed_sides(mesh)).size:
        groups["(no name)"] = unnamed
    facets = [side_points(mesh, sides) for sides in groups.values()]
    extent = np.r_[np.ptp(mesh.points, axis=0), 0]
    height = 5.5 if mesh.dimension == 3 else np.clip(9 * extent[1] / extent[0], 0.6, 7) + 1.1
    with drawing(path, 10, height) as figure:
        axes = figure.add_subplot(projection="3d" if mesh.dimension == 3 else None)
        (_line, _plane, _solid)[mesh.dimension - 1](axes, mesh, facets)
        keys: list[Artist] = [
            Patch(color=f"C{i % 10}", label=name) for i, name in enumerate(groups)
        ]
        for fault in faults:
            spots = np.c_[side_points(mesh, fault.sides).mean(1), np.zeros(len(fault.sides))]
            where = spots.T[: max(2, mesh.dimension)]
            keys += axes.plot(*where, "kx", markersize=8, zorder=9, label=f"fault: {fault.kind}")
        figure.legend(handles=keys, loc="upper center", ncols=min(len(keys), 6))


def _line(axes: Axes, mesh: Mesh, facets: list[Array]) -> None:
    axes.plot(mesh.points[:, 0], 0 * mesh.points[:, 0], "|", color="0.6")
    for i, ends in enumerate(facets):
        axes.plot(ends.ravel(), 0 * ends.ravel(), "o", color=f"C{i % 10}")
    axes.set(xlabel="x", yticks=[])


def _plane(axes: Axes, mesh: Mesh, facets: list[Array]) -> None:
    if len(mesh.cells) <= _MOST_CELLS:
        cells = mesh.points[mesh.cells[:, : shape_of(mesh).size(1)]]
        axes.add_collection(
            PolyCollection(list(cells), facecolors="0.97", edgecolors="0.6", linewidths=0.3)
        )
    for i, lines in enumerate(facets):
        lines = lines[:, [0, 2, 1]] if lines.shape[1] == 3 else lines
        axes.add_collection(LineCollection(list(lines), colors=f"C{i % 10}", linewidths=2.5))
    axes.autoscale()
    axes.margins(0.02)
    axes.set(aspect="equal", xlabel="x", ylabel="y")


def _solid(axes: Axes3D, mesh: Mesh, facets: list[Array]) -> None:
    largest = max(map(len, facets))
    for i, faces in enumerate(facets):
        # The largest boundary is usually the outer wall, and must not hide the others.
        colour, alpha = f"C{i % 10}", 0.08 if len(faces) == largest else 0.6
        axes.add_collection3d(
            Poly3DCollection(faces[:, :3], color=colour, alpha=alpha, linewidths=alpha)
        )
    low, high = mesh.points.min(0), mesh.points.max(0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x", ylabel="y", zlabel="z")
    axes.locator_params(nbins=3)
    axes.set_box_aspect(high - low)
