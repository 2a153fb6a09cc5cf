"""The FMU's binaries for other systems. The one for Windows runs under Wine."""

import importlib.util
import os
import shutil
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from lxml import etree

import cfrom
from tests import helpers, parametric

pytestmark = pytest.mark.slow
HOST = r"""
#include <stdio.h>
#include <windows.h>
#define CALL(name, ...) ((int (*)())(void *)GetProcAddress(library, "fmi2" #name))(__VA_ARGS__)

int main(int count, char **words)
{
    HMODULE library = LoadLibraryA(words[1]);
    void *callbacks[5] = {0}, *state = 0, *unit = 0;
    char bytes[9999];
    size_t size = 0;
    unsigned q = 1, energy = 3;
    double value = 1.2, one = 1;
    for (int half = 0; half < 2; half++) {
        void *(*make)() = (void *)GetProcAddress(library, "fmi2Instantiate");
        unit = make("a", 1, words[2], "", callbacks, 0, 0);
        if (CALL(SetReal, unit, &q, (size_t)1, &value) || CALL(ExitInitializationMode, unit))
            return 1;
        if (half && (CALL(DeSerializeFMUstate, unit, bytes, size, &state)
                     || CALL(SetFMUstate, unit, state)))
            return 2;
        if (CALL(DoStep, unit, 0.5 * half, 0.5, 1) || CALL(GetFMUstate, unit, &state)
            || CALL(SerializedFMUstateSize, unit, state, &size)
            || CALL(SerializeFMUstate, unit, state, bytes, size))
            return 3;
    }
    CALL(GetReal, unit, &energy, (size_t)1, &value);
    printf("%.15g ", value);
    CALL(GetDirectionalDerivative, unit, &energy, (size_t)1, &q, (size_t)1, &one, &value);
    return printf("%.15g", value) < 0;
}
"""


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    if not importlib.util.find_spec("ziglang"):
        helpers.missing("ziglang", "pip install ziglang")
    folder = tmp_path_factory.mktemp("systems")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("CC")
        cfrom.export(folder / "rom.fmu", parametric.two_inlets_rom())
    zipfile.ZipFile(folder / "rom.fmu").extractall(folder)
    return folder


def test_each_system_has_a_library_of_its_own_kind(unpacked):
    places = "linux64/rom.so", "win64/rom.dll", "darwin64/rom.dylib", "aarch64-darwin/rom.dylib"
    linux, windows, both, arm = ((unpacked / "binaries" / place).read_bytes() for place in places)
    assert linux[:4] == b"\x7fELF" and linux[18] == 62 and windows[:2] == b"MZ"
    assert struct.unpack_from(">II", both) == (0xCAFEBABE, 2)
    for i, processor in enumerate((0x01000007, 0x0100000C)):
        kind, _, start, size, _ = struct.unpack_from(">5I", both, 8 + 20 * i)
        assert (
            (0xFEEDFACF, kind) == struct.unpack_from("<II", both, start) == (0xFEEDFACF, processor)
        )
        assert b"_fmi2DoStep" in both[start : start + size]
    assert both[start:] == arm


def test_the_windows_library_runs_and_resumes_under_wine(unpacked):
    if not shutil.which("wine"):
        helpers.missing("Wine", "on Debian it is in wine and wine64")
    (unpacked / "host.c").write_text(HOST)
    zig = [sys.executable, "-m", "ziglang", "cc", "-w", "-std=c99", "-target", "x86_64-windows-gnu"]
    subprocess.run([*zig, "-O2", "host.c", "-o", "host.exe"], cwd=unpacked, check=True)
    guid = etree.parse(unpacked / "modelDescription.xml").getroot().get("guid")
    settings = {
        "WINEPREFIX": str(unpacked / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",
    }
    with (unpacked / "said.txt").open("w") as said:  # Wine's server would hold a pipe open
        command = ["wine", "host.exe", r"binaries\win64\rom.dll", guid]
        subprocess.run(
            command,
            cwd=unpacked,
            env=os.environ | settings,
            stdout=said,
            stderr=subprocess.DEVNULL,
            check=True,
            timeout=600,
        )
    rom = parametric.two_inlets_rom()
    ours = rom.predict(parameters={"q": 1.2})
    linear = rom.linearize(
        ours.coefficients[-1], {"q": 1.2}, time=1, inputs=["q"], outputs=["energy"]
    )
    assert np.allclose(
        np.loadtxt(unpacked / "said.txt"), [ours.series["energy"][-1], linear.D.item()], rtol=1e-5
    )
