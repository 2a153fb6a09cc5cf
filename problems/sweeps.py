"""ROMs at parameters that they never saw: `python problems/sweeps.py [NAME ...]`.

All take some five minutes. Under `mpiexec -n 2`, the wake's full runs share the processes.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np

import cfrom

MESH = Path(__file__).parents[1] / "meshes/cylinder.msh"
COUNTS = range(6, 16)


def channel(peak, viscosity, **parameters):
    inlet = cfrom.Velocity([f"4*({peak})*y*(0.41 - y)/0.41^2", 0])
    return cfrom.NavierStokes(
        cfrom.read_mesh(MESH),
        viscosity=viscosity,
        boundaries={"inlet": inlet, "walls": "no-slip", "cylinder": "no-slip", "outlet": "outflow"},
        forces={"cylinder": cfrom.Force(speed=1, length=0.1)},
        parameters=parameters,
    )


def reduced(flow, runs, rank=None):
    return cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=rank)), runs)


def solve(flow):
    return cfrom.solve_steady(flow, progress=False)


def steady_errors(flow, ranges, judged, output, allowed):
    """The greedy choice against the best grid of each size, in its worst error over the ranges.

    That is taken at 20 points that are drawn at random, and at 36 that are evenly spread. The
    draws alone can miss the ends of a range, where a grid errs the most. A grid may be lucky
    at one count of runs, so the geometric mean of the ratios over all the counts is judged. At the
    `judged` counts the error itself must be `allowed`.
    """
    low, high = np.log(list(ranges.values())).T
    side = round(36 ** (1 / len(ranges)))
    even = list(itertools.product((np.arange(side) + 0.5) / side, repeat=len(ranges)))
    shares = np.r_[np.random.default_rng(0).random((20, len(ranges))), even]
    points = [dict(zip(ranges, row, strict=True)) for row in np.exp(low + shares * (high - low))]
    truths = [solve(flow.with_parameters(point)) for point in points]

    def worst(runs):
        """The output's error at the draws and at all the points, the L2 error, and the
        estimate's ratio."""
        with warnings.catch_warnings(action="ignore"):  # a poor grid's ROM warns, as it should
            found = reduced(flow, runs).predict_batch(parameters=points)
        pairs = list(zip(found, truths, strict=True))
        gaps = [abs(ours.series[output][0] / full.series[output][0] - 1) for ours, full in pairs]
        errors = np.array([ours.errors(full)[0][0] for ours, full in pairs])
        ratios = [ours.expected_errors[0] for ours in found] / errors
        return max(gaps[:20]), max(gaps), errors.max(), np.median(ratios)

    def grids(count):
        """Each way to lay that many runs on a grid, with two or more along each range."""
        shapes = itertools.product(range(2, count + 1), repeat=len(ranges))
        for shape in (shape for shape in shapes if np.prod(shape) == count):
            for spacing in (np.linspace, np.geomspace):
                axes = [spacing(*ends, n) for ends, n in zip(ranges.values(), shape, strict=True)]
                yield [dict(zip(ranges, row, strict=True)) for row in itertools.product(*axes)]

    # The choice of each run does not depend on how many are to follow.
    chosen, ratios = cfrom.greedy_runs(flow, ranges, solve, runs=COUNTS[-1]), []
    for count in COUNTS:
        results = [worst([solve(flow.with_parameters(p)) for p in grid]) for grid in grids(count)]
        ours = worst(chosen[:count])
        if results:
            ratios.append(np.array(ours[:3]) / np.min(results, 0)[:3])
            yield f"{count} runs: greedy over the best grid", ratios[-1][1], np.inf
        if count in judged:
            yield f"{count} runs: {output} at the draws", ours[0], allowed
            yield f"{count} runs: {output} at all the points", ours[1], allowed
            yield f"{count} runs: expected over true error", ours[3], 10
    means = np.exp(np.log(ratios).mean(0))
    yield "mean of greedy over grid, at the draws", means[0], 1
    yield "mean of greedy over grid, at all the points", means[1], 1
    yield "greedy over grid in the L2 error, on average", means[2], 1


def cylinder():
    flow = channel("U", "nu", nu=1e-3, U=0.3)
    ranges = {"nu": (1e-3, 3e-3), "U": (0.15, 0.45)}
    return steady_errors(flow, ranges, (9, 15), "cylinder.drag", 1e-3)


