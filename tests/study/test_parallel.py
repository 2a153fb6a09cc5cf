"""Real MPI: several processes against one."""

import ast
import subprocess
import sys

import numpy as np
import pytest
import pyvista

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests import helpers, openfoam_files

pytestmark = pytest.mark.usefixtures("petsc")
CASES = {
    "unsteady": (helpers.SMALL_CASE, ["rom.methods=[galerkin,cf-linear]", "output.pressure=true"]),
    "enclosed": (
        helpers.SMALL_CASE,
        [
            "time.scheme=imex",
            "boundaries.right=slip",
            "boundaries.left={velocity=[0, 'y*(1 - y)*t']}",
        ],
    ),
    "plate, patch and backflow": (
        helpers.SMALL_CASE,
        [
            "boundaries.right=open",
            "boundaries.left={velocity=['4*y*(1 - y)*cos(6*t)', 0]}",
            "boundaries.plate={where='abs(y - 0.75) < 1e-9 and 0.4 < x < 1.6', type='no-slip'}",
            "boundaries.vent={where='y < 1e-9 and 0.7 < x < 1.3', type='open'}",
            "forces.plate={speed=1, length=1}",
            "time.scheme=backward-euler",
        ],
    ),
    "two closed regions": (
        helpers.SMALL_CASE,
        [
            "boundaries.right=slip",
            "boundaries.left={velocity=[0, 'y*(1 - y)*t']}",
            "boundaries.plate={where='abs(x - 1.5) < 1e-9', type='no-slip'}",
            "model.forcing=['sin(3*t)*y', 'x']",
        ],
    ),
    "pressure, periodic sides and a moment": (
        helpers.SMALL_CASE.replace('bottom = "no-slip"\n', "").replace(
            "forces.bottom", "forces.post"
        ),
        [
            "boundaries.left={pressure='sin(6*t) + 0.3*sin(2*pi*y)'}",
            "boundaries.top={periodic='bottom'}",
            "boundaries.post={where='abs(x - 0.5) < 1e-9 and 0.2 < y < 0.8', type='no-slip'}",
            "forces.post={speed=1, length=1, direction=[3, 4], center=[0.2, 0.3]}",
        ],
    ),
    "curved slip": (
        helpers.SMALL_CASE.split("[boundaries]")[0]
        + "[time]"
        + helpers.SMALL_CASE.split("[time]")[1].replace("forces.bottom", "forces.obstacle"),
        [
            f"model.mesh='{helpers.MESHES / 'v41.msh'}'",
            "boundaries.in={where='x < 1e-6', velocity=['sin(4*t)', 0]}",
            "boundaries.out={where='x > 2.2 - 1e-6', type='outflow'}",
            "boundaries.sides={where='abs(y - 0.205) > 0.2049', type='slip'}",
            "boundaries.obstacle=slip",
            "probes.middle=[0.3, 0.25]",
        ],
    ),
    "steady with no wall, in 3D": (
        helpers.SMALL_CASE.split("[boundaries]")[0],
        [
            "model.mesh={box=[[0, 1], [0, 1], [0, 1]], cells=[3, 4, 2], grading=[2, 2, 1]}",
            "model.forcing=['0.1*sin(2*pi*y)', 0, 0]",
            "model.initial=[0.3, 0.1, 0.2]",
            "boundaries={left={periodic='right'}, top={periodic='bottom'}}",
            "boundaries.back={periodic='front'}",
            "probes.middle=[0.3, 0.3, 0.3]",
            "time.steady=true",
            "output.pictures=false",
        ],
    ),
    "steady": (helpers.SMALL_CASE.split("[rom]")[0], ["time.steady=true", "output.pictures=false"]),
    "burgers": (
        (helpers.ROOT / "problems/burgers.toml").read_text(),
        ["time.end=0.2", "rom.ranks=[4]", "rom.stress_ranks=['2r']", "probes.middle=0.55"],
    ),
}
for kind in ("enclosed", "plate", "two closed", "pressure", "curved slip"):
    text, changes = next(case for name, case in CASES.items() if name.startswith(kind))
    CASES[f"split, {kind}"] = text, [*changes, "time.scheme=split"]
