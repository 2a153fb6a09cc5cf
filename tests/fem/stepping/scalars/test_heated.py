"""Flows with heat, against manufactured solutions and known limits."""

import numpy as np
import pytest

import cfrom
from cfrom.fem.stepping.split import run
from tests import helpers

SCHEMES = ["backward-euler", "bdf2", "imex", "split"]


def manufactured(mesh, velocity, temperature, flux, **data):
    return cfrom.Boussinesq(
        mesh,
        viscosity=0.5,
        diffusivity=0.2,
        buoyancy=[1, 2],
        boundaries=helpers.everywhere(mesh, cfrom.Velocity(velocity)),
        thermal_boundaries=helpers.everywhere(mesh, cfrom.Temperature(temperature))
        | {"right": cfrom.HeatFlux(flux)},
        nusselt={"left": cfrom.Nusselt(1, 1)},
        **data,
    )


def test_the_order_in_space():
    (u, v), heat, errors = ("sin(x)*cos(y)", "-cos(x)*sin(y)"), "sin(x + 2*y)", []
    data = {"forcing": [f"{u} - {heat}", f"{v} - 2*{heat}"]}
    data["source"] = f"({u} + 2*{v})*cos(x + 2*y) + {heat}"
    for cells in (16, 32):
        mesh = cfrom.box_mesh([[0, 1], [0, 1]], [cells] * 2)
        flow = manufactured(mesh, [u, v], heat, "0.2*cos(x + 2*y)", **data)
        result = cfrom.solve_steady(flow)
        gap = abs(result.series["left.nusselt"][0] + np.sin(2) / 2)
        errors.append(
            [flow.error(result.final, [u, v]), flow.temperature_error(result.final, heat), gap]
        )
    print(orders := np.log2(np.divide(*errors)))
    assert (orders > [2.95, 2.95, 2.7]).all()


@pytest.mark.parametrize("scheme", helpers.slow_for(SCHEMES, "split"))
def test_the_order_in_time(scheme):
    """The elements hold this solution exactly."""
    g, h = "cos(2*t)", "(1 + sin(3*t))"
    velocity, heat = [f"{g}*y", f"{g}*x"], f"{h}*(x^2 + x*y)"
    flow = manufactured(
        helpers.SQUARE,
        velocity,
        heat,
        f"0.2*{h}*(2*x + y)",
        initial=velocity,
        initial_temperature=heat,
        forcing=[f"-2*sin(2*t)*y + {g}^2*x - {heat}", f"-2*sin(2*t)*x + {g}^2*y - 2*{heat}"],
        source=f"3*cos(3*t)*(x^2 + x*y) + {g}*{h}*(x + y)^2 - 0.4*{h}",
    )
    errors = []
    for step in (0.01, 0.005):
        result = cfrom.simulate(flow, step=step, end=0.8, interval=0.8, scheme=scheme)
        gap = abs(result.series["left.nusselt"][-1] + (1 + np.sin(2.4)) / 2)
        state = result.final
        errors.append(
            [flow.error(state, velocity, 0.8), flow.temperature_error(state, heat, 0.8), gap]
        )
    print(orders := np.log2(np.divide(*errors)))
    assert (orders > (0.9 if scheme == "backward-euler" else 1.85)).all()


def test_the_cube_is_the_same_with_each_solver(solver):
    flow = helpers.side_heated(cfrom.box_mesh([[0, 1]] * 3, [4] * 3, grading=[2, 2, 1]), 3e3)
    series = cfrom.solve_steady(flow, solver=solver).series
    assert series["left.nusselt"] == pytest.approx(-series["right.nusselt"], rel=1e-8)
    settled = cfrom.simulate(flow, step=4, end=80, scheme="backward-euler", solver=solver).series
    assert settled["left.nusselt"][-1] == pytest.approx(series["left.nusselt"][0], rel=1e-5)
    assert 1.2 < series["left.nusselt"][0] < 1.5  # between the values at Ra 1e3 and 1e4


@pytest.mark.parametrize("scheme", helpers.slow_for(SCHEMES[1:], "split"))
def test_each_solver_takes_the_same_steps(solver, scheme):
    options = {"step": 0.02, "end": 0.2, "scheme": scheme}
    ours, plain = (
        cfrom.simulate(helpers.heated_box(10, 300), solver=s, **options) for s in (solver, "auto")
    )
    assert ours.final == pytest.approx(plain.final, abs=1e-6)


@pytest.mark.slow
def test_a_second_core_changes_nothing(monkeypatch):
    flow, options = helpers.heated_box(), {"step": 0.02, "end": 0.6, "scheme": "split"}
    one = cfrom.simulate(flow, **options)
    monkeypatch.setattr(run, "_THREADED", 0)
    two = cfrom.simulate(flow, **options)
    assert two.final == pytest.approx(one.final, abs=1e-11)
    assert two.series["left.nusselt"] == pytest.approx(one.series["left.nusselt"], abs=1e-9)


