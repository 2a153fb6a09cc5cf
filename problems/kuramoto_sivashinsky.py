"""A ROM of an equation that is no fluid, from its own matrices and its own solver.

u_t = -u_xx - viscosity u_xxxx - u u_x on a ring, by finite differences. At this length the flame
front that it describes settles into a travelling wave.
"""

import warnings

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import cfrom

size, length = 128, 13.0
h = length / size
shift = sparse.csr_array(np.roll(np.eye(size), 1, axis=1))
first, second = (shift - shift.T) / (2 * h), (shift + shift.T - 2 * sparse.eye_array(size)) / h**2

equation = cfrom.Equation(
    mass=h * sparse.eye_array(size),
    linear=-h * second,
    stiffness=h * second @ second,
    viscosity=1.0,
    nonlinear=lambda u, v: -h / 3 * (u * (first @ v) + first @ (u * v)),
)


def rate(t, u):
    return (equation.linear @ u - equation.stiffness @ u + equation.nonlinear(u, u)) / h


x = 2 * np.pi * np.arange(size) / size
times = np.linspace(200, 400, 401)
start = np.cos(x) + 0.5 * np.sin(2 * x + 1)
solution = solve_ivp(rate, (0, 400), start, "LSODA", times, rtol=1e-9, atol=1e-9)
snapshots = cfrom.Snapshots(equation, times, solution.y.T)

warnings.simplefilter("ignore", cfrom.RomWarning)  # the Galerkin ROM is known to stray
training = snapshots.window(end=260)
basis = cfrom.pod(equation, training)
print("Errors over the floor, on a run three times as long as the training:")
for rank in (4, 6, 8):
    for method in ("galerkin", "cf-linear", "auto"):
        rom = cfrom.calibrate(cfrom.galerkin(equation, basis, rank), training, method)
        (prediction,) = rom.predict_batch(times=times, viscosities=[1.0])
        ratio = "diverged"
        if not prediction.diverged:
            errors, floors = prediction.errors(snapshots)
            ratio = f"{np.linalg.norm(errors) / np.linalg.norm(floors):.3f}"
        print(f"  r = {rank}  {method:10}{ratio:>9}")
