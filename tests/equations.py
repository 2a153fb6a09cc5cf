"""Snapshots of small equations that are no flows, each from a solver of its own."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import cfrom


def flame(length, start, end, seed=0, size=128, interval=0.5, step=0.05):
    """Kuramoto and Sivashinsky's equation on a ring, by an exponential Runge-Kutta method."""
    h, shift = length / size, np.roll(np.eye(size), 1, axis=1)
    first = (shift - shift.T) / (2 * h)
    second = sparse.csr_array(shift + shift.T - 2 * np.eye(size)) / h**2
    model = cfrom.Equation(
        mass=h * sparse.eye_array(size),
        linear=-h * second,
        stiffness=h * second @ second,
        nonlinear=lambda u, v: -h / 3 * (u * (first @ v) + first @ (u * v)),
    )
    rates, waves = np.linalg.eigh((model.linear - model.stiffness).toarray() / h)
    z = np.where(np.abs(step * rates) < 1e-6, 1e-6, step * rates)
    weights = np.exp(z), step / h * np.expm1(z) / z, step / h * (np.expm1(z) - z) / z**2
    decay, predict, correct = (waves * weight @ waves.T for weight in weights)
    x = 2 * np.pi * np.arange(size) / size
    states = [u := np.cos(x) + 0.5 * np.sin(2 * x + 1 + 0.37 * seed)]
    for _ in range(round(end / interval)):
        for _ in range(round(interval / step)):
            load = model.nonlinear(u, u)
            u = decay @ u + predict @ load
            u += correct @ (model.nonlinear(u, u) - load)
        states.append(u)
    return cfrom.Snapshots(model, interval * np.arange(len(states)), states).window(start)


def brusselator(end, size=60):
    """Two species that react and diffuse in a tube, and swing ever more widely, up to a cycle."""
    bend = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size)) * size**2
    linear = (
        sparse.kron(np.diag([0.008, 0.004]), bend)
        + sparse.kron([[4.0, 4], [-5, -4]], sparse.eye_array(size))
        + sparse.kron([[1.45, 0], [-1.45, 0]], sparse.eye_array(size))
    )

    def reaction(state):
        u, v = state.reshape(2, -1)
        rate = u * (3.225 * u + 4 * v + u * v)
        return np.r_[rate, -rate]

    x, times = np.linspace(0, 1, size), np.arange(0, end, 0.1)
    start = np.r_[0.05 * np.sin(np.pi * x) + 0.03 * np.sin(2 * np.pi * x), 0 * x]
    given = {"t_eval": times, "rtol": 1e-8, "atol": 1e-10}
    path = solve_ivp(lambda _, u: linear @ u + reaction(u), (0, end), start, **given).y.T
    model = cfrom.Equation(sparse.eye_array(2 * size), linear=linear, remainder=reaction)
    return cfrom.Snapshots(model, times, path)


def fisher(size=200, h=0.1):
    """A population that spreads into empty land, as a front that its faint tip pulls along."""
    slope = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)) / h
    mass, stiffness, times = h * sparse.eye_array(size), h * slope.T @ slope, np.arange(151) / 10
    given = {"linear": mass, "stiffness": stiffness, "nonlinear": lambda u, v: -h * u * v}
    start = np.exp(-((h * np.arange(size)) ** 2))
    found = solve_ivp(
        lambda _, u: u - u**2 - stiffness @ u / h / 2, (0, 15), start, "LSODA", times, rtol=1e-8
    )
    return cfrom.Snapshots(cfrom.Equation(mass, viscosity=0.5, **given), times, found.y.T)


def fading_wave(decay=0.15, ripple=2e-3):
    """Measurements of a wave that fades, under a faint ripple that does not."""
    x, y, t = np.linspace(0, 4, 25), np.linspace(-1, 1, 11), np.linspace(0, 5, 41)
    time, across, along = np.meshgrid(t, y, x, indexing="ij")
    wave = np.exp(-decay * time - across**2 + 1j * (2 * along - 1.2 * time))
    v = wave.imag + ripple * np.cos(5 * along + 4 * time)
    return cfrom.read_data({"x": x, "y": y, "t": t, "u": wave.real, "v": v})
