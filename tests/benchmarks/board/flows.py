"""The flows of the scoreboard. Those that take long are stored, and later calls read them.

`DESIGN` has the flows on which `auto` is worked out. Those `ASIDE` are for a last check alone, so a
change must not be chosen by its figures on them.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

import cfrom
from tests import equations, helpers, openfoam_runs, parametric, studies
from tests.benchmarks import timing, unseen_flows
from tests.benchmarks.board.trial import Trial


def stored(name, flow, step, end, interval, start=0.0, **parameters):
    model = flow.with_parameters(parameters) if parameters else flow
    return unseen_flows.stored(name, model, step, start, end, interval)


def measured(run, noise=0.0, rows=slice(None), seed=0):
    """A run with no equation, and with a `noise` that is a share of its fluctuation."""
    values = run.values[:][rows]
    shaken = (
        noise * values.var(0).mean() ** 0.5 * np.random.default_rng(seed).normal(size=values.shape)
    )
    return cfrom.Snapshots(cfrom.Equation(run.model.mass), run.times[rows], values + shaken)


def stretches(run, count, length):
    """Short tests all along a chaotic run, each of so many intervals."""
    firsts = np.linspace(0, len(run) - length - 1, count).astype(int)
    return [run.window(*run.times[[first, first + length]]) for first in firsts]


def another(flow):
    train, test, ranks = flow()
    return Trial([train], [test], ranks, model=test.model)


def listed(name, trained):
    """An OpenFOAM study's first runs, which are `trained` on, and its others."""
    if not (file := timing.CACHE / name / "runs.csv").exists():
        getattr(studies, name)(file.parent)
    if not file.with_name("0.h5").exists():
        for number, run in reversed([*enumerate(cfrom.read_runs(file, "all"))]):
            cfrom.save(file.with_name(f"{number}.h5"), run)
    runs = [cfrom.load(path) for path in sorted(file.parent.glob("*.h5"))]
    return runs[:trained], runs[trained:]


def wake():
    run = timing.wake()
    return Trial([run.window(7, 7.665)], [run.window(7.67, every=3)], (4, 8, 12), True)


def sparse_wake():
    run = timing.wake()
    return Trial([run.window(7, 7.665, 9)], [run.window(7.67, every=3)], (4, 6, 8), True)


def noisy_wake():
    run = timing.wake()
    train, test = measured(run, 0.1, slice(200)), measured(run, rows=slice(200, None, 3))
    return Trial([train], [test], (4, 6, 8), True)


def few_frames():
    """Fifteen snapshots of the wake, with no equation."""
    run = timing.wake()
    train, test = measured(run, rows=slice(0, 134, 9)), measured(run, rows=slice(134, None, 3))
    return Trial([train], [test], (6, 12), True)


def onset():
    return another(unseen_flows.onset)


def measured_onset():
    train, test, _ = unseen_flows.onset()
    return Trial([measured(train, 0.02)], [measured(test.window(2.5))], (3, 6, 10))


def pulsed():
    return another(unseen_flows.pulsed)


def spun():
    return another(unseen_flows.spun)


def waves():
    """Steep waves that an inflow sends through a channel."""
    ends = {"left": cfrom.Velocity("1 + q"), "right": "outflow"}
    given = {"viscosity": 0.004, "boundaries": ends, "initial": 1, "probes": {"middle": 0.5}}
    flow = cfrom.Burgers(cfrom.box_mesh([[0, 1]], [120]), **given, parameters={"q": 0})
    seen = "0.2*sin(3.1*t) + 0.15*sin(7.3*t) + 0.15*sin(11.9*t) + 0.1*sin(0.9*t)"
    train = stored("waves-train", flow, 0.001, 22, 0.04, 2, q=seen)
    test = stored("waves-test", flow, 0.001, 8, 0.04, 2, q="0.25*sin(5.2*t) + 0.15*sin(9.4*t)")
    return Trial([train], [test], (4, 8, 12))


