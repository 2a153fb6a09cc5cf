"""ROMs from lists of finished runs, against EZyRB and opinf.

Each peer gets the best of its settings on the test itself, which no user could know.
"""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import cfrom
from tests import helpers, studies
from tests.benchmarks.forecasts import inferred
from tests.benchmarks.timing import CACHE, timed


def listed(name):
    """The training runs and the tests of a study. OpenFOAM makes it, unless it is there already."""
    file = CACHE / name / "runs.csv"
    if not file.exists():
        getattr(studies, name)(file.parent)
    return cfrom.read_runs(file), cfrom.read_runs(file, "test")


def approximations(dimension):
    import ezyrb
    from sklearn.gaussian_process import kernels

    yield from (ezyrb.RBF(kernel) for kernel in ("thin_plate_spline", "cubic", "quintic"))
    for kernel, width in itertools.product(("gaussian", "multiquadric"), (0.1, 0.3, 1, 3, 10)):
        yield from (ezyrb.RBF(kernel, epsilon=width, degree=degree) for degree in (0, 1))
    lengths = np.ones(dimension)
    yield ezyrb.GPR(optimization_restart=3)
    for kernel in (kernels.RBF(lengths), kernels.Matern(lengths, nu=2.5)):
        yield ezyrb.GPR(kernels.ConstantKernel() * kernel, optimization_restart=3)


def shares(found, true):
    return np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)


def ezyrb_error(points, values, tests, truth, judge):
    """Its least error, over its interpolants, its ranks, and plain or logarithmic parameters."""
    import ezyrb

    errors, most = [], min(len(points), values.shape[1])
    for warp, rank in itertools.product((np.asarray, np.log), {min(r, most) for r in (8, 16, 32)}):
        low, span = warp(points).min(0), np.ptp(warp(points), axis=0)
        data = ezyrb.Database((warp(points) - low) / span, values)
        for approximation in approximations(points.shape[1]):
            rom = ezyrb.ReducedOrderModel(data, ezyrb.POD("svd", rank=rank), approximation)
            try:
                errors.append(judge(shares(rom.fit().predict((warp(tests) - low) / span), truth)))
            except np.linalg.LinAlgError:
                continue
    return min(errors)


def steady(title, train, test, quantities, judge):
    """`quantities` has the function that gives each from a run or a prediction, as a vector."""
    seconds, rom = timed(lambda: cfrom.interpolate(train))
    predictions = [rom.predict(parameters=run.model.parameters) for run in test]
    points, tests = (
        np.array([[*r.model.parameters.values()] for r in own]) for own in (train, test)
    )
    for name, of in quantities.items():
        values, truth, found = (np.array([*map(of, own)]) for own in (train, test, predictions))
        ours, theirs = judge(shares(found, truth)), ezyrb_error(points, values, tests, truth, judge)
        yield f"{title}, {name}: cfrom and EZyRB", f"{100 * ours:.2g}% and {100 * theirs:.2g}%"
    yield f"{title}: cfrom's rank, and its time to build", f"{rom.rank}, {seconds:.1f} s"


def diffuser():
    train, test = listed("diffuser")
    model = train[0].model
    roots = model.volumes**0.5
    quantities = {
        "U": lambda run: (model.velocity(run.values[0]) * roots[:, None]).ravel(),
        "p": lambda run: run.fields["p"][0][: len(roots)] * roots,
        "drag": lambda run: next(v for name, v in run.series.items() if name.endswith(".drag")),
    }
    yield from steady("diffuser, the worst of 4", train, test, quantities, np.max)


def step(count):
    """The backward-facing step of the package smithers. The last 100 of its runs are the tests."""
    from smithers.dataset import NavierStokesDataset

    data = NavierStokesDataset()
    (x, y), fields = data.pts_coordinates, data.snapshots
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for i in [*range(count), *range(400, 500)]:
            arrays = {"u": fields["vx"][i], "v": fields["vy"][i], "p": fields["p"][i]}
            np.savez(Path(folder, f"{i}.npz"), x=x, y=y, **arrays)
            rows.append([f"{i}.npz", "train" if i < 400 else "test", data.params[i, 0]])
        file = studies.write_list(Path(folder, "runs.csv"), ["source", "role", "speed"], rows)
        train, test = cfrom.read_runs(file), cfrom.read_runs(file, "test")
    quantities = {"velocity": lambda run: run.values[0], "p": lambda run: run.fields["p"][0]}
    yield from steady(f"step, {count} runs, the mean of 100", train, test, quantities, np.mean)


def in_time(name):
    train, test = listed(name)
    model = train[0].model
    basis = cfrom.pod(model, train, rank=48)
    for rank in (10, 20):
        plain, pairs = cfrom.galerkin(model, basis, rank), []
        rom = cfrom.calibrate(plain, train)
        for run in test:
            given = {"times": run.times, "initial": run.values[0], "start": run.times[0]}
            pairs.append(rom.predict(parameters=run.model.parameters, **given).errors(run))
        error, floor = map(helpers.rms, np.hstack(pairs))
        theirs = min(found for _, found in inferred(plain, train, test))
        title = f"{name}, r = {rank}, over the floor of {floor:.3f}: cfrom and opinf"
        yield title, f"{error / floor:.2f} and {theirs:.2f}"


def lists():
    warnings.simplefilter("ignore")
    yield from diffuser()
    for count in (10, 40, 200):
        yield from step(count)
    for name in ("yawed", "gusts"):
        yield from in_time(name)


BENCHMARKS = [lists]
