"""Steady flows whose stability is known."""

import numpy as np

import cfrom
from tests import helpers

# A layer between slip plates, in a box of one roll. It convects above 27 pi^4 / 4.
ONSET = 27 * np.pi**4 / 4
LAYER_CASE = """\
[parameters]
Ra = 900

[model]
equation = "navier-stokes"
mesh = { box = [[0, 1.4142135623730951], [0, 1]], cells = [8, 6], cell_type = "quad" }
viscosity = 1

[boundaries]
left = "slip"
right = "slip"
bottom = "slip"
top = "slip"

[heat]
diffusivity = 1
buoyancy = [0, "Ra"]

[heat.boundaries]
bottom = { temperature = 1 }
top = { temperature = 0 }
left = "insulated"
right = "insulated"

[nusselt.bottom]
length = 1
difference = 1

[time]
steady = true

[output]
pictures = false
"""


def layer_growth(rayleigh, viscosity=1.0):
    """The exact growth rate of that roll, with the buoyancy `rayleigh * viscosity`."""
    square = 1.5 * np.pi**2
    damping = [(1 + viscosity) * square, viscosity * square**2 - rayleigh * viscosity / 3]
    return np.roots([1, *damping]).max()


def layer(rayleigh=900, viscosity=1.0, dimension=2, cells=(8, 6), others=(), forcing=None):
    box = [[0, 2**0.5], [0, 1], [0, 0.3]][:dimension]
    mesh = cfrom.box_mesh(box, cells, "quad" if dimension == 2 else None)
    held = {"bottom": cfrom.Temperature(1), "top": cfrom.Temperature(0)}
    return cfrom.Boussinesq(
        mesh,
        viscosity=viscosity,
        diffusivity=1,
        buoyancy=[0, f"Ra*{viscosity}", 0][:dimension],
        boundaries=helpers.everywhere(mesh, "slip"),
        thermal_boundaries=helpers.everywhere(mesh, "insulated") | held,
        forcing=forcing,
        parameters={**dict(others), "Ra": rayleigh},
    )


def mixing_layer(reynolds=60, cells=(8, 16), length=1.0, speed=1.0, **changes):
    """A tanh profile that a force keeps, carried along at twice its own speed."""
    mesh = cfrom.box_mesh([[0, 2 * length], [-length, length]], cells, "quad")
    y, rate = f"(y/{0.2 * length})", speed**2 / length
    return cfrom.NavierStokes(
        mesh,
        viscosity=f"{speed * length}/Re",
        forcing=[f"{50 * rate}/Re*tanh({y})/cosh({y})^2", 0],
        boundaries={
            "left": cfrom.Periodic("right"),
            "top": cfrom.Velocity([3 * speed, 0]),
            "bottom": cfrom.Velocity([speed, 0]),
        },
        parameters={"Re": reynolds},
        **changes,
    )


def steady(flow, **options):
    return cfrom.solve_steady(flow, progress=False, **options)


def eigenvalues(flow, count=6, **options):
    return cfrom.eigenmodes(steady(flow, stability=False), count, **options).eigenvalues
