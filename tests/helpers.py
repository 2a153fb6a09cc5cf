import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import cfrom
from cfrom.cli import main
from cfrom.fem.mesh.mesh import shape_of
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import lagrange_nodes, side_nodes
from cfrom.fem.stepping.start import initial_state, pose
from cfrom.fem.stepping.table import SCHEMES

ROOT = Path(__file__).parents[1]
MESHES = ROOT / "tests/data/meshes"
SIDES = ("left", "right", "bottom", "top", "front", "back")
SQUARE = cfrom.box_mesh([[0, 1], [0, 1]], [4, 4])
WALLS = dict.fromkeys(SQUARE.boundaries, "no-slip")
SMALL_CASE = """\
[model]
equation = "navier-stokes"
mesh = { box = [[0, 2], [0, 1]], cells = [8, 4] }
viscosity = 0.02

[boundaries]
left = { velocity = ["4*y*(1 - y)*(1 + 0.5*sin(6*t))", "0.2*y*(1 - y)*cos(4*t)"] }
right = "outflow"
top = "no-slip"
bottom = "no-slip"

[time]
step = 0.01
end = 1

[snapshots]
interval = 0.04

[forces.bottom]
speed = 1
length = 2

[probes]
middle = [1, 0.5]

[rom]
ranks = [3]
methods = ["galerkin", "cf-linear"]
train = [0, 0.8]

[output]
frames = 3
pictures = false
"""


def missing(name, cure):
    """Skip a test that needs an optional package, except where CI has promised that package."""
    import pytest  # not at the top, so that the benchmarks' processes do without it

    stop = pytest.fail if os.environ.get(f"CFROM_REQUIRE_{name.upper()}") else pytest.skip
    stop(f"{name} is not installed; {cure}")


def import_gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        missing("gmsh", f"on Debian it needs libglu1-mesa and X11's libraries ({error})")
    return gmsh


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def ratio(rom, snapshots, **options):
    """A ROM's error over its floor."""
    errors, floors = rom.predict(times=snapshots.times, **options).errors(snapshots)
    return rms(errors) / rms(floors)


