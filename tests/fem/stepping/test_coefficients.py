"""A viscosity, a diffusivity, a buoyancy and a reference that change in time."""

import numpy as np
import pytest

import cfrom
from cfrom.fem.stepping.scalars import implicit
from tests import helpers

NU, KAPPA, LIFT, REFERENCE = "(0.5 + 0.3*sin(4*t))", "(0.2*(1 + t))", "sin(2*t)", "(3*t)"


def manufactured(mesh=helpers.SQUARE):
    """The elements hold this solution exactly, with no pressure."""
    g, h, more = "cos(2*t)", "(1 + sin(3*t))", [0] * (mesh.dimension - 2)
    velocity, heat = [f"{g}*y^2", 0, *more], f"{h}*(x + y^2)"
    excess = f"({heat} - {REFERENCE})"
    flow = cfrom.Boussinesq(
        mesh,
        viscosity="nu",
        diffusivity=KAPPA,
        buoyancy=[LIFT, 2, *more],
        reference=REFERENCE,
        boundaries=helpers.everywhere(mesh, cfrom.Velocity(velocity)),
        thermal_boundaries=helpers.everywhere(mesh, cfrom.Temperature(heat))
        | {"right": cfrom.HeatFlux(f"{KAPPA}*{h}")},
        initial=velocity,
        initial_temperature=heat,
        forcing=[f"-2*sin(2*t)*y^2 - 2*nu*{g} - {LIFT}*{excess}", f"-2*{excess}", *more],
        source=f"3*cos(3*t)*(x + y^2) + {g}*{h}*y^2 - 2*{KAPPA}*{h}",
        forces={"top": cfrom.Force(1, 2, *[2][: len(more)])},
        nusselt={name: cfrom.Nusselt(1, 1) for name in ("left", "right")},
        parameters={"nu": NU},
    )
    return flow, velocity, heat


def output_gaps(series):
    t = series["time"]
    h, shear = 1 + np.sin(3 * t), -2 * (0.5 + 0.3 * np.sin(4 * t)) * np.cos(2 * t)
    exact = {"top.drag": shear, "left.nusselt": -h, "right.nusselt": h}
    return [abs(series[name] - values)[t > 0.3].max() for name, values in exact.items()]


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 0.9), ("bdf2", 1.85)])
def test_the_order_in_time(monkeypatch, scheme, order, coupled):
    monkeypatch.setattr(implicit, "_RESOLVED", -1 if coupled else np.inf)
    (flow, velocity, heat), errors = manufactured(), []
    for step in (0.01, 0.005):
        result = cfrom.simulate(flow, step=step, end=0.8, interval=0.1, scheme=scheme)
        *gaps, given = output_gaps(result.series)
        fields = [
            (flow.error(state, velocity, t), flow.temperature_error(state, heat, t))
            for t, state in zip(result.times, result.values[:], strict=True)
        ]
        errors.append([*np.max(fields, axis=0), *gaps])
    print(orders := np.log2(np.divide(*errors)))
    assert (orders > order).all() and given < 1e-10


@pytest.mark.parametrize("coupled", [False, True])
def test_the_cube_with_each_solver(monkeypatch, solver, coupled):
    monkeypatch.setattr(implicit, "_RESOLVED", -1 if coupled else np.inf)
    flow, velocity, heat = manufactured(cfrom.box_mesh([[0, 1]] * 3, [2] * 3))
    result = cfrom.simulate(flow, step=0.02, end=0.4, solver=solver)
    assert flow.error(result.final, velocity, 0.4) < 1e-4
    assert flow.temperature_error(result.final, heat, 0.4) < 1e-3


@pytest.mark.slow
def test_an_automatic_step():
    flow, velocity, _ = manufactured()
    result = cfrom.simulate(flow, end=0.8, interval=0.4)
    assert flow.error(result.final, velocity, 0.8) < 1e-4 and max(output_gaps(result.series)) < 5e-3


def test_a_stored_run_goes_on_and_is_not_taken_for_another(tmp_path):
    def burgers(viscosity):
        mesh = cfrom.box_mesh([[0, 1]], [32])
        walls = helpers.everywhere(mesh, "no-slip")
        return cfrom.Burgers(mesh, viscosity=viscosity, boundaries=walls, initial="1e-6*sin(pi*x)")

    options = {"step": 0.005, "interval": 0.1, "file": tmp_path / "run.h5"}
    cfrom.simulate(burgers("0.1*(1 + 2*t)"), end=0.5, **options)
    flow = cfrom.load(options["file"]).model
    result = cfrom.simulate(flow, end=1, **options)
    assert flow.error(result.final, "1e-6*sin(pi*x)*exp(-0.2*pi^2)") < 1e-9
    other = cfrom.simulate(burgers("0.1*(1 + 4*t)"), end=1, **options)
    assert flow.error(other.final, "1e-6*sin(pi*x)*exp(-0.3*pi^2)") < 1e-9


def test_a_flow_that_its_falling_viscosity_speeds_up_is_sound():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [2, 4])
    sides = {"left": cfrom.Periodic("right"), "top": "no-slip", "bottom": "no-slip"}
    flow = cfrom.NavierStokes(
        mesh, viscosity="0.1 + 1e3*exp(-5*t)", boundaries=sides, forcing=[0.8, 0]
    )
    result = cfrom.simulate(flow, step=0.2, end=16)
    assert flow.error(result.final, ["4*y*(1 - y)", 0]) < 1e-4


def test_imported_snapshots_have_the_outputs_of_their_time():
    flow, velocity, heat = manufactured()
    times = np.linspace(0, 0.8, 41)
    states = [flow.interpolate(velocity, t, heat) for t in times]
    fields = ([*map(part, states)] for part in (flow.velocity, flow.temperature))
    found = cfrom.import_snapshots(flow, times, next(fields), flow.points, next(fields))
    assert max(output_gaps(found.series)) < 2e-3 and found.run["warnings"] == []


@pytest.mark.parametrize(
    ("viscosity", "scheme", "message"),
    [
        ("1 - t", "bdf2", "viscosity 'nu' at t = 1 must be positive"),
        ("1 + t", "split", "viscosity is 'nu', which changes in time.*bdf2"),
        (1, "imex", "diffusivity is .* which changes in time.*bdf2"),
    ],
)
def test_what_is_refused_before_any_step(tmp_path, viscosity, scheme, message):
    flow = manufactured()[0].with_parameters({"nu": viscosity})
    with pytest.raises(cfrom.InputError, match=message):
        cfrom.simulate(flow, step=0.01, end=2, scheme=scheme, file=tmp_path / "run.h5")
    assert not [*tmp_path.iterdir()]
