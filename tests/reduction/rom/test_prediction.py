import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.model.equation import full_model
from tests import helpers


@pytest.fixture(scope="module")
def rom(wake):
    training = wake.window(8, 8.7)
    return cfrom.calibrate(cfrom.galerkin(wake.model, cfrom.pod(wake.model, training), 8), training)


def test_the_adaptive_integrator_matches_scipys_to_a_thousandth_of_the_floor(rom):
    b, a, tensor = rom.operators()
    ours = rom.predict(9)
    theirs = solve_ivp(
        lambda t, y: b + a @ y + tensor @ y @ y,
        (8, 9),
        ours.coefficients[0],
        "DOP853",
        ours.times,
        rtol=1e-12,
        atol=1e-13,
    )
    floor = np.linalg.norm(rom.basis.singular_values[8:]) / 71**0.5
    assert ours.coefficients == pytest.approx(theirs.y.T, abs=1e-3 * floor)
    assert rom.predict(times=[9]).coefficients[0] == pytest.approx(
        theirs.y[:, -1], abs=1e-3 * floor
    )


@pytest.mark.parametrize("center", [True, False])
def test_all_the_modes_give_back_the_full_model(stirred, center):
    """With moving boundary values and a forcing: its fields, forces, energy and pressure."""
    flow = stirred.model
    prediction = cfrom.galerkin(flow, cfrom.pod(flow, stirred, rank=24, center=center)).predict()
    values, late = np.asarray(prediction.values), slice(10, None)
    assert np.abs(values - stirred.values)[late].max() < 1e-3
    assert np.abs(values - stirred.values)[:, full_model(flow).fields.fixed].max() < 1e-6
    assert np.abs(parts_of(flow).operators.divergence @ values.T).max() < 1e-9
    assert np.abs(prediction.pressure[late] - stirred.pressure[late]).max() < 2e-3
    for name in ("energy", "bottom.drag", "bottom.lift"):
        full = stirred.series[name][::5][late]
        assert np.abs(prediction.series[name][late] - full).max() < 5e-3 * np.ptp(full)


def test_the_wakes_forces_come_without_the_fields(wake, rom):
    full, ours = (cfrom.force_statistics(r, "obstacle") for r in (wake, rom.predict(11)))
    assert 0.25 < full["strouhal"] < 0.32
    for key in ("drag_mean", "lift_amplitude", "strouhal"):
        assert ours[key] == pytest.approx(full[key], rel=5e-3)


def lid_driven(speed="1", viscosity=0.02, end=2):
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [6, 6])
    walls = {
        **helpers.everywhere(mesh, "no-slip"),
        "top": cfrom.Velocity([f"sin(pi*x)^2*({speed})", 0]),
    }
    flow = cfrom.NavierStokes(mesh, viscosity=viscosity, boundaries=walls)
    return cfrom.simulate(flow, step=0.01, end=end, interval=0.02, scheme="imex")


def relative_error(prediction, truth):
    return np.abs(prediction.values[20:] - truth.values[20:]).max() / np.abs(truth.values).max()


def test_a_scaled_inflow_follows_the_full_model():
    training, truth = lid_driven(), lid_driven("1 + 0.2*sin(2*t)")
    rom = cfrom.calibrate(
        cfrom.galerkin(training.model, cfrom.pod(training.model, training), 8), training
    )
    for inflow in ("1 + 0.2*sin(2*t)", lambda t: 1 + 0.2 * np.sin(2 * t)):
        with pytest.warns(cfrom.RomWarning, match="boundary values"):
            assert helpers.ratio(rom, truth, inflow=inflow) < 1.1
    assert relative_error(rom.predict(), truth) > 0.1


@pytest.mark.slow
def test_a_new_viscosity_from_several_runs():
    runs, truth = [lid_driven(viscosity=v) for v in (0.01, 0.02, 0.04)], lid_driven(viscosity=0.028)
    model = runs[0].model
    rom = cfrom.calibrate(cfrom.galerkin(model, cfrom.pod(model, runs), 8), runs)
    with warnings.catch_warnings(action="error"):
        assert relative_error(rom.predict(viscosity=0.028), truth) < 0.003
    assert relative_error(rom.predict(viscosity=0.02), truth) > 0.02
    with pytest.warns(cfrom.RomWarning, match="training had 0.01 to 0.04"):
        rom.predict(viscosity=0.1)


def test_a_new_initial_state(wake, rom):
    later = wake.window(9.5)
    assert helpers.ratio(rom, later, start=9.5, initial=later.values[0]) < 1.02


def test_a_batch_equals_its_members_and_marks_those_that_blow_up(rom):
    start = rom.predict().coefficients[0]
    initials, viscosities = np.outer(np.linspace(0.9, 1.1, 40), start), np.linspace(9e-4, 1e-3, 40)
    batch = rom.predict_batch(9, initials=initials, viscosities=viscosities)
    for i in (0, 17, 39):
        alone = rom.predict(9, initial=initials[i], viscosity=viscosities[i])
        assert (batch[i].coefficients == alone.coefficients).all()
    calm, wild = rom.predict_batch(9, initials=[start, 1e3 * start], integrator="euler", step=1e-3)
    assert (calm.diverged, wild.diverged) == (False, True)
    assert np.isfinite(wild.coefficients).all()


def test_a_blow_up_in_finite_time_is_an_error():
    model = cfrom.Equation(np.eye(1), nonlinear=lambda u, v: u * v)
    snapshots = cfrom.Snapshots(model, [0, 0.25], [[1], [4 / 3]])
    rom = cfrom.galerkin(model, cfrom.pod(model, snapshots))
    assert rom.predict(0.9).values[-1] == pytest.approx([10], rel=1e-6)
    with pytest.raises(cfrom.ComputationError, match=r"blew up after t = 0\.75"):
        rom.predict(times=[0.75, 2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"end": 1e12}, "limit"),
        ({"end": 1}, "after the ROM's start"),
        ({"times": [9, 8.5]}, "increase"),
        ({"initial": [1, 2]}, "8 finite coefficients"),
        ({"viscosity": 0}, "positive"),
        ({"inflow": "x"}, "t alone"),
        ({"integrator": "euler"}, "needs a step"),
        ({"integrator": "euler", "step": 1e-15}, "limit"),
    ],
)
def test_a_wrong_request_is_refused(rom, options, words):
    with pytest.raises(cfrom.InputError, match=words):
        rom.predict(**options)
