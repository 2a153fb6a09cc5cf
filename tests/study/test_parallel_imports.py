"""Real MPI: OpenFOAM's cells, lists of runs and data alone, on several processes against one."""

import json
import shutil

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, openfoam_files as files, openfoam_runs as runs, studies

pytestmark = pytest.mark.usefixtures("petsc")
QUIET = ("output.pictures=false", "output.frames=2")


def run(case, out, processes, *changes):
    arguments = ("run", case, "--out", out, "--set", *QUIET, *changes)
    if processes == 1:
        assert helpers.command(*arguments) == 0
        return
    done = helpers.python("-m", "cfrom", *arguments, processes=processes)
    assert done.returncode == 0, done.stderr


def assert_close(ours, theirs, share=1e-5):
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    assert ours.shape == theirs.shape
    assert np.abs(ours - theirs).max(initial=0) <= share * np.abs(theirs).max(initial=0) + 1e-10


def assert_same_frames(ours, theirs):
    parts, whole = (pyvista.get_reader(file).read()[0] for file in (ours, theirs))
    assert parts.n_cells == whole.n_cells
    assert (parts.point_data.keys(), parts.cell_data.keys()) == (
        whole.point_data.keys(),
        whole.cell_data.keys(),
    )
    points = [whole.find_closest_point(point) for point in parts.points]
    centres = whole.cell_centers()
    cells = [centres.find_closest_point(point) for point in parts.cell_centers().points]
    for name in whole.point_data:
        assert_close(parts.point_data[name], whole.point_data[name][points], 1e-4)
    for name in whole.cell_data:
        assert_close(parts.cell_data[name], whole.cell_data[name][cells], 1e-4)


def assert_same_results(ours, theirs):
    """The series, the frames, and each ROM's errors and what its stored file predicts."""
    shared, alone = helpers.summary(ours), helpers.summary(theirs)
    for key in ("unknowns", "warnings", "notices"):
        assert shared["fom"][key] == alone["fom"][key]
    tables = (np.loadtxt(n / "series.csv", delimiter=",", skiprows=1) for n in (ours, theirs))
    assert_close(*tables, 1e-8)
    assert_same_frames(ours / "full.pvd", theirs / "full.pvd")
    for one, other in zip(shared["roms"], alone["roms"], strict=True):
        assert_close([one["error"], one["floor"]], [other["error"], other["floor"]], 1e-4)
        first, second = (cfrom.load(n / f"roms/{one['name']}.h5").predict() for n in (ours, theirs))
        assert_close(first.values[-1], second.values[-1])
        assert_close(first.model.points, second.model.points, 1e-12)
        for name, values in second.fields.items():
            assert_close(first.fields[name][-1], values[-1])
        for name, values in second.series.items():
            assert first.series[name] == pytest.approx(values, rel=1e-4, abs=1e-5), name


def compare(case, folder, processes, *changes):
    for count in (1, processes):
        run(case, folder / str(count), count, *changes)
    assert_same_results(folder / str(processes), folder / "1")


def collated(case):
    for file in [f for f in (case / "processor0").rglob("*") if f.is_file()]:
        name = file.relative_to(case / "processor0")
        first, second = ((case / f"processor{i}" / name).read_bytes() for i in (0, 1))
        blocks = (b"\n%d\n(%s)\n" % (len(b), b) for b in (first, second.split(b"}\n", 1)[1]))
        files.write(case / "processors2" / name, b"".join(blocks), "decomposedBlockData", "binary")
    for i in (0, 1):
        shutil.rmtree(case / f"processor{i}")


@pytest.mark.parametrize(
    ("form", "parts", "processes"),
    [
        ("ascii", 1, 2),
        ("binary", 4, 2),
        pytest.param("gzip", 3, 2, marks=pytest.mark.slow),
        pytest.param("collated", 2, 3, marks=pytest.mark.slow),
        pytest.param("binary", 3, 8, marks=pytest.mark.validation),
    ],
)
def test_a_case_on_its_own_cells(tmp_path, form, parts, processes):
    written = "binary" if form == "collated" else form
    case = files.turbulent_channel(tmp_path, form=written, parts=parts)
    if form == "collated":
        collated(case)
    changes = ("rom.ranks=[2]", "rom.methods=[galerkin,cf-linear]", "probes.a=[1.03, 0.4]")
    compare(case, tmp_path, processes, *changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "pieces"),
    [(("cyclic", 40), 4), (("cyclic", 40, "leastSquares"), 1), (("wedge", 2), 1)],
    ids=["cyclic and decomposed", "least squares", "wedge"],
)
def test_a_real_run_with_coupled_sides(tmp_path, shape, pieces):
    case = runs.duct(tmp_path / "duct", *shape)
    if pieces > 1:
        text = "numberOfSubdomains 4; method simple; coeffs { n (1 2 2); }"
        files.write(case / "system/decomposeParDict", text)
        runs.call(case, "decomposePar", "-time", "0:")
        shutil.rmtree(case / "constant/polyMesh")
    compare(case, tmp_path, 3, "rom.ranks=[3]", "rom.methods=[galerkin,cf-linear]")