for name, changes in {
    "heat": ["output.pressure=true"],
    "heat, split": ["time.scheme=split", "time.step=auto", "time.end=0.84"],
    "heat, with coefficients that change": [
        "model.viscosity=0.05*(1 + t)",
        "heat.diffusivity=0.05/(1 + t)",
        "heat.buoyancy=['0.1*sin(4*t)', 0.2]",
    ],
}.items():
    CASES[name] = helpers.HEATED_CASE, changes
for scheme in ("bdf2", "split"):
    CASES[f"a dye and a cooled wall, {scheme}"] = (
        helpers.HEATED_CASE,
        [
            f"time.scheme={scheme}",
            "heat.boundaries.top={transfer='0.1*(1 + x)', ambient='290 + t'}",
            "scalars.dye={diffusivity=0.05, source='x*y', initial='y'}",
            "scalars.dye.boundaries={left={value='y'}, top={transfer=0.3, ambient=1}}",
            "scalars.dye.boundaries.right=insulated",
            "scalars.dye.boundaries.bottom={flux=0.02}",
        ],
    )
CASES["split, creeping, with a jump"] = (
    helpers.SMALL_CASE,
    [
        "time={scheme='split', end=0.84}",
        "model.viscosity=20",
        "forces.bottom.speed=10",
        "boundaries.left={velocity=['y*y*(1 - y)*(2 + sin(6*t) + (t > 0.3))', 0]}",
    ],
)
CASES["heat, steady"] = (
    helpers.HEATED_CASE.replace(helpers.SMALL_CASE, CASES["steady"][0]),
    CASES["steady"][1],
)


def run(case, out, processes, *overrides, solver="krylov"):
    """With "auto", the first process would solve so small a model alone."""
    options = ("--out", out, "--solver", solver, "--set", *overrides)
    return helpers.python("-m", "cfrom", "run", case, *options, processes=processes)


@pytest.mark.parametrize(
    "count", [2, *(pytest.param(n, marks=pytest.mark.validation) for n in (3, 8))]
)
@pytest.mark.parametrize("name", CASES)
def test_several_processes_match_one(tmp_path, name, count):
    case, overrides = helpers.write_case(tmp_path, CASES[name][0]), CASES[name][1]
    assert helpers.command("run", case, "--out", tmp_path / "1", "--set", *overrides) == 0
    done = run(case, tmp_path / "2", count, *overrides)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Full model") == done.stderr.count("unknowns") == 1
    one, two = (helpers.summary(tmp_path / n) for n in "12")
    assert two["fom"]["processes"] == count
    assert two["fom"]["probes"]["middle"]["velocity"] == pytest.approx(
        one["fom"]["probes"]["middle"]["velocity"], abs=1e-7
    )
    for ours, theirs in zip([two["fom"], *two["roms"]], [one["fom"], *one["roms"]], strict=True):
        for name, figures in theirs["nusselt"].items():
            assert ours["nusselt"][name] == pytest.approx(figures, rel=1e-5)
    for ours, theirs in zip(two["roms"], one["roms"], strict=True):
        assert (ours["error"], ours["floor"]) == pytest.approx(
            (theirs["error"], theirs["floor"]), rel=1e-4
        )
        assert ours["expected_error"] == pytest.approx(theirs["expected_error"], rel=1e-2)
        loaded = [
            cfrom.load(tmp_path / n / f"roms/{ours['name']}.h5").predict().values[-1] for n in "12"
        ]
        assert loaded[1] == pytest.approx(loaded[0], abs=1e-5)
    first, second = (cfrom.load(tmp_path / n / "snapshots.h5") for n in "12")
    assert np.abs(first.values[:] - second.values[:]).max() < 1e-7
    for key, values in first.series.items():
        assert second.series[key] == pytest.approx(values, abs=1e-5)
    whole, parts = (pyvista.get_reader(tmp_path / n / "full.pvd").read()[0] for n in "12")
    assert parts.n_cells == whole.n_cells
    nearest = [whole.find_closest_point(point) for point in parts.points]
    for key in whole.point_data if "no-slip'}" not in str(overrides) else ["velocity"]:
        assert np.abs(parts[key] - whole[key][nearest]).max() < 1e-4