def shock():
    """The paper's moving shock, between two viscosities."""
    mesh = cfrom.box_mesh([[0, 1]], [512])
    given = {"boundaries": helpers.everywhere(mesh, "no-slip"), "initial": "x <= 0.5"}
    given |= {"probes": {"ahead": 0.7}, "parameters": {"nu": 2e-3}}
    flow = cfrom.Burgers(mesh, viscosity="nu", **given)
    runs = [stored(f"shock-{nu}", flow, 2e-4, 1, 0.01, nu=nu) for nu in (1.5e-3, 4e-3, 2.5e-3)]
    return Trial(runs[:2], runs[2:], (6, 10, 15))


def inlets(*points):
    flow, seen = parametric.two_inlets(), [(0.03, 0.7), (0.08, 0.7), (0.03, 1.3), (0.08, 1.3)]
    train = [parametric.run(flow, nu=nu, q=q) for nu, q in seen]
    return Trial(train, [parametric.run(flow, **point) for point in points], (4, 10))


def two_inlets():
    return inlets({"nu": 0.045, "q": 1.1}, {"j": "pump(t)"})


def untrained_swing():
    """The inflow was constant in each training run."""
    return inlets({"q": "1 + 0.2*cos(3*t)", "j": 0.2})


def sudden_start():
    """The training starts gently, and the test with its inflow at the mean at once."""
    flow = parametric.two_inlets()
    seen = "(1 - exp(-t))*(1 + 0.3*sin(2.3*t) + 0.2*sin(0.9*t))"
    train = stored("gentle", flow, 0.01, 16, 0.08, q=seen)
    return Trial([train], [stored("sudden", flow, 0.01, 12, 0.08, q="1 + 0.2*sin(1.5*t)")], (4, 8))