def statistics(rom, test, lead=20):
    """The figures of docs/trust.md for chaos: least and greatest energy, variances and forecast."""
    truth = rom.basis.project(test.values[:])[:, : rom.rank]
    wanted, first = truth.var(0), test.times[0]
    spread = np.linspace(0, len(truth) - lead - 1, 40).astype(int)
    long = rom.predict_batch(times=test.times, start=first, initials=truth[spread[::5]])
    short = rom.predict_batch(times=[test.times[lead]], start=first, initials=truth[spread])
    if any(run.diverged for run in long + short):
        return np.full(4, np.inf)
    found = np.array([run.coefficients[len(truth) // 5 :].var(0) for run in long]) / wanted.sum()
    gaps = [run.coefficients[0] for run in short] - truth[spread + lead]
    return np.r_[
        found.sum(1).min(),
        found.sum(1).max(),
        np.abs(found.mean(0) - wanted / wanted.sum()).sum(),
        np.median(np.linalg.norm(gaps, axis=1)) / wanted.sum() ** 0.5,
    ]


def everywhere(mesh, condition):
    return dict.fromkeys(mesh.boundaries, condition)


def nodes(mesh, degree):
    return lagrange_nodes(shape_of(mesh), mesh.points, mesh.cells, degree)


def random_mesh(kind, order, seed):
    """The raw arrays of a shaken, sheared and shuffled box, with the facets of one end."""
    random, dim = np.random.default_rng(seed), SHAPES[kind].dimension
    box = cfrom.box_mesh([[0, 1]] * dim, random.integers(2, 4, dim).tolist(), kind)
    points, cells = nodes(box, order)
    inside = ((points > 1e-9) & (points < 1 - 1e-9)).all(1, keepdims=True)
    points = points + inside * random.uniform(-0.005, 0.005, points.shape)
    shear = np.eye(dim) + random.uniform(-0.3, 0.3, (dim, dim))
    order = random.permutation(len(points))
    cells = np.argsort(order)[cells]
    return SimpleNamespace(
        kind=kind,
        facet=SHAPES[kind].facet_name,
        dimension=dim,
        points=np.pad(points[order] @ shear + random.normal(size=dim), ((0, 0), (0, 3 - dim))),
        cells=random.permutation(cells),
        inlet=side_nodes(SHAPES[kind], cells, box.boundaries["left"]),
        measure=np.linalg.det(shear),
    )


def blocks(*boxes, kind=None):
    """The points, cells and cell type of some boxes, each given as its sides and its counts."""
    parts = [cfrom.box_mesh(box, counts, kind) for box, counts in boxes]
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    cells = np.concatenate([part.cells + start for part, start in zip(parts, starts, strict=False)])
    return np.concatenate([part.points for part in parts]), cells, parts[0].cell_type


def pulsed_jet(outlet, viscosity=1e-4, cells=14):
    """Its vortices cross a near outlet, and draw fluid in through it."""
    jet = cfrom.Velocity(["max(0, 1 - ((y - 0.45)/0.15)^2)*sin(pi*t/3)^2", 0])
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [cells] * 2)
    return cfrom.NavierStokes(
        mesh, viscosity=viscosity, boundaries={**WALLS, "left": jet, "right": outlet}
    )


def meshio_type(kind, cells):
    return kind + str(cells.shape[1]) * (SHAPES[kind].degree_of(cells) == 2)


def vtk_grid(points, kind, cells):
    import pyvista

    code = SHAPES[kind].vtk_types[SHAPES[kind].degree_of(cells) - 1]
    table = np.c_[np.full(len(cells), cells.shape[1]), cells]
    return pyvista.UnstructuredGrid(table.ravel(), np.full(len(cells), code, np.uint8), points)


def save_in_pieces(grid, path):
    """A .vtu of three pieces, or a .pvtu of three files. VTK rounds their points to singles."""
    from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
    from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    pieces, spread = vtkExtractUnstructuredGridPiece(), path.suffix == ".pvtu"
    pieces.SetInputData(grid)
    writer = (vtkXMLPUnstructuredGridWriter if spread else vtkXMLUnstructuredGridWriter)()
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetNumberOfPieces(3)
    if spread:
        writer.SetEndPiece(2)
    writer.SetFileName(str(path))
    assert writer.Write()


def stepper(flow, scheme, solver, step):
    """A time scheme for the flow, and the state to start it from."""
    problem = pose(flow, solver)
    return SCHEMES[scheme](problem, step), initial_state(problem, step)


def paper_snapshots(solver):
    mesh = cfrom.box_mesh([[0, 1]], [1024])
    walls = everywhere(mesh, "no-slip")
    model = cfrom.Burgers(mesh, viscosity=1e-3, boundaries=walls, initial="x <= 0.5")
    options = {"scheme": "backward-euler", "solver": solver, "progress": False}
    return cfrom.simulate(model, step=1e-3, end=1, interval=0.01, **options)


def channel(mesh, peak=0.3, viscosity=1e-3, body="obstacle"):
    """Schäfer and Turek's flow. Boundaries are named by position, whatever the file says."""
    ends = {"in": "x < 1e-6", "out": "x > 2.2 - 1e-6", "wall": "abs(y - 0.205) > 0.2049"}
    mesh = mesh.named({**ends, body: "hypot(x - 0.2, y - 0.2) < 0.06"})
    inflow = cfrom.Velocity([f"4*{peak}*y*(0.41 - y)/0.41^2", 0])
    return cfrom.NavierStokes(
        mesh,
        viscosity=viscosity,
        boundaries={"in": inflow, "out": "outflow", "wall": "no-slip", body: "no-slip"},
        forces={body: cfrom.Force(peak / 1.5, 0.1)},
        probes={"front": [0.15, 0.2], "back": [0.25, 0.2]},
    )


def stirred_cavity(viscosity=0.02, length=1):
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [6, 6])
    lid = cfrom.Velocity(["sin(pi*x)^2*(1 + 0.5*sin(3*t)) + 0.3*sin(2*pi*x)*t", 0])
    return cfrom.NavierStokes(
        mesh,
        viscosity=viscosity,
        boundaries={**everywhere(mesh, "no-slip"), "top": lid},
        forcing=["y*cos(2*t)", "-x^2"],
        forces={"bottom": cfrom.Force(1, length)},
    )


def lorenz_96(size=12, end=500, seed=0):
    """Snapshots of Lorenz's (1996) chaotic ring, by the classical Runge-Kutta method."""
    ahead, behind, further = (np.roll(np.arange(size), shift) for shift in (-1, 1, 2))
    model = cfrom.Equation(
        np.eye(size),
        linear=-np.eye(size),
        forcing=np.full(size, 8.0),
        nonlinear=lambda u, v: (u[ahead] - u[further]) * v[behind],
    )
    states, step = [8 + np.sin(seed + np.arange(size) ** 2)], 0.025
    for _ in range(round(end / step)):
        rates = [0]
        for node in (0, 0.5, 0.5, 1):
            u = states[-1] + node * step * rates[-1]
            rates.append(model.nonlinear(u, u) - u + 8)
        states.append(states[-1] + step * np.dot([1, 2, 2, 1], rates[1:]) / 6)
    return cfrom.Snapshots(model, step * np.arange(len(states)), states).window(20, every=2)


def reaction_front(size=100, end=1.0):
    """A flame that runs into cold fuel: u' = 0.002 u'' + 30 (1 - u) exp(-1 / (u + 0.1))."""
    from scipy import sparse
    from scipy.integrate import solve_ivp

    def rate(u):
        return 30 * (1 - u) * np.exp(-1 / (np.maximum(u, 0) + 0.1))

    slopes = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(size - 1, size))
    stiffness, x = size * slopes.T @ slopes, (np.arange(size) + 0.5) / size
    model = cfrom.Equation(
        sparse.eye_array(size) / size,
        stiffness=stiffness,
        viscosity=0.002,
        remainder=lambda u: rate(u) / size,
    )
    times, start = np.linspace(0, end, 101), 0.5 - 0.5 * np.tanh((x - 0.2) / 0.03)
    found = solve_ivp(
        lambda _, u: rate(u) - 0.002 * size * (stiffness @ u),
        (0, end),
        start,
        t_eval=times,
        rtol=1e-8,
    )
    return cfrom.Snapshots(model, times, found.y.T)


