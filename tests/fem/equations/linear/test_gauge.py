"""The pressure where the equations leave it free."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.model.equation import full_model
from tests import helpers


def voxels(filled, fives):
    """Cubes of five tetrahedra, which leave corner cells, or of six with one diagonal."""
    corners, cells = np.array(list(itertools.product((0, 1), repeat=3))), []
    steps = np.array([np.eye(3, dtype=int)[list(p)] for p in itertools.permutations(range(3))])
    for origin in np.argwhere(filled):
        odd = (corners + origin).sum(1) % 2 == 1
        tips = [[c, *(c ^ np.eye(3, dtype=int))] for c in corners[~odd]]
        six = np.concatenate([np.zeros((6, 1, 3), int), steps.cumsum(1)], axis=1)
        cells += list(origin + (np.array([corners[odd], *tips]) if fives else six))
    points = np.reshape(cells, (-1, 3)) / 3
    return cfrom.make_mesh(points, np.arange(len(points)).reshape(-1, 4), "tetra")


def poiseuille(mesh, **more):
    walls = {"all": cfrom.Velocity(["y*(1 - y)", 0, 0])}
    return cfrom.NavierStokes(mesh.named({"all": "unnamed"}), viscosity=1, boundaries=walls, **more)


def pressure_miss(flow, pressure):
    gap = pressure + 2 * parts_of(flow).space.pressure.points[:, 0]
    return np.ptp(gap)


@pytest.mark.slow
def test_a_linear_pressure_is_exact_in_corner_cells(solver):
    flow = poiseuille(voxels(np.ones((3, 3, 3)), fives=True), probes={"corner": [0, 0, 0]})
    result = cfrom.solve_steady(flow, solver=solver)
    assert parts_of(flow).gauge.corners >= 4
    assert result.series["corner.p"] == pytest.approx([1])
    assert pressure_miss(flow, result.pressure[0]) < 1e-7


@settings(max_examples=12)
@given(st.lists(st.booleans(), min_size=9, max_size=9), st.booleans())
def test_and_in_any_cubes_that_stick_out(bumps, fives):
    filled = np.ones((3, 3, 3), bool)
    filled[:, :, 2] = np.reshape(bumps, (3, 3))
    flow = poiseuille(voxels(filled, fives))
    assert pressure_miss(flow, cfrom.solve_steady(flow).pressure[0]) < 1e-7


@pytest.mark.parametrize("scheme", ["bdf2", "imex"])
def test_the_force_on_corner_cells_is_the_same_in_the_rom(scheme):
    mesh = voxels(np.ones((3, 3, 3)), fives=True).named({"end": "x < 1e-9", "rest": "unnamed"})
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=1,
        boundaries=helpers.everywhere(mesh, cfrom.Velocity(["y*(1 - y)", 0, 0])),
        initial=["y*(1 - y)", 0, 0],
        forces={"end": cfrom.Force(1, 1, area=2)},
    )
    run, model = cfrom.simulate(flow, step=0.1, end=0.3, scheme=scheme), full_model(flow)
    assert run.series["end.drag"] == pytest.approx([-1] * 4)
    forces = model.outputs[0]
    terms = model.tested(forces.tests(), forces.names)
    drag = sum(term.tested(tests)(run.final[None], {})[0, 0] for term, tests in terms)
    assert drag == pytest.approx(-1)


def chambers(dim, second, **more):
    boxes = [([[x, x + size]] + [[0, 1]] * (dim - 1), [3] * dim) for x, size in ((0, 1), (2, 2))]
    mesh = cfrom.make_mesh(*helpers.blocks(*boxes))
    mesh = mesh.named({"a": "x < 1e-9", "b": "x > 3.999", "walls": "unnamed"})
    first = more.pop("first", "no-slip")
    walls = {"a": first, "b": second, "walls": "no-slip"}
    return cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls, **more)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("end", "level"), [("no-slip", 3), ("outflow", 4)])
def test_each_closed_region_has_a_mean_of_zero(solver, dim, end, level):
    flow = chambers(dim, end, forcing=[1, 0, 0][:dim])
    x = parts_of(flow).space.pressure.points[:, 0]
    for result in (
        cfrom.solve_steady(flow, solver=solver),
        cfrom.simulate(flow, step=1, end=2, solver=solver),
    ):
        assert result.pressure[-1] == pytest.approx(x - np.where(x < 1.5, 0.5, level), abs=1e-7)


@pytest.mark.parametrize("end", [cfrom.Velocity([1, 0]), "outflow"])
def test_each_closed_region_must_balance_its_own_flux(end):
    with pytest.raises(cfrom.InputError, match=r"flux of 1 into .* between \(0, 0\) and \(1, 1\)"):
        chambers(2, end, first=cfrom.Velocity([1, 0]))
