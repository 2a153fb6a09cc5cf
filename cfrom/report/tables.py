"""The summary as tables of plain text, for the terminal and the report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cfrom.domain.scales import PARTS
from cfrom.study.summary import (
    SECTION_PARTS,
    ForceFigures,
    FullSummary,
    NusseltFigures,
    RomSummary,
    RunSummary,
    SectionFigures,
    Summary,
)
from cfrom.study.sweeps.plan import label

_IN_TIME = {
    "drag": "drag",
    "lift": "lift",
    "drag_mean": "mean drag",
    **{f"{part}_mean": f"mean {part}" for part in PARTS[1:]},
    "drag_max": "max drag",
    "lift_max": "max lift",
    "strouhal": "Strouhal",
}
_MOST_OUTPUTS = 4  # in a sweep's tables, so that they fit a terminal. sweep.csv has them all.


@dataclass(frozen=True)
class TextTable:
    """The first `labels` columns are names, and the rest are numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def number(value: object, digits: int = 4) -> str:
    if isinstance(value, list):
        return ", ".join(number(part, digits) for part in value)
    if isinstance(value, float):
        return f"{value:#.{digits}g}".rstrip(".")
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def summary_tables(summary: Summary) -> list[TextTable]:
    fom, roms = summary["fom"], summary["roms"]
    keys = (
        "solver",
        "processes",
        "unknowns",
        "steps",
        "snapshots",
        "seconds",
        "exact_error",
        "correction",
        "fitted_viscosity",
    )
    given = [key for key in keys if fom.get(key) is not None]
    parts = [*next(iter(fom["probes"].values()), ())]
    probes = [[n, *(number(p.get(part), 6) for part in parts)] for n, p in fom["probes"].items()]
    nusselt = {"full": fom["nusselt"], **{rom["name"]: rom["nusselt"] for rom in roms}}
    forces = {"full": fom["forces"], **{rom["name"]: rom["forces"] for rom in roms}}
    runs = summary["sweep"]["runs"] if "sweep" in summary else []
    sections = {"full": fom["sections"], **{rom["name"]: rom["sections"] for rom in roms}}
    steady = fom["steps"] == 0 or (fom["steps"] is None and fom["snapshots"] == 1)
    tables = [
        _runs(runs),
        _tests(runs, roms, steady),
        *(_left_out(runs, rom) for rom in roms),
        TextTable(
            f"Full model, at {label(fom['parameters'])}" if runs else "Full model",
            [key.replace("_", " ") for key in given],
            [[number(fom.get(k)) for k in given]],
        ),
        _eigenvalues(fom, steady),
        TextTable("Probes at the end", ["probe", *parts], probes),
        _errors(roms),
        _field_errors(roms),
        *force_tables(forces, steady),
        nusselt_table(nusselt, steady),
        section_table(sections, steady),
    ]
    return [table for table in tables if table.rows]


def force_tables(forces: Mapping[str, ForceFigures], steady: bool = False) -> list[TextTable]:
    """A table for each boundary, from each model's forces."""
    headings, tables = {part: part for part in PARTS} if steady else _IN_TIME, []
    for boundary, figures in next(iter(forces.values())).items():
        keys = [key for key in headings if key in figures]
        rows = [
            [name, *(number(f[boundary][key], 7 if steady else 4) for key in keys)]
            for name, f in forces.items()
            if f
        ]
        tables.append(
            TextTable(f"Forces on {boundary}", ["model", *(headings[k] for k in keys)], rows)
        )
    return tables


def nusselt_table(figures: Mapping[str, NusseltFigures], steady: bool = False) -> TextTable:
    """A row for each boundary of each model."""
    headings = {"value": "value"} if steady else {"value": "at the end", "mean": "mean"}
    rows = [
        [boundary, model, *(number(found[boundary][key], 7 if steady else 6) for key in headings)]
        for boundary in next(iter(figures.values()))
        for model, found in figures.items()
        if found
    ]
    return TextTable("Nusselt numbers", ["boundary", "model", *headings.values()], rows, labels=2)


