"""Passive scalars, and walls with a transfer coefficient, in the full model."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import brentq

import cfrom
from cfrom import Flux, Scalar, Transfer, Value
from tests import helpers

SCHEMES = ["bdf2", "imex", "split", "backward-euler"]
WALLS = {
    "left": Value("1 + 0.3*sin(3*t) + 0.2*(t > 0.105)"),
    "right": Transfer("0.2*(1 + y)", "0.1*t"),
    "bottom": Flux("0.05*x*cos(3*t)"),
    "top": "insulated",
}
DYE = Scalar(0.03, WALLS, "1 - x", "0.2*y*sin(3*t)")
INK = Scalar(0.1, helpers.everywhere(helpers.SQUARE, "insulated"), "y")


def still(mesh, walls, diffusivity=0.1, **options):
    """A scalar c in a fluid at rest."""
    scalar = Scalar(diffusivity, helpers.everywhere(mesh, "insulated") | walls, **options)
    return cfrom.NavierStokes(
        mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "no-slip"), scalars={"c": scalar}
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("step", [0.01, pytest.param("auto", marks=pytest.mark.slow)])
def test_a_dye_with_the_temperatures_equation_has_its_values(scheme, step, solver):
    flow = helpers.heated_box(cells=4, thermal_boundaries=WALLS, scalars={"ink": INK, "dye": DYE})
    run = cfrom.simulate(flow, step=step, end=0.2, scheme=scheme, solver=solver)
    assert flow.scalars == ["temperature", "ink", "dye"]
    assert flow.scalar(run.final, "dye") == pytest.approx(flow.temperature(run.final), abs=1e-7)
    assert run.series["inside.dye"] == pytest.approx(run.series["inside.T"], abs=1e-7)
    assert np.ptp(run.series["inside.dye"]) > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_so_it_has_in_3d(scheme):
    mesh = cfrom.box_mesh([[0, 1]] * 3, [2, 2, 2])
    walls = helpers.everywhere(mesh, "insulated") | WALLS
    flow = cfrom.Boussinesq(
        mesh,
        viscosity=0.02,
        boundaries=helpers.everywhere(mesh, "no-slip"),
        diffusivity=0.03,
        buoyancy=[0, 2, 1],
        thermal_boundaries=walls,
        initial_temperature="1 - x*z",
        scalars={"dye": Scalar(0.03, walls, "1 - x*z")},
    )
    final = cfrom.simulate(flow, step=0.01, end=0.2, scheme=scheme).final
    assert np.abs(flow.velocity(final)).max() > 0.01
    assert flow.scalar(final, "dye") == pytest.approx(flow.temperature(final), abs=1e-7)


def test_so_it_has_in_a_step_that_couples_the_buoyancy():
    options = {"thermal_boundaries": WALLS, "buoyancy": [0, 200], "scalars": {"dye": DYE}}
    flow = helpers.heated_box(cells=4, **options)
    for run in (cfrom.simulate(flow, step=0.05, end=0.2), cfrom.solve_steady(flow)):
        assert flow.scalar(run.final, "dye") == pytest.approx(flow.temperature(run.final), abs=1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_scalars_change_neither_the_flow_nor_each_other(scheme):
    lid = {**helpers.WALLS, "top": cfrom.Velocity(["sin(pi*x)^2", 0])}
    flows = [
        cfrom.NavierStokes(helpers.SQUARE, viscosity=0.02, boundaries=lid, scalars=scalars)
        for scalars in (None, {"dye": DYE}, {"ink": INK, "dye": DYE})
    ]
    plain, one, two = (cfrom.simulate(f, step=0.01, end=0.1, scheme=scheme).final for f in flows)
    assert one[: len(plain)] == pytest.approx(plain, abs=1e-9)
    assert flows[2].scalar(two, "dye") == pytest.approx(flows[1].scalar(one, "dye"), abs=1e-9)


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
@given(st.floats(-3, 3), st.floats(-300, 300))
def test_a_cooled_wall_has_the_value_of_two_resistances_in_series(dimension, log_biot, ambient):
    mesh, biot = cfrom.box_mesh([[0, 2]] * dimension, [2] * dimension), 10**log_biot
    flow = still(mesh, {"left": Value(350), "right": Transfer(0.05 * biot, ambient)})
    (wall,) = flow.scalar(cfrom.solve_steady(flow).final, "c", [[2] + [0.7] * (dimension - 1)])
    assert wall == pytest.approx((350 + biot * ambient) / (1 + biot), abs=1e-7)


def test_a_weak_transfer_alone_sets_the_level():
    """All of the flux 1 leaves through the wall, which is thus 1 / h above the ambient."""
    flow = still(helpers.SQUARE, {"left": Flux(1), "right": Transfer(1e-5, 20)})
    run = cfrom.solve_steady(flow)
    assert flow.scalar(run.final, "c", [[1, 0.5]]) == pytest.approx(20 + 1e5)
    assert run.run["warnings"] == []


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_slab_cools_at_the_rate_of_its_first_eigenvalue(scheme, dimension):
    """c = 290 + cos(m x) exp(-diffusivity m^2 t), where m tan m is the Biot number."""
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [6, 2, 2][:dimension])
    m = brentq(lambda m: m * np.tan(m) - 3, 0.1, 1.5)
    flow = still(mesh, {"right": Transfer(0.3, 290)}, initial=f"290 + cos({m}*x)")
    run = cfrom.simulate(flow, step=0.02, end=1, scheme=scheme)
    exact = 290 + np.cos(m * flow.points[:, 0]) * np.exp(-0.1 * m**2)
    assert flow.scalar(run.final, "c") == pytest.approx(exact, abs=3e-4)


def test_a_transfer_may_change_in_time():
    """c = x^2 + t (1 + y) is in the elements' space, and linear in time."""
    h, c = "1 + t", "x^2 + t*(1 + y)"
    walls = {"right": Transfer(h, f"{c} + 0.2/({h})"), "top": Flux("0.1*t"), "bottom": Value(c)}
    flow = still(helpers.SQUARE, walls, initial=c, source="0.8 + y")
    x, y = flow.points.T
    final = cfrom.simulate(flow, step=0.1, end=0.5).final
    assert flow.scalar(final, "c") == pytest.approx(x**2 + 0.5 * (1 + y), abs=1e-9)
    with pytest.raises(cfrom.InputError, match=r"transfer of c on 'right'.*fixed matrices"):
        cfrom.simulate(flow, step=0.1, end=0.5, scheme="split")


