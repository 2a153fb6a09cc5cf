"""The rates and the linear system, against `predict` and against differences."""

import control
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, signal

import cfrom
from cfrom.reduction.dynamics.dynamics import Damping
from tests import parametric, shapes, twins

ROMS = {
    "inlets": parametric.two_inlets_rom,
    "heat in 3D": twins.cube,
    "shape": shapes.rom_in_time,
    "volumes": lambda: twins.volumes()[0],
    "data": lambda: twins.measured()[0],
}


@pytest.mark.parametrize("kind", ROMS)
def test_scipy_integrates_the_rates_to_the_prediction(kind):
    rom = ROMS[kind]()
    ours = rom.predict(1.0)
    found = integrate.solve_ivp(
        lambda t, a: rom.rates(a, time=t),
        ours.times[[0, -1]],
        ours.coefficients[0],
        t_eval=ours.times,
        rtol=1e-7,
        atol=1e-9,
    )
    assert np.allclose(found.y.T, ours.coefficients, atol=2e-4 * np.abs(ours.coefficients).max())
    a, moves = ours.coefficients[[3, -1]], 1e-6 * np.eye(rom.rank)
    slopes = (rom.rates(a[:, None] + moves) - rom.rates(a[:, None] - moves)).swapaxes(1, 2) / 2e-6
    assert np.allclose(rom.jacobian(a), slopes, atol=1e-6 * np.abs(slopes).max())


@given(st.integers(0, 1000))
def test_the_dampings_jacobian(seed):
    rng, moves = np.random.default_rng(seed), 1e-7 * np.eye(3)
    damping, a = Damping(0.7, 1.5, *rng.uniform(0.3, 1, (3, 3))), 2 * rng.normal(size=3)
    slopes = (damping(a + moves) - damping(a - moves)).T / 2e-7
    assert np.allclose(damping.jacobians(a[None])[0], slopes, atol=1e-4)


def test_the_linear_system_answers_a_small_signal_as_the_rom_does():
    """The jet is a boundary value, so the state and the forces have the fluid's inertia."""
    rom, times, size = parametric.two_inlets_rom(), np.linspace(0, 1, 501), 1e-3
    linear = rom.linearize(parameters={"j": 0.3}, inputs=["j"])
    assert np.abs(rom.rates(linear.coefficients, {"j": 0.3})).max() < 1e-9
    u, rate = size * np.sin(9 * times) ** 2, 9 * size * np.sin(18 * times)
    full = rom.predict(
        times=times, initial=linear.coefficients, parameters={"j": f"0.3 + {size}*sin(9*t)^2"}
    )
    changes = np.transpose([full.series[name] for name in linear.outputs]) - linear.output_values
    system = control.ss(*linear, inputs=linear.inputs)
    for y in (
        signal.lsim(tuple(linear), u, times)[1],
        control.forced_response(system, times, u).outputs.T,
    ):
        assert (
            abs(y + np.outer(rate, linear.D_rate) - changes).max(0) < 0.01 * abs(changes).max(0)
        ).all()
    assert abs(linear.D_rate[linear.outputs.index("middle.p"), 0]) > 0.01
    assert abs(linear.D_rate[linear.outputs.index("middle.u"), 0]) < 1e-8


def test_the_poles_of_a_rod_are_the_heat_equations():
    mesh = cfrom.box_mesh([[0, 1]], [40])
    ends, start = {"left": "no-slip", "right": "no-slip"}, "0.01*(sin(pi*x) + sin(2*pi*x))"
    flow = cfrom.Burgers(mesh, viscosity=0.1, boundaries=ends, initial=start)
    linear = cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=2)).linearize()
    assert np.allclose(
        np.sort(np.linalg.eigvals(linear.A)), [-0.4 * np.pi**2, -0.1 * np.pi**2], rtol=5e-3
    )
    assert linear.B.shape == (2, 0) and linear.states == ["mode 1", "mode 2"]


def test_a_steady_rom_gives_its_slopes():
    linear = twins.listed().linearize(parameters={"U": 2.5, "w": 1.1}, outputs=["mid.u"])
    assert linear.inputs == ["U", "w"] and linear.A.shape == (0, 0)
    assert np.allclose(control.ss(*linear).dcgain(), [[1, 0]], atol=0.01)
    with pytest.raises(cfrom.InputError, match="has no rates"):
        twins.listed().rates(np.zeros(twins.listed().rank))


def test_bad_input_and_a_point_outside_the_training():
    rom = parametric.two_inlets_rom()
    with pytest.raises(cfrom.InputError, match=r"shape \(..., 10\)"):
        rom.rates([1, 2])
    with pytest.raises(cfrom.InputError, match="Unknown series 'drag'"):
        rom.linearize(outputs=["drag"])
    with pytest.warns(cfrom.RomWarning, match="q is 1.5, and training had 0.7 to 1.3"):
        rom.linearize(parameters={"q": 1.5})
