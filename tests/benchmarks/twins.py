"""A ROM beside sensors, and as a page. docs/twins.md and docs/export.md have the figures."""

import itertools
import shutil
import warnings
from functools import partial

import numpy as np
from scipy import linalg

import cfrom
from cfrom.model.equation import full_model
from tests import helpers, parametric
from tests.benchmarks import unseen_flows
from tests.benchmarks.timing import CACHE, faster, timed, wake
from tests.helpers import rms

NOISE, RANK = 0.02, 20
SETS = {
    "in pairs": [(x, y) for x in (2, 5, 9) for y in (1, -1)],
    "in a zigzag": [(1.5, 0), (3, 1), (5, -1), (8, 1), (11, -1), (14, 0)],
    "downstream": [(3, 0), (4, 1.2), (6, -1.2), (8, 0), (10, 1.5), (12, -1.5)],
}


def pinball(reynolds):
    """The snapshots of 500 time units to train on, and of the next 300."""
    name, end = ("chaos", 1700) if reynolds == 130 else (f"chaos-{reynolds}", 1000)
    run = unseen_flows.stored(name, unseen_flows.pinball(reynolds), 0.01, 200, end, 0.5)
    return run.window(end=700), run.window(700.5, 1000)


class Rig:
    """One ROM that has all the probes of some `sets`, and their noisy readings of a `test`."""

    def __init__(self, flow, train, test, sets, rank=RANK):
        probes = {f"{key} {i}": [*p] for key, points in sets.items() for i, p in enumerate(points)}
        model, self.train, self.test = flow(probes=probes), train, test
        self.rom = parametric.reduced(model, train, rank)
        vectors = np.asarray(test.values)
        outputs = full_model(model).probing.outputs({n: np.array(p) for n, p in probes.items()})
        (self.output,) = outputs
        self.exact = dict(zip(self.output.names, self.output.read(vectors).T, strict=True))

    def of(self, key, draw=0):
        """Each set gets the same noise, so that none is luckier than another."""
        own = {name: y for name, y in self.exact.items() if name.startswith(f"{key} ")}
        rng = np.random.default_rng(draw)
        return {name: y + NOISE * rng.normal(size=len(y)) for name, y in own.items()}

    def follow(self, key, draw=0):
        """The error over the floor, the expected error over the true one, and the seconds."""
        seconds, found = timed(
            lambda: cfrom.assimilate(self.rom, self.test.times, self.of(key, draw), noise=NOISE)
        )
        errors, floors = found.errors(self.test)
        self.floors = floors
        return rms(errors) / rms(floors), rms(found.expected_errors) / rms(errors), seconds

    def on_a_dmd(self, key):
        """The error over the floor of a Kalman filter on a DMD of the same modes."""
        basis, rows = self.rom.basis, [*map(self.output.names.index, self.of(key))]
        a, true = (basis.project(np.asarray(run.values)) for run in (self.train, self.test))
        a, true, mean = a - a.mean(0), true - a.mean(0), a.mean(0)
        step = np.linalg.lstsq(a[:-1], a[1:])[0].T
        seen = self.output.read(basis.modes.T).T[rows]
        level = self.output.read(basis.offset()[None])[0, rows] + seen @ mean
        misfits = self.output.read(np.asarray(self.train.values))[:, rows] - level - a @ seen.T
        noise, pushes = (
            np.cov(misfits.T) + NOISE**2 * np.eye(len(rows)),
            np.cov((a[1:] - a[:-1] @ step.T).T),
        )
        state, spread, gaps = 0 * mean, np.cov(a.T), []
        for y, wanted in zip(np.transpose([*self.of(key).values()]), true, strict=True):
            gain = linalg.solve(seen @ spread @ seen.T + noise, seen @ spread).T
            state = state + gain @ (y - level - seen @ state)
            gaps.append(np.linalg.norm(state - wanted))
            state, spread = step @ state, step @ (spread - gain @ seen @ spread) @ step.T + pushes
        return rms(np.hypot(gaps, self.floors)) / rms(self.floors)