def test_a_transfer_that_varies_along_its_wall_converges():
    def error(cells):
        c, mesh = "exp(x)*cos(y)", cfrom.box_mesh([[0, 1]] * 2, [cells] * 2)
        wall = Transfer("0.1*(1 + y^2)", f"{c}*(1 + 1/(1 + y^2))")
        flow = still(mesh, {"right": wall, "left": Value(c), "top": Value(c)})
        x, y = flow.points.T
        return helpers.rms(flow.scalar(cfrom.solve_steady(flow).final, "c") - np.exp(x) * np.cos(y))

    assert error(4) > 7 * error(8) and error(8) < 1e-4


@pytest.mark.parametrize("scheme", ["steady", *SCHEMES])
def test_the_heat_through_a_cooled_wall_is_its_nusselt_number(scheme):
    """In conduction from 350 to the wall's 305, the gradient is 45."""
    walls = {"left": cfrom.Temperature(350), "right": Transfer(0.3, 290)}
    flow = helpers.side_heated(
        helpers.SQUARE,
        1,
        diffusivity=0.1,
        buoyancy=None,
        thermal_boundaries=helpers.everywhere(helpers.SQUARE, "insulated") | walls,
        initial_temperature="350 - 45*x",
    )
    run = (
        cfrom.solve_steady(flow)
        if scheme == "steady"
        else cfrom.simulate(flow, step=0.01, end=0.05, scheme=scheme)
    )
    assert run.series["left.nusselt"] == pytest.approx(45)
    assert run.series["right.nusselt"] == pytest.approx(-45)


@pytest.mark.parametrize(
    ("scalars", "words"),
    [
        ({"p": INK}, "names another result"),
        ({"temperature": INK}, "names another result"),
        ({"a.b": INK}, "needs a name of letters"),
        ({"dye": 0.1}, "must be a Scalar"),
        ({f"c{i}": INK for i in range(101)}, "limit is 100"),
        ({"dye": Scalar(0, INK.boundaries)}, "diffusivity of dye must be positive"),
        ({"dye": Scalar(1, {"left": Value(1)})}, "No condition of dye is given on"),
        ({"dye": Scalar(1, WALLS | {"top": Transfer(-1, 0)})}, "must not be negative"),
        ({"dye": Scalar(1, WALLS | {"top": Transfer("1 + t*x", 0)})}, "of the place times"),
        ({"dye": Scalar(1, WALLS | {"top": Flux("2*(1 - dye)")})}, "write { transfer = h"),
    ],
)
def test_bad_scalars_are_refused(scalars, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.NavierStokes(helpers.SQUARE, viscosity=1, boundaries=helpers.WALLS, scalars=scalars)
