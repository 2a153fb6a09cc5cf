"""What `auto` does with data that do not repeat, and with data that have no equation."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import cfrom
from tests import helpers
from tests.helpers import ratio

PLAIN = ("galerkin", "cf-linear", "cf-quadratic")


def default_rom(training, rank):
    model = training.model
    return cfrom.calibrate(cfrom.galerkin(model, cfrom.pod(model, training, rank=rank)), training)


def driven(inflow, end):
    """Steep waves that an inflow sends through a channel."""
    mesh = cfrom.box_mesh([[0, 1]], [120])
    ends = {"left": cfrom.Velocity(f"1 + {inflow}"), "right": "outflow"}
    model = cfrom.Burgers(mesh, viscosity=0.004, boundaries=ends, initial=1)
    return cfrom.simulate(model, step=0.005, end=end, start=2, interval=0.04, solver="scipy")


@pytest.mark.slow
def test_another_inflow_is_predicted_better_than_by_any_plain_fit():
    training = driven("0.2*sin(3.1*t) + 0.15*sin(7.3*t) + 0.15*sin(11.9*t) + 0.1*sin(0.9*t)", 22)
    test = driven("0.25*sin(5.2*t) + 0.15*sin(9.4*t)", 8)
    plain = cfrom.galerkin(test.model, cfrom.pod(training.model, training, rank=4))
    roms = [cfrom.calibrate(plain, training, method) for method in (*PLAIN, "auto")]
    *others, ours = (ratio(rom, test, initial=test.values[0]) for rom in roms)
    assert ours < min(others)
    assert "did not see" in roms[-1].settings["reason"]
    prediction = roms[-1].predict(times=test.times, initial=test.values[0])
    error = helpers.rms(prediction.errors(test)[0])
    assert error / 3 < helpers.rms(prediction.expected_errors) < 3 * error


@pytest.mark.slow
def test_chaos_gets_its_statistics(chaotic):
    rom, test = chaotic
    least, greatest, variances, _ = helpers.statistics(rom, test, lead=8)
    assert "chaotic" in rom.settings["reason"]
    assert 0.85 < least <= greatest < 1.15 and variances < 0.3


@pytest.mark.slow
def test_a_chaotic_rom_comes_back_from_far_away(chaotic):
    rom, test = chaotic
    size = np.linalg.norm(rom.basis.project(test.values), axis=1).max()
    starts = 10 * size * np.random.default_rng(0).normal(size=(8, rom.rank))
    for run in rom.predict_batch(times=[10], start=0, initials=starts):
        assert not run.diverged and np.linalg.norm(run.coefficients) < 1.5 * size


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"integrator": "euler", "step": 1e-6}])
def test_the_operators_and_the_damping_are_the_whole_rom(chaotic, options):
    rom, test = chaotic
    constant, linear, tensor = rom.operators()
    start = 3 * rom.basis.project(test.values[0])

    def rate(_, a):
        return constant + linear @ a + tensor @ a @ a + rom.damping(a)

    expected = solve_ivp(rate, (0, 0.05), start, rtol=1e-10).y[:, -1]
    found = rom.predict(times=[0.05], start=0, initial=start, **options).coefficients[0]
    assert np.linalg.norm(rom.damping(start)) > 0.1 * np.linalg.norm(rate(0, start))
    assert found == pytest.approx(expected, abs=1e-3 * np.linalg.norm(start))
    with pytest.raises(cfrom.InputError, match="shape"):
        rom.damping([1, 2])


@pytest.mark.parametrize("rank", [3, 4, 8])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_wake_is_learnt_with_no_equation(wake, rank, uneven):
    model = cfrom.Equation(wake.model.mass)
    rows = np.r_[0, np.sort(np.random.default_rng(0).permutation(90)[:40]) + 1]
    rows = rows if uneven else np.arange(71)
    rom = default_rom(cfrom.Snapshots(model, wake.times[rows], wake.values[rows]), rank)
    assert ratio(rom, cfrom.Snapshots(model, wake.times, wake.values)) < 1.1
    assert "learnt" in rom.settings["reason"]


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-3, 3))
def test_noisy_measurements_give_their_period_in_any_unit_of_time(seed, exponent):
    random, period, x = np.random.default_rng(seed), 10**exponent, np.linspace(0, 6, 40)
    times = period * np.cumsum(random.uniform(0.02, 0.08, 90))
    values = np.exp(np.sin(x - 2 * np.pi * times[:, None] / period))
    values += 0.01 * random.normal(size=values.shape)
    rom = default_rom(cfrom.Snapshots(cfrom.Equation(np.eye(40)), times, values), 4)
    assert rom.settings["period"] == pytest.approx(period, rel=1e-3)


@pytest.mark.slow
def test_a_transient_is_learnt_with_no_equation():
    """The mean-field model of a wake, whose amplitude r has (r^2)' = 2 r^2 (0.1 - z)."""

    def run(amplitude):
        def rate(_, u):
            x, y, z = u
            return [(0.1 - z) * x - y, (0.1 - z) * y + x, x**2 + y**2 - z]

        times = np.linspace(0, 80, 401)
        path = solve_ivp(rate, (0, 80), [amplitude, 0, 0], t_eval=times, rtol=1e-9, atol=1e-12)
        return cfrom.Snapshots(cfrom.Equation(np.eye(3)), times, path.y.T)

    test = run(0.05)
    found = default_rom(run(0.01), 3).predict(times=test.times, initial=test.values[0])
    assert np.abs(found.values[:] - test.values).max() < 0.02


