import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

import cfrom
from cfrom.model import dataset
from cfrom.reduction.pod import gram


def synthetic(values, count, size=60, seed=0):
    """Snapshots with exactly these singular values in a mass inner product."""
    random = np.random.default_rng(seed)
    mass = sparse.diags_array(
        [np.ones(size - 1), np.full(size, 4.0), np.ones(size - 1)], offsets=[-1, 0, 1]
    )
    left, right = (np.linalg.qr(random.normal(size=(n, len(values))))[0] for n in (size, count))
    modes = np.linalg.solve(np.linalg.cholesky(mass.toarray()).T, left)
    model = cfrom.Equation(mass)
    return cfrom.Snapshots(model, np.arange(count), right * values @ modes.T), modes


@given(st.integers(1, 20), st.floats(0, 11), st.integers(20, 90), st.integers(0, 99))
def test_graded_singular_values_and_orthonormal_modes(rank, decades, count, seed):
    values = np.logspace(0, -decades, rank)
    snapshots, _ = synthetic(values, count, seed=seed)
    basis = cfrom.pod(snapshots.model, snapshots)
    assert basis.singular_values == pytest.approx(values, rel=1e-7, abs=1e-14)
    assert np.abs(basis.modes.T @ snapshots.model.mass @ basis.modes - np.eye(rank)).max() < 1e-12


def test_the_modes_are_the_true_ones_in_small_blocks_too(monkeypatch):
    monkeypatch.setattr(dataset, "_BLOCK", 1)
    monkeypatch.setattr(gram, "_STRIP", 7)
    snapshots, modes = synthetic(2.0 ** -np.arange(25), 30, size=700)
    for rank in (4, 25):
        found = cfrom.pod(snapshots.model, snapshots, rank=rank).modes
        assert np.abs(found.T @ snapshots.model.mass @ modes[:, :rank]) == pytest.approx(
            np.eye(rank), abs=1e-7
        )


@pytest.mark.parametrize(("energy", "rank"), [(0.5, 1), (0.8, 2), (0.97, 3), (1, 3)])
def test_by_energy(energy, rank):
    snapshots, _ = synthetic(np.sqrt([0.7, 0.25, 0.05]), 10)
    assert cfrom.pod(snapshots.model, snapshots, energy=energy).rank == rank


def test_centring_takes_off_the_mean(shock):
    basis = cfrom.pod(shock.model, shock, center=True)
    assert basis.offset() == pytest.approx(shock.values.mean(0), abs=1e-14)
    assert basis.rank == len(shock) - 1
    assert basis.offset() + basis.project(shock.values) @ basis.modes.T == pytest.approx(
        shock.values, abs=1e-10
    )
    assert not cfrom.pod(shock.model, shock).offset().any()


def test_a_rank_above_the_datas_is_refused():
    snapshots, _ = synthetic(np.ones(3), 10)
    with pytest.raises(cfrom.InputError, match="numerical rank, 3"):
        cfrom.pod(snapshots.model, snapshots, rank=4)
    with pytest.raises(cfrom.InputError, match="only 3 modes"):
        cfrom.galerkin(snapshots.model, cfrom.pod(snapshots.model, snapshots), 4)
    still = cfrom.Snapshots(snapshots.model, [0, 1, 2], np.full((3, 60), 0.1))
    with pytest.raises(cfrom.InputError, match="numerical rank, 0"):
        cfrom.pod(still.model, still, center=True)


def test_snapshots_that_miss_the_boundary_values_are_refused(wake):
    with pytest.raises(cfrom.InputError, match="import_snapshots"):
        cfrom.pod(wake.model, cfrom.Snapshots(wake.model, wake.times, 1.1 * wake.values))


@given(st.integers(2, 12), st.floats(0, 11), st.integers(0, 99))
def test_many_snapshots_of_a_small_state(rank, decades, seed):
    values = np.logspace(0, -decades, rank)
    snapshots, _ = synthetic(values, 3000, size=20, seed=seed)
    basis = cfrom.pod(snapshots.model, snapshots)
    assert basis.singular_values == pytest.approx(values, rel=1e-7, abs=1e-14)
    assert np.abs(basis.modes.T @ snapshots.model.mass @ basis.modes - np.eye(rank)).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("values", [0.7 ** np.arange(70), 1 / np.arange(1, 1001), np.ones(12)])
def test_a_few_modes_of_many_large_snapshots(values):
    snapshots, _ = synthetic(values, 1100, size=1200)
    basis, mass = cfrom.pod(snapshots.model, snapshots, rank=10), snapshots.model.mass
    assert basis.singular_values[:10] == pytest.approx(values[:10], rel=1e-7)
    assert np.sum(basis.singular_values**2) == pytest.approx(np.sum(values**2), rel=1e-6)
    left = snapshots.values - basis.project(snapshots.values) @ basis.modes.T
    assert np.sum(left @ mass * left) == pytest.approx(np.sum(values[10:] ** 2), rel=1e-6)
    wanted = np.searchsorted(np.cumsum(values**2), 0.95 * np.sum(values**2)) + 1
    assert cfrom.pod(snapshots.model, snapshots, energy=0.95).rank == wanted
