"""The wake of a cylinder at Re 100: train on two periods, and predict ten times as long."""

from pathlib import Path

import numpy as np

import cfrom

flow = cfrom.NavierStokes(
    cfrom.read_mesh(Path(__file__).parents[1] / "meshes/cylinder.msh"),
    viscosity=1e-3,
    boundaries={
        "inlet": cfrom.Velocity(lambda x, t: (6 * x[1] * (0.41 - x[1]) / 0.41**2, 0)),
        "walls": cfrom.NoSlip(),
        "cylinder": cfrom.NoSlip(),
        "outlet": cfrom.Outflow(),
    },
    forces={"cylinder": cfrom.Force(speed=1, length=0.1)},
)
file = "results/wake/snapshots.h5"
snapshots = cfrom.simulate(
    flow, step=5e-4, end=14, start=7, interval=5e-3, scheme="split", file=file
)
training = snapshots.window(7, 7.665)
galerkin = cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8))
print("full model:", cfrom.force_statistics(snapshots, "cylinder"))

for method in ("galerkin", "cf-linear", "auto"):
    prediction = cfrom.calibrate(galerkin, training, method).predict(times=snapshots.times)
    errors, floors = prediction.errors(snapshots)
    print(f"\n{method}: {np.linalg.norm(errors) / np.linalg.norm(floors):.3f} times the floor")
    print(cfrom.force_statistics(prediction, "cylinder"))
    cfrom.write_vtk(f"results/wake/{method}.pvd", prediction, reference=snapshots.window(13.67))
