"""An FMU's shared libraries: for the C compiler's own platform, and with Zig for the others too."""

import importlib.util
import os
import re
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cfrom.core.parallel import ALONE
from cfrom.core.terminal import note, working

# The words that mark a system in a compiler's target, its two names in FMI, and its suffix.
_SYSTEMS = (
    (("windows", "mingw", "cygwin", "win32"), "windows", "win", ".dll"),
    (("darwin", "macos"), "darwin", "darwin", ".dylib"),
    (("linux",), "linux", "linux", ".so"),
)
_PROCESSORS = {"amd64": "x86_64", "arm64": "aarch64", "powerpc64le": "ppc64", "powerpc64": "ppc64"}
_FLAGS = "-std=c99 -O2 -shared -fPIC -DFMU_STAND_IN -DFMI2_OVERRIDE_FUNCTION_PREFIX"
_PATIENCE = 1800  # seconds for the compiler
# Zig's targets, with the oldest C library or system that each binary asks for.
_TARGETS = (
    "x86_64-linux-gnu.2.17",
    "x86_64-windows-gnu",
    "x86_64-macos.11.0",
    "aarch64-macos.11.0",
)
_PAGE = 14  # the power of two at which the parts of a universal binary for macOS begin


def binaries(name: str, source: str) -> dict[str, bytes]:
    """The libraries by their paths in the FMU. A compiler that CC names is the only one used."""
    named = shlex.split(os.environ.get("CC", ""))
    crossed = not named and importlib.util.find_spec("ziglang") is not None
    compiler = named or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    jobs = [
        ([sys.executable, "-m", "ziglang", "cc", "-s", "-target", t], t) for t in _TARGETS * crossed
    ]
    with tempfile.TemporaryDirectory() as folder, working("Compiling the FMU"):
        (file := Path(folder, "rom.c")).write_text(source, encoding="utf-8")
        found: dict[str, bytes] = {}
        for built in ALONE.on_cores(lambda job: _library(file, name, *job), jobs):
            found |= built
        if shutil.which(compiler[0]):
            machine = _machine(compiler)
            if machine is not None and _path(name, machine) not in found:
                found |= _library(file, name, compiler, machine)
        elif not crossed:
            note("Warning: No C compiler was found. For a binary, install one, or set CC.")
    intel, arm = (_path(name, target) or "" for target in _TARGETS[2:])
    if intel in found and arm in found:  # FMI 2.0 has one folder for all Macs, where tools look
        found[intel] = _universal([found[intel], found[arm]])
    if not found:
        note("The FMU has its source only, which a tool that imports it can compile.")
    elif not (crossed or named):
        note("The FMU has a binary for this system alone. For the others: pip install ziglang")
    return found


def platform_folder(machine: str) -> tuple[str, str] | None:
    """FMI's folder for the binaries of a compiler's target, and their suffix, if it is known."""
    processor, *words = machine.lower().split("-")
    processor = re.sub(r"^i[3-6]86$", "x86", _PROCESSORS.get(processor, processor))
    processor = re.sub(r"^arm(v\d.*)?$", "aarch32", processor)
    for marks, system, short, suffix in _SYSTEMS:
        if any(word.startswith(marks) for word in words):
            bits = {"x86": "32", "x86_64": "64"}.get(processor)
            return f"{short}{bits}" if bits else f"{processor}-{system}", suffix
    return None


def _path(name: str, machine: str) -> str | None:
    target = platform_folder(machine)
    return target and f"binaries/{target[0]}/{name}{target[1]}"


def _machine(compiler: Sequence[str]) -> str | None:
    machine = _run(compiler, "-dumpmachine")
    # GCC names its default target whatever its flags.
    return machine.replace("x86_64", "i686") if machine and "-m32" in compiler else machine


def _library(source: Path, name: str, compiler: Sequence[str], machine: str) -> dict[str, bytes]:
    """It is empty if there is none, and a warning then says why."""
    if (path := _path(name, machine)) is None:
        note(f"Warning: FMI has no folder for the compiler's target '{machine}'.")
        return {}
    (library := source.parent / path).parent.mkdir(parents=True, exist_ok=True)
    flags = [*_FLAGS.split(), "-o", str(library), str(source), "-lm"]
    if library.suffix == ".dylib":  # which would otherwise keep the name of its temporary folder
        flags.append(f"-Wl,-install_name,@rpath/{library.name}")
    if _run(compiler, *flags, target=f" for {machine}") is None:
        return {}
    return {path: library.read_bytes()}


def _run(compiler: Sequence[str], *flags: str, target: str = "") -> str | None:
    """What the compiler prints, or None if it fails."""
    try:
        done = subprocess.run(
            [*compiler, *flags], input=b"", capture_output=True, timeout=_PATIENCE, check=True
        )
    except (subprocess.SubprocessError, OSError) as error:
        said = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()
        who = "Zig" if "ziglang" in compiler else compiler[0]
        note(f"Warning: The C compiler {who} failed{target}: {said[:300] or error}")
        return None
    return done.stdout.decode(errors="replace").strip()


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One file for macOS that holds a library for each kind of processor."""
    head, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % 2**_PAGE)
        kind = struct.unpack_from("<II", library, 4)
        head += struct.pack(">5I", *kind, 2**_PAGE + len(body), len(library), _PAGE)
        body += library
    return head.ljust(2**_PAGE, b"\0") + body