def cavity():
    """Air in the unit of time of conduction, as in the bundled case."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [24, 24], "quad", grading=10)
    sides = {"left": cfrom.Temperature(1), "right": cfrom.Temperature(0)}
    flow = cfrom.Boussinesq(
        mesh,
        viscosity=0.71,
        boundaries=dict.fromkeys(mesh.boundaries, "no-slip"),
        diffusivity=1,
        buoyancy=[0, "0.71*Ra"],
        reference=0.5,
        thermal_boundaries=dict.fromkeys(mesh.boundaries, "insulated") | sides,
        nusselt={"left": cfrom.Nusselt(1, 1)},
        parameters={"Ra": 1e5},
    )
    return steady_errors(flow, {"Ra": (1e3, 1e6)}, (10, 15), "left.nusselt", 5e-3)


def wake_errors(name, flow, train, tests, rank):
    """Each test is predicted from the nearest training run, for long enough to forget that."""

    def run(point):
        file = f"results/sweeps/{name}-{'-'.join(map(str, point.values()))}.h5"
        options = {"step": 5e-4, "end": 10, "start": 8, "interval": 0.02, "scheme": "split"}
        cfrom.simulate(flow.with_parameters(point), **options, file=file, progress=False)
        return file

    def figures(result, start):
        states = result.values[-101:]
        states = states - states.mean(axis=0)
        energy = sum(flow.error(state, 0) ** 2 for state in states) / (2 * len(states))
        return np.array([cfrom.force_statistics(result, "cylinder", start)["strouhal"], energy])

    points = [dict(zip(train, row, strict=True)) for row in itertools.product(*train.values())]
    files = zip(cfrom.sweep(run, points + tests), points + tests, strict=True)
    runs = [cfrom.load(file, flow.with_parameters(point)) for file, point in files]
    rom = reduced(flow, [run.window(9) for run in runs[: len(points)]], rank)
    gaps = []
    for point, full in zip(tests, runs[len(points) :], strict=True):
        # Under a pulse, the figures of a short window move by 1% with the shedding's phase against
        # it. So the ROM's window is the one that begins nearest to the full model's.
        later = rom.predict(times=np.arange(18, 58), parameters=point)
        apart = np.linalg.norm(later.coefficients - rom.basis.project(full.values[:1]), axis=1)
        start = later.times[apart.argmin()]
        ours = figures(rom.predict(start + 2, parameters=point), start)
        gaps.append(abs(ours / figures(full, 8) - 1))
    yield "Strouhal number, worst error", max(gap[0] for gap in gaps), 0.005
    yield "fluctuation energy, worst error", max(gap[1] for gap in gaps), 0.05
    with warnings.catch_warnings(action="ignore"):
        said = rom.predict(12, parameters={"Re": 150}).warnings
    yield "warnings that it lacks at Re 150", not any("Re is 150" in line for line in said), 0


def wake():
    """The inflow's amplitude is its mean speed."""
    flow = channel("1.5*q", "0.1*q/Re", Re=100, q=1)
    tests = [{"Re": 90, "q": 1.1}, {"Re": 130, "q": 0.9}, {"Re": 108, "q": 1.0}]
    return wake_errors("wake", flow, {"Re": [80, 100, 120, 140], "q": [0.8, 1.2]}, tests, 12)


def pulsed():
    """The inflow's amplitude is that of a pulse, a third as fast as the shedding."""
    flow = channel("1.5*(1 + A*sin(2*pi*t))", "0.1/Re", Re=100, A=0.1)
    tests = [{"Re": 90, "A": 0.15}, {"Re": 130, "A": 0.05}, {"Re": 108, "A": 0.1}]
    return wake_errors("pulsed", flow, {"Re": [80, 100, 120, 140], "A": [0, 0.2]}, tests, 16)


CASES = {"cylinder": cylinder, "cavity": cavity, "wake": wake, "pulsed": pulsed}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"The names are: {', '.join(CASES)}")
    passed = []
    for name in sys.argv[1:] or CASES:
        for quantity, value, limit in CASES[name]():
            passed.append(value <= limit)
            verdict = f"{'within' if passed[-1] else 'OUTSIDE'} {limit:g}" * (limit < np.inf)
            print(f"{name:10}{quantity:44}{value:10.2g}  {verdict}", flush=True)
    sys.exit(not all(passed))
