"""Running the ROMs of a case, and scoring them against its snapshots."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.model.dataset import Run
from cfrom.model.equation import full_model
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.pod.basis import Basis, reduced_space
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.prediction import predictor
from cfrom.reduction.rom.rom import Prediction, Rom, as_prediction, reduced_model
from cfrom.reduction.rom.solution import Solution
from cfrom.study.checks import training_rows
from cfrom.study.dataset import CaseRun, training_part
from cfrom.study.reduce import BuiltRom
from cfrom.study.schema import Reduction
from cfrom.study.statistics import all_forces, all_nusselt, all_sections, run_outputs
from cfrom.study.summary import (
    FieldErrors,
    PredictSummary,
    RomSummary,
    TestSummary,
    final_probes,
    probe_names,
)
from cfrom.study.sweeps.plan import label

_SOLVES = 5  # times at which a pressure is solved for and scored, in training and in the test
_STEADY_TIMINGS = 5  # of which the best counts, since one such prediction is too short to time


@dataclass(frozen=True)
class ScoredRom:
    """One ROM's run. `errors` and `floors` are at its times, and `summary` is its summary entry."""

    prediction: Prediction
    errors: Array
    floors: Array
    summary: RomSummary
    as_predicted: PredictSummary | None = None  # for a test: what `predict` gives there

    @property
    def name(self) -> str:
        return self.summary["name"]


@dataclass(frozen=True)
class Comparison:
    """The `basis` has the modes that the ROMs use, and `training` the snapshots behind it.

    In a sweep, those and the ROMs' predictions are of the one run that is shown.
    """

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


def score_roms(
    settings: Reduction,
    basis: Basis,
    roms: Sequence[BuiltRom],
    runs: Sequence[CaseRun],
    shown: Snapshots,
    swept: bool,
) -> Comparison:
    """The figures cover all the runs that succeeded. Each prediction starts as its run does."""
    made, numbers = [(run, run.snapshots) for run in runs if run.snapshots], itertools.count()
    scorers = [
        _Scorer(
            settings,
            reduced_space(basis),
            snapshots,
            next(numbers) if run.role == "train" else None,
        )
        for run, snapshots in made
    ]
    place, scored = [snapshots for _, snapshots in made].index(shown), []
    for rom in roms:
        scores = [(run, scorer.run(rom)) for (run, _), scorer in zip(made, scorers, strict=True)]
        own = scores[place][1]
        scored.append(replace(own, summary=_pooled(rom, own.summary, scores)) if swept else own)
    return Comparison(basis, training_part(settings, shown), scored)


def _pooled(
    built: BuiltRom, shown: RomSummary, scores: Sequence[tuple[CaseRun, ScoredRom]]
) -> RomSummary:
    """A ROM's summary over all the runs. With no test run, the untrained times are the test."""
    trained = [score.summary for run, score in scores if run.role == "train"]
    tests: list[TestSummary] = [
        {
            "parameters": dict(run.point),
            "error": score.summary["test_error"],
            "floor": score.summary["test_floor"],
            "expected_error": score.summary["expected_error"],
            "fields": {n: own["test_error"] for n, own in score.summary["fields"].items()},
            "outputs": {} if score.prediction.diverged else run_outputs(score.prediction),
            "warnings": score.prediction.warnings,
            "predict": score.as_predicted,
        }
        for run, score in scores
        if score.as_predicted
    ]
    tested = [score.summary for run, score in scores if run.role == "test"] or trained
    doubts = [
        f"At {label(run.point)}: {sentence}"
        for run, score in scores
        for sentence in score.summary["warnings"][len(built.warnings) :]
    ]

    def pool(values: list[float | None]) -> float | None:
        return None if None in values else _rms(np.array(values))

    def pool_field(summaries: list[RomSummary], name: str, key: str) -> float | None:
        return pool([one["fields"].get(name, {}).get(key) for one in summaries])

    return {
        **shown,
        "diverged": any(score.prediction.diverged for _, score in scores),
        "error": pool([summary["error"] for summary in trained]),
        "floor": pool([summary["floor"] for summary in trained]),
        "test_error": pool([summary["test_error"] for summary in tested]),
        "test_floor": pool([summary["test_floor"] for summary in tested]),
        "expected_error": pool([summary["expected_error"] for summary in tested]),
        "fields": {
            name: {
                "error": pool_field(trained, name, "error"),
                "test_error": pool_field(tested, name, "test_error"),
            }
            for name in shown["fields"]
        },
        "warnings": [*built.warnings, *doubts],
        "tests": tests,
    }


