"""Random small series, written by VTK and meshio, come back as they were."""

import json
import tempfile
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings, strategies as st
from scipy.spatial import KDTree

import cfrom
from cfrom.io.series.table import list_frames
from tests import helpers


def with_vtk(folder, kind, sample, times, fields):
    index, _, suffix = kind.partition(" ")
    names = [f"u_{time:g}.{suffix.replace('pieces', 'vtu')}" for time in times]
    for name, time, field in zip(names, times, fields, strict=True):
        grid = helpers.vtk_grid(sample.points, sample.kind, sample.cells)
        grid["wind"], grid["heat"] = field, field[:, 0]
        if index == "stamped":
            grid.field_data["TimeValue"] = [time]
        if suffix in ("pieces", "pvtu"):
            helpers.save_in_pieces(grid, folder / name)
        else:
            (pyvista.MultiBlock([grid]) if suffix == "vtm" else grid).save(folder / name)
    entries = list(zip(names, times.tolist(), strict=True))[::-1]
    if index == "pvd":
        lines = "".join(f'<DataSet timestep="{time!r}" file="{name}"/>' for name, time in entries)
        (folder / "a.pvd").write_text(f"<VTKFile><Collection>{lines}</Collection></VTKFile>")
    elif index == "series":
        files = [{"name": name, "time": time} for name, time in entries]
        (folder / "a.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    return folder / (f"a.{index}" if index in ("pvd", "series") else f"u_*.{suffix}")


def with_meshio(folder, kind, sample, times, fields):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        with meshio.xdmf.TimeSeriesWriter("a.xdmf", kind) as writer:
            cells = [(helpers.meshio_type(sample.kind, sample.cells), sample.cells)]
            writer.write_points_cells(sample.points, cells)
            for time, field in zip(times, fields, strict=True):
                writer.write_data(time, point_data={"wind": field, "heat": field[:, 0]})
    return folder / "a.xdmf"


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        *[(with_vtk, f"pvd {suffix}") for suffix in ("vtu", "vtm", "pvtu", "pieces")],
        *[(with_vtk, kind) for kind in ("series vtk", "stamped vtu", "pattern vtkhdf")],
        *[(with_meshio, kind) for kind in ("HDF", "XML", "Binary")],
    ],
)
@settings(max_examples=5)
@given(st.sampled_from(["triangle", "quad", "tetra"]), st.sampled_from([2, 1]), st.integers(0, 999))
def test_a_series_comes_back(tmp_path, write, kind, cell_type, order, seed):
    sample, random = helpers.random_mesh(cell_type, order, seed), np.random.default_rng(seed)
    # Names in %g then have signs and exponents.
    times = np.cumsum(10.0 ** np.sort(random.uniform(-5, -3, 4))) - 3e-5
    fields = random.normal(size=(4, *sample.points.shape))
    folder = Path(tempfile.mkdtemp(prefix="é: ", dir=tmp_path))
    frames = list_frames(write(folder, kind, sample, times, fields))
    stamps = [frame.time for frame in frames]
    assert stamps == ([None] * 4 if kind.startswith("pattern") else pytest.approx(times, rel=1e-12))
    for frame, field in zip(frames, fields, strict=True):
        read = frame.field(None)
        points, values = read.points, read.values
        gaps, nearest = KDTree(points).query(sample.points)
        assert gaps.max() < (1e-6 if kind in ("pvd pvtu", "pvd pieces") else 1e-12)
        assert np.abs(values[nearest] - field).max() < 1e-12


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_file_that_is_cut_off_is_never_read_in_part(tmp_path, name, binary, share):
    """VTK's own readers would crash on some of these, and make up numbers for others."""
    sample, path = helpers.random_mesh("triangle", 2, 0), tmp_path / name
    grid = helpers.vtk_grid(sample.points, "triangle", sample.cells)
    grid["u"] = sample.points
    grid.save(path, binary=binary)
    assert list_frames(path)[0].field("u").values == pytest.approx(sample.points)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(cfrom.InputError, match="truncated"):
        list_frames(path)[0].field("u")