def test_the_fit_to_forecasts_runs_on_two_processes(tmp_path):
    """Round-off steers the fit a little, so the two ROMs are only equally good."""
    case = helpers.write_case(tmp_path)
    changes = ("time.end=14", "time.step=0.04", "rom.train=[1, 11]", "rom.methods=[auto]")
    assert helpers.command("run", case, "--out", tmp_path, "--set", *changes) == 0
    (one,) = helpers.summary(tmp_path)["roms"]
    done = run(case, tmp_path, 2, *changes)
    assert done.returncode == 0, done.stderr
    (two,) = helpers.summary(tmp_path)["roms"]
    assert "did not see" in two["settings"]["reason"]
    assert two["test_error"] == pytest.approx(one["test_error"], rel=0.1)


def test_corner_pressures_and_blow_ups_on_two_processes():
    script = """
import numpy as np
import cfrom
from tests import helpers
from tests.fem.equations.linear.test_gauge import poiseuille, voxels
corners = {str(i): np.array(c) for i, c in enumerate(np.ndindex(2, 2, 2))}
flow = poiseuille(voxels(np.ones((3, 3, 3)), True), probes=corners)
series = cfrom.solve_steady(flow, solver="krylov").series
print([round(float(series[f"{i}.p"][0]), 6) for i in corners])
for solver in ("krylov", "auto"):
    try:
        cfrom.simulate(helpers.pulsed_jet("outflow"), step=0.05, end=12, solver=solver)
    except cfrom.ComputationError as error:
        print(error, error.snapshots.values.shape[1] == error.snapshots.model.points.size)
"""
    done = helpers.python("-c", script, processes=2)
    assert done.stdout.startswith(str([1.0] * 4 + [-1.0] * 4)), done.stderr
    for line in done.stdout.splitlines()[1:3]:
        assert "backflow" in line and "good snapshot" in line and line.endswith("True")
    assert done.stdout.count("\n") == 3


def test_the_first_process_solves_a_small_model_alone_and_says_so(tmp_path):
    case, changes = helpers.write_case(tmp_path), ("time.scheme=split", "time.step=auto")
    assert helpers.command("run", case, "--out", tmp_path / "1", "--set", *changes) == 0
    done = run(case, tmp_path / "2", 2, *changes, solver="auto")
    assert done.stderr.count("too small to gain from 2 processes") == 1, done.stderr
    one, two = (helpers.summary(tmp_path / n) for n in "12")
    assert (two["fom"]["processes"], two["fom"]["steps"]) == (1, one["fom"]["steps"])
    assert two["roms"][1]["error"] == pytest.approx(one["roms"][1]["error"], rel=1e-4)


def test_the_automatic_step_in_memory_on_two_processes():
    script = """
import cfrom
from tests import helpers
mesh, lid = cfrom.box_mesh([[0, 1]] * 2, [6] * 2), cfrom.Velocity(["sin(pi*x)*(1 + (t > 1))", 0])
flow = cfrom.NavierStokes(mesh, viscosity=0.02, boundaries={**helpers.WALLS, "top": lid})
for scheme, solver in (("split", "auto"), ("split", "krylov"), ("bdf2", "krylov")):
    run = cfrom.simulate(flow, end=2, scheme=scheme, solver=solver)
    print(run.run["processes"], *cfrom.pod(flow, run).singular_values[:3])
"""
    done = helpers.python("-c", script, processes=2)
    assert done.returncode == 0, done.stderr
    alone, shared, implicit = np.loadtxt(done.stdout.splitlines())
    assert (alone[0], shared[0]) == (1, 2)
    assert shared[1:] == pytest.approx(alone[1:], rel=1e-3)
    assert implicit[1:] == pytest.approx(alone[1:], rel=0.05)