def heated():
    """A cavity at Ra 1e5, whose hot wall swings in its temperature."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [12, 12], "quad")
    sides = {"left": cfrom.Temperature("0.5 + q"), "right": cfrom.Temperature(-0.5)}
    walls = helpers.everywhere(mesh, "insulated") | sides
    given = {"thermal_boundaries": walls, "parameters": {"q": 0}, "probes": {"in": [0.2, 0.7]}}
    flow = helpers.side_heated(mesh, 1e5, **given)
    seen = "0.2*sin(0.13*t) + 0.2*sin(0.47*t + 1) + 0.15*sin(1.1*t)"
    train = stored("heated-train", flow, 0.04, 200, 0.4, 40, q=seen)
    test = stored("heated-test", flow, 0.04, 100, 0.4, 40, q="0.25*sin(0.3*t) + 0.15*sin(0.8*t)")
    return Trial([train], [test], (4, 8, 14))


def yawed():
    return Trial(*listed("yawed", 6), (10, 20))


def gusts():
    return Trial(*listed("gusts", 1), (10, 20))


def irregular():
    """That turbulent wake at a steeper angle, where its three cycles differ."""
    if not (file := timing.CACHE / "irregular.h5").exists():
        case = openfoam_runs.block(timing.CACHE / "irregular", 1, 7, 1e-3)
        cfrom.save(file, cfrom.read_openfoam(case, native=True))
    run = cfrom.load(file)
    return Trial([run.window(76, 96)], [run.window(96.1)], (4, 8, 12), True)


def flame():
    run = equations.flame(22, 200, 4200)
    return Trial([run.window(end=2200)], stretches(run.window(2200), 30, 40), (10, 12, 14))


def travelling():
    """A shorter flame front, whose wave travels and slowly changes its shape."""
    run = equations.flame(13, 200, 400)
    return Trial([run.window(end=260)], [run.window(260.1)], (4, 6, 8), True)


def fading_wave():
    run = equations.fading_wave()
    return Trial([run.window(end=3)], [run.window(3.1)], (2, 3), True)


def reaction_front():
    """It is trained on every fourth snapshot, and tested half way between those."""
    run = helpers.reaction_front()
    return Trial([run.window(every=4)], [run.window(0.015, every=4)], (4, 8), True)


def between(run, ranks):
    """A short run is trained on every second snapshot, and tested on the others."""
    return Trial([run.window(every=2)], [run.window(run.times[1], every=2)], ranks, True)


def fisher():
    return between(equations.fisher(), (3, 4, 6, 9))


def stirred():
    return between(stored("stirred", helpers.stirred_cavity(), 0.0025, 2, 0.0125), (2, 4, 7))


def onset_again():
    """From a disturbance that the modes do not hold."""
    return between(unseen_flows.onset()[0], (4, 12))


def coarse_wake(name, viscosity, peak=1.5):
    mesh = cfrom.read_mesh(helpers.MESHES / "wake.msh")
    return stored(name, helpers.channel(mesh, peak, viscosity), 1e-3, 11, 0.01, 8)


def other_viscosity():
    low, high, middle = (coarse_wake(f"coarse-{nu}", nu) for nu in (9e-4, 1.3e-3, 1.1e-3))
    train = [run.window(end=8.8) for run in (low, high)]
    return Trial(train, [middle], (4, 8, 12), model=middle.model)


def other_speed():
    """The coarse wake, between the runs of a sweep in its inflow."""
    inlet = cfrom.Velocity(["4*q*y*(0.41 - y)/0.41^2", 0])
    sides = {**helpers.everywhere(mesh := cfrom.read_mesh(helpers.MESHES / "wake.msh"), "no-slip")}
    sides |= {"inlet": inlet, "outlet": "outflow"}
    given = {"forces": {"cylinder": cfrom.Force(1, 0.1)}, "parameters": {"q": 1.5}}
    flow = cfrom.NavierStokes(mesh, viscosity=1e-3, boundaries=sides, **given)
    *train, test = (
        stored(f"speed-{q}", flow, 8e-4, 12, 0.016, 9.6, q=q) for q in (1.2, 1.45, 1.7, 1.55)
    )
    return Trial([run.window(end=10.6) for run in train], [test], (4, 8, 14))


def pinball():
    train, test, ranks = unseen_flows.chaos()
    return Trial([train], stretches(test, 24, 40), ranks)


def lorenz():
    run = helpers.lorenz_96()
    return Trial([run.window(end=170)], stretches(run.window(170), 40, 10), (9, 10, 11))


def lid():
    """A cube under a lid whose speed varies."""
    mesh = cfrom.box_mesh([[0, 1]] * 3, [3, 3, 3])
    top = cfrom.Velocity(["sin(pi*x)^2*sin(pi*z)^2*(1 + q)", 0, 0])
    given = {"boundaries": {**helpers.everywhere(mesh, "no-slip"), "top": top}}
    given |= {"probes": {"in": [0.4, 0.7, 0.4]}, "forces": {"top": cfrom.Force(1, 1)}}
    flow = cfrom.NavierStokes(mesh, viscosity=0.01, parameters={"q": 0}, **given)
    train = stored("lid-train", flow, 0.02, 70, 0.3, 10, q="0.5*sin(0.7*t) + 0.4*sin(1.9*t)")
    return Trial(
        [train], [stored("lid-test", flow, 0.02, 25, 0.3, 10, q="0.6*sin(1.2*t)")], (3, 6, 10)
    )


def warming():
    """A cavity starts to convect, at a Rayleigh number between two others."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [12, 12], "quad")
    given = {"viscosity": "(0.71/Ra)^0.5", "diffusivity": "(0.71*Ra)^-0.5"}
    flow = helpers.side_heated(mesh, 1e5, parameters={"Ra": 1e5}, **given)
    runs = [stored(f"warming-{ra}", flow, 0.02, 30, 0.3, Ra=ra) for ra in (4e4, 1.2e5, 7e4)]
    return Trial(runs[:2], runs[2:], (5, 10, 16))


