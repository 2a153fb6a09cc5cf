"""The ROMs that a case asks for: built, run and scored."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import RomWarning
from cfrom.core.full_model import full_model
from cfrom.core.snapshots import Snapshots
from cfrom.core.terminal import note, progress_bar
from cfrom.reduction.basis.basis import Basis, as_basis
from cfrom.reduction.basis.pod import check_rank, pod_space
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.stress import stress_modes
from cfrom.reduction.closures.table import METHODS
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.prediction import Predictor
from cfrom.reduction.rom.rom import Prediction, Rom, as_prediction, reduced_model
from cfrom.reduction.rom.solution import Solution
from cfrom.study.case import training_rows
from cfrom.study.force_statistics import all_forces
from cfrom.study.schema import Reduction
from cfrom.study.summary import RomSummary


@dataclass(frozen=True)
class ScoredRom:
    """One ROM's run. `errors` and `floors` are at its times, and `summary` is its summary entry."""

    prediction: Prediction
    errors: Array
    floors: Array
    summary: RomSummary

    @property
    def name(self) -> str:
        return self.summary["name"]


@dataclass(frozen=True)
class Comparison:
    """The `basis` has the modes that the ROMs use, and `training` the snapshots behind it."""

    basis: Basis
    training: Snapshots
    roms: list[ScoredRom]

    def featured(self) -> list[ScoredRom]:
        """For the pictures, at the highest rank that has one: Galerkin, and the best closure."""
        sound = [scored for scored in self.roms if not scored.prediction.diverged]
        rank = max((scored.summary["rank"] for scored in sound), default=0)
        top = sorted(
            (t for t in sound if t.summary["rank"] == rank), key=lambda t: t.summary["error"] or 0.0
        )
        plain = [scored for scored in top if scored.summary["method"] == "galerkin"]
        return plain + [scored for scored in top if scored.summary["method"] != "galerkin"][:1]


def compare(settings: Reduction, snapshots: Snapshots) -> Comparison:
    rows = training_rows(settings, snapshots.times)
    first, last = snapshots.times[rows][[0, -1]]
    training, highest = snapshots.window(first, last, rows.step), max(settings.ranks)
    needed = max(stress_modes(m, highest) or highest for m in settings.stress_ranks)
    space = pod_space(full_model(snapshots.model), [training], needed, None, settings.center)
    numbers = [int(m) for m in settings.stress_ranks if str(m).isdigit()]
    check_rank(max([highest, *numbers]), space.rank)
    basis, used = as_basis(snapshots.model, space), space.truncated(highest)
    scorer = _Scorer(settings, used, snapshots.window(first), training)
    jobs, roms = list(_jobs(settings)), []
    with progress_bar("ROMs", len(jobs)) as report:
        for job in jobs:
            begun = time.perf_counter()
            rom = _build(settings, basis, training, job)
            roms.append(scorer.run(job, rom, time.perf_counter() - begun))
            report(len(roms))
    return Comparison(as_basis(snapshots.model, used), training, roms)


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
    options = dict(settings.options.get(job.method, {}))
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
        self, settings: Reduction, space: ReducedSpace, scored: Snapshots, training: Snapshots
    ) -> None:
        self._settings, self._times = settings, scored.times
        self._trained = np.isin(scored.times, training.times)
        self._coordinates, self._distances = space.decompose(scored)

    def run(self, job: _Job, rom: Rom, offline_seconds: float) -> ScoredRom:
        self._predict(rom, self._times[:1])  # loads the compiled code, so that it is not timed
        begun = time.perf_counter()
        solution = self._predict(rom, self._times)
        online_seconds = time.perf_counter() - begun
        kept, dropped = np.hsplit(self._coordinates, [solution.path.shape[1]])
        floors = np.hypot(self._distances, np.linalg.norm(dropped, axis=1))
        prediction, reached = as_prediction(rom, solution), len(solution.times)
        errors = solution.errors(solution.times, kept[:reached], floors[:reached])
        sound, trained = not prediction.diverged, self._trained
        if not sound:
            note(
                f"{job.name} blew up after t = {prediction.times[-1]:g}. Try another rank, or auto."
            )
        summary: RomSummary = {
            "name": job.name,
            "method": job.method,
            "rank": job.rank,
            "stress_rank": job.stress_rank,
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
        return ScoredRom(prediction, errors, floors, summary)

    def _predict(self, rom: Rom, times: Array) -> Solution:
        """With no error for a blow-up, and no range warning: the scores say more."""
        solution = Predictor(
            reduced_model(rom),
            times=times,
            integrator=self._settings.integrator,
            step=self._settings.step,
        ).run()
        solution.series  # noqa: B018  (the forces are part of the cost)
        return solution


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
