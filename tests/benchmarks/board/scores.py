"""The scoreboard of `auto`, what each of its parts is worth, and its samples of chaos."""

import contextlib
import functools
import itertools
import json
import warnings
from unittest import mock

import numpy as np

import cfrom
from cfrom.reduction.closures import auto
from cfrom.reduction.closures.forecasting import fit, motion, teacher
from tests import equations, helpers
from tests.benchmarks.board import flows
from tests.benchmarks.board.trial import PLAIN
from tests.benchmarks.timing import CACHE

GOOD = 0.1  # of the fluctuation: a prediction with less error should have no warning


def entries(chosen, others=PLAIN):
    for flow in chosen:
        basis = (trial := flow()).basis()
        for rank in trial.ranks:
            yield {"flow": flow.__name__, **trial.entry(basis, rank, others)}


def mean(values):
    return float(np.exp(np.mean(np.log([*values]))))


def named(found):
    return ", ".join(f"{entry['flow']} {entry['rank']}" for entry in found) or "none"


def verdicts(found):
    """The figures of docs/validation.md for some entries."""
    ratios = np.array([entry["expected"] / entry["error"] for entry in found])
    bars = np.array([ratio for entry in found for ratio in entry["series"].values()])
    pairs = itertools.combinations(found, 2)
    worse = [b for a, b in pairs if a["flow"] == b["flow"] and b["error"] > 1.1 * a["error"]]
    gains = [entry["error"] / min(entry["plain"].values()) for entry in found]
    yield (
        "error over the floor, geometric mean",
        f"{mean(e['error'] / e['floor'] for e in found):.3f}",
    )
    yield "over the best plain closure, mean and worst", f"{mean(gains):.2f} and {max(gains):.2f}"
    yield "over a tenth worse than a lower rank", named(worse)
    for name, own in (("estimates", ratios), ("series' estimates", bars)):
        yield f"{name} within a factor of 3", f"{np.sum((own > 1 / 3) & (own < 3))} of {len(own)}"
    silent = (entry for entry, ratio in zip(found, ratios, strict=True) if ratio < 1 / 3)
    yield "over 3 times too low, with no warning", named(e for e in silent if not e["said"])
    good = (entry for entry in found if entry["error"] < GOOD * entry["fluctuation"])
    yield "good, with a warning", named(entry for entry in good if entry["said"])
    low = (e for e in found if min(e["series"].values(), default=1) < 1 / 3 and not e["said"])
    yield "a series over 3 times too low, with no warning", named(low)
    slowest = max(found, key=lambda entry: entry["seconds"])
    yield "the longest calibration", f"{slowest['seconds']:.1f} s for {named([slowest])}"


def board(title, chosen):
    """It leaves every figure in a JSON file, to hold another version against."""
    found = []
    for entry in entries(chosen):
        found.append(entry)
        error, plain = entry["error"], min(entry["plain"].values())
        figures = error / entry["floor"], plain / entry["floor"], entry["expected"] / error
        yield (
            f"{named([entry])}: auto, best plain, estimate, seconds",
            " ".join(f"{value:.2f}" for value in (*figures, entry["seconds"])),
        )
    (CACHE / f"{title}.json").write_text(json.dumps(found))
    yield from verdicts(found)


def scoreboard():
    yield from board("scoreboard", flows.DESIGN)


def aside():
    yield from board("aside", flows.ASIDE)


def nothing(*_):
    return None


def first(given, *_):
    return given


class Regression(fit.Fit):
    def descent(self, rates, *_):
        return rates


TAUGHT = (flows.onset, flows.pulsed, flows.waves, flows.heated, flows.yawed, flows.gusts)
PERIODIC = (flows.wake, flows.sparse_wake, flows.irregular, flows.travelling, flows.block)
MEASURED = (flows.noisy_wake, flows.few_frames, flows.noisy_wave)
SHORT = (flows.fisher, flows.stirred, flows.reaction_front, flows.jet)
# Each part has the flows that use it, and the replacements that take it out.
PARTS = {
    "the wide teacher": (TAUGHT, [(auto, "wide_teacher", nothing)]),
    "the descent": (TAUGHT, [(auto, "Fit", Regression)]),
    "the teacher's own descent": (TAUGHT, [(teacher, "Fit", Regression)]),
    "the periodic teacher": (PERIODIC, [(auto, "periodic_teacher", nothing)]),
    "the harmonics": (MEASURED, [(auto, "harmonic_rom", lambda data, _: data.rom.rates)]),
    "the fit to the trajectory": (SHORT, [(auto, "refinements", lambda _: ())]),
    "the blended rates": (TAUGHT[4:], [(m, "blended", first) for m in (motion, teacher)]),
    "the folds": (
        (flows.fading_wave, flows.measured_onset, flows.flame),
        [(auto, "folds", lambda _: ([], []))],
    ),
}


@functools.cache
def whole(flow):
    return [entry["error"] for entry in entries([flow], ())]


def parts(names=PARTS):
    """The errors with each part taken out, over those with it."""
    for name in names:
        chosen, changes = PARTS[name]
        errors = np.concatenate([*map(whole, chosen)])
        with contextlib.ExitStack() as stack:
            for change in changes:
                stack.enter_context(mock.patch.object(*change))
            rises = [entry["error"] for entry in entries(chosen, ())] / errors
        figures = f"{mean(rises):.2f} and {max(rises):.2f}"
        yield f"Without {name}, {len(rises)} errors: mean and worst", figures


def without_statistics():
    with mock.patch.object(auto, "with_statistics", first):
        yield from samples(seeds=range(3))


def flame(seed):
    run = equations.flame(22, 200, 6200, seed)
    return run.window(end=2200), run.window(2200), (10, 12, 14), 20


def lorenz(seed):
    run = helpers.lorenz_96(seed=seed)
    return run.window(end=170), run.window(170), (9, 10, 11), 8


def samples(chosen=(flame, lorenz), seeds=range(10)):
    """Ten samples each of two chaotic flows. docs/trust.md defines the figures."""
    warnings.simplefilter("ignore")
    for flow in chosen:
        found = {}
        for train, test, ranks, lead in map(flow, seeds):
            basis = cfrom.pod(train.model, train, rank=max(ranks))
            for rank in ranks:
                plain = cfrom.galerkin(train.model, basis, rank)
                rom, rival = (cfrom.calibrate(plain, train, m) for m in ("auto", "cf-quadratic"))
                ours, theirs = (helpers.statistics(own, test, lead) for own in (rom, rival))
                said = "statistics miss" in " ".join(rom.predict(times=test.times).warnings)
                found.setdefault(rank, []).append([*ours, ours[3] / theirs[3], said])
        for rank, rows in found.items():
            least, most, variances, ahead, ratios, said = np.transpose(rows)
            met, title = (least >= 0.88) & (most <= 1.12), f"{flow.__name__}, r = {rank}: "
            yield (
                title + "energies within 12%, and all of them",
                f"{met.sum()} of {len(met)}, {least.min():.2f} to {most.max():.2f}",
            )
            yield (
                title + "variances: median, worst",
                f"{np.median(variances):.2f}, {variances.max():.2f}",
            )
            missed = ~met | (variances > 0.4)
            yield (
                title + "misses of either, and those that say so",
                f"{missed.sum()}, {said[missed].sum():g}",
            )
            yield (
                title + "forecast, and over cf-quadratic's: median, worst",
                f"{mean(ahead):.3f}, {np.median(ratios):.2f}, {ratios.max():.2f}",
            )


BENCHMARKS = [scoreboard, aside, parts, samples, without_statistics]
