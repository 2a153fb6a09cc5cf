"""Plug flows between slip walls, whose answer to any jump or pulse is known exactly."""

import functools

import cfrom
from tests import parametric

MESH = cfrom.box_mesh([[0, 2], [0, 1]], [4, 2])
SIDES = {"right": "outflow", "top": "slip", "bottom": "slip"}
PROBES = {"inlet": [0, 0.5]}
# Each adds 0.2 to the integral of P = 1, and so 0.1 to the speed.
PULSES = {
    "a table": cfrom.Table([0, 0.6123, 0.6124, 0.6125, 1], [1, 1, 2001, 1, 1]),
    "a window": "1 + 1000*(0.3331 < t < 0.3333)",
    "a kink": "1 + 2000*max(0, 1 - abs(t - 0.777)/1e-4)",
}


def plug(speed):
    """At the inlet, the pressure is twice the rate of the speed."""
    boundaries = {"left": cfrom.Velocity(["q", 0]), **SIDES}
    return cfrom.NavierStokes(
        MESH, viscosity=0.01, boundaries=boundaries, probes=PROBES, parameters={"q": speed}
    )


def pushed(pressure):
    """The speed is half the integral of the pressure."""
    boundaries = {"left": cfrom.Pressure("P"), **SIDES}
    return cfrom.NavierStokes(
        MESH, viscosity=1, boundaries=boundaries, probes=PROBES, parameters={"P": pressure}
    )


@functools.cache
def pushed_rom():
    flow = pushed("1 + 0.5*sin(9*t)")
    return cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=1))
