"""The ROMs that a case asks for: built, run and scored."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import RomWarning
from cfrom.core.full_model import full_model
from cfrom.core.snapshots import Snapshots
from cfrom.core.terminal import progress_bar
from cfrom.reduction.basis.basis import Basis, as_basis
from cfrom.reduction.basis.pod import check_rank, pod_space
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.closures.calibrate import calibrate
from cfrom.reduction.closures.smallest import smallest_rom
from cfrom.reduction.closures.stress import stress_modes
from cfrom.reduction.closures.table import METHODS
from cfrom.reduction.rom.galerkin import galerkin
from cfrom.reduction.rom.prediction import Predictor
from cfrom.reduction.rom.rom import Prediction, Rom, as_prediction, reduced_model
from cfrom.reduction.rom.solution import Solution
from cfrom.study.case import training_rows
from cfrom.study.force_statistics import all_forces
from cfrom.study.heat_statistics import all_nusselt
from cfrom.study.schema import Reduction
from cfrom.study.summary import RomSummary, final_probes, probe_names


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
    training, scored = snapshots.window(first, last, rows.step), snapshots.window(first)
    space = _space(settings, training)
    basis, trained = as_basis(snapshots.model, space), np.isin(scored.times, training.times)
    wanted = training.times if trained.all() else scored.times[~trained]
    jobs, built = list(_jobs(settings)), []
    with progress_bar("ROMs", len(jobs)) as report:
        for job in jobs:
            built.append(_build(settings, basis, training, job, wanted))
            report(len(built))
    used = space.truncated(max(result.rom.rank for result in built))
    scorer = _Scorer(settings, used, scored, trained)
    return Comparison(as_basis(snapshots.model, used), training, list(map(scorer.run, built)))


def _space(settings: Reduction, training: Snapshots) -> ReducedSpace:
    """The modes that the ROMs and their stresses can need."""
    model, numbers = (
        full_model(training.model),
        [int(m) for m in settings.stress_ranks if str(m).isdigit()],
    )
    highest, energy = max(settings.ranks, default=limits.RANK), None
    if settings.tolerance and settings.stress_ranks == ["d"]:
        # The mean may hold most of the energy, so this goes well below the floor that is of use.
        energy = 1 - (settings.tolerance / 100) ** 2
    asked = (stress_modes(m, highest) for m in settings.stress_ranks if not str(m).isdigit())
    needed = max(filter(None, [highest, *numbers, *asked]))
    space = pod_space(model, [training], needed, energy, settings.center)
    check_rank(max([1, *settings.ranks, *numbers]), space.rank)
    return space


class _Job(NamedTuple):
    """With no `rank`, the tolerance picks one."""

    method: str
    rank: int | None
    stress_rank: int | str | None


class _Built(NamedTuple):
    rom: Rom
    stress_rank: int | str | None
    seconds: float
    warnings: list[str]

    @property
    def name(self) -> str:
        stress = "" if self.stress_rank in (None, "d") else f"-m{self.stress_rank}"
        return f"{self.rom.method}-r{self.rom.rank}{''.join(stress.split())}"


def _jobs(settings: Reduction) -> Iterator[_Job]:
    ranks: list[int | None] = [*dict.fromkeys(settings.ranks)] or [None]
    for method in dict.fromkeys(settings.methods):
        stresses = dict.fromkeys(settings.stress_ranks) if METHODS[method].uses_stress else [None]
        for stress_rank in stresses:
            yield from (_Job(method, rank, stress_rank) for rank in ranks)


def _build(
    settings: Reduction, basis: Basis, training: Snapshots, job: _Job, times: Array
) -> _Built:
    """`times` are those at which the ROM must meet the tolerance, if there is one."""
    options, begun = dict(settings.options.get(job.method, {})), time.perf_counter()
    if settings.step and "step" in METHODS[job.method].options:
        options.setdefault("step", settings.step)
    stress_rank = job.stress_rank or "d"
    with warnings.catch_warnings(record=True, category=RomWarning, action="always") as caught:
        if settings.tolerance:
            rom = smallest_rom(
                basis,
                training,
                settings.tolerance,
                job.method,
                times=times,
                stress_rank=stress_rank,
                **options,
            )
        else:
            rom = galerkin(basis.model, basis, job.rank)
            rom = calibrate(rom, training, job.method, stress_rank=stress_rank, **options)
    said = [*dict.fromkeys(str(w.message) for w in caught or () if w.category is RomWarning)]
    return _Built(rom, job.stress_rank, time.perf_counter() - begun, said)


class _Scorer:
    """Reads the snapshots once, and then scores any ROM from their coordinates."""

    def __init__(
        self, settings: Reduction, space: ReducedSpace, scored: Snapshots, trained: Mask
    ) -> None:
        self._settings, self._times, self._trained = settings, scored.times, trained
        self._coordinates, self._distances = space.decompose(scored)

    def run(self, built: _Built) -> ScoredRom:
        rom = built.rom
        self._predict(rom, self._times[:1])  # loads the compiled code, so that it is not timed
        begun = time.perf_counter()
        solution = self._predict(rom, self._times)
        online_seconds = time.perf_counter() - begun
        kept, dropped = np.hsplit(self._coordinates, [solution.path.shape[1]])
        floors = np.hypot(self._distances, np.linalg.norm(dropped, axis=1))
        prediction, reached = as_prediction(rom, solution), len(solution.times)
        errors = solution.errors(solution.times, kept[:reached], floors[:reached])
        sound, trained, series = not prediction.diverged, self._trained, prediction.series
        judged = trained if trained.all() else ~trained
        summary: RomSummary = {
            "name": built.name,
            "method": rom.method,
            "rank": rom.rank,
            "stress_rank": built.stress_rank,
            "diverged": prediction.diverged,
            "error": _rms(errors[trained]) if sound else None,
            "floor": _rms(floors[trained]),
            "test_error": _rms(errors[~trained]) if sound else None,
            "test_floor": _rms(floors[~trained]),
            "expected_error": _rms(prediction.expected_errors[judged]) if sound else None,
            "fluctuation": solution.rom.estimate.fluctuation,
            "warnings": [*built.warnings, *prediction.warnings],
            "offline_seconds": built.seconds,
            "online_seconds": online_seconds,
            "forces": all_forces(prediction) if sound else {},
            "nusselt": all_nusselt(prediction) if sound else {},
            "probes": final_probes(series, probe_names(series)) if sound else {},
            "settings": {key: value for key, value in rom.settings.items() if key != "stress_rank"},
        }
        return ScoredRom(prediction, errors, floors, summary)

    def _predict(self, rom: Rom, times: Array) -> Solution:
        """With no error for a blow-up and no `RomWarning`, since the summary has both."""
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
