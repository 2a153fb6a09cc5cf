"""The fit of all of a ROM's terms: first to the rates of some runs, and then to their forecasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Single
from cfrom.core.terminal import progress_bar
from cfrom.model.polynomial import Polynomial, monomials
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.forecasting.forecasts import (
    WORK,
    Tracks,
    exact_step,
    longest_step,
    work,
)
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.rom.error_estimate import LOST

Pull = Callable[[Tracks, Array], Single]  # the gradient of a further objective, at some weights

_ROWS = 3000  # snapshots in a regression, which costs their square. More add little.
_TABLE = 2e7  # values in the table of all the runs' steps, which takes a few hundred megabytes
# The examples' share of a fit, under inputs that differ and under constant ones. The rest, on the
# data, takes off the teacher's bias.
_MADE = {True: 0.7, False: 0.5}
FIRST_HORIZON = 4.0  # radians. Forecasts grow from under a period, and so start on track.
_LAST_MOVE = 0.2  # of the first. The mean of the later iterations takes off what shaking is left.
_MOMENTUM = 0.8  # the gradient is a mean over some five batches


@dataclass(frozen=True)
class Ridge:
    """The `strength` of a pull towards the model. Linear terms are `freer` of it by a factor."""

    strength: float
    freer: float


@dataclass(frozen=True)
class Descent:
    """The effort and the freedom of a fit to forecasts.

    Attributes:
        iterations: The most that it takes. Twice as many gain about 1%.
        batch: The forecasts in each: four vector registers.
        horizon: Their last length, in radians. That shows an error of phase. Longer ones gain
            little, and more of them start at a run's own start, which the modes may not hold.
        ridge: What holds back the terms that the data barely show.
        move: How far the first iteration changes the rates, as a share of the noise.
        shake: How far the starts are moved if there are no examples, as a share of the noise. It
            makes the fit stable off the data's path.
        pull: The size of a further objective's gradient, over that of the forecasts'.
    """

    iterations: int = 400
    batch: int = 32
    horizon: float = 16.0
    ridge: Ridge = Ridge(0.025, 5)
    move: float = 0.03
    shake: float = 0.25
    pull: float = 0.0


class Fit:
    """Fits to the `data` and to some `examples`, which are further runs from a teacher."""

    def __init__(self, data: Training, examples: Training | None = None) -> None:
        self._data, self._scaling, terms, stress = data, Scaling(data), [], []
        self._examples = examples.runs if examples else []
        self._made_noise = self._scaling.noise_of(examples or data)
        self._made = made = _MADE[data.is_driven] if examples else 0.0
        for part, share in [(data, 1 - made), (examples, made)] if examples else [(data, 1.0)]:
            rows = np.unique(np.linspace(0, len(part.z) - 1, int(share * _ROWS)).astype(int))
            root = (share / len(rows)) ** 0.5 * self._scaling.noise / self._scaling.noise_of(part)
            terms.append(root * monomials(self._scaling.coordinates(part.z[rows])))
            stress.append(root * part.stress[rows] / self._scaling.speed)
        self._terms, self._stress = np.concatenate(terms), np.concatenate(stress)
        self._spectra: dict[float, tuple[Array, Array]] = {}

    def regression(self, ridge: Ridge) -> Polynomial:
        """The model's rates, plus a fit to the stress at the snapshots.

        A mode of whose motion that gives less than half, as one of noise, only relaxes to its mean.
        """
        whitening = self._whitening(ridge)
        weights = self._stress.T @ self._terms @ whitening.T @ whitening
        own = self._scaling.weights(rates := self._data.rom.rates)
        left, whole = (
            np.sum((self._stress + self._terms @ w.T) ** 2, axis=0) for w in (-weights, own)
        )
        idle = left > whole / 2
        weights[idle] = (self._scaling.decay - own)[idle]
        return self._scaling.plus(rates, weights)

    def descent(self, rates: Polynomial, plan: Descent, other: Pull | None = None) -> Polynomial:
        """The `rates`, moved to lower the mean of log(noise^2 + mean square gap) over forecasts.

        Each iteration draws new forecasts. It moves against their gradient, with all its singular
        values set equal, in terms that are orthonormal over the data but for the ridge. The result
        is the mean of the later half of the iterations. The logarithm keeps a few forecasts that
        must fail, such as those from a disturbance outside the modes, from ruling the fit.
        """
        data, scaling, random = self._data, self._scaling, np.random.default_rng(0)
        step, runs = longest_step(data, scaling, rates), [*data.runs, *self._examples]
        span = min(plan.horizon / scaling.frequency, max(np.ptp(run.times) for run in runs))
        # Spare work goes into shorter steps. A teacher, which is not shaken, and its pupils keep
        # those with which its runs are made.
        if not self._examples and plan.shake:
            cheapest = work(data, plan.iterations * plan.batch * span) / WORK
            step = min(step, max(exact_step(data, scaling), cheapest, step / 2))
        count = int(min(plan.iterations, WORK / work(data, plan.batch * span / step)))
        steps = sum(np.ptp(run.times) for run in runs) / step
        if count < plan.iterations / 10 or steps * data.z.shape[1] > _TABLE:
            return rates  # a stiff or a large ROM
        tracks = Tracks(scaling, step, runs, rates)
        whitening = self._whitening(plan.ridge).astype("f4")
        made = np.arange(plan.batch) < self._made * plan.batch
        noises = np.where(made, self._made_noise, scaling.noise)
        shake = plan.shake * scaling.noise / data.rom.rank**0.5 * (not self._examples)
        start = weights = mean = scaling.weights(rates)
        momentum = np.zeros((len(weights), len(whitening)), np.float32)
        with progress_bar("Fitting to forecasts", count, counted=False) as report:
            for i, done in enumerate(np.linspace(0, 1, count)):
                horizon = FIRST_HORIZON * (plan.horizon / FIRST_HORIZON) ** min(1, 1.5 * done)
                length = int(np.ceil(min(horizon / tracks.turn, tracks.longest)))
                starts = tracks.draw(made, len(data.runs), length, random)
                moves = shake * random.normal(size=(len(weights), plan.batch))
                found = tracks.forecast(weights, starts, length, moves)
                # Once a forecast is lost, its later gaps say nothing of the weights.
                lost = np.cumsum((squares := np.sum(found.gaps**2, axis=1)) > LOST**2, axis=0)
                kept = found.counted * (lost <= 1)
                errors = np.sum(kept * squares, axis=0) / (kept.sum(0) + 1e-9)
                seeds = found.gaps * (kept / (errors + noises**2))[:, None]
                slope = _direction(found.gradient(seeds) @ whitening.T)
                if other:
                    slope += plan.pull * _direction(other(tracks, weights) @ whitening.T)
                momentum = _MOMENTUM * momentum + slope
                left, _, right = np.linalg.svd(slope + _MOMENTUM * momentum, full_matrices=False)
                # A fit that is far within its noise moves less, or it would shake itself loose.
                size = min(scaling.noise, 2 * float(np.median(errors[~made])) ** 0.5) * slope.any()
                move = size * plan.move * _LAST_MOVE**done
                weights = weights - move * left @ right @ whitening
                mean = mean + (weights - mean) / max(1, i - count // 2)
                report(i + 1)
        return scaling.plus(rates, mean - start)

    def _whitening(self, ridge: Ridge) -> Array:
        """Rows of weights that have the size 1 over the data, or less where the ridge holds."""
        if ridge.freer not in self._spectra:
            widths = self._scaling.sizes(ridge.freer, 1.0)
            terms, tall = self._terms * widths, len(self._terms) > len(widths)
            squares, vectors = np.linalg.eigh(terms.T @ terms if tall else terms @ terms.T)
            clear = squares > 1e-14 * squares[-1]
            squares, vectors = squares[clear], vectors[:, clear]
            directions = vectors.T if tall else (vectors / squares**0.5).T @ terms
            self._spectra[ridge.freer] = squares, directions * widths
        squares, directions = self._spectra[ridge.freer]
        return directions / np.sqrt(squares + ridge.strength**2)[:, None]


def _direction(slope: Single) -> Single:
    """The `slope` with the size 1, or zero if it has overflowed."""
    size = np.linalg.norm(slope.astype(float))
    return (slope / size).astype("f4") if 0 < size < np.inf else np.zeros_like(slope)
