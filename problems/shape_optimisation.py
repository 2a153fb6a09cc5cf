"""The body of least drag at a given area, in the channel of Schäfer and Turek at Re 20.

A disc is stretched along the stream, and its thickest part is moved. SciPy searches on the ROM,
and one full run checks what it finds.
"""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import cfrom

# The disc has the radius 0.05, and its centre is at (0.2, 0.2). Every such shape has its area.
body = ["(stretch - 1)*(x - 0.2)", "((1 - taper*(x - 0.2)/0.05)/stretch - 1)*(y - 0.2)"]
ranges = {"stretch": (1.0, 2.8), "taper": (-0.4, 0.4)}
flow = cfrom.NavierStokes(
    cfrom.read_mesh(Path(__file__).parents[1] / "meshes/cylinder.msh"),
    viscosity=1e-3,
    boundaries={
        "inlet": cfrom.Velocity(["1.2*y*(0.41 - y)/0.41^2", 0]),
        "walls": "no-slip",
        "cylinder": "no-slip",
        "outlet": "outflow",
    },
    forces={"cylinder": cfrom.Force(speed=0.2, length=0.1)},
    parameters={"stretch": 1.0, "taper": 0.0},
    shape={"cylinder": body},
)


def solve(model):
    return cfrom.solve_steady(model, progress=False)


def drag(result):
    return result.series["cylinder.drag"][-1]


def predict(values):
    return rom.predict(parameters=dict(zip(ranges, values, strict=True)))


begun = time.perf_counter()
runs = cfrom.greedy_runs(flow, ranges, solve, runs=12)
rom = cfrom.galerkin(flow, cfrom.pod(flow, runs))
print(f"The ROM of {len(runs)} runs took {time.perf_counter() - begun:.0f} s.")

begun = time.perf_counter()
found = minimize(lambda values: drag(predict(values)), [1, 0], bounds=[*ranges.values()])
print(f"SciPy took {found.nfev} predictions and {time.perf_counter() - begun:.2f} s.")

best = predict(found.x)
disc, check = solve(flow), solve(best.model)
print(f"The best shape has stretch = {found.x[0]:.3f} and taper = {found.x[1]:.3f}.")
print(f"Drag of the disc: {drag(disc):.5f}")
print(f"Drag of the best, by the ROM: {drag(best):.5f}")
print(f"Drag of the best, by a full run: {drag(check):.5f}")
print(f"Change of the area: {check.model.mesh.measure() - flow.mesh.measure():.1e}")

figure, panels = plt.subplots(2, figsize=(9, 6.6), sharex=True, layout="constrained")
for axes, name, run in zip(panels, ("The disc", "The best shape"), (disc, check), strict=True):
    mesh = run.model.mesh
    small = mesh.cells[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)  # four in each cell
    speeds = np.linalg.norm(run.model.probe(run.values[0], mesh.points), axis=1)
    colours = axes.tricontourf(*mesh.points.T, small, speeds, np.linspace(0, 0.42, 22))
    axes.set(aspect="equal", xlim=(0, 1.1), title=f"{name}: drag {drag(run):.3f}")
figure.colorbar(colours, ax=panels, label="speed", shrink=0.7, ticks=np.arange(5) / 10)
Path("results").mkdir(exist_ok=True)
figure.savefig("results/shape-optimisation.png", dpi=100)
print("The picture is results/shape-optimisation.png.")
