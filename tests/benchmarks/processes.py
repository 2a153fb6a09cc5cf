"""Many processes: their memory, their agreement, what they send, and the race with dolfinx."""

import ctypes
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import cfrom
from cfrom.cli import main
from cfrom.core.parallel import processes
from tests import helpers
from tests.benchmarks import runs, volumes
from tests.benchmarks.scale import ONE_THREAD
from tests.benchmarks.timing import elsewhere, faster, peak_megabytes, timed

CAVITY = """
[model]
equation = "navier-stokes"
mesh = { box = [[0, 1], [0, 1], [0, 1]], cells = [32, 32, 32] }
viscosity = 0.0025
[boundaries]
left = "no-slip"
right = "no-slip"
bottom = "no-slip"
front = "no-slip"
back = "no-slip"
top = { velocity = ["sin(pi*x)*sin(pi*z)", 0, 0] }
[probes]
mid = [0.5, 0.8, 0.5]
[forces.top]
speed = 1
length = 1
[time]
scheme = "split"
step = 0.003
end = 0.06
[snapshots]
interval = 0.015
"""
CELLS, WARM, STEPS = 32, 30, 20


def on(count, function, *arguments, **environment):
    return elsewhere(function, *arguments, processes=count, environment=ONE_THREAD | environment)


def largest(case, out, *changes):
    """The peak megabytes of the largest process in a whole command."""
    main(["run", case, "--out", out, "--solver", "krylov", "--set", *changes])
    return processes().max(peak_megabytes())


def share(idle, one, eight):
    ratio = (eight - idle) / ((one - idle) / 8)
    return f"{ratio:.2f} ({eight:,.0f}, {one:,.0f} and {idle:,.0f} MB)"


def gap(ours, theirs):
    return np.abs(ours[:] - theirs[:]).max() / np.abs(theirs[:]).max()


def cavity_shares():
    with tempfile.TemporaryDirectory() as folder:
        case, quiet = str(helpers.write_case(folder, CAVITY)), "output.pictures=false"
        for n in (8, 1, 1):  # only the last finds its code compiled
            out = tempfile.mkdtemp(dir=folder)
            idle = on(n, largest, case, out, quiet, "model.mesh.cells=[4,4,4]")
        peaks = {n: on(n, largest, case, f"{folder}/{n}", quiet) for n in (1, 2, 3, 8)}
        yield "The largest of 8 over its share (8, 1, 4³)", share(idle, peaks[1], peaks[8])
        one, *others = (cfrom.load(f"{folder}/{n}/snapshots.h5") for n in peaks)
        for name in ("values", "pressure"):
            gaps = (gap(getattr(run, name), getattr(one, name)) for run in others)
            yield f"The gaps in the {name} on 2, 3 and 8", ", ".join(f"{g:.0e}" for g in gaps)


def volume_shares():
    with tempfile.TemporaryDirectory() as folder:
        tiny, big = f"{folder}/tiny", f"{folder}/big"
        for case, side in ((tiny, 4), (big, 100)):
            volumes.write_case(Path(case), side, 40)
        for n in (8, 1, 1):
            idle = on(n, largest, tiny, tempfile.mkdtemp(dir=folder), *volumes.QUIET)
        peaks = {n: on(n, largest, big, f"{folder}/{n}", *volumes.QUIET) for n in (1, 2, 3, 8)}
        yield "The largest of 8 over its share (8, 1, 4³)", share(idle, peaks[1], peaks[8])
        one, *others = (helpers.summary(f"{folder}/{n}")["roms"] for n in peaks)
        errors = [np.array([rom["error"] for rom in roms]) for roms in (one, *others)]
        gaps = (gap(own, errors[0]) for own in errors[1:])
        yield "The gaps in the ROMs' errors on 2, 3 and 8", ", ".join(f"{g:.0e}" for g in gaps)


def marcher(flow):
    """The scheme after its first steps, and the function that takes some more."""
    scheme, start = helpers.stepper(flow, "split", "krylov", step := 0.1 / CELLS)
    block = scheme.march(start, None, step * np.arange(1, WARM + 1))
    times = step * np.arange(WARM + 1, WARM + STEPS + 1)
    return scheme, start, block, lambda: scheme.march(block.now, block.before, times)


