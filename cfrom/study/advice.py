"""A run's verdict in plain words: which ROM to use, how good it is, and what to do next."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfrom.model.snapshots import Snapshots, is_steady
from cfrom.reduction.inputs.coverage import span
from cfrom.reduction.rom.marching import foresight
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.rom import reduced_model
from cfrom.study.score import ScoredRom
from cfrom.study.summary import RomSummary, Summary, VerdictSummary
from cfrom.study.sweeps.plan import label

_TIED = 1.05  # times the least error: a ROM within this is as good, and the smaller one is chosen
_CLEARLY = 1.5  # the ratio of two errors that is worth a word
_GOOD, _POOR = 0.05, 0.5  # of the fluctuation: an error not worth more modes, and one of no use
_MOST_FIELDS = 4


def verdict_of(
    summary: Summary, snapshots: Snapshots, roms: Sequence[ScoredRom], folder: Path
) -> VerdictSummary:
    """The `snapshots` are those of the run that is shown, and the `folder` has the results."""
    if (chosen := _recommended(roms)) is None:
        use, advice = _without_rom(summary, bool(roms))
        return {
            "rom": None,
            "use": use,
            "error": None,
            "speed": None,
            "range": None,
            "next": advice,
        }
    rom, own = reduced_model(chosen.prediction.rom), chosen.summary
    leads = chosen.prediction.times - chosen.prediction.times[0]
    limit = None if rom.space.steady else foresight(rom, float(chosen.prediction.times[0]))
    lost = limit is not None and bool(leads[-1] > limit[0])
    return {
        "rom": own["name"],
        "use": _use(summary, own, lost),
        "error": _error(own, rom, lost),
        "speed": _speed(summary, snapshots, chosen),
        "range": " ".join(filter(None, [_range(rom, _is_poor(own, lost)), limit and limit[1]])),
        "next": _next(summary, own, rom, lost, folder),
    }


def _recommended(roms: Sequence[ScoredRom]) -> ScoredRom | None:
    """It is chosen with no look at the test's errors, so that those are still a fair test of it.

    No ROM follows a chaotic flow, and there `auto` is the one that keeps the statistics.
    """
    sound = [scored for scored in roms if scored.summary["error"] is not None]
    sound = [scored for scored in sound if not scored.summary["diverged"]] or sound
    drifts = [reduced_model(scored.prediction.rom).estimate.drift for scored in sound]
    kept = [s for s, drift in zip(sound, drifts, strict=True) if drift and drift.chaotic]
    if kept:
        misses = [reduced_model(scored.prediction.rom).estimate.drift for scored in kept]
        true = [s for s, drift in zip(kept, misses, strict=True) if drift and not drift.miss]
        return max(true or kept, key=lambda scored: scored.summary["rank"])

    def doubt(scored: ScoredRom) -> float:
        return max(scored.summary["error"] or 0.0, scored.summary["expected_error"] or 0.0)

    tied = [scored for scored in sound if doubt(scored) <= _TIED * min(map(doubt, sound))]
    return min(
        tied,
        key=lambda s: (s.summary["rank"], s.summary["method"] != "auto", doubt(s)),
        default=None,
    )


def _without_rom(summary: Summary, tried: bool) -> tuple[str, str]:
    if tried:
        cure = (
            "a higher rank"
            if any(r["method"] == "auto" for r in summary["roms"])
            else "the method auto"
        )
        return "Use none of the ROMs. Each of them diverged.", f"Try {cure}, or more snapshots."
    fom = summary["fom"]
    state = {
        None: "",
        True: " Its steady state is stable.",
        False: " Its steady state is unstable.",
    }
    said = f"This run built no ROM, and has the full flow alone.{state[fom['stable']]}"
    said += _warned(summary, None)
    if fom["snapshots"] == 1 and "sweep" not in summary:
        return (
            said,
            "For a ROM of steady flows, add a [sweep] and a [rom] to the case.",
        )
    return (
        said,
        "For a ROM, add a [rom] to the case. The snapshots will not be computed again.",
    )


def _use(summary: Summary, own: RomSummary, lost: bool) -> str:
    name, others = own["name"], [rom for rom in summary["roms"] if rom is not own]
    said = f"Use {name}{' for the statistics and for short forecasts' * lost}."
    if _is_poor(own, lost):
        said = f"Do not rely on any of the ROMs yet. The best is {name}."
    elif others and not lost:
        said += (
            f" Of the {len(others) + 1} ROMs it is the best by its training and its own estimate."
        )
    tested = [
        rom for rom in others if rom["test_error"] is not None and own["test_error"] and not lost
    ]
    best = min(tested, key=_share, default=None)
    if best and _CLEARLY * _share(best) < _share(own):
        said += f" But in the test {best['name']} did better, with {_percent(_share(best))}."
    return said + _warned(summary, own)


def _is_poor(own: RomSummary, lost: bool) -> bool:
    return own["diverged"] or (_share(own) > _POOR and not lost)


def _warned(summary: Summary, own: RomSummary | None) -> str:
    sweep = summary.get("sweep")
    runs = [run for run in sweep["runs"] if run["failure"] or run["warnings"]] if sweep else []
    data = summary["fom"]["warnings"] or runs or (sweep and sweep.get("warnings"))
    who = ["it"] * bool(own and own["warnings"]) + ["the full flow"] * bool(data)
    return f" Read the warnings about {' and '.join(who)}." * bool(who)


def _error(own: RomSummary, rom: ReducedModel, lost: bool) -> str:
    off = f"it is off by {_percent(_share(own))} of {_scale(rom)}"
    if own["diverged"]:
        return f"It diverged in a test. On its own training data, {off}."
    key = "error" if own["test_error"] is None else "test_error"
    where = "On its own training data, with nothing left to test it on,"
    if key == "test_error":
        where = "At times that it was not trained on,"
        where = "On runs that were left out in turn," if own.get("left_out") else where
        where = "On the test runs," if own.get("tests") else where
    said = f"{where} {off}"
    if lost:
        return f"{said}, since no ROM can follow such a flow for long."
    floor = own["floor"] if key == "error" else own["test_floor"]
    if floor and floor > 1e-6 * own["fluctuation"] > 0:
        said += f", and its rank allows {_percent(floor / own['fluctuation'])} at best"
    shares = [(name, errors[key]) for name, errors in own["fields"].items()][:_MOST_FIELDS]
    listed = ", ".join(
        f"{_percent(share)} for {name}" for name, share in shares if share is not None
    )
    return f"{said}." + f" As a share of each whole field, that is {listed}." * bool(listed)


def _speed(summary: Summary, snapshots: Snapshots, chosen: ScoredRom) -> str:
    """The full model's time is that of the span which the ROM has run, at its mean pace."""
    seconds, full, times = (
        chosen.summary["online_seconds"],
        summary["fom"]["seconds"],
        chosen.prediction.times,
    )
    what = (
        "A prediction"
        if is_steady(snapshots) or len(times) < 2
        else f"Predicting t = {span(times[0], times[-1])}"
    )
    said = f"{what} takes {_rounded(1e3 * seconds)} ms"
    if not full or summary["fom"]["steps"] is None:
        return f"{said}. The snapshots do not say how long their own solver took."
    if summary["fom"]["steps"]:
        full *= np.ptp(times) / (snapshots.series["time"][-1] or 1)
    if full < _CLEARLY * seconds:
        return f"{said}. The full model is so small that it is about as fast, or faster."
    return f"{said}, which is about {_rounded(full / seconds)} times faster than the full model."


