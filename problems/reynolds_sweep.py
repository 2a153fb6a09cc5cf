"""One ROM of the wake, trained at four Reynolds numbers, predicts all those in between.

Under `mpiexec -n 2 python problems/reynolds_sweep.py` the full-order runs share the processes.
"""

from pathlib import Path

import numpy as np

import cfrom

mesh = cfrom.read_mesh(Path(__file__).parents[1] / "meshes/cylinder.msh")


def wake(reynolds):
    inlet = cfrom.Velocity(["6*y*(0.41 - y)/0.41^2", 0])
    return cfrom.NavierStokes(
        mesh,
        viscosity=0.1 / reynolds,
        boundaries={"inlet": inlet, "walls": "no-slip", "cylinder": "no-slip", "outlet": "outflow"},
        forces={"cylinder": cfrom.Force(speed=1, length=0.1)},
    )


def run(reynolds):
    file = f"results/sweep/re{reynolds}.h5"
    cfrom.simulate(
        wake(reynolds), step=5e-4, end=8, start=7, interval=0.01, scheme="split", file=file
    )
    return file


def fluctuation(result, last):
    """The mean kinetic energy of the departure from the mean, over the `last` times."""
    states = result.values[-last:]
    states = states - states.mean(axis=0)
    return sum(flow.error(state, 0) ** 2 for state in states) / (2 * last)


flow = wake(100)
*training, check = (cfrom.load(file, flow) for file in cfrom.sweep(run, [80, 90, 110, 120, 100]))
rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=10)), training)

numbers = np.linspace(80, 120, 1001)
predictions = rom.predict_batch(end=20, viscosities=0.1 / numbers)
print("  Re  Strouhal  mean drag  fluctuation energy")
rows = [(f"{numbers[i]:4.0f}", predictions[i], 15) for i in range(0, 1001, 125)]
for label, result, start in [*rows, ("full", check, 7)]:
    forces, energy = cfrom.force_statistics(result, "cylinder", start), fluctuation(result, 100)
    print(f"{label}{forces['strouhal']:10.4f}{forces['drag_mean']:11.4f}{energy:20.5f}")
print("The last row is the full model at Re 100, which the ROM never saw.")
