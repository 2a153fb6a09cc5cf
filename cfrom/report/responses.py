"""The pictures of a sweep: each output against each parameter, with the full runs marked."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cfrom.core.errors import RomWarning
from cfrom.reduction.inputs.sampling import Ranges, from_unit, is_wide
from cfrom.reduction.rom.rom import Rom, reduced_model
from cfrom.report.plots import drawing, plain
from cfrom.study.statistics import run_outputs
from cfrom.study.summary import RunSummary
from cfrom.study.sweeps.plan import Plan, Point

_ROWS, _COLUMNS = 6, 3  # of the panels in one picture
_MOST_PICTURES = 12  # sweep.csv has every output
_LEVELS = 5  # the most values of a second parameter that each get a curve
_POINTS = 33
_SETTLED = 0.05  # of an output's range over the runs: a gap that hardly shows in its panel
_MARKS = {"train": "o", "test": "s"}
_UNSTABLE: dict[str, Any] = {
    "ls": "",
    "marker": "o",
    "markersize": 15,
    "color": "#f6b48a",
    "zorder": 1,
}
_Outputs = Mapping[str, float | None]
_Predict = Callable[[Sequence[Point]], list[_Outputs]]


@dataclass(frozen=True)
class _Response:
    """The ROM's outputs along one parameter, with the `others` held."""

    x: list[float]
    others: dict[str, float]
    outputs: list[_Outputs]


def sweep_pictures(
    plan: Plan, runs: Sequence[RunSummary], rom: Rom | None
) -> Iterator[Callable[[Path], None]]:
    """For each picture, the function that draws it."""
    runs = [run for run in runs if run["outputs"]]
    points: list[Point] = [run["parameters"] for run in runs]
    if not (ranges := _ranges(points)):
        return
    predict = _predictor(rom, plan, runs) if rom else None
    curves = {name: [*_responses(predict, plan, name, ranges, points)] for name in ranges}
    marks = predict(points) if predict else []
    groups = itertools.product(_pieces([*runs[0]["outputs"]], _ROWS), _pieces([*ranges], _COLUMNS))
    for outputs, names in itertools.islice(groups, _MOST_PICTURES):
        yield partial(_draw, outputs, {n: curves[n] for n in names}, ranges, runs, marks)


