"""The triangles that show a grid: all of a flat one, or a cut through the middle of a solid one."""

import numpy as np
import pyvista
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.io.export.vtu import VtuGrid
from cfrom.io.export.writer import viewing_axis

_ASIDE = 1e-6  # of the domain, so that the cut does not run along the cells' faces


class Plane:
    """Each process has the part of its own `grid`. A line has segments in the place of triangles.

    Attributes:
        normal: The axis that is not shown, and `axes` the names of those that are.
        cut: Where a solid is cut, in words.
        used: The grid's points that the plane's own `points` lie between.
        cut_cells: The grid's cells that it meets.
        corners: The points of each triangle, and `cells` its place among the `cut_cells`.
    """

    def __init__(self, grid: VtuGrid, group: Group) -> None:
        reader = vtkXMLUnstructuredGridReader()
        reader.ReadFromInputStringOn()
        reader.SetInputString(grid.vtu({}, {}).decode())
        reader.Update()
        whole, points = pyvista.UnstructuredGrid(reader.GetOutput()), grid.points
        low, high = group.greatest([-points.min(0), points.max(0)]) * np.c_[[-1, 1]]
        self._rank, sides = whole.get_cell(0).dimension, high - low
        self.normal = viewing_axis(sides) if self._rank == 3 else 2 - int(sides[::-1].argmin())
        self._shown = (
            [int(sides.argmax())] if self._rank == 1 else [i for i in range(3) if i != self.normal]
        )
        self._middle = low + (0.5 + _ASIDE) * sides
        self.axes, self.cut = ["xyz"[i] for i in self._shown], None
        self.cut_cells = np.arange(whole.n_cells)
        if self._rank == 3:
            middle = (low + high)[self.normal] / 2
            self.cut = f"{'xyz'[self.normal]} = {middle * (abs(middle) > _ASIDE * sides.max()):.4g}"
            above = (points[:, self.normal] > self._middle[self.normal])[grid.cells["connectivity"]]
            starts = np.r_[0, grid.cells["offsets"][:-1]]
            some, every = (rule.reduceat(above, starts) for rule in (np.logical_or, np.logical_and))
            self.cut_cells = np.flatnonzero(some & ~every)
        whole.point_data["point"] = np.arange(len(points))
        self._part = whole.extract_cells(self.cut_cells.tolist()) if self._rank == 3 else whole
        self.used = np.asarray(self._part.point_data["point"] if self.cut_cells.size else [], int)
        self._part.clear_data()
        self.points, self.corners = np.zeros((0, len(self._shown))), np.zeros((0, 3), int)
        self.cells, self.cell_count = np.zeros(0, int), len(self.cut_cells)
        if self.cell_count:
            self._part.cell_data["cell"] = np.arange(self.cell_count)
            surface = self._surface()
            self.points, self.cells = (
                np.asarray(surface.points)[:, self._shown],
                np.asarray(surface["cell"]),
            )
            listed = surface.lines if self._rank == 1 else surface.faces
            self.corners = np.reshape(listed, (-1, 2 + len(self._shown)))[:, 1:]

    def places(self, points: Array) -> Array:
        """The plane's own points, if those of the grid had moved to these (n, 3)."""
        return self.interpolated(points[None, self.used][..., self._shown])[0]

    def interpolated(self, values: Array) -> Array:
        """The values (k, points, j) on the plane, from those (k, used, j) on the grid."""
        count, _, width = values.shape
        if not self.cell_count:
            return values
        self._part.point_data["values"] = values.swapaxes(0, 1).reshape(len(self.used), -1)
        return np.reshape(self._surface()["values"], (-1, count, width)).swapaxes(0, 1)

    def _surface(self) -> pyvista.PolyData:
        if self._rank == 3:
            return self._part.slice(np.eye(3)[self.normal], origin=self._middle).triangulate()
        flat = self._part.extract_surface(nonlinear_subdivision=1, algorithm="dataset_surface")
        return flat.triangulate(pass_lines=True)
