"""A picture of a mesh's extreme shapes, each with its worst cell."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from cfrom.core.arrays import Array
from cfrom.fem.mesh.mesh import Mesh, order_of, outer_sides, shape_of, side_points
from cfrom.report.plots import drawing, plain
from cfrom.study.shapes import MovedMesh
from cfrom.study.sweeps.plan import label

_MOST_CELLS = 60_000  # in one panel. More would only paint it grey.
_WORST, _WALL = "#d55e00", "#1c2330"
_FELT = 0.4  # of the greatest move of a boundary: the view holds all that moves by more


def draw_shapes(path: Path, unmoved: Mesh, shapes: Sequence[MovedMesh]) -> None:
    view, dimension = _view(unmoved, shapes), unmoved.dimension
    size = np.r_[np.ptp(view, axis=0), 0]
    ratio = 0.85 if dimension == 3 else float(np.clip(size[1] / size[0], 0.15, 1.5))
    columns = min(len(shapes), 2 if ratio < 0.5 or len(shapes) == 4 else 3)
    rows, width = -(-len(shapes) // columns), min(12.0, 7.0 * columns)
    height = rows * (ratio * (width - 1.2) / columns + 0.85) + 0.3
    with drawing(path, width, height) as figure:
        figure.subplots_adjust(
            0.7 / width,
            0.35 / height,
            1 - (0.7 if dimension == 3 else 0.2) / width,
            1 - 0.6 / height,
        )
        figure.subplots_adjust(hspace=0.85 * rows / (height - 0.85 * rows), wspace=0.18)
        for number, shape in enumerate(shapes, 1):
            axes = figure.add_subplot(
                rows, columns, number, projection="3d" * (dimension == 3) or None
            )
            (_line, _plane, _solid)[dimension - 1](axes, unmoved, shape, view)
            state = f"the worst cell keeps {shape.kept:.0%} of its quality"
            state = state if shape.kept > 0 else "the worst cell is inside out"
            title = f"{plain(label(shape.parameters))}\n{'REFUSED: ' * bool(shape.fault)}{state}"
            axes.set_title(title, color=_WORST if shape.fault else _WALL)


def _view(unmoved: Mesh, shapes: Sequence[MovedMesh]) -> Array:
    """The corners of a box round the boundaries that move, and round the worst cells."""
    sides = outer_sides(unmoved)
    places = np.array([side_points(one.mesh, sides) for one in shapes]).reshape(
        len(shapes), -1, unmoved.dimension
    )
    moves = np.linalg.norm(
        places - side_points(unmoved, sides).reshape(places.shape[1:]), axis=2
    ).max(0)
    moving = places[:, moves >= _FELT * moves.max()].reshape(-1, unmoved.dimension)
    points = np.r_[moving, [one.place for one in shapes if one.kept < 0.99] or moving[:1]]
    margin, whole = 0.35 * np.ptp(points, axis=0).max(), 0.02 * np.ptp(places[0], axis=0).max()
    low = np.maximum(points.min(0) - margin, places.min((0, 1)) - whole / 4)
    return np.array([low, np.minimum(points.max(0) + margin, places.max((0, 1)) + whole / 4)])


def _line(axes: Axes, unmoved: Mesh, shape: MovedMesh, view: Array) -> None:
    axes.plot(shape.mesh.points[:, 0], 0 * shape.mesh.points[:, 0], "|", color="0.6")
    axes.plot(shape.place, [0], "o", color=_WORST, mfc="none")
    axes.set(xlim=view[:, 0], yticks=[])


def _plane(axes: Axes, unmoved: Mesh, shape: MovedMesh, view: Array) -> None:
    mesh, curved = shape.mesh, order_of(shape.mesh) == 2
    ring = shape_of(mesh).facet_nodes(order_of(mesh))[:, [0, 2] if curved else [0]].ravel()
    cells = mesh.points[mesh.cells[:, ring]]
    seen = cells[((cells.max(1) >= view[0]) & (cells.min(1) <= view[1])).all(1)]
    style: dict[str, Any] = {"facecolors": "0.97", "edgecolors": "0.55", "linewidths": 0.3}
    axes.add_collection(
        PolyCollection(list(seen[: _MOST_CELLS * (len(seen) <= _MOST_CELLS)]), **style)
    )
    for own, line in ((unmoved, {"linestyles": ":", "linewidths": 1}), (mesh, {"linewidths": 1.5})):
        sides = side_points(own, outer_sides(unmoved))[:, [0, 2, 1] if curved else [0, 1]]
        axes.add_collection(LineCollection(list(sides), colors=_WALL, **line))
    if shape.kept < 0.995:
        axes.add_collection(PolyCollection([cells[shape.worst]], color=_WORST, zorder=3))
        axes.plot(*shape.place, "o", color=_WORST, mfc="none", markersize=16)
    axes.set(aspect="equal", xlim=view[:, 0], ylim=view[:, 1])


def _solid(axes: Axes3D, unmoved: Mesh, shape: MovedMesh, view: Array) -> None:
    mesh = shape.mesh
    groups = [side_points(mesh, sides)[:, :3] for sides in mesh.boundaries.values()]
    for i, faces in enumerate(groups):
        # The largest boundary is usually the outer wall, and must not hide the others.
        alpha = 0.06 if len(faces) == max(map(len, groups)) else 0.6
        centres = faces.mean(1)
        if len(seen := faces[((view[0] <= centres) & (centres <= view[1])).all(1)]):
            colour = f"C{(0, 2, 4, 9, 7)[i % 5]}"
            axes.add_collection3d(
                Poly3DCollection(seen, color=colour, alpha=alpha, linewidths=alpha)
            )
    if shape.kept < 0.995:
        axes.plot(*shape.place[:, None], "o", color=_WORST, markersize=9, zorder=99)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], zlim=view[:, 2], xlabel="x", ylabel="y", zlabel="z")
    axes.locator_params(nbins=2)
    axes.set_box_aspect(np.ptp(view, axis=0))
