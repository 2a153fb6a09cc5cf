import functools
import itertools
import warnings

import numpy as np

import cfrom
from cfrom.model.dataset import Run
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.table import METHODS
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.prediction import predictor
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers
from tests.benchmarks.timing import faster, race, timed, wake

CASES = [(1, (4, 6, 8, 12)), (9, (4, 6, 8))]  # every n-th of two periods' snapshots, and the ranks


def scorer(rom, snapshots):
    """A function that gives a ROM's error over the floor, for ROMs in this one's space."""
    coordinates, floors = reduced_model(rom).space.decompose(Run.of(snapshots))

    def score(other, rows=slice(None)):
        run = predictor(other, Query(times=snapshots.times)).run()
        if run.diverged:
            return np.inf
        return helpers.rms(run.errors(run.times, coordinates, floors)[rows]) / helpers.rms(
            floors[rows]
        )

    return score


def inferred(rom, training):
    """opinf's models over a grid of its settings. They are integrated by our compiled code."""
    import opinf

    rom = reduced_model(rom)
    a, rank = rom.space.amplitudes(training.values[:]).T, rom.rank
    weights = [0, *np.logspace(-7, 0, 8)]
    for order, low, high in itertools.product((2, 4, 6), weights[:-1:2], weights):
        rates = opinf.ddt.ddt_uniform(a, training.times[1] - training.times[0], order)
        diagonal = np.r_[np.full(1 + rank, low), np.full(rank * (rank + 1) // 2, high)]
        model = opinf.models.ContinuousModel("cAH", solver=opinf.lstsq.TikhonovSolver(diagonal))
        model.fit(a, rates)
        tensor = np.zeros_like(rom.rates.quadratic)
        tensor[:, -rank:, -rank:] = model.H_.expand_entries(model.H_.entries).reshape(
            rank, rank, rank
        )
        linear = np.c_[model.c_.entries, np.zeros((rank, rom.space.inputs - 1)), model.A_.entries]
        yield rom.with_rates(Polynomial(linear, tensor))


def closures():
    warnings.simplefilter("ignore")
    snapshots = wake()
    for every, ranks in CASES:
        training = snapshots.window(7, 7.665, every)
        basis = cfrom.pod(snapshots.model, training, rank=max(ranks))
        roms = [cfrom.galerkin(snapshots.model, basis, rank) for rank in ranks]
        scores = [scorer(rom, snapshots) for rom in roms]
        title = f"{len(training)} snapshots, r = {ranks}: "
        for method in METHODS:
            closed = [reduced_model(cfrom.calibrate(rom, training, method)) for rom in roms]
            inside, whole = (
                " ".join(
                    f"{score(rom, rows):.3f}" for score, rom in zip(scores, closed, strict=True)
                )
                for rows in (slice(134), slice(None))
            )
            yield title + method, f"{whole} (in the window {inside})"
        best = (
            min(map(score, inferred(rom, training)))
            for score, rom in zip(scores, roms, strict=True)
        )
        yield (title + "opinf, tuned on the test data", " ".join(f"{value:.3f}" for value in best))


def backflow():
    """The pulsed jet repeats every 3 units of time. The ROMs see two periods, and run for four."""
    warnings.simplefilter("ignore")
    for viscosity in (1e-3, 3e-4, 1e-4):
        flow = helpers.pulsed_jet("open", viscosity, cells=20)
        run = cfrom.simulate(flow, step=0.02, end=78, start=60, interval=0.06, progress=False)
        training, ranks = run.window(end=66), (4, 8, 12, 16)
        basis = cfrom.pod(flow, training, rank=max(ranks))
        roms = [cfrom.calibrate(cfrom.galerkin(flow, basis, rank), training) for rank in ranks]
        yield (
            f"A jet through an open outlet, viscosity {viscosity:g}, r = {ranks}",
            " ".join(f"{helpers.ratio(rom, run.window(66)):.2f}" for rom in roms),
        )


def speed():
    snapshots = wake()
    flow, training = snapshots.model, snapshots.window(7, 7.665)

    def build():
        return cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8)), training)

    def full():
        return cfrom.simulate(
            flow, step=5e-4, end=7, start=7, scheme="split", solver="scipy", progress=False
        )

    rom = build()
    offline, whole = race(build, full, rounds=2)
    online = race(lambda: rom.predict(14).series, rounds=50)[0]
    yield ("POD and auto at r = 8, over the full run to t = 7.7", f"{offline / (1.1 * whole):.3f}")
    yield (
        "That ROM with its forces against the full model, t = 7 to 14",
        faster(online, whole),
    )
    seconds = timed(lambda: rom.predict_batch(14, viscosities=np.full(2000, 1e-3)))[0]
    yield "A batch of 2,000 such runs", f"{seconds:.1f} s"


