import re

import numpy as np
import pytest

import cfrom
from cfrom.fem.stepping.scheme import State
from cfrom.fem.stepping.table import SCHEMES
from tests import helpers
from tests.helpers import SQUARE, WALLS


def test_continuation_reaches_a_cavity_at_re_1000():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [16, 16], "quad")
    mesh.points[:] = (1 - np.cos(np.pi * mesh.points)) / 2
    flow = cfrom.NavierStokes(
        mesh, viscosity=1e-3, boundaries={**WALLS, "top": cfrom.Velocity([1, 0])}
    )
    velocity = flow.probe(cfrom.solve_steady(flow).final, [[0.5, 0.1719], [0.5, 0.8516]])
    assert velocity[:, 0] == pytest.approx([-0.38289, 0.33304], abs=0.02)


def test_a_newton_failure_is_reported():
    mesh = cfrom.box_mesh([[0, 1]], [50])
    walls = helpers.everywhere(mesh, "no-slip")
    model = cfrom.Burgers(mesh, viscosity=1e-9, boundaries=walls, initial="1e3*sin(40*x)")
    with pytest.raises(
        cfrom.ComputationError, match=r"Newton's method did not converge.*smaller step"
    ):
        cfrom.simulate(model, step=10, end=100)


@pytest.mark.slow
def test_an_unstable_imex_stops_early_and_its_advice_works(wake):
    with pytest.raises(cfrom.ComputationError, match=r"unstable at t = 0\.[0-4].*bdf2") as failure:
        cfrom.simulate(wake.model, step=0.01, end=5, scheme="imex")
    advised = float(re.search(r"Try step = ([\d.e-]+),", str(failure.value))[1])
    for step, scheme in ((advised, "imex"), (0.01, "bdf2")):
        energy = cfrom.simulate(wake.model, step=step, end=0.5, scheme=scheme).series["energy"]
        assert energy[-1] == pytest.approx(wake.series["energy"][500], rel=0.01)


def test_a_sudden_start_is_not_taken_for_an_instability():
    lid = cfrom.Velocity(["t > 0.1", 0])
    flow = cfrom.NavierStokes(SQUARE, viscosity=0.05, boundaries={**WALLS, "top": lid})
    imex, bdf2 = (cfrom.simulate(flow, step=0.02, end=2, scheme=s).final for s in ("imex", "bdf2"))
    assert np.abs(imex - bdf2).max() < 1e-3


class CrankNicolson:
    """The trapezoidal rule with Adams and Bashforth's convection, from a `Problem` alone."""

    def __init__(self, problem, step):
        self.problem, self.step, self.system = problem, step, problem.system(2 / step, "none")

    def advance(self, now, before, time):
        problem, operators = self.problem, self.problem.operators
        w = now.u if before is None else 1.5 * now.u - 0.5 * before.u
        load = problem.forcing(time - self.step / 2) - operators.convection.vector(w, w)
        load += now.momentum / self.step - problem.viscosity / 2 * (operators.stiffness @ now.u)
        u, p = self.system.solve(2 * load, problem.constraints.values(time))
        return State(u, p / 2, operators.momentum(u), 0 * u)


def test_a_new_scheme_is_one_line_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setitem(SCHEMES, "crank-nicolson", CrankNicolson)
    exact, mesh = "0.5 - 0.5*tanh((x - 0.3 - 0.5*t)/0.4)", cfrom.box_mesh([[0, 1]], [256])
    walls = helpers.everywhere(mesh, cfrom.Velocity(exact))
    model = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, initial=exact, degree=2)
    runs = (cfrom.simulate(model, step=h, end=0.4, scheme="crank-nicolson") for h in (0.02, 0.01))
    coarse, fine = (model.error(run.final, exact, 0.4) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    case, choice = helpers.write_case(tmp_path), "time.scheme=crank-nicolson"
    assert helpers.command("run", case, "--out", tmp_path, "--set", choice) == 0
    assert cfrom.load(tmp_path / "snapshots.h5").run["scheme"] == "crank-nicolson"
