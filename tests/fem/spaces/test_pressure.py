"""A given pressure, against the flows of Poiseuille and Womersley."""

import numpy as np
import pytest
from scipy import sparse

import cfrom
from cfrom.fem.equations.flow import parts_of
from tests import helpers

OMEGA, NU = 2 * np.pi, 0.05


def channel(left, right="outflow", dim=2, across=2, **options):
    mesh = cfrom.box_mesh([[0, 2], [0, 1], [0, 1]][:dim], [2, across, 1][:dim])
    ends = {"left": cfrom.Pressure(left), "right": right, "top": "no-slip", "bottom": "no-slip"}
    options = {"viscosity": NU, "forces": {"bottom": cfrom.Force(1, 2, area=2)}, **options}
    return cfrom.NavierStokes(
        mesh, boundaries={**helpers.everywhere(mesh, "slip"), **ends}, **options
    )


def womersley(x, t):
    """Between plates, for the pressure gradient -cos(OMEGA t)."""
    k = np.sqrt(1j * OMEGA / NU)
    shape = (1 - np.cosh(k * (x[1] - 0.5)) / np.cosh(k / 2)) / (1j * OMEGA)
    return [(shape * np.exp(1j * OMEGA * t)).real, *[0] * (len(x) - 1)]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("level", [0, 1000])
def test_poiseuille(dim, level, solver):
    flow = channel(level + 0.8, cfrom.Pressure(level), dim, probes={"a": [0.5, 0.5, 0.5][:dim]})
    result = cfrom.solve_steady(flow, solver=solver)
    assert flow.error(result.final, ["4*y*(1 - y)", 0, 0][:dim]) < 1e-6
    assert result.series["a.p"][0] == pytest.approx(level + 0.6, abs=1e-6)
    forces = cfrom.force_statistics(result, "bottom")
    assert (forces["drag"], forces["lift"]) == pytest.approx((0.4, -2 * level - 0.8), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "step"), [("bdf2", 0.2), ("imex", 5e-3), ("backward-euler", 1)])
def test_a_coarse_inlet_is_stable_at_a_reynolds_number_of_a_thousand(scheme, step):
    """The plain Galerkin form blows up here before t = 3."""
    mesh, exact = cfrom.box_mesh([[0, 4], [0, 1]], [24, 10]), ["4*y*(1 - y)", 0]
    walls = {**helpers.WALLS, "left": cfrom.Pressure(0.032), "right": "outflow"}
    start = ["4*y*(1 - y) + 0.05*sin(4*pi*y)*cos(x)", 0]
    flow = cfrom.NavierStokes(mesh, viscosity=1e-3, boundaries=walls, initial=start)
    result = cfrom.simulate(flow, step=step, end=30, scheme=scheme)
    assert flow.error(result.final, exact) < flow.error(result.values[0], exact) / 10


@pytest.mark.slow
def test_an_inlet_on_an_unstructured_mesh_stays_calm():
    """Cells that touch the inlet at one corner need the term too."""
    mesh = helpers.channel(cfrom.read_mesh(helpers.MESHES / "wake.msh")).mesh
    walls = {"wall": "no-slip", "obstacle": "no-slip", "in": cfrom.Pressure(0.6), "out": "open"}
    start = ["6*y*(0.41 - y)/0.41^2", 0]
    flow = cfrom.NavierStokes(mesh, viscosity=1e-3, boundaries=walls, initial=start)
    state = cfrom.simulate(flow, step=0.02, end=4).final
    assert np.abs(state.reshape(-1, 2)[flow.points[:, 0] < 1e-9]).max() < 1.8


@pytest.mark.parametrize("dim", [2, 3])
def test_newtons_matrix_is_the_derivative_at_an_inlet(dim):
    flow = channel(1, dim=dim, viscosity=1e-3)
    parts, random = parts_of(flow), np.random.default_rng(0)
    convection, space = parts.operators.convection, parts.space.velocity
    u, v = random.normal(size=(2, flow.points.size))
    u += flow.interpolate([3, 0, 0][:dim])
    assert convection.gains(u).any()
    ahead, behind = (convection.vector(w, w) for w in (u + 1e-6 * v, u - 1e-6 * v))
    transport, coupling = convection.matrices(u, newton=True)
    blocks = coupling + transport[:, None, None] * np.eye(dim)
    matrix = sparse.bsr_array((blocks, space.pattern.indices, space.pattern.indptr))
    assert matrix @ v == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)


