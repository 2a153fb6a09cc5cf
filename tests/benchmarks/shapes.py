"""ROMs over shapes, against full runs and against Gaussian processes through the same runs."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import cfrom
from cfrom.reduction.inputs.response import Chart, best_form
from cfrom.study.case import load_case
from tests import helpers
from tests.benchmarks.timing import CACHE, race, timed


def _solve(flow):
    return cfrom.solve_steady(flow, progress=False, stability=False)


def _forces(results):
    return np.array([[r.series[f"cylinder.{n}"][-1] for n in ("drag", "lift")] for r in results])


def _processes(known, values, wanted):
    """Each Gaussian process's values at the `wanted` points: cfrom's own, and scikit-learn's."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    chart, column = Chart.of(known), values[:, None]
    response = best_form(chart, known, column, [values]).fitted(column)[0]
    yield np.array([response(place, chart(known))[0] for place in chart(wanted)])
    for axes in (np.array, np.log):
        ours, theirs = (
            (axes(p) - axes(known).min(0)) / np.ptp(axes(known), axis=0) for p in (known, wanted)
        )
        lengths = np.ones(known.shape[1])
        for kernel in (kernels.RBF(lengths), kernels.Matern(lengths, nu=2.5)):
            for there, back in ((np.array, np.array), (np.log, np.exp))[: 1 + (values.min() > 0)]:
                process = GaussianProcessRegressor(
                    kernels.ConstantKernel() * kernel,
                    normalize_y=True,
                    n_restarts_optimizer=8,
                    random_state=0,
                )
                with warnings.catch_warnings(action="ignore"):
                    yield back(process.fit(ours, there(values)).predict(theirs))


def _steady(flow, ranges, count, tests):
    """The best process is picked on the test itself, for the drag and for the lift."""
    choosing, runs = timed(lambda: cfrom.greedy_runs(flow, ranges, _solve, runs=count))
    building, rom = timed(
        lambda: cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs)), runs)
    )
    draws = np.random.default_rng(1).uniform(
        *np.transpose([*ranges.values()]), (tests, len(ranges))
    )
    points = [dict(zip(ranges, row, strict=True)) for row in draws.tolist()]
    full, found = (
        [_solve(flow.with_parameters(p)) for p in points],
        rom.predict_batch(parameters=points),
    )
    true, known = _forces(full), np.array([[r.model.parameters[n] for n in ranges] for r in runs])
    ours = (np.abs(_forces(found) - true) / true[:, :1]).max(0)
    theirs = [
        min(np.max(np.abs(y - true[:, i]) / true[:, 0]) for y in _processes(known, own, draws))
        for i, own in enumerate(_forces(runs).T)
    ]
    yield (
        f"{count} runs of {flow.unknowns:,} unknowns, and then their ROM",
        f"{choosing:.0f} s, {building:.0f} s",
    )
    for name, one, other in zip(("drag", "lift"), ours, theirs, strict=True):
        yield (
            f"The worst {name} of {tests}, over the drag: against the best process",
            f"{other / one:,.0f}x ({one:.1e} against {other:.1e})",
        )
    shares = [
        p.expected_errors[0] / p.errors(run)[0][0] for p, run in zip(found, full, strict=True)
    ]
    yield "The expected over the true error", f"{min(shares):.2f} to {max(shares):.2f}"
    fast, *slow = race(
        lambda: [rom.predict(parameters=point).series for point in points * 10],
        lambda: [_solve(flow.with_parameters(point)) for point in points[:3]],
        lambda: [_solve(run.model) for run in full[:3]],
        rounds=4,
    ) / [10 * len(points), 3, 3]
    for kind, own in zip(("a new shape", "a shape that is assembled already"), slow, strict=True):
        yield (
            f"A prediction, against the solve of {kind}",
            f"{own / fast:,.0f}x ({1e6 * fast:.0f} µs against {own:.2f} s)",
        )


def shapes():
    case = load_case("shape-sweep")
    yield from _steady(case.flow, case.sweep.ranges, 24, 20)


def shapes_3d():
    """Case 3D-1Z. The cylinder's ends slide over the walls."""
    text = (
        (helpers.ROOT / "problems/cylinder-3d.toml")
        .read_text(encoding="utf-8")
        .split("[probes]")[0]
    )
    text = text.replace("../meshes", (helpers.ROOT / "meshes").as_posix())
    text += '[parameters]\nR = 0.05\n[shape]\nwalls = "slide"\n'
    text += 'cylinder = ["(R/0.05 - 1)*(x - 0.5)", "(R/0.05 - 1)*(y - 0.2)", 0]\n'
    with tempfile.TemporaryDirectory() as folder:
        flow = load_case(str(helpers.write_case(Path(folder), text))).flow
    yield from _steady(flow, {"R": (0.035, 0.065)}, 4, 4)


def wake_errors(radii, rank, folder=CACHE):
    """The worst relative error of each statistic of the wake at Re 100, at four unseen radii."""
    flow = cfrom.NavierStokes(
        cfrom.read_mesh(helpers.ROOT / "meshes/cylinder.msh"),
        viscosity=1e-3,
        boundaries={
            "inlet": cfrom.Velocity(["6*y*(0.41 - y)/0.41^2", 0]),
            "walls": "no-slip",
            "cylinder": "no-slip",
            "outlet": "outflow",
        },
        forces={"cylinder": cfrom.Force(1, 0.1)},
        parameters={"R": 0.05},
        shape={"cylinder": ["(R/0.05 - 1)*(x - 0.2)", "(R/0.05 - 1)*(y - 0.2)"]},
    )

    def run(radius):
        options = {"scheme": "split", "progress": False, "file": folder / f"wake-R{radius}.h5"}
        model = flow.with_parameters({"R": radius})
        return cfrom.simulate(model, step=5e-4, end=10, start=9, interval=0.02, **options)

    runs, errors = [*map(run, radii)], []
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=rank)), runs)
    for radius in (0.0415, 0.047, 0.053, 0.0585):
        ours = cfrom.force_statistics(rom.predict(20, parameters={"R": radius}), "cylinder", 17)
        true = cfrom.force_statistics(run(radius), "cylinder", 9)
        errors.append(
            [ours[key] / true[key] - 1 for key in ("strouhal", "drag_mean", "lift_amplitude")]
        )
    return np.abs(errors).max(0)


def shapes_wake():
    for radii in ([0.04, 0.05, 0.06], [0.04, 0.045, 0.05, 0.055, 0.06]):
        yield (
            f"{len(radii)} radii, rank 12: Strouhal number, mean drag, lift's amplitude",
            ", ".join(f"{error:.2%}" for error in wake_errors(radii, 12)),
        )


BENCHMARKS = [shapes, shapes_3d, shapes_wake]
