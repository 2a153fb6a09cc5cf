"""Timed runs for a fresh Python, which `runs.py NAME JSON` starts."""

import json
import sys
import time
from pathlib import Path

import numpy as np

import cfrom

CYLINDER = Path(__file__).parents[2] / "meshes/cylinder.msh"


def disc(mesh, pulse="1"):
    inlet = cfrom.Velocity([f"6*{pulse}*y*(0.41 - y)/0.41^2", 0])
    walls = {**dict.fromkeys(mesh.boundaries, "no-slip"), "inlet": inlet, "outlet": "outflow"}
    forces = {"cylinder": cfrom.Force(1, 0.1)}
    return cfrom.NavierStokes(mesh, viscosity=1e-3, boundaries=walls, forces=forces)


def stirred_cube(cells):
    """A lid-driven cube at Re 400 that starts from rest."""
    mesh = cfrom.box_mesh([[0, 1]] * 3, [cells] * 3)
    lid = cfrom.Velocity(["sin(pi*x)*sin(pi*z)", 0, 0])
    walls = {**dict.fromkeys(mesh.boundaries, "no-slip"), "top": lid}
    return cfrom.NavierStokes(mesh, viscosity=2.5e-3, boundaries=walls)


def transient(scheme, step, solver="scipy"):
    """Case 2D-3 from the mesh on: the seconds, the greatest drag and lift, and the steps."""
    mesh = cfrom.read_mesh(CYLINDER)
    options = {"scheme": scheme, "step": step, "solver": solver, "progress": False}
    for end in (0.04, 8):  # the first loads the compiled code
        begun = time.perf_counter()
        series = cfrom.simulate(disc(mesh, "sin(pi*t/8)"), end=end, start=end, **options).series
    peaks = (series[f"cylinder.{name}"].max() for name in ("drag", "lift"))
    return time.perf_counter() - begun, *peaks, len(series["time"]) - 1


def cube_step(scheme, cells, steps):
    """The unknowns, a step's seconds from its fifth on, the seconds before that, and the energy."""
    flow, step, marks = stirred_cube(cells), 0.1 / cells, []
    for count in (5, 5, 5 + steps):
        begun = time.perf_counter()
        end = count * step
        run = cfrom.simulate(flow, step=step, end=end, start=end, scheme=scheme, progress=False)
        marks.append(time.perf_counter() - begun)
    energy = np.interp(25 * step, run.series["time"], run.series["energy"])
    return flow.unknowns, (marks[2] - marks[1]) / steps, marks[1], energy


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
