"""Eigenmodes against exact rates, a dense form of the equations, and runs in time."""

import json

import numpy as np
import pytest
from scipy import linalg

import cfrom
from cfrom.fem.equations.flow import parts_of, with_start
from cfrom.fem.stability import modes as checks
from cfrom.fem.stability.disturbances import COMPLEX_COSTS
from cfrom.solvers.eigen import survey
from tests import helpers
from tests.steady_states import eigenvalues, layer, layer_growth, mixing_layer, steady


@pytest.mark.parametrize(("rayleigh", "viscosity"), [(300, 1.0), (900, 7.0), (2000, 0.02)])
def test_a_heated_layer_grows_at_its_exact_rate(solver, rayleigh, viscosity):
    found = eigenvalues(layer(rayleigh, viscosity), solver=solver)
    assert np.abs(found / layer_growth(rayleigh, viscosity) - 1).min() < 1e-3
    assert (found[0].real > 0) == (rayleigh > 658)


def test_the_layer_in_3d():
    first = eigenvalues(layer(2000, dimension=3, cells=(6, 5, 1)), 1)[0]
    assert first == pytest.approx(layer_growth(2000), 0.01)


def test_burgers_in_1d_has_the_rates_of_convection_and_diffusion():
    mesh = cfrom.box_mesh([[0, 1]], [60])
    ends = helpers.everywhere(mesh, cfrom.Velocity(1))
    found = eigenvalues(cfrom.Burgers(mesh, viscosity=0.1, degree=2, boundaries=ends), 4)
    assert found == pytest.approx(-2.5 - 0.1 * (np.pi * np.arange(1, 5)) ** 2, 1e-4)


def channel(reynolds, cells):
    mesh = cfrom.box_mesh([[0, 2 * np.pi], [-1, 1]], cells, "quad", grading=[1, 10])
    walls = {"left": cfrom.Periodic("right"), "top": "no-slip", "bottom": "no-slip"}
    return cfrom.NavierStokes(
        mesh, viscosity=1 / reynolds, forcing=[2 / reynolds, 0], boundaries=walls
    )


def test_a_shear_wave_at_a_high_reynolds_number_leads_the_slow_modes():
    """Orszag (1971): plane Poiseuille flow at Re 10,000 has c = 0.23752649 + 0.00373967 i."""
    run = steady(channel(1e4, [12, 64])).run
    assert run["stable"] is False and len(run["warnings"]) == 1
    assert run["eigenvalues"][0] == [pytest.approx(0.00373967, 0.05), pytest.approx(0.237526, 2e-3)]


def test_a_wave_on_the_scale_of_the_cells_is_no_mode_of_the_flow():
    """This flow is stable, and its mesh is too coarse to be."""
    run = steady(channel(4000, [8, 20]))
    assert run.run["stable"] and run.run["eigenvalues"][0] == pytest.approx(
        [-(np.pi**2) / 16000, 0], 1e-3
    )
    (warning,) = run.run["warnings"]
    assert "Refine the mesh" in warning and "unstable" not in warning
    assert "Refine the mesh" in cfrom.eigenmodes(run, 1).warnings[0]


def everything(dimension=2):
    """An open, buoyant flow with a slip wall, a cooled wall and a dye."""
    mesh = cfrom.box_mesh([[0, 2], [0, 1], [0, 1]][:dimension], [[5, 3], [3, 2, 1]][dimension - 2])
    inflow = cfrom.Velocity(["sin(pi*y/2)", "0.2*sin(pi*y)", 0][:dimension])
    shut = helpers.everywhere(mesh, "insulated")
    return cfrom.Boussinesq(
        mesh,
        viscosity=0.05,
        diffusivity=0.08,
        buoyancy=[0.01, 0.1, 0][:dimension],
        reference=300,
        boundaries=helpers.everywhere(mesh, "slip")
        | {"left": inflow, "right": "open", "bottom": "no-slip"},
        thermal_boundaries=shut
        | {"left": cfrom.Temperature(300), "bottom": cfrom.Transfer(0.3, 320)},
        scalars={"dye": cfrom.Scalar(0.03, shut | {"left": cfrom.Value("y")})},
    )


