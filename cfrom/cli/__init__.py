"""The command line. Nothing heavy is imported until a command runs."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import cfrom
from cfrom.core.errors import ComputationError, InputError, RomWarning
from cfrom.core.parallel import is_first, stop
from cfrom.study.bundled import bundled_cases

_WRONG_PATH = (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cfrom",
        description="Turn a slow flow simulation into a small, fast model.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cfrom {cfrom.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    names = ", ".join(bundled_cases())

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    add = command("run", "run a case: the full model, its ROMs, and the results").add_argument
    add("case", metavar="CASE", help=f"a TOML file, or a bundled case: {names}")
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
        help="change a setting",
    )

    add = command(
        "init", "copy a bundled case and its mesh, or start a case for your mesh"
    ).add_argument
    add("name", metavar="NAME", help=f"a mesh file, or a bundled case: {names}")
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
    add("--viscosity", type=float, metavar="NU", help="a new viscosity")
    add("--inflow", metavar="FORMULA", help="a factor on the boundary values, such as 1+0.1*sin(t)")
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
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """The exit status is 2 for bad input, 1 for a failed computation and 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    gc.set_threshold(100_000)  # the default spends a tenth of a short run on the imports' objects
    options = vars(build_parser().parse_args(arguments))
    try:
        from cfrom.cli import commands

        with warnings.catch_warnings(action="default", category=RomWarning):
            warnings.showwarning = _show_warning
            getattr(commands, options.pop("command"))(**options)
    except InputError as error:
        stop(f"Error: {error}", 2)
    except ComputationError as error:
        stop(f"Error: {error}", 1)
    except MemoryError:
        stop("Error: Out of memory. Use a coarser mesh, fewer snapshots or more machines.", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cause = f"{error.strerror}: {error.filename}" if error.filename else error
        stop(f"Error: {cause}.", 2 if isinstance(error, _WRONG_PATH) else 1)
    except KeyboardInterrupt:
        stop("Interrupted. The same command resumes from the last checkpoint.", 130)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if is_first():
        print(f"Warning: {message}", file=sys.stderr)