def test_a_launcher_that_gives_only_a_rank_is_recognised():
    script = """
import os
from mpi4py import MPI
for name in ("PMI_SIZE", "PMI_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"):
    os.environ.pop(name, None)
os.environ["PMIX_RANK"] = str(MPI.COMM_WORLD.rank)
from cfrom.core.parallel import processes
print(processes().size)
"""
    assert helpers.python("-c", script, processes=2).stdout == "2\n"


def test_a_later_end_and_a_stored_start_on_two_processes(tmp_path):
    case = helpers.write_case(tmp_path, helpers.SMALL_CASE.split("[rom]")[0])
    (tmp_path / "pump.csv").write_text("0,1\n0.3,2\n1,0\n")
    pumped = ["tables.rate=pump.csv", "boundaries.left={pressure='rate(t)'}"]
    moved = [*pumped, "model.initial=a", "model.mesh.cells=[5, 3]"]
    assert run(case, tmp_path / "a", 2, *pumped, "time.end=0.4").returncode == 0
    assert "checkpoint at t = 0.4" in run(case, tmp_path / "a", 2, *pumped).stderr
    assert run(case, tmp_path / "b", 2, *moved).returncode == 0
    for name, changes in (("a", pumped), ("b", moved)):
        assert helpers.command("run", case, "--out", tmp_path / "one", "--set", *changes) == 0
        one, two = (cfrom.load(tmp_path / n / "snapshots.h5").values[:] for n in ("one", name))
        assert np.abs(one - two).max() < 1e-7


def test_a_stored_run_opens_on_more_processes(tmp_path):
    case = helpers.write_case(tmp_path)
    assert helpers.command("run", case, "--out", tmp_path) == 0
    error = helpers.summary(tmp_path)["roms"][1]["error"]
    done = run(case, tmp_path, 3, "output.frames=0")
    assert "Reusing" in done.stderr
    assert helpers.summary(tmp_path)["roms"][1]["error"] == pytest.approx(error, rel=1e-6)


def test_bad_input_gives_one_message(tmp_path):
    done = run(helpers.write_case(tmp_path), tmp_path, 2, "model.initial=['1/(x - 2)', 0]")
    assert done.returncode == 2
    assert done.stderr.count("not finite") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize("viscosity", [0.02, pytest.param(0.01, marks=pytest.mark.slow)])
def test_an_enclosed_flow_takes_as_many_iterations_on_more_processes(viscosity):
    """Every side has a given velocity, so the pressure floats."""
    script = f"""
import cfrom
from tests.benchmarks.scale import solve
sides = dict.fromkeys(["right", "top", "bottom"], cfrom.Velocity([1, 0]))
sides["left"] = cfrom.Velocity(["1 + sin(pi*y)", 0])
mesh, probes = cfrom.box_mesh([[0, 1.5], [0, 2]], [24, 24]), dict(mid=[0.75, 0.5])
run, count = solve(cfrom.NavierStokes(mesh, viscosity={viscosity}, boundaries=sides, probes=probes))
print(count, run.series["mid.u"][0], run.series["mid.v"][0])
"""
    one, two = (np.loadtxt([helpers.python("-c", script, processes=n).stdout]) for n in (1, 2))
    assert two[0] <= 1.2 * one[0] and two[1:] == pytest.approx(one[1:], abs=1e-7)


@pytest.mark.parametrize("processes", [2, pytest.param(8, marks=pytest.mark.validation)])
def test_a_large_split_run_does_not_show_its_partition(tmp_path, processes):
    """Its start and its snapshots are projected by iterating, and its pressure has multigrid."""
    script = """
import sys, cfrom
from tests.benchmarks.runs import stirred_cube
options = dict(step=0.01, end=0.06, interval=0.02, scheme="split", solver="krylov")
cfrom.simulate(stirred_cube(10), file=sys.argv[1], **options)
"""
    for count in (1, processes):
        done = helpers.python("-c", script, tmp_path / f"{count}.h5", processes=count)
        assert done.returncode == 0, done.stderr
    one, many = (cfrom.load(tmp_path / f"{count}.h5") for count in (1, processes))
    for ours, theirs in ((many.values[:], one.values[:]), (many.pressure[:], one.pressure[:])):
        assert np.abs(ours - theirs).max() < 1e-5 * np.abs(theirs).max()
    divergence = parts_of(many.model).operators.divergence
    assert np.abs(divergence @ many.values[-1]).max() < 1e-10 * abs(divergence).max()


