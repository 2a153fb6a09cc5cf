"""Predicting training runs from the others: to pick a rank, to judge a ROM, and to plan a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note, progress_bar
from cfrom.model.equation import full_model
from cfrom.model.snapshots import is_steady
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.rom.rom import reduced_model
from cfrom.study.dataset import CaseRun, training_part
from cfrom.study.reduce import BuiltRom, reduce_runs
from cfrom.study.schema import Reduction
from cfrom.study.score import ScoredRom, score_roms
from cfrom.study.summary import LeftOutSummary, RomSummary

_RANKS = [2, 4, 8, 12, 20, 32]
_TRIALS = 2  # runs that are left out to pick a rank. Each costs a ROM of every rank.
_TIE = 1.02  # times the least error, within which the lower rank is taken
_MOST_FOLDS = 12  # With more runs than this, they are left out several at a time.
_FEWEST = 6  # snapshots of a run that can spare its last third


def with_best_rank(settings: Reduction, runs: Sequence[CaseRun]) -> Reduction:
    """The settings with the rank that predicts left-out training runs best, if they have none.

    Those runs are the most central ones, since a prediction lies between runs too. With fewer than
    three runs, the last third of each is left out. A ROM that interpolates finds its own rank.
    """
    trained = _trained(runs)
    first = trained[0].snapshots
    assert first is not None
    if (
        settings.ranks
        or settings.tolerance
        or (is_steady(first) and not full_model(first.model).exact)
    ):
        return settings
    trial = settings.model_copy(update={"ranks": _RANKS, "methods": settings.methods[:1]})
    if len(trained) > 2:
        places = _places(trained)
        central = np.argsort(np.linalg.norm(places - places.mean(0), axis=1), kind="stable")
        folds = [_without(trained, [i]) for i in central[:_TRIALS]]
    else:
        folds, trial = (
            _by_time(settings, trained),
            trial.model_copy(update={"train": None, "train_every": 1}),
        )
    squares = np.zeros(len(_RANKS))
    with progress_bar("Choosing the rank", len(folds)) as report:
        for done, fold in enumerate(folds, 1):
            found = [rom["test_error"] for rom in _scored(trial, fold)] or [0.0]
            # Runs with few modes have fewer ROMs, of which the last stands for the higher ranks.
            errors = [np.inf if error is None else error for error in found]
            squares += np.pad(errors, (0, len(_RANKS) - len(errors)), "edge") ** 2
            report(done)
    rank = _RANKS[int(np.argmax(squares <= _TIE**2 * squares.min()))]
    rank = min(
        rank if squares.any() else _RANKS[1],
        max(1, sum(len(r.snapshots or ()) for r in trained) - 1),
    )
    if squares.any():
        note(f"The rank {rank} predicts left-out training data best.")
    return settings.model_copy(update={"ranks": [rank]})


def add_left_out(
    settings: Reduction,
    built: Sequence[BuiltRom],
    scored: Sequence[ScoredRom],
    runs: Sequence[CaseRun],
) -> None:
    """Put into each ROM's summary how it predicts each training run from the others.

    That takes whole ROMs, unless they interpolate, and is then done only if no run is a test.
    """
    trained, tested = _trained(runs), any(run.role == "test" and run.snapshots for run in runs)
    if built[0].left_out:
        found = [_interpolated(one, trained) for one in built]
    elif tested or len(trained) < 2:
        return
    else:
        found = _rebuilt(settings, built, trained)
    for rom, own in zip(scored, found, strict=True):
        rom.summary["left_out"] = own
        if not tested and rom.summary["test_error"] is None:
            rom.summary["test_error"] = _rms([one["error"] for one in own])
            for name, errors in rom.summary["fields"].items():
                errors["test_error"] = _rms([one["fields"].get(name) for one in own])


def next_run(rom: ScoredRom, runs: Sequence[CaseRun]) -> dict[str, float] | None:
    """The numbers at which one more run would most lower the error within the runs' ranges."""
    trained, reduced = _trained(runs), reduced_model(rom.prediction.rom)
    names = _numbers(trained)
    points = np.array([[run.point[name] for name in names] for run in trained], float)
    if not np.ptp(points, axis=0).any():
        return None
    errors = np.array([one["error"] for one in rom.summary.get("left_out", ())], float)
    known = len(errors) and np.isfinite(errors).any()
    errors = np.nan_to_num(errors, nan=np.nanmax(errors)) if known else np.ones(len(points))
    own = reduced.surface and reduced.surface.errors
    found = own if own and own.points.shape == points.shape else ErrorMap.plain(points, errors)
    return {name: float(f"{value:.4g}") for name, value in found.most_helpful(names).items()}


