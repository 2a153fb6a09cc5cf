"""How well ROMs predict what they were not trained on, beside the plain closures and a peer."""

import itertools
import warnings
from functools import partial

import numpy as np

import cfrom
from cfrom.model.dataset import Dataset
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.misfit import training_error
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers
from tests.benchmarks import unseen_flows
from tests.benchmarks.board.trial import PLAIN
from tests.benchmarks.timing import race, wake

FLOWS = (unseen_flows.onset, unseen_flows.pulsed, unseen_flows.spun)


def row(values):
    return " ".join(f"{value:.2f}" for value in values)


def forecast(rom, test):
    """Its error over the floor, from the first snapshot."""
    (run,) = rom.predict_batch(times=test.times, start=test.times[0], initials=[test.values[0]])
    return np.inf if run.diverged else np.divide(*map(helpers.rms, run.errors(test)))


def inferred(rom, train, test):
    """For each of opinf's settings on a grid, its error over the floor in training and test.

    The boundary values count as further states, so that it has all the terms that our ROMs have.
    Their inertia is given to it, and our compiled code integrates.
    """
    import opinf

    plain = reduced_model(rom)
    data, unseen = (
        Training(plain, plain.space, Dataset.of(run, rom.model), "d") for run in (train, test)
    )
    first = data.inputs
    # The constant and the viscosity do not change, so they are no part of the peer's state.
    moving = np.flatnonzero(plain.space.spatial)[1:]
    states, size, rank = data.z[:, moving].T, len(moving), plain.rank
    rates = np.hstack(
        [opinf.ddt.ddt_uniform(r.z[:, moving].T, r.times[1] - r.times[0], 6) for r in data.runs]
    )
    rates[-rank:] -= np.vstack([r.inputs(r.times)[:, first : first + rank] for r in data.runs]).T
    for low, high in itertools.product(np.logspace(-4, 0, 5), np.logspace(-4, 3, 15)):
        diagonal = np.r_[np.full(1 + size, low), np.full(size * (size + 1) // 2, high)]
        model = opinf.models.ContinuousModel("cAH", solver=opinf.lstsq.TikhonovSolver(diagonal))
        model.fit(states, rates)
        inferred_rates = Polynomial.zero(rank, first + rank)
        tensor = model.H_.expand_entries(model.H_.entries).reshape(size, size, size)
        inferred_rates.quadratic[:, moving[:, None], moving] = tensor[-rank:]
        inferred_rates.linear[:, [0, *moving]] = np.c_[model.c_.entries, model.A_.entries][-rank:]
        found = plain.with_rates(inferred_rates)
        yield [training_error(part, found) / part.floor for part in (data, unseen)]


def share_of_run(train, test, rank):
    """The time to build the ROM over that of the run that feeds it, from two short runs."""
    step = train.series["time"][1] - train.series["time"][0]

    def run(steps):
        options = {"scheme": "imex", "solver": "scipy", "progress": False}
        return lambda: cfrom.simulate(train.model, step=step, end=steps * step, **options)

    seconds, short, long = race(partial(built, train, test, rank), run(100), run(2100), rounds=2)
    return seconds / (short + (long - short) * (train.times[-1] / step - 100) / 2000)


def built(train, test, rank):
    """The default ROM for the test's boundary values, from the snapshots on."""
    return cfrom.calibrate(
        cfrom.galerkin(test.model, cfrom.pod(train.model, train, rank=rank)), train
    )


def unseen():
    warnings.simplefilter("ignore")
    for flow in FLOWS:
        train, test, ranks = flow()
        title, basis = (
            f"{flow.__name__}, r = {ranks}: ",
            cfrom.pod(train.model, train, rank=max(ranks)),
        )
        roms = [cfrom.galerkin(test.model, basis, rank) for rank in ranks]
        plain = [[forecast(cfrom.calibrate(r, train, m), test) for r in roms] for m in PLAIN]
        yield from (
            (title + method, row(found)) for method, found in zip(PLAIN, plain, strict=True)
        )
        yield title + "auto", row(forecast(built(train, test, rank), test) for rank in ranks)
        theirs = [np.array(list(inferred(rom, train, test))) for rom in roms]
        yield title + "opinf, tuned on the training", row(t[t[:, 0].argmin(), 1] for t in theirs)
        yield title + "opinf, tuned on the test", row(t[:, 1].min() for t in theirs)
        shares = [share_of_run(train, test, rank) for rank in ranks]
        yield title + "POD and auto over the full run", row(shares)


def chaos():
    warnings.simplefilter("ignore")
    train, test, ranks = unseen_flows.chaos()
    basis = cfrom.pod(train.model, train, rank=max(ranks))
    for rank in ranks:
        title, plain = (
            f"r = {rank}: energies, variances, forecast: ",
            cfrom.galerkin(test.model, basis, rank),
        )
        for method in PLAIN:
            yield (
                title + method,
                row(helpers.statistics(cfrom.calibrate(plain, train, method), test)),
            )
        yield title + "auto", row(helpers.statistics(built(train, test, rank), test))
        yield f"r = {rank}: POD and auto over the full run", row([share_of_run(train, test, rank)])


def measurements():
    """The wake with no equation. The uneven times are a random half of the training's."""
    warnings.simplefilter("ignore")
    full, ranks = wake(), (4, 6, 8, 12)
    model, values = cfrom.Equation(full.model.mass), full.values[:]
    uneven = np.r_[0, 1 + np.sort(np.random.default_rng(0).permutation(133)[:66])]
    for name, rows in (
        ("even", np.arange(134)),
        ("uneven", uneven),
        ("even", np.arange(0, 134, 9)),
    ):
        train = cfrom.Snapshots(model, full.times[rows], values[rows])
        test = cfrom.Snapshots(model, full.times, values)
        found = [helpers.ratio(built(train, test, rank), test) for rank in ranks]
        yield f"{len(rows)} {name} times, r = {ranks}: error over floor", row(found)


BENCHMARKS = [unseen, chaos, measurements]
