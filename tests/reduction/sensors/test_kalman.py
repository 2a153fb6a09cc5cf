"""The filter's algebra, against the plain textbook forms."""

import numpy as np
from hypothesis import given, strategies as st

from cfrom.reduction.sensors.disturbance import Autoregression
from cfrom.reduction.sensors.kalman import Belief, Faults, linear_fit, updated

SEEDS = st.integers(0, 10_000)


def covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


@given(SEEDS)
def test_the_fit_of_a_quadratic_has_its_exact_mean_and_slopes(seed):
    rng = np.random.default_rng(seed)
    mean, spread, form = rng.normal(size=4), covariance(rng, 4), covariance(rng, 4)
    fit = linear_fit(lambda x: np.vecdot(x @ form, x)[:, None], mean, spread)
    assert np.isclose(fit.mean[0], mean @ form @ mean + np.trace(form @ spread), atol=1e-4)
    assert np.allclose(fit.slopes[0], 2 * form @ mean)


@given(SEEDS, st.booleans())
def test_an_update_is_kalmans_on_the_sound_readings(seed, spoilt):
    rng = np.random.default_rng(seed)
    means, spreads = 0.1 * rng.normal(size=(2, 4)), np.array([covariance(rng, 4) for _ in "ab"])
    matrix, noise, values = rng.normal(size=(3, 4)), 0.3 * np.eye(3), 0.3 * rng.normal(size=3)
    values[1] += 1e3 * spoilt
    faults = Faults(np.full(3, 1e-5), np.full(3, 1e3))
    found, faulty = updated(
        Belief(np.array([0.3, 0.7]), means, spreads), matrix, values, noise, faults
    )
    assert faulty.tolist() == [False, spoilt, False]
    h, y, likelihoods = matrix[~faulty], values[~faulty], []
    for i, (mean, spread) in enumerate(zip(means, spreads, strict=True)):
        total, gap = h @ spread @ h.T + 0.3 * np.eye(len(y)), y - h @ mean
        gain = spread @ h.T @ np.linalg.inv(total)
        assert np.allclose(found.means[i], mean + gain @ gap)
        assert np.allclose(found.covariances[i], spread - gain @ h @ spread)
        likelihoods.append(
            np.exp(-gap @ np.linalg.solve(total, gap) / 2) / np.linalg.det(total) ** 0.5
        )
    weights = np.multiply([0.3, 0.7], likelihoods)
    assert np.allclose(found.weights, weights / weights.sum())


@given(SEEDS, st.floats(0.01, 0.5))
def test_mixing_keeps_the_whole_beliefs_mean_and_covariance(seed, share):
    rng = np.random.default_rng(seed)
    spreads = np.array([covariance(rng, 3) for _ in range(3)])
    before = Belief(rng.dirichlet([1, 1, 1]), rng.normal(size=(3, 3)), spreads)
    after = before.mixed(np.array([0.8, 0.19, 0.01]), share)
    assert np.allclose(after.mean, before.mean) and np.allclose(after.covariance, before.covariance)


def test_an_autoregression_is_recovered_and_stays_a_noise_at_any_step():
    rng, matrix, chain = (
        np.random.default_rng(0),
        np.array([[0.7, -0.4], [0.4, 0.7]]),
        [np.zeros(2)],
    )
    for _ in range(20_000):
        chain.append(matrix @ chain[-1] + rng.normal(size=2))
    fit = Autoregression.fitted([np.array(chain)])
    assert np.allclose(fit.matrix, matrix, atol=0.03)
    assert all(np.linalg.eigvalsh(fit.over(share)[1]).min() > 0 for share in (0.01, 0.5, 1))
