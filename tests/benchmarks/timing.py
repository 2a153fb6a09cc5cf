import functools
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np

import cfrom
from cfrom.cli import main
from tests import helpers

CACHE = Path(os.environ.get("CFROM_BENCHMARKS", "results/benchmarks")).resolve()
CYLINDER = helpers.ROOT / "meshes/cylinder.msh"


def timed(function):
    begun = time.perf_counter()
    result = function()
    return time.perf_counter() - begun, result


def race(*functions, rounds=5):
    """Each one's best time. They take turns, so that a busy spell hits them all."""
    return np.min([[timed(function)[0] for function in functions] for _ in range(rounds)], axis=0)


def faster(ours, theirs):
    unit, scale = ("s", 1) if ours > 0.5 else ("ms", 1e3)
    return f"{theirs / ours:,.1f}x ({ours * scale:,.2f} against {theirs * scale:,.2f} {unit})"


def elsewhere(function, *arguments, processes=1, **options):
    """The result of a function of this package, from a fresh Python."""
    code = (
        f"import json; from {function.__module__} import {function.__name__} as f; "
        f"print(json.dumps(f(*{arguments!r})))"
    )
    done = helpers.python("-c", code, processes=processes, timeout=7200, **options)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def timed_run(name, *arguments, processes=1):
    """The result of a function of `runs.py`, in a fresh Python."""
    done = helpers.python(
        Path(__file__).with_name("runs.py"),
        name,
        json.dumps(arguments),
        processes=processes,
        timeout=7200,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes(reset=False):
    """This process's peak resident memory."""
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return peak


def whole_command(case, solver):
    with tempfile.TemporaryDirectory() as folder:
        main(["run", case, "--out", folder, "--solver", solver])
    return peak_megabytes()


@functools.cache
def wake():
    """The bundled cylinder case's snapshots. They are stored, for the benchmarks to share."""
    flow = helpers.channel(cfrom.read_mesh(CYLINDER), peak=1.5)
    options = {"scheme": "split", "solver": "scipy", "file": CACHE / "wake.h5"}
    return cfrom.simulate(flow, step=5e-4, end=14, start=7, interval=5e-3, **options)
