"""PyVista's off-screen pictures of 2D and 3D fields.

This file runs as a program of its own, because VTK ends the whole process on a machine that
can't render. Its argument is a JSON job: "series" maps each title to a .pvd file, the full
model's first, "picture" is the PNG to write, and "animation" is a GIF or null. "mode" says whether
the fields are those of an eigenmode.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista
from matplotlib import colormaps
from PIL import Image
from vtkmodules.vtkCommonDataModel import vtkNonMergingPointLocator, vtkPlane
from vtkmodules.vtkFiltersCore import vtkCutter

_Panels = dict[tuple[int, int], tuple[str, pyvista.PolyData, str]]
_Crop = Callable[[pyvista.PolyData], pyvista.PolyData]
_FLOW = ("velocity", "pressure", "vorticity", "error")  # any other field is a scalar or its error
_NEAR = 0.25  # of a domain's sides: if most nodes lie in so small an area, the rest is a far field
_STRONG = 0.25  # of a mode's greatest speed
_TALL = 3.0  # a domain's height over its width, from which its panels stand side by side
_WIDTH = 760  # pixels of a wide panel


def _surface(reader: pyvista.PVDReader, time: float, crop: _Crop) -> pyvista.PolyData:
    """The field at the nearest time, on straight pieces. In 3D, on the middle plane."""
    reader.set_active_time_point(int(np.abs(np.array(reader.time_values) - time).argmin()))
    grid = reader.read()[0]
    assert isinstance(grid, pyvista.DataSet)
    if grid.bounds[5] > grid.bounds[4]:
        surface = _middle_plane(grid)
    else:
        surface = grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface")
    surface = crop(surface)
    for name in [name for name in surface.point_data if name.startswith("vtkOriginal")]:
        del surface.point_data[name]
    for name in [n for n in surface.point_data if n == "velocity" or n.split()[-1] == "error"]:
        surface[f"|{name}|"] = np.linalg.norm(surface[name].reshape(surface.n_points, -1), axis=1)
    return surface


def _near_field(surface: pyvista.PolyData) -> pyvista.PolyData:
    """Only the part where the mesh is fine, if a far field would leave that too small to see."""
    low, high = np.percentile(surface.points[:, :2], [12, 88], axis=0)
    extent = np.ptp(surface.points[:, :2], axis=0)
    if np.prod((high - low) / extent) > _NEAR**2:
        return surface
    # Boundary layers may have most of the nodes, and the body should still be seen whole.
    margin = np.maximum(0.08 * (high - low).max(), (0.4 * _NEAR * extent - (high - low)) / 2)
    return _box(surface, low - margin, high + margin)


def _strong_part(surface: pyvista.PolyData) -> pyvista.PolyData:
    """Only the part where a mode is strong, if that is a small part of the domain."""
    speeds = np.linalg.norm(surface["velocity"], axis=1)
    strong = surface.points[speeds >= _STRONG * speeds.max(), :2]
    low, high, extent = strong.min(0), strong.max(0), np.ptp(surface.points[:, :2], axis=0)
    if np.prod((high - low) / extent) > _NEAR / 2:
        return surface
    margin = np.maximum(0.12 * (high - low).max(), 0.02 * extent.min())
    return _box(surface, low - margin, high + margin)


def _box(surface: pyvista.PolyData, low: Any, high: Any) -> pyvista.PolyData:
    part = surface.cast_to_unstructured_grid()
    for normal in np.eye(3)[:2]:
        part = part.clip(normal=normal, origin=np.r_[high, 0])
        part = part.clip(normal=-normal, origin=np.r_[low, 0])
    return part.extract_surface(algorithm="dataset_surface") if part.n_cells else surface


def _middle_plane(grid: pyvista.DataSet) -> pyvista.PolyData:
    """PyVista's own slice merges points, and so would smear the two faces of a thin wall."""
    plane, cutter = vtkPlane(), vtkCutter()
    plane.SetOrigin(*grid.center)
    plane.SetNormal(0, 0, 1)
    cutter.SetInputData(grid)
    cutter.SetCutFunction(plane)
    cutter.SetLocator(vtkNonMergingPointLocator())
    cutter.Update()
    return pyvista.PolyData(cutter.GetOutput())


def _panels(readers: dict[str, pyvista.PVDReader], time: float) -> _Panels:
    """The title, the surface and the colouring field of each panel, by its row and column."""
    panels = {}
    for row, (title, reader) in enumerate(readers.items()):
        surface = _surface(reader, time, _near_field)
        # Data with no equation may have another field than a velocity, and nothing beside it.
        names = list(surface.point_data)
        main = next(filter(_is_scalar, names), "|velocity|" if "|velocity|" in names else names[0])
        beside = [f"|{main} error|", "|error|", "|velocity|", "pressure", "vorticity"]
        when = f" at t = {time:g}" if len(reader.time_values) > 1 or time else ""
        panels[row, 0] = (f"{title}: {_label(main)}{when}", surface, main)
        for other in [n for n in beside if n in names and n != main][:1]:
            panels[row, 1] = (f"{title}: {_label(other)}", surface, other)
    return panels


