"""The commands and their flags."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cfrom.core.version import VERSION
from cfrom.study.bundled import bundled_cases

_SOLVERS = ("auto", "petsc", "scipy", "krylov")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cfrom",
        description="Turn a slow flow simulation into a small, fast model.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cfrom {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    others = f"an OpenFOAM case's folder, or a bundled case: {', '.join(bundled_cases())}"

    def command(name: str, text: str) -> Callable[..., None]:
        own = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        return partial(_add_argument, own)

    run = command("run", "run a case: the full model, its ROMs, and the results")
    init = command("init", "copy a bundled case, or start a case for your mesh or OpenFOAM case")
    mesh = command("mesh", "show what a mesh holds, and draw it")
    predict = command("predict", "run a saved ROM, with no full-order solve")
    assimilate = command("assimilate", "estimate the whole flow from a saved ROM and a few sensors")
    export = command("export", "write a saved ROM as a web page, as C or as an FMU")
    several = {"action": "extend", "nargs": "+", "default": []}

    run("case", "CASE", f"a TOML file, a CSV list of runs, a pattern such as 'U{{U}}', {others}")
    run("--out", "DIR", "the results folder (default: results/NAME)", type=Path)
    run("--solver", None, "auto takes PETSc if it imports", default="auto", choices=_SOLVERS)
    run("--set", "TABLE.KEY=VALUE", "change a setting, or a parameter as in nu=1e-3", **several)

    init("name", "NAME", f"a mesh file, {others}")
    init("folder", "DIR", "where to write case.toml", type=Path)

    mesh(
        "file",
        "FILE",
        "a mesh file, an OpenFOAM case's folder, or a case for its shapes",
        type=Path,
    )
    mesh("--json", None, "print JSON, and draw only if --picture is given", action="store_true")
    mesh("--picture", "PNG", "where to draw (default: results/NAME-mesh.png)", type=Path)

    predict("model", "MODEL", "a ROM file, such as results/cylinder/roms/auto-r8.h5", type=Path)
    predict("--end", "T", "the last time (default: the end of training)", type=float)
    predict("--interval", "DT", "the time between outputs (default: as in training)", type=float)
    predict("--viscosity", "NU", "a new viscosity", type=float)
    predict("--inflow", "FORMULA", "a factor on given velocities and pressures, as 1+0.1*t")

    assimilate("model", "MODEL", "a ROM file", type=Path)
    assimilate(
        "readings", "READINGS", "a CSV file: the time, and a column for each sensor", type=Path
    )
    noise = "the sensors' standard deviation, and NAME=SIGMA for any that has its own"
    assimilate("--noise", "SIGMA", noise, required=True, **several)
    assimilate("--unknown", "NAME", "a parameter to estimate", **several)
    assimilate(
        "--probe", "NAME=X,Y", "the place of a probe that the ROM was built without", **several
    )
    assimilate("--ignore", "NAME", "a column to leave out", **several)

    for own, kind in ((predict, "prediction"), (assimilate, "assimilation")):
        own("--set", "NAME=VALUE", "a parameter's number, formula of t or CSV file", **several)
        own("--frames", "N", "times to write for ParaView (default: 51)", type=int, default=51)
        own("--pressure", None, "write the pressure too", action="store_true")
        own("--out", "DIR", f"the results folder (default: results/NAME-{kind})", type=Path)

    export("model", "MODEL", "a ROM file", type=Path)
    export("out", "OUT", "a file whose name ends in .html, .c or .fmu", type=Path)
    export("--fields", None, "let a C file give the fields too", action="store_true")
    return parser


def _add_argument(
    parser: argparse.ArgumentParser, name: str, metavar: str | None, text: str, **options: Any
) -> None:
    options |= {"metavar": metavar} if metavar else {}
    parser.add_argument(name, help=text, **options)