def command(*arguments):
    """The exit status of the command line, run in this process."""
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code
    return 0


def python(*arguments, processes=1, environment=(), **options):
    """Another Python, under mpiexec for several processes."""
    launcher = [str(mpiexec()), "-n", str(processes)] if processes > 1 else []
    crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if processes > 2 else {}  # or MPICH spins
    return subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(ROOT), **crowded, **dict(environment)},
        **{"capture_output": True, "text": True, "timeout": 900, **options},
    )


def mpiexec():
    beside = Path(sys.executable).with_name("mpiexec")
    return beside if beside.exists() else "mpiexec"


def summary(folder):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=refuse)


def write_case(folder, text=SMALL_CASE):
    path = Path(folder, "small.toml")
    path.write_text(text, encoding="utf-8")
    return path


def heated_box(unit=1.0, zero=0.0, cells=6, **changes):
    """A stirred cavity with buoyancy, whose thermal data all change in time.

    Its temperatures are `zero + unit * T` for the same T.
    """
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [cells] * 2)
    walls = {
        "left": cfrom.Temperature(f"{zero} + {unit}*(1 + 0.3*sin(3*t))"),
        "right": cfrom.Temperature(zero),
        "bottom": cfrom.HeatFlux(f"{unit}*0.05*x*cos(3*t)"),
        "top": "insulated",
    }
    settings = {
        "viscosity": 0.02,
        "boundaries": {**everywhere(mesh, "no-slip"), "top": cfrom.Velocity(["sin(pi*x)^2", 0])},
        "diffusivity": 0.03,
        "buoyancy": [0, 2 / unit],
        "reference": zero + unit / 2,
        "initial_temperature": f"{zero} + {unit}*(1 - x)",
        "thermal_boundaries": walls,
        "source": f"{unit}*0.2*y*sin(3*t)",
        "forces": {"left": cfrom.Force(1, 1)},
        "nusselt": {name: cfrom.Nusselt(1, unit) for name in ("left", "right", "bottom")},
        "probes": {"inside": [0.3, 0.6]},
    }
    return cfrom.Boussinesq(mesh, **settings | changes)


def side_heated(mesh, rayleigh, **changes):
    """Air between a hot left wall and a cold right one, in the units of free fall."""
    sides = {"left": cfrom.Temperature(0.5), "right": cfrom.Temperature(-0.5)}
    settings = {
        "viscosity": (0.71 / rayleigh) ** 0.5,
        "boundaries": everywhere(mesh, "no-slip"),
        "diffusivity": (0.71 * rayleigh) ** -0.5,
        "buoyancy": np.eye(mesh.dimension)[1],
        "thermal_boundaries": everywhere(mesh, "insulated") | sides,
        "nusselt": {name: cfrom.Nusselt(1, 1) for name in sides},
    }
    return cfrom.Boussinesq(mesh, **settings | changes)


HEATED_CASE = (
    SMALL_CASE
    + """
[heat]
diffusivity = 0.03
buoyancy = [0, 0.05]
reference = 295

[heat.boundaries]
left = { temperature = 295 }
bottom = { temperature = "295 + 10*x*(1 + 0.2*sin(6*t))" }
top = { flux = "0.05*t" }
right = "insulated"

[nusselt.bottom]
length = 1
difference = 10
"""
)


def slow_for(names, *slow):
    """The `names` as a test's parameters, of which some are behind the marker."""
    import pytest

    return [pytest.param(name, marks=pytest.mark.slow) if name in slow else name for name in names]
