"""The command line. Nothing heavy is imported until a command runs."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

from cfrom.cli.parser import build_parser
from cfrom.core.ending import stop
from cfrom.core.errors import ComputationError, InputError, RomWarning
from cfrom.core.terminal import note, working

__all__ = ["build_parser", "main"]

_WRONG_PATH = (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError)


def main(arguments: Sequence[str] | None = None) -> None:
    """The exit status is 2 for bad input, 1 for a failed computation and 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    gc.set_threshold(100_000)  # the default spends a tenth of a short run on the imports' objects
    options = vars(build_parser().parse_args(arguments))
    try:
        with working("Starting"):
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
    note(f"Warning: {message}")