def test_each_process_opens_only_its_own_folders(tmp_path):
    case = files.turbulent_channel(tmp_path, form="binary", parts=4)
    script = f"""
import re, sys
opened = []
sys.addaudithook(lambda event, given: event == "open" and opened.append(str(given[0])))
import cfrom
from cfrom.core.parallel import processes
from cfrom.io.foam.folders import Folders
Folders.kind = lambda *_: None  # it looks at the header of one file
run = cfrom.read_openfoam({str(case)!r}, native=True)
own = sorted({{int(n) for name in opened for n in re.findall(r"/processor(\\d+)/", name)}})
print(processes().gather([own, len(run.model.points)]))
"""
    done = helpers.python("-c", script, processes=2)
    assert done.returncode == 0, done.stderr
    (first, ours), (second, theirs) = json.loads(done.stdout)
    assert (first, second) == ([0, 1], [2, 3]) and ours + theirs == len(files.channel_centres())


def test_a_damaged_file_of_one_process_is_left_out_by_all(tmp_path):
    case = files.turbulent_channel(tmp_path, parts=2)
    file = sorted(case.glob("processor1/*/k"))[3]
    file.write_bytes(file.read_bytes()[:-90])
    compare(case, tmp_path, 2, "rom.ranks=[2]", "rom.methods=[galerkin]")
    assert "So k is left out" in " ".join(helpers.summary(tmp_path / "2")["fom"]["notices"])


def test_a_rom_that_one_process_stored_predicts_on_two(tmp_path):
    run(files.turbulent_channel(tmp_path), tmp_path / "out", 1, "rom.ranks=[2]")
    arguments = ("predict", tmp_path / "out/roms/auto-r2.h5", "--frames", "2", "--inflow", "1.1")
    assert helpers.command(*arguments, "--out", tmp_path / "1") == 0
    done = helpers.python("-m", "cfrom", *arguments, "--out", tmp_path / "2", processes=2)
    assert done.returncode == 0, done.stderr
    assert_same_frames(*(tmp_path / n / "prediction.pvd" for n in "21"))


def waves(file, speed, times):
    x, y = np.meshgrid(np.linspace(0, 3, 10), np.linspace(0, 1, 6))
    phases = x - 2 * times[:, None, None]
    u, v = speed * (2 + y * np.sin(phases)), speed**2 * np.cos(phases) * y**2
    np.savez(file, x=x[0], y=y[:, 0], t=times, u=u, v=v, p=speed * u * x)


def test_data_alone(tmp_path):
    waves(tmp_path / "waves.npz", 1, np.linspace(0, 8, 41))
    text = '[snapshots]\nsource = "waves.npz"\n[rom]\nranks = [2]\n[probes]\na = [1, 0.5]\n'
    for count in (1, 2):
        run(helpers.write_case(tmp_path, text), tmp_path / str(count), count)
    series = [
        np.loadtxt(tmp_path / n / "roms/auto-r2.csv", delimiter=",", skiprows=1) for n in "12"
    ]
    assert_close(*series)
    assert_close(*(cfrom.load(tmp_path / n / "basis.h5").modes for n in "12"))
    assert_same_frames(tmp_path / "2/full.pvd", tmp_path / "1/full.pvd")


@pytest.mark.slow
def test_a_list_of_data_alone(tmp_path):
    rows = [[f"{speed}.npz", speed] for speed in (1, 2, 3, 4)]
    for name, speed in rows:
        waves(tmp_path / name, speed, np.zeros(1))
    compare(studies.write_list(tmp_path / "runs.csv", ["source", "U"], rows), tmp_path, 2)


@pytest.mark.slow
@pytest.mark.parametrize("remeshed", [False, True], ids=["moved points", "other meshes"])
def test_a_list_of_openfoam_runs(tmp_path, remeshed):
    def solve(case, _, speed):
        cells = (4, 3 + speed if remeshed else 10, 8, 10)
        studies.widening(case, speed, 1.4 if remeshed else 1 + speed / 20, 10, cells)

    file = studies.study(tmp_path, ["U"], [["train", speed] for speed in (5, 7, 9)], solve)
    compare(file, tmp_path, 2)
