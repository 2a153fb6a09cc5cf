"""What the temperature adds to a time step."""

import functools

import numpy as np

import cfrom
from cfrom.fem.stepping.blow_up import BlowUpCheck
from cfrom.fem.stepping.control.marcher import Marcher
from cfrom.fem.stepping.driving_speed import DrivingSpeed
from cfrom.fem.stepping.start import initial_state, pose
from cfrom.fem.stepping.table import SCHEMES
from tests import helpers
from tests.benchmarks.timing import CYLINDER, race

STEPS = {"split": 256, "imex": 64, "bdf2": 32, "backward-euler": 16}  # in one turn


def wake(refine):
    """The bundled cylinder's flow, and the same with a hot cylinder and some buoyancy."""
    walls = {"walls": "no-slip", "cylinder": "no-slip", "outlet": "outflow"}
    inflow = ["6*y*(0.41 - y)/0.41^2", 0]
    shared = {"boundaries": {"inlet": cfrom.Velocity(inflow), **walls}, "initial": inflow}
    shared |= {"viscosity": 1e-3, "forces": {"cylinder": cfrom.Force(1, 0.1)}}
    heat = {"inlet": cfrom.Temperature(0), "cylinder": cfrom.Temperature(1)}
    heat = {"thermal_boundaries": dict.fromkeys(walls, "insulated") | heat, "buoyancy": [0, 1]}
    heat |= {"diffusivity": 1.4e-3, "nusselt": {"cylinder": cfrom.Nusselt(0.1, 1)}}
    mesh = cfrom.read_mesh(CYLINDER).refined(refine)
    return cfrom.NavierStokes(mesh, **shared), cfrom.Boussinesq(mesh, **shared, **heat)


def box(cells):
    """A cube with a moving lid, and the same with a hot and a cold side."""
    mesh = cfrom.box_mesh([[0, 1]] * 3, [cells] * 3)
    walls = helpers.everywhere(mesh, "no-slip") | {"top": cfrom.Velocity([1, 0, 0])}
    sides = {"left": cfrom.Temperature(0.5), "right": cfrom.Temperature(-0.5)}
    heat = {"thermal_boundaries": helpers.everywhere(mesh, "insulated") | sides}
    heat |= {"diffusivity": 0.014, "buoyancy": [0, 0.1, 0]}
    shared = {"viscosity": 0.01, "boundaries": walls}
    return cfrom.NavierStokes(mesh, **shared), cfrom.Boussinesq(mesh, **shared, **heat)


def marching(flow, scheme, step, count):
    """A function that takes the next steps of a run, with its outputs and its checks."""
    problem = pose(flow, "auto")
    guard = BlowUpCheck(problem, DrivingSpeed(problem))
    marcher = Marcher(problem, SCHEMES[scheme], step, guard, np.inf, measured=False)
    states, times = [initial_state(problem, step), None], np.zeros(count)

    def take():
        times[:] = times[-1] + step * np.arange(1, count + 1)
        states[:] = marcher.march(*states, times[0] - marcher.step, times)[:2]

    take()
    return take


def heat():
    cases = [(wake, 0, 5e-4, STEPS), (wake, 2, 1e-4, {"split": 32, "imex": 8, "bdf2": 4})]
    cases += [(box, 8, 0.01, {"split": 32, "imex": 8}), (box, 16, 0.005, {"split": 8})]
    for make, size, step, counts in cases:
        flows = make(size)
        for scheme, count in counts.items():
            runs = map(functools.partial(marching, scheme=scheme, step=step, count=count), flows)
            plain, heated = 1e3 * race(*runs, rounds=9) / count
            name = f"{scheme}, {flows[0].mesh.dimension}D, {flows[0].unknowns:,} unknowns"
            times = f"{heated / plain:.2f} ({heated:.3g} against {plain:.3g} ms)"
            yield f"A step with heat over one without: {name}", times


BENCHMARKS = [heat]
