from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cfrom
from cfrom.model.dataset import Dataset
from cfrom.reduction.closures.fitting.ansatz import linear_terms, quadratic_terms
from cfrom.reduction.closures.fitting.shooting import Shooting
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.table import METHODS, Method
from cfrom.reduction.pod.basis import reduced_space
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers
from tests.helpers import ratio


def galerkin(snapshots, rank):
    return cfrom.galerkin(snapshots.model, cfrom.pod(snapshots.model, snapshots), rank)


def test_the_stress_fit_matches_a_plain_one_with_a_general_linear_part():
    random = np.random.default_rng(0)
    linear, tensor = random.normal(size=(9, 9)), random.normal(size=(9, 9, 9))
    model = cfrom.Equation(
        np.diag(1 + random.random(9)), linear=linear, nonlinear=lambda u, v: tensor @ v @ u
    )
    snapshots = cfrom.Snapshots(model, np.arange(20), random.normal(size=(20, 9)))
    rom = galerkin(snapshots, 3)
    phi, a = rom.basis.modes, rom.basis.project(snapshots.values)
    loads = [[linear @ u + tensor @ u @ u for u in a[:, :m] @ phi[:, :m].T] for m in (7, 3)]
    expected = np.linalg.lstsq(a[:, :3], np.subtract(*loads) @ phi[:, :3])[0].T
    closed = cfrom.calibrate(rom, snapshots, "cf-linear", stress_rank=7)
    assert closed.operators()[1] - rom.operators()[1] == pytest.approx(expected)


@pytest.mark.parametrize("pieces", [1, 3])
def test_sensitivities_match_finite_differences(stirred, pieces):
    rom = galerkin(stirred, 3)
    data = Training(
        reduced_model(rom), reduced_space(rom.basis), Dataset.of(stirred, rom.model), "d"
    )
    shooting = Shooting(
        data, data.rom.rates, np.r_[linear_terms(data), quadratic_terms(data, 0)[0][:3]]
    )
    theta = 0.01 * np.random.default_rng(1).normal(size=shooting.size)
    steps = 1e-6 * np.eye(shooting.size)
    differences = [
        shooting.gaps(theta + s, pieces) - shooting.gaps(theta - s, pieces) for s in steps
    ]
    assert shooting.jacobian(theta, pieces) == pytest.approx(
        np.transpose(differences) / 2e-6, abs=1e-8
    )


@pytest.mark.parametrize("name", ["shock", "wake"])
def test_the_constraints_hold_to_round_off(request, name):
    snapshots = request.getfixturevalue(name).window(end=8.7)
    rom = galerkin(snapshots, 5)
    closed = cfrom.calibrate(rom, snapshots, "cf-constrained", strength=0.03)
    _, linear, quadratic = (b - a for a, b in zip(rom.operators(), closed.operators(), strict=True))
    a = np.random.default_rng(2).normal(size=(50, 5))
    assert np.abs(quadratic).max() > 1e-3
    assert np.linalg.eigvalsh(linear + linear.T).max() < 1e-12
    assert np.abs(np.einsum("ijk,ni,nj,nk->n", quadratic, a, a, a)).max() < 1e-11
    assert ratio(closed, snapshots) < ratio(rom, snapshots)


