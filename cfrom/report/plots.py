"""Matplotlib figures, from plain arrays."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cfrom.core.arrays import Array, Complex, Mask
from cfrom.io.files import atomic
from cfrom.study.critical import Critical

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.size": 10,
    "axes.titlesize": 10,
    "lines.linewidth": 1.3,
    "text.usetex": False,
    "axes.formatter.useoffset": False,
    "agg.path.chunksize": 10_000,
}
_Series = Mapping[str, Mapping[str, Array]]  # by the model, and then by the name
_COLOURS = ("#1c2330", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")


def plain(text: str) -> str:
    """A user's name, kept from being read as mathematics or as a hidden label."""
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")


@contextlib.contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure to draw on. Margins are fixed in inches: a layout engine would double the time."""
    with (
        matplotlib.rc_context(matplotlib.RcParams(_STYLE)),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        figure = Figure(figsize=(width, height), dpi=110)
        figure.subplots_adjust(0.95 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.4 / height)
        yield figure
        with atomic(path) as partial:
            figure.savefig(partial, format="png", pil_kwargs={"compress_level": 3})


def _logarithmic(axes: Axes) -> None:
    # Plain labels: Matplotlib's parser of mathematics takes longer than all the drawing.
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("{x:.2g}" if high < 100 * low else "")
    if 10 * low < high < 100 * low:
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.grid(alpha=0.25)


def spectrum(path: Path, singular_values: Array, ranks: list[int]) -> None:
    # A randomised POD gives equal values for those that it did not compute.
    shelf = np.flatnonzero(singular_values == singular_values[-1])
    singular_values = singular_values[: max(shelf[0], *ranks) if len(shelf) > 1 else None]
    with drawing(path, 7, 3.2) as figure:
        axes, count = figure.subplots(), np.arange(1, len(singular_values) + 1)
        axes.plot(count, singular_values, ".-", color=_COLOURS[2], markersize=4)
        axes.plot(
            ranks, singular_values[np.array(ranks) - 1], "o", color=_COLOURS[1], label="ROM ranks"
        )
        axes.set(xlabel="mode", ylabel="singular value")
        axes.legend()
        _logarithmic(axes)


def errors(
    path: Path,
    times: Array,
    floors: Array,
    curves: Mapping[str, tuple[Array, Array]],
    trained: float,
) -> None:
    """Each of `curves` has a ROM's true errors, and its expected ones."""
    with drawing(path, 9, 3.6) as figure:
        axes = figure.subplots()
        figure.subplots_adjust(right=0.76)
        axes.plot(times, floors, color="0.75", linewidth=4, label="floor")
        for name, (true, expected) in curves.items():
            (line,) = axes.plot(times[: len(true)], true, label=name)
            axes.plot(times[: len(true)], expected, "--", color=line.get_color(), linewidth=1)
        axes.plot([], [], "--", color="0.3", linewidth=1, label="expected")
        if trained < times[-1]:
            axes.axvspan(times[0], trained, color="0.93", label="training", zorder=0)
        axes.set(xlabel="t", ylabel="L2 error")
        if floors.max() > 0:
            _logarithmic(axes)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def space_time(path: Path, x: Array, times: Array, fields: Mapping[str, Array]) -> None:
    """Fields (times, x) side by side, in the colours of the first."""
    first = next(iter(fields.values()))
    low, high = first.min() - 0.15 * np.ptp(first), first.max() + 0.15 * np.ptp(first)
    with drawing(path, 1.6 + 3.1 * len(fields), 3.6) as figure:
        panels = figure.subplots(1, len(fields), sharey=True, squeeze=False)[0]
        for axes, (name, values) in zip(panels, fields.items(), strict=True):
            edges = (np.r_[v[0], (v[1:] + v[:-1]) / 2, v[-1]] for v in (x, times))
            image = axes.pcolorfast(*edges, values, vmin=low, vmax=high, cmap="viridis")
            axes.set(title=name, xlabel="x")
        panels[0].set_ylabel("t")
        figure.colorbar(image, ax=list(panels), label="u", fraction=0.03, pad=0.02)
        figure.axes[-1].yaxis.set_label_position("left")


def profile(path: Path, x: Array, values: Array) -> None:
    with drawing(path, 7, 3.2) as figure:
        axes = figure.subplots()
        axes.plot(x, values, color=_COLOURS[2])
        axes.set(xlabel="x", ylabel="u")