def block():
    """The turbulent wake of one run, from two of its periods."""
    run = listed("yawed", 6)[1][0]
    return Trial([run.window(end=run.times[36])], [run.window(run.times[37])], (4, 8, 12), True)


def noisy_wave():
    """Thirty noisy frames of a travelling flame front, at uneven times."""
    run = equations.flame(13, 200, 400)
    rows = np.r_[0, 1 + np.sort(np.random.default_rng(1).permutation(120)[:29])]
    return Trial(
        [measured(run, 0.03, rows)], [measured(run, rows=slice(121, None))], (2, 4, 6), True
    )


def measured_gusts():
    """The turbulent wake under gusts, with the inflow as a measured input and no equation."""
    (train,), (test,) = listed("gusts", 1)

    def frames(run, role):
        x, y = np.linspace(1, 9, 40), np.linspace(-2, 2, 20)
        grid = np.stack(np.meshgrid(x, y), axis=-1)
        cells = KDTree(run.model.points[:, :2]).query(grid)[1]
        u, v = np.moveaxis([run.model.velocity(state)[cells, :2] for state in run.values[:]], -1, 0)
        np.savez(folder / f"{role}.npz", x=x, y=y, t=run.times, u=u, v=v)
        return [f"{role}.npz", role, studies.GUSTS[role]]

    (folder := timing.CACHE / "measured-gusts").mkdir(exist_ok=True)
    rows = [frames(train, "train"), frames(test, "test")]
    file = studies.write_list(folder / "runs.csv", ["source", "role", "U"], rows)
    return Trial(cfrom.read_runs(file), cfrom.read_runs(file, "test"), (6, 12))


def brusselator():
    run = equations.brusselator(60)
    return Trial([run.window(end=25)], [run.window(25.05)], (3, 5, 8), True)


def jet():
    """A pulsed jet through an open outlet, from five of its periods."""
    if not (file := timing.CACHE / "jet.h5").exists():
        flow, times = helpers.pulsed_jet("open", 1e-3), {"start": 30, "interval": 0.06, "end": 54}
        cfrom.save(file, cfrom.simulate(flow, step=0.02, progress=False, **times))
    run = cfrom.load(file)
    return Trial([run.window(end=45)], [run.window(45.05)], (4, 8, 16), True)


def cooled():
    """Heat and a dye, between the runs of a sweep in three parameters."""
    flow, points = parametric.cooled(), itertools.product((0.1, 0.8), (288, 296), (0.08, 0.2))
    runs = [parametric.run(flow, **dict(zip("hak", point, strict=True))) for point in points]
    return Trial(runs, [parametric.run(flow, h=0.25, a=290, k=0.15)], (4, 8, 14))


def breathing():
    """Burgers' waves under a forcing of one frequency, at a greater amplitude than in training."""
    mesh = cfrom.box_mesh([[0, 1]], [200])
    given = {"boundaries": helpers.everywhere(mesh, "no-slip"), "probes": {"in": 0.6}}
    given |= {"forcing": "q*sin(2*pi*x - 4*t)", "parameters": {"q": 1}}
    flow = cfrom.Burgers(mesh, viscosity=0.005, **given)
    runs = [stored(f"breathing-{q}", flow, 0.002, 12, 0.04, 6, q=q) for q in (1, 2, 2.2)]
    return Trial(runs[:2], runs[2:], (4, 8, 14))


DESIGN = (
    wake, sparse_wake, noisy_wake, few_frames, onset, measured_onset, pulsed, spun, waves, shock,
    two_inlets, untrained_swing, sudden_start, heated, yawed, gusts, irregular, flame, travelling,
    fading_wave, reaction_front, fisher, stirred, onset_again, jet,
)  # fmt: skip
ASIDE = (
    other_viscosity, pinball, lorenz, lid, warming, block, noisy_wave, measured_gusts, brusselator,
    cooled, breathing, other_speed,
)  # fmt: skip
