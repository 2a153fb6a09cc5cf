"""What an exported ROM prints, against the ROM's own prediction."""

import csv
import subprocess

import numpy as np

from tests import helpers

KEPT = helpers.ROOT / "tests/data"


def printed(executable, *arguments):
    done = subprocess.run([executable, *arguments], capture_output=True, check=True)
    names, *rows = csv.reader(done.stdout.decode().splitlines())
    return dict(zip(names, np.array(rows, float).T, strict=True))


def assert_matches(found, prediction, tolerance, first=0):
    """A lift may be next to nothing, so it is held to the size of its drag."""
    for name, values in prediction.series.items():
        size = np.abs([values, prediction.series[name.replace(".lift", ".drag")]]).max()
        assert np.abs(found[name] - values)[first:].max() <= tolerance * size, name