def _mode_picture(title: str, reader: pyvista.PVDReader) -> Image.Image:
    """A mode's first scalar or else its vorticity, and its speed."""
    surface = _surface(reader, 0.0, _strong_part)
    sizes = {name: np.abs(_shown(surface, name)) for name in surface.point_data}
    main = next((name for name in sizes if _is_scalar(name) and sizes[name].any()), "vorticity")
    # A wall's own vorticity would take the whole scale.
    top = np.percentile(sizes[main], 98 if main == "vorticity" else 100) or sizes[main].max() or 1
    limits = {main: (-top, top), "|velocity|": (0, sizes["|velocity|"].max() or 1)}
    panels = {(0, i): (f"{title}: {_label(name)}", surface, name) for i, name in enumerate(limits)}
    return _draw(panels, limits, signed=True)


def _shown(surface: pyvista.PolyData, field: str) -> Any:
    """Of a vorticity in 3D, the component that is normal to the picture."""
    return np.asarray(surface[field]).reshape(surface.n_points, -1)[:, -1]


def _is_scalar(field: str) -> bool:
    return field not in _FLOW and not field.endswith(("|", " error"))


def _colours(field: str, surface: pyvista.PolyData) -> str:
    if field.startswith("|"):
        return "viridis" if field == "|velocity|" else "magma"
    return "inferno" if _is_scalar(field) and "velocity" in surface.point_data else "coolwarm"


def _label(field: str) -> str:
    return field.replace("|velocity|", "speed").strip("|")


def _draw(
    panels: _Panels, limits: dict[str, tuple[float, float]], signed: bool = False
) -> Image.Image:
    left, right, bottom, top, *_ = panels[0, 0][1].bounds
    aspect = (top - bottom) / (right - left)
    width = int(np.clip(330 / aspect, 380, _WIDTH))
    inner = int(min(0.96 * width * aspect, 420))
    rows, columns = 1 + max(row for row, _ in panels), 2
    if tall := aspect > _TALL:
        width, inner, rows, columns = 270, 640, 1, 2 * rows
    height = inner + 84
    size = [columns * width, rows * height]
    plotter = pyvista.Plotter(
        off_screen=True, shape=(rows, columns), window_size=size, border=False
    )
    for (row, column), (title, surface, field) in panels.items():
        plotter.subplot(*((0, 2 * row + column) if tall else (row, column)))
        actor = plotter.add_mesh(
            surface.copy(deep=False),
            scalars=_shown(surface, field) if signed else field,
            cmap=colormaps["coolwarm" if signed and not column else _colours(field, surface)],
            clim=limits[field],
            lighting=False,
            show_scalar_bar=False,
        )
        span = 0.66 if tall else 0.5
        place = {"position_x": (1 - span) / 2, "position_y": 4 / height}
        bar = place | {"width": span, "height": 36 / height}
        low, high = limits[field]
        # A temperature in kelvin needs more digits than its range does.
        digits = 3 + int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low or 1) + 1), 0, 4))
        # The title is a key, and bars with one title would be merged.
        plotter.add_scalar_bar(
            " " * (1 + 2 * row + column),
            mapper=actor.mapper,
            n_labels=3,
            fmt=f"{{:.{digits}g}}",
            label_font_size=14,
            **bar,
        )
        plotter.add_text(title, position=(0.02 * width, height - 32), font_size=7 if tall else 9)
        plotter.view_xy()
        plotter.enable_parallel_projection()
        plotter.camera.parallel_scale = (top - bottom) / 2 * height / inner
    image = Image.fromarray(np.asarray(plotter.screenshot(return_img=True)))
    plotter.close()
    return image


def main(job: dict[str, Any]) -> None:
    readers = {title: pyvista.PVDReader(path) for title, path in job["series"].items()}
    if job["mode"]:
        _mode_picture(*readers.popitem()).save(job["picture"], format="png")
        return
    times = list(readers.values())[-1].time_values
    last = _panels(readers, times[-1])
    limits: dict[str, tuple[float, float]] = {}
    for _, surface, field in last.values():
        # Percentiles, since a corner's singular pressure would take the whole scale.
        values = _shown(surface, field)
        low, high = (0, values.max()) if "|" in field else np.percentile(values, [1, 99])
        if _is_scalar(field) and "velocity" in surface.point_data:
            low, high = values.min(), values.max()
        known = limits.get(field, (low, high))
        kept = field == last[0, 0][2] and field in limits
        limits[field] = known if kept else (low, max(high, known[1], low + 1e-30))
    _draw(last, limits).save(job["picture"], format="png")
    if job["animation"]:
        first, *rest = (_draw(_panels(readers, time), limits).quantize() for time in times)
        first.save(
            job["animation"], format="gif", save_all=True, append_images=rest, duration=80, loop=0
        )


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
