"""The lid-driven cavity at Re 1000: a ROM of its spin-up, scored between its training snapshots."""

from pathlib import Path

import numpy as np

import cfrom

flow = cfrom.NavierStokes(
    cfrom.read_mesh(Path(__file__).parents[1] / "meshes/cavity.msh"),
    viscosity=1e-3,
    boundaries={"lid": cfrom.Velocity((1, 0)), "walls": cfrom.NoSlip()},
)
snapshots = cfrom.simulate(flow, end=40, start=1, interval=0.25, scheme="split")
training = snapshots.window(every=2)
rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8)), training)
print(rom, rom.settings["reason"], sep="\n")

prediction = rom.predict(times=snapshots.times)
errors, floors = prediction.errors(snapshots.window(1.25, every=2))
print(f"Between them: {np.linalg.norm(errors) / np.linalg.norm(floors):.3f} times the floor.")
cfrom.write_vtk(
    "results/spin-up/rom.pvd", prediction, reference=snapshots, pressure=True, frames=27
)
