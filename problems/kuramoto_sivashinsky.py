"""ROMs of an equation that is no fluid, from its own matrices and its own solver.

u_t = -u_xx - viscosity u_xxxx - u u_x on a ring, by finite differences. On a short ring the flame
front that it describes settles into a travelling wave. On a longer one it is chaotic.
"""

import warnings

import numpy as np
from scipy import sparse

import cfrom

SIZE, INTERVAL, STEP = 128, 0.5, 0.05


def front(length, start, end):
    """Snapshots, by an exponential Runge-Kutta method of second order."""
    h = length / SIZE
    shift = np.roll(np.eye(SIZE), 1, axis=1)
    first = (shift - shift.T) / (2 * h)
    second = sparse.csr_array(shift + shift.T - 2 * np.eye(SIZE)) / h**2
    equation = cfrom.Equation(
        mass=h * sparse.eye_array(SIZE),
        linear=-h * second,
        stiffness=h * second @ second,
        viscosity=1.0,
        nonlinear=lambda u, v: -h / 3 * (u * (first @ v) + first @ (u * v)),
    )
    rates, waves = np.linalg.eigh((equation.linear - equation.stiffness).toarray() / h)
    z = np.where(np.abs(STEP * rates) < 1e-6, 1e-6, STEP * rates)
    weights = np.exp(z), STEP / h * np.expm1(z) / z, STEP / h * (np.expm1(z) - z) / z**2
    decay, predict, correct = (waves * weight @ waves.T for weight in weights)
    x = 2 * np.pi * np.arange(SIZE) / SIZE
    states = [u := np.cos(x) + 0.5 * np.sin(2 * x + 1)]
    for _ in range(round(end / INTERVAL)):
        for _ in range(round(INTERVAL / STEP)):
            load = equation.nonlinear(u, u)
            u = decay @ u + predict @ load
            u += correct @ (equation.nonlinear(u, u) - load)
        states.append(u)
    return cfrom.Snapshots(equation, INTERVAL * np.arange(len(states)), states).window(start)


def roms(training, ranks, methods):
    basis = cfrom.pod(training.model, training, rank=max(ranks))
    for rank in ranks:
        galerkin = cfrom.galerkin(training.model, basis, rank)
        yield from (cfrom.calibrate(galerkin, training, method) for method in methods)


def travelling_wave():
    snapshots = front(13, 200, 400)
    print("A travelling wave. Errors over the floor, on a run three times as long as the training:")
    for rom in roms(snapshots.window(end=260), (4, 6, 8), ("galerkin", "cf-linear", "auto")):
        (prediction,) = rom.predict_batch(times=snapshots.times, viscosities=[1.0])
        ratio = "diverged"
        if not prediction.diverged:
            errors, floors = prediction.errors(snapshots)
            ratio = f"{np.linalg.norm(errors) / np.linalg.norm(floors):.3f}"
        print(f"  r = {rom.rank}  {rom.method:10}{ratio:>9}")


def chaos():
    """docs/trust.md defines these figures. They are for times that the ROMs were not trained on."""
    snapshots = front(22, 200, 6200)
    test = snapshots.window(2200)
    print("\nChaos:\n  rank  method     energy of 8 runs  variances  forecast")
    for rom in roms(snapshots.window(end=2200), (10, 12, 14), ("cf-linear", "auto")):
        truth = rom.basis.project(test.values)[:, : rom.rank]
        runs = rom.predict_batch(times=test.times, start=2200, initials=truth[:-1:1000])
        if any(run.diverged for run in runs):
            print(f"  {rom.rank:4}  {rom.method:10} diverged")
            continue
        energy = truth.var(0).sum()
        variances = np.array([run.coefficients[len(test) // 5 :].var(0) for run in runs])
        short = rom.predict_batch(times=[10], start=0, initials=truth[:-20:100])
        gaps = [run.coefficients[0] for run in short] - truth[20::100]
        print(
            f"  {rom.rank:4}  {rom.method:10} {variances.sum(1).min() / energy:8.2f} to "
            f"{variances.sum(1).max() / energy:.2f}"
            f"{np.abs(variances.mean(0) - truth.var(0)).sum() / energy:11.2f}"
            f"{np.median(np.linalg.norm(gaps, axis=1)) / energy**0.5:10.2f}"
        )
    print(*(sentence for sentence in runs[0].warnings if "chaotic" in sentence))


with warnings.catch_warnings(action="ignore", category=cfrom.RomWarning):
    travelling_wave()  # the Galerkin ROM is known to stray
    chaos()
