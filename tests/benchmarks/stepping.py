"""The split scheme and the automatic step, on the bundled cylinder's mesh."""

import functools
import re
from unittest import mock

import numpy as np

import cfrom
from cfrom.fem.stepping.split import kernels
from cfrom.fem.stepping.split.run import SplitSteps
from cfrom.solvers.choice import choose_solver
from cfrom.study.case import load_case
from tests import helpers
from tests.benchmarks import runs
from tests.benchmarks.flow import STEP, WAYS, scaled_mesh, theirs
from tests.benchmarks.timing import CYLINDER, faster, race, timed, timed_run

PEAKS, WITHIN = np.array([2.950921575, 0.47795]), [1e-3, 2e-2]  # of 2D-3's drag and lift
COUNTS = (8000, 8400, 8800, 9600, 11200, 12800, 16000)  # of its steps


def errors(result):
    return np.array(result[1:3]) / PEAKS - 1


def described(result):
    return "{:,} steps, {:+.3%}, {:+.2%}".format(result[3], *errors(result))


def fewest_steps(run):
    """The run at the longest step that has the accuracy, and its result."""
    for count in COUNTS:
        try:
            result = run(8 / count)
        except RuntimeError:
            continue
        if (np.abs(errors(result)) <= WITHIN).all():
            return functools.partial(run, 8 / count), result
    raise AssertionError("No step is accurate enough.")


def best_times(chosen, rounds=3):
    """The least seconds that each run reports. They take turns."""
    return np.min([[run()[0] for run, _ in chosen] for _ in range(rounds)], axis=0)


def peer(channel):
    """NGSolve's run of 2D-3 for a step, at its fastest settings."""
    mesh = cfrom.read_mesh(CYLINDER)
    made = {way: channel(mesh, STEP, convection=way) for way in WAYS}
    settings = [(way, threads) for way in WAYS for threads in (1, 2)]
    trials = (functools.partial(theirs, made[way], threads, 200) for way, threads in settings)
    way, threads = settings[race(*trials, rounds=3).argmin()]

    def run(step):
        def work():
            flow = channel(mesh, step, lambda t: np.sin(np.pi * t / 8), way)
            return theirs(flow, threads, round(8 / step))

        seconds, forces = timed(work)
        return seconds, *forces.max(0), len(forces)

    return run


def accuracy():
    from tests.benchmarks.ngsolve_flow import Channel, SplitChannel

    entrants = {
        "split": functools.partial(runs.transient, "split"),
        "imex": functools.partial(runs.transient, "imex"),
        "NGSolve, coupled": peer(Channel),
        "NGSolve, split": peer(SplitChannel),
    }
    chosen = [fewest_steps(run) for run in entrants.values()]
    for name, (_, result) in zip(entrants, chosen, strict=True):
        yield f"2D-3, {name}: errors of the greatest drag and lift", described(result)
    ours, *others = best_times(chosen)
    for name, seconds in zip(list(entrants)[1:], others, strict=True):
        yield f"2D-3: split against {name}", faster(ours, seconds)


def arrays_in(item):
    if isinstance(item, np.ndarray):
        return {id(item): item.nbytes}
    parts = item if isinstance(item, tuple) else ()
    return {key: size for part in parts for key, size in arrays_in(part).items()}


def step():
    """A split step against a sum over as many bytes as it works on, in cache and from memory."""
    for mesh in (cfrom.read_mesh(CYLINDER), scaled_mesh(0.305)):
        scheme, start = helpers.stepper(flow := runs.disc(mesh), "split", "scipy", 1e-4)
        with mock.patch.object(
            SplitSteps, "take", autospec=True, side_effect=SplitSteps.take
        ) as spy:
            scheme.march(start, None, 1e-4 * np.arange(1, 52))
        run, *results = spy.call_args.args
        factors = (*run.velocity.factors, *run.layout.pressure.factors)
        given = (run.layout.sizes, run.layout.tables, run.work, run.data, factors, *results, None)
        size, large = sum(arrays_in(given[:5]).values()), np.ones(50_000_000, int)
        small = large[: size // 8].copy()
        steps, threaded, near, far = race(
            functools.partial(kernels.march, *given),
            functools.partial(run.on_two_cores, *results),
            lambda small=small: [small.sum() for _ in range(50)],
            large.sum,
        ) / [50, 50, 50, large.nbytes / size]
        title = f"A step of {flow.unknowns:,} unknowns"
        yield f"{title}, and its data", f"{steps * 1e3:.2f} ms, {size / 1e6:.1f} MB"
        yield (
            f"{title}, over one read: from memory, repeated",
            f"{steps / far:.1f}, {steps / near:.1f}",
        )
        yield f"{title}: two cores against one", faster(threaded, steps)


def automatic():
    for scheme in ("split", "imex"):
        fixed = fewest_steps(functools.partial(runs.transient, scheme))
        auto = functools.partial(runs.transient, scheme, "auto")
        yield f"2D-3, {scheme} with the automatic step", described(auto())
        yield "That against the best fixed step", faster(*best_times([(auto, None), fixed]))
    yield "2D-3, bdf2 with the automatic step", described(runs.transient("bdf2", "auto"))


def holds(flow, scheme, step, end):
    end = step * round(end / step)
    try:
        cfrom.simulate(flow, step=step, end=end, start=end, scheme=scheme, progress=False)
    except cfrom.ComputationError:
        return False
    return True


def advice():
    """The longest stable step, by bisection to 2%, over the advised and the automatic one."""
    for name, end, too_long in (("cylinder", 8, 2e-3), ("pinball", 120, 0.04)):
        flow = load_case(name).flow
        for scheme in ("split", "imex"):
            try:
                cfrom.simulate(flow, step=too_long, end=end, scheme=scheme, progress=False)
            except cfrom.ComputationError as error:
                advised = float(re.search(r"Try step = ([\d.e-]+),", str(error))[1])
            assert holds(flow, scheme, advised, end)
            low, high = advised, too_long
            while high > 1.02 * low:
                middle = (low * high) ** 0.5
                low, high = (middle, high) if holds(flow, scheme, middle, end) else (low, middle)
            run = cfrom.simulate(flow, end=end, scheme=scheme, progress=False)
            yield (
                f"{name}, {scheme}: the limit, over the advice, over the mean of auto",
                f"{low:.3g}, {low / advised:.2f}, {low * run.run['steps'] / end:.2f}",
            )


def solvers():
    """Each in a fresh Python, so that the time to start PETSc counts too."""
    choose_solver("petsc")
    for scheme in ("split", "imex"):
        scipy, *others = race(
            *(
                functools.partial(timed_run, "transient", scheme, 8e-4, solver)
                for solver in ("scipy", "auto", "petsc")
            ),
            rounds=3,
        )
        ratios = ", ".join(f"{seconds / scipy:.2f}" for seconds in others)
        yield f"2D-3, {scheme}: the time with auto and with petsc, over scipy", ratios


BENCHMARKS = [accuracy, step, automatic, advice, solvers]