def test_a_petsc_with_no_mpi_is_refused(tmp_path):
    script = """
import sys
from mpi4py import MPI
import petsc4py
petsc4py.init(comm=MPI.COMM_SELF)
from cfrom.cli import main
main(["run", "burgers", "--out", sys.argv[1]])
"""
    done = helpers.python("-c", script, tmp_path / "out", processes=2)
    assert done.returncode == 2 and done.stderr.count("built with no MPI") == 1, done.stderr


def test_mpichs_launch_by_a_port_is_recognised():
    if (
        "HYDRA"
        not in subprocess.run(
            [helpers.mpiexec(), "--version"], capture_output=True, text=True
        ).stdout
    ):
        pytest.skip("It needs MPICH.")
    script = "from cfrom.core.parallel import processes; print(processes().size)"
    command = [helpers.mpiexec(), "-pmi-port", "-n", "2", sys.executable, "-c", script]
    assert subprocess.run(command, capture_output=True, text=True, cwd=helpers.ROOT).stdout == "2\n"


def test_a_sweep_gives_each_process_whole_runs():
    script = """
import os
import cfrom
from tests import helpers
def run(viscosity):
    result = cfrom.simulate(helpers.stirred_cavity(viscosity), step=0.1, end=0.2)
    return os.getpid(), result.run["processes"], float(result.series["energy"][-1])
print(cfrom.sweep(run, [0.1, 0.2, 0.3]))
"""
    ids, sizes, energies = zip(
        *ast.literal_eval(helpers.python("-c", script, processes=2).stdout), strict=True
    )
    assert len(set(ids)) == 2 and sizes == (1, 1, 1)
    alone = cfrom.simulate(helpers.stirred_cavity(0.2), step=0.1, end=0.2)
    assert energies[1] == pytest.approx(alone.series["energy"][-1])


def test_an_openfoam_case_on_two_processes(tmp_path):
    """It is large enough for the iterative projection, and its forces come from the balance."""
    case = openfoam_files.vortex_case(tmp_path / "case", 10, 4, times=np.arange(6), parts=3)
    for file in case.glob("*/*/p"):
        file.unlink()
    changes = ("rom.ranks=[1]", "forces.top={speed=1, length=1}", "probes.a=[1, 2, 0.5]")
    changes += ("output.pictures=false", "output.frames=2")
    assert helpers.command("run", case, "--out", tmp_path / "1", "--set", *changes) == 0
    done = run(case, tmp_path / "2", 2, *changes)
    assert done.returncode == 0, done.stderr
    one, two = (np.loadtxt(tmp_path / n / "series.csv", delimiter=",", skiprows=1) for n in "12")
    assert two == pytest.approx(one, rel=1e-3, abs=1e-3)
    fom = helpers.summary(tmp_path / "2")["fom"]
    assert fom["unknowns"] > 10_000 and fom["fitted_viscosity"] == pytest.approx(0.1, rel=0.05)
    assert fom["probes"]["a"]["pressure"] == pytest.approx(
        np.exp(-2) * (np.cos(2) + np.cos(4)) / 4, rel=0.05
    )


def test_a_conduction_solve_that_needs_multigrid_is_the_same_on_two_processes():
    script = """
import cfrom
from cfrom.core.parallel import processes
from cfrom.fem.equations.flow import parts_of
from tests import helpers
heat = parts_of(helpers.side_heated(cfrom.box_mesh([[0, 1]] * 2, [80, 70]), 1)).scalars[0]
x, y = heat.space.points.T
print(processes().max(heat.solve_diffusion((heat.mass @ (1 + 3 * x * y))[None]).max()))
"""
    one, two = (float(helpers.python("-c", script, processes=n).stdout) for n in (1, 2))
    assert two == pytest.approx(one, rel=1e-5)