class _Scorer:
    """Reads the snapshots once, and then scores any ROM from their coordinates.

    The snapshots count from the start of the training on. They are the training run of this
    `number`, or else a test.
    """

    def __init__(
        self, settings: Reduction, space: ReducedSpace, snapshots: Snapshots, number: int | None
    ) -> None:
        training = snapshots.times[training_rows(settings, snapshots.times)]
        scored, self._number = snapshots.window(training[0]), number
        self._settings, self._times, self._pressure = settings, scored.times, scored.pressure
        self._trained = np.isin(scored.times, training) & (number is not None)
        self._parameters = full_model(scored.model).parameters.definitions
        self._coordinates, self._distances, self._fields = space.expand(run := Run.of(scored))
        for name in (name for name, own in run.model.diagnostics.items() if own.reduced):
            self._fields[name] = space.diagnostics[name].expand(run.diagnostic(name))

    def run(self, built: BuiltRom) -> ScoredRom:
        rom = built.rom
        self._predict(rom, self._times[:1])  # loads the compiled code, so that it is not timed
        online_seconds = np.inf
        for _ in range(_STEADY_TIMINGS if len(self._times) == 1 else 1):
            begun = time.perf_counter()
            solution = self._predict(rom, self._times)
            online_seconds = min(online_seconds, time.perf_counter() - begun)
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
            "warnings": [*built.warnings, *solution.own_cautions()],
            "offline_seconds": built.seconds,
            "online_seconds": online_seconds,
            "fields": self._field_errors(solution) if sound else {},
            "forces": all_forces(prediction) if sound else {},
            "nusselt": all_nusselt(prediction) if sound else {},
            "sections": all_sections(prediction) if sound else {},
            "probes": final_probes(series, probe_names(series)) if sound else {},
            "settings": {key: value for key, value in rom.settings.items() if key != "stress_rank"},
        }
        if self._parameters:
            summary["approximations"] = rom.approximations
        tested = self._as_predicted(rom, kept, floors) if self._number is None else None
        return ScoredRom(prediction, errors, floors, summary, tested)

    def _field_errors(self, solution: Solution) -> dict[str, FieldErrors]:
        found: dict[str, FieldErrors] = {}
        for name, field in self._fields.items():
            path = (
                solution.diagnostic_path(name)
                if name in solution.rom.diagnostic_names
                else solution.path
            )
            found[name] = {
                "error": field.share(path, self._trained),
                "test_error": field.share(path, ~self._trained),
            }
        if (multiplier := solution.rom.model.multiplier) and self._pressure is not None:
            rows = {"error": self._trained, "test_error": ~self._trained}
            found[multiplier.name] = {
                key: self._multiplier_error(solution, own) for key, own in rows.items()
            }
        return found

    def _multiplier_error(self, solution: Solution, rows: Mask) -> float | None:
        """Each time costs a solve, so a few stand for all the `rows`."""
        multiplier, ours, theirs = solution.model.multiplier, solution.multipliers(), self._pressure
        assert multiplier and ours is not None and theirs is not None
        # The first snapshot may be an initial field, which has no pressure of its own.
        chosen, squares = np.flatnonzero(rows)[int(rows[1:].any() and rows[0]) :], np.zeros(2)
        for row in chosen[
            np.unique(np.linspace(0, len(chosen) - 1, min(len(chosen), _SOLVES)).astype(int))
        ]:
            true = multiplier.settle(theirs[row])
            squares += np.array([ours[row] - true, true]) ** 2 @ multiplier.weights
        error, norm = multiplier.sharing.group.sum(squares)
        return float(np.sqrt(error / norm if norm else min(error, 1))) if rows.any() else None

    def _as_predicted(self, rom: Rom, coordinates: Array, floors: Array) -> PredictSummary:
        """A test starts from its own first snapshot, which a user's prediction does not have."""
        solution = self._predict(rom, self._times, informed=False)
        sound = not solution.diverged
        return {
            "error": _rms(solution.errors(self._times, coordinates, floors)) if sound else None,
            "expected_error": _rms(solution.expected_errors) if sound else None,
            "warnings": solution.cautions(),
        }

    def _predict(self, rom: Rom, times: Array, informed: bool = True) -> Solution:
        """Predict with no error for a blow-up and no `RomWarning`, since the summary has both."""
        reduced, first = reduced_model(rom), self._coordinates[0]
        initial = first[reduced.space.inputs :][: rom.rank] if informed else None
        query = Query(times=times, integrator=self._settings.integrator, step=self._settings.step)
        solution = predictor(reduced, query, self._parameters).run(
            0, initial if self._number is None else reduced.space.runs[self._number].initial
        )
        solution.series  # noqa: B018  (the forces are part of the cost)
        return solution


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
