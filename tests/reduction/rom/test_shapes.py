"""ROMs over a family of shapes, against full runs at shapes that they never saw."""

import gc

import numpy as np
import pytest
import pyvista
from hypothesis import given, settings, strategies as st

import cfrom
from cfrom.fem.equations import flow as flows
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.equations.linear.system import System
from cfrom.fem.equations.operators import Operators
from cfrom.model.equation import full_model
from cfrom.reduction.inputs.sparse_grid import interpolated
from cfrom.reduction.rom.output_tests import adjoint_tests
from cfrom.solvers import choice
from tests import helpers, shapes

UNSEEN = {"H": 1.17, "q": 0.9}


@settings(max_examples=10)
@given(st.integers(0, 99))
def test_the_sparse_grid_spends_its_points_on_the_axis_that_needs_them(seed):
    def function(x):
        return [np.array([1 / (1.5 + x[0] + 0.01 * x[1]), x[2] * x[0]])]

    bounds = np.array([[-1, 2, 0], [1, 4, 5.0]])
    (found,) = interpolated(function, [0, 1, 2], bounds, [lambda t: abs(t).max() / 1e-5], 200)
    point = np.random.default_rng(seed).uniform(*bounds)
    assert np.abs(found(point) - function(point)[0]).max() < 1e-4
    assert (found.basis.orders.max(0) <= [20, 4, 2]).all() and len(found.terms) < 100


def test_the_sparse_grid_passes_over_a_corner_that_is_refused():
    def function(x):
        if x.sum() > 1.5:
            raise cfrom.InputError("There is no such shape.")
        return [np.array([x[0] ** 2 - x[1]])]

    (found,) = interpolated(
        function, [0, 1], np.array([[-1, -1], [1, 1.0]]), [lambda t: 1e9 * abs(t[0])], 50
    )
    assert found(np.array([0.3, -0.7])) == pytest.approx(0.79)


def test_a_carried_velocity_has_no_divergence_and_keeps_its_boundary_values():
    flow = shapes.disc()
    there, u = flow.with_parameters({"R": 0.06, "h": 0.03}), shapes.solve(flow).values[:]
    (v,), parts = full_model(there).fields.carry_from(full_model(flow).fields)(u), parts_of(there)
    assert np.abs(parts.operators.divergence @ u[0]).max() > 1e-5
    assert np.abs(parts.operators.divergence @ v).max() < 1e-12
    assert np.array_equal(v[parts.constraints.fixed], u[0, parts.constraints.fixed])


def test_adjoint_tests_make_an_outputs_error_second_order():
    flow = shapes.duct()
    run, model = shapes.solve(flow), full_model(flow)
    u, names = run.values[0], [n for output in model.outputs if output.tests for n in output.names]
    tests = adjoint_tests(model, u)
    change = shapes.solve(flow, nu=0.07).values[0] - u

    def errors(size):
        state = (u + size * change)[None]
        parts = (term.tested(own)(state, {}) for term, own in model.tested(tests, names))
        return np.abs(sum(parts)[0] - [run.series[name][-1] for name in names])

    assert errors(0).max() < 1e-7 and (errors(0.3) < 0.15 * errors(1) + 1e-7).all()


def test_an_unseen_steady_shape_with_heat_a_dye_and_an_inlet_that_moves():
    rom = shapes.steady_rom()
    prediction, run = rom.predict(parameters=UNSEEN), shapes.solve(rom.model, **UNSEEN)
    gaps = shapes.gaps(prediction, run)
    assert max(gaps[n] for n in ("bottom.drag", "bottom.lift", "bottom.nusselt")) < 1e-4
    assert max(gaps.values()) < 0.01 and not prediction.warnings
    assert np.abs(prediction.values[0] - run.values[0]).max() < 1e-3
    assert np.abs(prediction.pressure[0] - run.pressure[0]).max() < 1e-3
    assert 1 / 4 < prediction.expected_errors[0] / prediction.errors(run)[0][0] < 4


