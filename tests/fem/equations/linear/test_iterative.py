import numpy as np
import pytest

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.equations.linear.iterative import IterativeProjection
from cfrom.solvers import multigrid
from tests import helpers


@pytest.mark.slow
@pytest.mark.parametrize("outlet", ["outflow", "slip"])
@pytest.mark.parametrize("cells", [[30, 20], [10, 7, 7]], ids=["2D", "3D"])
def test_it_gives_what_a_factorisation_does(monkeypatch, cells, outlet):
    monkeypatch.setattr(multigrid, "_LARGEST_DIRECT", {2: 0, 3: 0})
    mesh = cfrom.box_mesh([[0, 1]] * len(cells), cells, grading=[1, 30, 1][: len(cells)])
    lid = cfrom.Velocity(["x*(1 - x)", 0, 0][: len(cells)])
    sides = {**helpers.everywhere(mesh, "no-slip"), "top": lid, "right": outlet}
    parts = parts_of(cfrom.NavierStokes(mesh, viscosity=1, boundaries=sides))
    parts.projector.whole, random = True, np.random.default_rng(0)
    load = parts.operators.mass @ random.normal(size=parts.space.size)
    given = (
        load,
        parts.constraints.values(0),
        1e-4 * random.normal(size=parts.space.pressure_size),
    )
    iterative = IterativeProjection(parts.operators, parts.constraints, parts.gauge, "scipy")
    found = iterative.solve(0 * load, *given, 1e-9)
    assert iterative._laplacian._factors is None
    for ours, theirs in zip(found, parts.projector.solve(*given), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6 * np.abs(theirs).max())