def dense_problem(flow, state):
    """The mass, the Jacobian by differences of the loads, and a basis of the allowed states."""
    parts = parts_of(flow)
    size, operators = parts.space.size, parts.operators

    def load(x):
        pairs = [(scalar, x[parts.entries[scalar.name]]) for scalar in parts.scalars]
        force = parts.forcing(0.0) + sum(scalar.buoyancy_load(c) for scalar, c in pairs)
        rest = (scalar.load(x[:size], c, 0.0) for scalar, c in pairs)
        return np.concatenate([operators.load(x[:size], force, flow.viscosity), *rest])

    free = parts.constraints.extension.toarray()
    allowed = linalg.block_diag(
        free @ linalg.null_space(operators.divergence @ free, 1e-10),
        *(np.eye(scalar.size)[:, scalar.boundaries.free] for scalar in parts.scalars),
    )
    slopes = np.array([load(state + 1e-4 * x) - load(state - 1e-4 * x) for x in allowed.T]).T / 2e-4
    return allowed.T @ flow.mass @ allowed, slopes, allowed


@pytest.mark.parametrize("aimed", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_all_terms_against_a_dense_form(monkeypatch, dimension, aimed):
    if aimed:  # the modes then get complex shifts as soon as they are located
        monkeypatch.setattr(survey, "_STEPS", 5)
        monkeypatch.setitem(COMPLEX_COSTS, dimension, 0)
    run = steady(flow := everything(dimension), stability=False)
    found = cfrom.eigenmodes(run, 8)
    mass, slopes, allowed = dense_problem(flow, run.values[0])
    exact = linalg.eigvals(allowed.T @ slopes, mass)
    exact = exact[np.argsort(-exact.real)]
    assert found.eigenvalues == pytest.approx(exact[exact.imag >= 0][:8], 1e-5)
    assert found.stable and found.residuals.max() < 1e-5
    # Each mode is allowed, and with its pressure it meets the equations of the free velocities.
    parts, amounts = parts_of(flow), np.linalg.lstsq(allowed, found.modes)[0]
    assert np.abs(allowed @ amounts - found.modes).max() < 1e-8
    left = (slopes @ amounts - flow.mass @ found.modes * found.eigenvalues)[: parts.space.size]
    left = parts.constraints.restriction @ (left - parts.operators.gradient @ found.pressures)
    assert np.abs(left).max() < 1e-5 * np.abs(flow.mass @ found.modes).max()


@pytest.mark.parametrize(("length", "speed"), [(1e-4, 30.0), (2e3, 1e-3)])
def test_the_units_do_not_matter(length, speed):
    scaled = eigenvalues(mixing_layer(length=length, speed=speed), 3) * length / speed
    assert scaled == pytest.approx(eigenvalues(mixing_layer(), 3), 1e-6)


def test_levels_and_motions_that_nothing_holds_are_left_out():
    """A uniform stream between slip walls, with a dye that no wall sets."""
    mesh = cfrom.box_mesh([[0, 1], [0, 2]], [4, 8], "quad")
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.1,
        initial=[1, 0],
        boundaries={"left": cfrom.Periodic("right"), "top": "slip", "bottom": "slip"},
        scalars={"dye": cfrom.Scalar(0.03, {"top": "insulated", "bottom": "insulated"}, "y")},
    )
    found = cfrom.eigenmodes(run := steady(flow), 2)
    assert found.eigenvalues == pytest.approx(-np.array([0.03, 0.1]) * np.pi**2 / 4, 1e-3)
    assert run.run["stable"] and not run.run["warnings"]
    dye = found.modes[:, 0].real
    assert not flow.velocity(dye).any() and np.abs(flow.scalar(dye, "dye")).max() == pytest.approx(
        1
    )