def tracking():
    warnings.simplefilter("ignore", cfrom.RomWarning)
    for reynolds in (130, 140):
        rig = Rig(partial(unseen_flows.pinball, reynolds), *pinball(reynolds), SETS)
        for key in SETS:
            error, expected, seconds = rig.follow(key)
            yield (
                f"Re {reynolds}, {key}: cfrom, its estimate over its error, a DMD",
                f"{error:.2f}, {expected:.2f}, {rig.on_a_dmd(key):.2f}",
            )
    flow = unseen_flows.pinball(reynolds)
    full = partial(cfrom.simulate, flow, scheme="split", progress=False)
    full(end=1)  # compiles the loops
    slow = timed(lambda: full(end=300, start=299))[0]
    yield "The 300 time units: the filter against the full model", faster(seconds, slow)


def of_pysensors(train, count, modes, optimizer):
    """Its first `count` nodes. It picks single components, and a probe reads them all."""
    import pysensors

    values = np.asarray(train.values) - np.mean(train.values, axis=0)
    chooser = pysensors.SSPOR(
        pysensors.basis.SVD(modes, random_state=0), optimizer, n_sensors=2 * count
    )
    nodes = np.array(chooser.fit(values, quiet=True, seed=0).get_selected_sensors()) // 2
    return train.model.points[[*dict.fromkeys(nodes)][:count]]


def placement():
    """The rivals' best is picked on the test itself."""
    from pysensors.optimizers import QR, TPGR

    warnings.simplefilter("ignore")
    flows = {
        f"The pinball at Re {re}": (partial(unseen_flows.pinball, re), *pinball(re), 6, RANK, 1)
        for re in (130, 140)
    }
    train, test, _ = unseen_flows.onset()
    flows["The onset of shedding"] = unseen_flows.channel, train, test, 2, 12, 5
    for title, (flow, train, test, count, rank, draws) in flows.items():
        points, rng = train.model.points, np.random.default_rng(0)
        swings = np.var(train.values, axis=0).reshape(points.shape).sum(1)
        sets = {"ours": cfrom.place_sensors(parametric.reduced(train.model, train, rank), count)}
        for kind, nodes in (("any", points), ("wake", points[swings > 0.1 * swings.max()])):
            sets |= {f"{kind}{i}": rng.choice(nodes, count, replace=False) for i in range(20)}
        rivals = itertools.product(
            {count, 2 * count, rank}, (QR, partial(TPGR, 2 * count, noise=NOISE))
        )
        sets |= {
            f"peer{i}": of_pysensors(train, count, m, kind()) for i, (m, kind) in enumerate(rivals)
        }
        rig = Rig(flow, train, test, sets, rank)
        errors = {key: rms([rig.follow(key, i)[0] for i in range(draws)]) for key in sets}
        best = [
            min(e for key, e in errors.items() if key.startswith(kind))
            for kind in ("ours", "any", "wake", "peer")
        ]
        yield (
            f"{title}: cfrom, 20 anywhere, 20 in the wake, pysensors",
            ", ".join(f"{e:.3f}" for e in best),
        )


PLAY = """() => new Promise((done) => {
    let frames = 0, start;
    page.play(true);
    const count = (now) => {
        start ??= now;
        if (now - start < 3000) return frames++, requestAnimationFrame(count);
        done((1000 * frames) / (now - start));
    };
    requestAnimationFrame(count);
})"""


def page():
    """In Chromium with no graphics card, in a window of 1,400 by 900."""
    from playwright.sync_api import sync_playwright

    training = wake().window(7, 7.665)
    roms = {"The wake": parametric.reduced(training.model, training, 8)}
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [316, 159])
    flow = cfrom.Burgers(mesh, viscosity=0.01, boundaries=helpers.everywhere(mesh, "outflow"))
    (x, y), times = flow.points.T, np.linspace(0, 6, 60)
    states = [
        np.c_[np.exp(2 * np.sin(9 * x - t)) * y, np.cos(5 * y + np.sin(4 * x - t))].ravel()
        for t in times
    ]
    run = cfrom.Snapshots(flow, times, states)
    roms[f"{len(mesh.cells):,} quadratic cells"] = cfrom.galerkin(
        flow, cfrom.pod(flow, run, rank=12)
    )
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for title, rom in roms.items():
            cfrom.export(file := CACHE / "page.html", rom)
            tab = browser.new_page(viewport={"width": 1400, "height": 900})
            seconds = timed(partial(tab.goto, file.as_uri()))[0]
            yield (
                f"{title}, at rank {rom.rank}: size, loading, frames a second",
                f"{file.stat().st_size / 1e6:.1f} MB, {seconds:.1f} s, {tab.evaluate(PLAY):.0f}",
            )
            tab.close()


BENCHMARKS = [tracking, placement, page]
