"""What `cfrom assimilate` reads, writes and prints."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from cfrom.cli.arguments import assignments, load_rom
from cfrom.cli.printing import show
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, whole
from cfrom.core.formulas.parameters import Definition
from cfrom.core.formulas.tables import Table
from cfrom.core.parallel import processes
from cfrom.core.terminal import working
from cfrom.io.tables import as_definition, read_readings
from cfrom.reduction.rom.rom import Prediction, reduced_model
from cfrom.reduction.rom.series import series_names
from cfrom.reduction.sensors.assimilate import assimilate, further_readings
from cfrom.report.plots import estimates
from cfrom.report.tables import TextTable, number
from cfrom.study.folder import results_folder
from cfrom.study.write import assimilation_summary, write_prediction

_MOST_PANELS = 12


def show_assimilation(
    model: Path,
    readings: Path,
    noise: list[str],
    unknown: list[str],
    probe: list[str],
    ignore: list[str],
    set: list[str],
    frames: int,
    pressure: bool,
    out: Path | None,
) -> None:
    whole("--frames", frames, 0)
    changes, probes, rom = assignments(set), _points(probe), load_rom(model)
    reduced, out = reduced_model(rom), out or Path("results", f"{model.stem}-assimilation")
    inputs = reduced.model.parameters.definitions
    known = [*series_names(reduced), *further_readings(reduced, probes).names, *inputs]
    times, columns = read_readings(readings, known, ignore)
    if readings.resolve() == (out / "prediction.csv").resolve():
        raise InputError(f"The results would overwrite {readings}. Choose another --out.")
    parameters = {name: as_definition(value) for name, value in changes.items()}
    for name in [name for name in columns if name in inputs]:
        if name in changes or name in unknown:
            raise InputError(
                f"{readings} gives the parameter {name}, and so does a flag. Use "
                f"--ignore {name}, or leave out the flag."
            )
        parameters[name] = _measured(name, times, columns.pop(name))
    with working("Assimilating"):
        found = assimilate(
            rom,
            times,
            columns,
            noise=_noises(noise, columns),
            unknown=unknown,
            parameters=parameters,
            probes=probes,
        )
        summary = assimilation_summary(found, changes, unknown)
    with results_folder(out, "assimilate") as folder, working("Writing the estimate"):
        write_prediction(folder, found, frames, pressure)
        panels, picture = (
            [*dict.fromkeys([*unknown, *columns])][:_MOST_PANELS],
            folder.file("readings.png"),
        )
        given = found.series, found.series_errors, columns, found.outliers
        processes().once(lambda: estimates(picture, panels, *given))
        folder.write_json("prediction.json", summary)
    rows = [
        [name, number(own["value"]), number(own["error"], 2)]
        for name, own in summary["unknown"].items()
    ]
    last = TextTable("Unknown parameters, at the end", ["name", "estimate", "expected error"], rows)
    show([_sensors(found, columns), *[last] * bool(rows)])
    error, scale = (
        summary["expected_error"],
        "the training runs' spread" if reduced.space.steady else "the flow's fluctuation",
    )
    share = error / reduced.estimate.fluctuation
    print(f"The expected L2 error is {error:.3g}, or {share:.1%} of {scale}.")
    print(
        f"The estimate from t = {times[0]:g} to {times[-1]:g} is in {out}. Start with readings.png."
    )


def _points(given: list[str]) -> dict[str, list[float]]:
    points = {}
    for name, text in assignments(given, "--probe").items():
        try:
            points[name] = [float(part) for part in str(text).strip("[]()").split(",")]
        except ValueError:
            raise InputError(
                f"--probe takes a point, as in wake=1.5,0.2, not '{name}={text}'."
            ) from None
    return points


def _noises(given: list[str], names: Collection[str]) -> dict[str, float]:
    """A bare number holds for each sensor that has none of its own."""
    usual = [text for text in given if "=" not in text]
    own = assignments([text for text in given if "=" in text], "--noise")
    if len(usual) > 1:
        raise InputError(
            "--noise takes one number for all the sensors, and then NAME=SIGMA for some."
        )
    try:
        return {
            name: float(text) for name, text in ({n: u for n in names for u in usual} | own).items()
        }
    except ValueError:
        raise InputError(
            f"--noise takes numbers, as in 0.02 or wake.u=0.02, not {' '.join(given)}."
        ) from None


def _measured(name: str, times: Array, values: Array) -> Definition:
    """A parameter that the file has a column for. A gap is bridged by a line."""
    if not (known := np.isfinite(values)).any():
        raise InputError(f"The column of the parameter {name} has no values.")
    if not np.ptp(values[known]):
        return float(values[known][0])
    return Table(times, np.interp(times, times[known], values[known]))


def _sensors(found: Prediction, readings: Mapping[str, Array]) -> TextTable:
    rows = []
    for name, values in readings.items():
        used = np.isfinite(values) & ~found.outliers[name]
        gap = (
            float(np.sqrt(np.mean((values - found.series[name])[used] ** 2)))
            if used.any()
            else None
        )
        counts = used, ~np.isfinite(values), found.outliers[name]
        rows.append([name, *(number(int(own.sum())) for own in counts), number(gap, 2)])
    return TextTable(
        "Readings", ["sensor", "used", "gaps", "set aside", "distance from the estimate"], rows
    )
