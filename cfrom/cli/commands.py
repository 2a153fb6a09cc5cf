"""What each command does and prints. Each imports only what it needs."""

import shlex
import sys
from pathlib import Path
from typing import Any

from cfrom.cli.arguments import assignments, load_rom
from cfrom.cli.printing import show, show_lines
from cfrom.core.errors import InputError, positive, whole
from cfrom.core.limits import SNAPSHOTS, check_limit
from cfrom.core.parallel import processes
from cfrom.core.terminal import note, working
from cfrom.report.tables import (
    cautions,
    choices,
    force_tables,
    nusselt_table,
    section_table,
    summary_tables,
    verdict_lines,
)


def run(case: str, out: Path | None, solver: str, set: list[str]) -> None:
    with working("Reading the case"):
        from cfrom.solvers.choice import check_solver
        from cfrom.study.case import load_case
        from cfrom.study.run import check_destination, default_destination

        check_solver(solver)
        loaded = load_case(case, set, solver)
    out = out or default_destination(loaded)
    check_destination(loaded, out)
    from cfrom.report.page import write_report
    from cfrom.study.folder import results_folder
    from cfrom.study.run import run_case

    with results_folder(out, "run") as folder, working("Running the case"):
        results = run_case(loaded, folder, solver)
        with working("Making the report"):
            write_report(results, folder)
        folder.write_json("summary.json", results.summary)  # last, so that it marks a whole run
    show(summary_tables(results.summary))
    for line in choices(results.summary):
        print(line)
    if results.analysis.critical:
        print(results.analysis.critical.answer)
    sys.stdout.flush()
    for line in cautions(results.summary):
        note(f"Warning: {line}")
    print(f"The results are in {out}. Start with report.html.\n")
    show_lines(verdict_lines(results.summary))


def init(name: str, folder: Path) -> None:
    with working("Writing the case"):
        from cfrom.study.starters.starter import write_starter

        files = processes().once(lambda: write_starter(name, folder))
    print(
        f"Wrote {', '.join(map(str, files))}. Edit it, then: cfrom run {shlex.quote(str(files[0]))}"
    )


def mesh(file: Path, json: bool, picture: Path | None) -> None:
    from cfrom.cli.meshes import show_mesh, show_shapes
    from cfrom.io.foam.folders import case_folder
    from cfrom.study.bundled import bundled_cases

    processes()  # from here on, only the first one prints
    in_folder = (file / "case.toml").is_file() and not case_folder(file)
    bundled = str(file) in bundled_cases() and not case_folder(file) and not file.is_file()
    is_case = in_folder or bundled or file.suffix.lower() == ".toml"
    (show_shapes if is_case else show_mesh)(file, json, picture)


def predict(
    model: Path,
    end: float | None,
    interval: float | None,
    set: list[str],
    viscosity: float | None,
    inflow: str | None,
    frames: int,
    pressure: bool,
    out: Path | None,
) -> None:
    import numpy as np

    from cfrom.fem.equations.measured import Measured
    from cfrom.fv.flow import FiniteVolumes, data_of
    from cfrom.io.tables import as_definition
    from cfrom.reduction.rom.rom import reduced_model
    from cfrom.study.folder import results_folder
    from cfrom.study.write import prediction_summary, write_prediction

    whole("--frames", frames, 0)
    changes, rom = assignments(set), load_rom(model)
    if (steady := reduced_model(rom).space.steady) and interval is not None:
        raise InputError("A steady ROM has one time, so it takes no --interval.")
    bare = isinstance(rom.model, FiniteVolumes) and not data_of(rom.model).velocity.diffusivity
    if viscosity is not None and (bare or isinstance(rom.model, Measured)):
        raise InputError(f"{model} was learnt from data alone, and has no viscosity to change.")
    times = None
    if interval is not None:
        start, last = reduced_model(rom).space.runs[0].times[[0, -1]]
        count = ((last if end is None else end) - start) / positive("--interval", interval)
        if not count > 0:
            raise InputError(f"--end must come after the ROM's start at t = {start:g}.")
        check_limit("The number of output times", count, SNAPSHOTS)
        times, end = start + interval * np.arange(int(count + 1e-6) + 1), None
    parameters = {name: as_definition(value) for name, value in changes.items()}
    with working("Predicting"):
        prediction = rom.predict(
            end, times=times, viscosity=viscosity, inflow=inflow or 1.0, parameters=parameters
        )
        summary = prediction_summary(prediction, changes)
    forces, nusselt, error = (summary[key] for key in ("forces", "nusselt", "expected_error"))
    out = out or Path("results", f"{model.stem}-prediction")
    with results_folder(out, "predict") as folder, working("Writing the prediction"):
        write_prediction(folder, prediction, frames, pressure)
        folder.write_json("prediction.json", summary)
    show(
        force_tables({model.stem: forces}, steady)
        + [nusselt_table({model.stem: nusselt}, steady)] * bool(nusselt)
        + [section_table({model.stem: summary["sections"]}, steady)] * bool(summary["sections"])
    )
    share = error / reduced_model(rom).estimate.fluctuation
    for sentence in rom.approximations:
        print(sentence)
    if steady:
        print(f"The expected L2 error is {error:.3g}, or {share:.2g} of the training runs' spread.")
        print(f"The steady state is in {out}.")
        return
    print(f"The expected L2 error is {error:.3g}, or {share:.1%} of the flow's fluctuation.")
    print(f"The prediction from t = {summary['start']:g} to {summary['end']:g} is in {out}.")


def assimilate(**options: Any) -> None:
    from cfrom.cli.assimilation import show_assimilation

    show_assimilation(**options)


def export(model: Path, out: Path, fields: bool) -> None:
    from cfrom.io.export.standalone import table

    table.find_writer(out)
    with working("Exporting"):
        table.export(out, load_rom(model), fields=fields)
    print(f"Wrote {out}.")
