"""Runs of fields that are known formulas of their parameters."""

import numpy as np
import pytest

from tests import studies

X, Y = np.linspace(0, 4, 17), np.linspace(-1, 1, 9)
GRID = [(speed, width) for speed in (1, 2, 3, 4) for width in (0.6, 1, 1.4)]
TESTS = [(2.5, 0.8), (1.5, 1.2)]


def jet(x, y, speed, width):
    """u, v and p of a jet that spreads faster when it is slow."""
    shape = np.exp(-((y / (width + 0.1 * x / speed)) ** 2))
    return speed * shape, 0.1 * speed * y * shape, speed**2 * (4 - x) * (1 + 0.2 * width * y**2)


def save_jet(file, speed, width, x=X, y=Y, **more):
    u, v, p = jet(*np.meshgrid(x, y), speed, width)
    np.savez(file, x=x, y=y, **{"u": u, "v": v, "p": p, **more})


@pytest.fixture
def known():
    """The formulas, for tests that write runs of their own."""
    return jet, save_jet


@pytest.fixture
def jets(tmp_path, monkeypatch):
    """The list of twelve steady runs and two tests, in the working folder."""
    monkeypatch.chdir(tmp_path)
    rows = []
    for speed, width in GRID + TESTS:
        save_jet(name := f"U{speed}_w{width}.npz", speed, width)
        rows.append([name, "train" if (speed, width) in GRID else "test", speed, width])
    return studies.write_list(tmp_path / "runs.csv", ["source", "role", "U", "w"], rows)