@pytest.mark.slow
def test_a_viscosity_and_an_inflow_with_no_parameter_are_as_good():
    walls = {"left": cfrom.Pressure("p"), "right": "outflow", "bottom": "no-slip", "top": "no-slip"}
    flow = cfrom.NavierStokes(
        helpers.SQUARE,
        viscosity="nu",
        boundaries=walls,
        forces={"bottom": cfrom.Force(1, 1)},
        parameters={"p": 0.3, "nu": 0.1, "b": 0.0},
        shape={"bottom": [0, "b*sin(pi*x)^2"]},
    )
    ranges = {"p": (0.2, 0.4), "nu": (0.07, 0.13), "b": (0, 0.2)}
    runs = cfrom.greedy_runs(flow, ranges, shapes.solve, runs=10)
    rom, run = (
        cfrom.galerkin(flow, cfrom.pod(flow, runs)),
        shapes.solve(flow, p=0.36, nu=0.08, b=0.13),
    )
    for options in (
        {"parameters": run.model.parameters},
        {"parameters": {"p": 0.24, "b": 0.13}, "viscosity": 0.08, "inflow": 1.5},
    ):
        assert shapes.gaps(rom.predict(**options), run)["bottom.drag"] < 1e-4


@pytest.mark.slow
def test_a_basis_of_few_modes_gets_its_closure_from_all_the_runs():
    flow = shapes.duct()
    runs = [shapes.solve(flow, H=H, q=q) for H in (0.8, 1.0, 1.25) for q in (0.8, 1.0, 1.2)]
    plain, run = cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=3)), shapes.solve(flow, **UNSEEN)
    before, after = (
        shapes.gaps(rom.predict(parameters=UNSEEN), run)["bottom.nusselt"]
        for rom in (plain, cfrom.calibrate(plain, runs))
    )
    assert after < min(before, 2e-4)


@pytest.mark.slow
def test_a_wake_between_only_two_shapes_warns():
    flow, options = (
        shapes.disc("wake.msh"),
        {"step": 1e-3, "start": 5, "end": 5.7, "scheme": "imex"},
    )
    inlet = cfrom.Velocity(["6*y*(0.41 - y)/0.41^2", 0])
    flow = shapes.disc("wake.msh", boundaries=parts_of(flow).data.boundaries | {"in": inlet})
    runs = [cfrom.simulate(flow.with_parameters({"R": R}), **options) for R in (0.045, 0.055)]
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=8)), runs, "cf-linear")
    said = (
        "only two values of R" in str(rom.predict(parameters={"R": R}).warnings)
        for R in (0.045, 0.05)
    )
    assert [*said] == [False, True]


def test_only_the_fields_need_the_mesh(monkeypatch, tmp_path):
    cfrom.save(tmp_path / "rom.h5", shapes.steady_rom())
    rom, wanted = cfrom.load(tmp_path / "rom.h5"), shapes.steady_rom().predict(parameters=UNSEEN)
    with monkeypatch.context() as patch:
        patch.setattr(flows, "assemble_flow", pytest.fail)
        prediction = rom.predict(parameters=UNSEEN)
        for name in ("series", "series_errors"):
            for key, values in getattr(wanted, name).items():
                assert getattr(prediction, name)[key] == pytest.approx(values, 1e-6, 1e-10)
    files = cfrom.write_vtk(tmp_path / "p.pvd", prediction, pressure=True)
    assert pyvista.read(files[1]).bounds[3] == pytest.approx(1.17)


@pytest.mark.parametrize(
    "method",
    helpers.slow_for(
        ["cf-linear", "galerkin", "auto", "cf-trajectory", "leray"],
        "auto",
        "cf-trajectory",
        "leray",
    ),
)
def test_an_unseen_shape_in_time_under_an_inflow_that_changes(method):
    rom = shapes.rom_in_time(method)
    run = shapes.march(rom.model, H=1.12)
    prediction = rom.predict(parameters={"H": 1.12})
    errors, floors = map(helpers.rms, prediction.errors(run))
    gaps = shapes.gaps(prediction, run, first=5)
    print(errors, floors, helpers.rms(prediction.expected_errors), gaps, prediction.warnings)
    assert errors < 2 * floors and 1 / 4 < helpers.rms(prediction.expected_errors) / errors < 4
    assert max(gaps[n] for n in ("energy", "bottom.drag", "bottom.lift", "bottom.nusselt")) < 0.03
    assert np.abs(prediction.values[-1] - run.values[-1]).max() < 0.02


@pytest.mark.slow
def test_the_stress_is_found_on_each_runs_own_shape():
    """With all the modes there is none, but for what the interpolation misses."""
    flow, runs = shapes.runs_in_time()
    runs = [run.window(0.5, every=5) for run in runs]
    plain = cfrom.galerkin(flow, cfrom.pod(flow, runs))
    closed = cfrom.calibrate(plain, runs, "cf-quadratic", strength=1.0, stress_rank="d")
    ours, theirs = (rom.predict(parameters={"H": 0.8}).coefficients for rom in (closed, plain))
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


