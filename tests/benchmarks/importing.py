"""How an OpenFOAM case on finite elements grows with the cells, and with the snapshots."""

import tempfile

import numpy as np

from cfrom.cli import main
from tests import openfoam_files as files
from tests.benchmarks.timing import elsewhere, peak_megabytes, timed


def eddies(points, time):
    """Cells of four sizes between slip walls, which swing at their own rates. They give 4 modes."""
    fields = [files.vortex(k * points, 0) for k in range(1, 5)]
    return [
        sum(
            np.cos((k // 2 + 1) * time + k % 2) / (k + 1) * field[i]
            for k, field in enumerate(fields)
        )
        for i in range(2)
    ]


def command(case):
    with tempfile.TemporaryDirectory() as folder:
        changes = ("rom.ranks=[4]", "model.equation=navier-stokes")
        seconds, _ = timed(lambda: main(["run", case, "--out", folder, "--set", *changes]))
    return seconds, peak_megabytes()


def measured(count, layers, snapshots):
    with tempfile.TemporaryDirectory() as folder:
        times = 0.2 * np.arange(1, snapshots + 1)
        files.vortex_case(folder, count, layers, times, flow=eddies, form="binary")
        return count**2 * max(layers, 1), *elsewhere(command, folder)


def openfoam():
    for layers in (0, 4):
        measured(8, layers, 20)  # fills the cache of compiled code
    for title, small, large in (
        ("2D", (100, 0, 40), (316, 0, 40)),
        ("3D", (14, 14, 40), (30, 30, 40)),
        ("2D, with 40 and 400 snapshots", (100, 0, 40), (100, 0, 400)),
    ):
        (few, short, low), (many, long, high) = measured(*small), measured(*large)
        yield (
            f"{title}: {few:,} and {many:,} cells",
            f"{long / short:.1f}x ({short:.0f} and {long:.0f} s), {low:,.0f} and {high:,.0f} MB",
        )


BENCHMARKS = [openfoam]
