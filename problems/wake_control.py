"""Stop a cylinder's vortex shedding by turning it, with a controller that is designed on a ROM.

At Re 60 the wake is unstable. One short run, in which the cylinder is given a flick, trains a ROM.
Its linear system gives a Kalman filter and a regulator, which read one probe in the wake. They then
steer the full model, from shedding that has grown far past anything in the training.

    python problems/wake_control.py [--out results/wake-control]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg, signal

import cfrom

MESH = cfrom.read_mesh(Path(__file__).parents[1] / "meshes/cylinder.msh")
SAMPLE = 0.04  # the time for which the controller holds its output: a ninth of a period
FASTEST = 1.0  # the greatest speed of the cylinder's rim, where the inflow's mean speed is 1
ON, END = 2.0, 7.0  # when the controller is switched on, and when the trial ends
FLICK = "0.02*exp(-((t - 0.1)/0.03)^2)"  # so gentle that the flow answers linearly
EFFORT = np.array([[0.1]])  # the cost of the squared spin, against the energy of the disturbance
RUN = {"step": 1e-3, "scheme": "imex", "progress": False}


def wake(spin: float | str, initial: cfrom.Snapshots | int) -> cfrom.NavierStokes:
    """The flow, with the cylinder's rim at the speed `spin`."""
    return cfrom.NavierStokes(
        MESH,
        viscosity=0.1 / 60,
        boundaries={
            "inlet": cfrom.Velocity(["6*y*(0.41 - y)/0.41^2", 0]),
            "cylinder": cfrom.Velocity(["spin*(0.2 - y)/0.05", "spin*(x - 0.2)/0.05"]),
            "walls": "no-slip",
            "outlet": "outflow",
        },
        forces={"cylinder": cfrom.Force(speed=1, length=0.1)},
        probes={"wake": [0.4, 0.2]},
        parameters={"spin": spin},
        initial=initial,
    )


class Controller:
    """A regulator with a Kalman filter (LQG), for a linear system that is sampled."""

    def __init__(self, linear: cfrom.Linearization) -> None:
        self.a, self.b, self.c, self.d, _ = signal.cont2discrete(tuple(linear), SAMPLE)
        one, self.rest = np.eye(len(self.a)), linear.output_values
        cost = linalg.solve_discrete_are(self.a, self.b, one, EFFORT)
        self.gain = np.linalg.solve(EFFORT + self.b.T @ cost @ self.b, self.b.T @ cost @ self.a)
        # The flow is taken to be disturbed as the spin does, and the probe to be as noisy.
        doubt = linalg.solve_discrete_are(self.a.T, self.c.T, self.b @ self.b.T, np.eye(1))
        self.correction = doubt @ self.c.T / (self.c @ doubt @ self.c.T + 1)
        self.state, self.spin = np.zeros(len(one)), np.zeros(1)

    def __call__(self, reading: float, on: bool) -> float:
        """The rim's speed until the next reading."""
        surprise = reading - self.rest - self.c @ self.state - self.d @ self.spin
        state = self.state + self.correction @ surprise
        self.spin = on * np.clip(-self.gain @ state, -FASTEST, FASTEST)
        self.state = self.a @ state + self.b @ self.spin
        return float(self.spin[0])


def closed_loop(controller: Controller, flow: cfrom.Snapshots) -> dict[str, np.ndarray]:
    """The full model under the controller, one sample at a time, from the end of a `flow`."""
    rows = []
    for time in np.arange(0, END, SAMPLE):
        spin = controller(reading := flow.series["wake.v"][-1], on=time >= ON)
        rows.append([time, spin, reading, flow.series["cylinder.drag"][-1]])
        flow = cfrom.simulate(wake(spin, flow), end=SAMPLE, interval=SAMPLE, **RUN)
    return dict(zip(("time", "spin", "wake.v", "cylinder.drag"), np.transpose(rows), strict=True))


def main(out: Path) -> None:
    steady = cfrom.solve_steady(wake(0, 0), progress=False)
    growth, omega = steady.run["eigenvalues"][0]
    flow = wake(FLICK, steady)
    run = cfrom.simulate(flow, end=2.5, interval=0.01, **RUN)
    rom = cfrom.galerkin(flow, cfrom.pod(flow, run, rank=40))
    linear = rom.linearize(parameters={"spin": 0}, outputs=["wake.v"])
    pole = max(np.linalg.eigvals(linear.A), key=lambda value: value.real)
    print(f"The flow's least stable mode: {growth:.3f} + {omega:.2f}i")
    print(f"The ROM's:                    {pole.real:.3f} + {abs(pole.imag):.2f}i")

    shedding = cfrom.simulate(wake(0, run), end=10, interval=10, **RUN)
    found = closed_loop(Controller(linear), shedding)
    before, after = found["time"] < ON, found["time"] > END - 1
    swings, drags = (
        [take(found[name][own]) for own in (before, after)]
        for name, take in (("wake.v", np.std), ("cylinder.drag", np.mean))
    )
    print(f"In the full model, the probe's swing falls from {swings[0]:.2g} to {swings[1]:.2g},")
    print(f"and the drag from {drags[0]:.4f} to {drags[1]:.4f}.", end=" ")
    print(f"The steady flow has {steady.series['cylinder.drag'][-1]:.4f}.")

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    for axes, name in zip(
        figure.subplots(3, sharex=True), ["wake.v", "spin", "cylinder.drag"], strict=True
    ):
        axes.plot(
            found["time"], found[name], drawstyle="steps-post" if name == "spin" else "default"
        )
        axes.axvspan(0, ON, color="0.92")
        axes.set(ylabel=name, xlim=(0, END))
    axes.set_xlabel(f"t, with the controller on from t = {ON:g}")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "control.png", dpi=110)
    print(f"The picture is {out / 'control.png'}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/wake-control"))
    main(parser.parse_args().out)
