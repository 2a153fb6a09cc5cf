"""The pressure correction, against the coupled scheme and against exact flows."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.spaces.convection import add_convection
from cfrom.fem.spaces.open_convection import add_open_terms
from cfrom.fem.stepping.split import run
from cfrom.solvers import choice
from tests import helpers

INFLOW = cfrom.Velocity(["4*y*(1 - y)*(1 - cos(4*t))/2", 0])
STIR = ["sin(3*t)*y", "sin(2*t)*x^2"]
FLAT = {"left": INFLOW, "right": "outflow", "top": "no-slip", "bottom": "no-slip"}
CONDITIONS = {
    "outflow": {},
    "open": {"right": "open", "left": cfrom.Velocity(["4*y*(1 - y)*sin(8*t)^3", 0])},
    "slip": {"top": "slip"},
    "closed": {"left": "no-slip", "right": "slip"},
    "pressure": {"left": cfrom.Pressure("sin(4*t)^2*(1 + y)")},
    "periodic": {"left": cfrom.Periodic("right"), "right": None},
}


def duct(changes, kind=None):
    walls = {name: value for name, value in {**FLAT, **changes}.items() if value}
    return cfrom.NavierStokes(
        cfrom.box_mesh([[0, 2], [0, 1]], [10, 6], kind),
        viscosity=0.02,
        boundaries=walls,
        forcing=STIR,
        forces={"bottom": cfrom.Force(1, 2, center=[0.3, 0.2])},
        probes={"a": [0.7, 0.4]},
    )


def curved_slip():
    mesh = cfrom.read_mesh(helpers.MESHES / "v41.msh")
    mesh = mesh.named(
        {"in": "x < 1e-6", "out": "x > 2.2 - 1e-6", "side": "abs(y - 0.205) > 0.2049"}
    )
    inflow = cfrom.Velocity(["0.3*sin(2*t)^2", 0])
    walls = {"in": inflow, "out": "outflow", "side": "slip", "obstacle": "slip"}
    forces = {"obstacle": cfrom.Force(1, 0.1)}
    return cfrom.NavierStokes(mesh, viscosity=0.01, boundaries=walls, forces=forces)


def cube():
    mesh = cfrom.box_mesh([[0, 1]] * 3, [3] * 3)
    lid = cfrom.Velocity(["sin(pi*x)*sin(pi*z)*sin(2*t)^2", 0, 0])
    walls = {**helpers.everywhere(mesh, "no-slip"), "top": lid, "right": "outflow"}
    return cfrom.NavierStokes(
        mesh, viscosity=0.02, boundaries=walls, forces={"bottom": cfrom.Force(1, 1)}
    )


FLOWS = {
    **{name: lambda changes=changes: duct(changes) for name, changes in CONDITIONS.items()},
    "quadrilaterals": lambda: duct({}, "quad"),
    "curved slip": curved_slip,
    "3D": cube,
}
OTHERS = ("quadrilaterals", "curved slip", "3D")  # each has kernels of its own to compile


def gaps(first, second):
    """Of the velocity, the pressure and the outputs at the end, each against its size."""
    outputs = ([values[-1] for values in run.series.values()] for run in (first, second))
    pairs = (first.final, second.final), (first.pressure[-1], second.pressure[-1]), outputs
    return np.array([helpers.rms(np.subtract(a, b)) / helpers.rms(b) for a, b in pairs])


@pytest.mark.parametrize("name", helpers.slow_for(FLOWS, *OTHERS))
def test_it_meets_the_coupled_scheme_at_second_order(name):
    flow = FLOWS[name]()
    coarse, fine = (
        gaps(
            *(
                cfrom.simulate(flow, step=step, end=0.6, start=0.6, scheme=s)
                for s in ("split", "imex")
            )
        )
        for step in (0.002, 0.001)
    )
    assert (fine < 1e-3).all() and (coarse > 3.3 * fine).all()


@pytest.mark.parametrize(
    "name", helpers.slow_for(["outflow", "closed", "curved slip", "3D"], *OTHERS)
)
def test_iterating_gives_what_factorising_does(name, solver, monkeypatch):
    flow, options = FLOWS[name](), {"step": 0.005, "end": 0.3, "start": 0.3, "scheme": "split"}
    direct = cfrom.simulate(flow, solver="scipy", **options)
    monkeypatch.setattr(choice, "_LARGEST_SCALAR", {2: 0, 3: 0})
    assert gaps(cfrom.simulate(flow, solver=solver, **options), direct).max() < 1e-6


def test_it_settles_on_the_steady_flow():
    flow = helpers.channel(cfrom.read_mesh(helpers.MESHES / "wake.msh"), viscosity=4e-3)
    run, steady = cfrom.simulate(flow, step=0.005, end=25, scheme="split"), cfrom.solve_steady(flow)
    assert np.abs(run.final - steady.final).max() < 1e-7
    for name in ("obstacle.drag", "obstacle.lift", "front.p"):
        assert run.series[name][-1] == pytest.approx(steady.series[name][0], abs=1e-6)


@pytest.mark.parametrize("name", ["outflow", "closed", "pressure"])
def test_its_snapshots_are_free_of_divergence(name):
    run = cfrom.simulate(flow := FLOWS[name](), step=0.01, end=0.5, interval=0.1, scheme="split")
    assert np.abs(parts_of(flow).operators.divergence @ run.values.T).max() < 1e-11


@pytest.mark.slow
def test_its_rom_is_as_good_as_that_of_the_coupled_scheme(wake):
    def errors(run):
        training = run.window(end=9)
        rom = cfrom.galerkin(run.model, cfrom.pod(run.model, training, rank=6))
        found = cfrom.calibrate(rom, training).predict(times=run.times).errors(run)
        return [helpers.rms(part) for part in found]

    run = cfrom.simulate(wake.model, step=1e-3, end=11, start=8, interval=0.01, scheme="split")
    assert errors(run) == pytest.approx(errors(wake), rel=0.05)


def test_a_later_end_goes_on_from_the_stored_run(tmp_path):
    flow, options = duct({}), {"step": 0.005, "interval": 0.05, "scheme": "split"}
    cfrom.simulate(flow, end=0.2, file=tmp_path / "a.h5", **options)
    resumed = cfrom.simulate(flow, end=0.5, file=tmp_path / "a.h5", **options)
    whole = cfrom.simulate(flow, end=0.5, **options)
    assert np.abs(resumed.values[:] - whole.values).max() < 1e-11
    for name, values in whole.series.items():
        assert resumed.series[name] == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize("switch", ["t > 0", "min(1, t/1e-4)", "t > 0.1", "1 - 2*(t > 0.1)"])
def test_an_inflow_may_jump(switch):
    flow = duct({"left": cfrom.Velocity([f"4*y*(1 - y)*({switch})", 0]), "right": "open"})
    split, imex = (cfrom.simulate(flow, step=0.02, end=1, scheme=s) for s in ("split", "imex"))
    assert gaps(split, imex).max() < 0.02


def test_a_second_core_changes_nothing(monkeypatch):
    flow, options = duct({}), {"step": 0.01, "end": 0.5, "interval": 0.1, "scheme": "split"}
    one = cfrom.simulate(flow, **options)
    monkeypatch.setattr(run, "_THREADED", 0)
    assert gaps(cfrom.simulate(flow, **options), one).max() < 1e-11


@given(st.integers(0, 999))
def test_its_compiled_convection_has_the_terms_of_open_sides_and_inlets(seed):
    """So fast a field draws fluid in through both ends."""
    flow = duct({"left": cfrom.Pressure(1), "right": "open"})
    convection = parts_of(flow).operators.convection
    random, count = np.random.default_rng(seed), len(flow.points)
    w, place = 30 * random.normal(size=(count, 2)), random.permutation(count)
    moved, found = np.empty((count, 2)), np.zeros((count, 2))
    moved[place] = w
    add_convection((packed := convection.packed(place)).inside, moved.ravel(), found.ravel())
    add_open_terms(packed, moved.ravel(), found.ravel())
    assert found[place].ravel() == pytest.approx(convection.vector(w.ravel(), w.ravel()), abs=1e-9)
