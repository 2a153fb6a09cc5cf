"""Small flows with parameters, and their ROMs. Each is made once."""

import dataclasses
import functools
import itertools

import cfrom
from tests import helpers

STEADY_CASE = """\
[parameters]
nu = 0.05
q = 1

[model]
equation = "navier-stokes"
mesh = { box = [[0, 2], [0, 1]], cells = [8, 4] }
viscosity = "nu"

[boundaries]
left = { velocity = ["q*sin(pi*y)^2", "0.3*q*sin(pi*y)"] }
right = "outflow"
top = "no-slip"
bottom = "no-slip"

[time]
steady = true

[forces.bottom]
speed = 1
length = 2

[probes]
middle = [1, 0.5]

[sweep]
train = { nu = [0.03, 0.05, 0.09], q = [0.6, 1.4] }
test = [{ nu = 0.04, q = 1.1 }]

[rom]
ranks = [5]

[output]
pictures = false
"""


def reduced(flow, runs, rank=None, method="auto"):
    return cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=rank)), runs, method)


def steady(flow, **parameters):
    return cfrom.solve_steady(flow.with_parameters(parameters), progress=False, solver="scipy")


def run(flow, step=0.01, **parameters):
    options = {"step": step, "end": 1, "interval": 0.05, "scheme": "imex", "solver": "scipy"}
    return cfrom.simulate(flow.with_parameters(parameters), **options, progress=False)


@functools.cache
def two_inlets():
    """A channel with an inlet at its end and a jet in its floor."""
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4]).named({"jet": "y < 1e-9 and 0.4 < x < 1.1"})
    inlets = {
        "left": cfrom.Velocity(["4*q*y*(1 - y)", 0]),
        "jet": cfrom.Velocity([0, "16*j*(x - 0.5)*(1 - x)"]),
    }
    return cfrom.NavierStokes(
        mesh,
        viscosity="nu",
        boundaries={**helpers.WALLS, "right": "outflow", **inlets},
        forces={"top": cfrom.Force(1, 2)},
        probes={"middle": [1.3, 0.5]},
        tables={"pump": cfrom.Table([0, 0.4, 3], [0.2, 0.5, 0.3])},
        parameters={"nu": 0.05, "q": 1, "j": "0.3 + 0.2*sin(5*t)"},
    )


@functools.cache
def two_inlets_rom():
    flow, points = two_inlets(), [(0.03, 0.7), (0.08, 0.7), (0.03, 1.3), (0.08, 1.3)]
    return reduced(flow, [run(flow, nu=nu, q=q) for nu, q in points], 10, "cf-linear")


@functools.cache
def everything(cells=2):
    """A heated channel with a parameter in each of its data. Its states have few values, so that
    some runs span them all, and their ROM is the full model."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [cells] * 2)
    return cfrom.Boussinesq(
        mesh,
        viscosity="0.1*a",
        boundaries={
            "left": cfrom.Velocity(["b*y*(1 - y)", 0]),
            "top": cfrom.Velocity(["c*x*(1 - x)", 0]),
            "right": cfrom.Pressure("0.1*c*y"),
            "bottom": "no-slip",
        },
        forcing=["b*y^2", "a*x + c"],
        diffusivity="0.1/c",
        buoyancy=["0.1*a", "0.2*b"],
        reference="300 + c",
        source="a*x*y",
        thermal_boundaries={
            "left": cfrom.Temperature("300 + b"),
            "bottom": cfrom.Temperature("300 + b + 2*a*x"),
            "top": cfrom.HeatFlux("0.1*c*x"),
            "right": "insulated",
        },
        forces={"bottom": cfrom.Force(1, 1)},
        nusselt={name: cfrom.Nusselt(1, 2) for name in ("bottom", "top")},
        probes={"inside": [0.4, 0.6]},
        parameters={"a": 1, "b": 1, "c": 1},
    )


@functools.cache
def everything_steady_rom():
    flow, corners = everything(4), itertools.product((0.5, 1.5), repeat=3)
    runs = [steady(flow, **dict(zip("abc", point, strict=True))) for point in corners]
    return reduced(flow, runs, 7)


@functools.cache
def everything_rom():
    flow = everything()
    points = [(0.5, 0.5, 1.5), (1.5, 0.6, 0.5), (0.6, 1.5, 0.7), (1.4, 1.3, 1.2), (1, 1, 1)]
    runs = [run(flow, **dict(zip("abc", point, strict=True))) for point in points]
    return cfrom.galerkin(flow, cfrom.pod(flow, runs))


def started_rom(initial, warning=None):
    """A parameter sets the initial field. The last of the three runs may have a `warning`."""
    mesh = cfrom.box_mesh([[0, 1]], [24])
    settings = {"boundaries": helpers.everywhere(mesh, "no-slip"), "probes": {"middle": 0.5}}
    flow = cfrom.Burgers(mesh, viscosity=0.05, initial=initial, parameters={"a": 1}, **settings)
    runs = [run(flow, a=a) for a in (0.5, 1, 1.5)]
    if warning:
        runs[2] = dataclasses.replace(runs[2], run={**runs[2].run, "warnings": [warning]})
    return cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=6))


@functools.cache
def warned_rom():
    return started_rom("a*sin(pi*x)", "It wobbles.")


@functools.cache
def cooled():
    """A small channel with heat and a dye, each of which has a wall whose transfer is h."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [2, 2])
    others = {"right": "insulated", "bottom": "insulated"}
    dye = {"left": cfrom.Value(1), "top": cfrom.Transfer("h", 0), **others}
    heat = {"left": cfrom.Temperature(300), "top": cfrom.Transfer("h*(1 + x)", "a"), **others}
    return cfrom.Boussinesq(
        mesh,
        viscosity=0.1,
        boundaries={**helpers.WALLS, "left": cfrom.Velocity(["y*(1 - y)", 0]), "right": "outflow"},
        diffusivity="k",
        buoyancy=[0, 0.02],
        reference=300,
        thermal_boundaries=heat,
        scalars={"dye": cfrom.Scalar(0.2, dye, initial=1)},
        nusselt={name: cfrom.Nusselt(1, 10) for name in ("left", "top")},
        probes={"inside": [0.4, 0.6]},
        parameters={"h": 0.3, "a": 290, "k": 0.1},
    )


@functools.cache
def cooled_rom():
    points = [(0.1, 288, 0.1), (0.8, 296, 0.15), (0.7, 288, 0.08), (0.2, 295, 0.2)]
    runs = [run(cooled(), **dict(zip("hak", point, strict=True))) for point in points]
    return cfrom.galerkin(cooled(), cfrom.pod(cooled(), runs))
