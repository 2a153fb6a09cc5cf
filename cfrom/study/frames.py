"""The snapshots that a case takes from another solver, or from a measurement."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.terminal import holding_notes, note
from cfrom.fem.equations.scalars.conditions import TEMPERATURE
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.foam import physics
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.arrays.reading import ArrayLayout
from cfrom.io.series.series import Series, foam_series, open_series, with_foam_scalars
from cfrom.io.series.table import FORMATS
from cfrom.study.schema import Settings


def case_series(
    settings: Settings, source: Path, foam: Callable[[Path], FoamCase], listed: bool = False
) -> Series:
    """The frames from `start` to `end`, each with its time.

    A source that is `listed` among others may be steady, and brings its further fields along.
    """
    series = _frames(settings, source, foam, listed)
    if not listed or series.case or settings.model:
        return series
    others = {}
    for name in series.others():
        sampling = settings.snapshots.model_copy(update={"field": name, "temperature": None})
        own = settings.model_copy(update={"snapshots": sampling})
        with holding_notes(), contextlib.suppress(InputError):  # it is then no field
            if (found := _frames(own, source, foam, listed)).times == series.times:
                others[name] = found.readers
    return replace(series, beside=others)


def _frames(
    settings: Settings, source: Path, foam: Callable[[Path], FoamCase], listed: bool
) -> Series:
    sampling = settings.snapshots
    lone = listed and sampling.interval is None
    spacing = [sampling.spacing] if isinstance(sampling.spacing, float) else sampling.spacing
    layout = ArrayLayout(sampling.axes, sampling.points, sampling.times, spacing)
    field = sampling.field
    folder, scalars = case_folder(source), {name: name for name in settings.scalars}
    if settings.heat or sampling.temperature or (folder and not (settings.model or field)):
        scalars[TEMPERATURE] = sampling.temperature or ""
    if folder and layout == ArrayLayout() and not isinstance(field, list):
        native = settings.model is not None and settings.model.equation == FiniteVolumes.equation
        series = foam_series(
            foam(folder) if native else foam(folder).whole, field, sampling.start or None
        )
    else:
        series = open_series(source, field, layout, [0.0] if lone else None, scalars)
    if listed and series.case and physics.is_steady(series.case):
        series = series.picked([len(series.times) - 1])
    if listed and list(series.times) == [None]:
        return series.at([0.0])
    own = folder or series.masked or source.suffix.lower() in FORMATS or sampling.interval is None
    if None not in series.times and own:
        gaps = np.diff(np.array(series.times, float))
        if sampling.interval is not None and not np.allclose(gaps, sampling.interval, 1e-3, 0):
            note(f"Warning: {source} holds its times, so snapshots.interval is not used.")
    elif sampling.interval is None:
        raise InputError("These snapshots do not hold their times: give snapshots.interval.")
    else:
        series = series.at(series.spaced(sampling.start, sampling.interval))
    series = series.window(
        sampling.start or -np.inf, np.inf if sampling.end is None else sampling.end
    )
    series = with_foam_scalars(series, scalars)
    if sampling.temperature and TEMPERATURE not in series.scalars:
        raise InputError(f"Not every time has the field {sampling.temperature}.")
    return series


def check_keys(settings: Settings) -> None:
    """Refuse the keys that would do nothing with this kind of snapshots."""
    sampling = settings.snapshots
    if sampling.source is None:
        if settings.model is None:
            raise InputError("model is missing. For data with no equation, give snapshots.source.")
        for key in ("end", "temperature", "axes", "points", "times", "spacing"):
            if getattr(sampling, key) is not None:
                raise InputError(f"snapshots.{key} goes with snapshots.source.")
    elif settings.sweep:
        raise InputError(
            "[sweep] makes its own runs, so it does not go with snapshots.source. For runs that "
            "are finished, give their list as sweep.sources."
        )
    native = settings.model is not None and settings.model.equation == FiniteVolumes.equation
    if sampling.fields and not native:
        raise InputError('snapshots.fields goes with the equation "finite-volume".')
    if settings.shape and (native or settings.model is None):
        raise InputError(
            "[shape] moves a mesh of finite elements. Another solver's runs bring their shapes "
            "along, in a list of sweep.sources."
        )
    if settings.model is not None:
        for key in ("mesh", "viscosity") if not native else ():
            if getattr(settings.model, key) is None:
                raise InputError(f"model.{key} is missing.")
        if settings.heat is None and (settings.nusselt or (sampling.temperature and not native)):
            key = "[nusselt]" if settings.nusselt else "snapshots.temperature"
            raise InputError(f"{key} needs a temperature, and the case has no [heat].")
        return
    for table in settings.model_fields_set & {
        "boundaries",
        "forces",
        "heat",
        "nusselt",
        "scalars",
        "sections",
        "time",
    }:
        raise InputError(f"[{table}] needs a [model]. Data with no equation have neither.")
    for method in set(settings.rom.methods if settings.rom else ()) - {"auto"}:
        raise InputError(f'The method {method} needs an equation. For data alone, use "auto".')
