"""Small flows whose shape is a parameter, and their ROMs."""

import functools

import numpy as np

import cfrom
from tests import helpers

DISC = {"obstacle": ["(R/0.05 - 1)*(x - 0.2)", "(R/0.05 - 1)*(y - 0.2) + h"]}
CASE = """\
[parameters]
h = 0.0
nu = 0.05

[model]
equation = "navier-stokes"
mesh = { box = [[0, 2], [0, 1]], cells = [8, 4] }
viscosity = "nu"

[shape]
bottom = [0, "h*sin(pi*x/2)^2"]

[boundaries]
left = { velocity = ["4*y*(1 - y)", 0] }
right = "outflow"
bottom = "no-slip"
top = "no-slip"

[time]
steady = true

[forces.bottom]
speed = 1
length = 1

[probes]
above = [1, 0.6]

[sweep]
ranges = { h = [0, 0.3], nu = [0.04, 0.08] }
runs = 8
test = [{ h = 0.22, nu = 0.055 }]

[rom]
ranks = [6]
"""


def disc(mesh="curved.msh", shape=DISC, **changes):
    """Schäfer and Turek's steady flow, with the radius R and the centre raised by h."""
    mesh = cfrom.read_mesh(helpers.MESHES / mesh) if isinstance(mesh, str) else mesh
    mesh = mesh.named(
        {"in": "x < 1e-6", "out": "x > 2.2 - 1e-6", "wall": "abs(y - 0.205) > 0.2049"}
    )
    mesh = mesh.named({"obstacle": "hypot(x - 0.2, y - 0.2) < 0.11"})
    inlet = cfrom.Velocity(["1.2*y*(0.41 - y)/0.41^2", 0])
    given = {
        "viscosity": 1e-3,
        "boundaries": {"in": inlet, "out": "outflow", "wall": "no-slip", "obstacle": "no-slip"},
        "forces": {"obstacle": cfrom.Force(0.2, 0.1)},
        "parameters": {"R": 0.05, "h": 0.0},
    }
    return cfrom.NavierStokes(mesh, shape=shape, **given | changes)


def duct(cells=(6, 4), **changes):
    """A duct of the height H with a bump b. It has a hot floor, a dye, and data that all move."""
    given = {
        "viscosity": "nu",
        "boundaries": {
            "left": cfrom.Velocity(["4*q*y*(H - y)/H^2", 0]),
            "right": "outflow",
            "bottom": "no-slip",
            "top": "no-slip",
        },
        "diffusivity": "0.08*H",
        "thermal_boundaries": {
            "left": cfrom.Temperature(300),
            "bottom": cfrom.Temperature("300 + x*(2 - x)"),
            "top": cfrom.HeatFlux("0.05*q*x"),
            "right": "insulated",
        },
        "reference": 300,
        "forcing": ["0.1*q*y", 0],
        "scalars": {
            "dye": cfrom.Scalar(
                0.1,
                dict.fromkeys(("right", "bottom", "top"), "insulated") | {"left": cfrom.Value("y")},
            )
        },
        "forces": {"bottom": cfrom.Force(1, 1)},
        "nusselt": {"bottom": cfrom.Nusselt(1, 1)},
        "probes": {"near": [1.45, 0.62]},
        "sections": ["right"],
        "parameters": {"H": 1.0, "b": 0.0, "q": 1.0, "nu": 0.05},
        "shape": {"domain": [0, "(H - 1)*y + b*(1 - y)*sin(pi*x/2)^2"]},
    }
    return cfrom.Boussinesq(cfrom.box_mesh([[0, 2], [0, 1]], cells), **given | changes)


def solve(flow, **parameters):
    return cfrom.solve_steady(flow.with_parameters(parameters), progress=False)


def march(flow, **parameters):
    return cfrom.simulate(
        flow.with_parameters(parameters), step=0.005, interval=0.025, end=1, progress=False
    )


@functools.cache
def steady_rom():
    flow = duct()
    runs = [solve(flow, H=H, q=q) for H in (0.8, 0.95, 1.1, 1.25) for q in (0.8, 1.0, 1.2)]
    return cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs)), runs)


@functools.cache
def runs_in_time():
    flow = duct().with_parameters({"q": "sin(2*t)^2"})
    return flow, [march(flow, H=H) for H in (0.8, 1.0, 1.25)]


@functools.cache
def rom_in_time(method="cf-linear", rank=12):
    flow, runs = runs_in_time()
    return cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=rank)), runs, method)


def gaps(prediction, run, first=0):
    """The greatest gap of each series to the run's, over the size of that."""
    found = {}
    for name, ours in list(prediction.series.items())[1:]:
        theirs = np.interp(prediction.times, run.series["time"], run.series[name])
        size = np.abs(theirs - 300 * name.endswith(".T")).max()
        found[name] = np.abs(ours - theirs)[first:].max() / size
    return found