def histories(path: Path, series: _Series, names: list[str], bands: _Series) -> None:
    """A panel for each of `names`, with a line for each model that has it, and any error band."""
    with drawing(path, 9, 1 + 1.6 * len(names)) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            settled = []
            for colour, (label, values) in zip(_COLOURS, series.items(), strict=False):
                if name in values:
                    width = 2.2 if label == "full" and len(series) > 1 else 1
                    axes.plot(
                        values["time"], values[name], color=colour, label=label, linewidth=width
                    )
                    settled.append(values[name][len(values[name]) // 50 :])
            # The spike of a sudden start would flatten all the rest.
            low, high = min(map(np.min, settled)), max(map(np.max, settled))
            if np.ptp(axes.get_ylim()) > 3 * (high - low) > 1e-6 * abs(high):
                axes.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))
            axes.set_ylim(axes.get_ylim())  # a wide band must not flatten the lines
            for colour, (label, values) in zip(_COLOURS, series.items(), strict=False):
                if (errors := bands.get(label, {}).get(name)) is not None:
                    edges = values[name] - errors, values[name] + errors
                    axes.fill_between(values["time"], *edges, color=colour, alpha=0.2, linewidth=0)
            axes.set_ylabel(plain(name))
        panels[-1].set_xlabel("t")
        if len(series) > 1:
            panels[0].legend(ncols=len(series), loc="lower left", bbox_to_anchor=(0, 0.98))


def estimates(
    path: Path,
    names: list[str],
    series: Mapping[str, Array],
    errors: Mapping[str, Array],
    readings: Mapping[str, Array],
    outliers: Mapping[str, Mask],
) -> None:
    """A panel for each of `names`: its estimate with its error, and any readings of it."""
    with drawing(path, 9, 1 + 1.3 * len(names)) as figure:
        panels, times = (
            figure.subplots(len(names), sharex=True, squeeze=False)[:, 0],
            series["time"],
        )
        for axes, name in zip(panels, names, strict=True):
            edges, faulty = (
                (series[name] - errors[name], series[name] + errors[name]),
                outliers.get(name, times < times),
            )
            values = readings.get(name, np.nan * times)
            axes.plot(
                times[~faulty], values[~faulty], ".", color="0.45", markersize=2.5, label="readings"
            )
            axes.plot(
                times, series[name], color=_COLOURS[2], label="estimate, with its expected error"
            )
            axes.fill_between(times, *edges, color=_COLOURS[2], alpha=0.2, linewidth=0)
            axes.set(ylabel=plain(name), ylim=axes.get_ylim())  # an outlier is drawn at the edge
            spikes = np.clip(values[faulty], *axes.get_ylim())
            axes.plot(
                times[faulty],
                spikes,
                "x",
                color=_COLOURS[1],
                markersize=5,
                clip_on=False,
                label="set aside",
            )
        panels[-1].set_xlabel("t")
        panels[0].legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 0.98))


def eigenvalues(path: Path, values: Complex, search: Critical | None) -> None:
    """The spectrum, and beside it the growth rates that a `search` for a critical value found."""
    with drawing(path, 9 if search else 6, 3.4) as figure:
        first, *others = figure.subplots(1, 2 if search else 1, squeeze=False)[0]
        figure.subplots_adjust(wspace=0.3)
        first.plot(-values.imag, values.real, "o", color="0.75")
        for value in values:
            first.plot(value.imag, value.real, "o", color=_COLOURS[1 if value.real > 0 else 2])
        first.annotate(
            "mode 1",
            (values[0].imag, values[0].real),
            (0, 7),
            textcoords="offset points",
            ha="center",
        )
        first.set(xlabel="angular frequency")
        first.locator_params("x", nbins=5)
        for axes in others:
            assert search is not None
            axes.plot(search.tried, search.eigenvalues.real, ".-", color=_COLOURS[0])
            axes.set(xlabel=plain(search.parameter))
            if search.value is not None:
                axes.axvline(search.value, color=_COLOURS[1], label=f"critical: {search.value:.5g}")
                axes.legend()
        for axes in (first, *others):
            axes.axhline(0, color="0.5", linewidth=0.8)
            axes.margins(0.1, 0.15)
            axes.set(ylabel="growth rate", ylim=axes.get_ylim())
            axes.axhspan(0, axes.get_ylim()[1], color="#fff4e5", zorder=0)