def _range(rom: ReducedModel, poor: bool) -> str:
    cover, runs = rom.data.coverage, rom.space.runs
    ranges = [
        f"{name} from {span(low, high)}" if low < high else f"{name} = {low:g}"
        for name, low, high in zip(cover.names, cover.low, cover.high, strict=True)
        if low < high or len(cover.names) <= _MOST_FIELDS
    ]
    said = (
        f"It was trained with {', '.join(ranges)}" if ranges else "It was trained on this one flow"
    )
    if not rom.space.steady:
        first, last = min(run.times[0] for run in runs), max(run.times[-1] for run in runs)
        said += f", for t = {span(first, last)}"
    if rom.estimate.speed and not rom.space.steady:
        return f"{said}. The flow was still developing then, so it may not hold for later times."
    if poor:
        return f"{said}."
    drift = rom.estimate.drift
    repeats = drift and drift.repeats and not drift.chaotic
    later = " and for later times" * bool(repeats)
    return f"{said}. It holds there{later}, and warns when it is asked for more."


def _next(summary: Summary, own: RomSummary, rom: ReducedModel, lost: bool, folder: Path) -> str:
    file, share = shlex.quote((folder / "roms" / f"{own['name']}.h5").as_posix()), _share(own)
    floor = (own["floor"] or 0.0) / (own["fluctuation"] or 1.0)
    point = summary["sweep"].get("next_run") if "sweep" in summary else None
    if lost:
        command = f"cfrom assimilate {file} READINGS.csv --noise SIGMA"
        return f"To follow the real flow, give it the readings of a few probes: {command}"
    advice = ""
    if own["diverged"] or share > _GOOD:
        if share > _CLEARLY * floor and own["method"] != "auto" and not rom.surface:
            advice = "For a smaller error, try the method auto. "
        elif share > _CLEARLY * floor or own["rank"] == len(rom.space.singular_values):
            more = (
                f"more runs{f', first at {label(point)}' if point else ''}"
                if "sweep" in summary
                else "a longer time"
            )
            advice = f"For a smaller error, train on {more}. "
        else:
            advice = "For a smaller error, raise rom.ranks. "
    return f"{advice}Try it in a browser: cfrom export {file} twin.html"


def _share(own: RomSummary) -> float:
    error = own["error"] if own["test_error"] is None else own["test_error"]
    return (error or 0.0) / (own["fluctuation"] or 1.0)


def _scale(rom: ReducedModel) -> str:
    return "the spread between the runs" if rom.space.steady else "the flow's fluctuation"


def _rounded(value: float) -> str:
    """With two digits, and no exponent."""
    two = float(f"{value:.2g}")
    return f"{two:,.0f}" if two >= 10 else np.format_float_positional(two, trim="-")


def _percent(share: float) -> str:
    return f"{_rounded(100 * share)}%" if share >= 1e-6 else "under 0.0001%"
