import functools
import resource
import tempfile
from pathlib import Path

import numpy as np

import cfrom
from cfrom.fem.equations.linear import system
from cfrom.model.equation import full_model
from tests import helpers
from tests.benchmarks import runs
from tests.benchmarks.flow import scaled_mesh
from tests.benchmarks.timing import (
    CYLINDER,
    elsewhere,
    peak_megabytes,
    race,
    timed,
    timed_run,
)

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def solve(flow):
    """The steady state, and the mean number of Krylov iterations in a Newton step."""
    solvers, make = [], system.make_solver

    def remember(*arguments, **options):
        solvers.append(make(*arguments, **options))
        return solvers[-1]

    system.make_solver = remember
    try:
        result = cfrom.solve_steady(flow, solver="krylov", progress=False, stability=False)
    finally:
        system.make_solver = make
    return result, solvers[0].iterations / solvers[0].solves


def cube(cells):
    """A lid-driven cube at Re 20, from the mesh to the solution."""

    def run():
        mesh = cfrom.box_mesh([[0, 1]] * 3, [cells] * 3)
        walls = {
            **helpers.everywhere(mesh, "no-slip"),
            "top": cfrom.Velocity(["sin(pi*x)*sin(pi*z)", 0, 0]),
        }
        return solve(cfrom.NavierStokes(mesh, viscosity=0.05, boundaries=walls))

    seconds, (result, iterations) = timed(run)
    megabytes = full_model(result.model).fields.sharing.group.max(peak_megabytes())
    return result.model.unknowns, seconds, megabytes, iterations, result.series["energy"][0]


def mpi():
    elsewhere(cube, 3)  # fills the cache of compiled code
    one, two = (elsewhere(cube, 23, processes=n, environment=ONE_THREAD) for n in (1, 2))
    yield (
        f"Two processes against one, {one[0]:,} unknowns",
        f"{one[1] / two[1]:.2f}x ({two[1]:.0f} against {one[1]:.0f} s)",
    )
    yield (
        "The memory of each, over that of one",
        f"{two[2] / one[2]:.0%} ({two[2]:,.0f} of {one[2]:,.0f} MB)",
    )
    yield "The relative gap between their kinetic energies", f"{abs(two[4] / one[4] - 1):.0e}"


def krylov():
    flows = (helpers.channel(cfrom.read_mesh(CYLINDER).refined(n)) for n in (0, 2))
    (few, low), (many, high) = ((flow.unknowns, solve(flow)[1]) for flow in flows)
    yield (
        f"Iterations of a Newton step, {few:,} and {many:,} unknowns",
        f"{low:.1f} and {high:.1f}",
    )


def unsteady():
    timed_run("cube_step", "split", 3, 1)  # fills the cache of compiled code
    turns = [[timed_run("cube_step", "split", 23, 150, processes=n) for n in (1, 2)] for _ in "ab"]
    one, two = np.min(turns, axis=0)
    yield f"A split step of {one[0]:,.0f} unknowns", f"{one[1] * 1e3:.0f} ms"
    yield "Two processes against one", f"{one[1] / two[1]:.2f}x ({two[1] * 1e3:.0f} ms)"
    yield "The start and five steps, on one process and two", f"{one[2]:.0f}, {two[2]:.0f} s"
    yield "The relative gap between their energies", f"{abs(one[3] / two[3] - 1):.0e}"


def iterations():
    """The mean of a split step, at the same Courant number on each mesh."""
    cubes = ((runs.stirred_cube(cells), 0.1 / cells) for cells in (11, 24))
    discs = ((runs.disc(scaled_mesh(scale)), 4e-4 * scale) for scale in (1, 0.305))
    for flow, step in (*cubes, *discs):
        scheme, start = helpers.stepper(flow, "split", "krylov", step)
        scheme.march(start, None, step * np.arange(1, 61))
        u, p = (s.iterations / s.solves for s in (scheme.velocity, scheme.layout.pressure))
        title = f"{flow.mesh.dimension}D, {flow.unknowns:,} unknowns: velocity and pressure"
        yield title, f"{u:.1f} and {p:.1f} iterations"