@pytest.mark.parametrize("cell_type", ["quad", "triangle"])
def test_rolls_that_may_slide_are_stable(cell_type):
    flow = cfrom.Boussinesq(
        cfrom.box_mesh([[0, 2], [0, 1]], [12, 6], cell_type),
        viscosity=1,
        diffusivity=1,
        buoyancy=[0, 3000],
        boundaries={"left": cfrom.Periodic("right"), "bottom": "no-slip", "top": "no-slip"},
        thermal_boundaries={"bottom": cfrom.Temperature(1), "top": cfrom.Temperature(0)},
    )
    rest = cfrom.eigenmodes(steady(flow), 1)
    settled = cfrom.simulate(with_start(flow, rest.disturbed(0.2)), end=1.5, progress=False)
    run = steady(with_start(flow, settled))
    assert not rest.stable and run.series["energy"][0] > 10
    assert run.run["stable"] and run.run["eigenvalues"][0][0] < -1


def test_a_disturbed_start_grows_and_turns_as_its_mode_says():
    run = steady(flow := mixing_layer(probes={"a": [0.3, 0.0]}))
    found = cfrom.eigenmodes(run, 1)
    start, (value,) = found.disturbed(1e-4), found.eigenvalues
    change = start.values[0] - run.values[0]
    assert value.real > 0.1 and value.imag > 5 and np.abs(change).max() == pytest.approx(3e-4, 0.1)
    later = cfrom.simulate(with_start(flow, start), step=2e-3, end=1, progress=False)
    size = np.linalg.lstsq(found.modes.real, change)[0][0]
    expected = size * (np.exp(value) * found.modes[:, 0]).real
    assert helpers.rms(later.final - run.values[0] - expected) < 0.01 * helpers.rms(expected)


def test_a_mode_that_fails_its_equation_is_not_let_through(monkeypatch):
    def spoilt(*arguments):
        first, second = (found := survey.rightmost(*arguments)).pairs
        return found._replace(pairs=[first, second._replace(value=1.001 * second.value)][::order])

    monkeypatch.setattr(checks, "rightmost", spoilt)
    run, order = steady(layer(), stability=False), 1
    found = cfrom.eigenmodes(run, 2)
    assert len(found.eigenvalues) == 1 and "Only 1 of the 2" in found.notices[0]
    order = -1
    with pytest.raises(cfrom.ComputationError, match="not found"):
        cfrom.eigenmodes(run, 2)


def test_what_is_no_steady_flow_is_refused():
    moving = cfrom.simulate(layer(), step=0.01, end=0.02, progress=False)
    for given in (moving, layer(), None):
        with pytest.raises(cfrom.InputError, match="solve_steady"):
            cfrom.eigenmodes(given)
    for count in (0, 2.5, 51):
        with pytest.raises(cfrom.InputError, match=r"count|limit"):
            cfrom.eigenmodes(steady(layer(), stability=False), count)


def shared_modes(solver):
    """For several processes: the eigenvalues, a mode's energy, and the calls of SLEPc."""
    survey._STEPS, COMPLEX_COSTS[2], calls, nearest = 5, 0, [], survey.nearest
    survey.nearest = lambda *given: calls.append(1) or nearest(*given)
    found = cfrom.eigenmodes(steady(flow := everything(), stability=False), 8, solver=solver)
    energies = parts_of(flow).space.group.sum(
        np.sum(found.modes.real * (flow.mass @ found.modes.real), 0)
    )
    print(json.dumps([*found.eigenvalues.view(float), *energies, len(calls)]))


@pytest.mark.parametrize("name", ["petsc", "krylov"])
def test_two_processes_agree_with_one(petsc, name):
    pytest.importorskip("slepc4py")
    code = "from tests.fem.stability.test_eigenmodes import shared_modes as f; f({!r})"
    runs = [helpers.python("-c", code.format(n), processes=p) for n, p in (("auto", 1), (name, 2))]
    assert not any(done.returncode for done in runs), runs[1].stderr
    alone, shared = (json.loads(done.stdout.splitlines()[0]) for done in runs)
    assert shared[:-1] == pytest.approx(alone[:-1], 1e-3)
    assert bool(shared[-1]) == (name == "petsc")
