"""ROMs with parameters: their speed in Python, and their exports."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import cfrom
from tests.benchmarks.timing import CACHE, CYLINDER, faster, race, wake

RANGES = {"nu": (1e-3, 3e-3), "U": (0.15, 0.45)}


def _channel(refine):
    inlet = cfrom.Velocity(["4*U*y*(0.41 - y)/0.41^2", 0])
    return cfrom.NavierStokes(
        cfrom.read_mesh(CYLINDER).refined(refine),
        viscosity="nu",
        boundaries={"inlet": inlet, "walls": "no-slip", "cylinder": "no-slip", "outlet": "outflow"},
        forces={"cylinder": cfrom.Force(0.2, 0.1)},
        parameters={"nu": 1e-3, "U": 0.3},
    )


def _solve(flow):
    return cfrom.solve_steady(flow, progress=False, stability=False)


def _steady_times(refine):
    """The seconds for a drag, from the ROM and from a flow that is assembled already."""
    flow = _channel(refine)
    runs = cfrom.greedy_runs(flow, RANGES, _solve, runs=15)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs)), runs)
    draws = np.random.default_rng(0).uniform(*np.transpose([*RANGES.values()]), (200, 2))
    points = [dict(zip(RANGES, row, strict=True)) for row in draws.tolist()]
    flows = [flow.with_parameters(point) for point in points[:3]]
    ours, full = race(
        lambda: [rom.predict(parameters=point).series["cylinder.drag"] for point in points],
        lambda: [*map(_solve, flows)],
        rounds=4,
    )
    return flow.unknowns, rom.rank, ours / len(points), full / len(flows)


def steady():
    for refine in (0, 1):
        unknowns, rank, ours, full = _steady_times(refine)
        yield (
            f"A steady drag at rank {rank}, against {unknowns:,} unknowns",
            f"{full / ours:,.0f}x ({1e6 * ours:.0f} µs against {full:.2f} s)",
        )


def exported():
    """The time of the C program includes its start and its printing."""
    training = wake().window(7, 7.665)
    rom = cfrom.calibrate(
        cfrom.galerkin(training.model, cfrom.pod(training.model, training, rank=8)), training
    )
    with tempfile.TemporaryDirectory() as folder:
        cfrom.export(source := Path(folder, "rom.c"), rom)
        subprocess.run(
            ["cc", "-O2", source, "-lm", "-o", program := source.with_suffix("")], check=True
        )
        command = [program, "--end", "14"]
        rows = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[1:]
        times = race(
            lambda: rom.predict(14).series, lambda: subprocess.run(command, capture_output=True)
        )
    ours, theirs = np.loadtxt(rows, delimiter=",").T, np.array([*rom.predict(14).series.values()])
    gap = (np.abs(ours - theirs).max(1) / np.abs(theirs).max(1)).max()
    yield "The wake for 21 periods: predict against the C program", faster(*times)
    yield "The largest gap between their outputs, over each one's size", f"{gap:.1g}"


def fmu():
    """The wake at Re 100, under an inflow that its training did not have."""
    import fmpy

    flow = _channel(0).with_parameters({"U": "1.5 + 0.2*sin(5*t)"})
    options = {"scheme": "split", "progress": False, "file": CACHE / "pulsed-wake.h5"}
    training = cfrom.simulate(flow, step=5e-4, end=10, start=6, interval=0.02, **options)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=12)), training)
    cfrom.export(path := str(CACHE / "wake.fmu"), rom)
    for step in (0.02, 0.005, 0.001):
        t = 6 + step * np.arange(round(5 / step) + 1)
        signal = np.rec.fromarrays([t, 1.5 + 0.15 * np.sin(3 * t), 0 * t + 1e-3], names="time,U,nu")
        wanted = rom.predict(times=t, parameters={"U": "1.5 + 0.15*sin(3*t)"}).series
        for kind in ("CoSimulation", "ModelExchange"):
            found = fmpy.simulate_fmu(
                path, fmi_type=kind, input=signal, stop_time=11, output_interval=step
            )
            gaps = np.max([abs(found[n] - v) / abs(v).max() for n, v in wanted.items()], axis=0)
            yield (
                f"{kind}, steps of {step}: the first three, and the rest",
                f"{gaps[:3].max():.1g}, {gaps[3:].max():.1g}",
            )


BENCHMARKS = [steady, exported, fmu]