@pytest.mark.slow
def test_a_flow_in_3d_is_predicted_under_another_lid():
    mesh = cfrom.box_mesh([[0, 1]] * 3, [3, 3, 3])

    def run(speed, end):
        lid = cfrom.Velocity([f"sin(pi*x)^2*sin(pi*z)^2*(1 + {speed})", 0, 0])
        walls = {**helpers.everywhere(mesh, "no-slip"), "top": lid}
        flow = cfrom.NavierStokes(mesh, viscosity=0.01, boundaries=walls)
        return cfrom.simulate(flow, step=0.1, end=end, start=10, interval=0.3, solver="scipy")

    training, test = run("0.5*sin(0.7*t) + 0.4*sin(1.9*t)", 70), run("0.6*sin(1.2*t)", 25)
    plain = cfrom.galerkin(test.model, cfrom.pod(training.model, training, rank=3))
    rom = cfrom.calibrate(plain, training)
    errors = [ratio(found, test, initial=test.values[0]) for found in (rom, plain)]
    assert "did not see" in rom.settings["reason"] and errors[0] < errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 8])
def test_chaos_with_its_energy_in_the_wrong_modes_is_cured_or_says_so(seed):
    """With nine of twelve modes, a first fit falls into a travelling wave of the right energy."""
    run = helpers.lorenz_96(seed=seed)
    training, test = run.window(end=170), run.window(170)
    basis = cfrom.pod(run.model, training, rank=9)
    rom = cfrom.calibrate(cfrom.galerkin(run.model, basis), training)
    with pytest.warns(cfrom.RomWarning, match="chaotic"):
        said = " ".join(rom.predict(170).warnings)
    assert (helpers.statistics(rom, test, lead=8)[2] > 0.35) <= ("statistics miss" in said)


@pytest.mark.slow
@pytest.mark.parametrize(("viscosity", "end"), [(1e-3, 45), (1e-4, 36)])
def test_a_flow_in_step_with_its_forcing_stays_near_its_floor(viscosity, end):
    """The period is 3. At the lower viscosity it has not settled, so a close fit is unstable."""
    flow = helpers.pulsed_jet("open", viscosity)
    run = cfrom.simulate(flow, step=0.02, start=30, end=end + 9, interval=0.06)
    training = run.window(end=end)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=12)), training)
    assert helpers.ratio(rom, run.window(end)) < (1.02 if viscosity > 5e-4 else 1.3)


def test_a_fast_faint_tone_keeps_its_frequency():
    """Steps that suit the strong tone would put the fast one's frequency off by a thousandth."""
    t, x = np.arange(0, 25, 0.1)[:, None], np.linspace(0, 6, 150)
    slow, fast = np.cos(2 * x - 1.3 * t), np.cos(5 * x - 3.1 * t)
    noise = 0.02 * np.random.default_rng(0).normal(size=slow.shape)
    values = slow + 0.4 * fast + 0.1 * slow * fast + noise
    run = cfrom.Snapshots(cfrom.Equation(np.eye(len(x))), t[:, 0], values)
    rom = cfrom.calibrate(cfrom.galerkin(run.model, cfrom.pod(run.model, run, rank=4)), run)
    found = np.sort(np.linalg.eigvals(rom.operators()[1]).imag)[2:]
    assert found == pytest.approx([1.3, 3.1], rel=4e-4)