def _trained(runs: Sequence[CaseRun]) -> list[CaseRun]:
    return [run for run in runs if run.role == "train" and run.snapshots]


def _numbers(runs: Sequence[CaseRun]) -> list[str]:
    """The parameters that are numbers in every run."""
    return [n for n in runs[0].point if all(isinstance(run.point[n], float) for run in runs)]


def _places(runs: Sequence[CaseRun]) -> Array:
    names = _numbers(runs)
    points = np.array([[run.point[name] for name in names] for run in runs], float)
    return (points - points.mean(0)) / (np.ptp(points, axis=0) + 1e-300)


def _without(runs: Sequence[CaseRun], numbers: Sequence[int]) -> list[CaseRun]:
    return [replace(run, role="test") if i in numbers else run for i, run in enumerate(runs)]


def _by_time(settings: Reduction, runs: Sequence[CaseRun]) -> list[list[CaseRun]]:
    """One fold, in which the last third of each run is a test, or none if a run is too short."""
    fold = []
    for run in runs:
        assert run.snapshots is not None
        if len(own := training_part(settings, run.snapshots)) < _FEWEST:
            return []
        cut = own.times[2 * len(own) // 3]
        fold += [
            replace(run, snapshots=own.window(end=cut)),
            replace(run, snapshots=own.window(cut), role="test"),
        ]
    return [fold]


def _scored(settings: Reduction, runs: Sequence[CaseRun]) -> list[RomSummary]:
    """The summaries of ROMs that are built on the training `runs`, and scored on the tests.

    There are none if so few runs can't make those ROMs.
    """
    tests = [run for run in runs if run.role == "test"]
    first, shown = _trained(runs)[0].snapshots, tests[0].snapshots
    assert first is not None and shown is not None
    try:
        basis, roms = reduce_runs(settings, first.model, runs, shown, swept=True)
        return [rom.summary for rom in score_roms(settings, basis, roms, tests, shown, True).roms]
    except InputError as error:
        note(f"With {tests[0].source} left out, there is no ROM. {error}")
        return []


def _interpolated(built: BuiltRom, runs: Sequence[CaseRun]) -> list[LeftOutSummary]:
    own = built.left_out
    assert own is not None
    return [
        {
            "parameters": dict(run.point),
            "error": float(own.errors[i]),
            "fields": {name: float(shares[i]) for name, shares in own.fields.items()},
            "outputs": {name: float(values[i]) for name, values in own.outputs.items()},
        }
        for i, run in enumerate(runs)
    ]


def _rebuilt(
    settings: Reduction, built: Sequence[BuiltRom], runs: Sequence[CaseRun]
) -> list[list[LeftOutSummary]]:
    """A run that has no prediction has no error."""
    found: list[list[LeftOutSummary]] = [
        [{"parameters": dict(r.point), "error": None, "fields": {}, "outputs": {}} for r in runs]
        for _ in built
    ]
    ranks = [*dict.fromkeys(one.rank for one in built)]
    settings, count = (
        settings.model_copy(update={"ranks": ranks, "tolerance": None}),
        min(len(runs), _MOST_FOLDS),
    )
    with progress_bar("Leaving each run out", count) as report:
        for fold in range(count):
            numbers = range(fold, len(runs), count)
            summaries = _scored(settings, _without(runs, numbers))
            for one, own in zip(built, found, strict=True):
                kind = one.rom.method, one.stress_rank
                alike = [s for s in summaries if (s["method"], s["stress_rank"]) == kind]
                for summary in sorted(alike, key=lambda s: abs(s["rank"] - one.rank))[:1]:
                    for i, test in zip(numbers, summary["tests"], strict=True):
                        own[i].update(
                            {
                                "error": test["error"],
                                "fields": test["fields"],
                                "outputs": test["outputs"],
                            }
                        )
            report(fold + 1)
    return found


def _rms(values: Sequence[float | None]) -> float | None:
    return None if None in values else float(np.sqrt(np.mean(np.array(values) ** 2)))