def test_an_initial_state_lies_on_the_shape_that_is_asked_for():
    rom, run = shapes.rom_in_time(), shapes.runs_in_time()[1][0].window(0.5)
    prediction = rom.predict(
        times=run.times, start=0.5, initial=run.values[0], parameters={"H": 0.8}
    )
    errors, floors = prediction.errors(run)
    assert errors[0] == pytest.approx(floors[0], 1e-3)


@pytest.mark.parametrize("kind", helpers.slow_for(["periodic", "slip", "burgers", "3D"], "3D"))
def test_other_kinds_of_steady_flow(kind):
    mesh, bump = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4]), "b*sin(pi*x/2)^2"
    walls = {"bottom": "no-slip", "top": "no-slip", "right": "outflow"}
    given = {"viscosity": 0.05, "parameters": {"b": 0.1}, "shape": {"bottom": [0, bump]}}
    given["boundaries"] = walls | {"left": cfrom.Velocity(["4*y*(1 - y)", 0])}
    if kind == "periodic":
        given["boundaries"] = {
            "bottom": "no-slip",
            "top": "no-slip",
            "left": cfrom.Periodic("right"),
        }
        given["forcing"] = [0.4, 0]
    if kind == "slip":
        given["boundaries"]["bottom"] = "slip"
    if kind == "3D":
        mesh = cfrom.box_mesh([[0, 2], [0, 1], [0, 1]], [4, 3, 2])
        given["shape"] = {"bottom": [0, bump, 0], "front": "slide", "back": "slide"}
        inlet = cfrom.Velocity(["16*y*(1 - y)*z*(1 - z)", 0, 0])
        given["boundaries"] = walls | {"left": inlet, "front": "no-slip", "back": "no-slip"}
    flow = (cfrom.Burgers if kind == "burgers" else cfrom.NavierStokes)(mesh, **given)
    runs = [shapes.solve(flow, b=b) for b in (0.05, 0.1, 0.18, 0.26, 0.3)]
    prediction = cfrom.galerkin(flow, cfrom.pod(flow, runs)).predict(parameters={"b": 0.22})
    run = shapes.solve(flow, b=0.22)
    assert np.abs(prediction.values[0] - run.values[0]).max() < 2e-4
    assert shapes.gaps(prediction, run)["energy"] < 1e-4


def test_shapes_that_the_rom_cannot_know():
    rom = shapes.steady_rom()
    with pytest.raises(cfrom.InputError, match=r"b shapes the mesh, and is 0.1. All .* had b = 0"):
        rom.predict(parameters={"b": 0.1})
    with pytest.raises(cfrom.InputError, match="H can't change in time"):
        shapes.rom_in_time().predict(parameters={"H": "1 + 0.1*t"})
    with pytest.raises(cfrom.InputError, match="another shape than the prediction"):
        rom.predict(parameters=UNSEEN).errors(shapes.solve(rom.model))
    with pytest.warns(cfrom.RomWarning, match="H is 1.4, and training had 0.8 to 1.25"):
        rom.predict(parameters={"H": 1.4})


def test_runs_that_share_a_shape_other_than_the_models():
    flow = shapes.duct()
    runs = [shapes.solve(flow, H=1.2, q=q) for q in (0.8, 0.9, 1.1, 1.2)]
    rom = cfrom.galerkin(flow, cfrom.pod(flow, runs))
    gaps = shapes.gaps(rom.predict(parameters={"H": 1.2}), shapes.solve(flow, H=1.2))
    assert max(gaps.values()) < 1e-3
    with pytest.raises(cfrom.InputError, match=r"H shapes the mesh, and is 1. "):
        rom.predict()


def test_the_adjoint_is_the_same_by_iteration(petsc, monkeypatch):
    flow = shapes.duct()
    model, u = full_model(flow), shapes.solve(flow).values[0]
    direct = adjoint_tests(model, u)
    monkeypatch.setattr(choice, "_iterates", lambda *_, **__: True)
    assert np.abs(adjoint_tests(model, u) - direct).max() < 1e-6 * np.abs(direct).max()


def test_the_shapes_of_the_grid_leave_no_matrices_behind():
    flow = shapes.duct()
    runs = [shapes.solve(flow, H=H) for H in (0.8, 1.1, 1.25)]
    basis = cfrom.pod(flow, runs)
    gc.collect()
    before = sum(isinstance(own, Operators | System) for own in gc.get_objects())
    gc.disable()
    try:
        cfrom.galerkin(flow, basis)
        assert sum(isinstance(own, Operators | System) for own in gc.get_objects()) <= before
    finally:
        gc.enable()
