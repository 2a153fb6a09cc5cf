"""The paper's Burgers study, against its figures and those of an independent implementation."""

import numpy as np
import pytest

import cfrom
from tests.helpers import rms

FLOORS = [0.0867, 0.0595, 0.0422]


@pytest.fixture(scope="module")
def errors(shock):
    basis = cfrom.pod(shock.model, shock)

    def measure(method, column=0, **options):
        roms = (cfrom.galerkin(shock.model, basis, rank) for rank in (6, 10, 15))
        closed = (cfrom.calibrate(rom, shock, method, **options) for rom in roms)
        runs = (rom.predict(integrator="euler", step=1e-4) for rom in closed)
        return np.array([rms(run.errors(shock)[column]) for run in runs])

    return measure


def test_galerkin_and_the_floor_to_the_printed_digits(errors):
    assert errors("galerkin") == pytest.approx([0.2208, 0.1589, 0.0848], abs=5e-5)
    assert errors("galerkin", column=1) == pytest.approx(FLOORS, abs=5e-5)


def test_stress_rank_r_is_exactly_galerkin(errors):
    assert (errors("cf-linear", stress_rank="r") == errors("galerkin")).all()


@pytest.mark.parametrize(
    ("stress_rank", "expected"),
    [
        ("r+1", [0.1323, 0.0934, 0.0602]),
        ("2r", [0.0960, 0.0635, 0.0440]),
        ("3r", [0.0926, 0.0620, 0.0435]),
        ("d", [0.0909, 0.0616, 0.0434]),
        (101, [0.0909, 0.0616, 0.0434]),
    ],
)
def test_the_linear_cf_rom(errors, stress_rank, expected):
    assert errors("cf-linear", stress_rank=stress_rank) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("method", "paper"),
    [("leray", [0.1385, 0.1135, 0.1037]), ("evolve-filter", [0.1005, 0.0699, 0.0549])],
)
def test_rivals_are_within_five_percent_of_the_paper(errors, method, paper):
    assert (errors(method) < 1.05 * np.array(paper)).all()


def test_deconvolution_beats_the_independent_scan(errors):
    """It does not reach the paper's errors; docs/validation.md says by how much."""
    assert (errors("deconvolution") < [0.138, 0.099, 0.064]).all()


@pytest.mark.parametrize(
    ("method", "margin"),
    [("auto", 1.02), ("cf-quadratic", 1.02), ("cf-trajectory", 1.03), ("cf-differential", 1.03)],
)
def test_near_the_floor(errors, method, margin):
    assert (errors(method) < margin * np.array(FLOORS)).all()
