"""Periodic data as a Fourier series, and the ROM that has this series as its solution.

This needs neither the model nor the snapshots' differences. So it holds for noisy data, and for
times that are uneven or far apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training

_SCANNED = 1000  # snapshots in the scan for the frequency, which costs their square
_PERIODIC = 0.1  # of the fluctuation: what a series may leave of data that count as periodic
_HARMONICS = 24  # for a cycle with sudden turns. So many would fit one period of anything.
_DISTINCT = 0.3  # the least singular value with which harmonics can be told apart in the modes


@dataclass(frozen=True)
class FourierSeries:
    """a(t) is the real part of the sum of `amplitudes[n] exp(i n frequency (t - start))`."""

    frequency: float
    amplitudes: Array  # complex, (harmonics + 1, rank)
    misfit: float
    start: float = 0.0
    periods: float = 0.0  # in the data

    def __call__(self, times: Array, order: int = 0) -> Array:
        """a (k, rank), or its time derivative of this `order`."""
        rates = 1j * self.frequency * np.arange(len(self.amplitudes))
        return (np.exp(np.outer(times - self.start, rates)) * rates**order @ self.amplitudes).real


def fourier_series(data: Training) -> FourierSeries | None:
    """The series of a single periodic run under steady inputs."""
    run = data.runs[0]
    if len(data.runs) > 1 or not run.inputs.steady or len(run.times) < 4:
        return None
    # A harmonic takes two modes, and the unknowns must be clearly fewer than the snapshots.
    few = min(data.rom.rank // 2 + 2, int(0.75 * len(run.times) - 1) // 2)
    many = min(_HARMONICS, len(run.times) // 8)
    peak = _strongest(run.times[:_SCANNED] - run.times[0], run.z[:_SCANNED, data.inputs :])
    return _series(data, peak, few, 1) or (_series(data, peak, many, 2) if many > few else None)


def _series(data: Training, strongest: float, count: int, periods: int) -> FourierSeries | None:
    """One of `count` harmonics, if it fits the first run and that has so many `periods`."""
    from scipy.optimize import minimize_scalar

    run = data.runs[0]
    times, a = run.times - run.times[0], run.z[:, data.inputs :]
    found = []
    for divisor in (1, 2, 3):  # the strongest need not be the fundamental
        frequency = strongest / divisor
        if frequency * times[-1] < 2 * np.pi * periods:
            break
        for size in sorted({min(len(times), _SCANNED * 4**k) for k in range(4)}):
            reach = np.pi / (4 * divisor * times[min(size, len(times)) - 1])
            frequency = minimize_scalar(
                lambda f, size=size: _fit(times[:size], a[:size], f, count).misfit ** 2,
                bounds=(frequency - reach, frequency + reach),
                options={"xatol": 1e-9 * strongest},
            ).x
        found.append(_fit(times, a, frequency, count))
    least = min((series.misfit for series in found), default=np.inf)
    # A lower fundamental has to halve the misfit.
    good = [s for s in found if s.misfit <= min(2 * least, _PERIODIC * data.fluctuation)]
    if not good:
        return None
    turns = float(good[0].frequency * times[-1] / (2 * np.pi))
    return replace(good[0], start=float(run.times[0]), periods=turns)


def harmonic_rom(data: Training, series: FourierSeries) -> Polynomial:
    """Each harmonic that the modes hold whole turns at its own frequency, with no growth.

    The directions that remain, such as the mean or half of a pair, relax to a quadratic function of
    those harmonics. They do not act back, so the ROM is bounded for all time.
    """
    rank, first, frequency = data.rom.rank, data.inputs, series.frequency
    shapes, turning = _whole_harmonics(series)
    inverse = np.linalg.pinv(shapes)
    rest = np.eye(rank) - shapes @ inverse
    period = np.linspace(0, 2 * np.pi / frequency, 8 * len(series.amplitudes), endpoint=False)
    orbit, speeds = series(period), series(period, 1)
    # h = to_harmonics @ z is (1, cos, sin, ...) on the orbit.
    to_harmonics = np.zeros((1 + len(inverse), first + rank))
    to_harmonics[:, 0] = np.r_[1, -inverse @ series.amplitudes[0].real]
    to_harmonics[1:, first:] = inverse
    h = np.c_[np.ones((len(orbit), first)), orbit] @ to_harmonics.T
    norms = np.linalg.norm(shapes, axis=0)
    sizes = np.r_[1, norms / norms.max(initial=1e-300)]
    # Weighted so that a product of strong harmonics is preferred, and cut where it is only leakage.
    weights = np.sqrt(np.outer(sizes, sizes)).ravel()
    products = (h[:, :, None] * h[:, None]).reshape(len(h), -1) * weights
    target = (speeds + frequency * orbit) @ rest
    tensor = np.linalg.lstsq(products, target, rcond=0.01)[0].T * weights
    linear = shapes @ turning @ to_harmonics[1:]
    linear[:, first:] -= frequency * rest
    quadratic = to_harmonics.T @ tensor.reshape(rank, len(sizes), len(sizes)) @ to_harmonics
    return Polynomial(linear, quadratic)


def _whole_harmonics(series: FourierSeries) -> tuple[Array, Array]:
    """The strongest that are distinct: their shapes (rank, 2 j), and the matrix that turns them."""
    amplitudes = series.amplitudes
    chosen: list[int] = []

    def shapes(numbers: list[int]) -> Array:
        pairs = np.stack([amplitudes[numbers].real, -amplitudes[numbers].imag], 1)
        return pairs.reshape(-1, amplitudes.shape[1]).T

    sizes = np.linalg.norm(amplitudes, axis=1)
    for n in 1 + np.argsort(-sizes[1:])[: amplitudes.shape[1] // 2]:
        scaled = shapes([*chosen, n]) / (np.repeat(sizes[[*chosen, n]], 2) / 2**0.5 + 1e-300)
        if np.linalg.svd(scaled, compute_uv=False)[-1] > _DISTINCT and sizes[n] > series.misfit:
            chosen.append(int(n))
    return shapes(chosen), np.kron(np.diag(chosen), [[0, -1], [1, 0]]) * series.frequency


def _fit(times: Array, a: Array, frequency: float, count: int) -> FourierSeries:
    angles = frequency * np.outer(times, np.arange(count + 1))
    waves = np.c_[np.cos(angles), np.sin(angles[:, 1:])]
    weights = np.linalg.lstsq(waves, a, rcond=1e-3)[0]
    misfit = np.linalg.norm(waves @ weights - a) / (len(a) - len(weights)) ** 0.5
    amplitudes = weights[: count + 1] - 1j * np.r_[0 * weights[:1], weights[count + 1 :]]
    return FourierSeries(float(frequency), amplitudes, float(misfit))


def _strongest(times: Array, a: Array) -> float:
    """The peak of the periodogram, up to half a turn in the mean interval."""
    frequencies = np.pi / (8 * times[-1]) * np.arange(8, 8 * len(times) - 7)
    leading = np.linalg.svd(a - a.mean(0), full_matrices=False)
    signals = leading.U[:, :4] * leading.S[:4]
    waves = np.exp(1j * np.outer(frequencies, times))
    return float(frequencies[np.sum(np.abs(waves @ signals) ** 2, axis=1).argmax()])
