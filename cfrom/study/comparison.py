"""The ROMs that a case asks for: built, run and scored."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import RomWarning
from cfrom.core.snapshots import Snapshots
from cfrom.core.terminal import note, progress_bar
from cfrom.reduction.basis.basis import Basis
from cfrom.reduction.basis.pod import check_rank, decompose
from cfrom.reduction.closures.fitting.training import stress_modes
from cfrom.reduction.closures.table import METHODS, calibrate
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.prediction import Request
from cfrom.reduction.rom.rom import Rom
from cfrom.reduction.rom.solution import Prediction
from cfrom.study.case import training_rows
from cfrom.study.force_statistics import all_forces
from cfrom.study.schema import Reduction


@dataclass(frozen=True)
class Trial:
    """One ROM's run. `errors` and `floors` are at its times, and `summary` is its summary entry."""

    prediction: Prediction
    errors: Array
    floors: Array
    summary: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.summary["name"])


@dataclass(frozen=True)
class Comparison:
    basis: Basis
    training: Snapshots
    trials: list[Trial]

    def featured(self) -> list[Trial]:
        """For the pictures, at the highest rank that has one: Galerkin, and the best closure."""
        sound = [trial for trial in self.trials if not trial.prediction.diverged]
        rank = max((trial.summary["rank"] for trial in sound), default=0)
        top = sorted(
            (t for t in sound if t.summary["rank"] == rank), key=lambda t: t.summary["error"]
        )
        plain = [trial for trial in top if trial.summary["method"] == "galerkin"]
        return plain + [trial for trial in top if trial.summary["method"] != "galerkin"][:1]


def compare(settings: Reduction, snapshots: Snapshots) -> Comparison:
    rows = training_rows(settings, snapshots.times)
    first, last = snapshots.times[rows][[0, -1]]
    training, highest = snapshots.window(first, last, rows.step), max(settings.ranks)
    needed = max(stress_modes(m, highest) or highest for m in settings.stress_ranks)
    basis = decompose(snapshots.model, training, needed, None, settings.center)
    numbers = [int(m) for m in settings.stress_ranks if str(m).isdigit()]
    check_rank(max([highest, *numbers]), basis.rank)
    scorer = _Scorer(settings, basis._leading(highest), snapshots.window(first), training)
    jobs, trials = list(_jobs(settings)), []
    with progress_bar("ROMs", len(jobs)) as report:
        for job in jobs:
            begun = time.perf_counter()
            rom = _build(settings, basis, training, job)
            trials.append(scorer.run(job, rom, time.perf_counter() - begun))
            report(len(trials))
    return Comparison(basis, training, trials)


class _Job(NamedTuple):
    method: str
    rank: int
    stress_rank: int | str | None

    @property
    def name(self) -> str:
        stress = "" if self.stress_rank in (None, "d") else f"-m{self.stress_rank}"
        return f"{self.method}-r{self.rank}{''.join(stress.split())}"


def _jobs(settings: Reduction) -> Iterator[_Job]:
    for method in dict.fromkeys(settings.methods):
        stresses = dict.fromkeys(settings.stress_ranks) if METHODS[method].uses_stress else [None]
        for stress_rank in stresses:
            yield from (_Job(method, rank, stress_rank) for rank in dict.fromkeys(settings.ranks))


def _build(settings: Reduction, basis: Basis, training: Snapshots, job: _Job) -> Rom:
    options: dict[str, Any] = dict(settings.options.get(job.method, {}))
    if settings.step and "step" in METHODS[job.method].options:
        options.setdefault("step", settings.step)
    with warnings.catch_warnings(record=True, category=RomWarning, action="always") as caught:
        rom = galerkin(basis.model, basis, job.rank)
        rom = calibrate(rom, training, job.method, stress_rank=job.stress_rank or "d", **options)
    for warning in caught or ():
        note(f"{job.name}: {warning.message}")
    return rom


class _Scorer:
    """Reads the snapshots once, and then scores any ROM from their coordinates."""

    def __init__(
        self, settings: Reduction, basis: Basis, scored: Snapshots, training: Snapshots
    ) -> None:
        self._settings, self._times = settings, scored.times
        self._trained = np.isin(scored.times, training.times)
        self._coordinates, self._distances = basis._decompose(scored)

    def run(self, job: _Job, rom: Rom, offline_seconds: float) -> Trial:
        self._predict(rom, self._times[:1])  # loads the compiled code, so that it is not timed
        begun = time.perf_counter()
        prediction = self._predict(rom, self._times)
        online_seconds = time.perf_counter() - begun
        kept, dropped = np.hsplit(self._coordinates, [rom.basis._inputs + rom.rank])
        floors, reached = (
            np.hypot(self._distances, np.linalg.norm(dropped, axis=1)),
            len(prediction.times),
        )
        errors = prediction._errors(prediction.times, kept[:reached], floors[:reached])[0]
        sound, trained = not prediction.diverged, self._trained
        if not sound:
            note(
                f"{job.name} blew up after t = {prediction.times[-1]:g}. Try another rank, or auto."
            )
        summary = {
            "name": job.name,
            **job._asdict(),
            "diverged": prediction.diverged,
            "error": _rms(errors[trained]) if sound else None,
            "floor": _rms(floors[trained]),
            "test_error": _rms(errors[~trained]) if sound else None,
            "test_floor": _rms(floors[~trained]),
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "forces": all_forces(prediction) if sound else {},
            "settings": {key: value for key, value in rom.settings.items() if key != "stress_rank"},
        }
        return Trial(prediction, errors, floors, summary)

    def _predict(self, rom: Rom, times: Array) -> Prediction:
        """With no error for a blow-up, and no range warning: the scores say more."""
        integration = self._settings.integrator, self._settings.step
        prediction = Request(rom, None, times, None, [None], 1.0, *integration).run(0, None)
        prediction.series  # noqa: B018  (the forces are part of the cost)
        return prediction


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
