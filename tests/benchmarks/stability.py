"""What the check of a steady run costs, and the race of the eigenvalues with dolfinx and SLEPc."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import cfrom
from tests.benchmarks.timing import elsewhere, faster, race, timed

# The shifts and the numbers of vectors that SLEPc tries, for one mode and for six.
SETTINGS = {1: [(0.75, 40), (1.0, 60), (0.5, 30)], 6: [(0.5, 150), (0.5, 250), (1.0, 200)]}
CHECKED = {
    "Cylinder at Re 30": ("shedding-onset", "Re=30", "model.refine=1"),
    "Cylinder at Re 60": ("shedding-onset", "model.refine=1"),
    "Case 2D-1": (
        "cylinder",
        "model.refine=1",
        'boundaries.inlet.velocity=["1.2*y*(0.41 - y)/0.41^2", 0]',
    ),
    "Step at Re 800": ("step",),
    "Heated cavity": ("heated-cavity",),
}


def stability_check():
    from cfrom.solvers import ordering
    from cfrom.study.case import load_case

    def solve(flow, stability):
        vars(ordering)["_known"].clear()  # or the second run would be spared its ordering
        cfrom.solve_steady(flow, progress=False, stability=stability)

    for label, (name, *changes) in CHECKED.items():
        flow = load_case(name, changes).flow
        plain, checked = race(partial(solve, flow, False), partial(solve, flow, None), rounds=2)
        figure = f"{label}, {flow.unknowns:,} unknowns: a solve with its check"
        yield figure, f"{checked / plain:.2f} times {plain:.1f} s"


def peer(file, count, expected):
    """The least time in which SLEPc gives the `expected` eigenvalues, or None."""
    import mpi4py.MPI  # noqa: F401  (the wheel of dolfinx finds its MPI only through it)

    from tests.benchmarks.dolfinx_modes import COMPLEX, Wake

    wake, expected, times = Wake(file), np.array(expected).view(complex), []
    # A complex build is given the answer's frequency as its shift.
    hinted = [(expected[0].imag.round(2) * 1j, 8)] * 3 if COMPLEX and count == 1 else []
    for shift, vectors in hinted or SETTINGS[count] * (1 + (count == 1)):
        wanted = count if hinted else count + np.count_nonzero(expected.imag)
        seconds, found = wake.eigenvalues("mumps", shift, wanted, vectors, rightmost=not hinted)
        if found.size and np.abs(found[:, None] - expected).min(0).max() < 1e-3:
            times.append(seconds)
    return min(times, default=None), bool(hinted)


def eigenvalues():
    from cfrom.solvers import ordering
    from cfrom.study.case import load_case

    def ours(steady, count):
        vars(ordering)["_known"].clear()
        return cfrom.eigenmodes(steady, count)

    for refine in (0, 1):
        flow = load_case("shedding-onset", [f"model.refine={refine}"]).flow
        steady = cfrom.solve_steady(flow, progress=False, stability=False)
        with tempfile.TemporaryDirectory() as folder:
            state = {"nodes": flow.points, "velocity": flow.velocity(steady.values[0])}
            mesh = {"cells": flow.mesh.cells, "points": flow.mesh.points}
            np.savez(file := Path(folder, "wake.npz"), viscosity=flow.viscosity, **state, **mesh)
            for count in (1, 6):
                runs = [timed(partial(ours, steady, count)) for _ in range(1 + 3 * (count == 1))]
                expected = runs[0][1].eigenvalues.view(float).tolist()
                theirs, hinted = elsewhere(peer, str(file), count, expected)
                figure = (
                    f"{count} of {flow.unknowns:,} unknowns, against SLEPc{' with a hint' * hinted}"
                )
                best = min(seconds for seconds, _ in runs)
                yield figure, faster(best, theirs) if theirs else "SLEPc did not find them"


BENCHMARKS = [stability_check, eigenvalues]