def _pieces(names: list[str], most: int) -> list[list[str]]:
    size = -(-len(names) // -(-len(names) // most))
    return [names[i : i + size] for i in range(0, len(names), size)]


def _ranges(points: Sequence[Point]) -> Ranges:
    """The ranges of the parameters that are numbers in every run, and differ."""
    ranges = {}
    for name in points[0]:
        values = [value for point in points if isinstance(value := point.get(name), float)]
        if len(values) == len(points) and min(values) < max(values):
            ranges[name] = (min(values), max(values))
    return ranges


def _responses(
    predict: _Predict | None, plan: Plan, name: str, ranges: Ranges, points: Sequence[Point]
) -> Iterator[_Response]:
    """A second parameter is held at each of a few values, and any more at their middles."""
    others = {other: ends for other, ends in ranges.items() if other != name}
    held = from_unit(others, np.full((1, len(others)), 0.5))
    if len(others) == 1:
        (other,) = others
        held = [{other: v} for v in sorted({float(p[other]) for p in plan.train if other in p})]
        if not 0 < len(held) <= _LEVELS:
            held = from_unit(others, np.linspace(0, 1, 3)[:, None])
    along = from_unit({name: ranges[name]}, np.linspace(0, 1, _POINTS)[:, None])
    if predict is None:
        return
    for values in held:
        outputs = predict([{**points[0], **values, **place} for place in along])
        yield _Response([place[name] for place in along], values, outputs)


def _predictor(rom: Rom, plan: Plan, runs: Sequence[RunSummary]) -> _Predict:
    """The ROM starts from another run's state, and needs time to forget that.

    So it starts at t = 0, as the full runs did, if that gives the training runs' outputs. It does
    not if the flow is still developing, and then it starts with the snapshots.
    """
    times = reduced_model(rom).space.runs[0].times
    trained = [run for run in runs if run["role"] == "train"]
    if not times[0]:
        return partial(_predicted, rom, plan, {})
    early = partial(_predicted, rom, plan, {"start": 0.0, "times": times})
    found, names = early([run["parameters"] for run in trained]), [*trained[0]["outputs"]]
    ours, theirs = (
        np.array([[outputs.get(name) for name in names] for outputs in side], float)
        for side in (found, [run["outputs"] for run in trained])
    )
    agree = np.abs(ours - theirs).max(0) <= _SETTLED * np.ptp(theirs, axis=0)
    return early if agree.mean() >= 0.5 else partial(_predicted, rom, plan, {})


def _predicted(
    rom: Rom, plan: Plan, options: Mapping[str, Any], points: Sequence[Point]
) -> list[_Outputs]:
    with warnings.catch_warnings(action="ignore", category=RomWarning):
        batch = rom.predict_batch(parameters=[*map(plan.definitions, points)], **options)
    return [{} if member.diverged else run_outputs(member) for member in batch]


def _draw(
    outputs: list[str],
    curves: Mapping[str, list[_Response]],
    ranges: Ranges,
    runs: Sequence[RunSummary],
    marks: list[_Outputs],
    path: Path,
) -> None:
    width, height = 1.2 + max(6.0, 4.2 * len(curves)), 1.5 + 1.8 * len(outputs)
    with drawing(path, width, height) as figure:
        panels = figure.subplots(len(outputs), len(curves), sharex="col", squeeze=False)
        figure.subplots_adjust(left=1.15 / width, top=1 - 0.85 / height, wspace=0.28, hspace=0.15)
        for column, (name, responses) in zip(panels.T, curves.items(), strict=True):
            colour = partial(_colour, {n: ends for n, ends in ranges.items() if n != name})
            for axes, output in zip(column, outputs, strict=True):
                for response in responses:
                    held = ", ".join(f"{n} = {v:.3g}" for n, v in response.others.items())
                    y = np.array([found.get(output) for found in response.outputs], float)
                    axes.plot(response.x, y, color=colour(response.others), label=plain(held))
                _mark(axes, name, output, runs, marks, colour)
            _label(column[-1], name, ranges[name])
            if responses and responses[0].others:
                place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "handlelength": 1.2}
                column[0].legend(ncols=3, fontsize=8, columnspacing=1, **place)
        for axes, output in zip(panels[:, 0], outputs, strict=True):
            axes.set_ylabel(plain(output))
        kinds = {f"full run, to {role}": _MARKS[role] for role in (run["role"] for run in runs)}
        kinds |= {"ROM at that run": "+"} if marks else {}
        keys = [Line2D([], [], ls="", marker=m, mfc="none", color="0.2") for m in kinds.values()]
        if any(run["stable"] is False for run in runs):
            keys, kinds = [*keys, Line2D([], [], **_UNSTABLE)], kinds | {"unstable": ""}
        figure.legend(keys, kinds, ncols=4, loc="upper center", columnspacing=1, handletextpad=0.3)


def _mark(
    axes: Axes,
    name: str,
    output: str,
    runs: Sequence[RunSummary],
    marks: list[_Outputs],
    colour: Callable[[Point], tuple[float, ...]],
) -> None:
    for run, predicted in itertools.zip_longest(runs, marks):
        x, shade = run["parameters"][name], colour(run["parameters"])
        if run["stable"] is False and (y := run["outputs"].get(output)) is not None:
            axes.plot(x, y, **_UNSTABLE)
        for found, marker in ((run["outputs"], _MARKS[run["role"]]), (predicted or {}, "+")):
            if (y := found.get(output)) is not None:
                axes.plot(
                    x, y, marker, color=shade, mfc="none", markersize=5 if marker == "+" else 8
                )


def _label(axes: Axes, name: str, ends: tuple[float, float]) -> None:
    if ends[0] > 0 and is_wide(*ends) and ends[1] > 10 * ends[0]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter("")
    else:
        axes.locator_params("x", nbins=5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel(plain(name))


def _colour(others: Ranges, point: Point) -> tuple[float, ...]:
    """A colour that shows the other parameter, if there is just one."""
    share = 0.35
    if len(others) == 1:
        ((name, (low, high)),) = others.items()
        value = float(point[name])
        wide = is_wide(low, high)
        share = np.log(value / low) / np.log(high / low) if wide else (value - low) / (high - low)
    return colormaps["viridis"](0.85 * share)
