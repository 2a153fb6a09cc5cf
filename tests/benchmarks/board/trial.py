"""A flow of the scoreboard, and the figures of one ROM of it."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

import cfrom
from tests.helpers import rms

PLAIN = ("galerkin", "cf-linear", "cf-quadratic")


@dataclass
class Trial:
    """Runs to `train` on, and `tests` that those do not hold.

    A ROM starts from each test's first snapshot. If the test `goes_on` from the training, it starts
    where the training did. It is built for the `model`, which has the tests' boundary values.
    """

    train: list
    tests: list
    ranks: tuple
    goes_on: bool = False
    model: object = None

    def basis(self):
        return cfrom.pod(self.train[0].model, self.train, rank=max(self.ranks))

    def galerkin(self, basis, rank):
        return cfrom.galerkin(self.model or self.train[0].model, basis, rank)

    def predict(self, rom, test):
        start = self.train[0] if self.goes_on else test
        given = {"times": test.times, "start": start.times[0], "initials": [start.values[0]]}
        return rom.predict_batch(**given, parameters=getattr(test.model, "parameters", None))[0]

    def figures(self, rom):
        """The error, the floor and the expected error, with the series' and the warnings."""
        pairs = [(self.predict(rom, test), test) for test in self.tests]
        if any(run.diverged for run, _ in pairs):
            return {"error": np.inf, "floor": np.nan, "expected": np.nan, "series": {}, "said": []}
        error, floor = map(rms, np.hstack([run.errors(test) for run, test in pairs]))
        return {
            "error": error,
            "floor": floor,
            "expected": rms(np.hstack([run.expected_errors for run, _ in pairs])),
            "fluctuation": spread(self.train),
            "series": series_ratios(pairs),
            "said": sorted({text for run, _ in pairs for text in run.warnings}),
        }

    def entry(self, basis, rank, others=PLAIN):
        """The figures of auto, its time, and the error of each of the `others`."""
        with warnings.catch_warnings(action="ignore"):
            plain = self.galerkin(basis, rank)
            begun, rom = time.perf_counter(), cfrom.calibrate(plain, self.train)
            found = {"rank": rank, "seconds": time.perf_counter() - begun, **self.figures(rom)}
            fits = {name: cfrom.calibrate(plain, self.train, name) for name in others}
            errors = {name: self.figures(fit)["error"] for name, fit in fits.items()}
        return {**found, "plain": errors, "settings": dict(rom.settings)}


def spread(runs):
    """The snapshots' root mean square distance from their mean."""
    values = np.concatenate([run.values[:: -(-len(run) // 200)] for run in runs])
    values -= values.mean(0)
    return float(np.sum(values.T * (runs[0].model.mass @ values.T)) / len(values)) ** 0.5


def series_ratios(pairs):
    """The expected over the true error of each force, probe and Nusselt number.

    A test's first time is left out, as the pressure of a sudden start has no one value there.
    """
    ratios, (first, test) = {}, pairs[0]
    for name in sorted(
        {*getattr(first, "series_errors", ())} & {*test.series} - {"time", "energy"}
    ):
        true = [np.interp(t.times[1:], t.series["time"], t.series[name]) for _, t in pairs]
        gaps = np.hstack([run.series[name][1:] for run, _ in pairs]) - np.hstack(true)
        if rms(gaps) > 1e-9 * max(rms(values) for values in first.series.values()):
            ratios[name] = rms(np.hstack([run.series_errors[name][1:] for run, _ in pairs])) / rms(
                gaps
            )
    return ratios