def test_the_filters_match_their_formulas(shock):
    rom = galerkin(shock, 5)
    (_, linear, tensor), phi = rom.operators(), rom.basis.modes[:, :5]
    smooth = np.linalg.inv(np.eye(5) + 0.02**2 * phi.T @ shock.model.stiffness @ phi)
    sharp, start = np.linalg.inv(smooth + 0.01 * np.eye(5)), rom.basis.project(shock.values[0])[:5]
    steps = {
        "leray": ({}, start, lambda a: a + 0.01 * (linear @ a + tensor @ a @ (smooth @ a))),
        "evolve-filter": (
            {"step": 0.01},
            start,
            lambda a: smooth @ (a + 0.01 * (linear @ a + tensor @ a @ a)),
        ),
        "deconvolution": (
            {"strength": 0.01},
            smooth @ start,
            lambda w: w + 0.01 * (linear @ w + smooth @ (tensor @ (sharp @ w) @ (sharp @ w))),
        ),
    }
    for method, (options, a, step) in steps.items():
        closed = cfrom.calibrate(rom, shock, method, radius=0.02, **options)
        found = closed.predict(0.02, integrator="euler", step=0.01).coefficients[-1]
        assert found == pytest.approx(step(step(a)), abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_improves_on_galerkin_with_moving_boundaries(stirred, method):
    rom = galerkin(stirred, 2)
    assert ratio(cfrom.calibrate(rom, stirred, method), stirred) < 1.001 * ratio(rom, stirred)


@pytest.mark.parametrize(("every", "margin"), [(1, 1.03), (5, 1.10)])
@pytest.mark.parametrize("rank", [4, 8])
def test_auto_predicts_the_wake_and_stays_bounded(wake, rank, every, margin):
    training = wake.window(8, 8.7, every)
    plain = galerkin(training, rank)
    rom = cfrom.calibrate(plain, training)
    assert ratio(rom, wake) < margin < ratio(plain, wake)
    assert "floor" in rom.settings["reason"]
    sizes = np.linalg.norm(rom.predict(400).coefficients, axis=1)
    assert sizes.max() < 1.2 * sizes[:70].max()


def test_truncated_svd_lies_between_the_linear_fit_and_the_floor(shock):
    rom = galerkin(shock, 6)
    none, some = (
        ratio(
            cfrom.calibrate(rom, shock, "cf-quadratic", regularization="truncated-svd", strength=s),
            shock,
        )
        for s in (100, None)
    )
    assert (
        some < 1.01 < none == pytest.approx(ratio(cfrom.calibrate(rom, shock, "cf-linear"), shock))
    )


@pytest.mark.slow
def test_chaos_is_fitted_by_multiple_shooting():
    """Lorenz's system, with a model whose Rayleigh number is wrong, so the stress can't help."""

    def lorenz(rayleigh):
        linear = [[-10, 10, 0], [rayleigh, -1, 0], [0, 0, -8 / 3]]
        return cfrom.Equation(
            np.eye(3), linear=linear, nonlinear=lambda u, v: u[0] * np.array([0, -v[2], v[1]])
        )

    true, times = lorenz(28), np.linspace(0, 30, 451)
    path = solve_ivp(
        lambda t, u: true.linear @ u + true.nonlinear(u, u),
        (0, 30),
        [1, 5, 20],
        t_eval=times,
        rtol=1e-10,
        atol=1e-10,
    )
    snapshots = cfrom.Snapshots(lorenz(25), times, path.y.T)
    rom = cfrom.calibrate(galerkin(snapshots, 3), snapshots, "cf-trajectory")
    phi = rom.basis.modes
    assert phi @ rom.operators()[1] @ phi.T == pytest.approx(true.linear.toarray(), abs=0.02)


def test_growth_without_bound_is_warned_of():
    model = cfrom.Equation(np.eye(2), linear=np.diag([1.0, 0.5]))
    times = np.linspace(0, 1, 9)
    snapshots = cfrom.Snapshots(model, times, np.exp(np.outer(times, [1, 0.5])))
    with pytest.warns(cfrom.RomWarning, match="No candidate stays bounded"):
        cfrom.calibrate(galerkin(snapshots, 2), snapshots)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cf-linaer"}, "Did you mean 'cf-linear'"),
        ({"method": "leray", "radus": 1}, "Did you mean 'radius'"),
        ({"method": "leray", "radius": -1}, "positive"),
        ({"stress_rank": 2}, "below the rank"),
        ({"stress_rank": 500}, "only 101 modes"),
        ({"stress_rank": "half"}, "A stress rank is"),
    ],
)
def test_wrong_options_are_refused(shock, options, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.calibrate(galerkin(shock, 4), shock, **options)


def test_auto_does_not_trade_the_steady_state_for_the_start():
    """The steps are far too long for the start-up, so no closure can fit the first snapshots."""
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4])
    walls = {
        "left": cfrom.Velocity(["4*y*(1 - y)", 0]),
        "right": "outflow",
        "top": "no-slip",
        "bottom": "no-slip",
    }
    flow = cfrom.NavierStokes(mesh, viscosity=5, boundaries=walls)
    snapshots = cfrom.simulate(flow, step=0.01, end=0.8, interval=0.04)
    rom = cfrom.calibrate(galerkin(snapshots, 3), snapshots)
    assert flow.error(rom.predict(2).values[-1], ["4*y*(1 - y)", 0]) < 1e-6


def test_a_new_closure_is_one_line_in_the_table(tmp_path, monkeypatch, shock):
    def eddy_viscosity(rom, data, *, amount=1e-3):
        place, unit = rom.space.places["viscosity"], rom.space.units["viscosity"]
        added = amount / unit * rom.rates.quadratic[:, place]
        rates = replace(rom.rates, linear=rom.rates.linear + added)
        return rom.with_rates(rates, amount=amount)

    monkeypatch.setitem(METHODS, "eddy", Method(eddy_viscosity, uses_stress=False))
    rom = galerkin(shock, 4)
    cfrom.save(tmp_path / "rom.h5", cfrom.calibrate(rom, shock, "eddy", amount=2e-3))
    closed = cfrom.load(tmp_path / "rom.h5")
    assert closed.operators()[1] == pytest.approx(rom.operators(viscosity=3e-3)[1])
    overrides = ("rom.methods=[eddy]", "rom.options.eddy.amount=0.5")
    assert (
        helpers.command("run", helpers.write_case(tmp_path), "--out", tmp_path, "--set", *overrides)
        == 0
    )
    assert helpers.summary(tmp_path)["roms"][0]["settings"] == {"amount": 0.5}