def sent(blocks, side):
    """What a step takes, in a cavity of `blocks` of `side`³ cells, with a block for each process.

    They are the iterations of its two solves, and the most that any process has of the kilobytes
    and messages to its neighbours, the same to the others, the reductions, and other collectives.
    """
    mesh = cfrom.box_mesh([[0, n * side / CELLS] for n in blocks], [n * side for n in blocks])
    lid = cfrom.Velocity([f"abs(sin(pi*x*{CELLS / side})*sin(pi*z*{CELLS / side}))", 0, 0])
    walls = {**helpers.everywhere(mesh, "no-slip"), "top": lid}
    flow = cfrom.NavierStokes(mesh, viscosity=2.5e-3, boundaries=walls)
    (scheme, _, _, march), group = marcher(flow), processes()
    boxes = np.array(group.gather([flow.points.min(0), flow.points.max(0)]))
    touching = ((boxes[:, 0] <= boxes[group.rank, 1]) & (boxes[:, 1] >= boxes[group.rank, 0])).all(
        1
    )
    counters = [
        (ctypes.c_double * 66).in_dll(ctypes.CDLL(None), f"traffic_{name}")
        for name in ("bytes", "calls")
    ]

    def counts():
        data, calls = (np.array(counter) for counter in counters)
        near, far = np.flatnonzero(touching), np.flatnonzero(~touching)
        messages = [own[ranks].sum() for ranks in (near, far) for own in (data / 1e3, calls)]
        iterations = scheme.velocity.iterations, scheme.layout.pressure.iterations
        return np.array([*iterations, *messages, *calls[-2:]])

    before = counts()
    march()
    return group.greatest((counts() - before) / STEPS).tolist()


def traffic():
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("traffic.c"), f"{folder}/traffic.so"
        mpi = [f"-I{sys.prefix}/include", f"-L{sys.prefix}/lib", f"-Wl,-rpath,{sys.prefix}/lib"]
        subprocess.run(["cc", "-shared", "-fPIC", source, *mpi, "-lmpi", "-o", library], check=True)
        for blocks in ((2, 1, 1), (2, 2, 2), (8, 1, 1)):
            u, p, *near, far, seldom, sums, others = on(
                int(np.prod(blocks)), sent, blocks, 16, LD_PRELOAD=library
            )
            name = "{} by {} by {} blocks of 16³".format(*blocks)
            yield f"{name}: velocity and pressure", f"{u:.1f} and {p:.1f} iterations"
            yield f"{name}: to neighbours", "{:,.0f} kB in {:.0f} messages".format(*near)
            yield f"{name}: to other processes", f"{far:.1f} kB in {seldom:.0f} messages"
            yield f"{name}: reductions and other collectives", f"{sums:.0f} and {others:.0f}"
        plain = {"LD_PRELOAD": library, "PETSC_OPTIONS": "-pressure_pc_type jacobi"}
        far = on(8, sent, (8, 1, 1), 4, **plain)[4]
        yield "8 by 1 by 1 blocks, with no multigrid: to other processes", f"{far:.1f} kB"


def keep_to_a_core():
    """On one process, cfrom would give some work to a second core."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[processes().rank % len(cores)]})


def our_step(file):
    """The seconds of a step, and the energy before them. The start goes to a `file`."""
    keep_to_a_core()
    flow = runs.stirred_cube(CELLS)
    _, start, block, march = marcher(flow)
    if processes().size == 1:
        lattice = np.zeros((2 * CELLS + 1,) * 3 + (3,))
        lattice[*np.rint(2 * CELLS * flow.points.T).astype(int)] = start.u.reshape(-1, 3)
        np.save(file, lattice)
    return processes().max(min(timed(march)[0] for _ in range(3))) / STEPS, block.rows[-1, 0]


def their_step(form, file):
    import mpi4py.MPI  # noqa: F401  (the wheel of dolfinx finds its MPI only through it)

    from tests.benchmarks import dolfinx_flow

    keep_to_a_core()
    return dolfinx_flow.cube_step(getattr(dolfinx_flow, form), np.load(file), WARM, STEPS)


def dolfinx():
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 2):
            ours, energy = on(count, our_step, file := f"{folder}/start.npy")
            for form in ("Usual", "Tuned"):
                seconds, solvers, other = on(count, their_step, form, file)
                name = f"{count} process(es), {form.lower()} form, {' and '.join(solvers)}"
                yield name, faster(ours, seconds)
                yield "The relative gap between the energies", f"{abs(other / energy - 1):.0e}"


BENCHMARKS = [cavity_shares, volume_shares, traffic, dolfinx]
