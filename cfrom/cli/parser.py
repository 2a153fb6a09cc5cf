"""The commands and their flags."""

import argparse
from pathlib import Path

from cfrom.core.version import VERSION
from cfrom.study.bundled import bundled_cases


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cfrom",
        description="Turn a slow flow simulation into a small, fast model.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cfrom {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    names = ", ".join(bundled_cases())

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    add = command("run", "run a case: the full model, its ROMs, and the results").add_argument
    add(
        "case",
        metavar="CASE",
        help=f"a TOML file, an OpenFOAM case's folder, or a bundled case: {names}",
    )
    add("--out", type=Path, metavar="DIR", help="the results folder (default: results/NAME)")
    add(
        "--solver",
        default="auto",
        choices=("auto", "petsc", "scipy", "krylov"),
        help="auto takes PETSc if it imports",
    )
    add(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="change a setting, or a parameter as in nu=1e-3",
    )

    add = command(
        "init", "copy a bundled case and its mesh, or start a case for your mesh or OpenFOAM case"
    ).add_argument
    add(
        "name",
        metavar="NAME",
        help=f"a mesh file, an OpenFOAM case's folder, or a bundled case: {names}",
    )
    add("folder", type=Path, metavar="DIR", help="where to write case.toml")

    add = command("mesh", "show what a mesh holds, and draw it").add_argument
    add("file", type=Path, metavar="FILE")
    add("--json", action="store_true", help="print JSON, and draw only if --picture is given")
    add(
        "--picture", type=Path, metavar="PNG", help="where to draw (default: results/NAME-mesh.png)"
    )

    add = command("predict", "run a saved ROM, with no full-order solve").add_argument
    add(
        "model",
        type=Path,
        metavar="MODEL",
        help="a ROM file, such as results/cylinder/roms/auto-r8.h5",
    )
    add("--end", type=float, metavar="T", help="the last time (default: the end of training)")
    add(
        "--interval",
        type=float,
        metavar="DT",
        help="the time between outputs (default: as in training)",
    )
    add(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter a number, a formula of t or a CSV file",
    )
    add("--viscosity", type=float, metavar="NU", help="a new viscosity")
    add(
        "--inflow", metavar="FORMULA", help="a factor on given velocities and pressures, as 1+0.1*t"
    )
    add(
        "--frames",
        type=int,
        default=51,
        metavar="N",
        help="times to write for ParaView (default: 51)",
    )
    add("--pressure", action="store_true", help="write the pressure too")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the results folder (default: results/NAME-prediction)",
    )

    add = command(
        "export", "write a saved ROM as C or as an FMU, to run without Python"
    ).add_argument
    add("model", type=Path, metavar="MODEL", help="a ROM file")
    add("out", type=Path, metavar="OUT", help="a file whose name ends in .c or .fmu")
    return parser
