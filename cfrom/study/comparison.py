"""The ROMs that a case asks for: built, run and scored."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import RomWarning
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import Basis
from cfrom.reduction.methods import METHODS, calibrate
from cfrom.reduction.pod import check_rank, decompose
from cfrom.reduction.prediction import Prediction
from cfrom.reduction.projection import galerkin
from cfrom.reduction.rom import Rom
from cfrom.reduction.training import stress_modes
from cfrom.study.case import training_rows
from cfrom.study.schema import Reduction
from cfrom.study.signals import all_forces
from cfrom.study.terminal import note, progress_bar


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
    model, rows = snapshots.model, training_rows(settings, snapshots.times)
    window = snapshots.times[rows][[0, -1]]
    training, scored = (
        snapshots.window(window[0], window[1], rows.step),
        snapshots.window(window[0]),
    )
    trained = np.isin(scored.times, training.times)
    highest = max(settings.ranks)
    needed = max(stress_modes(m, highest) or highest for m in settings.stress_ranks)
    basis = decompose(model, training, needed, None, settings.center)
    check_rank(
        max([highest, *(int(m) for m in settings.stress_ranks if str(m).isdigit())]), basis.rank
    )
    coordinates, distances = basis._leading(highest)._decompose(scored)
    jobs, trials = list(_jobs(settings)), []
    with progress_bar("ROMs", len(jobs)) as report:
        for method, rank, stress_rank in jobs:
            name = f"{method}-r{rank}" + f"-m{stress_rank}".replace(" ", "") * (
                stress_rank not in (None, "d")
            )
            begun = time.perf_counter()
            rom = _build(settings, basis, training, name, method, rank, stress_rank)
            offline, size = time.perf_counter() - begun, basis._inputs + rank
            prediction, online = _run(settings, rom, scored.times)
            floors = np.hypot(distances, np.linalg.norm(coordinates[:, size:], axis=1))
            reached = slice(len(prediction.times))
            errors = prediction._errors(
                prediction.times, coordinates[reached, :size], floors[reached]
            )[0]
            sound = not prediction.diverged
            if not sound:
                note(
                    f"{name} blew up after t = {prediction.times[-1]:g}. Try another rank, or auto."
                )
            summary = {
                "name": name,
                "method": method,
                "rank": rank,
                "stress_rank": stress_rank,
                "diverged": prediction.diverged,
                "error": _rms(errors[trained]) if sound else None,
                "floor": _rms(floors[trained]),
                "test_error": _rms(errors[~trained]) if sound else None,
                "test_floor": _rms(floors[~trained]),
                "offline_seconds": offline,
                "online_seconds": online,
                "forces": all_forces(prediction) if sound else {},
                "settings": {k: v for k, v in rom.settings.items() if k != "stress_rank"},
            }
            trials.append(Trial(prediction, errors, floors, summary))
            report(len(trials))
    return Comparison(basis, training, trials)


def _jobs(settings: Reduction) -> Iterator[tuple[str, int, int | str | None]]:
    for method in dict.fromkeys(settings.methods):
        stresses = dict.fromkeys(settings.stress_ranks) if METHODS[method].uses_stress else [None]
        for stress_rank in stresses:
            yield from ((method, rank, stress_rank) for rank in dict.fromkeys(settings.ranks))


def _build(
    settings: Reduction,
    basis: Basis,
    training: Snapshots,
    name: str,
    method: str,
    rank: int,
    stress_rank: int | str | None,
) -> Rom:
    options: dict[str, Any] = dict(settings.options.get(method, {}))
    if settings.step and "step" in METHODS[method].options:
        options.setdefault("step", settings.step)
    with warnings.catch_warnings(record=True, category=RomWarning, action="always") as caught:
        rom = galerkin(basis.model, basis, rank)
        rom = calibrate(rom, training, method, stress_rank=stress_rank or "d", **options)
    for warning in caught or ():
        note(f"{name}: {warning.message}")
    return rom


def _run(settings: Reduction, rom: Rom, times: Array) -> tuple[Prediction, float]:
    """The prediction and its seconds. A first, empty run loads the compiled code."""
    for wanted in (times[:1], times):
        begun = time.perf_counter()
        with warnings.catch_warnings(category=RomWarning, action="ignore"):
            (prediction,) = rom.predict_batch(
                times=wanted,
                viscosities=[rom.model.viscosity],
                integrator=settings.integrator,
                step=settings.step,
            )
        prediction.series  # noqa: B018  (the forces are part of the cost)
    return prediction, time.perf_counter() - begun


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