def test_a_hydrostatic_pressure_moves_nothing():
    flow = channel("1 - y", cfrom.Pressure("1 - y"), forcing=[0, -1])
    assert np.abs(cfrom.simulate(flow, step=0.1, end=1).values[:]).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "scheme"), [(2, "bdf2"), (2, "imex"), (3, "bdf2")])
def test_womersley_converges_at_second_order(dim, scheme):
    flow = channel("2*cos(2*pi*t)", dim=dim, across=32, initial=womersley)
    errors = [
        flow.error(cfrom.simulate(flow, step=step, end=0.75, scheme=scheme).final, womersley, 0.75)
        for step in (0.025, 0.0125)
    ]
    assert errors[1] < 1e-3 and 3.4 < errors[0] / errors[1] < 4.6


@pytest.mark.slow
@pytest.mark.parametrize("method", ["galerkin", "cf-linear", "auto"])
def test_a_rom_follows_a_pressure_that_it_has_not_seen(tmp_path, method):
    flow = channel("sin(2*pi*t) + (t > 2)*0.5*sin(9*(t - 2))", across=12)
    full = cfrom.simulate(flow, step=0.002, end=3, interval=0.02, scheme="imex")
    training = full.window(0, 2)
    rom = cfrom.galerkin(flow, cfrom.pod(flow, training, rank=5))
    cfrom.save(
        tmp_path / "a.h5", rom if method == "galerkin" else cfrom.calibrate(rom, training, method)
    )
    prediction = cfrom.load(tmp_path / "a.h5").predict(times=full.times)
    assert np.abs(prediction.values[:] - full.values[:]).max() < 0.01 * np.ptp(full.values[:])
    for name in ("bottom.drag", "bottom.lift"):
        wanted = full.series[name][::10]
        assert prediction.series[name] == pytest.approx(wanted, abs=0.02 * np.ptp(wanted))
    assert prediction.pressure[-1] == pytest.approx(full.pressure[-1], abs=1e-3)


def test_a_roms_inflow_scales_the_pressure():
    full = cfrom.simulate(channel("sin(5*t)", across=8), step=0.005, end=2, interval=0.02)
    rom = cfrom.galerkin(full.model, cfrom.pod(full.model, full, rank=4))
    halved = rom.predict(times=full.times, inflow=0.5).values[:]
    assert halved == pytest.approx(full.values[:] / 2, abs=2e-3)


def test_a_function_is_stored_if_it_is_steady(tmp_path):
    cfrom.solve_steady(channel(lambda x, t: 0.8 + 0 * x[1]), file=tmp_path / "a.h5")
    flow = cfrom.load(tmp_path / "a.h5").model
    assert flow.error(cfrom.solve_steady(flow).final, ["4*y*(1 - y)", 0]) < 1e-9


def test_a_steady_flow_between_slip_walls_keeps_its_speed_or_is_refused():
    def plug(pressure):
        ends = {"left": cfrom.Pressure(pressure), "right": cfrom.Pressure(1)}
        walls = {**helpers.everywhere(helpers.SQUARE, "slip"), **ends}
        start = ["1 + cos(pi*y)", 0]
        return cfrom.NavierStokes(helpers.SQUARE, viscosity=1, boundaries=walls, initial=start)

    assert cfrom.solve_steady(plug(1)).final[::2] == pytest.approx(1, abs=1e-4)
    with pytest.raises(cfrom.InputError, match="no steady state"):
        cfrom.solve_steady(plug(2))


def test_a_net_force_may_be_carried_out_through_free_ends():
    exact, slope = "2 + cos(pi*x)", "-pi*sin(pi*x)"
    mesh, forcing = cfrom.box_mesh([[0, 1]], [40]), f"({exact})*{slope} + 0.1*pi^2*cos(pi*x)"
    options = {"boundaries": helpers.everywhere(mesh, "outflow"), "initial": exact, "degree": 2}
    flow = cfrom.Burgers(mesh, viscosity=0.1, forcing=forcing, **options)
    assert flow.error(cfrom.solve_steady(flow).final, exact) < 1e-3


def test_refusals():
    with pytest.raises(cfrom.InputError, match="pressure on 'left' needs 1 component"):
        channel([1, 0])
    with pytest.raises(cfrom.InputError, match="Burgers' equation has none"):
        cfrom.Burgers(
            helpers.SQUARE, viscosity=1, boundaries={**helpers.WALLS, "left": cfrom.Pressure(1)}
        )