def section_table(figures: Mapping[str, SectionFigures], steady: bool = False) -> TextTable:
    """A row for each section of each model."""
    keys = [*SECTION_PARTS, *(f"{part}_mean" for part in SECTION_PARTS if not steady)]
    rows = [
        [section, model, *(number(found[section].get(key), 6) for key in keys)]
        for section in next(iter(figures.values()))
        for model, found in figures.items()
        if found
    ]
    header = ["flow rate", "pressure", "mean flow rate", "mean pressure"][: len(keys)]
    return TextTable(
        "Sections, with the flow out of the domain", ["section", "model", *header], rows, labels=2
    )


def _eigenvalues(fom: FullSummary, steady: bool) -> TextTable:
    rows = [
        [
            str(i),
            number(growth),
            number(omega or 0),
            number(2 * math.pi / omega if omega else None),
        ]
        for i, (growth, omega) in enumerate(fom["eigenvalues"], 1)
    ]
    state = "The steady state" if steady else "The steady state at the start"
    title = f"{state} is {'stable' if fom['stable'] else 'unstable'}. Its least stable modes"
    return TextTable(title, ["mode", "growth rate", "angular frequency", "period"], rows)


def _field_errors(roms: list[RomSummary]) -> TextTable:
    """It is empty for a model of one field, whose error the table before has."""
    keys = ["error"] + ["test_error"] * _tested(roms)
    rows = [
        [name, rom["name"], *(_percent(rom["fields"][name][key]) for key in keys)]
        for name in dict.fromkeys(name for rom in roms for name in rom["fields"])
        for rom in roms
        if len(rom["fields"]) > 1
    ]
    header = ["field", "model", *(key.replace("_", " ") for key in keys)]
    return TextTable("Each field's error, as a share of its norm", header, rows, labels=2)


def _tested(roms: list[RomSummary]) -> bool:
    return any(rom["test_floor"] is not None or "left_out" in rom for rom in roms)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"


def _main_outputs(runs: list[RunSummary]) -> list[str]:
    return [*dict.fromkeys(name for run in runs for name in run["outputs"])][:_MOST_OUTPUTS]


def _runs(runs: list[RunSummary]) -> TextTable:
    names, outputs = [*dict.fromkeys(n for r in runs for n in r["parameters"])], _main_outputs(runs)
    rows = [
        [
            f"{run.get('source', '')} {run['role']}{_fault(run)}".strip(),
            *(number(run["parameters"].get(name), 5) for name in names),
            *(number(run["outputs"].get(name), 6) for name in outputs),
        ]
        for run in runs
    ]
    return TextTable("The sweep's full runs", ["run", *names, *outputs], rows)


def _fault(run: RunSummary) -> str:
    return " (failed)" if run["failure"] else " (unstable)" if run["stable"] is False else ""


def _tests(runs: list[RunSummary], roms: list[RomSummary], steady: bool) -> TextTable:
    """In time a test starts from its own first snapshot, so `predict` has figures of its own."""
    outputs, rows, keys = _main_outputs(runs), [], ("error", "floor", "expected_error")
    more = () if steady else ("error", "expected_error")
    for i, run in enumerate(run for run in runs if run["role"] == "test" and not run["failure"]):
        figures = [number(run["outputs"].get(name), 6) for name in outputs]
        rows.append([label(run["parameters"]), "full", *figures, *[""] * len(keys + more)])
        for rom in roms:
            test = rom["tests"][i]
            figures = [number(test["outputs"].get(name), 6) for name in outputs]
            errors = [*map(test.get, keys), *map(test["predict"].get, more)]
            rows.append(["", rom["name"], *figures, *(number(error, 3) for error in errors)])
    header = ["at", "model", *outputs, "error", "floor", "expected"]
    header += ["predict's error", "expected"][: len(more)]
    return TextTable("Tests", header, rows if roms else [], labels=2)


