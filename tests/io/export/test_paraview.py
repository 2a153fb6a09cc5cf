import json
import shutil
import subprocess

import meshio
import numpy as np
import pytest
import pyvista

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests.helpers import everywhere

# ParaView's own interpolation of a quadratic field is exact only if the nodes are in its order.
# It finds a point in a quadratic tetrahedron to about 1e-4.
INSPECT = """
import json, sys
from paraview import servermanager, simple
found = {}
for path in sys.argv[1:]:
    reader = simple.OpenDataFile(path)
    times = list(getattr(reader, "TimestepValues", None) or [0])
    reader.UpdatePipeline(times[-1])
    grid = servermanager.Fetch(reader)
    dimension = grid.GetCell(0).GetCellDimension()
    probe = simple.ProbeLocation(Input=reader, ProbeType="Fixed Radius Point Source")
    probe.ProbeType.Center = [0.3, 0.4 * (dimension > 1), 0.15 * (dimension > 2)]
    probe.UpdatePipeline(times[-1])
    data = servermanager.Fetch(probe).GetPointData()
    arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
    values = {array.GetName(): array.GetTuple(0) for array in arrays}
    found[path] = {"times": times, "type": grid.GetCellType(0), "values": values}
print(json.dumps(found))
"""
KINDS = {"line": (1, 21), "triangle": (2, 22), "quad": (2, 28), "tetra": (3, 24)}


def quadratic(cell_type):
    dimension = KINDS[cell_type][0]
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [2] * dimension, cell_type)
    model = cfrom.Burgers(mesh, viscosity=1, boundaries=everywhere(mesh, "outflow"), degree=2)
    field = ["t*(x^2 + y*z)" if dimension == 3 else "t*x^2", "t*x*y", "t*z^2"][:dimension]
    return cfrom.Snapshots(
        model, [0.5, 0.75, 2], [model.interpolate(field, t) for t in (0.5, 0.75, 2)]
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView's pvpython is not installed")
def test_paraview_finds_the_times_cells_and_values(tmp_path, stirred):
    files = {kind: tmp_path / f"{kind} & <é>.pvd" for kind in KINDS}
    for kind, file in files.items():
        cfrom.write_vtk(file, quadratic(kind))
    flow, basis = stirred.model, cfrom.pod(stirred.model, stirred, rank=3)
    prediction = cfrom.galerkin(flow, basis).predict()
    files |= {name: tmp_path / name for name in ("full.pvd", "rom.pvd", "modes.vtu")}
    cfrom.write_vtk(files["full.pvd"], stirred, frames=3)
    cfrom.write_vtk(files["rom.pvd"], prediction, reference=stirred, pressure=True, frames=3)
    cfrom.write_vtk(files["modes.vtu"], basis)
    (tmp_path / "inspect_series.py").write_text(INSPECT)
    # ParaView's Python takes the first python3 on PATH for its own.
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(tmp_path), "LANG": "C.UTF-8"}
    command = [shutil.which("pvpython"), tmp_path / "inspect_series.py", *files.values()]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    found = dict(zip(files, json.loads(done.stdout.splitlines()[-1]).values(), strict=True))
    for kind, (dimension, vtk_type) in KINDS.items():
        velocity = [[0.18, 0, 0], [0.18, 0.24, 0], [0.3, 0.24, 0.045]][dimension - 1]
        assert (found[kind]["times"], found[kind]["type"]) == ([0.5, 0.75, 2], vtk_type)
        assert found[kind]["values"]["velocity"] == pytest.approx(velocity, abs=1e-4)
    assert found["quad"]["values"]["vorticity"] == pytest.approx([0.8], abs=1e-5)
    assert found["tetra"]["values"]["vorticity"] == pytest.approx([0, 0.8, 0.5], abs=1e-4)
    full, rom, modes = (found[name]["values"] for name in ("full.pvd", "rom.pvd", "modes.vtu"))
    assert found["rom.pvd"]["times"] == found["full.pvd"]["times"] == [0, 1, 2]
    assert full["velocity"][:2] == pytest.approx(flow.probe(stirred.final, [0.3, 0.4])[0], abs=1e-5)
    assert np.subtract(rom["velocity"], full["velocity"]) == pytest.approx(rom["error"], abs=1e-6)
    assert rom["pressure"] == pytest.approx(full["pressure"], rel=0.1)
    assert modes["mode 02"][:2] == pytest.approx(
        flow.probe(basis.modes[:, 1], [0.3, 0.4])[0], abs=1e-5
    )


def test_vtk_and_meshio_read_a_series(tmp_path, stirred):
    files = cfrom.write_vtk(tmp_path / "a.pvd", stirred, frames=5)
    assert pyvista.get_reader(files[0]).time_values == [0, 0.5, 1, 1.5, 2]
    grid = meshio.read(files[-1])
    assert grid.cells[0].type == "triangle6"
    assert grid.point_data["velocity"][:, :2].ravel() == pytest.approx(stirred.final, abs=1e-6)
    assert grid.point_data["pressure"][parts_of(stirred.model).space.vertices] == pytest.approx(
        stirred.pressure[-1], abs=1e-6
    )