def pod():
    from pymor.algorithms.pod import pod as their_pod
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    set_log_levels({"pymor": "ERROR"})
    flow = wake().model
    # A developing wake, since a periodic one has few modes to find.
    snapshots = cfrom.simulate(
        flow, step=5e-4, end=3, start=0.003, interval=0.003, scheme="imex", solver="scipy"
    )
    product = NumpyMatrixOperator(flow.mass.tocsc())
    data = product.source.from_numpy(snapshots.values.T)
    other, (_, values) = timed(lambda: their_pod(data, product=product))

    def ours(rank):
        return cfrom.pod(flow, snapshots, rank=rank, center=False)

    # pyMOR takes no boundary values off, so the same matrices go in with none.
    flow = cfrom.Equation(flow.mass)
    snapshots = cfrom.Snapshots(flow, snapshots.times, snapshots.values)
    gap = np.abs(ours(len(values)).singular_values[: len(values)] / values - 1).max()
    seconds = race(lambda: ours(len(values)), rounds=2)[0]
    yield (
        f"{len(snapshots):,} snapshots, {len(values)} modes, against pyMOR's default",
        faster(seconds, other),
    )
    yield "The largest relative gap between the singular values", f"{gap:.0e}"
    times = race(
        lambda: ours(30),
        lambda: their_pod(data, product=product, modes=30, method="method_of_snapshots"),
    )
    yield "30 modes, against its method of snapshots", faster(*times)


def many():
    """The POD of many snapshots. An error is the projection's, over the least that is possible."""
    from pymor.algorithms.hapod import inc_vectorarray_hapod
    from pymor.algorithms.pod import pod as their_pod
    from pymor.algorithms.rand_la import randomized_svd
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    def runs(model, values, **options):
        for part in (values[::10].copy(), values):
            data = cfrom.Snapshots(model, np.arange(len(part)), part)
            yield functools.partial(cfrom.pod, model, data, **options)

    noise = np.random.default_rng(0).normal(size=(5000, 200))
    few, all_ = race(*runs(cfrom.Equation(np.eye(200)), noise))
    yield "5,000 snapshots of 200 values, over 500", f"{all_ / few:.1f} ({all_ * 1e3:.0f} ms)"

    set_log_levels({"pymor": "ERROR"})
    flow = wake().model
    options = {"step": 5e-4, "end": 8, "start": 0.002, "interval": 0.002, "scheme": "split"}
    values = cfrom.simulate(flow, **options).values
    values -= values.mean(0)
    thinned, ours = runs(cfrom.Equation(flow.mass), values, rank=30)
    product, matrix = NumpyMatrixOperator(flow.mass.tocsc()), NumpyMatrixOperator(values.T)
    data = product.source.from_numpy(values.T)

    def error(modes):
        gaps = values - values @ (flow.mass @ modes) @ modes.T
        return np.sqrt(np.sum(gaps.T * (flow.mass @ gaps.T)))

    seconds, (modes, _) = timed(lambda: their_pod(data, product=product, modes=30))
    least, mine = error(modes.to_numpy()), error(ours().modes)
    thin, fast = race(thinned, ours)
    yield "4,000 snapshots of the wake, over 400", f"{fast / thin:.1f}"
    yield "30 modes of those 4,000: the excess error", f"{mine / least - 1:.0e}"
    yield "Against pyMOR's method of snapshots", faster(fast, seconds)
    seconds, (modes, *_) = timed(
        lambda: inc_vectorarray_hapod(20, data, least / len(values) ** 0.5, 0.9, product)
    )
    excess = error(modes[:30].to_numpy()) / least - 1
    yield f"Against its HAPOD, excess error {excess:.0e}", faster(fast, seconds)
    peers = [
        functools.partial(
            randomized_svd, matrix, 30, range_product=product, power_iterations=q, oversampling=p
        )
        for q, p in itertools.product((1, 2, 3, 4, 5), (10, 20, 30, 40, 60))
    ]
    tried = [(*timed(peer), peer) for peer in peers]
    tried = [(t, error(found[0].to_numpy()) / least - 1, peer) for t, found, peer in tried]
    for allowed in (max(2 * (mine / least - 1), 1e-12), 1e-9, 1e-3):
        _, excess, peer = min((row for row in tried if row[1] <= allowed), key=lambda row: row[0])
        yield f"Against its randomised SVD, excess error {excess:.0e}", faster(*race(ours, peer))


BENCHMARKS = [closures, backflow, speed, pod, many]
