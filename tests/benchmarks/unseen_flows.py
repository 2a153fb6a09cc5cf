"""Flows that do not repeat, each as the snapshots to train on, those to predict, and the ranks.

The runs take some eight minutes and 400 MB. They are stored, and later calls read them.
"""

import functools

import numpy as np

import cfrom
from tests import helpers
from tests.benchmarks.timing import CACHE, CYLINDER

CENTRES = {"upper": 0.75, "lower": -0.75}  # the heights of the pinball's rear cylinders


def stored(name, flow, step, start, end, interval):
    times = {"step": step, "start": start, "end": end, "interval": interval}
    return cfrom.simulate(flow, **times, scheme="imex", solver="scipy", file=CACHE / f"{name}.h5")


def channel(strength="1", initial=0, probes=None):
    inflow = cfrom.Velocity([f"6*y*(0.41 - y)/0.41^2*({strength})", 0])
    walls = dict.fromkeys(("walls", "cylinder"), "no-slip")
    boundaries = {"inlet": inflow, "outlet": "outflow", **walls}
    mesh = cfrom.read_mesh(CYLINDER)
    outputs = {
        "forces": {"cylinder": cfrom.Force(1, 0.1)},
        "probes": probes or {"wake": [0.6, 0.25]},
    }
    return cfrom.NavierStokes(
        mesh, viscosity=1e-3, boundaries=boundaries, initial=initial, **outputs
    )


def pinball(reynolds, probes=None, **speeds):
    """`speeds` are those at the rims of the rear cylinders, as formulas of t."""
    boundaries = {
        **dict.fromkeys(("inlet", "sides"), cfrom.Velocity([1, 0])),
        **dict.fromkeys(("front", *CENTRES), "no-slip"),
        "outlet": "outflow",
    }
    for name, speed in speeds.items():
        rim = [f"({speed})*({CENTRES[name]} - y)/0.5", f"({speed})*x/0.5"]
        boundaries[name] = cfrom.Velocity(rim)
    mesh = cfrom.read_mesh(helpers.ROOT / "meshes/pinball.msh")
    initial = [1, "0.2*exp(-(x - 1.5)^2 - y^2)"]
    forces = {name: cfrom.Force(1, 1) for name in speeds}
    return cfrom.NavierStokes(
        mesh,
        viscosity=1 / reynolds,
        boundaries=boundaries,
        initial=initial,
        forces=forces,
        probes=probes,
    )


@functools.cache
def onset():
    """Shedding grows out of the steady flow, after two different disturbances."""
    steady = cfrom.solve_steady(channel(), solver="scipy", stability=False)
    runs = []
    for name, size, x, y in (("train", 0.02, 0.45, 0.2), ("test", 0.003, 0.3, 0.17)):
        push = steady.model.interpolate([0, f"{size}*exp(-250*((x - {x})^2 + (y - {y})^2))"])
        # Rounded, so that the stored run is recognised whatever the steady solve's last bits are.
        start = np.round(steady.values[0] + push, 7).reshape(-1, 2)
        runs.append(stored(f"onset-{name}", channel(initial=start), 5e-4, 0, 8, 0.02))
    return runs[0], runs[1].window(1), (4, 8, 12, 16)


@functools.cache
def pulsed():
    """The wake under two inflows that have no frequency in common."""
    seen = channel("1 + 0.06*sin(0.7*t) + 0.1*sin(1.7*t) + 0.08*sin(4.6*t + 2)")
    unseen = channel("1 + 0.06*sin(1.1*t) + 0.11*sin(2.9*t + 1)")
    train = stored("pulsed-train", seen, 4e-4, 6, 16, 0.02)
    return train, stored("pulsed-test", unseen, 4e-4, 6, 10, 0.02), (8, 12, 16, 24)


@functools.cache
def spun():
    """The pinball at Re 40, whose rear cylinders are turned in two different ways."""
    seen = pinball(
        40,
        upper="0.3*sin(0.083*t) + 0.4*sin(0.21*t) + 0.3*sin(0.67*t + 1)",
        lower="0.3*sin(0.061*t + 1) + 0.4*sin(0.29*t + 2) + 0.3*sin(0.53*t)",
    )
    unseen = pinball(
        40,
        upper="0.2*sin(0.11*t + 2) + 0.5*sin(0.37*t)",
        lower="0.5*sin(0.15*t + 1) + 0.2*sin(0.45*t)",
    )
    train = stored("spun-train", seen, 0.0125, 50, 450, 0.5)
    return train, stored("spun-test", unseen, 0.0125, 50, 200, 0.5), (8, 12, 16, 24)


@functools.cache
def chaos():
    """The pinball at Re 130. The later two thirds of one run give the statistics to meet."""
    run = stored("chaos", pinball(130), 0.01, 200, 1700, 0.5)
    return run.window(end=700), run.window(700), (10, 20, 30)