@pytest.mark.slow
def test_with_no_buoyancy_the_flow_is_as_without_heat():
    heated = helpers.heated_box(buoyancy=None)
    lid = {**helpers.WALLS, "top": cfrom.Velocity(["sin(pi*x)^2", 0])}
    plain = cfrom.NavierStokes(heated.mesh, viscosity=0.02, boundaries=lid)
    ours, theirs = (cfrom.simulate(f, step=0.02, end=1, scheme="split") for f in (heated, plain))
    assert heated.velocity(ours.final) == pytest.approx(plain.velocity(theirs.final), abs=1e-11)


def layer(rayleigh, walls="no-slip", width=2 * np.pi / 3.116, **changes):
    """Heated from below, in the units of conduction. A negative number is heated from above."""
    return cfrom.Boussinesq(
        cfrom.box_mesh([[0, width], [0, 1]], [12, 6], "quad"),
        viscosity=1,
        diffusivity=1,
        buoyancy=[0, rayleigh],
        boundaries={"left": cfrom.Periodic("right"), "top": walls, "bottom": walls},
        thermal_boundaries={"bottom": cfrom.Temperature(1), "top": cfrom.Temperature(0)},
        nusselt={"bottom": cfrom.Nusselt(1, 1)},
        **changes,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("walls", "width", "critical"), [("no-slip", 2.0164, 1707.762), ("slip", 8**0.5, 657.511)]
)
def test_a_fluid_at_rest_above_the_onset_is_said_to_be_unstable(walls, width, critical):
    below, above = (cfrom.solve_steady(layer(k * critical, walls, width)) for k in (0.97, 2))
    assert below.series["bottom.nusselt"] == pytest.approx([1]) and below.run["warnings"] == []
    (warning,) = above.run["warnings"]
    assert "unstable" in warning
    found = cfrom.critical(layer("Ra", walls, width, parameters={"Ra": 1}), "Ra", [300, 3000])
    assert found.value == pytest.approx(critical, rel=0.02)


@pytest.mark.slow
def test_a_steady_solve_keeps_to_the_rolls_that_it_starts_from():
    disturbed = layer(4000, initial_temperature="1 - y + 0.1*sin(pi*y)*cos(3.116*x + 0.4)")
    rolls = cfrom.simulate(disturbed, step=0.005, end=0.5, start=0.5)
    result = cfrom.solve_steady(layer(4000, initial=rolls))
    assert result.series["bottom.nusselt"] == pytest.approx(
        rolls.series["bottom.nusselt"][-1], 1e-2
    )
    assert result.series["bottom.nusselt"] > 1.8 and result.run["warnings"] == []


@pytest.mark.slow
def test_a_step_that_is_long_for_the_waves_of_a_stratified_fluid():
    """The implicit schemes stay stable, and an explicit one says that it does not."""
    flow = layer(-1e5, initial_temperature="1 - y + 0.01*sin(pi*y)*cos(3.116*x)")
    for scheme in SCHEMES[:2]:
        energy = cfrom.simulate(flow, step=0.03, end=0.6, scheme=scheme).series["energy"]
        assert energy[-1] < 1e-2 * energy.max()
    with pytest.raises(cfrom.ComputationError, match="went unstable"):
        cfrom.simulate(flow, step=0.03, end=3, scheme="imex")


def carried(diffusivity, inlet):
    """A uniform stream, which any step gives exactly."""
    stream = {"left": cfrom.Velocity([1, 0]), "right": "outflow", "top": "slip", "bottom": "slip"}
    return cfrom.Boussinesq(
        cfrom.box_mesh([[0, 1], [0, 0.1]], [20, 2]),
        viscosity=1,
        diffusivity=diffusivity,
        boundaries=stream,
        initial=[1, 0],
        thermal_boundaries=helpers.everywhere(helpers.SQUARE, "insulated")
        | {"left": cfrom.Temperature(inlet)},
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES[2:])
def test_the_temperature_alone_can_go_unstable(scheme):
    with pytest.raises(cfrom.ComputationError, match=r"went unstable.*Try step"):
        cfrom.simulate(carried(1e-3, "sin(t)"), step=0.05, end=20, scheme=scheme)
    pulse = carried(1e-2, "exp(-(t - 2)^2/0.05)")
    assert cfrom.simulate(pulse, step=0.01, end=3, scheme=scheme).run["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["bdf2", "split"])
def test_the_automatic_step_follows_the_temperature_in_any_unit(scheme):
    options = {"end": 10, "start": 10, "scheme": scheme}
    flows = [carried(0.5, inlet) for inlet in ("1e-4*sin(12*t)", "1e4*sin(12*t)")]
    small, large = (cfrom.simulate(flow, **options) for flow in flows)
    fine = flows[0].temperature(cfrom.simulate(flows[0], step=2e-3, **options).final)
    assert flows[0].temperature(small.final) == pytest.approx(fine, abs=2e-7)
    assert small.run["steps"] == pytest.approx(large.run["steps"], rel=0.1)