def small():
    def command(processes):
        with tempfile.TemporaryDirectory() as folder:
            helpers.python(
                "-m", "cfrom", "run", "cylinder", "--out", folder, processes=processes, check=True
            )

    one, two = race(*(functools.partial(command, n) for n in (1, 2)), rounds=3)
    yield (
        "cfrom run cylinder: two processes over one",
        f"{two / one:.2f} ({two:.1f} and {one:.1f} s)",
    )


def million():
    unknowns, seconds, megabytes, iterations, _ = elsewhere(cube, 34, processes=2)
    yield (
        f"{unknowns:,} unknowns on two processes",
        f"{seconds:.0f} s, {megabytes:,.0f} MB each, {iterations:.0f} iterations",
    )


def pipeline(scale, count):
    """The seconds and peak megabytes of each stage, for `count` snapshots of a starting wake."""
    stages = {}

    def stage(name, work):
        peak_megabytes(reset=True)
        seconds, result = timed(work)
        stages[name] = f"{seconds:.2f} s, {peak_megabytes():,.0f} MB"
        return result

    with tempfile.TemporaryDirectory() as folder:
        mesh = scaled_mesh(scale)
        flow = stage("Assembly", lambda: helpers.channel(mesh, peak=1.5))
        options = {"scheme": "imex", "solver": "scipy", "file": Path(folder, "a.h5")}
        data = stage(
            "Steps, one for each snapshot",
            lambda: cfrom.simulate(flow, step=1e-4, end=count * 1e-4, interval=1e-4, **options),
        )
        basis = stage("POD", lambda: cfrom.pod(flow, data, rank=8))
        rom = stage("Galerkin, with forces", lambda: cfrom.galerkin(flow, basis))
        stage("cf-linear", lambda: cfrom.calibrate(rom, data, "cf-linear"))
        stage("auto", lambda: cfrom.calibrate(rom, data))
        stage(
            "20 frames for ParaView",
            lambda: cfrom.write_vtk(Path(folder, "a.pvd"), data, frames=20),
        )
    return f"{flow.unknowns:,} unknowns, {count:,} snapshots", stages


def stages():
    for scale, count in ((1, 134), (0.305, 134), (1, 1340)):
        title, figures = elsewhere(pipeline, scale, count)
        yield from ((f"{title}: {name}", text) for name, text in figures.items())


def capped(path, megabytes):
    resource.setrlimit(resource.RLIMIT_DATA, (megabytes * 2**20,) * 2)
    snapshots = cfrom.load(path)
    rom = cfrom.galerkin(snapshots.model, cfrom.pod(snapshots.model, snapshots, rank=8))
    return helpers.ratio(cfrom.calibrate(rom, snapshots), snapshots), peak_megabytes()


def disk():
    mesh, cap = cfrom.box_mesh([[0, 1]], [270_000]), 700
    model = cfrom.Burgers(
        mesh, viscosity=0.01, boundaries=helpers.everywhere(mesh, "no-slip"), initial="sin(pi*x)"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "a.h5"))
        cfrom.simulate(
            model, step=1e-3, end=1.4, interval=1e-3, scheme="imex", solver="scipy", file=path
        )
        seconds, (ratio, _) = timed(lambda: elsewhere(capped, path, cap, environment=ONE_THREAD))
        size = Path(path).stat().st_size / 2**20
    measured = f"{size / cap:.1f}x, {seconds:.0f} s, {ratio:.3f} times the floor"
    yield f"A ROM from {size:,.0f} MB of snapshots under a cap of {cap} MB", measured


BENCHMARKS = [mpi, krylov, unsteady, iterations, small, million, stages, disk]
