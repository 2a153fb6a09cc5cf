"""Orders of accuracy on exact solutions."""

import numpy as np
import pytest

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests import helpers
from tests.helpers import everywhere

FRONT = "0.5 - 0.5*tanh(({s} - 0.3 - 0.5*t)/0.4)"  # Burgers' travelling wave at viscosity 0.1
RATE = 20 - (400 + 4 * np.pi**2) ** 0.5  # Kovasznay's, at Re 40
KOVASZNAY = [f"1 - exp({RATE}*x)*cos(2*pi*y)", f"{RATE}/(2*pi)*exp({RATE}*x)*sin(2*pi*y)"]


def order(errors):
    return np.log2(errors[-2] / errors[-1])


def front_error(cells, degree, scheme, step, end=0.4):
    exact, mesh = FRONT.format(s="x"), cfrom.box_mesh([[0, 1]], [cells])
    walls = everywhere(mesh, cfrom.Velocity(exact))
    model = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, initial=exact, degree=degree)
    return model.error(cfrom.simulate(model, step=step, end=end, scheme=scheme).final, exact, end)


@pytest.mark.parametrize("degree", [1, 2])
def test_burgers_in_space(degree):
    errors = [front_error(cells, degree, "bdf2", 1e-3, 0.1) for cells in (8, 16)]
    assert order(errors) == pytest.approx(degree + 1, abs=0.1)


@pytest.mark.parametrize(("scheme", "expected"), [("backward-euler", 1), ("bdf2", 2), ("imex", 2)])
def test_burgers_in_time(scheme, expected):
    errors = [front_error(256, 2, scheme, step) for step in (0.02, 0.01)]
    assert order(errors) == pytest.approx(expected, abs=0.12)


def test_vector_burgers_in_space():
    exact = [f"{c}*({FRONT.format(s='0.6*x + 0.8*y')})" for c in (0.6, 0.8)]

    def error(cells):
        mesh = cfrom.box_mesh([[0, 1]] * 2, [cells] * 2)
        walls = everywhere(mesh, cfrom.Velocity(exact))
        model = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, initial=exact, degree=2)
        return model.error(cfrom.simulate(model, step=2e-3, end=0.1).final, exact, 0.1)

    assert order([error(6), error(12)]) == pytest.approx(3, abs=0.15)


def pressure_error(flow, pressure, exact):
    """In L2, with both means taken off."""
    mass = parts_of(flow).space.velocity.matrix(parts_of(flow).operators.mass_values)
    gap = parts_of(flow).space.pressure_at_nodes @ pressure - exact(*flow.points.T)
    gap -= (mass @ gap).sum() / mass.sum()
    return np.sqrt(gap @ mass @ gap)


@pytest.mark.parametrize("kind", ["triangle", "quad", "curved"])
def test_kovasznay_flow_in_space(kind):
    def errors(cells):
        mesh = cfrom.box_mesh(
            [[-0.5, 1], [-0.5, 0.5]], [cells] * 2, "quad" if kind == "quad" else None
        )
        if kind == "curved":
            points, table = helpers.nodes(mesh, 2)
            mesh = cfrom.make_mesh(points + 0.05 * np.sin(4 * points[:, ::-1]), table, "triangle")
            mesh = mesh.named({"all": "unnamed"})
        walls = everywhere(mesh, cfrom.Velocity(KOVASZNAY))
        flow = cfrom.NavierStokes(mesh, viscosity=1 / 40, boundaries=walls)
        result = cfrom.solve_steady(flow)
        p = pressure_error(flow, result.pressure[0], lambda x, y: -np.exp(2 * RATE * x) / 2)
        assert abs(parts_of(flow).operators.mean_weights @ result.pressure[0]) < 1e-12
        return flow.error(result.final, KOVASZNAY), p

    velocity, pressure = order(np.array([errors(12), errors(24)]))
    assert velocity == pytest.approx(3, abs=0.15)
    assert pressure == pytest.approx(2.1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "expected"), [("bdf2", 2), ("imex", 2), ("split", 2), ("backward-euler", 1)]
)
def test_navier_stokes_in_time(scheme, expected):
    """u = g (y^2, x^2) and p = g x lie in the spaces, so all the error is the scheme's."""
    g, rate = "cos(3*t)", "(-3*sin(3*t))"
    exact = [f"{g}*y^2", f"{g}*x^2"]
    forcing = [f"{rate}*y^2 + 2*{g}^2*x^2*y + 0.8*{g}", f"{rate}*x^2 + 2*{g}^2*x*y^2 - 0.2*{g}"]
    mesh = cfrom.box_mesh([[0, 1]] * 2, [12] * 2, "quad")
    walls = everywhere(mesh, cfrom.Velocity(exact))
    flow = cfrom.NavierStokes(mesh, viscosity=0.1, boundaries=walls, initial=exact, forcing=forcing)

    def errors(step):
        result = cfrom.simulate(flow, step=step, end=0.4, scheme=scheme)
        p = pressure_error(flow, result.pressure[-1], lambda x, y: np.cos(1.2) * x)
        return flow.error(result.final, exact, 0.4), p

    assert order(np.array([errors(0.01), errors(0.005)])) == pytest.approx([expected] * 2, abs=0.15)


def test_beltrami_flow_on_tetrahedra():
    exact = [f"(sin({a}) + cos({b}))*exp(-0.5*t)" for a, b in ("zy", "xz", "yx")]

    def error(cells):
        mesh = cfrom.box_mesh([[0, 2]] * 3, [cells] * 3)
        walls = everywhere(mesh, cfrom.Velocity(exact))
        flow = cfrom.NavierStokes(mesh, viscosity=0.5, boundaries=walls, initial=exact)
        return flow.error(cfrom.simulate(flow, step=0.01, end=0.05).final, exact, 0.05)

    assert order([error(3), error(6)]) == pytest.approx(3, abs=0.3)