def _left_out(runs: list[RunSummary], rom: RomSummary) -> TextTable:
    trained = [run for run in runs if run["role"] == "train" and not run["failure"]]
    found, rows = rom.get("left_out", []), []
    fields, outputs = [*rom["fields"]][:_MOST_OUTPUTS], _main_outputs(runs)[:2]
    for run, own in zip(trained, found, strict=False):
        pairs = (one["outputs"].get(name) for name in outputs for one in (run, own))
        shares = (_percent(own["fields"].get(name)) for name in fields)
        rows.append(
            [
                run.get("source", ""),
                number(own["error"], 3),
                *shares,
                *(number(v, 5) for v in pairs),
            ]
        )
    header = ["run", "error", *fields, *(n for name in outputs for n in (name, "predicted"))]
    return TextTable(f"Each run, predicted by {rom['name']} from the others", header, rows)


def _errors(roms: list[RomSummary]) -> TextTable:
    keys = ["error", "floor"] + ["test_error", "test_floor"] * _tested(roms)
    keys.append("expected_error")
    rows = [
        [
            rom["method"],
            str(rom["rank"]),
            number(rom["stress_rank"]),
            *(
                "diverged"
                if rom["diverged"] and "error" in key and rom.get(key) is None
                else number(rom.get(key))
                for key in keys
            ),
            f"{rom['offline_seconds']:.2f}",
            f"{1e3 * rom['online_seconds']:.1f}",
        ]
        for rom in roms
    ]
    header = ["method", "r", "m", *(key.replace("_", " ") for key in keys), "build s", "run ms"]
    return TextTable("ROMs: root mean square L2 errors", header, rows)


def verdict_lines(summary: Summary) -> dict[str, str]:
    """Each sentence of the verdict, by its heading."""
    own = summary["verdict"]
    lines = {"Verdict": own["use"], "Error": own["error"], "Speed": own["speed"]}
    lines |= {"Range": own["range"], "Next": own["next"]}
    return {heading: text for heading, text in lines.items() if text}


def cautions(summary: Summary) -> list[str]:
    """What went wrong in a sweep's runs, and each reason not to trust some of the ROMs."""
    names: dict[str, list[str]] = {}
    for rom in summary["roms"]:
        for sentence in rom["warnings"]:
            names.setdefault(sentence, []).append(rom["name"])
    lines = [*summary["sweep"].get("warnings", ())] if "sweep" in summary else []
    for run in summary["sweep"]["runs"] if "sweep" in summary else ():
        failed = f"It failed, and does not count. {run['failure']}"
        said = [failed] if run["failure"] else run["warnings"]
        name = f"{run.get('source', '')} at {label(run['parameters'])}".strip()
        lines += [f"The run {name}: {sentence}" for sentence in said]
    return lines + [f"{', '.join(roms)}: {sentence}" for sentence, roms in names.items()]


def choices(summary: Summary) -> list[str]:
    """What each ROM chose for itself and why, which data they interpolate, and what to run next."""
    lines = []
    for rom in summary["roms"]:
        settings = dict(rom["settings"])
        choice, reason = settings.pop("choice", ""), settings.pop("reason", "")
        values = (
            f"{k.replace('_', ' ')} {v if isinstance(v, str) else f'{v:.3g}'}"
            for k, v in settings.items()
        )
        if words := ", ".join(filter(None, [str(choice), *values])):
            lines.append(f"{rom['name']}: {words}. {reason}".strip())
    if "sweep" in summary and (point := summary["sweep"].get("next_run")):
        lines.append(f"The next run would help most at {label(point)}.")
    return [
        *lines,
        *dict.fromkeys(s for rom in summary["roms"] for s in rom.get("approximations", ())),
    ]
